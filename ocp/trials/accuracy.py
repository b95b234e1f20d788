"""The choice of the step, by halving it until the results no longer change.

With noise, a pilot follows the same Wiener paths with the steps h and h/2, so that the difference d
of their means has little sampling error. If the order is at least 1, the bias is at most 2 |d| with
h and |d| with h/2. The longest step is taken whose bias is within the standard error of the whole
trial: for the objective, and for the risks and the first two moments of the states, where a pilot
can tell. Without noise every run is compared, and the finer of the last two is the result.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocp.errors import InputError, NoSolutionError
from ocp.numerics.batch import Array
from ocp.numerics.guards import TINY
from ocp.trials.motion import Motion, Point
from ocp.trials.paths import Paths, Trial, Wiener
from ocp.progress import tell
from ocp.trials.record import Record

# The pilot has this share of the runs, and at least so many.
PILOT_SHARE, FEWEST_PILOT_RUNS = 0.05, 1000
# With noise, no bias is sought below these shares of the objective and of the states' sizes.
NOISY_OBJECTIVE, NOISY_STATES = 1e-5, 1e-3
# Without noise: the relative errors that are sought, and the multiple of them that will do once a
# pass takes PATIENCE evaluations of the rates, as where a rate jumps.
EXACT_OBJECTIVE, EXACT_STATES, WILL_DO, PATIENCE = 1e-6, 1e-5, 100.0, 15_000
# No pass follows one with more evaluations than this, some seconds' worth for a small model.
MOST_EVALUATIONS = 60_000
# A first pass of more steps than this would take many minutes.
MOST_STEPS = 500_000
# The first step times the fastest rate at the start, well inside the methods' stability limit of 2.
FIRST_STEP = 1.0
# A relative change of a state that gives that rate by differences.
PROBE = 1e-6
# Steps that give no number are halved so often before the equations are blamed.
RETRIES = 3


class Accuracy(NamedTuple):
    """`bias` estimates the error that the steps leave in the mean objective. `shortfall` is the
    greatest ratio of an error to what is acceptable."""

    step: float
    bias: float
    shortfall: float


class _Pass(NamedTuple):
    paths: Paths
    record: Record

    @property
    def states(self) -> Array:
        """Shaped (times, states, runs)."""
        return np.array(self.record.kept)


def accurate_runs(
    trial: Trial, seed: int, recorder: Callable[[], Record]
) -> tuple[Paths, Record, Accuracy]:
    longest = _first_step(trial)
    pilot_seed, own_seed = np.random.SeedSequence(seed).spawn(2)

    def run(trial: Trial, level: int, wiener: Wiener, record: Record, end: float | None) -> _Pass:
        count, counts = trial.ensemble.count, trial.grid.counts(longest, level)
        stage = f"{count:,} run{'s' * (count > 1)} with steps of {longest / 2**level:.3g}"
        paths = Paths(trial, wiener, record.trace)
        start = trial.ensemble.problem.start
        paths.run(counts, record.sample, lambda t: tell(f"{stage}, at t = {start + t:.6g}"), end)
        return _Pass(paths, record)

    if not trial.ensemble.noise:
        last, level, bias, shortfall = _without_noise(
            lambda level, end: run(trial, level, Wiener(own_seed, trial.ensemble), recorder(), end)
        )
    else:
        pilot = _pilot(trial)
        level, end, bias, shortfall = _with_noise(
            lambda level, parts, end: run(
                pilot, level, Wiener(pilot_seed, pilot.ensemble, parts), Record(), end
            ),
            max(trial.ensemble.count, FEWEST_PILOT_RUNS),
        )
        last = run(trial, level, Wiener(own_seed, trial.ensemble), recorder(), end)
    return *last, Accuracy(longest / 2**level, bias + last.paths.doubt, shortfall)


def _first_step(trial: Trial) -> float:
    """From how each rate changes with its own state at the start, with the controls held."""
    grid, start = trial.grid, trial.ensemble.start
    motion, fastest = Motion(trial.ensemble, trial.steering, grid.resolution), 0.0
    motion.begin(0.0, min(grid.stops[1], grid.longest), start)
    point = Point(motion, 0.0, start)
    controls = {name: point[name] for name in motion.controls}
    for state, x in zip(motion.problem.states, start, strict=True):
        moved, shift = Point(motion, 0.0, start), PROBE * np.where(x, np.abs(x), np.nan)
        moved.update(controls | {state.name: x + shift})
        slopes = np.abs(moved.of(state.rate) - point.of(state.rate)) / shift
        fastest = max(fastest, float(slopes[np.isfinite(slopes)].max(initial=0)))
    step = grid.longest / 2 ** math.ceil(math.log2(max(grid.longest * fastest / FIRST_STEP, 1)))
    length = grid.windows[: grid.fewest_windows][-1] if grid.windows.size else grid.span
    if length > MOST_STEPS * step:
        raise InputError(
            f"The fastest rate or the shortest delay needs steps of {step:.3g}, and so more than"
            f" {MOST_STEPS:,} of them. Give a shorter horizon, or put the fast state at its balance."
        )
    return step


def _pilot(trial: Trial) -> Trial:
    """Runs in pairs, each of one scenario, so that their differences show the noise alone."""
    rows = trial.ensemble.rows
    pairs = int(max(FEWEST_PILOT_RUNS, PILOT_SHARE * len(rows))) // 2
    chosen = rows[np.linspace(0, len(rows), pairs, endpoint=False).astype(int)]
    return replace(trial, ensemble=trial.ensemble.with_rows(chosen.repeat(2)))


def _first_that_works(run: Callable[[int], _Pass], level: int) -> tuple[int, _Pass]:
    for finer in range(level, level + RETRIES):
        try:
            return finer, run(finer)
        except NoSolutionError:
            continue
    return level + RETRIES, run(level + RETRIES)


def _with_noise(
    run: Callable[[int, int, float | None], _Pass], count: int
) -> tuple[int, float, float, float]:
    level = 0
    while True:
        level, coarse = _first_that_works(lambda level: run(level, 2, None), level)
        fine = run(level + 1, 1, coarse.paths.end)
        change = coarse.paths.objective - fine.paths.objective
        bias = abs(float(change.mean())) + float(change.std()) / math.sqrt(len(change))
        size = float(np.abs(fine.paths.objective).mean())
        allowed = max(_noise_in(fine.paths.objective) / count**0.5, NOISY_OBJECTIVE * size, TINY)
        shortfall = max(bias / allowed, *_other_shortfalls(coarse, fine, count))
        if 2 * shortfall <= 1:
            return level, fine.paths.end, 2 * bias, 2 * shortfall
        if shortfall <= 1 or fine.paths.motion.evaluations > MOST_EVALUATIONS / 2:
            return level + 1, fine.paths.end, bias, shortfall
        level += 1


def _noise_in(values: Array) -> Array:
    """The standard deviation within a scenario, from the pairs along the last axis."""
    return np.asarray(np.sqrt(np.mean((values[..., ::2] - values[..., 1::2]) ** 2, axis=-1) / 2))


def _other_shortfalls(coarse: _Pass, fine: _Pass, count: int) -> Iterator[float]:
    """Of many differences some are large by chance, so each counts beyond three of its errors."""
    centre, sizes = fine.states.mean(axis=2, keepdims=True), np.abs(fine.states).mean(axis=2).max(0)
    squares = [(one.states - centre) ** 2 for one in (coarse, fine)]
    least = NOISY_STATES * sizes
    compared = [
        (coarse.states, fine.states, least),
        (*squares, least * (least + np.sqrt(squares[1].mean(axis=2)))),
        *((coarse.paths.falls.safe[i], safe, 1 / count) for i, safe in fine.paths.falls.safe.items()),
    ]
    for before, after, floor in compared:
        change = before - after
        seen = np.abs(change.mean(axis=-1)) - 3 * change.std(axis=-1) / change.shape[-1] ** 0.5
        yield float(np.max(seen / np.maximum(_noise_in(after) / count**0.5, floor + TINY)))


def _without_noise(run: Callable[[int, float | None], _Pass]) -> tuple[_Pass, int, float, float]:
    level, coarse = _first_that_works(lambda level: run(level, None), 0)
    while True:
        level, fine = _first_that_works(lambda level: run(level, None), level + 1)
        bias = float(np.abs(coarse.paths.objective - fine.paths.objective).mean())
        size = float(np.abs(fine.paths.objective).mean() + np.abs(fine.paths.y[-1]).mean()) / 2
        changes = np.abs(coarse.states - fine.states).mean(axis=2).max(axis=0)
        sizes = np.abs(fine.states).mean(axis=2).max(axis=0)
        shortfall = max(
            bias / (EXACT_OBJECTIVE * size + TINY), *changes / (EXACT_STATES * sizes + TINY)
        )
        work = fine.paths.motion.evaluations
        if shortfall <= (WILL_DO if work > PATIENCE else 1) or work > MOST_EVALUATIONS:
            return fine, level, bias, shortfall / WILL_DO
        coarse = fine
