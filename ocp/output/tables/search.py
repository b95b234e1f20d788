"""What a global search found, in words and a table."""

from collections.abc import Iterator

from ocp.output.tables.table import Table, amount, assignments, number
from ocp.plan.plan import Plan
from ocp.plan.search import Optimum, Search
from ocp.verification.findings import LIMIT

# More arcs or controls than these do not fit in a cell.
MOST_ARCS, MOST_CONTROLS = 6, 3


def describe_search(plan: Plan) -> Iterator[str | Table]:
    if (search := plan.search) is None:
        return
    yield "\n" + "\n  ".join(search_sentences(plan, search))
    yield optima_table(plan, search)


def search_sentences(plan: Plan, search: Search) -> Iterator[str]:
    made = f"by {search.method}" if search.method else "not made"
    yield f"Global search: {made}."
    yield search.reason
    if search.cut_short:
        yield f"It was cut short by {search.cut_short}."
    yield _agreement(plan, search)
    if search.starts:
        yield _starts(search)
    if rule := search.rule:
        yield (
            f"The best rule is worth {amount(rule.value, 8)}, with an estimated error of"
            f" {rule.error:.1e}. {_beside_rule(plan, rule.value, rule.error)}"
        )
    elif search.agrees is not None and not plan.theorem:
        yield "A search from many starts can miss an optimum, so a better plan is not ruled out."


def _agreement(plan: Plan, search: Search) -> str:
    if search.agrees is None:
        outcome = "converged" if search.starts else "was tried"
        return f"No start {outcome}, so no other plan was compared."
    if search.plain_objective is None:
        return f"The plain solve found no plan: {search.plain_failure}"
    if search.agrees:
        return "It agrees with the plain solve: it found nothing better."
    if plan.objective == search.plain_objective:
        return "It saw signs of a better plan than the plain solve's, and did not reach one."
    return (
        f"It found a better plan than the plain solve: {amount(plan.objective, 9)} against"
        f" {amount(search.plain_objective, 9)}."
    )


def _starts(search: Search) -> str:
    ends = {
        "led to a plan in the table": search.starts - search.failed - search.unfinished,
        "led to a rough plan that was not finished": search.unfinished,
        "did not converge": search.failed,
    }
    counts = ", ".join(f"{count} {end}" for end, count in ends.items() if count)
    return f"Of {search.starts} start{'s' * (search.starts != 1)}, {counts}."


def _beside_rule(plan: Plan, value: float, error: float) -> str:
    lead = (value - plan.objective) * (1 if plan.problem.sense == "maximize" else -1)
    # The plan's own value is verified only to the checks' limit.
    error += LIMIT * abs(plan.objective)
    if lead > error:
        return f"That is better than this plan by {lead:.1e}, so a better plan probably exists."
    if lead < -error:
        return f"This plan is better by {-lead:.1e}, so that estimate is too small to rely on."
    return "The plan is within that of it."


def optima_table(plan: Plan, search: Search) -> Table:
    header = ["objective", "verified", "starts", "horizon", "decisions", "arcs", "found by"]
    rows = [
        [
            amount(one.objective, 9),
            _verdict(one),
            str(one.starts),
            number(one.horizon) if plan.problem.horizon is None else "",
            assignments(one.decisions, 4),
            _arcs(one),
            ", ".join(["plain solve"] * one.plain + ["rule"] * one.from_rule),
        ]
        for one in search.optima
    ]
    return Table("Optima found", header, rows).without_empty_columns()


def _verdict(optimum: Optimum) -> str:
    if optimum.verified:
        return "yes"
    first, *others = optimum.failed_checks or [""]
    return f"no: fails {first}{f' and {len(others)} more' * bool(others)}" if first else "no"


def _arcs(optimum: Optimum) -> str:
    shown = [
        f"{name}: {' '.join(kinds)}"
        if len(kinds) <= MOST_ARCS
        else f"{name}: {' '.join(kinds[: MOST_ARCS // 2])} ... ({len(kinds)} arcs)"
        for name, kinds in optimum.arcs.items()
    ]
    return "; ".join(shown[:MOST_CONTROLS] + ["..."] * (len(shown) > MOST_CONTROLS))
