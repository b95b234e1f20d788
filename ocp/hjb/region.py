"""The stocks that a rule must cover, and the problem's scales there.

The region holds the start, the optimal steady states, and all that constant controls reach from
the start without running away. It goes out to a state's bound where that is near.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import casadi as ca
import numpy as np

from ocp.economics.optimal import optimal_steady_states
from ocp.economics.steady_state import SteadyState
from ocp.errors import InputError, OcpError
from ocp.hjb.controls import ControlSet
from ocp.hjb.flow import ControlledFlow
from ocp.hjb.scheme import GridScheme
from ocp.numerics.batch import Array

# Constant controls are followed until the discount factor is exp(-3), in this many steps.
FOLLOWED, STEPS = 3.0, 60
# A path that passes this multiple of the start and the steady states has run away, and is left
# out. If such stocks matter, the test of the grid's edge finds that out.
RUNAWAY = 30.0
# The room left around what is reached, as a share of its width.
ROOM = 0.15
# A bound within this many widths is the region's edge. A stock's floor of 0 always is.
NEAR_BOUND = 1.0
# Relaxation shortens the step by at most this factor, since interpolation errs more in short ones.
STIFF = 4.0
# A stock below this share of its start has collapsed.
COLLAPSED = 0.1
# Rough paths are enough to size a region.
ROUGH = 1e-2


@dataclass(frozen=True)
class Survey:
    """`region` has the lowest corner and the highest."""

    region: Array
    scheme: GridScheme
    steady: list[SteadyState]


def survey(flow: ControlledFlow) -> Survey:
    problem, steady = flow.problem, _steady_states(flow)
    names = [one.name for one in (*problem.states, *problem.controls)]
    rests = np.array([[(one.states | one.controls)[name] for name in names] for one in steady])
    rests = rests.reshape(-1, len(names))
    flow = _sized(flow, rests)
    anchors = np.vstack([flow.start, rests[:, : flow.n]])
    controls = _constant_controls(flow)
    reached = _reached(flow, controls, np.abs(anchors).max(axis=0))
    points = np.vstack([anchors, reached])
    region = _around(points, flow)
    flow = replace(flow, sizes=np.r_[region[1] - region[0], flow.sizes[flow.n :]])
    scale = _value_scale(flow, _off_the_floor(points, flow)[:, None], controls[None])
    rate = _fastest(flow, points[:, None], controls[None])
    # Under noise nothing rests.
    singular = ["singular" in one.kinds.values() for one in steady if not flow.noisy]
    resting = tuple(rests[np.flatnonzero(singular), flow.n :])
    return Survey(region, GridScheme(flow, scale, rate, resting=resting), steady)


def _steady_states(flow: ControlledFlow) -> list[SteadyState]:
    """They only guide the search, so a problem that has none is no error."""
    if flow.autonomous:
        with suppress(OcpError):
            return [one for one in optimal_steady_states(flow.problem) if one.isolated]
    return []


def _sized(flow: ControlledFlow, rests: Array) -> ControlledFlow:
    """A control without bounds takes its size from the steady states, or else from the rate at
    which it would move a state by its own size in the time that counts."""
    sizes, problem, e = flow.sizes.copy(), flow.problem, flow.equations
    for j, u in enumerate(problem.controls):
        if u.max - u.min == math.inf and u.guess is None:
            slopes = flow.at(ca.jacobian(e.rates, e.u[j]))(0, flow.start, sizes[flow.n :])[0]
            moving = _duration(flow) / FOLLOWED * (np.abs(slopes) / sizes[: flow.n]).max()
            at_rest = np.abs(rests[:, flow.n + j]).max(initial=0)
            sizes[flow.n + j] = at_rest or (1 / moving if 0 < moving < math.inf else 1.0)
    return replace(flow, sizes=sizes)


def _duration(flow: ControlledFlow) -> float:
    discount = flow.problem.discount
    return min(flow.problem.longest, FOLLOWED / discount if discount > 0 else math.inf)


def _constant_controls(flow: ControlledFlow) -> Array:
    """Each control at its two ends and between them. An open end is its typical size away."""
    controls, sizes = ControlSet(flow.problem, flow.sizes[flow.n :]), flow.sizes[flow.n :]
    low = np.where(np.isfinite(controls.low), controls.low, np.minimum(controls.high, 0) - sizes)
    high = np.where(np.isfinite(controls.high), controls.high, np.maximum(low, 0) + sizes)
    return np.array(list(product(*np.linspace(low, high, 3).T)))


def _reached(flow: ControlledFlow, controls: Array, sizes: Array) -> Array:
    # The payoff has no part in this, and may have no value on a bound.
    unpaid = replace(flow, accuracy=ROUGH, paid=False)
    far = RUNAWAY * np.where(sizes > 0, sizes, flow.sizes[: flow.n])
    low, high = np.maximum(flow.limits.box[0], -far), np.minimum(flow.limits.box[1], far)
    x, points = np.tile(flow.start, (len(controls), 1)), []
    times = _duration(flow) * np.linspace(0, 1, STEPS + 1) ** 2
    for k in range(STEPS):
        x = unpaid.advance(x, controls, times[k : k + 2]).x.clip(low, high)
        points.append(x)
    paths = np.array(points)
    return paths[:, (np.abs(paths) < far).all(axis=(0, 2))].reshape(-1, flow.n)


def _around(points: Array, flow: ControlledFlow) -> Array:
    bounds, hull = flow.limits.box, np.array([points.min(axis=0), points.max(axis=0)])
    width = np.maximum(hull[1] - hull[0], np.abs(hull).max(axis=0) / 2)
    width = np.where(width > 0, width, flow.sizes[: flow.n])
    near = np.abs(bounds - hull) <= NEAR_BOUND * width
    near[0] |= bounds[0] == 0
    return np.where(near, bounds, hull + ROOM * width * [[-1], [1]])


def _off_the_floor(points: Array, flow: ControlledFlow) -> Array:
    """The start, which is first, and the points at which no stock has collapsed. A cost such as
    1/x has no typical size among the others."""
    floored = flow.limits.box[0] == 0
    return np.asarray(points[~(floored & (points < COLLAPSED * flow.start)).any(axis=1)])


def _typical(sizes: Array, share: float) -> float:
    finite = np.abs(sizes[np.isfinite(sizes)])
    return float(np.quantile(finite, share)) if finite.size else 0.0


def _sample_times(flow: ControlledFlow) -> Array:
    return np.zeros(1) if flow.autonomous else _duration(flow) * np.linspace(0, 1, 8)[:-1]


def _value_scale(flow: ControlledFlow, x: Array, u: Array) -> float:
    running = np.array([flow.running(t, x, u) for t in _sample_times(flow)])
    scale = _typical(running[running != 0], 0.75) * _duration(flow) / FOLLOWED
    if flow.problem.longest < math.inf:
        scale += _typical(flow.terminal(x[:, 0]), 0.75)
    return scale or 1.0


def _fastest(flow: ControlledFlow, x: Array, u: Array) -> float:
    """How often in a unit of time the states can cross the region, by drift or by noise.

    For ever, a short step costs nothing and a stiff one much, so fast relaxation counts too.
    """
    widths = flow.sizes[: flow.n]
    speeds = [
        np.abs(flow.rates(t, x, u)) / widths + (flow.noise(t, x, u) / widths) ** 2
        for t in _sample_times(flow)
    ]
    rate = max(_typical(np.max(speeds, axis=(0, 2, 3)), 0.95), 2 * FOLLOWED / _duration(flow))
    if flow.problem.longest < math.inf:
        return rate
    slopes = flow.at(ca.vec(ca.jacobian(flow.equations.rates, flow.equations.x)))(0, x, u)
    relaxing = np.linalg.eigvals(np.nan_to_num(slopes).reshape(-1, flow.n, flow.n)).real.min(axis=1)
    return float(np.clip(_typical(relaxing, 0.5) / 2, rate, STIFF * rate))


def chosen_region(region: Array, given: Mapping[str, object], flow: ControlledFlow) -> Array:
    """`region` with the ranges that the user gave, as "A:B" or as pairs."""
    region, problem = region.copy(), flow.problem
    names = [state.name for state in problem.states]
    for name, ends in given.items():
        place = f"region {name}"
        if name not in names:
            raise InputError(f"{place}: there is no such state. Choose from {', '.join(names)}.")
        parts = ends.split(":") if isinstance(ends, str) else ends
        if not isinstance(parts, list | tuple) or len(parts) != 2:
            raise InputError(f"{place}: give its two ends, as in --region {name}=0:100.")
        low, high = (problem.number(part, place) for part in parts)
        floor, ceiling = flow.limits.box[:, names.index(name)]
        if not low < high:
            raise InputError(f"{place}: {low:g} is not below {high:g}. Give the lower end first.")
        if high <= floor or low >= ceiling:
            raise InputError(
                f"{place}: {name} must stay from {floor:g} to {ceiling:g}. Choose a range there."
            )
        region[:, names.index(name)] = max(low, floor), min(high, ceiling)
    return region
