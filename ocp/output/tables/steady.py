"""Steady states and verdicts on claimed ones, as sentences and tables."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from ocp.dynamics.rest import RestProblem
from ocp.economics.claim import ClaimVerdict
from ocp.economics.steady_state import SteadyState
from ocp.economics.summary import SteadyStates
from ocp.output.tables.many import abridgement, abridgement_of, first_of, summarised
from ocp.output.tables.table import Table, amount, assignments, number
from ocp.problem.messages import listing
from ocp.problem.problem import Problem
from ocp.readout.sample import MANY, SHOWN, sample


def describe_steady_states(found: SteadyStates) -> Iterator[str | Table]:
    if found.problem.title:
        yield found.problem.title
    named = _named(found)
    optimal = {name: state for name, state in named.items() if state.costates}
    if named:
        yield _steady_table(
            f"Steady states, at a discount of {number(found.problem.discount)}",
            named,
            found.problem,
        )
    if optimal:
        rows = [
            (name, assignments(state.costates), _kinds(state), assignments(state.multipliers))
            for name, state in optimal.items()
        ]
        width = 4 if any(state.multipliers for state in found.optimal) else 3
        header = ("", "of the states", "controls are", "active constraints")
        yield Table("Shadow prices", header[:width], [row[:width] for row in rows])
    notes = [*found.notes, *_extinctions(optimal, found.problem)]
    for name, state in named.items():
        notes += _reservations(f"The point {name}", state)
    for kind, states in (("optimal", found.optimal), ("bionomic", found.bionomic)):
        if len(states) > MANY:
            notes.append(
                f"These are the first {SHOWN} of {len(states)} {kind} points; the JSON has all."
            )
    if not found.bionomic:
        notes.append("No bionomic equilibrium was found within the bounds.")
    if notes:
        yield "\n" + "\n".join(notes)
    yield from abridgement_of(found.problem)


def _extinctions(optimal: dict[str, SteadyState], problem: Problem) -> Iterator[str]:
    can_vanish = RestProblem(problem).can_vanish
    stocks = [one.name for one, can in zip(problem.states, can_vanish, strict=False) if can]
    places = [
        f"{listing(lost, most=SHOWN)} in {name}"
        for name, state in optimal.items()
        if (lost := [x for x in stocks if state.states[x] == 0])
    ]
    if places:
        yield (
            f"Extinct: {'; '.join(places)}. A stock that is gone stays gone, so such a point can"
            " meet the conditions even if it never pays to go there. `solve --horizon inf` finds"
            " where the best plan ends."
        )


def _named(found: SteadyStates) -> dict[str, SteadyState]:
    greatest = {"greatest profit": found.max_profit, "greatest yield": found.max_yield}
    if found.problem.sense == "minimize":
        greatest = {"least cost": greatest.pop("greatest profit"), **greatest}
    named = _numbered("optimal", found.optimal) | _numbered("bionomic", found.bionomic)
    return named | {name: state for name, state in greatest.items() if state}


def payoff_name(problem: Problem) -> str:
    return "cost" if problem.sense == "minimize" else "profit"


def describe_verdict(
    verdict: ClaimVerdict, typed: Mapping[str, str] | None = None
) -> Iterator[str | Table]:
    """`typed` has the claim's own digits, among which a last 0 counts."""
    problem, answer = verdict.problem, "is" if verdict.holds else "is not"
    point = assignments(verdict.at, 12)
    if typed and len(typed) <= MANY:
        point = ", ".join(f"{name} = {text}" for name, text in typed.items())
    yield f"{point} {answer} an optimal steady state, to the digits given."
    yield from first_of(verdict.failures, "failures")
    yield from verdict.notes
    if not verdict.holds:
        yield (
            f"The steady-state formula gives a present value of {amount(verdict.present_value)} "
            "there, which holds only if the system can stay."
        )
    if verdict.nearest:
        yield _steady_table(
            "The nearest optimal steady state", {"optimal": verdict.nearest}, problem
        )
    yield from abridgement_of(problem)


def describe_steady_state(state: SteadyState) -> Iterator[str | Table]:
    rows = [
        [
            name,
            amount(value),
            amount(state.costates[name]) if name in state.costates else "",
            state.kinds.get(name, ""),
        ]
        for part in (state.states, state.algebraics, state.controls)
        for name, value in ((name, part[name]) for name in sample(part))
    ]
    yield Table("", ["", "value", "shadow price", "arc"], rows).without_empty_columns()
    yield (
        f"The yield is {amount(state.yield_)}, the running payoff {amount(state.profit)} and the "
        f"present value {amount(state.present_value)}."
    )
    if state.multipliers:
        yield f"Shadow prices of the active constraints: {assignments(state.multipliers)}."
    yield from _reservations("The point", state)
    yield from abridgement(states=state.states, controls=state.controls)


def _reservations(subject: str, state: SteadyState) -> Iterator[str]:
    if not state.second_order:
        yield f"{subject} is only stationary: leaving it earns more than staying."
    if not state.isolated:
        yield f"{subject} is one of a continuum."


def _numbered(name: str, states: Sequence[SteadyState]) -> dict[str, SteadyState]:
    if len(states) == 1:
        return {name: states[0]}
    shown = states if len(states) <= MANY else states[:SHOWN]
    return {f"{name} {index}": state for index, state in enumerate(shown, 1)}


def _kinds(state: SteadyState) -> str:
    if len(state.kinds) > MANY:
        return ", ".join(f"{n} {kind}" for kind, n in Counter(state.kinds.values()).most_common())
    return ", ".join(f"{name} {kind}" for name, kind in state.kinds.items())


def _steady_table(title: str, named: dict[str, SteadyState], problem: Problem) -> Table:
    """A row for each steady state or, where there are many variables, a column."""
    parts = zip(
        *((one.states, one.algebraics, one.controls) for one in named.values()), strict=True
    )
    values = summarised(
        *({name: [one[name] for one in part] for name in part[0]} for part in parts)
    )
    header = ["", *values, "yield", payoff_name(problem), "present value"]
    rows = []
    for (name, state), *own in zip(named.items(), *values.values(), strict=True):
        rows.append([name, *map(amount, (*own, state.yield_, state.profit, state.present_value))])
    if len(header) > 12:
        header, *rows = map(list, zip(header, *rows, strict=True))
    return Table(title, header, rows)
