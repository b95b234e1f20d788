"""A history that jumps, or depends on a decision, as a part of the equations that read it:

    x(t - lag)  becomes  if(t < lag, history(t - lag), x(t - lag)).

There its jumps are meshed like any others, and a decision may stand as a state.
"""

from ocp.plain.draft import Draft, Edit
from ocp.problem.expression import Expression
from ocp.problem.problem import Problem
from ocp.problem.rewriting import Rewriter

# A history's last value is read this long before the start, if it may jump there.
JUST_BEFORE_START = 1e-9


def inlined(problem: Problem, expression: Expression, time: str = "t") -> str:
    """At another time, with the definitions that read time written out."""
    names = {"t": f"({time})"}
    read = {name for one in problem.family.reached([expression]) for name in one.names}
    for name, formula in problem.formulas.items():
        if name in read and not {"time", "series"}.isdisjoint(problem.family.kinds(formula)):
            names[name] = f"({Rewriter(names, {}).expression(formula)})"
    return Rewriter(names, {}).expression(expression)


def last_value(problem: Problem, history: Expression) -> str:
    return inlined(problem, history, repr(-JUST_BEFORE_START * _jumps(problem, history)))


def before(problem: Problem, history: Expression, lag: float, later: str) -> str:
    """The history while the delay still reaches it, and `later` from then on."""
    return f"if(t < {lag!r}, {inlined(problem, history, f't - {lag!r}')}, {later})"


def _jumps(problem: Problem, history: Expression) -> bool:
    family = problem.family
    return any(one.jumps and family.varies(one) for one in family.reached([history]))


def with_plain_histories(draft: Draft) -> Draft:
    problem, moved = draft.problem, {}
    delayed = {delay.state for delay in problem.delays}
    for section in ("states", "controls"):
        for one in getattr(problem, section):
            start = (
                problem.chosen.get((section, one.name, "initial")) if one.name in delayed else None
            )
            history = one.history or start
            if history and (
                _jumps(problem, history) or "decisions" in problem.family.kinds(history)
            ):
                moved[one.name] = section, history
    if not moved:
        return draft
    edit, delays = Edit(draft), (one for one in problem.delays if one.state in moved)
    names = {one.name: before(problem, moved[one.state][1], one.value, one.name) for one in delays}
    edit.rewrite(Rewriter(names, {}))
    for name, (section, _) in moved.items():
        edit.tables[section][name]["history"] = "0"
    return edit.done()
