"""What is kept of the runs as they go."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from ocp.numerics.batch import Array
from ocp.trials.drift import DriftStep
from ocp.trials.motion import Moment
from ocp.trials.paths import Paths

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
# The states are kept whole at every so many samples, so that two passes can be compared.
KEPT_EVERY = 8


def quantiles_of(values: Array) -> Array:
    """At the LEVELS, along a new last axis in place of the runs. Quicker than np.quantile."""
    ranked, ranks = np.sort(values), np.array(LEVELS) * (values.shape[-1] - 1)
    low, high = ranked[..., np.floor(ranks).astype(int)], ranked[..., np.ceil(ranks).astype(int)]
    return np.where(np.isnan(ranked[..., -1:]), np.nan, low + ranks % 1 * (high - low))


class Record:
    """Each list has an entry for each sample. `means`, `quantiles` and the first run's `examples`
    have a row in it for each of `names`. By state, `fallen` has the risk so far and `below` the
    share now below. `last` has the states at the last sample.
    """

    trace: Callable[[float, Array, DriftStep], None] | None = None

    def __init__(self, names: Sequence[str] = ()) -> None:
        self.names, self._count = names, 0
        self.kept: list[Array] = []
        self.means: list[Array] = []
        self.quantiles: list[Array] = []
        self.examples: list[Array] = []
        self.fallen: dict[int, list[float]] = defaultdict(list)
        self.below: dict[int, list[float]] = defaultdict(list)

    def sample(self, paths: Paths, point: Moment, y: Array) -> None:
        self.last, self._count = y[: len(paths.motion.states)], self._count + 1
        if self._count % KEPT_EVERY == 2 and not (self.names and paths.motion.ensemble.noise):
            self.kept.append(self.last)
        if not self.names:
            return
        values = point.stacked(self.names)
        self.means.append(values.mean(axis=1))
        self.quantiles.append(quantiles_of(values))
        self.examples.append(values[:, 0].copy())
        for index, safe in paths.falls.safe.items():
            self.fallen[index].append(1 - float(safe.mean()))
            self.below[index].append(float(paths.falls.below(index, y).mean()))
