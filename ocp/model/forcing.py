"""How fast the equations themselves change with time, so that no mesh steps over a feature.

Samples can miss a feature of any height. So every operation that depends on t is examined on its
own, on cells that are halved until two tests pass:

- its samples lie on a polynomial, by the size of the last Legendre coefficients;
- its bounds over the whole cell, from interval arithmetic, reach no further than its samples.

A narrow bump fails the second test in its exponential, and a brief window the first in each of
its two steps, however flat their sum looks. Where abs, min or max of t turns, there is a break.
"""

from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.model.equations import Equations, column, parameter_values, series_coefficients_at
from ocp.model.renewals import period_starts
from ocp.numerics.batch import Array, Mask
from ocp.numerics.guards import finite
from ocp.numerics.intervals import AFFINE, CORNERS, Interval, Operation, Tape, exactly, reciprocal
from ocp.numerics.ordering import ascending, runs_of
from ocp.numerics.polynomials import lobatto, node_times
from ocp.problem.parts import State, Variable
from ocp.problem.problem import Problem

NODES = lobatto(9)
# A polynomial on NODES follows half a period of a sine to this share, and that is one feature.
TAIL = 3e-4
# A relative coefficient that rounding alone can cause.
ROUNDING = 1e-12
# Interval bounds overshoot. They show a feature if they do by more than the samples' own range
# and this share of the operation's greatest size.
OVERSHOOT = 1e-2
# As a share of the horizon: times closer than this have too few digits to mesh between.
NARROWEST = 1e-11
# A feature this share of the horizon long is held in place by a break on each side (empirical).
BRIEF = 3e-4
# Beyond this the meshes would not fit in memory, and the forcing counts as unresolved.
MOST_CELLS = 20_000
# Samples stand this share inside their cell, so that a pole or a jump at its edge is not met.
INSET = 1e-9
# Bits of Operation.reads, in the order of the tape's inputs.
TIME, VARIABLES = 1, 2


class Forcing(NamedTuple):
    """`features` counts the features up to each of `times`, in fractions too."""

    times: Array
    features: Array
    breaks: Array
    resolved: bool = True

    def within(self, edges: Array) -> Array:
        """The number of features on each interval."""
        return np.diff(np.interp(edges, self.times, self.features))

    def resolving(self, edges: Array, per_feature: float) -> Array:
        """The edges, with any interval that holds too many features cut into equal shares."""
        counts = np.interp(edges, self.times, self.features)
        pieces = np.ceil(np.diff(counts) * per_feature).astype(np.intp)
        if pieces.max() <= 1:
            return edges
        added = [
            np.interp(
                np.linspace(counts[k], counts[k + 1], pieces[k] + 1)[1:-1],
                self.features,
                self.times,
            )
            for k in np.flatnonzero(pieces > 1)
        ]
        return np.sort(np.concatenate([edges, *added]))


def forcing_of(problem: Problem, equations: Equations, end: float) -> Forcing:
    """From time 0 to `end`, with the variables at their starting values."""
    times = np.concatenate([period_starts(problem, end), *(one.breaks() for one in problem.series)])
    breaks = ascending(times[times < end * (1 - NARROWEST)].clip(min=0))
    breaks = breaks[np.diff(breaks, prepend=0) > NARROWEST * end]
    expressions = [problem.running, *(state.rate for state in problem.states)]
    expressions += [one.residual for one in problem.algebraics] + [c.excess for c in problem.path]
    expressions += [problem.terminal] * (problem.horizon is None)
    if "t" not in problem.leaves(*expressions):
        return Forcing(np.array([0.0, end]), np.zeros(2), breaks)
    probe = _Probe(problem, equations)
    with np.errstate(all="ignore"):
        found = _counted(probe, breaks, end)
        corners = probe.corners(found.times)
        if len(corners):
            found = _counted(probe, _joined(breaks, corners, end), end)
    return found._replace(breaks=_joined(found.breaks, _around_brief_features(found), end))


def _around_brief_features(forcing: Forcing) -> Array:
    """The ends of each run of brief cells. A mesh that stretches would slide off such a run."""
    brief = np.diff(forcing.times) < BRIEF * forcing.times[-1]
    runs = runs_of(brief)
    holding = np.diff(forcing.features[runs], axis=1)[:, 0] >= 1
    # At the start, the mesh stays put anyway.
    holding &= runs[:, 0] > 0
    return np.asarray(forcing.times[runs[holding]].ravel())


def _joined(breaks: Array, corners: Array, end: float) -> Array:
    """The breaks, and the corners that are not already among them or at an end."""
    known = [0.0, *breaks, end]
    for corner in corners:
        if np.abs(np.array(known) - corner).min() > NARROWEST * end:
            known.append(corner)
    return np.sort(known)[1:-1]


