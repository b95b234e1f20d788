"""Named arcs, from an ArcSequence and back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ocp.model.model import Model
from ocp.model.regime import Mode
from ocp.trajectory.arc_sequence import ArcSequence, Switch

KINDS = ("min", "max", "singular", "interior", "boundary", "idle")
LEVELS = {"min": -1, "max": 1, "idle": -1}


@dataclass(frozen=True, slots=True)
class Arc:
    """`kind` is one of KINDS; a boundary arc names its constraints."""

    kind: str
    start: float
    end: float
    constraints: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        named = {"constraints": list(self.constraints)} if self.constraints else {}
        return {"kind": self.kind, "start": self.start, "end": self.end, **named}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Arc":
        if data["kind"] not in KINDS:
            raise ValueError(f"{data['kind']!r} is not a kind of arc")
        constraints = tuple(map(str, data.get("constraints", ())))
        return cls(data["kind"], float(data["start"]), float(data["end"]), constraints)


def name_arcs(model: Model, sequence: ArcSequence) -> dict[str, tuple[Arc, ...]]:
    knots = sequence.knots.tolist()
    if model.settles:
        knots[-1] = np.inf
    named = {}
    for index, control in enumerate(model.problem.controls):
        arcs: list[Arc] = []
        leaps = {switch.time for switch in sequence.switches if index in switch.leaps}
        idle = model.control_lags.idle(sequence.knots)[:, index]
        for mode, late, start, end in zip(sequence.modes, idle, knots, knots[1:], strict=False):
            kind, constraints = ("idle", ()) if late else _kind(model, mode, index)
            alike = arcs and (arcs[-1].kind, arcs[-1].constraints) == (kind, constraints)
            if alike and not (kind == "interior" and start in leaps):
                arcs[-1] = replace(arcs[-1], end=end)
            elif end > start:
                arcs.append(Arc(kind, start, end, constraints))
        named[control.name] = tuple(arcs)
    return named


def _kind(model: Model, mode: Mode, control: int) -> tuple[str, tuple[str, ...]]:
    if model.system.idle[control]:
        return "idle", ()
    if mode[control]:
        return "max" if mode[control] > 0 else "min", ()
    limits = zip(model.system.limits, mode[model.m :], strict=True)
    active = tuple(limit.name for limit, on in limits if on and control in limit.controls)
    if active:
        return "boundary", active
    return "singular" if model.system.linear[control] else "interior", ()


def sequence_of(model: Model, arcs: Mapping[str, Sequence[Arc]], horizon: float) -> ArcSequence:
    """The ArcSequence that has these arcs."""
    by_control = [arcs[control.name] for control in model.problem.controls]

    def mode_from(time: float) -> Mode:
        current = [next(arc for arc in reversed(own) if arc.start <= time) for own in by_control]
        active = {name for arc in current for name in arc.constraints}
        levels = (LEVELS.get(arc.kind, 0) for arc in current)
        return (*levels, *(int(limit.name in active) for limit in model.system.limits))

    def leaps_at(time: float) -> frozenset[int]:
        return frozenset(
            index
            for index, own in enumerate(by_control)
            for before, after in pairwise(own)
            if after.start == time and before.kind == after.kind == "interior"
        )

    times = sorted({arc.start for own in by_control for arc in own[1:]})
    switches = (
        Switch(t, dict(enumerate(mode_from(t))), t in model.breaks, leaps_at(t)) for t in times
    )
    return ArcSequence(mode_from(0.0), tuple(switches), horizon).with_breaks(model.breaks)
