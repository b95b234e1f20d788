"""A start found by shooting: many paths are simulated at once, and the promising ones go on.

At each stage every path branches, with each control at a few levels. Those that break a path
constraint are dropped, and of those that end in one cell of a grid on the states, the one that
has earned most is kept; or the outermost, if there are final constraints to reach. This is
forward dynamic programming with a bounded number of paths. It needs no derivative, so it can find
a way that a local optimiser does not see; and its path follows the equations, delays included.
"""

from dataclasses import dataclass
from itertools import pairwise, product

import casadi as ca
import numpy as np

from ocp.direct.guess import starting_point
from ocp.model.equations import column
from ocp.model.model import Model
from ocp.model.system import System
from ocp.model.terms import peak
from ocp.numerics.batch import Array, Batch, Indices
from ocp.numerics.guards import TINY
from ocp.numerics.polynomials import split
from ocp.numerics.runge_kutta import classical_step
from ocp.trajectory.outcome import Outcome
from ocp.trajectory.simulation import Simulator
from ocp.trajectory.trajectory import Trajectory

# Limits on effort (empirical): paths kept, branches of each, and Runge-Kutta steps in all.
PATHS, BRANCHES, MOST_STEPS = 200, 9, 1200
# Stages in the horizon: one for each of the fastest time scales, within these limits.
FEWEST_STAGES, MOST_STAGES = 40, 150
# A step is this share of the fastest time scale, well inside the method's stability limit of 2.8.
STEP = 0.5
# A single control takes these shares of its range; a wide range is mostly too much.
SHARES = (0.0, 0.1, 0.25, 0.5, 1.0)
# Each grid that is tried has this share of the last one's cuts (empirical).
COARSENING = 0.7
# Paths that miss a final constraint by less than this share are told apart by what they earn.
NEAR_ENOUGH = 0.02


@dataclass(frozen=True)
class _Paths:
    """`states` and `controls` are (paths, times so far, ...); `breach` is the worst excess."""

    states: Array
    controls: Array
    earned: Array
    breach: Array

    def __getitem__(self, rows: Indices) -> "_Paths":
        return _Paths(self.states[rows], self.controls[rows], self.earned[rows], self.breach[rows])


def shooting_guess(model: Model, guesses: list[Trajectory]) -> Trajectory | None:
    """The best path as simulated, with what constraints it breaks. `guesses` give the scales.

    None with algebraic variables, or if every path breaks down.
    """
    if model.system.algebraic_count or not model.m:
        return None
    start, first = starting_point(model), guesses[0]
    levels = _levels(model, Simulator(model, start).spans)
    edges, steps = _grid(model, max(guess.fastest_rate(model) for guess in guesses))
    t = split(edges, np.full(len(edges) - 1, steps))
    terms = model.terms(first.times, first.values, model.series_coefficients(first.edges))
    x, u = start[None, None, model.columns.x], np.zeros((1, 0, model.m))
    paths = _Paths(x, u, np.zeros(1), np.zeros(1))
    for _ in pairwise(edges):
        count = len(paths.earned)
        branches = paths[np.repeat(np.arange(count), len(levels))]
        chosen = np.tile(levels, (count, 1))
        paths = _advanced(model, branches, chosen, t, steps, peak(terms.excess_size))
        if not len(kept := _promising(model, paths)):
            return None
        paths = paths[kept]
    return _best(model, paths, t)


def _levels(model: Model, spans: Array) -> Array:
    """Rows of controls: every combination, or a fixed sample of them if there are too many."""
    lower, upper = model.control_bounds
    lowest = np.where(np.isfinite(lower), lower, np.minimum(upper, spans) - 2 * spans)
    highest = np.minimum(upper, np.maximum(lowest, 0) + spans)
    if model.m <= 2:
        shares = np.array(list(product(SHARES if model.m == 1 else (0, 0.5, 1), repeat=model.m)))
    else:
        shares = np.random.default_rng(0).integers(3, size=(BRANCHES, model.m)) / 2
        shares[0], shares[1] = 0, 1
    return np.asarray(lowest + shares * (highest - lowest))


