"""What a sweep keeps of one plan."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ocp.display import Displayed, brief
from ocp.economics.steady_state import SteadyState
from ocp.plan.arcs import Arc

SCALARS = ("objective", "horizon", "method", "route", "backend", "solver")


@dataclass(frozen=True, slots=True, repr=False)
class Point(Displayed):
    """`status` is verified, unverified or failed, and `reason` says why for the last two."""

    values: Mapping[str, float]
    label: str | None
    status: str
    reason: str | None
    objective: float = math.nan
    horizon: float = math.nan
    method: str | None = None
    route: str | None = None
    backend: str | None = None
    solver: str | None = None
    arcs: Mapping[str, tuple[Arc, ...]] = field(default_factory=dict)
    steady_state: SteadyState | None = None
    decisions: Mapping[str, float] = field(default_factory=dict)

    @property
    def verified(self) -> bool:
        return self.status == "verified"

    def kinds(self, control: str) -> tuple[str, ...]:
        return tuple(arc.kind for arc in self.arcs.get(control, ()))

    def switches(self, control: str) -> tuple[float, ...]:
        return tuple(arc.start for arc in self.arcs.get(control, ())[1:])

    def to_dict(self) -> dict[str, Any]:
        return {
            "values": dict(self.values),
            **{key: getattr(self, key) for key in ("label", "status", "reason", "verified")},
            **{key: getattr(self, key) for key in SCALARS},
            "arcs": {name: [arc.to_dict() for arc in arcs] for name, arcs in self.arcs.items()},
            "decisions": dict(self.decisions),
            "steady_state": self.steady_state and self.steady_state.to_dict(),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Point":
        """The inverse of `to_dict`, also after a passage through strict JSON."""
        values = {name: float(value) for name, value in data["values"].items()}
        verdict = (values, data["label"], data["status"], data["reason"])
        if data["status"] == "failed":
            return cls(*verdict)
        scalars = {key: data[key] for key in SCALARS}
        for key in ("objective", "horizon"):
            scalars[key] = math.nan if data[key] is None else float(data[key])
        arcs = {name: tuple(map(Arc.from_dict, own)) for name, own in data["arcs"].items()}
        steady = data["steady_state"] and SteadyState.from_dict(data["steady_state"])
        decisions = {name: float(value) for name, value in data.get("decisions", {}).items()}
        return cls(*verdict, **scalars, arcs=arcs, steady_state=steady, decisions=decisions)

    def __repr__(self) -> str:
        worth = "" if self.status == "failed" else f", objective {self.objective:.10g}"
        return f"<Point {self.label or brief(self.values)}: {self.status}{worth}>"
