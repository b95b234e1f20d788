"""The arcs of one control, read from its values on a mesh.

A junction inside an interval leaves an in-between value there and rings for a few intervals
after it. Neither is an arc: the in-between value only tells where in the interval the switch is.
Times are chosen to keep the integral of the control. A mean m between the levels a and b puts the
switch at the share (m - b) / (a - b) of its interval, and an effort S above the usual level u
becomes an arc on a bound of length S / (bound - u).
"""

from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp.numerics.batch import Array
from ocp.verification.residuals import Residuals


class Label(NamedTuple):
    """A control's level (-1, 0 or 1) and the active limits that it bears on."""

    level: int
    limits: tuple[int, ...] = ()


FREE = Label(0)
# Ringing dies out within this many intervals, and the next few give the usual level (empirical).
RINGING_INTERVALS, USUAL_INTERVALS = 3, 2
# A departure from that level below this share of the control's scale hides no arc (empirical).
LEAST_DEPARTURE = 0.02


@dataclass(frozen=True)
class LabelRun:
    label: Label
    first: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.first


class Reader:
    def __init__(
        self,
        residuals: Residuals,
        control: int,
        levels: NDArray[np.int_],
        active: NDArray[np.bool_],
    ) -> None:
        model = residuals.model
        self.model, self.control, self.edges = model, control, residuals.trajectory.edges
        self.linear = model.system.linear[control]
        self.limits = [
            i for i, limit in enumerate(model.system.limits) if control in limit.controls
        ]
        self.means: Array = (
            residuals.values[..., model.columns.u.start + control] @ residuals.nodes.weights
        )
        self.scale = residuals.scales[model.columns.u][control]
        self.labels = [
            Label(int(level), tuple(i for i in self.limits if on[i]))
            for level, on in zip(levels, active, strict=True)
        ]

    def entries(self, label: Label) -> dict[int, int]:
        limits = {self.model.m + index: int(index in label.limits) for index in self.limits}
        return {self.control: label.level, **limits}

    def arcs(self) -> list[tuple[float, Label]]:
        """The start and label of each arc."""
        runs = self._runs()
        if not self.linear:
            return [(float(self.edges[run.first]), run.label) for run in runs]
        arcs: list[tuple[float, Label]] = []
        for index, run in enumerate(runs):
            before = runs[index - 1].label if index else None
            after = runs[index + 1].label if index + 1 < len(runs) else None
            if run.label != FREE:
                follows_free = before == FREE and arcs and arcs[-1][1] == run.label
                arcs += [] if follows_free else [(float(self.edges[run.first]), run.label)]
            elif len(run) == 1 and (before or after):
                arcs += self._passage(run.first, before, after)
            else:
                arcs += self._singular(run, before, after)
        return arcs

    def _runs(self) -> list[LabelRun]:
        runs = _grouped(self.labels)
        labels = list(self.labels)
        for before, run, after in zip(runs, runs[1:], runs[2:], strict=False):
            beside_free = [other for other in (before, after) if other.label == FREE]
            ringing = self.linear and run.label.level and any(len(r) > 1 for r in beside_free)
            touch = run.label.limits and before.label == after.label and not before.label.limits
            at_break = any(self.edges[edge] in self.model.breaks for edge in (run.first, run.stop))
            if len(run) == 1 and (touch or (ringing and not at_break)):
                labels[run.first] = FREE
        return _grouped(labels)

    def _bound(self, level: int) -> float:
        return float(self.model.control_bounds[int(level > 0), self.control])

    def _passage(
        self, at: int, before: Label | None, after: Label | None
    ) -> list[tuple[float, Label]]:
        """A lone in-between value: one switch, or a short arc on the other bound."""
        start, end = self.edges[at : at + 2]
        if before and after and before != after:
            first, second = self.means[at - 1], self.means[at + 1]
            share = np.clip((self.means[at] - second) / ((first - second) or 1.0), 0, 1)
            return [(float(start + share * (end - start)), after)]
        usual = float(self.means[at - 1 if before else at + 1])
        level, length = self._burst(((self.means[at] - usual) * (end - start), usual), None)
        if not length:
            return [(float(start), FREE)]
        lead = 0.5 if before and after else float(before is not None)
        opening = float(start + lead * (end - start - length))
        return [(opening, Label(level)), *([(opening + length, after)] if after else [])]

    def _singular(
        self, run: LabelRun, before: Label | None, after: Label | None
    ) -> list[tuple[float, Label]]:
        """A singular arc, with the bursts too short for the mesh at its ends and at breaks."""
        start, end = float(self.edges[run.first]), float(self.edges[run.stop])
        arcs = [(start, FREE)]
        inner = [k for k in range(run.first + 1, run.stop) if self.edges[k] in self.model.breaks]
        pieces = list(pairwise([run.first, *inner, run.stop]))
        # At a break, a burst need not continue the arc on the other side.
        before, after = (
            None if time in self.model.breaks else beside
            for time, beside in ((start, before), (end, after))
        )
        level, length = self._burst(self._surplus(*pieces[0], 1, before), before)
        if length:
            arcs = [*([] if before else [(start, Label(level))]), (start + length, FREE)]
        for earlier, later in pairwise(pieces):
            (gained, usual), (more, _) = self._surplus(*earlier, -1), self._surplus(*later, 1)
            level, length = self._burst((gained + more, usual), None)
            time = float(self.edges[later[0]])
            arcs += [(time - length / 2, Label(level)), (time + length / 2, FREE)] if length else []
        level, length = self._burst(self._surplus(*pieces[-1], -1, after), after)
        if length and (after or self.model.tail is None):
            arcs.append((end - length, after or Label(level)))
        return arcs

    def _surplus(
        self, first: int, stop: int, direction: int, beside: Label | None = None
    ) -> tuple[float, float]:
        """The effort above the arc's usual level in the intervals at one end, and that level.

        With no arc `beside` it, a surplus must show as a step. One spread evenly is a trend.
        """
        order = np.arange(first, stop)[::direction]
        reach = min(RINGING_INTERVALS, len(order) // 2)
        near, far = order[:reach], order[reach : reach + USUAL_INTERVALS]
        usual = float(self.means[far].mean())
        departs = len(near) and abs(self.means[near[0]] - usual) > LEAST_DEPARTURE * self.scale
        if departs and beside is None:
            last, second = self.means[order[:2]]
            departs = abs(last - second) > abs(second - usual)
        return float((self.means[near] - usual) @ np.diff(self.edges)[near]) * departs, usual

    def _burst(self, surplus: tuple[float, float], beside: Label | None) -> tuple[int, float]:
        """The level and length of the arc on a bound that spends this surplus."""
        effort, usual = surplus
        level = beside.level if beside else int(np.sign(effort))
        gap = self._bound(level) - usual
        return level, max(effort / gap, 0.0) if level and gap else 0.0


def _grouped(labels: list[Label]) -> list[LabelRun]:
    runs, first = [], 0
    for label, group in groupby(labels):
        runs.append(LabelRun(label, first, first := first + len(list(group))))
    return runs
