"""A plan or a simulation, as far as it is needed to evaluate expressions along it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ocp.numerics.batch import Array
from ocp.numerics.guards import SAME_TIME
from ocp.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Evolution:
    """`variables` gives a row of values for each named state, control or algebraic variable.

    They are smooth between the `edges`, which are calendar times, and at an edge have the value
    after it. An `endless` solution goes on after its last edge; if `settled`, without changing.
    The controls of an `averaged` one are at times the mean of ever faster switching.
    """

    problem: Problem
    edges: Array
    variables: Callable[[Sequence[str], Array], Array]
    decisions: Mapping[str, float]
    endless: bool = False
    settled: bool = False
    averaged: bool = False

    @property
    def rounding(self) -> float:
        """Times that are closer than this are the same."""
        return SAME_TIME * float(np.abs(self.edges).max())

    def beside(self, names: Sequence[str], t: Array, probes: Array) -> Array:
        """The variables at the times, each taken from the interval that holds its probe."""
        interval = self.edges[1:-1].searchsorted(probes, "right")
        first = self.edges[interval]
        inside = t.clip(first, np.nextafter(self.edges[interval + 1], first))
        return self.variables(names, inside.ravel()).reshape(len(names), *t.shape)
