"""Refining the grid until the value's error is known and small enough.

Each level k gives an estimate of the value at the start:

- without noise, what its rule earns along its path, whose error falls as k^-2;
- with noise, the grid's value extrapolated from the last two levels.

Where the path follows a kink of V, as on its way to a limit that it meets at the horizon, the error
falls only as c/k. So it is taken as |estimate_k - estimate_j| j/(k - j), the greater for the last
two levels j, with a margin that grows if the changes shrink more slowly still. Without noise it is
at least the gap between the grid's value and what is earned, since a rival path could be misjudged
by as much. The effect of the grid's edge is added.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, dropwhile

import numpy as np

from ocp.budget import current_budget
from ocp.errors import InputError
from ocp.hjb.bellman import ITERATION_SHARE, solve_on
from ocp.hjb.cost import FINISHING_WORK, MOST_BYTES, USUAL_WORK, growth, memory
from ocp.hjb.focus import focused
from ocp.hjb.paths import Path, follow
from ocp.hjb.pilot import Pilot, beyond_the_edge
from ocp.hjb.scheme import GridScheme, GridSolution
from ocp.numerics.batch import Array
from ocp.progress import tell

# By the number of states. Coarser levels would tell nothing about the finer.
FIRST_LEVEL = (4, 2, 2)
# Changes between levels count this many times.
MARGIN = 1.5
# Changes that shrink more slowly than this at each doubling are taken to be scatter.
SLOWEST = 0.9
# No true change falls faster than this power of 1/k. Where the levels may have layouts of their
# own, it goes by the number of states (all empirical).
FASTEST, FASTEST_FOCUSED = 3, (2, 5, 5)
# The shares of a step that are tried as a first burst.
BURSTS = 4.0 ** -np.arange(1, 6)


@dataclass(frozen=True)
class GridLevel:
    """`error` is infinite until there are enough levels to tell. `work` is what it took."""

    scheme: GridScheme
    solution: GridSolution
    path: Path | None
    estimate: float
    work: float
    error: float = math.inf
    # The part of the error that is due to the grid's edge.
    edge: float = 0.0
    # The number and the estimate of each level before it.
    earlier: tuple[tuple[int, float], ...] = ()

    @property
    def history(self) -> tuple[tuple[int, float], ...]:
        return (*self.earlier, (self.scheme.level, self.estimate))

    @property
    def grid_value(self) -> float:
        return float(self.solution.at(self.scheme.flow.start)[0])

    @property
    def relative_error(self) -> float:
        return self.error / self.scheme.size_of(self.estimate)

    @property
    def held_back_by_edge(self) -> bool:
        return self.edge > self.error / 2


def refined(pilot: Pilot, tolerance: float, *, insist: bool) -> Iterator[list[GridLevel]]:
    """The last three levels, each time that there is a new one with an error.

    It ends where the next would pass the limit on memory, or on work unless told to `insist`,
    or where the error is mostly that of stocks that outgrow the grid.
    """
    levels: list[GridLevel] = []
    scheme, began = pilot.scheme, current_budget().spent
    for number in _level_numbers(FIRST_LEVEL[scheme.flow.n - 1]):
        scheme = scheme.at_level(number)
        known = bool(levels) and levels[-1].error < math.inf
        if known:
            spent = None if insist else current_budget().spent - began
            if not (possible := _within_reach(scheme, levels[-1], spent, tolerance)):
                return
            scheme = possible
        elif memory(scheme) > MOST_BYTES:
            raise InputError(_too_large(scheme))
        so_far = f", error so far {levels[-1].relative_error:.1g}" if known else ""
        tell(f"a grid of {(scheme.cells + 1) ** scheme.flow.n:,} points{so_far}")
        last: GridLevel | Pilot = levels[-1] if levels else pilot
        if scheme.focused and last.path:
            pilot = pilot._replace(layout=focused(pilot.layout, last.solution, last.path, scheme))
        levels = [*levels[-2:], _next_level(scheme, pilot, levels, tolerance)]
        if levels[-1].error < math.inf:
            yield levels
            if pilot.edge_effect is None and levels[-1].held_back_by_edge:
                return
        if scheme.level < number:
            return


def _within_reach(
    scheme: GridScheme, last: GridLevel, spent: float | None, tolerance: float
) -> GridScheme | None:
    """The `scheme`, if it fits the memory and, unless None is `spent`, the work that is left.

    Where each level is laid out anew, the error falls about as k^-3, and half a level may do.
    """
    halfway = scheme.at_level((last.scheme.level + scheme.level) // 2)
    for one in [scheme, halfway] if scheme.focused else [scheme]:
        gain = (one.level / last.scheme.level) ** (3 if scheme.focused else 2)
        most = FINISHING_WORK if last.relative_error <= gain * tolerance else USUAL_WORK
        quick = spent is None or spent + last.work * growth(last.scheme, one) <= most
        if gain > 1 and quick and memory(one) <= MOST_BYTES:
            return one
    return None


def _level_numbers(first: int) -> Iterator[int]:
    """2, 3, 4, 6, 8, 12, ..., so that two places back is half."""
    numbers = (base * 2**power for power in count() for base in (2, 3))
    return dropwhile(lambda number: number < first, numbers)


def _next_level(
    scheme: GridScheme, pilot: Pilot, levels: list[GridLevel], tolerance: float
) -> GridLevel:
    coarse, before = levels[-1].solution if levels else pilot.solution, current_budget().spent
    solution = solve_on(pilot.layout.grid(scheme.cells), scheme, tolerance, coarse)
    work = current_budget().spent - before
    earlier = levels[-1].history if levels else ()
    level = GridLevel(scheme, solution, None, math.nan, work, earlier=earlier)
    if not scheme.flow.noisy:
        path = follow(scheme, solution)
        level = replace(level, path=path, estimate=path.earned)
    elif levels:
        limit = extrapolated(level.grid_value, levels[-1].grid_value, scheme, levels[-1].scheme)
        level = replace(level, estimate=float(limit))
    if len(levels) < 2 or math.isnan(levels[-2].estimate):
        return level
    change = _margin(level) * _still_to_come(level)
    gap = abs(level.grid_value - level.estimate) + _burst(level) if level.path else 0.0
    unfinished = ITERATION_SHARE * tolerance * scheme.size_of(level.estimate)
    edge = pilot.edge_effect
    edge = beyond_the_edge(scheme, pilot.layout, solution, tolerance) if edge is None else edge
    return replace(level, error=max(change, gap) + edge + unfinished, edge=edge)


def _still_to_come(level: GridLevel) -> float:
    """The change that is left at first order. One that has shrunk too fast since any level is luck,
    as when a step carries the stock by just one cell, and so needs no interpolation."""
    (numbers, estimates), scheme = np.array(level.history).T, level.scheme
    order = FASTEST_FOCUSED[scheme.flow.n - 1] if scheme.may_focus else FASTEST

    def left(k: int) -> Array:
        j = slice(max(k - 2, 0), k)
        return np.asarray(np.abs(estimates[j] - estimates[k]) / (numbers[k] / numbers[j] - 1))

    shrunk = [left(k) * (numbers[k] / scheme.level) ** order for k in range(1, len(numbers))]
    return float(np.nanmax(np.concatenate(shrunk)))


def _margin(level: GridLevel) -> float:
    """Changes that shrink by a ratio r at each doubling have r/(1 - r) of the last one to come."""
    estimates = np.array(level.history)[:, 1]
    changes = estimates[2:] - estimates[:-2]
    ratios = (changes[2:] / changes[:-2])[-2:]
    ratios = ratios[np.isfinite(ratios)]
    slowest = min(ratios.min(), SLOWEST) if len(ratios) else 0.0
    return MARGIN * max(1.0, float(slowest / (1 - slowest)))


def _burst(level: GridLevel) -> float:
    """The most that a first step far shorter than the scheme's would gain. Levels cannot show it
    while all their steps are too long."""
    scheme, solution = level.scheme, level.solution
    if scheme.period:
        return 0.0
    start, gains = scheme.flow.start, []
    u = np.vstack([solution.table.at(0, start), scheme.controls.lattice()])
    for share in BURSTS:
        stage = scheme.stage(share * scheme.steps[0])
        moves = stage.moves(solution.table.grid, np.tile(start, (len(u), 1)), u)
        worth = moves.carried(solution.value)
        gains.append(worth.max() - worth[0])
    return float(max(gains))


def extrapolated(
    fine: Array | float, coarse: Array | float, of: GridScheme, before: GridScheme
) -> Array:
    """The limit of limit + c/k through two levels (Richardson)."""
    return np.asarray((of.level * fine - before.level * coarse) / (of.level - before.level))


def require_room(level: GridLevel, tolerance: float) -> None:
    """Refuse a tolerance that even an error falling as k^-3 would not reach."""
    fitting = level.scheme
    for number in _level_numbers(fitting.level):
        if memory(larger := fitting.at_level(number)) > MOST_BYTES:
            break
        fitting = larger
    gain = fitting.level / level.scheme.level
    if level.relative_error / gain**3 > tolerance and gain > 1:
        raise InputError(
            f"A tolerance of {tolerance:g} needs a grid past the limit of {MOST_BYTES / 1e9:g} GB."
            f" The finest that fits would reach about {level.relative_error / gain**2:.1g}. Ask for"
            " that, or use `solve`, which is exact for one start."
        )


def _too_large(scheme: GridScheme) -> str:
    advice = (
        "Give a shorter horizon or an infinite one"
        if not scheme.endless
        else "Hold a control fixed"
    )
    return (
        f"Even a coarse grid would take {memory(scheme) / 1e9:.2g} GB, and the limit is"
        f" {MOST_BYTES / 1e9:g} GB. {advice}, or use `solve`."
    )
