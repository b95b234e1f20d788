"""The mesh of the past: an edge at every observation, and wherever the equations jump."""

from dataclasses import dataclass

import numpy as np

from ocp.fitting.past import PastProblem
from ocp.model.equations import equations_of
from ocp.model.forcing import forcing_of
from ocp.numerics.batch import Array, Indices
from ocp.plain.form import timed_form

# Times closer than this share of the whole past are one.
SAME_TIME = 1e-9
# No interval is longer than the past over this, so that a curve can be drawn through the edges.
FEWEST_INTERVALS = 20


@dataclass(frozen=True, eq=False)
class Timeline:
    edges: Array

    @classmethod
    def of(cls, past: PastProblem) -> "Timeline":
        start, length, timed = past.problem.start, past.problem.longest, timed_form(past.problem)
        forcing = forcing_of(timed, equations_of(timed), length)
        fixed = [one.times - start for one in past.samples]
        fixed += [np.array([past.present - start])] if past.present is not None else []
        marks = np.sort(np.r_[0, forcing.breaks, *fixed, length])
        marks = marks[np.diff(marks, prepend=-length) > SAME_TIME * length]
        counts = np.ceil(np.diff(marks) / length * FEWEST_INTERVALS * (1 - SAME_TIME)).cumsum()
        edges = np.interp(np.arange(counts[-1] + 1), np.r_[0, counts], marks)
        return cls(start + forcing.resolving(edges, per_feature=1))

    def places(self, times: Array) -> Indices:
        """The number of the edge at each of these times."""
        return np.rint(np.interp(times, self.edges, range(len(self.edges)))).astype(np.intp)

    def split(self, pieces: int) -> "Timeline":
        count = len(self.edges)
        shares = np.arange((count - 1) * pieces + 1) / pieces
        return Timeline(np.interp(shares, range(count), self.edges))
