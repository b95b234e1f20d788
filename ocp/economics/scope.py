"""Which problems have optimal steady states, and what those leave out of a problem."""

from collections.abc import Iterator

import casadi as ca

from ocp.dynamics.rest import RestProblem, require_constant_in_time, threshold_remarks
from ocp.errors import InputError
from ocp.numerics.batch import Symbolic
from ocp.problem.messages import listing, shorten
from ocp.problem.notes import noise_notes
from ocp.problem.problem import Problem


def economic_rest(problem: Problem) -> RestProblem:
    """The problem at rest, if it is of a kind that has optimal steady states."""
    if problem.has_objective and problem.decisions:
        raise InputError(_undecided(problem))
    if not problem.has_objective or not problem.controls:
        raise InputError(
            "An optimal steady state needs a control and an [objective]. Add them, or use "
            "`equilibria` to see where this model settles."
        )
    if total := problem.family.kinds(problem.terminal).get("integrals"):
        raise InputError(
            f"objective.terminal reads {shorten(total)}, so what a steady state earns depends on"
            " the horizon and on the rest of the plan. Write that payoff in objective.running, or"
            " use `solve`."
        )
    rest = RestProblem(problem)
    if not problem.autonomous:
        require_constant_in_time(rest, _along(rest), "steady states")
    return rest


def _along(rest: RestProblem) -> Symbolic:
    e = rest.equations
    return ca.vertcat(e.rates, e.residuals, e.running, e.path)


def _undecided(problem: Problem) -> str:
    names = [decision.name for decision in problem.decisions]
    why = (
        f"The best {listing(names)} depends on the whole plan from its start, and so is no part of"
        " a steady state; `solve` finds it."
    )
    if not problem.controls:
        return f"{why} For steady states, declare it under [controls] and not [decisions]."
    options = " ".join(f"--set {name}=VALUE" for name in names)
    return f"{why} Give it a value by `with_values`, or {options} in a command."


def reservations(rest: RestProblem) -> Iterator[str]:
    """A constant control keeps to any period and any rate limit, and its first-order conditions
    stay the same. Small departures keep to a rate limit too, but not to a period."""
    problem = rest.problem
    yield from noise_notes(problem)
    for constraint in problem.final:
        if "integrals" in problem.family.kinds(constraint.excess):
            yield (
                f"{shorten(constraint.text)} is left out, as it limits the whole plan. If it binds,"
                " the plan does not settle at an optimal steady state of this kind."
            )
    if held := [control.name for control in problem.controls if control.period]:
        yield (
            f"Setting {listing(held)} once in each period does not move a steady state, but the"
            " best plan may alternate from period to period. The test of a point also tries changes"
            " within a period, so one that it rejects may yet be optimal."
        )
    yield from threshold_remarks(rest, _along(rest))
