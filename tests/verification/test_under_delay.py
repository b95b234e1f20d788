from dataclasses import replace

import numpy as np
import pytest

import ocp
from ocp.model.model import Model
from ocp.numerics.polynomials import lobatto
from ocp.solving.fallbacks import INDIRECT
from ocp.trajectory.arc_sequence import ArcSequence, Switch
from ocp.trajectory.schedule import Schedule
from ocp.trajectory.simulation import CLOSE, Simulator
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.delayed_accessory import DelayedAccessory
from ocp.verification.findings import Lead
from ocp.verification.residuals import Residuals
from ocp.verification.verify import verify
from tests.support import edited, stated

BOUNDED = {"u": {"min": -1, "max": 1}}


def judged(problem, row=(0, 0, 0), mode=(0,)):
    """The verdict on one arc, free by default, that keeps one row of (x, costate, u)."""
    model, end = Model(problem), problem.horizon
    values = np.tile(np.array(row, dtype=float), (8, 5, 1))
    plan = Trajectory(np.linspace(0, end, 9), values, np.zeros(0), 0).valued(model, lobatto(5))
    with np.errstate(all="ignore"):
        return verify(Residuals(model, plan), ArcSequence(mode, (), end))


def failed(verdict):
    return [check.name for check in verdict.checks if not check.passed]


def at_rest(running, controls=BOUNDED, rate="u"):
    return judged(stated({"x": (rate, 0)}, controls, running, 4))


def test_costates_that_leave_out_the_advanced_term_fail():
    problem = stated({"x": ("x(t - 1) + u - 1", 0)}, {"u": {}}, "-u^2/2", 2, terminal="x")
    assert failed(judged(problem, (0, 1, 1))) == ["costate equation"]


def test_legendre_clebsch_counts_the_curvature_that_is_felt_later():
    assert failed(at_rest("-x^2 + 0.9*x(t - 1)^2")) == []
    assert failed(at_rest("-x^2 + 1.1*x(t - 1)^2")) == ["Legendre-Clebsch"]


def test_legendre_reads_the_delayed_state():
    problem = stated({"x": ("u", 0, {"history": "-t"})}, BOUNDED, "(x(t - 1) - 0.5)*u^2", 4)
    assert "Legendre" in failed(judged(problem))


def test_the_second_variation_finds_a_change_that_reverses_after_each_delay():
    """Over four delays the form's matrix is tridiagonal, and definite for a < 1/(2 cos(pi/5))."""
    below, above = (at_rest(f"-x^2/2 - {a}*x*x(t - 1)") for a in (0.61, 0.625))
    assert (below.verified, below.strict, below.theorem) == (True, True, None)
    assert failed(above) == ["second variation"]
    assert len(above.all_of(Lead)) == 2


def test_a_theorem_needs_concavity_in_the_delayed_states_too():
    assert at_rest("-u^2 - x^2 - 0.5*x(t - 1)^2").theorem
    convex = at_rest("-u^2 - x^2 + 0.5*x(t - 1)^2")
    assert (convex.verified, convex.theorem) == (True, None)


def test_a_rival_that_wins_only_through_the_delay_is_seen():
    """The payoff is x - x(t - 1) to the fourth power, which no delay would make 0."""
    assert failed(at_rest("-u^2 + 3*(x - x(t - 1))^4")) == ["rivals"]


def test_a_singular_control_that_multiplies_a_delayed_state_must_meet_gohs_condition():
    """u = a sin(w t) earns -a^2 sin(w)/(2 w) in the mean, and loses only a^2/(2 w^2) or so."""
    assert failed(at_rest("-x^2 + u*x(t - 1)")) == ["Goh"]
    # Within one delay, the delayed state is the history.
    short = judged(stated({"x": ("u", 0)}, BOUNDED, "-x^2 + u*x(t - 1)", 0.9))
    assert short.verified


