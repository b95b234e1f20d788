"""The unknowns of the boundary value problem, and its equations linearised at the nodes."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ocp.model.model import Model
from ocp.model.regime import Regime
from ocp.numerics.batch import Array, Batch, Indices
from ocp.numerics.polynomials import Nodes, chained, node_times


@dataclass(frozen=True)
class Iterate:
    """Values at every node, the knots, and the multipliers of the ends; or a step in them."""

    values: Array
    knots: Array
    multipliers: Array

    def plus(self, step: "Iterate", share: float) -> "Iterate":
        return replace(
            self,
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
    def along(self) -> Array:
        """How far through its phase each node is."""
        return np.vstack([node_times(shares, self.nodes.points) for shares in self.shares])

    def edges(self, knots: Array) -> Array:
        pairs = zip(pairwise(knots), self.shares, strict=True)
        return chained([start * (1 - shares) + end * shares for (start, end), shares in pairs])

    def evaluate(self, batch: Batch, phase: int, t: Array, values: Array) -> Array:
        """A regime's function and its Jacobian by scaled unknowns, the value as a first column."""
        model, free = self.model, self.regimes[phase].free
        value, jacobian = batch(
            t[..., None], values, self.series_coefficients[phase], model.parameters, [self.damping]
        )
        sizes = np.concatenate([self.scales[model.columns.differential], [1.0], self.scales[free]])
        return np.concatenate([value[..., None], jacobian * sizes], axis=-1)


class LinearisedFlow:
    """The scaled flow with each phase's free unknowns eliminated.

    `flow` and each of `responses` (the steps in the free unknowns) are affine maps, whose last
    axis multiplies (1, the step in scaled (x, costates), the step in t).
    """

    def __init__(self, phases: Phases, iterate: Iterate) -> None:
        self.phases, self.iterate = phases, iterate
        both = phases.model.columns.differential
        size, scales = both.stop, phases.scales[both]
        edges = phases.edges(iterate.knots)
        self.widths, self.t = np.diff(edges), node_times(edges, phases.nodes.points)
        self.flow = np.empty((*self.t.shape, size, size + 2))
        self.responses: list[Array] = []
        for phase, (regime, span) in enumerate(zip(phases.regimes, phases.spans, strict=True)):
            found = phases.evaluate(regime.dynamics, phase, self.t[span], iterate.values[span])
            self.responses.append(eliminated(found[..., size:, :], size))
            self.flow[span] = (
                substituted(found[..., :size, :], self.responses[-1]) / scales[:, None]
            )
        # defect_i = Y_1 + h sum_j a_ij flow_j - Y_i
        scaled = iterate.values[..., both] / scales
        gained = self.widths[:, None, None] * (phases.nodes.integrals @ self.flow[..., 0])
        self.defects = (gained + scaled[:, :1] - scaled)[:, 1:]

    def at_end_of(self, phase: int, last: bool) -> Array:
        """The regime's `junction` function at one end of a phase, as an affine map."""
        phases, place = self.phases, -1 if last else 0
        span, regime = phases.spans[phase], phases.regimes[phase]
        t, values = self.t[span][place, place], self.iterate.values[span][place, place]
        found = phases.evaluate(regime.junction, phase, np.asarray(t), values)
        return substituted(found, self.responses[phase][place, place])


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
