"""Sets of parameters that the data support, by randomised maximum likelihood.

Each draw is the best fit to the observations with new errors added, and to priors whose medians are
drawn from those priors. For a linear model these are draws from the posterior. For any other they
follow the likelihood's curved ridges, and no prior is needed where the data set no limit.

The new errors have the variance SS/χ², on the degrees of freedom that the fit leaves, so that the
doubt in sigma counts. The fits are made together by shooting, which is quick. Those that it cannot
finish, as near a collapse or in a stiff model, are made one at a time by collocation.
"""

from typing import NamedTuple

import numpy as np

from ocp.fitting.collocation import Collocation, Redrawn, TrialFit
from ocp.fitting.forward import Forward, forward_for
from ocp.fitting.profiles import LEVEL
from ocp.numerics.batch import Array, Indices, Mask
from ocp.numerics.marquardt import minimised
from ocp.progress import tell

METHOD = "randomised maximum likelihood"
# A draw is finished when a step would gain less than this in the deviance, and so move it by a
# thousandth of its spread. Most take under ten rounds.
FINISHED, MOST_ROUNDS = 1e-6, 40
# Draws are made in groups that hold about this many numbers.
GROUP = 4_000_000


class Draws(NamedTuple):
    """`y` is shaped (edges, draws, states)."""

    z: Array
    y: Array


def drawn(program: Collocation, known: list[TrialFit], count: int, seed: int) -> Draws | None:
    """`known` has the best fit first. Each draw begins from the one that suits its data best, of
    those within the intervals. One that finds no fit is left out."""
    best, random = known[0], np.random.default_rng([seed, 1])
    starts = [one for one in known if 2 * (one.cost - best.cost) <= LEVEL**2]
    forward, parts = forward_for(program, best), []
    size = (best.y.size + len(best.residuals)) * len(best.z)
    for group in np.array_split(range(count), min(-(-count * size // GROUP), count)):
        refits = _Refits(program, starts, len(group), random)
        z, y, done = refits.by_shooting(forward)
        for row in np.flatnonzero(~done).tolist():
            tell(f"draws: {group[0] + done.sum():,} of {count:,}")
            if trial := refits.by_collocation(row):
                z[row], y[:, row], done[row] = trial.z, trial.at(program.line.edges), True
        parts.append(Draws(z[done], y[:, done]))
        tell(f"draws: {group[-1] + 1:,} of {count:,}")
    every_z, every_y = zip(*parts, strict=True)
    found = Draws(np.concatenate(every_z), np.concatenate(every_y, axis=1))
    return found if len(found.z) else None


class _Refits:
    """Each minimises the sum of squares of its misfits: the residuals in sigmas and the priors'
    distances, with a standard normal error added to each."""

    def __init__(
        self, program: Collocation, starts: list[TrialFit], count: int, random: np.random.Generator
    ) -> None:
        self._program, likelihood, best = program, program.likelihood, starts[0]
        counts = np.bincount(likelihood.series)
        left = (counts * (1 - (len(best.z) - len(best.prior)) / counts.sum())).clip(1)
        doubt = np.sqrt(counts / random.chisquare(left, (count, len(counts))))
        self._sigmas = best.sigmas * np.where(likelihood.estimated, doubt, 1)
        self._widths = np.c_[self._sigmas[:, likelihood.series], np.ones((count, len(best.prior)))]
        self._errors = random.standard_normal(self._widths.shape)
        misfits = (np.r_[one.residuals, one.prior] / self._widths + self._errors for one in starts)
        self._starts = [starts[k] for k in np.argmin([(one**2).sum(1) for one in misfits], axis=0)]

    def by_collocation(self, row: int) -> TrialFit | None:
        redrawn = Redrawn(self._sigmas[row], self._errors[row])
        return self._program.solve(self._starts[row], redrawn=redrawn)

    def by_shooting(self, forward: Forward | None) -> tuple[Array, Array, Mask]:
        """z, y, and which are finished."""
        z, program = np.array([one.z for one in self._starts]), self._program
        if forward is None:
            shape = len(program.line.edges), len(z), program.equations.y.numel()
            return z, np.empty(shape), np.full(len(z), False)

        def misfits(z: Array, rows: Indices) -> tuple[Array, Array]:
            runs, widths = forward(z), self._widths[rows]
            return runs.distances / widths + self._errors[rows], runs.slopes / widths[..., None]

        z, done = minimised(misfits, z, program.equations.box, gain=FINISHED, rounds=MOST_ROUNDS)
        return z, forward(z).y, done
