"""Increments of the Wiener processes, for half a step at a time."""

import math

import numpy as np

from ocp.numerics.batch import Array
from ocp.trials.ensemble import Ensemble


class Wiener:
    """If `nested`, a seed gives the same paths at every level. An increment w over the time h is
    then halved by the Brownian bridge, into w/2 ± z sqrt(h)/2, with a stream of z for each level.

    `spare` is for the other random numbers of a trial.
    """

    def __init__(self, seed: np.random.SeedSequence, ensemble: Ensemble, *, nested: bool) -> None:
        self._seed, self._nested, self._shape = seed, nested, (len(ensemble.noise), ensemble.count)
        self.spare, self._streams = self._stream(), [self._stream()]
        self._waiting: dict[int, Array] = {}

    def _stream(self) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self._seed.spawn(1)[0]))

    def increments(self, h: float, level: int) -> Array:
        """A row for each state with noise, over a time h that has been halved `level` times."""
        level *= self._nested
        if level in self._waiting:
            return self._waiting.pop(level)
        while len(self._streams) <= level:
            self._streams.append(self._stream())
        normal = self._streams[level].standard_normal(self._shape)
        normal *= math.sqrt(h / 2 if level else h)
        if not level:
            return normal
        half = self.increments(2 * h, level - 1) / 2
        self._waiting[level] = half - normal
        return half + normal
