"""Thresholds and guards that come from the arithmetic, not from any one method."""

import numpy as np

from ocp.numerics.batch import Array

# A floor under a divisor that may be 0, close to the smallest normal number.
TINY = 1e-300
# A size below this counts as 0; the square of a larger one can still be divided by.
NEGLIGIBLE = 1e-100
# Times that differ by less than this share of their span are the same but for rounding.
SAME_TIME = 1e-12
# A time multiplied by this falls some dozens of rounding errors earlier, and so before a jump.
JUST_BEFORE = 1 - 1e-14
# One multiplied by this is still the same time, and yet falls after the jump even then.
JUST_AFTER = 1 + 1e-13
# Bounds that differ by this share of their size are the same but for rounding.
SAME_BOUND = 1e-12
# A weight of order 1 that comes out below this is a rounded 0, and stays out of the sparsity.
ROUNDED_ZERO = 1e-13
# With more states than this, methods whose cost is linear in their number are the quicker.
MANY_STATES = 24


def finite(values: Array) -> Array:
    """With 0 for each entry that is infinite or not a number."""
    return np.where(np.isfinite(values), values, 0.0)


def or_one(sizes: Array) -> Array:
    """As divisors: with 1 for each that is not positive."""
    return np.where(sizes > 0, sizes, 1.0)
