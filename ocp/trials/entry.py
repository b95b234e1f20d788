"""`simulate`: one path or many, under typed controls, a saved plan or a saved rule."""

from os import PathLike
from typing import TYPE_CHECKING, overload

from ocp.dynamics.arguments import require_problem
from ocp.dynamics.controls import Given
from ocp.dynamics.instructions import read_instructions
from ocp.dynamics.simulation import Simulation, follow, last_time
from ocp.errors import InputError
from ocp.interrupts import interruptible
from ocp.plan.applying import applied
from ocp.plan.plan import Plan, load_plan
from ocp.problem.messages import shorten
from ocp.problem.problem import Problem
from ocp.rules.policy import Policy
from ocp.rules.storage import load_policy
from ocp.trials.running import many_runs, under_rule

if TYPE_CHECKING:
    from ocp.trials.result import Trials

_File = str | PathLike[str]


@overload
def simulate(
    problem: Problem,
    controls: Given | None = None,
    horizon: float | str | None = None,
    *,
    plan: Plan | _File | None = None,
    policy: Policy | _File | None = None,
) -> Simulation: ...


@overload
def simulate(
    problem: Problem,
    controls: Given | None = None,
    horizon: float | str | None = None,
    *,
    plan: Plan | _File | None = None,
    policy: Policy | _File | None = None,
    runs: int | None = None,
    random_seed: int | None = None,
    scenarios: _File | None = None,
    below: Given | None = None,
) -> "Simulation | Trials": ...


@interruptible()
def simulate(
    problem: Problem,
    controls: Given | None = None,
    horizon: float | str | None = None,
    *,
    plan: Plan | _File | None = None,
    policy: Policy | _File | None = None,
    runs: int | None = None,
    random_seed: int | None = None,
    scenarios: _File | None = None,
    below: Given | None = None,
) -> "Simulation | Trials":
    """Follow `controls`: a number or an expression of `t` and the states for each control, and a
    number for each decision. Or apply a `plan` without feedback, or the rule `policy`; either may
    be the folder in which it was saved.

    The controls are followed as given, also outside their bounds. A solution that cannot be
    continued raises NoSolutionError. One path leaves the noise out.

    `runs` asks for so many paths under the noise, which `random_seed` repeats, and `scenarios` for
    one with the values in each row of a table. The result then has their statistics, and the risk
    that each state falls under its level in `below`.
    """
    require_problem(problem)
    if horizon is not None:
        problem = problem.with_values({"time.horizon": horizon})
    source = _source(controls, plan, policy)
    if runs is not None or scenarios is not None:
        return many_runs(problem, controls, source, runs, random_seed, scenarios, below)
    if random_seed is not None or below:
        raise InputError(
            "A random seed and levels of risk are for many runs. Add --runs N or --scenarios FILE"
            " (`runs` or `scenarios` in Python)."
        )
    if isinstance(source, Policy):
        return under_rule(problem, controls, source)
    if source:
        return applied(problem, source)
    return follow(problem, read_instructions(problem, controls), last_time(problem))


def _source(
    controls: Given | None, plan: Plan | _File | None, policy: Policy | _File | None
) -> Plan | Policy | None:
    if plan is not None and policy is not None:
        raise InputError("Give a plan or a rule (--plan or --policy), and not both.")
    if policy is not None:
        if not isinstance(policy, Policy | str | PathLike):
            raise InputError(
                f"policy: expected a Policy or its folder, got {shorten(repr(policy))}. Typed"
                " controls go in `controls`, and a Plan in `plan`."
            )
        return policy if isinstance(policy, Policy) else load_policy(policy)
    if plan is None:
        return None
    if controls:
        raise InputError(
            "A plan sets every control and decision. Give a plan or controls (--plan or"
            " --control), and not both. `with_values` or --set gives a decision another value."
        )
    if not isinstance(plan, Plan | str | PathLike):
        raise InputError(f"plan: expected a Plan or its folder, got {shorten(repr(plan))}.")
    return plan if isinstance(plan, Plan) else load_plan(plan)
