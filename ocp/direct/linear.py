"""Quantities that are linear in a program's unknowns, in a form that both back ends can read."""

from dataclasses import dataclass

import numpy as np

from ocp.numerics.batch import Array, Indices


@dataclass(frozen=True)
class Linear:
    """sum(weight * unknowns[index], over the last axis) + offset."""

    index: Indices
    weight: Array
    offset: Array | float = 0.0

    def of(self, unknowns: Array) -> Array:
        return np.asarray((self.weight * unknowns[self.index]).sum(axis=-1) + self.offset)
