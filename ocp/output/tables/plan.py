"""A plan in words and tables."""

from collections.abc import Iterator

from ocp.output.tables.ranges import range_of, without_noise
from ocp.output.tables.sensitivity import describe_sensitivity
from ocp.output.tables.table import Table, assignments, number
from ocp.plan.arcs import Arc
from ocp.plan.plan import Optimality, Plan
from ocp.problem.parts import Variable


def describe_plan(plan: Plan) -> Iterator[str | Table]:
    problem = plan.problem
    yield problem.title or problem.origin
    yield f"{'Present value' if problem.discount else 'Objective'}: {number(plan.objective, 11)}"
    if problem.horizon is None:
        yield f"Best horizon: {number(plan.horizon, 9)}"
    if plan.known_until < plan.end:
        yield open_end_text(plan)
    yield f"Method: {method_text(plan)}"
    yield verdict_text(plan)
    if plan.decisions:
        yield Table(
            "Decisions",
            ["decision", "value"],
            [[name, number(value, 9)] for name, value in plan.decisions.items()],
        )
    if plan.arcs:
        yield arcs_table(plan)
    yield states_table(plan)
    if steady := steady_state_text(plan):
        yield "\n" + steady
    if (constraints := constraints_table(plan)).rows:
        yield constraints
    yield from describe_sensitivity(plan)
    yield checks_table(plan)


def open_end_text(plan: Plan) -> str:
    return (
        f"The plan goes on for ever, and is given up to t = {number(plan.known_until)}."
        " Its value includes the time after that."
    )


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


def arcs_table(plan: Plan) -> Table:
    # An unverified plan's switch times are read off a mesh, and deserve few digits.
    digits = 9 if plan.verified else 5
    rows = [
        [
            control.name,
            _kind(arc),
            number(arc.start, digits),
            number(arc.end, digits) + " or later" * (plan.known_until == arc.end < plan.end),
            _level(plan, control, arc),
        ]
        for control in plan.problem.controls
        for arc in plan.arcs[control.name]
    ]
    return Table("Arcs", ["control", "arc", "from", "to", "value"], rows)


def _kind(arc: Arc) -> str:
    return f"{arc.kind} ({', '.join(arc.constraints)})" if arc.constraints else arc.kind


def _level(plan: Plan, control: Variable, arc: Arc) -> str:
    if arc.kind in ("min", "max"):
        return number(getattr(control, arc.kind))
    found = range_of(plan[control.name], arc.start, arc.end)
    least, usual, most = (number(value, 4) for value in (found.least, found.usual, found.greatest))
    if least == most:
        return number(found.usual)
    return f"about {usual} ({least} to {most})" if found.steady > 0.5 else f"{least} to {most}"


def states_table(plan: Plan) -> Table:
    rows = []
    for state in plan.problem.states:
        stock, price = plan[state.name], plan.costate(state.name)
        start = (
            without_noise(stock, stock(plan.problem.start))
            if state.initial is None
            else state.initial
        )
        end = without_noise(stock, stock(plan.known_until))
        rows.append(
            [
                state.name,
                *map(number, (start, end, without_noise(price, price(plan.problem.start)))),
            ]
        )
    last = f"at t = {number(plan.known_until)}" if plan.known_until < plan.end else "end"
    return Table("States", ["state", "start", last, "shadow price at the start"], rows)


def steady_state_text(plan: Plan) -> str | None:
    steady, approach = plan.steady_state, plan.approach
    if steady is None or approach is None:
        return None
    worth = f", worth {number(steady.present_value)} if held for ever" * (plan.problem.discount > 0)
    return (
        f"Optimal steady state: {assignments({**steady.states, **steady.controls})}{worth}.\n"
        f"The plan comes within {approach['distance']:.1e} of it (relative), at t ="
        f" {number(approach['time'], 4)}."
    )


def constraints_table(plan: Plan) -> Table:
    prices = {
        name: range_of(plan.multiplier(name), plan.problem.start, plan.end)
        for name in plan.constraints
    }
    rows = [
        [name, "along the path, at most", number(max(found.greatest, found.least, key=abs))]
        for name, found in prices.items()
    ]
    rows += [[name, "at the end", number(price)] for name, price in plan.final_multipliers.items()]
    return Table("Constraints", ["constraint", "when", "shadow price"], rows)


def checks_table(plan: Plan) -> Table:
    rows = [
        [check.name, f"{check.value:.1e}", f"{check.limit:.0e}", "ok" if check.passed else "FAILED"]
        for check in plan.checks
    ]
    return Table("Checks", ["check", "value", "limit", "result"], rows)
