"""The best switch times of a pulsed plan, by single shooting.

With no clock to hold them, pulses slide along flat, curved valleys of the objective. Newton's
method ends on any saddle there, and collocation creeps, since every step bends its equations.
Here the switch times are the only unknowns. The Runge-Kutta `steps` move with them, so the
objective is smooth in them, and a quasi-Newton method only ever climbs.
A touch of a state constraint is kept by g <= 0 and dg/dt = 0 at its time.

The result is a start for an exact method. Its costates are the Lagrangian's slopes by the states.
"""

from dataclasses import replace
from functools import lru_cache

import casadi as ca
import numpy as np

from ocp.budget import Activity, charge
from ocp.direct.steps import EchoedSteps, EqualSteps, StepPairs, step_function
from ocp.model.equations import column
from ocp.model.model import Model
from ocp.model.system import System
from ocp.numerics.batch import Array, Symbolic
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory, without_empty_intervals

# With fewer switches there is no train of pulses, and Newton's method needs no help (empirical).
FEWEST_SWITCHES = 6
# Limits on effort: the steps of a run, which rules out stiff models; and the iterations.
MOST_STEPS, MOST_ITERATIONS = 6000, 300
# The search ends on gains below this share of the objective, which is about its rounding error.
LEAST_GAIN = 1e-13
# With touches that also bounds their misses, and Newton's method finishes sooner (empirical).
TOUCHING_GAIN = 1e-8
# A touch that passes a switch starts this share of the horizon beyond it.
PASSING_GAP = 1e-4
# A first trial moves a switch by about this many relaxation times per unit of scaled slope.
FIRST_MOVE = 3.0
# A run's work in the budget's units: its overhead, and that for each instruction (measured).
RUN_WORK, INSTRUCTION_WORK = 2000, 0.03


def is_pulsed(model: Model, sequence: ArcSequence) -> bool:
    """Whether there are many switches, and their times alone decide the plan."""
    return (
        len(sequence.switches) >= FEWEST_SWITCHES
        and all(all(mode[: model.m]) and not any(mode[model.m :]) for mode in sequence.modes)
        and all(model.system.limits[limit].order > 1 for _, limit in _touches(model, sequence))
        and model.problem.autonomous
        and not (model.delayed and _touches(model, sequence))
        and not ca.depends_on(model.system.equations.history, model.system.series_coefficients)
        and not (sequence.held or model.tail or model.free_horizon)
        and not (model.system.algebraic_count or np.isnan(model.initial).any())
    )


def _touches(model: Model, sequence: ArcSequence) -> list[tuple[int, int]]:
    """The knot and the limit of each."""
    switches = enumerate(sequence.switches, 1)
    return [(knot, entry - model.m) for knot, one in switches for entry in one.touches]


def best_timing(
    model: Model, sequence: ArcSequence, seed: Trajectory
) -> tuple[Trajectory, ArcSequence] | None:
    """Some phases may shrink to nothing. None if the model is too stiff, or a run overflows.

    The knots keep their order in a climb, so a touch that runs into a switch is then let past it.
    """
    for _ in range(1 + len(_touches(model, sequence))):
        if (found := _climbed(model, sequence, seed)) is None:
            break
        sequence, beside = found[1], [knot for knot, _ in _touches(model, found[1])]
        lengths = np.diff(sequence.knots)
        empty = np.flatnonzero(lengths[1:-1] < PASSING_GAP * sequence.horizon / 2) + 1
        if len(empty) != 1 or not {empty[0], empty[0] + 1}.intersection(beside):
            break
        sequence = sequence.swapped(int(empty[0]), PASSING_GAP * sequence.horizon)
    return found


def _climbed(
    model: Model, sequence: ArcSequence, seed: Trajectory
) -> tuple[Trajectory, ArcSequence] | None:
    from scipy.optimize import LinearConstraint, minimize

    knots, rate = sequence.knots, seed.fastest_rate(model)
    steps = (EchoedSteps if model.delayed else EqualSteps)(model, knots, rate)
    if steps.count > MOST_STEPS:
        return None
    runs = _Runs(model, sequence, steps)
    size = abs(runs(knots)[0][0]) + model.columns.stock_value(model.scales(seed.values))
    # In these units a late switch weighs as much as an early one.
    units = FIRST_MOVE / rate * np.exp(model.discount * knots / 2)
    moves = np.diag(units)[:, sequence.movable(free_horizon=False)]

    def loss(shifts: Array) -> tuple[float, Array]:
        values, slopes, *_ = runs(knots + moves @ shifts)
        return -np.nan_to_num(values[0] / size, nan=-np.inf), -slopes @ moves / size

    ordered = LinearConstraint(np.diff(moves, axis=0), -np.diff(knots))
    kept = _kept_touches(runs, knots, moves) if runs.count > 1 else []
    found = minimize(
        loss,
        np.zeros(moves.shape[1]),
        jac=True,
        method="SLSQP",
        constraints=[ordered, *kept],
        options={"maxiter": MOST_ITERATIONS, "ftol": TOUCHING_GAIN if kept else LEAST_GAIN},
    )
    knots = np.maximum.accumulate((knots + moves @ found.x).clip(0, sequence.horizon))
    plan = runs.trajectory(knots, seed)
    return (plan, sequence.with_knots(knots)) if np.isfinite(plan.values).all() else None


