"""What a curve does over a stretch of time, for every table and sentence that sums it up."""

from dataclasses import dataclass

import numpy as np

from ocp.numerics.batch import Array
from ocp.numerics.extremes import greatest, least
from ocp.numerics.polynomials import node_times
from ocp.plan.curve import Curve

# Samples on each of the plan's own intervals, which are short wherever it moves fast.
SAMPLES = 32
# A value counts as near another within this part of it.
NEAR = 0.02
# Below this part of a curve's greatest size, a value is the solver's rounding error.
NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Range:
    """`usual` is the median over time, and `steady` the share of the time spent near it."""

    least: float
    usual: float
    greatest: float
    steady: float


def sample_times(curve: Curve, start: float, end: float) -> Array:
    """Ends are taken from inside the stretch. An infinite one ends where the plan has settled."""
    last = max(start, np.nextafter(min(end, curve.edges[-1]), start))
    inside = curve.edges[(curve.edges > start) & (curve.edges < last)]
    edges = np.concatenate([[start], inside, [last]])
    times = np.append(node_times(edges, np.arange(SAMPLES) / SAMPLES), last)
    return np.asarray(times.clip(start, last))


def range_of(curve: Curve, start: float, end: float) -> Range:
    times = sample_times(curve, start, end)
    values, durations = curve((times[:-1] + times[1:]) / 2), np.diff(times) + np.finfo(float).tiny
    order = np.argsort(values)
    usual = values[order[np.searchsorted(durations[order].cumsum(), durations.sum() / 2)]]
    steady = durations[np.abs(values - usual) <= NEAR * abs(usual)].sum() / durations.sum()
    found = (least(curve, times), usual, greatest(curve, times))
    low, middle, high = (without_noise(curve, value) for value in found)
    return Range(low, middle, high, float(steady))


def without_noise(curve: Curve, value: float) -> float:
    return float(value) if abs(value) > NEGLIGIBLE * abs(curve.pieces).max() else 0.0
