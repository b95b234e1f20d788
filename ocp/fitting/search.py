"""The best fit from several starts, and the other optima that they find.

Each start is first solved with slack in the equations, which is then taken away in stages. While
the states may leave the equations they stay near the data, so that no stock crashes and no cycle
locks onto the wrong phase (Ramsay and others call this generalised profiling).
"""

import numpy as np

from ocp.fitting.collocation import Collocation, Trial
from ocp.numerics.batch import Array
from ocp.progress import tell

# How far the states may wander from their equations over the whole past, in turn: e-fold twice,
# and then about as far as a survey's error.
WANDERS = (2.0, 0.2, 0.0)
# The starts, of which the first is the user's. More are tried, up to MOST_STARTS, until the best
# fit has been found twice.
STARTS, MOST_STARTS = 8, 24
# The standard deviation of a start's coordinates about the user's, for the first start and the
# last: from a factor of about 2 to one of 20.
SPREADS = (0.7, 3.0)
# Two fits are one if no fitted value differs by this many sigmas.
SAME_FIT = 0.05


def optima(program: Collocation, seed: int) -> list[Trial]:
    """Those that differ in their fitted values, the best first."""
    random, found = np.random.default_rng(seed), list[Trial]()
    given = np.array([one.coordinate(one.start) for one in program.equations.past.unknowns])
    for k in range(MOST_STARTS):
        if k >= STARTS and len(found) > 1 and same_fit(program, found[0], found[1]):
            break
        tell(f"start {k + 1} of {STARTS if k < STARTS else MOST_STARTS}")
        spread = np.interp(k, [0, 1, STARTS], [0, *SPREADS])
        z = _inside(given + spread * random.standard_normal(len(given)), program.equations.box)
        if trial := _tightened(program, program.start_from(z)):
            found = sorted([*found, trial], key=lambda one: one.cost)
    return distinct(program, found)


def _inside(z: Array, box: Array) -> Array:
    """Reflected at the bounds, so that the starts do not pile up on them."""
    return np.asarray((2 * z.clip(*box) - z).clip(*box))


def _tightened(program: Collocation, trial: Trial) -> Trial | None:
    for wander in WANDERS:
        if (tighter := program.solve(trial, wander=wander)) is None:
            return None
        trial = tighter
    return trial


def same_fit(program: Collocation, one: Trial, other: Trial) -> bool:
    sigmas = one.sigmas[program.likelihood.series]
    return bool((np.abs(one.residuals - other.residuals) <= SAME_FIT * sigmas).all())


def distinct(program: Collocation, trials: list[Trial]) -> list[Trial]:
    kept: list[Trial] = []
    for trial in sorted(trials, key=lambda one: one.cost):
        if not any(same_fit(program, one, trial) for one in kept):
            kept.append(trial)
    return kept
