"""The choice of the step, by halving it until the results no longer change.

With noise, a pilot follows the same Wiener paths with the steps h and h/2, so that the difference d
of their means has little sampling error. If the order is at least 1, the bias is at most 2 |d| with
h and |d| with h/2. The longest step is taken that leaves the objective's bias within the standard
error of the whole trial. Through the sampled times it is then halved further, while the pilot can
show a bias in the risks, or in the states' means and spreads.

Without noise every run is compared, and the finer of the last two passes is the result.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ocp.errors import InputError, NoSolutionError
from ocp.numerics.batch import Array
from ocp.numerics.guards import TINY
from ocp.progress import tell
from ocp.trials.grid import Steps
from ocp.trials.motion import Moment, Motion
from ocp.trials.paths import Paths, Trial, UnsettledError
from ocp.trials.record import Record
from ocp.trials.wiener import Wiener

# The pilot has this share of the runs, and at least so many.
PILOT_SHARE, FEWEST_PILOT_RUNS = 0.05, 1000
# With noise, no bias is sought below these shares of the objective, of a state's size, and of its
# standard deviation. The last two are about the width of a line in the fan chart.
NOISY_OBJECTIVE, NOISY_STATES, NOISY_SPREAD = 1e-5, 1e-3, 0.03
# Without noise: the relative errors that are sought.
EXACT_OBJECTIVE, EXACT_STATES = 1e-6, 1e-5
# Once a pass takes so many evaluations of the rates, as where one jumps, a multiple of those errors
# will do; or a share of the standard deviation between the scenarios that is too small to see.
PATIENCE, WILL_DO, OF_SPREAD = 8000, 100.0, 0.01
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


class StepBias(NamedTuple):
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
) -> tuple[Paths, Record, StepBias]:
    longest = _first_step(trial)

    def run(level: int, later: int, end: float | None = None) -> _Pass:
        wiener = Wiener(np.random.SeedSequence([seed, 0]), trial.ensemble, nested=False)
        return _pass(trial, Steps(longest, level, later), wiener, recorder(), end)

    if trial.ensemble.noise:
        steps, end, bias, shortfall = _with_noise(trial, longest, seed)
        level, last = steps.level, run(steps.level, steps.later, end)
    else:
        last, level, bias, shortfall = _without_noise(lambda level: run(level, level))
    return *last, StepBias(longest / 2**level, bias + last.paths.doubt, shortfall)


def _pass(trial: Trial, steps: Steps, wiener: Wiener, record: Record, end: float | None) -> _Pass:
    count, start = trial.ensemble.count, trial.ensemble.problem.start
    stage = f"{count:,} run{'s' * (count > 1)} with steps of {steps.longest / 2**steps.level:.3g}"
    paths = Paths(trial, wiener, record.trace)
    paths.run(steps, record.sample, lambda t: tell(f"{stage}, at t = {start + t:.6g}"), end)
    return _Pass(paths, record)


def _first_step(trial: Trial) -> float:
    """From how each rate changes with its own state at the start, with the controls held."""
    grid, start = trial.grid, trial.ensemble.start
    motion, fastest = Motion(trial.ensemble, trial.steering, grid.resolution), 0.0
    motion.begin(0.0, min(grid.stops[1], grid.longest), start)
    point = Moment(motion, 0.0, start)
    controls = {name: point[name] for name in motion.controls}
    for state, x in zip(motion.problem.states, start, strict=True):
        moved, shift = Moment(motion, 0.0, start), PROBE * np.where(x, np.abs(x), np.nan)
        moved.update(controls | {state.name: x + shift})
        slopes = np.abs(moved.of(state.rate) - point.of(state.rate)) / shift
        fastest = max(fastest, float(slopes[np.isfinite(slopes)].max(initial=0)))
    step = grid.longest / 2.0 ** math.ceil(math.log2(max(grid.longest * fastest / FIRST_STEP, 1)))
    length = grid.windows[: grid.fewest_windows][-1] if grid.windows.size else grid.span
    if length > MOST_STEPS * step:
        raise InputError(
            f"The fastest rate or the shortest delay needs steps of {step:.3g}, and so more than"
            f" {MOST_STEPS:,} of them. Give a shorter horizon, or set the fast state to its rest."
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
        except UnsettledError:
            raise
        except NoSolutionError:
            continue
    return level + RETRIES, run(level + RETRIES)


def _with_noise(trial: Trial, longest: float, seed: int) -> tuple[Steps, float, float, float]:
    """With the time at which to end, the objective's bias, and the shortfall."""
    pilot, count = _pilot(trial), max(trial.ensemble.count, FEWEST_PILOT_RUNS)
    end: float | None = None

    @cache
    def run(level: int) -> _Pass:
        """To the `end` that holds when it is first called."""
        wiener = Wiener(np.random.SeedSequence([seed, 1]), pilot.ensemble, nested=True)
        return _pass(pilot, Steps(longest, level, level), wiener, Record(), end)

    def allowed(fine: _Pass) -> float:
        values = fine.paths.objective
        least = NOISY_OBJECTIVE * np.abs(values).mean() + TINY
        return float(np.maximum(_noise_in(values) / count**0.5, least))

    def of_objective(coarse: _Pass, fine: _Pass) -> float:
        change = coarse.paths.objective - fine.paths.objective
        return float(abs(change.mean()) + change.std() / len(change) ** 0.5) / allowed(fine)

    first, coarse = _first_that_works(run, 0)
    end = last = coarse.paths.end
    later, shortfall = _halved(run, first, of_objective)
    bias = shortfall * allowed(run(later))
    end = trial.grid.span
    level, other = _halved(run, max(later - 1, first), lambda a, b: max(_shortfalls(a, b, count)))
    return Steps(longest, max(level, later), later), last, bias, max(shortfall, other)


