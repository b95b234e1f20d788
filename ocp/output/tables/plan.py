"""A plan in words and tables."""

import math
from collections.abc import Iterator

from ocp.output.tables.arcs import arcs_table
from ocp.output.tables.many import abridgement_of, summarised
from ocp.output.tables.ranges import NEAR, NEGLIGIBLE, range_of, without_noise
from ocp.output.tables.reported import describe_reported
from ocp.output.tables.search import describe_search
from ocp.output.tables.sensitivity import describe_sensitivity
from ocp.output.tables.table import Table, amount, assignments, moment, number, objective_name
from ocp.plan.plan import Optimality, Plan
from ocp.problem.notes import noise_notes
from ocp.problem.parts import Variable
from ocp.readout.sample import sample


def describe_plan(plan: Plan, *, by_period: bool = False) -> Iterator[str | Table]:
    """`by_period` says that a table by period follows."""
    problem = plan.problem
    yield problem.title or problem.origin
    yield f"{objective_name(problem).capitalize()}: {amount(plan.objective, 11)}"
    if problem.horizon is None:
        yield f"Best horizon: {number(plan.horizon, 9)}" + (
            f", which ends at t = {time_text(plan, plan.end, 9)}" * bool(problem.start)
        )
    if plan.known_until < plan.end:
        yield open_end_text(plan)
    yield f"Method: {method_text(plan)}"
    yield verdict_text(plan)
    yield from noise_notes(problem)
    yield from choice_tables(plan)
    if (periods := [one.period for one in problem.controls if one.period]) and not by_period:
        yield f"--every {number(min(periods), 12)} lists the value in each period."
    yield states_table(plan)
    if steady := steady_state_text(plan):
        yield "\n" + steady
    yield from describe_reported(plan)
    if (constraints := constraints_table(plan)).rows:
        yield constraints
    yield from describe_sensitivity(plan)
    yield from describe_search(plan)
    yield checks_table(plan)
    yield from abridgement_of(problem)


def open_end_text(plan: Plan) -> str:
    return (
        f"The plan goes on for ever, and is given up to t = {time_text(plan, plan.known_until)}."
        " Its value includes the time after that."
    )


def time_text(plan: Plan, time: float, digits: int = 6) -> str:
    return moment(time, digits, plan.problem.start)


def verdict_text(plan: Plan) -> str:
    if plan.verified:
        count = len(plan.checks)
        return f"Verified: {count} of {count} checks passed\n  {established(plan)}"
    return "\n  ".join(["UNVERIFIED", *plan._objections()])


def established(plan: Plan) -> str:
    """What the checks of a verified plan show, and what they do not."""
    if plan.optimality == Optimality.GLOBAL:
        return f"It is the global optimum, by {plan.theorem}."
    if plan.optimality == Optimality.LOCAL:
        return "It is a local optimum. No better plan was found, and none is ruled out."
    return "It meets the necessary conditions. That does not show it to be even a local optimum."


def method_text(plan: Plan) -> str:
    return f"{plan.method}, by {plan.route} ({plan.backend}, {plan.solver})"


def choice_tables(plan: Plan) -> Iterator[Table]:
    """The decisions and the arcs, of those that there are."""
    rows = [
        [one.name, one.label, amount(plan.decisions[one.name], 9), one.unit, _on_bound(plan, one)]
        for one in plan.problem.decisions
    ]
    if rows:
        header = ["decision", "meaning", "value", "unit", "bound"]
        yield Table("Decisions", header, rows).without_empty_columns()
    if plan.arcs:
        yield arcs_table(plan)


def _on_bound(plan: Plan, decision: Variable) -> str:
    value, bounds = plan.decisions[decision.name], {"min": decision.min, "max": decision.max}
    span = decision.max - decision.min
    noise = NEGLIGIBLE * (span if span < math.inf else abs(value))
    return next((f"at its {key}" for key, one in bounds.items() if abs(value - one) <= noise), "")


def states_table(plan: Plan) -> Table:
    values = {}
    for state in plan.problem.states:
        stock, price = plan[state.name], plan.costate(state.name)
        start = (
            without_noise(stock, stock(plan.problem.start))
            if state.initial is None
            else state.initial
        )
        end = without_noise(stock, stock(plan.known_until))
        values[state.name] = start, end, without_noise(price, price(plan.problem.start))
    rows = [[name, *map(amount, row)] for name, row in summarised(values).items()]
    last = f"at t = {time_text(plan, plan.known_until)}" if plan.known_until < plan.end else "end"
    return Table("States", ["state", "start", last, "shadow price at the start"], rows)


def steady_state_text(plan: Plan) -> str | None:
    steady, approach = plan.steady_state, plan.approach
    if steady is None or approach is None:
        return None
    worth = f", worth {amount(steady.present_value)} if held for ever" * (plan.problem.discount > 0)
    point = assignments(steady.states | steady.controls)
    point += " (one of a continuum)" * (not steady.isolated)
    when = time_text(plan, approach["time"], 4)
    return (
        f"Optimal steady state: {point}{worth}.\n{_approach(approach['distance'])} at t = {when}."
    )


def _approach(distance: float) -> str:
    if distance <= NEGLIGIBLE:
        return "The plan reaches it"
    if distance <= NEAR:
        return f"The plan comes within {distance:.1e} of it (relative),"
    return f"The plan stays away from it. It is nearest, {distance:.0%} off,"


def constraints_table(plan: Plan) -> Table:
    prices = {
        name: range_of(plan.multiplier(name), plan.problem.start, plan.end)
        for name in sample(plan.constraints)
    }
    rows = [
        [name, "along the path, at most", amount(max(found.greatest, found.least, key=abs)), ""]
        for name, found in prices.items()
    ]
    discount = plan.problem.discount
    for name in sample(plan.final_multipliers):
        price = plan.final_multipliers[name]
        when = "at the start" if name.endswith(" at the start") else "at the end"
        present = price * math.exp(-discount * plan.horizon * (when == "at the end"))
        rows.append([name, when, amount(price), amount(present) if discount else ""])
    header = ["constraint", "when", "shadow price", "in present value"]
    count = len(plan.constraints) + len(plan.final_multipliers)
    title = "Constraints" + f" ({len(rows)} of {count:,}; the JSON has all)" * (len(rows) < count)
    return Table(title, header, rows).without_empty_columns()


def checks_table(plan: Plan) -> Table:
    rows = [
        [check.name, f"{check.value:.1e}", f"{check.limit:.0e}", "ok" if check.passed else "FAILED"]
        for check in plan.checks
    ]
    return Table("Checks", ["check", "value", "limit", "result"], rows)
