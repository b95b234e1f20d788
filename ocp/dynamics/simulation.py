"""The outcome of a given policy."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ocp.display import Plotted, brief
from ocp.dynamics.flow import Flow, clock
from ocp.dynamics.instructions import Instructions
from ocp.dynamics.integration import Orbit
from ocp.dynamics.limits import TAIL, Breach, Limits
from ocp.dynamics.tail import remainder
from ocp.errors import InputError, NoSolutionError
from ocp.numerics.batch import Array
from ocp.numerics.guards import SAME_TIME
from ocp.numerics.stepping import StepFailure
from ocp.problem.messages import listing
from ocp.problem.notes import noise_notes
from ocp.problem.problem import Problem
from ocp.readout.frames import Columns, data_frame
from ocp.readout.periods import Periods, periods_of
from ocp.readout.reported import Reported
from ocp.readout.solution import Evolution

if TYPE_CHECKING:
    from pandas import DataFrame

# The samples are an even grid and the integrator's steps, thinned to at most SHOWN_STEPS.
GRID_POINTS, SHOWN_STEPS = 201, 2000
# A change across a restart is a jump if it exceeds this share of the variable's greatest size.
JUMP = 1e-7
# A failure is put down to blow-up if a state has grown by this factor (empirical).
BLOW_UP_GROWTH = 1e6


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Plotted):
    """Samples at the times `t`; `simulation["x"](12.5)` gives a variable, a definition or a
    series at any time.

    `objective` is None for a model without one. `breaches` has each bound, constraint and rate
    limit that the policy breaks, when, and by how much; `warnings` has them in words. In `problem`,
    the `decisions` have become parameters.
    """

    problem: Problem
    policy: dict[str, str]
    decisions: dict[str, float]
    objective: float | None
    horizon: float
    t: Array
    states: dict[str, Array]
    algebraics: dict[str, Array]
    controls: dict[str, Array]
    breaches: tuple[Breach, ...]
    notes: tuple[str, ...]
    _solution: Evolution

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(breach.described(self.problem) for breach in self.breaches)

    def __getitem__(self, name: str) -> Callable[[ArrayLike], Array]:
        names = [*self.states, *self.algebraics, *self.controls]
        if name not in names and name not in (reported := self._reported).expressions:
            if name in reported.left_out:
                raise InputError(f"There are no values of {name}: {reported.left_out[name]}")
            known = listing([*names, *reported.expressions])
            raise InputError(f"There is no variable {name}. Use one of {known}.")
        read = self._solution.variables if name in names else self._reported.values

        def at(times: ArrayLike) -> Array:
            t = np.asarray(times, dtype=float)
            first, last = self.t[0], self.t[-1]
            if not ((t >= first) & (t <= last + SAME_TIME * abs(last))).all():
                raise InputError(f"The simulation covers the times from {first:g} to {last:g}.")
            return read([name], t.ravel()).reshape(t.shape)[()]

        return at

    @cached_property
    def _reported(self) -> Reported:
        return Reported(self._solution)

    def _sampled(self) -> dict[str, dict[str, Array]]:
        parts = {"states": self.states, "algebraics": self.algebraics, "controls": self.controls}
        return parts | self._reported.sampled(self.t)

    def _columns(self) -> Columns:
        parts = [{"t": self.t}, *self._sampled().values()]
        return [(name, values.tolist()) for part in parts for name, values in part.items()]

    def periods(self, every: float | str) -> Periods:
        """The table by periods of this length: states at the start, means and totals."""
        return periods_of(self._solution, every)

    def to_pandas(self) -> "DataFrame":
        """The columns of simulation.csv, with `t` as the index."""
        return data_frame(self._columns(), index="t")

    def to_dict(self) -> dict[str, Any]:
        parts = self._sampled()
        return {
            "policy": self.policy,
            "decisions": self.decisions,
            "objective": self.objective,
            "horizon": self.horizon,
            "t": self.t.tolist(),
            **{key: {k: v.tolist() for k, v in part.items()} for key, part in parts.items()},
            "warnings": list(self.warnings),
            "breaches": [asdict(breach) for breach in self.breaches],
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        end = brief({name: values[-1] for name, values in self.states.items()})
        worth = "" if self.objective is None else f"; objective {self.objective:.9g}"
        return f"<Simulation to t = {self.t[-1]:.6g}: {end}{worth}>"


@np.errstate(all="ignore")
def follow(written: Problem, policy: Instructions, end: float) -> Simulation:
    """The policy's outcome up to `end`, which counts from the start."""
    problem, settled = written._deciding(policy.decisions)
    constraints = (*settled.path, *settled.final)
    flow = Flow(problem, policy.rules, [one.excess for one in constraints])
    flow.start[:] = [policy.starts.get(one.name, one.initial) for one in problem.states]
    limits, orbit = Limits(flow, constraints), Orbit(flow, end, given=policy.curves)
    if orbit.failure:
        raise NoSolutionError(_explanation(limits, orbit))
    endless = problem.horizon == math.inf
    objective, remarks = _objective(limits, orbit) if problem.has_objective else (None, [])

    def at(t: Array) -> Array:
        return limits.values(orbit, orbit.elapsed(t))

    shown = _shown_times(orbit, at)
    rest, values = flow.rest, at(shown).T
    broken = limits.breaches(orbit, sample_times(orbit), final=not endless, error=policy.error)
    return Simulation(
        problem=problem,
        policy=dict(policy.texts),
        decisions=dict(policy.decisions),
        objective=objective,
        horizon=math.inf if endless else end,
        t=shown,
        states=rest.columns(rest.states, values),
        algebraics=rest.columns(rest.algebraics, values),
        controls=rest.columns(rest.controls, values),
        breaches=(*policy.breaches(written, problem), *broken),
        notes=(*noise_notes(problem), *_notes(orbit), *remarks),
        _solution=_solution(orbit, at),
    )


