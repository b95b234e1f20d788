"""The plan of a global search, with all that stands against it, and the record of the search."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from ocp.budget import Cutoff
from ocp.errors import NoSolutionError
from ocp.plan.plan import Plan
from ocp.plan.search import Optimum, Search
from ocp.solving.candidate import Candidate, Method
from ocp.solving.global_search import GlobalSearch
from ocp.solving.incumbent import concluded
from ocp.solving.optima import Reached
from ocp.verification.findings import LIMIT


def result_of(
    search: GlobalSearch, cutoff: Cutoff | None, plan_of: Callable[[Candidate], Plan]
) -> tuple[Candidate, Search]:
    """`plan_of` gives a plan in the problem's own names. NoSolutionError if there is none."""
    if cutoff is not None:
        _add_best_so_far(search, cutoff)
    if (best := search.optima.best) is None:
        cut = f", and was cut short by {cutoff}" * bool(cutoff)
        raise NoSolutionError(
            f"{search.plain_failure} The global search found no plan either, from"
            f" {search.starts} other starts{cut}."
        )
    found = _judged(search, best.found, cutoff)
    others = [one for one in search.optima.plans if one is not best]
    others.sort(key=lambda one: -one.found.objective)
    optima = [_in_short(search, best, plan_of(found))]
    optima += [_in_short(search, one, plan_of(one.found)) for one in others]
    return found, Search(
        method=search.method and search.method.value,
        reason=search.reason,
        agrees=_agrees(search, found),
        optima=tuple(optima),
        starts=search.starts,
        failed=search.failed,
        unfinished=search.optima.starts_of(None),
        rule=search.rule,
        plain_objective=plan_of(search.plain).objective if search.plain else None,
        plain_failure=str(search.plain_failure) if search.plain_failure else None,
        cut_short=cutoff and cutoff.value,
    )


def _add_best_so_far(search: GlobalSearch, cutoff: Cutoff) -> None:
    """The monitor has the plan that was being finished, or the plain solve's so far."""
    unbegun = search.plain is None and search.plain_failure is None
    try:
        found = concluded(search.monitor, cutoff)
    except NoSolutionError:
        if unbegun:
            raise
        return
    best = search.optima.best
    if best is None or _gains(found, best.found):
        search.optima.add(found, plain=unbegun)


def _judged(search: GlobalSearch, found: Candidate, cutoff: Cutoff | None) -> Candidate:
    if ahead := search.unfinished_ahead():
        value = max(basin.rough.objective for basin in ahead)
        worth = search.optima.model.system.sign * value
        found = found.beaten(value, f"a rough plan worth about {worth:.4g} was not finished")
    if search.monitor.method is Method.INDIRECT and not found.verdict.verified:
        raise NoSolutionError(
            f"{search.monitor.problem.origin}: the indirect method could not verify the best plan"
            " of the global search. The method auto gives that plan."
        )
    return replace(found, doubts=tuple(dict.fromkeys([*found.doubts, *_doubts(search, cutoff)])))


def _doubts(search: GlobalSearch, cutoff: Cutoff | None) -> Iterator[str]:
    if cutoff is not None:
        yield f"the search for better plans was cut short by {cutoff}"
    if (rule := search.rule) and search.rule_is_ahead():
        yield (
            f"dynamic programming finds a rule worth {rule.value:.8g}, which is better by more than"
            f" its error of {rule.error:.1e}"
        )


def _agrees(search: GlobalSearch, found: Candidate) -> bool | None:
    if search.plain and (_gains(found, search.plain) or search.unfinished_ahead()):
        return False
    if search.rule_is_ahead():
        return False
    return search.plain is not None if search.starts > search.failed else None


def _gains(found: Candidate, over: Candidate) -> bool:
    return found.objective - over.objective > LIMIT * over.residuals.objective_scale


def _in_short(search: GlobalSearch, reached: Reached, plan: Plan) -> Optimum:
    return Optimum(
        objective=plan.objective,
        verified=plan.verified,
        starts=search.optima.starts_of(reached),
        plain=reached.plain,
        from_rule=search.rule_basin is not None and search.rule_basin.plan is reached,
        horizon=plan.horizon,
        decisions=dict(plan.decisions),
        arcs={name: tuple(arc.kind for arc in arcs) for name, arcs in plan.arcs.items()},
        failed_checks=tuple(check.name for check in plan.checks if not check.passed),
    )
