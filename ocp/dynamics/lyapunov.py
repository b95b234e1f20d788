"""Sampled evidence for a Volterra function, V = sum of w (x - x* - x* log(x / x*)).

dV/dt = sum of w (1 - x*/x) dx/dt is linear in the weights, so a linear programme finds them:
minimise m subject to dV/dt <= m at each sample, scaled to size 1, with weights that sum to 1.
On the function, see Goh, Global stability in many-species systems (1977).
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.optimize import linprog

from ocp.display import Displayed, brief
from ocp.dynamics.arguments import read_range
from ocp.dynamics.rest import RestProblem
from ocp.errors import InputError, NoSolutionError
from ocp.numerics.batch import Array
from ocp.numerics.newton import newton_holding
from ocp.numerics.nonlinear import ROUNDING
from ocp.problem.messages import listing
from ocp.problem.problem import Problem

# The samples, the most that one round adds to the linear programme, and the rounds (empirical).
SAMPLES, SAMPLES_PER_ROUND, ROUNDS = 20_000, 1000, 6
# The samples are evaluated in this many parts, to bound the memory that their Jacobians take.
PARTS = 40
# Samples come up to this many powers of ten closer to the equilibrium than the region's edge.
# dV/dt is quadratic in the distance, so any closer it would be lost in rounding.
CLOSEST_DECADES = 7
# The linear programme's tolerance, and the relative error that it leaves in a weight (empirical).
LP_TOLERANCE, WEIGHT_ERROR = 1e-10, 1e-8
# V needs every weight to be positive.
MIN_WEIGHT = 1e-6
# A state's terms are scaled by this quantile of their sizes, which ignores a few huge ones.
SCALE_QUANTILE = 0.9
# The default region reaches this factor below and above the equilibrium.
REACH = 10


@dataclass(frozen=True, repr=False)
class Volterra(Displayed):
    """The best weights found, with the first set to 1, and whether V ever rose at a sample.

    `increases_at` is the worst sample for these weights, or None if V rose at none;
    `equal_weights_increase_at` is the same for weights of 1.
    """

    weights: dict[str, float]
    decreases: bool
    increases_at: dict[str, float] | None
    equal_weights_increase_at: dict[str, float] | None
    region: dict[str, tuple[float, float]]
    samples: int

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __repr__(self) -> str:
        rises = "no sample" if self.decreases else "some samples"
        return f"<Volterra function with the weights {brief(self.weights)}: rises at {rises}>"


def read_region(
    problem: Problem, region: Mapping[str, tuple[float | str, float | str]]
) -> dict[int, tuple[float, float]]:
    """The ranges by each state's place in the problem."""
    if any(delay.value for delay in problem.delays):
        raise InputError(
            "lyapunov: a function of the present state cannot show stability with delays. "
            "Set the delays to 0, or rely on the characteristic roots."
        )
    names, ranges = [state.name for state in problem.states], {}
    for name, ends in region.items():
        if name not in names:
            raise InputError(f"region {name}: there is no such state. Use {listing(names)}.")
        low, high = read_range(problem, ends, f"region {name}")
        if not 0 <= low < high:
            raise InputError(f"region {name}: give a range with 0 <= FROM < TO.")
        ranges[names.index(name)] = low, high
    return ranges


def volterra(
    rest: RestProblem, point: Array, ranges: Mapping[int, tuple[float, float]]
) -> Volterra | None:
    """None where a state is negative, or the region does not hold the equilibrium."""
    centre = point[rest.states]
    low = np.maximum(centre / REACH, rest.lower[rest.states])
    high = REACH * np.where(centre > 0, centre, np.abs(rest.nominal[rest.states]))
    high = np.minimum(high, rest.upper[rest.states])
    for index, ends in ranges.items():
        low[index], high[index] = ends
    if not ((low >= 0) & (low <= centre) & (centre <= high)).all():
        return None
    samples, terms = _terms(rest, point, low, high)
    # Fit to a part of the samples, add those that the fit gets wrong, and fit again.
    used = np.arange(len(terms)) < SAMPLES_PER_ROUND
    for _ in range(ROUNDS):
        weights = _best_weights(terms[used])
        rising = _rise(terms, weights) > 0
        if not (rising & ~used).any():
            break
        used[np.flatnonzero(rising & ~used)[:SAMPLES_PER_ROUND]] = True

    def worst(weights: Array) -> dict[str, float] | None:
        rise = _rise(terms, weights)
        return rest.named(rest.states, samples[rise.argmax()]) if rise.max() > 0 else None

    names = [state.name for state in rest.problem.states]
    return Volterra(
        weights=rest.named(rest.states, weights),
        decreases=not rising.any(),
        increases_at=worst(weights),
        equal_weights_increase_at=worst(np.ones(len(centre))),
        region=dict(zip(names, zip(low.tolist(), high.tolist(), strict=True), strict=True)),
        samples=len(samples),
    )


def _terms(rest: RestProblem, point: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Samples, and each state's term of dV/dt at them, less its rounding error.

    Half of the coordinates lie very close to the equilibrium's, where cross terms must cancel.
    """
    centre, random = point[rest.states], np.random.default_rng(0)
    shape = (SAMPLES, len(centre))
    edge = np.where((random.uniform(size=shape) < 0.5) & (low < centre), low, high)
    share = np.where(
        random.uniform(size=shape) < 0.5, 1, 10 ** random.uniform(-CLOSEST_DECADES, 0, shape)
    )
    samples = np.tile(point, (shape[0], 1))
    samples[:, rest.states] += (edge - centre) * share * random.uniform(size=shape)
    if rest.problem.algebraics:
        held = np.ones(samples.shape, dtype=bool)
        held[:, rest.algebraics] = False
        samples = newton_holding(rest.system, samples, held).roots.points
    parts = [np.array(rest.system.evaluate(part)[:2]) for part in np.array_split(samples, PARTS)]
    rates, sizes = (np.vstack(each)[:, rest.states] for each in zip(*parts, strict=True))
    with np.errstate(all="ignore"):
        factor = 1 - centre / samples[:, rest.states]
    keep = np.isfinite(factor * rates).all(axis=1) & (factor * rates).any(axis=1)
    if not keep.any():
        raise NoSolutionError("lyapunov: the rates are zero or undefined all over the region.")
    return samples[keep], (factor * rates - ROUNDING * np.abs(factor * sizes))[keep]


def _rise(terms: Array, weights: Array) -> Array:
    """How far dV/dt is above zero, less what the weights' last digits explain."""
    return np.asarray((terms - WEIGHT_ERROR * np.abs(terms)) @ weights)


def _best_weights(terms: Array) -> Array:
    """The weights that make the largest relative dV/dt smallest."""
    count, units = terms.shape[1], np.quantile(np.abs(terms), SCALE_QUANTILE, axis=0)
    units[units == 0] = 1
    rows = terms / units
    rows /= np.abs(rows).sum(axis=1, keepdims=True)
    result = linprog(
        np.append(np.zeros(count), 1),
        A_ub=np.column_stack([rows, -np.ones(len(rows))]),
        b_ub=np.zeros(len(rows)),
        A_eq=[np.append(np.ones(count), 0)],
        b_eq=[1],
        bounds=[(MIN_WEIGHT, 1)] * count + [(-1, 1)],
        options={
            "primal_feasibility_tolerance": LP_TOLERANCE,
            "dual_feasibility_tolerance": LP_TOLERANCE,
        },
    )
    if not result.success:
        raise NoSolutionError("lyapunov: the search for weights failed. Try a smaller region.")
    weights: Array = result.x[:count] / units
    return np.asarray(weights / weights[0])
