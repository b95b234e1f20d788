"""The likelihood of independent normal errors, on each series' own scale.

    cost = sum over series of (n log sigma + sum of residuals² / (2 sigma²)) + prior²/2

For given residuals the best sigma² is their mean square. The deviance is twice a rise in the cost.
"""

from collections.abc import Sequence

import numpy as np

from ocp.fitting.samples import Sample
from ocp.numerics.batch import Array, Mask

# The cost has no minimum if a series is fitted exactly, so a relative sigma is at least this,
# which is well above the collocation's error.
LEAST_SIGMA = 1e-4


class Likelihood:
    """All the observations stand in one row, and `series` has the number of each one's."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        self.samples = samples
        self.times = np.concatenate([one.times for one in samples])
        self.observed = np.concatenate([one.scaled(one.values) for one in samples])
        self.series = np.repeat(np.arange(len(samples)), [len(one.times) for one in samples])
        self.given = np.array([(one.sigma or np.nan) / one.unit for one in samples])
        self.estimated = np.isnan(self.given)

    def counts(self, used: Mask) -> Array:
        return np.bincount(self.series, used).astype(float)

    def sigmas(self, residuals: Array, used: Mask) -> Array:
        squares = np.bincount(self.series, np.where(used, residuals, 0) ** 2)
        found = np.sqrt(squares / self.counts(used).clip(1)).clip(LEAST_SIGMA)
        return np.where(self.estimated, found, self.given)

    def cost(self, residuals: Array, used: Mask) -> float:
        """Without the prior."""
        sigmas = self.sigmas(residuals, used)[self.series]
        return float((np.log(sigmas) + (residuals / sigmas) ** 2 / 2)[used].sum())

    def log_likelihood(self, residuals: Array) -> float:
        """Of the values as they were measured, so that error models can be compared."""
        slopes = (np.log(s.values if s.lognormal else s.unit + 0 * s.values) for s in self.samples)
        constant = sum(one.sum() for one in slopes) + len(residuals) * np.log(2 * np.pi) / 2
        return float(-self.cost(residuals, np.full(len(residuals), True)) - constant)
