"""The least and greatest values of a function, from samples that show its shape."""

from collections.abc import Callable

import numpy as np

from ocp.numerics.batch import Array

# Each round samples the two gaps beside the best point afresh, and so narrows them 16 times.
ZOOM_POINTS = 33
# Near a smooth peak the error in the value then falls by 16^6, far below any printed digit.
ZOOM_ROUNDS = 3
# Peaks of nearly one height can swap places between the samples, so several are refined.
PEAKS = 4


def greatest(function: Callable[[Array], Array], times: Array) -> float:
    """The maximum between the first and the last of some increasing times."""
    values = function(times)
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    peaks = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    highest = peaks[np.argsort(-values[peaks])[:PEAKS]]
    return float(max([values.max(), *(_zoomed(function, times, peak) for peak in highest)]))


def least(function: Callable[[Array], Array], times: Array) -> float:
    return -greatest(lambda t: -function(t), times)


def _zoomed(function: Callable[[Array], Array], times: Array, peak: int) -> float:
    for _ in range(ZOOM_ROUNDS):
        around = times[max(peak - 1, 0) : peak + 2]
        times = np.linspace(around[0], around[-1], ZOOM_POINTS)
        values = function(times)
        peak = int(values.argmax())
    return float(values[peak])
