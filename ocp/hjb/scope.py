"""Which problems dynamic programming can take, and what to do with the others."""

import math
from collections.abc import Iterator

import casadi as ca

from ocp.hjb.flow import ControlledFlow
from ocp.model.equations import parameter_values
from ocp.plain.form import timed_form
from ocp.problem.messages import listing, shorten
from ocp.problem.problem import Problem

# A grid's size is a power of the number of states, and the lattice's of the number of controls.
MOST_STATES, MOST_CONTROLS = 3, 4
_PLAN = "Use `solve` for a plan, with --global for a wider search."


def obstacle(problem: Problem) -> str | None:
    """Why there is no rule for this problem, and the alternative; None if there can be one."""
    declared = (*_of_size(problem), *_of_memory(problem), *_of_ends(problem))
    if declared:
        return declared[0]
    flow = ControlledFlow.of(timed_form(problem))
    return next(iter((*_of_time(flow), *_of_controls(flow), *_of_noise(flow))), None)


def _of_size(problem: Problem) -> Iterator[str]:
    for one in problem.decisions:
        yield (
            f"The decision {one.name} is one number for the whole plan, and no rule sets it. Give"
            f" it a value, as by --set {one.name}=VALUE; `solve` finds the best."
        )
    if not problem.has_objective or not problem.controls:
        yield "A rule needs a control and an [objective]. Add them, or use `simulate`."
    for parts, most, words in (
        (problem.states, MOST_STATES, "states"),
        (problem.controls, MOST_CONTROLS, "controls"),
    ):
        if len(parts) > most:
            yield (
                f"The problem has {len(parts)} {words}, and the grid of dynamic programming can"
                f" take {most} at most. {_PLAN}"
            )
    for algebraic in problem.algebraics:
        yield (
            f"Dynamic programming cannot solve for the algebraic variable {algebraic.name}. Write"
            f" it under [definitions] if it has a formula. {_PLAN}"
        )


def _of_memory(problem: Problem) -> Iterator[str]:
    """A rule reads the present states and nothing else."""
    for delay in problem.delays:
        yield (
            f"Under the delay in {shorten(delay.name)}, the best control depends on the past as"
            f" well as on the present stocks, and no grid can hold that. {_PLAN}"
        )
    for u in (u for u in problem.controls if u.max_rate < math.inf):
        yield (
            f"With controls.{u.name}.max_rate, the rule would depend on {u.name} itself. Declare"
            f" {u.name} as a state whose rate is a bounded control, or use `solve`."
        )
    for total in problem.family.integrals:
        yield (
            f"With {shorten(total)}, the rule would depend on the total so far. Declare that as a"
            " state, or use `solve`."
        )
    if start := problem.family.kinds(problem.terminal).get("starts"):
        yield f"A rule serves every start, so objective.terminal cannot read {start}. Use a number."


def _of_ends(problem: Problem) -> Iterator[str]:
    if problem.horizon is None:
        yield f"A rule needs a fixed or an infinite horizon. Give one by --horizon. {_PLAN}"
    for state in problem.states:
        if state.initial is None:
            yield f"{state.name} has a free start. Set {state.name}.initial to a value. {_PLAN}"
    finals = [f"{state.name}.final" for state in problem.states if state.final is not None]
    for name in (*finals, *(shorten(one.text) for one in problem.final)):
        yield (
            f"No rule meets the final condition {name} from every stock. Put a price on the final"
            f" stock in objective.terminal instead. {_PLAN}"
        )
    for one in (one for one in problem.path if one.equality):
        yield (
            f"A grid cannot keep to the equality {shorten(one.text)}. Use it to replace a control"
            f" by a definition. {_PLAN}"
        )


def _of_time(flow: ControlledFlow) -> Iterator[str]:
    problem = flow.problem
    if problem.horizon == math.inf and problem.discount <= 0:
        yield "Without a discount, a rule for ever has no finite value. Give one, or a --horizon."
    if problem.horizon == math.inf and not flow.autonomous:
        yield (
            "The equations change with time, so a rule for ever would need a table without end."
            " Give a finite --horizon, long enough that the discount makes its end matter little."
        )
    if len({control.period for control in problem.controls}) > 1:
        names = listing(control.name for control in problem.controls)
        yield f"A rule sets {names} together, so give them all one period, or none. {_PLAN}"


def _of_controls(flow: ControlledFlow) -> Iterator[str]:
    e = flow.equations
    parts = ca.vertcat(e.rates, e.running, e.noise**2)
    for j, u in enumerate(flow.problem.controls):
        if u.max - u.min < math.inf:
            continue
        straight = not ca.depends_on(ca.jacobian(parts, e.u[j]), e.u[j])
        advice = f"Give it a {'max' if u.max == math.inf else 'min'}."
        if straight and not u.period and not ca.depends_on(e.path, e.u[j]):
            yield f"{u.name} is linear and unbounded, so its best value may be infinite. {advice}"
        if u.period and flow.noisy:
            yield f"Under noise, a control with a period needs both bounds, as {u.name}. {advice}"


def _of_noise(flow: ControlledFlow) -> Iterator[str]:
    """Noise that acts on a limit carries some paths across it, whatever the control."""
    e, problem, limits = flow.equations, flow.problem, flow.limits
    noise = ca.substitute(e.noise, e.p, ca.SX(parameter_values(problem)))
    for k, name in enumerate(limits.names):
        excess = limits.excess[k]
        if ca.depends_on(excess, e.u) and not problem.controls[0].period:
            continue
        for i, state in enumerate(problem.states):
            alone = len(ca.symvar(excess)) == 1 and ca.depends_on(excess, e.x[i])
            there = ca.substitute(noise[i], e.x[i], _root(excess, e.x[i])) if alone else noise[i]
            if ca.depends_on(excess, e.x[i]) and not (there.is_zero() or ca.depends_on(there, e.u)):
                yield (
                    f"The noise in {state.name} carries some paths across the limit"
                    f" {shorten(name)}, whatever the rule. Replace the limit by a cost in"
                    " objective.running, or use a noise that vanishes there."
                )


def _root(excess: ca.SX, x: ca.SX) -> ca.SX:
    """Newton's step from 0, which is exact for a bound."""
    return -ca.substitute(excess / ca.jacobian(excess, x), x, 0)
