"""Bounds L(t) <= x(t) <= U(t) on the states of every feasible plan.

By the comparison theorem for differential inequalities (Walter, 1970), they hold if

    L_i' <= f_i  wherever x_i = L_i,        U_i' >= f_i  wherever x_i = U_i,

for the other states within their own L and U, and for every admissible control. Interval
arithmetic bounds f_i on each of those faces of the box. With one state the bounds are close to what
can be reached; with several that feed back on each other they soon grow wide, and show nothing.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from itertools import pairwise, product
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.integrate import RK45

from ocp.model.equations import column
from ocp.model.model import Model
from ocp.numerics.batch import Array, Symbolic
from ocp.numerics.guards import TINY
from ocp.numerics.intervals import Interval, Tape, exactly

# The integrator's tolerances: relative, and as a share of each state's scale.
RELATIVE, ABSOLUTE = 1e-7, 1e-12
# A bound beyond the first multiple of its state's scale says nothing, and is given up. So is a
# stock's lower bound below the second, since its regrowth would be that of the integrator's error.
USELESS, VANISHED = 1e6, 1e-6
# A state this share of its scale outside its limits is so beyond any doubt of accuracy.
WELL_OUTSIDE = 1e-2
# The controls' box is cut into about this many cells, so that a path constraint can rule some out.
CELLS = 64
# The horizon has at least this many steps, and each is sampled this often.
FEWEST_STEPS, SAMPLES = 32, 8
# A limit on effort, of about two seconds; the bounds end where it is reached.
MOST_EVALUATIONS = 5000


class Reach(NamedTuple):
    """Rows of bounds at increasing times, with the series' pieces there. A break occurs twice."""

    t: Array
    series_coefficients: Array
    states: Interval
    lagged: Interval


def path_tape(model: Model) -> Tape:
    """The rates and then the limits' excess, from the inputs that `path_inputs` lists."""
    return _tape_of(model, column([model.system.rates, model.system.excess]))


def _tape_of(model: Model, outputs: Symbolic) -> Tape:
    system = model.system
    inputs = [system.t, system.x, system.u, system.z, system.lagged, system.series_coefficients]
    return Tape([*inputs, system.parameters], outputs)


def path_inputs(model: Model, reach: Reach, cells: Interval) -> list[Interval]:
    """With an axis for the cells of the controls after that of the rows."""
    t, series = exactly(reach.t[..., None]), exactly(reach.series_coefficients)
    t, states, lagged, series = (
        Interval(one.lower[..., None, :], one.upper[..., None, :])
        for one in (t, reach.states, reach.lagged, series)
    )
    algebraics = Interval(*model.bounds[:, model.n :])
    return [t, states, cells, algebraics, lagged, series, exactly(model.parameters)]


def least_excess(excess: Interval, equality: list[bool]) -> Array:
    """By how much each restriction is broken at least; positive only if it must be."""
    return np.where(equality, np.maximum(excess.lower, -excess.upper), excess.lower)


def start_of(model: Model) -> Interval:
    return Interval(*np.where(np.isnan(model.initial), model.bounds[:, : model.n], model.initial))


def within_limits(model: Model, states: Interval) -> Interval:
    """The part of a box within the states' own bounds, or its nearest face if there is none."""
    lower, upper = model.bounds[:, : model.n]
    return Interval(np.clip(lower, *states), np.clip(upper, *states))


def reachable(model: Model, scales: Array, end: float) -> Reach:
    """From time 0 to `end`, or as far as the effort allows. `scales` are the states' sizes."""
    t, series, bounds, lagged = map(
        np.concatenate, zip(*_Bounds(model, scales).steps(end), strict=True)
    )
    return Reach(t, series, Interval(*bounds.swapaxes(0, 1)), Interval(*lagged.swapaxes(0, 1)))