def _halved(
    run: Callable[[int], _Pass], level: int, difference: Callable[[_Pass, _Pass], float]
) -> tuple[int, float]:
    """The first level whose bias is at most 1, in the units of `difference`; and that bias."""
    while True:
        change = difference(run(level), run(level + 1))
        if 2 * change <= 1:
            return level, 2 * change
        level += 1
        if change <= 1 or run(level).paths.motion.evaluations > MOST_EVALUATIONS / 2:
            return level, change


def _noise_in(values: Array) -> Array:
    """The standard deviation within a scenario, from the pairs along the last axis."""
    return np.asarray(np.sqrt(np.mean((values[..., ::2] - values[..., 1::2]) ** 2, axis=-1) / 2))


def _shortfalls(coarse: _Pass, fine: _Pass, count: int) -> Iterator[float]:
    """Of many differences some are large by chance, so each counts beyond three of its errors."""

    def shortfall(before: Array, after: Array, least: Array | float) -> float:
        change = before - after
        seen = np.abs(change.mean(axis=-1)) - 3 * change.std(axis=-1) / change.shape[-1] ** 0.5
        return float(np.max(seen / np.maximum(_noise_in(after) / count**0.5, least + TINY)))

    least = NOISY_STATES * np.abs(fine.states).mean(axis=2).max(axis=0)
    yield shortfall(coarse.states, fine.states, least)
    centre, spread = fine.states.mean(axis=2, keepdims=True), fine.states.std(axis=2)
    before, after = ((one.states - centre) ** 2 for one in (coarse, fine))
    yield shortfall(
        before, after, (spread + np.maximum(NOISY_SPREAD * spread, least)) ** 2 - spread**2
    )
    for index, safe in fine.paths.falls.safe.items():
        yield shortfall(coarse.paths.falls.safe[index], safe, 1 / count)


def _without_noise(run: Callable[[int], _Pass]) -> tuple[_Pass, int, float, float]:
    level, coarse = _first_that_works(run, 0)
    while True:
        level, fine = _first_that_works(run, level + 1)
        before, after = (one.paths.objective[None, None] for one in (coarse, fine))
        bias, *of_objective = _changes(before, after, tolerance=EXACT_OBJECTIVE)
        _, *of_states = _changes(coarse.states, fine.states, tolerance=EXACT_STATES)
        sought, shortfall = map(max, of_objective, of_states)
        work = fine.paths.motion.evaluations
        if (shortfall if work > PATIENCE else sought) <= 1 or work > MOST_EVALUATIONS:
            return fine, level, bias, shortfall
        coarse = fine


def _changes(before: Array, after: Array, tolerance: float) -> tuple[float, float, float]:
    """Of arrays shaped (times, quantities, runs): the greatest mean change, and its greatest ratio
    to what is sought, and to what will do."""
    change = np.abs(before - after).mean(axis=2).max(axis=0)
    sought = tolerance * np.abs(after).mean(axis=2).max(axis=0) + TINY
    will_do = np.maximum(WILL_DO * sought, OF_SPREAD * after.std(axis=2).max(axis=0))
    return float(change.max()), float(np.max(change / sought)), float(np.max(change / will_do))
