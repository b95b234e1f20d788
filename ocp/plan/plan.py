"""The Plan: a solved problem with its arcs, shadow prices and evidence."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocp.display import Plotted, brief
from ocp.economics.steady_state import SteadyState
from ocp.errors import InputError
from ocp.files import json_text, write_file
from ocp.folders import replace_result
from ocp.numerics.batch import Array
from ocp.plan.arcs import Arc
from ocp.plan.curve import Curve
from ocp.plan.sampling import Samples, evaluated_curve, solution_of
from ocp.plan.storage import FORMAT, PERIODS_FILE, PLAN_FILE, read_plan
from ocp.problem.notes import noise_notes, notes_on
from ocp.problem.problem import Problem
from ocp.readout.frames import Columns, data_frame, write_columns
from ocp.readout.reported import Reported
from ocp.verification.findings import Check

if TYPE_CHECKING:
    from pandas import DataFrame

    from ocp.plan.search import Search
    from ocp.readout.periods import Periods

# What to do about an unverified plan, where the solver has no advice of its own.
AFTER_A_FAILURE = (
    "Treat it as an approximation. A `guess` for each control, or a shorter horizon, may lead to"
    " an exact plan; `ocp compare` shows how far the methods agree."
)
AFTER_AN_OMISSION = (
    "No check that could be made failed, so it may well be optimal. For more evidence, see with"
    " `ocp compare` whether ever finer meshes approach the same value."
)
# More arcs than these would not fit on the one line of a repr.
MOST_KINDS = 8


class Optimality(StrEnum):
    """How much the checks of a verified plan establish."""

    NECESSARY = "necessary"
    LOCAL = "local"
    GLOBAL = "global"


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Plotted):
    """`plan["x"]`, `plan.costate("x")` and `plan.switching("E")` are functions of time.

    `route` says in words how `method` got there. `unchecked` names the conditions that apply
    and could not be tested, and `doubts` whatever else stands against the result. `approach` is
    the least relative `distance` from `steady_state`, with its `time`.
    """

    problem: Problem
    method: str
    route: str
    backend: str
    solver: str
    objective: float
    horizon: float
    arcs: Mapping[str, tuple[Arc, ...]]
    steady_state: SteadyState | None
    approach: Mapping[str, float] | None
    final_multipliers: Mapping[str, float]
    checks: tuple[Check, ...]
    unchecked: tuple[str, ...]
    doubts: tuple[str, ...]
    _curves: Mapping[str, Mapping[str, Curve]]
    _optimality: str = Optimality.NECESSARY
    _theorem: str = ""
    _advice: str = ""
    _seeded: bool = False
    decisions: Mapping[str, float] = field(default_factory=dict)
    # The objective's derivative by each parameter, if it was asked for; None where there is none.
    sensitivity: Mapping[str, float | None] | None = None
    # What the global search found, if one was asked for.
    search: "Search | None" = None
    # The plan of the plain form, where that is another problem; and what a saved plan has of it.
    _plain: "Plan | None" = None
    _saved_seed: Mapping[str, Any] | None = None

    @property
    def end(self) -> float:
        """The time at which the plan ends: the problem's start plus the horizon."""
        return self.problem.start + self.horizon

    @property
    def verified(self) -> bool:
        """Every check that applies ran and passed. `optimality` says what that shows."""
        return all(check.passed for check in self.checks) and not self.unchecked

    @property
    def optimality(self) -> str | None:
        """Whether a verified plan is a "global" or a "local" optimum, or meets the "necessary"
        conditions and no more is known. None for a plan that is unverified."""
        return str(self._optimality) if self.verified else None

    @property
    def warning(self) -> str | None:
        """Why the plan is unverified, if it is, and what can be done."""
        return None if self.verified else " ".join(["The plan is unverified.", *self._objections()])

    def _objections(self) -> list[str]:
        failed = ", ".join(check.name for check in self.checks if not check.passed)
        reasons = [f"failed checks: {failed}"] if failed else []
        reasons += [*(f"not checked: {item}" for item in self.unchecked), *self.doubts]
        advice = self._advice or (AFTER_A_FAILURE if failed else AFTER_AN_OMISSION)
        return [*(f"{reason[0].upper()}{reason[1:]}." for reason in reasons), advice]

    @property
    def theorem(self) -> str | None:
        """Why the plan is the global optimum, if it is known to be."""
        return self._theorem or None

    @property
    def advice(self) -> str | None:
        """What can be done about an unverified plan."""
        return None if self.verified else self._objections()[-1]

    @property
    def known_until(self) -> float:
        """Its end; or, for an infinite plan with no steady end, how far it can be read."""
        return next(iter(self._curves["states"].values())).end

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks on the problem itself, such as a payoff that is discounted twice."""
        return (*notes_on(self.problem), *noise_notes(self.problem))

    @property
    def constraints(self) -> tuple[str, ...]:
        """The names that `multiplier` takes: the path constraints, and the bounds that bind."""
        return tuple(self._curves["multipliers"])

    def __getitem__(self, name: str) -> Curve:
        """A state, a control, an algebraic variable, a definition or a series."""
        groups = ("states", "controls", "algebraics")
        if any(name in self._curves[group] for group in groups):
            return self._curve(name, "variable", *groups)
        reported = self._reported
        if name in reported.expressions:
            return evaluated_curve(reported, name, self[self.problem.states[0].name])
        if name in reported.left_out:
            raise InputError(f"The plan has no values of {name}: {reported.left_out[name]}")
        if name in self.decisions:
            raise InputError(f"{name} is a decision, and so one number: plan.decisions[{name!r}].")
        known = [key for group in groups for key in self._curves[group]]
        raise _unknown("variable", name, [*known, *reported.expressions])

    def costate(self, state: str) -> Curve:
        """The objective's change per unit of the state, valued at that time."""
        return self._curve(state, "state", "costates")

    def switching(self, control: str) -> Curve:
        """The Hamiltonian's derivative by the control, with the active constraints priced in."""
        return self._curve(control, "control", "switching")

    def multiplier(self, constraint: str) -> Curve:
        """The gain per unit of time from loosening a path constraint or a state's bound."""
        return self._curve(constraint, "constraint", "multipliers")

    def _curve(self, name: str, what: str, *groups: str) -> Curve:
        known = {key: curve for group in groups for key, curve in self._curves[group].items()}
        if name not in known:
            raise _unknown(what, name, known)
        return known[name]

    @cached_property
    def _reported(self) -> Reported:
        return Reported(solution_of(self.problem, self._curves, self.decisions))

    @cached_property
    def _samples(self) -> Samples:
        return Samples(self._curves, self._reported.jumps())

    @property
    def t(self) -> Array:
        """Increasing times from the start to the end, with one on each side of every jump."""
        return self._samples.t.copy()

    def _sampled(self) -> dict[str, dict[str, Array]]:
        return {
            group: {name: self._samples.of(curve) for name, curve in curves.items()}
            for group, curves in self._curves.items()
        } | self._reported.sampled(self.t)

    def periods(self, every: float | str) -> "Periods":
        """The table by periods of this length: states at the start, means and totals."""
        from ocp.readout.periods import periods_of

        return periods_of(self._reported.solution, every)

    def to_pandas(self) -> "DataFrame":
        """The columns of plan.csv, with `t` as the index."""
        return data_frame(self._columns(), index="t")

    def _columns(self) -> Columns:
        prefixes = {"costates": "costate ", "switching": "switching ", "multipliers": "multiplier "}
        return [("t", self.t.tolist())] + [
            (prefixes.get(group, "") + name, values.tolist())
            for group, named in self._sampled().items()
            for name, values in named.items()
        ]

    def summary(self) -> dict[str, Any]:
        """What `to_dict` gives, less the functions of time and the problem."""
        scalars = ("method", "route", "backend", "solver", "objective", "horizon", "verified")
        return {
            "format": FORMAT,
            **{key: getattr(self, key) for key in scalars},
            "known_until": self.known_until,
            "optimality": self.optimality,
            "theorem": self.theorem,
            "warning": self.warning,
            "arcs": {name: [arc.to_dict() for arc in arcs] for name, arcs in self.arcs.items()},
            "decisions": dict(self.decisions),
            **({} if self.sensitivity is None else {"sensitivity": dict(self.sensitivity)}),
            **({} if self.search is None else {"search": self.search.to_dict()}),
            "steady_state": self.steady_state and self.steady_state.to_dict(),
            "approach": self.approach and dict(self.approach),
            "final_multipliers": dict(self.final_multipliers),
            "checks": [{**asdict(check), "passed": check.passed} for check in self.checks],
            "unchecked": list(self.unchecked),
            "doubts": list(self.doubts),
            "advice": self.advice,
            "notes": list(self.notes),
        }

    def to_dict(self) -> dict[str, Any]:
        """Everything, as plain data; `pieces` holds the polynomials behind the sampled values."""
        sampled = {
            group: {name: values.tolist() for name, values in named.items()}
            for group, named in self._sampled().items()
        }
        pieces = {
            group: {name: curve.pieces.tolist() for name, curve in curves.items()}
            for group, curves in self._curves.items()
        }
        edges = next(iter(self._curves["states"].values())).edges.tolist()
        stored = {"pieces": {"edges": edges, **pieces}, "problem": self.problem.to_dict()}
        return {**self.summary(), "t": self.t.tolist(), **sampled, **stored}

    def save(self, folder: str | PathLike[str]) -> None:
        """Write plan.json, which `load_plan` reads back whole, and plan.csv.

        A figure or a table by period that the command left there for another plan is removed.
        """
        replace_result(Path(folder), self._write, figures=["plan", PERIODS_FILE])

    def _write(self, folder: Path) -> None:
        from ocp.plan.seeds import packed

        seed = packed(self._plain) if self._plain and self.horizon < math.inf else self._saved_seed
        data = self.to_dict() | ({"seed": seed} if seed else {})
        write_file(Path(folder, PLAN_FILE), json_text(data))
        write_columns(Path(folder, "plan.csv"), self._columns())

    def __repr__(self) -> str:
        arcs = (f"{name}: {_kinds(own)}" for name, own in self.arcs.items())
        chosen = "; ".join(filter(None, [brief(self.decisions), *arcs]))
        state = "verified" if self.verified else "unverified"
        return f"<Plan objective {self.objective:.10g}, {self.method}, {state}; {chosen}>"


def _kinds(arcs: tuple[Arc, ...]) -> str:
    kinds = [arc.kind for arc in arcs]
    if len(kinds) > MOST_KINDS:
        kinds[MOST_KINDS - 1 :] = [f"... ({len(kinds)} arcs)"]
    return ", ".join(kinds)


def _unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    names = ", ".join(map(repr, known)) or "none"
    return InputError(f"The plan has no {what} {name!r}. It has {names}.")


def load_plan(path: str | PathLike[str]) -> Plan:
    """A plan from the folder that it was saved in, or from its plan.json."""
    return Plan(**read_plan(Path(path)))