def _grid(model: Model, rate: float) -> tuple[Array, int]:
    """The edges of the stages, and the steps in each."""
    scales = rate * model.horizon
    stages = int(np.clip(scales, FEWEST_STAGES, MOST_STAGES))
    steps = int(np.clip(np.ceil(scales / STEP / stages), 2, MOST_STEPS // stages))
    return np.linspace(0, model.horizon, stages + 1), steps


def _advanced(model: Model, paths: _Paths, u: Array, t: Array, steps: int, sizes: Array) -> _Paths:
    """By one stage. A delayed state is read at the nearest step."""
    step = model.system.compiled("shooting", lambda: _runge_kutta(model.system))
    done, h = paths.controls.shape[1], t[1]
    states = np.pad(paths.states, ((0, 0), (0, steps), (0, 0)))
    controls = np.concatenate([paths.controls, np.repeat(u[:, None], steps, axis=1)], axis=1)
    earned, breach = paths.earned, paths.breach
    for k in range(done, done + steps):
        lagged = np.empty((len(u), len(model.lags)))
        for delay, index in enumerate(model.system.equations.lagged_columns):
            then = np.array(t[k] + h / 2 - model.lags[delay])
            if then <= 0:
                lagged[:, delay] = model.history(then, states[0, 0])[index]
            elif index < model.n:
                lagged[:, delay] = states[:, min(round(then / h), k), index]
            else:
                lagged[:, delay] = controls[:, int(then / h), index - model.columns.u.start]
        series = model.series_coefficients(t[k : k + 2])[0, 0]
        states[:, k + 1], gain, excess = step(
            [t[k], h], states[:, k], u, lagged, series, model.parameters
        )
        earned = earned + gain[:, 0]
        breach = np.maximum(breach, (excess / sizes).max(axis=1, initial=0.0))
    return _Paths(states, controls, earned, breach)


def _runge_kutta(system: System) -> Batch:
    """One classical step, of the states and the discounted payoff, and the excess at its end."""
    h, given = ca.SX.sym("h"), column([system.t, system.x])
    rates = column([1, system.rates, ca.exp(-system.discount * system.t) * system.running])
    end, _ = classical_step(lambda _, y: ca.substitute(rates, given, y[:-1]), column([given, 0]), h)
    excess = column(
        ca.fabs(system.excess[i]) if limit.equality else system.excess[i]
        for i, limit in enumerate(system.limits)
    )
    inputs = [column([system.t, h]), system.x, system.u, system.lagged, system.series_coefficients]
    outputs = [end[1:-1], end[-1], ca.substitute(excess, given, end[:-1])]
    return Batch([*inputs, system.parameters], outputs)


def _promising(model: Model, paths: _Paths) -> Indices:
    """The best path in each cell, of those that keep to the constraints or else come nearest."""
    x, stocks = paths.states[:, -1].copy(), model.system.invariant & ~model.absent
    x[:, stocks] = np.log(x[:, stocks])
    sound = np.flatnonzero(np.isfinite(x.sum(axis=1) + paths.earned + paths.breach))
    order = sound[np.argsort(paths.breach[sound], kind="stable")]
    kept = order[: np.count_nonzero(paths.breach[order] == 0) or PATHS]
    if len(kept) <= PATHS:
        return kept
    shares = (x[kept] - x[kept].min(axis=0)) / np.maximum(np.ptp(x[kept], axis=0), TINY)
    # A final constraint may lie at the edge of what can be reached, which thrift would wear away.
    merit = np.square(shares - 0.5).sum(axis=1) if model.system.final_count else paths.earned[kept]
    order = np.argsort(-merit, kind="stable")
    return kept[order[_one_to_a_cell(shares[order])]]


def _one_to_a_cell(shares: Array) -> Indices:
    """The first row in each cell of the finest grid on the unit box that leaves few enough."""
    # The weights have no whole-number relation, so each cell has a sum of its own.
    cuts, weights = float(PATHS), np.exp(np.arange(shares.shape[1]) / shares.shape[1])
    while True:
        firsts = np.unique(np.floor(shares * cuts) @ weights, return_index=True)[1]
        if len(firsts) <= PATHS:
            return firsts
        cuts *= COARSENING


def _best(model: Model, paths: _Paths, t: Array) -> Trajectory:
    """The path that comes nearest to the final constraints, and then earns most."""
    values = np.zeros((*paths.states.shape[:2], model.columns.count))
    values[..., model.columns.x] = paths.states
    values[:, :-1, model.columns.u], values[:, -1, model.columns.u] = (
        paths.controls,
        paths.controls[:, -1],
    )
    ends = Outcome(
        model, np.tile(t[[0, -1]], (len(values), 1)), values[:, [0, -1]], paths.earned[:, None]
    )
    earned, excess = (part[:, -1] for part in ends.if_stopped())
    equality = [end.equality for end in model.system.ends[: model.system.final_count]]
    misses = np.where(equality, np.abs(excess), excess) / peak(np.abs(excess))
    best = np.lexsort((-earned, misses.max(axis=1, initial=NEAR_ENOUGH)))[0]
    return Outcome(model, t[None], values[best][None], np.zeros((1, len(t)))).polyline()
