"""The times at which a plan is written out, and its definitions and series as curves."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ocp.numerics.batch import Array
from ocp.numerics.ordering import ascending
from ocp.numerics.polynomials import Side, interpolate, lobatto, node_times
from ocp.plan.curve import Curve
from ocp.problem.problem import Problem
from ocp.readout.reported import LEAST_JUMP, Reported
from ocp.readout.solution import Evolution

Curves = Mapping[str, Mapping[str, Curve]]


class Samples:
    """`t` has the nodes of every interval, but its last only before a jump, and both sides of each
    of the `jumps` that lies inside an interval."""

    def __init__(self, curves: Curves, jumps: Array) -> None:
        first = next(iter(curves["states"].values()))
        times = _nodes(first.edges, first.pieces.shape[1])
        self._kept = np.ones(times.shape, dtype=bool)
        self._kept[:-1, -1] = np.isin(first.edges[1:-1], jumps)
        for curve in curves["controls"].values():
            steps = np.abs(curve.pieces[1:, 0] - curve.pieces[:-1, -1])
            self._kept[:-1, -1] |= steps > LEAST_JUMP * np.abs(curve.pieces).max()
        inside = ascending([*set(jumps.tolist()).difference(first.edges.tolist())])
        beside = {*inside.tolist(), *np.nextafter(inside, -np.inf).tolist()}
        self._added = ascending([*beside.difference(times[self._kept].tolist())])
        self._places = times[self._kept].searchsorted(self._added)
        self.t = np.insert(times[self._kept], self._places, self._added)

    def of(self, curve: Curve) -> Array:
        return np.insert(curve.pieces[self._kept], self._places, curve(self._added))


def _nodes(edges: Array, count: int) -> Array:
    """Each interval's last node stands just before the next one's first."""
    times = node_times(edges, lobatto(count).points)
    times[:-1, -1] = np.nextafter(times[:-1, -1], -np.inf)
    return times


def solution_of(problem: Problem, curves: Curves, decisions: Mapping[str, float]) -> Evolution:
    variables = {**curves["states"], **curves["controls"], **curves["algebraics"]}
    first, read = next(iter(variables.values())), partial(_variables, variables)
    endless, settled = problem.horizon == math.inf, first.end == math.inf
    return Evolution(problem, first.edges, read, decisions, endless, settled)


def _variables(curves: Mapping[str, Curve], names: Sequence[str], t: Array) -> Array:
    pieces = np.stack([curves[name].pieces for name in names], axis=-1)
    return interpolate(curves[names[0]].edges, pieces, t).T


def evaluated_curve(reported: Reported, name: str, like: Curve) -> Curve:
    """A definition or a series, which can be read at the same times as `like`."""
    exact, edges = partial(_evaluated, reported, name), reported.values.breaks.copy()
    times = _nodes(edges, like.pieces.shape[1])
    pieces = exact(times.ravel(), "right").reshape(times.shape)
    return replace(like, edges=edges, pieces=pieces, exact=exact)


def _evaluated(reported: Reported, name: str, t: Array, side: Side) -> Array:
    return np.asarray(reported.values([name], t, side)[0])
