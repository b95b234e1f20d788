"""One self-contained HTML page with everything that can be said about a problem."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from ocp.direct.collocation import Engine
from ocp.dynamics.equilibrium import equilibria
from ocp.economics.steady_state import SteadyState
from ocp.economics.summary import steady
from ocp.errors import InputError, OcpError
from ocp.files import write_file
from ocp.output.derivation import derive
from ocp.output.pages import report_sections as sections
from ocp.output.pages.page import Block, Caution, render
from ocp.output.pages.plan import plan_summary
from ocp.output.pages.problem import problem_blocks
from ocp.output.tables.plan_words import plan_sentences
from ocp.output.tables.table import assignments
from ocp.plan.plan import Plan
from ocp.problem.notes import noise_notes
from ocp.problem.problem import Problem
from ocp.readout.periods import period_length
from ocp.readout.sample import has_many
from ocp.solving.comparison import compare
from ocp.solving.entry import quiet_solve
from ocp.solving.request import is_solvable
from ocp.trials.entry import simulate

_PLAIN = "The model needs both a control and an objective for these."
_SAMPLE = (
    "The tables show only a sample of the many variables. `solve`, `steady` and `equilibria` give"
    " them all, with --json or --out."
)
_ONE_METHOD = "With so many variables the problem is solved only once. `compare` tries each method."


@dataclass(frozen=True, repr=False)
class Report:
    """`left_out` has the reason for each missing part. `plan` is None if there is none."""

    problem: Problem
    plan: Plan | None
    sections: Mapping[str, Sequence[Block]]
    left_out: Mapping[str, str]

    def html(self) -> str:
        """The whole page. It has no script and fetches nothing."""
        return render("report.html", report=self)

    def save(self, folder: str | PathLike[str] = ".") -> Path:
        """Write report.html into `folder`, and return its path."""
        return write_file(Path(folder, "report.html"), self.html())

    def to_dict(self) -> dict[str, Any]:
        return {
            "title": self.problem.title,
            "sections": list(self.sections),
            "left_out": dict(self.left_out),
            "sentences": list(plan_sentences(self.plan)) if self.plan else [],
            "plan": self.plan and self.plan.summary(),
            "notes": list(noise_notes(self.problem)),
        }

    def _repr_html_(self) -> str:
        return render("article.html", report=self)

    def __repr__(self) -> str:
        return f"<Report of {self.problem.title or self.problem.origin!r}: {list(self.sections)}>"


def report(
    subject: Problem | Plan, *, horizon: float | str | None = None, every: float | str | None = None
) -> Report:
    """Analyse a problem in every way that applies: `report(problem).save("folder")`.

    A problem is solved by every method, as `compare` does. A plan is reported as it stands, and
    nothing is solved again. A part that does not apply or fails is left out, with the reason.
    `every` is the length of the periods in their table.
    """
    problem, draft = _problem_of(subject, horizon), _Draft()
    if every is not None:
        period_length(problem, every)
    draft.add("Model", problem_blocks(problem))
    if is_solvable(problem):
        plan = _add_plan(draft, subject if isinstance(subject, Plan) else problem, every)
        _add_rest_points(draft, problem, plan)
        with draft.attempt("Necessary conditions"):
            # The first passage states the problem, which the page already has.
            draft.add("Necessary conditions", derive(problem)._shown().passages[1:])
    else:
        plan = None
        draft.left_out["Plan, checks, methods and steady states"] = _PLAIN
        _add_equilibria(draft, problem, None, None)
        with draft.attempt("Simulation"):
            draft.add("Simulation", sections.simulation_section(simulate(problem, _idle(problem))))
    if plan is None:
        draft.summary += map(Caution, noise_notes(problem))
    if has_many(problem):
        draft.summary.append(_SAMPLE)
    summary = {"Summary": draft.summary} if draft.summary else {}
    return Report(problem, plan, summary | draft.sections, draft.left_out)


def _problem_of(subject: Problem | Plan, horizon: float | str | None) -> Problem:
    if isinstance(subject, Problem):
        return subject if horizon is None else subject.with_values({"time.horizon": horizon})
    if not isinstance(subject, Plan):
        raise InputError(
            f"Expected a Problem or a Plan, got {subject!r}. Make one with ocp.load(...)."
        )
    if horizon is not None:
        raise InputError("A plan's horizon is settled. Report on its problem to use another.")
    return subject.problem


@dataclass
class _Draft:
    summary: list[Block] = field(default_factory=list)
    sections: dict[str, list[Block]] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)

    def add(self, title: str, blocks: Iterable[Block]) -> None:
        """A section that fails part of the way keeps what came before."""
        kept = self.sections[title] = []
        with self.attempt(f"Part of {title}"):
            for block in blocks:
                kept.append(block)

    @contextmanager
    def attempt(self, title: str) -> Iterator[None]:
        try:
            yield
        except OcpError as error:
            self.left_out[title] = str(error)


def _add_plan(draft: _Draft, subject: Problem | Plan, every: float | str | None) -> Plan | None:
    if isinstance(subject, Plan):
        plan, comparison = subject, None
        draft.left_out["Methods"] = "This page is of one given plan. Report on its problem instead."
    else:
        try:
            comparison = None if has_many(subject) else compare(subject)
            plan = comparison.reference if comparison else quiet_solve(subject, Engine())
        except OcpError as error:
            draft.summary.append(Caution(f"No plan was found. {error}"))
            draft.left_out["Plan, checks and methods"] = str(error)
            return None
        if not comparison:
            draft.left_out["Methods"] = _ONE_METHOD
    draft.summary += plan_summary(plan)
    draft.add("Plan", sections.plan_section(plan))
    draft.add("Periods", sections.periods_section(plan, every))
    draft.add("Checks", sections.checks_section(plan))
    if comparison:
        draft.add("Methods", sections.comparison_section(comparison))
    return plan


def _add_rest_points(draft: _Draft, problem: Problem, plan: Plan | None) -> None:
    target = plan.steady_state if plan else None
    decisions = plan.decisions if plan else {}
    with draft.attempt("Steady states"):
        found = steady(problem._deciding(decisions)[0])
        if decisions:
            note = f"These are at the plan's {assignments(decisions)}."
            found = replace(found, notes=(note, *found.notes))
        target = target or next(iter(found.optimal), None)
        draft.add("Steady states", sections.steady_section(found))
    _add_equilibria(draft, problem, target, plan)


def _add_equilibria(
    draft: _Draft, problem: Problem, target: SteadyState | None, plan: Plan | None
) -> None:
    decisions = dict(plan.decisions) if plan else {}
    levels = [_idle(problem._deciding(decisions)[0])]
    if target and target.controls not in levels:
        levels.append(target.controls)
    with draft.attempt("Equilibria"):
        searches = [equilibria(problem, controls | decisions) for controls in levels]
        draft.add("Equilibria", sections.equilibria_section(searches, plan))


def _idle(problem: Problem) -> dict[str, float]:
    """Each control as near to 0 as its bounds allow."""
    return {control.name: min(max(0.0, control.min), control.max) for control in problem.controls}