def control_cells(model: Model) -> Interval:
    """Boxes that together hold every admissible control."""
    bounded = np.isfinite(model.control_bounds).all(axis=0)
    count = int(CELLS ** (1 / max(int(bounded.sum()), 1)))
    cuts = [
        list(pairwise(np.linspace(low, high, count + 1) if finite else (low, high)))
        for low, high, finite in zip(*model.control_bounds, bounded, strict=True)
    ]
    cells = np.array(list(product(*cuts))).reshape(count ** bounded.sum(), model.m, 2)
    return Interval(cells[..., 0], cells[..., 1])


def _ties(model: Model) -> tuple[list[tuple[int, bool]], Tape]:
    """Each limit a + b u <= 0 in a control u, as that control and whether it is an equality; and
    the tape of every -a / b and then every b."""
    system, ties, roots, slopes = model.system, [], [], []
    for index, limit in enumerate(system.limits):
        for control in limit.controls if limit.order == 0 else ():
            excess, u = system.excess[index], system.u[control]
            if not ca.depends_on(slope := ca.gradient(excess, u), u):
                ties.append((control, limit.equality))
                roots.append(-ca.substitute(excess, u, ca.SX(0)) / slope)
                slopes.append(slope)
    return ties, _tape_of(model, column(roots + slopes))


