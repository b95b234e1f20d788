"""What a reader must know about how a trial went."""

import math
from collections.abc import Iterator

from ocp.dynamics.simulation import held_note, remainder_note
from ocp.numerics.batch import Mask
from ocp.trials.accuracy import StepBias
from ocp.trials.paths import Paths

# Among at least so many runs, one with this share of the variance shows a heavy tail. The most
# extreme of 100 normal values has about 0.08.
MANY_RUNS, DOMINANT = 100, 0.25


def share_of(share: float, count: int) -> str:
    if share == 1:
        return "every run" if count > 1 else "the run"
    return f"{round(share * count):,} of {count:,} runs"


def _among(runs: Mask) -> str:
    return share_of(float(runs.mean()), len(runs))


def method_of(paths: Paths) -> str:
    name = paths.drift.method.name
    return f"a splitting of weak order 2, with {name}" if paths.motion.ensemble.noise else name


def notes_on(paths: Paths) -> Iterator[str]:
    motion, problem = paths.motion, paths.motion.problem
    yield from paths.trial.steering.notes
    for index, period in motion.periods.items():
        yield held_note(motion.controls[index], period)
    if paths.drift.slid.any():
        yield (
            f"In {_among(paths.drift.slid)} the states slide along a threshold of the controls,"
            " because each side drives them to the other. The controls there are the mean of ever"
            " faster switching."
        )
    if problem.horizon == math.inf and problem.has_objective:
        yield remainder_note(problem, paths.end, paths.remainder.mean())
    if paths.outside.any():
        yield (
            f"In {_among(paths.outside)} the states leave the region for which the rule was made."
            " There the controls are those at its edge."
        )


def warnings_on(paths: Paths, accuracy: StepBias) -> Iterator[str]:
    motion = paths.motion
    for name, emptied, overdrawn in zip(
        motion.states, motion.emptied, motion.overdrawn, strict=True
    ):
        if emptied.any():
            yield (
                f"{name} falls to 0 in {_among(emptied)}. There it has no noise, and stays unless"
                " its rate is positive"
            )
        if overdrawn.any():
            yield (
                f"In {_among(overdrawn)} the equations go on taking {name} when there is none."
                " For that time nothing at all is earned or paid"
            )
    yield from _heavy_tail(paths)
    if accuracy.shortfall > 1:
        yield (
            f"The step of {accuracy.step:.3g} was not shortened further, to limit the work, and the"
            f" results still change with it by {accuracy.shortfall:.2g} times the error that was"
            " sought. A rate that jumps with a state, a fast one, or a sensitive model does this"
        )


def _heavy_tail(paths: Paths) -> Iterator[str]:
    squares = (paths.objective - paths.objective.mean()) ** 2
    many = paths.motion.ensemble.noise and len(squares) >= MANY_RUNS
    if many and squares.max() > DOMINANT * squares.sum():
        yield (
            f"One run gives {squares.max() / squares.sum():.0%} of the objective's variance. Rarer"
            " runs may count for more still, so the mean can be off by far more than its standard"
            " error. Use more runs, or go by the quantiles"
        )
