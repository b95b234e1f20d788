"""The best fit from several starts, and the other optima that they find.

Each start is first solved with slack in the equations, which is then taken away in stages. While
the states may leave the equations they stay near the data, so that no stock crashes and no cycle
locks onto the wrong phase (Ramsay and others call this generalised profiling).
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ocp.fitting.collocation import Collocation, TrialFit
from ocp.fitting.equations import PastEquations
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
# A state that starts empty is rescaled, at most so often, if it is this factor from its size.
MOST_SCALINGS, OUT_OF_SCALE = 3, 30.0


def scaled(program: Collocation, seed: int) -> Collocation:
    """A state that starts empty takes its size from where the first guess fills it to, and then
    from where the data draw it to."""
    empty = program.equations.empty
    trial: TrialFit | None = program.start_from(program.equations.start)
    for _ in range(MOST_SCALINGS if empty.any() else 0):
        if trial is None:
            break
        sizes = np.nan_to_num(np.abs(program.equations.states(trial.y)).max(axis=0), posinf=0)
        equations = PastEquations(program.equations.past, sizes)
        program = Collocation(equations, program.likelihood, program.line)
        relaxed = (program.solve(one, wander=WANDERS[0]) for one in _starts(program, seed))
        if trial := next(filter(None, islice(relaxed, STARTS)), None):
            reach = np.abs(trial.y[:, empty]).max(axis=0)
            if (np.abs(np.log(reach[reach > 0])) < np.log(OUT_OF_SCALE)).all():
                break
    return program


def optima(program: Collocation, seed: int) -> tuple[list[TrialFit], bool]:
    """Those that differ in their fitted values, the best first, and whether it was found twice."""
    found, repeated = list[TrialFit](), False
    for k, start in enumerate(_starts(program, seed)):
        if k >= STARTS and repeated:
            break
        tell(f"start {k + 1} of {STARTS if k < STARTS else MOST_STARTS}")
        if trial := _tightened(program, start):
            found = sorted([*found, trial], key=lambda one: one.cost)
            repeated = len(found) > 1 and same_fit(program, found[0], found[1])
    return distinct(program, found), repeated


def _starts(program: Collocation, seed: int) -> Iterator[TrialFit]:
    random, given = np.random.default_rng(seed), program.equations.start
    for spread in np.interp(range(MOST_STARTS), [0, 1, STARTS], [0, *SPREADS]):
        z = given + spread * random.standard_normal(len(given))
        yield program.start_from(_inside(z, program.equations.box))


def _inside(z: Array, box: Array) -> Array:
    """Reflected at the bounds, so that the starts do not pile up on them."""
    return np.asarray((2 * z.clip(*box) - z).clip(*box))


def _tightened(program: Collocation, trial: TrialFit) -> TrialFit | None:
    for wander in WANDERS:
        if (tighter := program.solve(trial, wander=wander)) is None:
            return None
        trial = tighter
    return trial


def same_fit(program: Collocation, one: TrialFit, other: TrialFit) -> bool:
    sigmas = one.sigmas[program.likelihood.series]
    return bool((np.abs(one.residuals - other.residuals) <= SAME_FIT * sigmas).all())


def distinct(program: Collocation, trials: list[TrialFit]) -> list[TrialFit]:
    kept: list[TrialFit] = []
    for trial in sorted(trials, key=lambda one: one.cost):
        if not any(same_fit(program, one, trial) for one in kept):
            kept.append(trial)
    return kept