class _Bounds:
    """The differential equations of y = (L, U). A bound that is `lost` is infinite from then on."""

    def __init__(self, model: Model, scales: Array) -> None:
        self.model, self.scales, self.tape = model, np.tile(scales, 2), path_tape(model)
        self.start, self.cells = np.array(start_of(model)), control_cells(model)
        self.lost = ~np.isfinite(self.start.ravel())
        self.ties, self.tie_tape = _ties(model)
        self.series, self.evaluations = np.zeros(0), 0
        self.step_ends: list[float] = []
        self.interpolants: list[Callable[[float], Array]] = []

    def steps(self, end: float) -> Iterator[tuple[Array, Array, Array, Array]]:
        """The samples of each step: times, series, bounds and the delayed states' bounds."""
        model, y = self.model, np.where(self.lost, 0.0, self.start.ravel())
        breaks = np.append(model.forcing_until(end).breaks, [0.0, model.horizon_range[0], end])
        edges = model.resolving(np.unique(breaks[breaks <= end]), per_feature=1)
        longest = min([end / FEWEST_STEPS, *model.lags[model.lags > 0]])
        stocks = np.tile(model.system.invariant, 2) & (y > 0)
        # A stock may recover from any depth, so only its relative error counts.
        absolute = np.where(stocks, TINY, ABSOLUTE * self.scales)
        for (first, last), self.series in zip(
            pairwise(edges), model.series_coefficients(edges)[:, 0], strict=True
        ):
            step = min(longest, last - first)
            run = RK45(self.rates, first, y, last, step, RELATIVE, absolute, first_step=step)
            while run.status == "running":
                run.step()
                if run.status == "failed":
                    return
                yield self._sampled(run.t_old, run.t, run.dense_output())
                if self.evaluations > MOST_EVALUATIONS or self._decided(y := run.y):
                    return
                self.lost |= np.abs(y) > USELESS * self.scales
                self.lost[: model.n] |= (stocks & (y < VANISHED * self.scales))[: model.n]

    def _decided(self, y: Array) -> bool:
        """Whether one of several states is well outside its own limits, so the rest is moot."""
        model, (lower, upper) = self.model, self._box(y)
        outside = np.maximum(model.bounds[0, : model.n] - upper, lower - model.bounds[1, : model.n])
        return model.n > 1 and bool((outside > WELL_OUTSIDE * self.scales[: model.n]).any())

    def _sampled(
        self, first: float, last: float, interpolant: Callable[[float], Array]
    ) -> tuple[Array, Array, Array, Array]:
        self.step_ends.append(last)
        self.interpolants.append(interpolant)
        t = np.linspace(first, last, SAMPLES)
        boxes = [self._box(interpolant(s)) for s in t]
        lagged = [self._lagged(s, box) for s, box in zip(t, boxes, strict=True)]
        return t, np.tile(self.series, (SAMPLES, 1)), np.array(boxes), np.array(lagged)

    def _box(self, y: Array) -> Array:
        box = np.where(self.lost.reshape(2, -1), [[-np.inf], [np.inf]], y.reshape(2, -1))
        return np.sort(box, axis=0)

    def _lagged(self, t: float, now: Array) -> Array:
        """No step is longer than a delay, so the past that it needs is known."""
        model, states = self.model, self.model.system.equations.lagged_columns
        lagged = np.empty((2, len(states)))
        for index, (then, state) in enumerate(zip(t - model.lags, states, strict=True)):
            if state >= model.n:
                # A control's history and its bounds both count, as one step may meet either.
                box = model.history(np.full(2, min(then, 0.0)), self.start)
                both = np.append(box[:, state], model.control_bounds[:, state - 2 * model.n])
                box[:, state] = box[:, state] if then < 0 else (both.min(), both.max())
            elif then < t and (then <= 0 or not self.interpolants):
                box = model.history(np.full(2, min(then, 0.0)), self.start)
            else:
                step = min(bisect_left(self.step_ends, then), len(self.step_ends) - 1)
                box = now if then == t else self._box(self.interpolants[step](then))
                box = np.array(within_limits(model, Interval(*box)))
            lagged[:, index] = box[:, state]
        return lagged

    def rates(self, t: float, y: Array) -> Array:
        """The least rate on each lower face, and the greatest on each upper one."""
        model, n, face = self.model, self.model.n, np.arange(len(y))
        self.evaluations += 1
        box = self._box(y)
        inside = np.array(within_limits(model, Interval(*box)))
        faces = np.repeat(inside[:, None], 2 * n, axis=1)
        faces[:, face, face % n] = inside.ravel()
        reach = Reach(np.array(t), self.series, Interval(*faces), Interval(*self._lagged(t, box)))
        found = self.tape.enclose(path_inputs(model, reach, self._narrowed(reach)))
        lower, upper = (side + np.zeros((2 * n, 1, 1)) for side in found)
        outward = np.where((face < n)[:, None], -lower[face, :, face % n], upper[face, :, face % n])
        admissible = self._admissible(Interval(lower[..., n:], upper[..., n:]))
        fastest = np.where(admissible, outward, -np.inf).max(axis=1)
        self.lost |= ~np.isfinite(fastest)
        return np.where(self.lost, 0.0, np.where(face < n, -fastest, fastest))

    def _narrowed(self, faces: Reach) -> Interval:
        """The cells on each face, within what the constraints affine in a control leave of it."""
        if not self.ties:
            return self.cells
        model, count = self.model, len(self.ties)
        whole = Interval(*model.control_bounds[:, None])
        found = self.tie_tape.enclose(path_inputs(model, faces, whole))
        lower, upper = (side + np.zeros((2 * model.n, 1, 1)) for side in found)
        least, most = (np.tile(side, (2 * model.n, 1, 1)) for side in whole)
        for k, (control, equality) in enumerate(self.ties):
            rises, falls = lower[..., count + k] > 0, upper[..., count + k] < 0
            floor = np.where(falls | rises & equality, lower[..., k], np.nan)
            ceiling = np.where(rises | falls & equality, upper[..., k], np.nan)
            least[..., control] = np.fmax(least[..., control], floor)
            most[..., control] = np.fmin(most[..., control], ceiling)
        least, most = least.clip(*whole), most.clip(*whole)
        return Interval(*(side.clip(least, most) for side in self.cells))

    def _admissible(self, excess: Interval) -> Array:
        """The cells that no constraint on the controls rules out. On a face where every cell is
        ruled out no feasible plan lies, so any rate will do, and the nearest cell gives it."""
        limits = self.model.system.limits
        broken = least_excess(excess, [limit.equality for limit in limits])
        worst = broken[..., [limit.order == 0 for limit in limits]].max(axis=-1, initial=0.0)
        return np.asarray(worst <= worst.min(axis=1, keepdims=True))
