"""The unknowns of the boundary value problem, and its equations linearised at the nodes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ocp.model.model import Model
from ocp.model.regime import Regime
from ocp.numerics.batch import Array, Batch, Indices
from ocp.numerics.condensing import EliminationOrder
from ocp.numerics.polynomials import Nodes, chained, node_times
from ocp.numerics.rows import Rows


class Iterate(NamedTuple):
    """Values at every node, the knots, and the multipliers of the ends; or a step in them."""

    values: Array
    knots: Array
    multipliers: Array

    def plus(self, step: "Iterate", share: float) -> "Iterate":
        return self._replace(
            values=self.values + share * step.values,
            knots=self.knots + share * step.knots,
            multipliers=self.multipliers + share * step.multipliers,
        )


@dataclass(frozen=True)
class Phases:
    """Each phase's regime and its edges from 0 to 1, which stretch as the knots move."""

    model: Model
    regimes: list[Regime]
    shares: list[Array]
    series_coefficients: Array
    nodes: Nodes
    scales: Array
    damping: float

    @cached_property
    def junctions(self) -> Indices:
        return np.append(0, np.cumsum([len(shares) - 1 for shares in self.shares]))

    @cached_property
    def spans(self) -> list[slice]:
        return [slice(first, stop) for first, stop in pairwise(self.junctions)]

    @cached_property
    def owner(self) -> Indices:
        """The phase of each interval."""
        return np.repeat(np.arange(len(self.shares)), np.diff(self.junctions))

    @cached_property
    def by_regime(self) -> dict[Regime, Indices]:
        """The intervals of each. A long series has thousands of phases, but few regimes."""
        numbers = {regime: k for k, regime in enumerate(dict.fromkeys(self.regimes))}
        of_intervals = np.array([numbers[regime] for regime in self.regimes])[self.owner]
        return {regime: np.flatnonzero(of_intervals == k) for regime, k in numbers.items()}

    @cached_property
    def elimination_order(self) -> EliminationOrder:
        return EliminationOrder(self.junctions)

    @cached_property
    def along(self) -> Array:
        """How far through its phase each node is."""
        return np.vstack([node_times(shares, self.nodes.points) for shares in self.shares])

    def edges(self, knots: Array) -> Array:
        pairs = zip(pairwise(knots), self.shares, strict=True)
        return chained([start * (1 - shares) + end * shares for (start, end), shares in pairs])

    def evaluate(self, batch: Batch, phase: int | Indices, t: Array, values: Array) -> Array:
        """A regime's function and its Jacobian by scaled unknowns, the value as a first column.

        `phase` may give each point's own, if all have the same regime.
        """
        model, free = self.model, self.regimes[np.ravel(phase)[0]].free
        value, jacobian = batch(
            t[..., None], values, self.series_coefficients[phase], model.parameters, [self.damping]
        )
        sizes = np.concatenate([self.scales[model.columns.differential], [1.0], self.scales[free]])
        return np.concatenate([value[..., None], jacobian * sizes], axis=-1)


class NewtonStep(NamedTuple):
    """Newton's step, that in the boundary's scaled unknowns, and the residual that it leaves."""

    change: Iterate
    reduced: Array
    residual: float


class LinearisedFlow(ABC):
    """The collocation equations about an iterate, with each phase's free unknowns following.

    `rates` is the scaled flow at each node, after Newton's step in those unknowns alone.
    """

    def __init__(self, phases: Phases, iterate: Iterate) -> None:
        self.phases, self.iterate = phases, iterate
        edges = phases.edges(iterate.knots)
        self.widths, self.t = np.diff(edges), node_times(edges, phases.nodes.points)
        self.size = phases.model.columns.differential.stop
        self.rates = self._linearise()
        self.defects = self.defects_under(self.rates)

    def defects_under(self, rates: Array) -> Array:
        """defect_i = Y_1 + h sum_j a_ij flow_j - Y_i."""
        scaled = self.iterate.values[..., : self.size] / self.phases.scales[: self.size]
        gained = self.widths[:, None, None] * (self.phases.nodes.integrals @ rates)
        return np.asarray((gained + scaled[:, :1] - scaled)[:, 1:])

    @staticmethod
    @abstractmethod
    def work(phases: Phases) -> float:
        """That of a step's linear algebra, in the budget's units."""

    @abstractmethod
    def _linearise(self) -> Array:
        """Keep the derivatives, and return `rates`."""

    @abstractmethod
    def response(self, phase: int, last: bool) -> Array:
        """The scaled steps in the free unknowns at one end of a phase.

        This is an affine map: its last axis multiplies (1, the step in scaled y, the step in t).
        """

    @abstractmethod
    def step(self, conditions: "BoundaryRows") -> NewtonStep:
        """Conditions may outnumber the unknowns and still agree, as when a singular arc runs to
        the end and transversality repeats its invariant. So they are met in least squares."""

    def at_end_of(self, phase: int, last: bool) -> Array:
        """The regime's `junction` function at one end of a phase, as an affine map."""
        phases, place = self.phases, -1 if last else 0
        span, regime = phases.spans[phase], phases.regimes[phase]
        t, values = self.t[span][place, place], self.iterate.values[span][place, place]
        found = phases.evaluate(regime.junction, phase, np.asarray(t), values)
        return substituted(found, self.response(phase, last))


class BoundaryRows(NamedTuple):
    """What `Boundary` asks of a step: its rows and jumps, and its unknowns' sizes.

    `unknown` lists those that may move. The knots' times stand from `first_time` on.
    """

    rows: Rows
    jumps: dict[int, Rows]
    sizes: Array
    unknown: Indices
    first_time: int


def eliminated(equations: Array, size: int) -> Array:
    """dw = -inverse(g_w) (g + g_y dy + g_t dt), as an affine map of (1, dy, dt)."""
    known, own = equations[..., : size + 2], equations[..., size + 2 :]
    if own.shape[-1] <= 1:
        return -known / own if own.shape[-1] else known
    largest = np.abs(own).max(axis=-1, keepdims=True)
    return np.asarray(-np.linalg.solve(own / largest, known / largest))


def substituted(function: Array, responses: Array) -> Array:
    """f + f_y dy + f_t dt + f_w dw, with dw from `eliminated`."""
    known = responses.shape[-1]
    return function[..., :known] + function[..., known:] @ responses
