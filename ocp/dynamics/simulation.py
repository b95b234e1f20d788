"""The outcome of a given policy."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocp.display import Plotted, brief
from ocp.dynamics.arguments import require_problem
from ocp.dynamics.controls import Given, every_control
from ocp.dynamics.flow import Flow
from ocp.dynamics.integration import Orbit
from ocp.dynamics.limits import TAIL, Limits
from ocp.errors import InputError, NoSolutionError
from ocp.interrupts import interruptible
from ocp.numerics.batch import Array
from ocp.numerics.stepping import StepFailure
from ocp.problem.expression import Expression
from ocp.problem.problem import Problem

# The samples are an even grid and the integrator's steps, thinned to at most SHOWN_STEPS.
GRID_POINTS, SHOWN_STEPS = 201, 2000
# A failure is put down to blow-up if a state has grown by this factor (empirical).
BLOW_UP_GROWTH = 1e6
# A message gives the values of no more states than this.
NAMED_STATES = 6


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Plotted):
    """Samples at the times `t`; `simulation["x"](12.5)` gives any variable at any time.

    `objective` is None for a model without one. `warnings` names each bound and constraint
    that the policy breaks, and when.
    """

    problem: Problem
    policy: dict[str, str]
    objective: float | None
    horizon: float
    t: Array
    states: dict[str, Array]
    algebraics: dict[str, Array]
    controls: dict[str, Array]
    warnings: tuple[str, ...]
    _values: Callable[[Array], Array]

    def __getitem__(self, name: str) -> Callable[[ArrayLike], Array]:
        names = [*self.states, *self.algebraics, *self.controls]
        if name not in names:
            raise InputError(f"There is no variable {name}. Use one of {', '.join(names)}.")

        def at(times: ArrayLike) -> Array:
            t = np.asarray(times, dtype=float)
            if not ((t >= 0) & (t <= self.t[-1])).all():
                raise InputError(f"The simulation covers the times from 0 to {self.t[-1]:g}.")
            return self._values(t.ravel())[:, names.index(name)].reshape(t.shape)[()]

        return at

    def to_dict(self) -> dict[str, Any]:
        parts = {"states": self.states, "algebraics": self.algebraics, "controls": self.controls}
        return {
            "policy": self.policy,
            "objective": self.objective,
            "horizon": self.horizon,
            "t": self.t.tolist(),
            **{key: {k: v.tolist() for k, v in part.items()} for key, part in parts.items()},
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        end = brief({name: values[-1] for name, values in self.states.items()})
        worth = "" if self.objective is None else f"; objective {self.objective:.9g}"
        return f"<Simulation to t = {self.t[-1]:.6g}: {end}{worth}>"


@np.errstate(all="ignore")
@interruptible()
def simulate(
    problem: Problem, controls: Given | None = None, horizon: float | str | None = None
) -> Simulation:
    """Follow a policy: a number or an expression of `t` and the states, for each control.

    Each step has a relative error of about 1e-12. The policy is followed as given, also
    outside its bounds. A solution that cannot be continued raises NoSolutionError.
    """
    require_problem(problem)
    if horizon is not None:
        problem = problem.with_values({"time.horizon": horizon})
    policy = {
        name: _policy(problem, name, text)
        for name, text in every_control(problem, controls).items()
    }
    end = last_time(problem)
    flow = Flow(problem, list(policy.values()))
    limits, trajectory = Limits(flow), Orbit(flow, end)
    if trajectory.failure:
        raise NoSolutionError(_explanation(limits, trajectory))
    endless, times = problem.horizon == math.inf, sample_times(trajectory)
    objective = limits.objective(trajectory, endless=endless) if problem.has_objective else None
    if objective is not None and not math.isfinite(objective):
        raise NoSolutionError("objective.terminal is not a number at the end of this simulation.")
    shown = np.union1d(np.linspace(0, end, GRID_POINTS), times[:: 1 + len(times) // SHOWN_STEPS])
    rest, values = flow.rest, limits.values(trajectory, shown).T
    return Simulation(
        problem=problem,
        policy={name: expression.text for name, expression in policy.items()},
        objective=objective,
        horizon=math.inf if endless else end,
        t=shown,
        states=rest.columns(rest.states, values),
        algebraics=rest.columns(rest.algebraics, values),
        controls=rest.columns(rest.controls, values),
        warnings=tuple(limits.breaches(trajectory, times, final=not endless)),
        _values=lambda t: limits.values(trajectory, t),
    )


def last_time(problem: Problem) -> float:
    """The time to integrate to, if the problem fixes its start and its end."""
    for state in problem.states:
        if state.initial is None:
            raise InputError(f"{state.name} has a free start. Set {state.name}.initial to a value.")
    if problem.horizon is None:
        raise InputError("The horizon is free. Give a horizon to simulate up to.")
    if problem.horizon < math.inf:
        return problem.horizon
    if problem.discount <= 0:
        raise InputError("Without a discount, the simulation has no end. Give a finite horizon.")
    return TAIL / problem.discount


def sample_times(trajectory: Orbit) -> Array:
    """The integrator's steps and an even grid."""
    return np.union1d(trajectory.times, np.linspace(0, trajectory.times[-1], GRID_POINTS))


def _policy(problem: Problem, name: str, text: str | float) -> Expression:
    expression = problem.expression(text, f"control {name}")
    leaves = problem.leaves(expression)
    read = {*leaves, *(delay.state for delay in problem.delays if delay.name in leaves)}
    if any(delay.state == name and delay.value for delay in problem.delays):
        for algebraic in problem.algebraics:
            if algebraic.name in leaves:
                raise InputError(
                    f"control {name}: it acts with a delay, so its policy cannot read the algebraic"
                    f" variable {algebraic.name}. Write it in t, the states and the parameters."
                )
    for control in problem.controls:
        if control.name in read:
            raise InputError(
                f"control {name}: a policy cannot read the control {control.name}. "
                "Write it in t, the states and the parameters."
            )
    return expression


def _explanation(limits: Limits, trajectory: Orbit) -> str:
    flow, when = trajectory.flow, f"t = {trajectory.times[-1]:.6g}"
    rest, states = flow.rest, trajectory.last[:-1]
    growth = np.abs(states / np.where(rest.start, rest.start, 1))
    place = ", ".join(
        f"{k} = {v:.6g}" for k, v in list(rest.named(rest.states, states).items())[:NAMED_STATES]
    )
    if growth.max() > BLOW_UP_GROWTH:
        cause = f"The solution blows up: {rest.variables[growth.argmax()].name} grows without bound"
        cause += f" near {when}."
    elif trajectory.failure is StepFailure.TOO_MANY_STEPS:
        cause = f"After {len(trajectory.times) - 1} steps the simulation had only reached {when}. "
        cause += "A very short delay, a fast cycle or a policy that jumps to and fro does this."
    elif np.isnan(flow.z).any():
        cause = f"The algebraic equations have no solution beyond {when}, where {place}."
    else:
        names = [*(f"the rate of {state.name}" for state in flow.problem.states), "the payoff"]
        broken = np.flatnonzero(~np.isfinite(flow.rates()))
        why = (
            f"{names[broken[0]]} is not a number" if broken.size else "a rate jumps or is infinite"
        )
        cause = f"The simulation cannot pass {when}, where {place}: {why}."
    if len(trajectory.times) == 1:
        return f"{cause} Change the start or the policy."
    earlier = limits.breaches(trajectory, sample_times(trajectory), final=False)
    before = f" Before that, {earlier[0]}." if earlier else ""
    return f"{cause}{before} Change the policy, or give a shorter horizon."
