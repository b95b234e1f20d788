"""Two inequalities that meet, as the equality that they are.

Where g <= 0 and h <= 0 have g = -c h for a number c > 0, they leave no interior and have no unique
multipliers. There both lapse, and g = 0 takes their place.

A function that is built of smooth operations and vanishes at arbitrary points vanishes everywhere,
so a few such points settle whether g + c h does.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.model.closing import closings
from ocp.model.equations import column, series_coefficients_at
from ocp.model.model import Model
from ocp.numerics.batch import Array, Mask
from ocp.numerics.intervals import Tape
from ocp.numerics.polynomials import node_times
from ocp.numerics.sequences import patternless
from ocp.plain.draft import Draft, Edit
from ocp.plain.jumps import reach_of
from ocp.plain.seasons import new_steps
from ocp.problem.problem import Problem

PROBES = 5
# Terms that cancel exactly leave less than this share of their size.
CANCELLED = 1e-13


class Pin(NamedTuple):
    """`limits` are the path constraints g and h. From each of `times` on, `ratios` has c, or 0 if
    they do not meet."""

    limits: tuple[int, int]
    times: Array
    ratios: Array

    @property
    def always(self) -> bool:
        return bool(self.ratios.all())

    def ratio_at(self, t: Array) -> Array:
        return np.asarray(self.ratios[np.searchsorted(self.times[1:], t, side="right")])


def with_equalities(problem: Problem) -> tuple[Problem, tuple[Pin, ...]]:
    """The equalities follow the other path constraints. A pair that always meets is left out."""
    pins: list[Pin] = []
    for pair in _alike(problem):
        if (pin := _pin(problem, pair, pins)).ratios.any():
            pins.append(pin)
    if not pins:
        return problem, ()
    edit = Edit(Draft.of(problem))
    sides: dict[int, str] = {}
    equalities = []
    for pin in pins:
        pinned = problem.path[pin.limits[0]].excess.text
        if pin.always:
            equalities.append(f"{pinned} = 0")
            continue
        meet, apart = (
            new_steps(edit, pin.times, on.astype(float)) for on in (pin.ratios > 0, pin.ratios == 0)
        )
        equalities.append(f"{meet}*({pinned}) = 0")
        for limit in pin.limits:
            sides[limit] = f"{apart}*({sides.get(limit, problem.path[limit].excess.text)})"
    path, gone = edit.tables["constraints"]["path"], left_out(pins)
    kept = (
        f"{sides[k]} <= 0" if k in sides else one for k, one in enumerate(path) if k not in gone
    )
    path[:] = [*kept, *equalities]
    return edit.done().problem, tuple(pins)


def left_out(pins: Sequence[Pin]) -> list[int]:
    return [limit for pin in pins if pin.always for limit in pin.limits]


def unpinned_texts(
    before: Problem, after: Problem, pins: Sequence[Pin]
) -> Iterator[tuple[str, str]]:
    """Each path constraint of `after`, the longest first, with the words for it in `before`."""
    texts = [one.text for one in before.path]
    pairs = (" with ".join(texts[k] for k in pin.limits) for pin in pins)
    words = [*(one for k, one in enumerate(texts) if k not in left_out(pins)), *pairs]
    return iter(
        sorted(
            zip((one.text for one in after.path), words, strict=True), key=lambda one: -len(one[0])
        )
    )


def _alike(problem: Problem) -> Iterator[tuple[int, int]]:
    """The pairs of inequalities that read the same variables."""
    given = {"t", *problem.inputs, *(one.name for one in problem.series)}
    reads = {
        k: problem.leaves(one.excess) - given
        for k, one in enumerate(problem.path)
        if not one.equality
    }
    return ((g, h) for g, h in combinations(reads, 2) if reads[g] == reads[h])


def _pin(problem: Problem, pair: tuple[int, int], earlier: list[Pin]) -> Pin:
    """Without the steps on which one of the pair meets a state's bound, or an earlier pin."""
    read, end = (
        {name for one in problem.path for name in problem.leaves(one.excess)},
        reach_of(problem),
    )
    times = np.unique(
        np.concatenate([[0], *(s.breaks() for s in problem.series if s.name in read)])
    )
    times = times[(times >= 0) & (times < end)]
    model = Model(problem, end)
    edges = np.append(times, min(times[-1] + 1, end))
    ratios = _ratios(model, list(pair), edges)
    for limit, state in product(pair, range(model.n)):
        for closing in closings(model, edges, limit, state):
            ratios *= closing.signs == 0
    for other in earlier:
        ratios *= set(pair).isdisjoint(other.limits) | (other.ratios == 0)
    return Pin(pair, times, ratios * (ratios.any() and _is_smooth(model, list(pair))))


def _ratios(model: Model, pair: list[int], edges: Array) -> Array:
    problem, columns = model.problem, model.columns
    count = 1 + columns.count + len(model.lags)
    shares = (0.75 + 0.2 * patternless(PROBES * count)).reshape(PROBES, -1)
    typical = model.generic_row()
    typical[columns.primal] += typical[columns.primal] == 0
    rows = shares[:, 1:] * np.append(typical, typical[model.system.equations.lagged_columns])
    t = node_times(edges, shares[:, 0])
    now, lagged = np.split(rows, [columns.count], axis=1)
    excess, sizes = model.only(
        ("excess", "excess_size"), t, now, series_coefficients_at(problem, t), lagged
    )
    g, h = np.moveaxis(excess[..., pair], -1, 0)
    with np.errstate(all="ignore"):
        ratios = -(g * h).sum(axis=1) / (h * h).sum(axis=1)
        meet: Mask = np.abs(g + ratios[:, None] * h) <= CANCELLED * sizes[..., pair[0]]
    return np.where(meet.all(axis=1) & (ratios > 0), ratios, 0.0)


def _is_smooth(model: Model, pair: list[int]) -> bool:
    system = model.system
    inputs = [column([system.t, system.values, system.lagged]), system.series_coefficients]
    tape = Tape([*inputs, system.parameters], system.path[pair])
    return not tape.reads(ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX, ca.OP_SIGN) & 1