@pytest.mark.parametrize(
    "running",
    [
        "(10 + t/5)*E*x - 6*E + E*x(t - 3.2)",
        "(10 + t/5)*E*x - 6*E + E*x(t - 3.2) + E(t - 3.2)*(x - x(t - 3.2) + t/9)/5",
    ],
    ids=["delayed state", "delayed control too"],
)
def test_the_form_in_the_switch_times_is_the_hessian_of_the_simulated_objective(running):
    rate = "0.4*x*(1 - x(t - 3.2)/2) - E*x" + " - 0.05*x*E(t - 3.2)" * ("E(t" in running)
    effort = {"E": {"min": 0, "max": 0.5, "history": 0.1}}
    problem = stated({"x": (rate, 1.6)}, effort, running, 12, discount=0.09)
    model, times = Model(problem), [arc.end for arc in ocp.solve(problem).arcs["E"][:-1]]
    simulator, levels = Simulator(model, np.array([1.6, 0, 0])), np.array([[0.5], [0], [0.5]])

    def run(step):
        return simulator.run(Schedule(np.array([0, *(times + step), 12]), levels), CLOSE)

    sequence = ArcSequence((1,), (Switch(times[0], {0: -1}), Switch(times[1], {0: 1})), 12)
    sequence = sequence.with_breaks(model.breaks)
    seed = run(np.zeros(2)).polyline()
    seed = replace(seed, values=seed.values + np.array([0, 6, 0]))
    found = INDIRECT.run(model, sequence, seed)
    matrix = DelayedAccessory(found.residuals, found.sequence).form()[0]
    for step in 0.01 * np.array([[1, 0], [0, 1], [1, 1]]):
        bend = [1, -2, 1] @ np.array([run(k * step).earned[-1, -1] for k in (-1, 0, 1)])
        assert step @ matrix @ step == pytest.approx(bend, rel=2e-3)


@pytest.mark.parametrize("tau", [1.25, 0.777, 0.03])
def test_rivals_are_simulated_with_the_true_delay(tau):
    problem = edited("delayed-leslie-gower", parameters__tau=tau, states__y__history="3 + t")
    simulator = Simulator(
        Model(problem), np.array([6.0, 5, *np.zeros(Model(problem).columns.count - 2)])
    )
    run = simulator.run(Schedule.constant(np.ones(1), 20), CLOSE)
    assert run.earned[-1, -1] == pytest.approx(ocp.simulate(problem, {"h": 1}).objective, rel=1e-7)


def test_a_control_that_ignores_its_later_effect_fails():
    """With x(2) as the prize, u should be 1 until one lag before the end."""
    late = {"u": {"history": 0}}
    problem = stated({"x": ("u(t - 1)", 0)}, late, "-u^2/2", 2, terminal="x")
    assert failed(judged(problem, (0, 1, 0))) == ["switching zero", "maximum of H"]


def test_the_maximum_condition_sees_a_peak_that_comes_only_later():
    late = {"u": {"min": -1, "max": 1, "history": 0}}
    assert failed(at_rest("-u^2 + 0.9*u(t - 1)^4", late)) == []
    assert failed(at_rest("-u^2 + 1.1*u(t - 1)^4", late)) == ["maximum of H"]


def test_legendre_counts_the_curvature_of_a_delayed_control():
    late = {"u": {"min": -1, "max": 1, "history": 0}}
    assert "Legendre" in failed(at_rest("-u^2 + 1.1*u(t - 1)^2 - u^4", late))


def test_the_second_variation_couples_a_control_with_itself_a_lag_later():
    """The same tridiagonal matrix, now in the control."""
    late = {"u": {"history": 0}}
    below, above = (at_rest(f"-u^2/2 - {a}*u*u(t - 1)", late) for a in (0.61, 0.66))
    assert (failed(below), failed(above)) == ([], ["second variation"])


def test_an_infinite_curvature_counts_only_in_what_can_move():
    controls = {"u": {}, "v": {"min": 0, "max": 1}}
    problem = stated({"x": ("u - v^1.5", 0)}, controls, "-u^2 - x(t - 1)^2 - v - v^1.5", 4)
    verdict = judged(problem, (0, 0, 0, 0), (0, -1))
    assert (failed(verdict), verdict.strict) == ([], True)
    assert "second variation" in failed(at_rest("-u^2 + abs(x(t - 1))^1.5"))