def _counted(probe: "_Probe", breaks: Array, end: float) -> Forcing:
    edges = np.concatenate([[0.0], breaks, [end]])
    while True:
        features, hiding = probe.examine(edges)
        halved = ((features > 1) | hiding) & (np.diff(edges) > NARROWEST * end)
        if not halved.any() or len(edges) > MOST_CELLS:
            counts = np.append(0, np.minimum(features, 1).cumsum())
            return Forcing(edges, counts, breaks, resolved=not halved.any())
        edges = np.sort(np.append(edges, (edges[:-1] + edges[1:])[halved] / 2))


class _Probe:
    """The problem's operations as functions of time alone."""

    def __init__(self, problem: Problem, equations: Equations) -> None:
        def build() -> Tape:
            e = equations
            parts = [e.rates, e.residuals, e.path, e.running, e.terminal if free else column([])]
            variables = column([e.x, e.u, e.z, e.start, e.lagged])
            return Tape([e.t, variables, e.series_coefficients, e.p], column(parts))

        free = problem.horizon is None
        self._problem, self._tape = problem, equations.compiled(("forcing", free), build)
        x, others = np.split(generic_values(problem), [len(problem.states)])
        lagged = np.array([*x, *x, *others])[equations.lagged_columns]
        self._variables = np.array([*x, *others, *x, *lagged])

    def _operations(self, t: Interval, middles: Array) -> Iterator[Operation]:
        series = series_coefficients_at(self._problem, middles)
        given = (self._variables, series, parameter_values(self._problem))
        inputs = [Interval(t.lower[..., None], t.upper[..., None]), *map(exactly, given)]
        steps = self._tape.operations(inputs)
        return (one for one in steps if one.reads & TIME and one.code not in AFFINE)

    def examine(self, edges: Array) -> tuple[Array, Mask]:
        """For each cell, its number of features by the samples, and whether more may hide."""
        t = node_times(edges, NODES.points.clip(INSET, 1 - INSET))
        # The samples, and then the whole cell.
        cells = Interval(np.hstack([t, t[:, :1]]), np.hstack([t, t[:, -1:]]))
        tails, hiding = np.zeros(len(t)), np.zeros(len(t), dtype=bool)
        for operation in self._operations(cells, t.mean(axis=1, keepdims=True)):
            samples = finite(operation.result.lower[:, :-1])
            tail = np.abs(samples @ NODES.to_legendre[-2:].T).max(axis=1)
            tails = np.fmax(tails, tail / np.abs(samples).max() - ROUNDING)
            # A product of factors that hide nothing hides nothing, whatever its loose bounds say.
            if operation.code == ca.OP_DIV:
                hiding |= _overshoots(reciprocal(operation.arguments[1]))
            elif operation.code not in (ca.OP_MUL, ca.OP_OUTPUT):
                hiding |= _overshoots(operation.result)
        # The coefficient of degree k grows as the width to the power k.
        return (tails / TAIL) ** (1 / (NODES.count - 2)), hiding

    def corners(self, edges: Array) -> Array:
        """The times at which abs, min or max of t alone changes its branch, by bisection."""
        t = np.unique(node_times(edges, NODES.points))
        sides = self._sides(t)
        which, gap = np.nonzero(sides[:, :-1] != sides[:, 1:])
        before, after = t[gap], t[gap + 1]
        for _ in range(np.finfo(float).nmant if len(gap) else 0):
            middle = (before + after) / 2
            same = self._sides(middle)[which, np.arange(len(gap))] == sides[which, gap]
            before, after = np.where(same, middle, before), np.where(same, after, middle)
        return np.asarray(after)

    def _sides(self, t: Array) -> Mask:
        """For each corner and each time, which branch holds."""
        sides = [
            one.arguments[0].lower > (0 if one.code == ca.OP_FABS else one.arguments[1].lower)
            for one in self._operations(exactly(t), t)
            if one.code in CORNERS and not one.reads & VARIABLES
        ]
        return np.array(sides, dtype=bool).reshape(len(sides), len(t))


def _overshoots(bounds: Interval) -> Mask | bool:
    """Whether the last column, for the whole cell, reaches well beyond the samples before it."""
    if bounds.lower.ndim < 2 or bounds.lower.shape[1] == 1:
        return False
    defined = np.isfinite(bounds.lower[:, :-1]).all(axis=1)
    samples = np.where(defined[:, None], bounds.lower[:, :-1], 0.0)
    least, most = samples.min(axis=1), samples.max(axis=1)
    beyond = np.maximum(least - bounds.lower[:, -1], bounds.upper[:, -1] - most)
    return np.asarray(defined & (beyond > most - least + OVERSHOOT * np.abs(samples).max()))


def generic_values(problem: Problem) -> Array:
    """Of the states, the controls and the algebraic variables."""
    variables = (*problem.states, *problem.controls, *problem.algebraics)
    return np.array([_generic_value(one) for one in variables], dtype=float)


def _generic_value(variable: Variable) -> float:
    """Its start, or a point within its bounds; never their middle, which may be a special 0."""
    if isinstance(variable, State) and variable.initial:
        return variable.initial
    if np.isfinite(span := variable.max - variable.min):
        return variable.min + 0.6 * span
    return float(np.clip(1.0, variable.min + 1, variable.max - 1))
