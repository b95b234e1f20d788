"""Branches of equilibria as one value varies, and the points where their stability changes."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ocp.display import Displayed, Plotted, brief
from ocp.dynamics.arguments import read_range, require_names, require_problem
from ocp.dynamics.controls import Given, held_constant
from ocp.dynamics.events import Event, EventKind, locate_events
from ocp.dynamics.family import Family
from ocp.dynamics.rest import RestProblem, balances_of, threshold_remarks
from ocp.dynamics.spectrum import require_few_states
from ocp.errors import InputError
from ocp.interrupts import interruptible
from ocp.numerics.batch import Array
from ocp.numerics.continuation import Ending, trace_branches
from ocp.numerics.curves import Node
from ocp.problem.messages import listing, suggestion
from ocp.problem.notes import noise_notes
from ocp.problem.problem import Problem

# Events this close, in the curve's units, are one: a few times the bracket that locates each.
SAME_EVENT = 1e-5
# A range narrower than this share of its end is taken for a single value (empirical).
NARROWEST_RANGE = 1e-9
# Every root is found at each of some thousand points, at the cube of the number of states, or the
# fourth power with delays. At these many that takes about a minute.
MOST_STATES, MOST_DELAYED_STATES = 200, 25


@dataclass(frozen=True, repr=False)
class SpecialPoint(Displayed):
    """`kind` is "fold", "transcritical", "pitchfork", "hopf" or "jump".

    At a jump, a root changes side without passing the axis: at a kink of min, max or abs, or
    where the algebraic equations are singular. `frequency` is a Hopf point's, in radians.
    """

    kind: str
    value: float
    states: dict[str, float]
    algebraics: dict[str, float]
    frequency: float | None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __repr__(self) -> str:
        return f"<SpecialPoint {self.kind} at {self.value:.10g}: {brief(self.states)}>"


@dataclass(frozen=True, eq=False, repr=False)
class Branch(Displayed):
    """Equilibria in order along a curve. `stable` is false at the special points themselves."""

    values: Array
    states: dict[str, Array]
    algebraics: dict[str, Array]
    stable: tuple[bool, ...]

    def to_dict(self) -> dict[str, Any]:
        return {
            "values": self.values.tolist(),
            "states": {name: values.tolist() for name, values in self.states.items()},
            "algebraics": {name: values.tolist() for name, values in self.algebraics.items()},
            "stable": list(self.stable),
        }

    def __repr__(self) -> str:
        span = f"{self.values.min():.6g} to {self.values.max():.6g}"
        return f"<Branch from {span}: {len(self.values)} points, {sum(self.stable)} stable>"


@dataclass(frozen=True, repr=False)
class Bifurcations(Plotted):
    """`warnings` names each place where the picture is known to be incomplete."""

    problem: Problem
    parameter: str
    span: tuple[float, float]
    controls: dict[str, float]
    points: tuple[SpecialPoint, ...]
    branches: tuple[Branch, ...]
    warnings: tuple[str, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        return noise_notes(self.problem)

    def to_dict(self) -> dict[str, Any]:
        return {
            "parameter": self.parameter,
            "span": list(self.span),
            "controls": self.controls,
            "points": [point.to_dict() for point in self.points],
            "branches": [branch.to_dict() for branch in self.branches],
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        points = listing((f"{each.kind} at {each.value:.6g}" for each in self.points), most=4)
        return f"<Bifurcations in {self.parameter}: {points or 'no special point'}>"


@np.errstate(all="ignore")
@interruptible()
def bifurcations(
    problem: Problem,
    vary: Mapping[str, tuple[float | str, float | str]],
    controls: Given | None = None,
) -> Bifurcations:
    """Follow the equilibria as a parameter, a control or a decision varies: `vary={"k": (0.5, 4)}`.

    The branches are those that a search meets within the bounds of the states.
    """
    require_problem(problem)
    name, span = _read(problem, vary)
    _require_modest_size(problem)
    if controls is not None:
        require_names("controls", controls)
    given = dict(controls or {})
    if name not in problem.parameters:
        if name in given:
            raise InputError(f"{name} is both varied and held at a value. Keep one.")
        given[name] = span[0]
    problem, levels, decisions = held_constant(problem, given)
    ends = problem, problem
    if name in problem.parameters:
        ends = problem.with_values({name: span[0]}), problem.with_values({name: span[1]})
    family = Family(ends, name, span, np.array(list(levels.values())))
    branches, events, warnings = [], [], []
    for path in trace_branches(family.curve, family.seeds):
        nodes, found = locate_events(family, path)
        branches.append(_branch(family, nodes, found))
        events += found
        warnings += [
            f"A branch could not be followed past {name} = {node.point[-1]:.6g}: the equations "
            "are singular, undefined or have a sharp corner there."
            for node, ending in zip((nodes[0], nodes[-1]), path.endings, strict=True)
            if ending is Ending.STALLED
        ]
    if family.has_continuum:
        warnings.append("Some equilibria form a continuum at each value, and are not followed.")
    if not branches:
        warnings.append("No isolated equilibrium was found within the bounds in this range.")
    warnings += threshold_remarks(family.rest, balances_of(family.rest.equations))
    levels = {key: value for key, value in (levels | decisions).items() if key != name}
    points = tuple(_special(family.rest, event) for event in _distinct(events))
    return Bifurcations(
        problem, name, span, levels, points, tuple(branches), tuple(dict.fromkeys(warnings))
    )


def _require_modest_size(problem: Problem) -> None:
    states = {state.name for state in problem.states}
    delayed = any(delay.state in states for delay in problem.delays)
    require_few_states(
        problem,
        MOST_DELAYED_STATES if delayed else MOST_STATES,
        f"{'With a delay, b' if delayed else 'B'}ranches are followed",
        "Use `equilibria` or `simulate` at a few values",
    )


def _read(
    problem: Problem, vary: Mapping[str, tuple[float | str, float | str]]
) -> tuple[str, tuple[float, float]]:
    require_names("vary", vary, "(FROM, TO)")
    if len(vary) != 1:
        raise InputError(
            'Vary exactly one parameter or control: {"NAME": (FROM, TO)}, '
            "or --vary NAME=FROM:TO in a command."
        )
    ((name, ends),) = vary.items()
    known = [*(one.name for one in (*problem.controls, *problem.decisions)), *problem.parameters]
    if name not in known:
        raise InputError(
            f"vary {name}: it is not a parameter or a control. {suggestion(name, known)}"
        )
    low, high = sorted(read_range(problem, ends, f"vary {name}"))
    if high - low <= NARROWEST_RANGE * abs(high):
        raise InputError(f"vary {name}: FROM and TO are the same. Give a range.")
    return name, (low, high)


def _branch(family: Family, nodes: list[Node], events: list[Event]) -> Branch:
    rest, special = family.rest, [event.node for event in events]
    columns = np.array([node.point for node in nodes]).T
    return Branch(
        values=columns[-1],
        states=rest.columns(rest.states, columns),
        algebraics=rest.columns(rest.algebraics, columns),
        stable=tuple(node not in special and family.is_stable(node) for node in nodes),
    )


def _distinct(events: list[Event]) -> list[Event]:
    """Two branches that meet each report the point; the one with more extinct is sharper."""
    kept: list[Event] = []
    for event in sorted(events, key=lambda event: -event.node.held.sum()):
        if not any(
            event.node.distance(other.node) < SAME_EVENT
            and (event.kind is EventKind.HOPF) == (other.kind is EventKind.HOPF)
            for other in kept
        ):
            kept.append(event)
    return sorted(kept, key=lambda event: event.node.point[-1])


def _special(rest: RestProblem, event: Event) -> SpecialPoint:
    point = event.node.point
    return SpecialPoint(
        kind=event.kind.value,
        value=float(point[-1]),
        states=rest.named(rest.states, point),
        algebraics=rest.named(rest.algebraics, point),
        frequency=event.frequency,
    )
