"""Rows of a sparse linear system, each of which holds only the columns that it reads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ocp.numerics.batch import Array, Indices, Mask


@dataclass(frozen=True, slots=True)
class Rows:
    """Row i is constants[i] + sum_j entries[i, j] * unknowns[columns[i, j]].

    Rows that share their columns have one list of them, and only such rows can be combined.
    """

    constants: Array
    entries: Array
    columns: Indices

    def __getitem__(self, chosen: Sequence[int] | Indices | Mask | slice) -> "Rows":
        columns = self.columns if self.columns.ndim == 1 else self.columns[chosen]
        return Rows(self.constants[chosen], self.entries[chosen], columns)

    def __add__(self, other: "Rows") -> "Rows":
        constants = self.constants + other.constants
        if np.array_equal(self.columns, other.columns):
            return Rows(constants, self.entries + other.entries, self.columns)
        columns, places = np.unique(np.append(self.columns, other.columns), return_inverse=True)
        entries = np.zeros((len(constants), len(columns)))
        np.add.at(entries.T, places, np.hstack([self.entries, other.entries]).T)
        return Rows(constants, entries, columns)

    def __sub__(self, other: "Rows") -> "Rows":
        return self + Rows(-other.constants, -other.entries, other.columns)

    def times(self, factors: Array) -> "Rows":
        """Each row multiplied by its own factor."""
        return Rows(self.constants * factors, self.entries * factors[:, None], self.columns)

    def combined(self, matrix: Array) -> "Rows":
        """The matrix times the rows."""
        return Rows(matrix @ self.constants, matrix @ self.entries, self.columns)

    def in_units(self, sizes: Array) -> "Rows":
        """For unknowns that are measured in these sizes."""
        return Rows(self.constants, self.entries * sizes[self.columns], self.columns)

    def at(self, unknowns: Array) -> Array:
        return np.asarray(self.constants + (self.entries * unknowns[self.columns]).sum(axis=1))


def stacked(parts: Sequence[Rows]) -> Rows:
    """The shorter rows are filled up with zeros."""
    constants = np.concatenate([part.constants for part in parts])
    shape, first = (len(constants), max(part.entries.shape[1] for part in parts)), 0
    entries, columns = np.zeros(shape), np.zeros(shape, dtype=np.intp)
    for part in parts:
        count, width = part.entries.shape
        place = slice(first, first := first + count), slice(width)
        entries[place], columns[place] = part.entries, part.columns
    return Rows(constants, entries, columns)