def _solution(orbit: Orbit, at: Callable[[Array], Array]) -> Evolution:
    problem = orbit.flow.problem
    order = [one.name for one in (*problem.states, *problem.algebraics, *problem.controls)]

    @np.errstate(all="ignore")
    def variables(names: Sequence[str], t: Array) -> Array:
        return at(t).T[[order.index(name) for name in names]]

    edges = np.unique(problem.start + np.append(orbit.times, orbit.restarts))
    endless, slides = problem.horizon == math.inf, bool(orbit.sliding())
    return Evolution(problem, edges, variables, {}, endless=endless, averaged=slides)


def _objective(limits: Limits, orbit: Orbit) -> tuple[float, list[str]]:
    """With a note if a part of it is extrapolated."""
    problem, end = orbit.flow.problem, orbit.times[-1]
    endless = problem.horizon == math.inf
    if endless and (not problem.discount or end < TAIL / problem.discount):
        rest = remainder(orbit)
        return float(orbit.last[-1]) + rest, [remainder_note(problem, end, rest)]
    if not math.isfinite(objective := limits.objective(orbit, endless=endless)):
        raise NoSolutionError("objective.terminal is not a number at the end of this simulation.")
    return objective, []


def last_time(problem: Problem) -> float:
    """How long to integrate for, if the problem fixes its start and its end."""
    for state in problem.states:
        if state.initial is None and ("states", state.name, "initial") not in problem.chosen:
            raise InputError(f"{state.name} has a free start. Set {state.name}.initial to a value.")
    if problem.horizon is None:
        raise InputError("The horizon is free. Give a horizon to simulate up to.")
    if problem.horizon < math.inf:
        return problem.horizon
    if problem.discount <= 0:
        raise InputError("Without a discount, the simulation has no end. Give a finite horizon.")
    return TAIL / problem.discount


def sample_times(orbit: Orbit) -> Array:
    """The integrator's steps, an even grid, and the moment before each restart."""
    grid = np.linspace(0, orbit.times[-1], GRID_POINTS)
    return np.union1d(orbit.times, [*grid, *np.nextafter(orbit.restarts[1:], 0)])


