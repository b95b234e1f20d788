"""A problem part of the way to its plain form, and the edits that every stage makes."""

from dataclasses import dataclass, field, replace
from typing import Any

from ocp.problem.expression import Expression
from ocp.problem.messages import Place
from ocp.problem.parts import Constraint
from ocp.problem.problem import Problem
from ocp.problem.rewriting import Rewriter, unused_name
from ocp.problem.schema import NAMED, written


@dataclass(frozen=True)
class Draft:
    """`path` and `final` have the name under which each constraint is reported.

    `rates` names the control that is the rate of change of each control with a `max_rate`.
    """

    problem: Problem
    path: tuple[str, ...]
    final: tuple[str, ...]
    rates: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Problem) -> "Draft":
        path, final = (tuple(one.text for one in part) for part in (problem.path, problem.final))
        return cls(problem, path, final)


class Edit:
    """The tables of a draft, as data that a stage may change."""

    def __init__(self, draft: Draft) -> None:
        self._draft, self.problem = draft, draft.problem
        self.tables: dict[str, Any] = written(draft.problem._tables)
        self.names = {"path": list(draft.path), "final": list(draft.final)}
        self.rates = dict(draft.rates)
        self._taken = set(draft.problem.family.names)

    def new_name(self, wanted: str) -> str:
        self._taken.add(name := unused_name(wanted, self._taken))
        return name

    def require(self, key: str, relation: str, name: str) -> None:
        """Add a path or a final constraint."""
        self.tables["constraints"].setdefault(key, []).append(relation)
        self.names[key].append(name)

    def rewrite(self, rewriter: Rewriter) -> None:
        """Every expression of the draft that the rewriter would change. Call it before any other
        edit, since it starts from the draft's own tables."""
        for section in (*NAMED, "constraints", "objective"):
            if section in self.tables and section != "series":
                self.tables[section] = _rewritten(self.problem._tables[section], rewriter, section)

    def done(self) -> Draft:
        return replace(
            self._draft,
            problem=self.problem._related(self.tables),
            path=tuple(self.names["path"]),
            final=tuple(self.names["final"]),
            rates=self.rates,
        )


def _rewritten(value: Any, rewriter: Rewriter, place: str) -> Any:
    if isinstance(value, dict):
        return {key: _rewritten(one, rewriter, f"{place}.{key}") for key, one in value.items()}
    if isinstance(value, tuple):
        return [_rewritten(one, rewriter, place) for one in value]
    with Place(place):
        if isinstance(value, Constraint) and rewriter.changes(value.excess):
            return rewriter.constraint(value)
        if isinstance(value, Expression) and rewriter.changes(value):
            return rewriter.expression(value)
    return written(value)
