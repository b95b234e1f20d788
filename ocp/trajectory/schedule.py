"""Piecewise-constant controls, and the ways to vary them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ocp.numerics.batch import Array
from ocp.numerics.ordering import ascending


class Schedule(NamedTuple):
    """The controls hold a row of `levels` from each edge to the next.

    Further columns, if any, have the `Model.chosen` states, which take them up at each renewal.
    `start` has the states at time 0, if they are not the simulator's own.
    """

    edges: Array
    levels: Array
    start: Array | None = None

    @classmethod
    def constant(cls, level: Array, end: float, start: Array | None = None) -> "Schedule":
        return cls(np.array([0.0, end]), level[None], start)

    def at(self, t: Array) -> Array:
        return self.levels[self.edges[1:-1].searchsorted(t, "right")]

    @property
    def key(self) -> bytes:
        """The same for schedules that differ only by edges at which no control changes."""
        edges, levels = self.edges[1:], self.levels
        if len(levels) > 1:
            changes = np.append((levels[1:] != levels[:-1]).any(axis=1), True)
            edges, levels = edges[changes], levels[changes]
        start = b"" if self.start is None else self.start.tobytes()
        return edges.tobytes() + levels.tobytes() + start

    def painted(self, start: float, end: float, control: int, level: float) -> "Schedule":
        """With one control at `level` from `start` to `end`."""
        edges = ascending(self.edges, start, end)
        levels = self.at(edges[:-1])
        levels[(edges[:-1] >= start) & (edges[:-1] < end), control] = level
        return Schedule(edges, levels)

    def spliced(self, stretches: Sequence[tuple[float, float]]) -> "Schedule":
        """These stretches of it, one after another, stretched to last as long as it does."""
        runs = np.array([self.edges.clip(*stretch) for stretch in stretches])
        widths = runs[:, 1:] - runs[:, :-1]
        edges = np.append(0, widths[widths > 0].cumsum())
        levels = self.levels[widths.nonzero()[1]]
        return Schedule(edges / edges[-1] * self.edges[-1], levels)
