"""Trains of pulses under a delay, whose switch times are found by shooting."""

from dataclasses import replace
from math import factorial

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import ocp
from ocp.direct.timing import best_timing
from ocp.model.model import Model
from ocp.trajectory.arc_sequence import ArcSequence, Switch
from tests.support import kinds, stated, switches
from tests.verification.spoiling import at_rest


def impulse_response(s):
    """Of x' = -1.5 x(t - 1), by the method of steps."""
    return sum((-1.5 * (s - k)) ** k / factorial(k) for k in range(int(s) + 1))


@pytest.mark.parametrize(("push", "wait"), [("u", 0), ("u(t - 0.7)", 0.7)])
def test_shooting_finds_the_resonant_switch_times(push, wait, monkeypatch):
    """x(T) is the integral of the impulse response times the push, and times what history adds."""
    monkeypatch.setattr("ocp.direct.steps.STEP_SPAN", 0.1)
    horizon, control = 13, {"min": -1, "max": 1} | ({"history": 0} if wait else {})
    states = {"x": (f"{push} - 1.5*x(t - 1)", 0, {"history": "t"})}
    model = Model(stated(states, {"u": control}, 0, horizon, terminal="x"))
    zeros = np.array([brentq(impulse_response, s, s + 1) for s in 1.2 + 2.03 * np.arange(6)])
    exact = horizon - wait - zeros[::-1]
    guess = exact + np.random.default_rng(0).uniform(-0.4, 0.4, 6)
    start = ArcSequence((1,), tuple(Switch(t, {0: (-1) ** k}) for k, t in enumerate(guess, 1)), 13)
    pinned = tuple(Switch(float(t), {}, pinned=True) for t in model.breaks)
    start = replace(start, switches=start.switches + pinned)

    plan, sequence = best_timing(model, start, at_rest(model))
    assert sequence.knots[1:-1] == pytest.approx([*exact, *model.breaks], abs=1e-4)
    value = quad(lambda s: abs(impulse_response(s)), 0, horizon - wait, points=[1, 2, *zeros])[0]
    value += quad(lambda t: -1.5 * (t - 1) * impulse_response(horizon - t), 0, 1)[0]
    assert plan.objective == pytest.approx(value, rel=2e-5)


def earned(times, horizon, steps=1000):
    """By the trapezoidal rule on log x, a delay of 1 at a time. The effort starts at 0."""
    edges = np.concatenate([[0], times, [horizon]])
    spent = np.append(0, np.cumsum(np.diff(edges) * (np.arange(len(edges) - 1) % 2)))
    x, value = np.full(steps + 1, 0.3), 0.0
    for start in range(horizon):
        t = np.linspace(start, start + 1, steps + 1)
        effort = np.diff(np.interp(t, edges, spent))
        growth = 0.6 * (1 - (x[1:] + x[:-1]) / 2) / steps
        x = x[-1] * np.exp(np.append(0, np.cumsum(growth - effort)))
        rent = np.exp(-0.1 * t) * (x - 0.3)
        value += effort @ (rent[1:] + rent[:-1]) / 2
    return value


def test_hutchinsons_stock_is_fished_in_pulses_that_no_shift_improves():
    states = {"x": ("0.6*x*(1 - x(t - 1)) - E*x", 0.3, {"min": 0})}
    plan = ocp.solve(stated(states, {"E": {"min": 0, "max": 1}}, "(x - 0.3)*E", 26, discount=0.1))
    times = np.array(switches(plan))
    assert (plan.verified, set(kinds(plan))) == (True, {"min", "max"})
    assert len(times) > 12
    best = earned(times, 26)
    assert plan.objective == pytest.approx(best, rel=1e-6)
    shifts = 0.05 * np.triu(np.ones((len(times), len(times))))
    assert max(earned(times + shift, 26) for shift in [*shifts, *-shifts]) < best
