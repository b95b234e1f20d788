import math
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ocp
from ocp.direct.collocation import Engine
from ocp.indirect.periodic import solve_periodic
from ocp.model.model import Model
from ocp.problem.expression import FLOATS
from ocp.solving.candidate import Method
from ocp.solving.infinite import solve_infinite
from ocp.solving.laps import Lap, for_ever, last_lap, repeated
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.second_variation import check_second_variation
from ocp.verification.verify import verify
from tests.support import kinds


def lap_of(plan):
    period = float(re.search(r"of period ([^,]+)", plan.route)[1])
    return Lap(plan.known_until - period, plan.known_until)


def simulated_value(problem, plan, stretch=1.0):
    """That of the bang-bang plan, with its lap stretched and repeated, by SciPy."""
    names, lap = [state.name for state in problem.states], lap_of(plan)

    def flow(t, point, effort):
        leaves = {**problem.inputs, **dict(zip(names, point, strict=False)), "E": effort}
        scope = problem.scope(leaves, FLOATS)
        payoff = math.exp(-problem.discount * t) * problem.running.evaluate(scope, FLOATS)
        return [*(state.rate.evaluate(scope, FLOATS) for state in problem.states), payoff]

    arcs = [(arc.start, arc.end, getattr(problem.controls[0], arc.kind)) for arc in plan.arcs["E"]]
    first = [(end - start, effort) for start, end, effort in arcs]
    cycle = [(stretch * (b - max(a, lap.start)), effort) for a, b, effort in arcs if b > lap.start]
    period = sum(length for length, _ in cycle)
    t, point, earned = 0, [*(state.initial for state in problem.states), 0], []
    for stretches in [first, *[cycle] * 8]:
        for length, effort in stretches:
            run = solve_ivp(flow, (t, t + length), point, "DOP853", args=(effort,), rtol=1e-10)
            t, point = t + length, run.y[:, -1]
        earned.append(point[-1])
    rest = (earned[-1] - earned[-2]) / math.expm1(problem.discount * period)
    return earned[-1] + rest


def test_a_limit_cycle_has_its_closed_form_though_a_steady_state_attracts(load):
    plan = ocp.solve(load("hopf").with_values({"omega": 0.5}))
    t = np.linspace(0, plan.known_until, 9)
    radius = (1 + 3 * np.exp(-t)) ** -0.5
    assert (plan.verified, plan.horizon) == (True, math.inf)
    assert plan.objective == pytest.approx(-0.125, abs=1e-10)
    assert lap_of(plan).period == pytest.approx(4 * math.pi, rel=1e-6)
    assert plan["x"](t) == pytest.approx(radius * np.cos(t / 2), abs=1e-6)
    with pytest.raises(ocp.InputError, match="known up to"):
        plan["x"](plan.known_until + 1)


def test_a_cycle_of_pulses_earns_what_repeating_it_does_and_other_periods_less(load):
    problem = load("age-pulses")
    plan = ocp.solve(problem)
    assert plan.optimality == "local"
    assert plan.objective == pytest.approx(simulated_value(problem, plan), rel=1e-7)
    for stretch in (0.97, 1.03):
        assert simulated_value(problem, plan, stretch) < plan.objective * (1 - 1e-6)


def test_a_cycle_may_hold_singular_arcs(load):
    plan = ocp.solve(load("cycling"))
    assert (plan.verified, plan.steady_state) == (True, None)
    assert kinds(plan)[-4:] == ["min", "singular", "max", "min"]
    # That of a direct solve over 435 years, after which the discount factor is 4e-11.
    assert plan.objective == pytest.approx(14.95455003, rel=1e-8)


@pytest.fixture(scope="module")
def circling(load):
    with np.errstate(all="ignore"):
        return solve_infinite(load("hopf").with_values({"delta": 1}), Engine(), Method.AUTO)[0]


def test_a_lap_that_has_not_closed_fails_only_transversality(circling):
    problem, lap = circling.residuals.model.problem, Lap(7.0, 7.0 + math.pi)
    seed, sequence = repeated(circling.trajectory, circling.sequence, lap)
    plan, sequence = solve_periodic(Model(problem, seed.horizon), sequence, seed)
    verdict = verify(for_ever(problem, plan, sequence), sequence)
    assert [check.name for check in verdict.checks if not check.passed] == ["transversality"]


@pytest.mark.parametrize(("reward", "optimal"), [(0.5, True), (0.57, False)])
def test_a_change_that_gains_only_over_many_laps_is_found(circling, reward, optimal):
    """A reward for leaving the circle leaves the lap on it an extremal. Two laps gain from 0.59."""
    plan, lap = circling.trajectory, last_lap(circling.sequence)
    first = np.searchsorted(plan.edges, lap.start)
    plan = replace(plan, edges=plan.edges[first:] - lap.start, values=plan.values[first:])
    sequence = ArcSequence(circling.sequence.first, (), plan.horizon)
    plan, sequence = repeated(plan, sequence, Lap(0, plan.horizon), 1)
    tables = circling.residuals.model.problem.to_dict()
    tables["objective"]["running"] += f" + {reward}*(1 - x^2 - y^2)^2"
    problem = ocp.Problem(**tables)
    check, *_ = check_second_variation(for_ever(problem, plan, sequence), sequence)
    assert check.passed == optimal