def _kept_touches(runs: "_Runs", knots: Array, moves: Array) -> list[dict[str, object]]:
    """SLSQP's constraints -g >= 0 and -dg/dt = 0, each scaled by its first slopes."""
    sizes = -np.abs(runs.jacobian(knots) @ moves).max(axis=1)

    @lru_cache(maxsize=1)
    def slopes(shifts: tuple[float, ...]) -> Array:
        return np.asarray(runs.jacobian(knots + moves @ shifts) @ moves / sizes[:, None])

    def constraint(kind: str, rows: slice) -> dict[str, object]:
        return {
            "type": kind,
            "fun": lambda shifts: (runs(knots + moves @ shifts)[0] / sizes)[rows],
            "jac": lambda shifts: slopes(tuple(shifts))[rows],
        }

    return [constraint("ineq", slice(1, None, 2)), constraint("eq", slice(2, None, 2))]


class _Runs:
    """The plan for any knots."""

    def __init__(
        self, model: Model, sequence: ArcSequence, steps: EqualSteps | EchoedSteps
    ) -> None:
        self.model, self._steps, self._touches = model, steps, _touches(model, sequence)
        levels = np.array(sequence.modes)[:, : model.m]
        self._controls = np.where(levels > 0, *model.control_bounds[::-1])
        self.count = 1 + 2 * len(self._touches)
        self._memory = -1

    def _compile(self, steps: StepPairs) -> None:
        model, system, count = self.model, self.model.system, len(steps.phases)
        self._memory = memory = steps.memory
        step = system.compiled(("runge-kutta", memory), lambda: step_function(system, memory))
        self._work = RUN_WORK + INSTRUCTION_WORK * step.n_instructions() * count
        t, kicks = ca.MX.sym("t", 1, count + 1), ca.MX.sym("kicks", model.n, count)
        u, back = ca.MX.sym("u", model.m, count), ca.MX.sym("back", *steps.back.T.shape)
        first = np.pad(model.initial, (0, step.size1_in(0) - model.n))
        inputs = [t[:, :-1], ca.diff(t, 1, 1), u, back, kicks, model.initial, model.parameters]
        carried, earned = step.mapaccum(count)(first, *inputs)
        states, ends = carried[: model.n, :], steps.phases.searchsorted
        value = ca.sum2(earned) + _closing(system)(
            t[-1], states[:, -1], model.initial, model.parameters
        )
        contacts = (
            _contact(system, limit)(t[ends(knot)], states[:, ends(knot) - 1], model.parameters)
            for knot, limit in self._touches
        )
        values, weights = ca.vertcat(value, *contacts), ca.MX.sym("weights", self.count)
        slopes = ca.gradient(ca.dot(weights, values), ca.vertcat(t.T, ca.vec(kicks)))
        self._run = ca.Function("run", [t, u, back, kicks, weights], [values, slopes, states])

    def jacobian(self, knots: Array) -> Array:
        """Of the objective and the touches' conditions, by the knots."""
        return np.array([self(knots, weights)[1] for weights in np.eye(self.count)])

    def __call__(
        self, knots: Array, weights: Array | None = None
    ) -> tuple[Array, Array, Array, Array]:
        """The objective and the touches' conditions, and the slopes by the knots of their weighted
        sum, by default the objective; after each step, the states and that sum's slopes by them."""
        steps = self._steps(knots)
        if steps.memory > self._memory:
            self._compile(steps)
        charge(Activity.SIMULATION, self._work)
        weights = np.eye(self.count)[0] if weights is None else weights
        found = self._run(steps.t, self._controls[steps.phases].T, steps.back.T, 0, weights)
        values, slopes, states = (one.full() for one in found)
        by_times, by_states = np.split(slopes.ravel(), [len(steps.t)])
        by_knots = by_times @ steps.by_knots
        return values.ravel(), by_knots, states.T, by_states.reshape(-1, self.model.n)

    def trajectory(self, knots: Array, seed: Trajectory) -> Trajectory:
        """A parabola through each pair of steps."""
        model, columns, (t, _, phases, _) = self.model, self.model.columns, self._steps(knots)
        by_switches = np.nan_to_num(self.jacobian(knots)[:, 1:-1])
        multipliers = np.linalg.lstsq(by_switches[1:].T, -by_switches[0])[0]
        (value, *_), _, states, slopes = self(knots, np.append(1.0, multipliers))
        rows = np.zeros((len(t), columns.count))
        rows[:, columns.x] = np.vstack([model.initial, states])
        rows[1:, columns.costates] = slopes * np.exp(model.discount * t[1:, None])
        rows[0, columns.costates] = 2 * rows[1, columns.costates] - rows[2, columns.costates]
        values = np.stack([rows[:-1:2], rows[1::2], rows[2::2]], axis=1)
        values[..., columns.u] = self._controls[phases[::2], None]
        plan = replace(seed, edges=t[::2], values=values, objective=float(value))
        return without_empty_intervals(plan)


def _closing(system: System) -> Symbolic:
    value = ca.exp(-system.discount * system.t) * system.terminal
    return ca.Function("closing", [system.t, system.x, system.start, system.parameters], [value])


def _contact(system: System, limit: int) -> ca.Function:
    """g and dg/dt, which read no control if the limit is of second or higher order."""
    level = system.excess[limit]
    rates = ca.substitute(system.rates, system.u, ca.SX.zeros(system.m))
    speed = ca.gradient(level, system.t) + ca.dot(ca.gradient(level, system.x), rates)
    return ca.Function("contact", [system.t, system.x, system.parameters], [column([level, speed])])