def _shown_times(orbit: Orbit, at: Callable[[Array], Array]) -> Array:
    """On the calendar, with one on each side of every jump."""
    start, steps = orbit.flow.problem.start, orbit.times[:: 1 + len(orbit.times) // SHOWN_STEPS]
    times = start + np.union1d(np.linspace(0, orbit.times[-1], GRID_POINTS), steps)
    after = start + np.array(orbit.restarts[1:])
    if not after.size:
        return times
    before = np.maximum(np.nextafter(after, -np.inf), start)
    jumps = (np.abs(at(after) - at(before)) > JUMP * np.abs(at(times)).max(axis=0)).any(axis=1)
    return np.union1d(times, [*before[jumps], *after[jumps]])


def remainder_note(problem: Problem, end: float, rest: float) -> str:
    return (
        f"The simulation ends at t = {clock(problem, end)}. The objective includes {rest:.3g} for"
        " the time after that, extrapolated from the earnings before it."
    )


def held_note(control: str, period: float) -> str:
    return (
        f"{control} has a period of {period:g}, so its policy is read at the start of each period,"
        " and held."
    )


def _notes(orbit: Orbit) -> Iterator[str]:
    problem = orbit.flow.problem
    for index, period in orbit.flow.held.items():
        yield held_note(problem.controls[index].name, period)
    if spans := orbit.sliding():
        first, last = (clock(problem, t) for t in spans[0])
        more = f", and {len(spans) - 1} more time{'s' * (len(spans) > 2)}" * (len(spans) > 1)
        yield (
            f"From t = {first} to {last}{more}, the solution slides along the threshold of an if,"
            " mod or floor, because each branch drives it to the other. The values there are the"
            " mean of ever faster switching."
        )


def _explanation(limits: Limits, trajectory: Orbit) -> str:
    flow, when = trajectory.flow, f"t = {clock(trajectory.flow.problem, trajectory.times[-1])}"
    rest, states = flow.rest, trajectory.last[: len(flow.x)]
    growth = np.abs(states / np.where(flow.start, flow.start, 1))
    place = brief(rest.named(rest.states, states))
    if growth.max() > BLOW_UP_GROWTH:
        cause = f"The solution blows up: {rest.variables[growth.argmax()].name} grows without bound"
        cause += f" near {when}."
    elif trajectory.failure is StepFailure.TOO_MANY_STEPS:
        cause = f"After {len(trajectory.times) - 1} steps the simulation had only reached {when}. "
        cause += "A very short delay, a fast cycle or a policy that jumps to and fro does this."
    elif trajectory.failure is StepFailure.TOO_MANY_EVENTS:
        return (
            f"Near {when}, where {place}, an if, mod or floor switches to and fro without end."
            " Sliding is followed along one threshold at a time, which must be in t and the present"
            " states and set no delayed control. In place of the jump write a steep ramp, such as"
            " max(0, min(1, 100*(x - a))), or give the control a period."
        )
    elif np.isnan(flow.z).any():
        cause = f"The algebraic equations have no solution beyond {when}, where {place}."
    else:
        names = [
            *(f"the rate of {state.name}" for state in flow.problem.states),
            *flow.problem.family.integrals,
        ]
        names += ["the payoff"] * (flow.size - len(names))
        broken = np.flatnonzero(~np.isfinite(flow.rates()))
        why = (
            f"{names[broken[0]]} is not a number" if broken.size else "a rate jumps or is infinite"
        )
        cause = f"The simulation cannot pass {when}, where {place}: {why}."
    if len(trajectory.times) == 1:
        return f"{cause} Change the start or the policy."
    earlier = limits.breaches(trajectory, sample_times(trajectory), final=False)
    before = f" Before that, {earlier[0].onset(flow.problem)}." if earlier else ""
    return f"{cause}{before} Change the policy, or give a shorter horizon."
