"""What a global search found: the record that a Plan keeps of it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any


class SearchMethod(StrEnum):
    DYNAMIC_PROGRAMMING = "dynamic programming"
    MULTISTART = "multistart"


@dataclass(frozen=True)
class Optimum:
    """One plan in short. `starts` counts those that led to it.

    It is `plain` if the plain solve found it, and `from_rule` if the rule's path led to it.
    `arcs` has the kinds of each control's arcs, and `failed_checks` the names of those checks.
    """

    objective: float
    verified: bool
    starts: int
    plain: bool
    from_rule: bool
    horizon: float
    decisions: Mapping[str, float]
    arcs: Mapping[str, tuple[str, ...]]
    failed_checks: tuple[str, ...]

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Optimum":
        return cls(
            objective=float(data["objective"]),
            verified=bool(data["verified"]),
            starts=int(data["starts"]),
            plain=bool(data["plain"]),
            from_rule=bool(data["from_rule"]),
            horizon=float(data["horizon"]),
            decisions={name: float(value) for name, value in data["decisions"].items()},
            arcs={name: tuple(map(str, kinds)) for name, kinds in data["arcs"].items()},
            failed_checks=tuple(map(str, data["failed_checks"])),
        )


@dataclass(frozen=True)
class RuleValue:
    """The value at the start by dynamic programming, and its estimated absolute error."""

    value: float
    error: float


@dataclass(frozen=True)
class Search:
    """`optima` are the distinct plans found, the best first. `reason` says why this `method`.

    It `agrees` if it found nothing better than the plain solve. That is None if no start converged,
    and so is `method` if the search was `cut_short` before it began. Of all the `starts`, some
    `failed` to converge, and some led to rough plans that were left `unfinished`. `plain_failure`
    is the plain solve's error, if it gave no plan.
    """

    method: str | None
    reason: str
    agrees: bool | None
    optima: tuple[Optimum, ...]
    starts: int
    failed: int
    unfinished: int
    rule: RuleValue | None
    plain_objective: float | None
    plain_failure: str | None
    cut_short: str | None

    def to_dict(self) -> dict[str, Any]:
        return {key: _with_lists(value) for key, value in asdict(self).items()}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Search":
        rule, plain, agrees = data["rule"], data["plain_objective"], data["agrees"]
        return cls(
            method=data["method"] and SearchMethod(data["method"]).value,
            reason=str(data["reason"]),
            agrees=None if agrees is None else bool(agrees),
            optima=tuple(map(Optimum.from_dict, data["optima"])),
            starts=int(data["starts"]),
            failed=int(data["failed"]),
            unfinished=int(data["unfinished"]),
            rule=rule and RuleValue(float(rule["value"]), float(rule["error"])),
            plain_objective=None if plain is None else float(plain),
            plain_failure=data["plain_failure"] and str(data["plain_failure"]),
            cut_short=data["cut_short"] and str(data["cut_short"]),
        )


def _with_lists(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _with_lists(value) for key, value in data.items()}
    return list(map(_with_lists, data)) if isinstance(data, tuple) else data
