"""How far the controls along an orbit break their `period` and their `max_rate`.

A control u keeps to a rate R exactly if u - R t never rises and u + R t never falls. The excess
is how far it has run ahead of the limit, max over s <= t of +-(u(t) - u(s)) - R (t - s), which
needs no derivative and measures a jump too. With a period P, it is +-(u_k - u_(k-1)) - R P.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ocp.dynamics.integration import Orbit
from ocp.dynamics.timetable import period_starts
from ocp.numerics.batch import Array
from ocp.problem.expression import ARRAYS
from ocp.problem.parts import Control
from ocp.problem.problem import Problem


def pace_phrases(control: Control) -> list[str]:
    """One for each column that `pace_excess` yields."""
    name, rate, phrases = control.name, control.max_rate, []
    if control.period:
        phrases.append(f"{name} changes within its period, {control.period:g},")
    if rate < math.inf:
        phrases += [
            f"{name} {way} faster than its max_rate, {rate:g}," for way in ("rises", "falls")
        ]
    return phrases


def pace_excess(
    control: Control, orbit: Orbit, times: Array, at: Callable[[Array], Array]
) -> Iterator[Array]:
    """At increasing times from the start; `at` gives the control at any."""
    problem, rate, period, values = orbit.flow.problem, control.max_rate, control.period, at(times)
    if period:
        starts = period_starts(control.name, period, orbit.times[-1])
        firsts = at(np.minimum(starts + 2 * orbit.timetable.resolution, orbit.times[-1]))
        number = starts[1:].searchsorted(orbit.inside(times))
        yield np.abs(values - firsts[number])
        before = _history(problem, control, times - period) if control.history else firsts[0]
        step = firsts[number] - np.where(number, firsts[number - 1], before)
        if rate < math.inf:
            yield from (sign * step - rate * period for sign in (1, -1))
    elif rate < math.inf:
        before = _history(problem, control, np.zeros(())) if control.history else values[0]
        for sign in (1, -1):
            lead = sign * values - rate * times
            yield lead - np.minimum.accumulate(np.minimum(lead, sign * before))


def _history(problem: Problem, control: Control, t: Array) -> Array:
    assert control.history is not None
    scope = problem.scope({**problem.inputs, "t": problem.start + t}, ARRAYS)
    return np.asarray(control.history.evaluate(scope, ARRAYS))
