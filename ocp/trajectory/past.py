"""The method of steps (Bellen and Zennaro, 2003).

On a stretch no longer than any delay, the delayed states are known from the stretches before it.
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.numerics.ordering import new_times
from ocp.numerics.polynomials import interpolate, lobatto, node_times, split

# The states are kept at these nodes of each stretch, and the delayed states are given at them.
NODES = lobatto(9)
# A jump in the controls is followed through this many delays; halving finds what is left of it.
ECHOES = 2
# A delay below this share of the run is not stepped through; iteration is quicker (empirical).
SHORT_DELAY = 1 / 200
# Limits on effort: the stretches that one run may halve, and the repeats of one stretch.
MOST_HALVED, MOST_REPEATS = 3000, 10
# A stretch is halved until the last coefficients of its states are within this many times the
# integrator's own error, but only so often (empirical).
NOISE, MOST_HALVINGS = 30, 6
# A delayed state is read this share inside its stretch, on the right side of any jump.
INSET = 1e-11

# From a stretch's ends, its first row and its delayed states, the rows that begin with its states.
Run: TypeAlias = Callable[[Array, Array, Array], Array]
# The controls at any times from 0 on.
Controls: TypeAlias = Callable[[Array], Array]


class Past:
    """The stretches of one run, and the states on those that are done and on the present one."""

    def __init__(
        self, model: Model, start: Array, edges: Array, controls: Controls, tolerance: float
    ) -> None:
        self._controls = controls
        self._model, self._start, self._tolerance = model, start, NOISE * tolerance
        self._lags = np.unique(model.lags[model.lags > 0])
        self._planned = _with_echoes(edges, self._lags)
        self._edges = np.zeros(MOST_HALVED + len(self._planned))
        self._states = np.empty((len(self._edges), NODES.count, model.n))
        self._done = 0

    @property
    def edges(self) -> Array:
        return self._edges[: self._done + 1]

    def followed(self, run: Run) -> Iterator[tuple[Array, Array]]:
        """The rows and the delayed states on each stretch. Raises RuntimeError if that fails."""
        last, spare = self._start, MOST_HALVED
        for stop in self._planned[1:]:
            waiting = [(stop, 0)]
            while waiting:
                (end, depth), done = waiting.pop(), self._done
                self._edges[done + 1], self._states[done] = end, last[: self._model.n]
                found, halvable = self._settled(run, last), depth < MOST_HALVINGS and spare > 0
                if halvable and (found is None or self._exceeds(NODES.to_legendre[-2:] @ found[0])):
                    waiting += [(end, depth + 1), ((self._edges[done] + end) / 2, depth + 1)]
                    spare -= 1
                elif found is None:
                    raise RuntimeError("the delayed states did not settle")
                else:
                    last, self._done = found[0][-1], done + 1
                    yield found

    def _settled(self, run: Run, first: Array) -> tuple[Array, Array] | None:
        """A stretch that is longer than a delay reads itself, and is repeated until it agrees."""
        ends, own = self._edges[self._done : self._done + 2], self._states[self._done]
        for _ in range(MOST_REPEATS):
            rows = run(ends, first, lagged := self._lagged(ends))
            change, own[:] = rows[:, : self._model.n] - own, rows[:, : self._model.n]
            if ends[1] - ends[0] <= self._lags[0] * (1 + INSET) or not self._exceeds(change):
                return rows, lagged
        return None

    def _lagged(self, ends: Array) -> Array:
        t = node_times(ends, NODES.points.clip(INSET, 1 - INSET))[0]
        if ends[0] < self._lags[-1]:
            return self._model.lagged(t, self._rows)
        found = self._rows(t[:, None] - self._model.lags)
        return found[:, np.arange(found.shape[1]), self._model.system.equations.lagged_columns]

    def _rows(self, t: Array) -> Array:
        """The columns that a delay can read."""
        states = interpolate(self._edges[: self._done + 2], self._states, t)
        if not self._model.system.equations.lagged_controls:
            return states
        return np.concatenate([states, 0 * states, self._controls(t)], axis=-1)

    def _exceeds(self, errors: Array) -> bool:
        """Whether some rows of errors matter, in a state that is read with a delay."""
        read = [i for i in self._model.system.equations.lagged_columns if i < self._model.n]
        sizes = np.maximum(np.abs(self._states[self._done]).max(axis=0), np.abs(self._states[0, 0]))
        return bool((np.abs(errors[:, read]) > self._tolerance * sizes[read]).any())


def _with_echoes(edges: Array, lags: Array) -> Array:
    end, echoes, newest = edges[-1], edges, edges
    for _ in range(ECHOES):
        newest = np.unique(newest[:, None] + lags)
        echoes = np.union1d(echoes, newest)
    times = np.union1d(edges, new_times(echoes, edges, end))
    longest = max(lags[0], SHORT_DELAY * end)
    return split(times, np.ceil(np.diff(times) / longest - INSET).clip(1).astype(np.intp))
