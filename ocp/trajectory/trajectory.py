"""What every solver returns: all of a model's columns as piecewise polynomials."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ocp.model.ends import final_value
from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.numerics.polynomials import Nodes, Side, interpolate, lobatto, node_times

# An end is sampled this share of its interval inside, so as to fall on its own side of a jump.
INSET = 1e-11
# Eigenvalues are costly and only set a time scale, so they are taken on this many intervals.
RATE_SAMPLES = 7


@dataclass(frozen=True)
class Trajectory:
    """`values` is (intervals, Lobatto nodes, `Columns`); signs are those of maximising."""

    edges: Array
    values: Array
    end_multipliers: Array
    objective: float

    @property
    def horizon(self) -> float:
        return float(self.edges[-1])

    @property
    def nodes(self) -> Nodes:
        return lobatto(self.values.shape[1])

    @property
    def times(self) -> Array:
        return node_times(self.edges, self.nodes.points)

    def at(self, t: ArrayLike, side: Side = "right") -> Array:
        return interpolate(self.edges, self.values, t, side)

    def sample(self, nodes: Nodes) -> Array:
        """The values at these nodes of every interval."""
        sampled: Array = self.nodes.values_on(nodes) @ self.values
        return sampled

    def on(self, edges: Array, points: Array) -> Array:
        """The values at `points` of other intervals, each end taken from inside its interval."""
        return self.at(node_times(edges, np.clip(points, INSET, 1 - INSET)))

    def warped(self, old: ArrayLike, new: ArrayLike) -> "Trajectory":
        """The same values with the times `old` moved to `new`, and those between in proportion."""
        return replace(self, edges=np.interp(self.edges, np.asarray(old), np.asarray(new)))

    def held(self, time: float, row: Array, length: float) -> "Trajectory":
        """With a stay of `length` at a row of values, put in at the first edge from `time` on."""
        at = min(int(np.searchsorted(self.edges, time)), len(self.values))
        edges = np.concatenate([self.edges[: at + 1], self.edges[at:] + length])
        return replace(self, edges=edges, values=np.insert(self.values, at, row, axis=0))

    def lagged(self, model: Model, nodes: Nodes) -> Array:
        """What the model's delays read at these nodes of every interval."""
        if not model.delayed:
            return self.sample(nodes)[..., model.system.equations.lagged_columns]
        from ocp.model.readings import lagged_on

        return lagged_on(model, self.edges, self.values, nodes.points)

    def valued(self, model: Model, nodes: Nodes) -> "Trajectory":
        """With the objective sum_k h_k sum_i w_i exp(-discount t_ki) F_ki, plus the final value."""
        t = node_times(self.edges, nodes.points)
        lagged = self.lagged(model, nodes)
        series = model.series_coefficients(self.edges)
        (running,) = model.only(("running",), t, self.sample(nodes), series, lagged)
        payoff = running[..., 0] * np.exp(-model.discount * t)
        closing = final_value(model, self.values[0, 0], self.values[-1, -1], self.horizon)
        earned = np.diff(self.edges) @ (payoff @ nodes.weights)
        return replace(self, objective=float(earned + closing))

    def for_relative(self, model: Model) -> "Trajectory":
        """As a guess for a model with other constraints, whose multipliers begin at 0."""
        shared, values = model.columns.prices.stop, self.values
        values = np.pad(values[..., :shared], [(0, 0), (0, 0), (0, model.columns.count - shared)])
        return Trajectory(self.edges, values, np.zeros(len(model.system.ends)), np.nan)

    def until(self, time: float) -> "Trajectory":
        """Up to the first edge from `time` on."""
        count = int(np.searchsorted(self.edges, time).clip(1, len(self.values)))
        return replace(self, edges=self.edges[: count + 1], values=self.values[:count])

    def cut(self, edges: Array) -> "Trajectory":
        """The same polynomials on finer intervals."""
        if len(edges) == len(self.edges):
            return self
        parent = np.searchsorted(self.edges[1:-1], edges[:-1], side="right")
        t = node_times(edges, self.nodes.points) - self.edges[parent, None]
        basis = self.nodes.values_at(t / np.diff(self.edges)[parent, None])
        first = self.values[parent, :1]
        return replace(self, edges=edges, values=first + basis @ (self.values[parent] - first))

    def fastest_rate(self, model: Model) -> float:
        picked = np.linspace(0, len(self.values) - 1, RATE_SAMPLES).astype(int)
        return model.fastest_rate(self.times[picked, 1], self.values[picked, 1])


def without_empty_intervals(trajectory: Trajectory) -> Trajectory:
    edges = np.maximum.accumulate(trajectory.edges)
    kept = np.diff(edges) > 0
    return replace(trajectory, edges=edges[np.append(True, kept)], values=trajectory.values[kept])
