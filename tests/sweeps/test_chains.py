from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ocp
from ocp.direct.collocation import Engine
from ocp.solving import seeding
from ocp.sweeps import chains, design
from ocp.sweeps.chains import Job, Request, advance

# The best plan goes at a constant speed to the higher of two peaks, near x = 1 and x = -1.
TWO_PEAKS = {
    "parameters": {"tilt": 0.1},
    "states": {"x": {"rate": "u", "initial": 0}},
    "controls": {"u": {"guess": 0}},
    "objective": {"sense": "maximize", "running": "-u^2/2", "terminal": "tilt*x - (x^2 - 1)^2"},
    "time": {"horizon": 1},
}


def peaks(tilt):
    """The values of the two local optima, the lower first."""
    gain = np.polynomial.Polynomial([-1, tilt, 1.5, 0, -1])
    return sorted(gain(gain.deriv().roots().real[[0, 2]]))


def follow(problem, name, values):
    return advance(Job(problem, Engine(), "auto"), [Request({name: v}, None) for v in values])


@pytest.mark.parametrize(("tilt", "peak"), [(0.001, 0), (0.1, 1)])
def test_a_seed_stays_on_the_lower_peak_unless_a_rival_beats_it(tilt, peak):
    problem = ocp.Problem(**TWO_PEAKS).with_values(tilt=tilt)
    plan = ocp.solve(problem, seed=ocp.solve(problem.with_values(tilt=-tilt)))
    assert plan.verified
    assert plan.objective == pytest.approx(peaks(tilt)[peak], rel=1e-9)


def test_a_chain_ends_where_an_unsuspected_optimum_overtakes(monkeypatch):
    """The leads are too slight for a simulated rival to show."""
    monkeypatch.setattr(seeding, "_has_rival_basins", lambda _: False)
    tilts = [-0.0015, -0.0005, 0.0005, 0.0015]
    points = follow(ocp.Problem(**TWO_PEAKS), "tilt", tilts)
    assert [point.values["tilt"] for point in points] == tilts[:2]


def test_an_optimum_that_leads_only_inside_a_chain_is_found(monkeypatch):
    monkeypatch.setattr(design, "FEWEST_CHAINS", 1)
    tables = TWO_PEAKS | {"parameters": {"a": 0}, "definitions": {"tilt": "0.001 - 0.002*a^2"}}
    sweep = ocp.sweep(ocp.Problem(**tables), {"a": [-1, 0.1, 1]})
    best = [peaks(0.001 - 0.002 * a**2)[1] for a in (-1, 0.1, 1)]
    assert sweep.objectives() == pytest.approx(best, rel=1e-9)


def test_the_managed_keys_can_be_varied():
    problem = ocp.load("tests/problems/managed/yearly.toml").with_values(horizon=6)
    points = ocp.sweep(problem, {"E.period": [1, 2], "E.max_rate": [2, 3]}).points
    assert len({point.objective for point in points}) == 4
    for point in points:
        assert point.verified
        plan = ocp.solve(problem.with_values(point.values))
        assert point.objective == pytest.approx(plan.objective, rel=1e-9)


def test_a_smooth_chain_takes_two_fresh_solves(load, monkeypatch):
    seeds, solve = [], chains.quiet_solve

    def spy(*arguments, seed):
        seeds.append(seed)
        return solve(*arguments, seed=seed)

    monkeypatch.setattr(chains, "quiet_solve", spy)
    points = follow(load("leslie-gower"), "delta", [0.006, 0.007, 0.008, 0.009, 0.01])
    assert [point.verified for point in points] == [True] * 5
    assert [seed is None for seed in seeds] == [True, False, False, False, False, True]


def test_a_chain_ends_where_the_arcs_change(load):
    problem = load("gordon-schaefer")
    points = follow(problem, "x.initial", [35.0, 40.0, 50.0, 55.0])
    assert [point.kinds("E")[0] for point in points] == ["min", "min", "max"]
    for point in points:
        plan = ocp.solve(problem.with_values(point.values))
        assert point.objective == pytest.approx(plan.objective, rel=1e-10)
        assert point.switches("E")[0] == pytest.approx(plan.arcs["E"][0].end, abs=1e-7)


def test_a_fault_in_a_library_is_a_failed_point(load, monkeypatch):
    monkeypatch.setattr(chains, "quiet_solve", lambda *_, seed: np.linalg.inv(np.zeros((2, 2))))
    (point,) = follow(load("gordon-schaefer"), "r", [0.5, 0.6])
    assert point.status == "failed"
    assert point.reason.startswith("LinAlgError: ")


def test_order_and_workers_change_no_digit(load):
    problem, starts = load("gordon-schaefer"), np.linspace(20, 71, 18)
    alone = ocp.sweep(problem, {"x.initial": starts}).points
    assert {point.kinds("E")[0] for point in alone} == {"min", "max"}
    assert ocp.sweep(problem, {"x.initial": starts[::-1]}, jobs=2).points[::-1] == alone
    with ThreadPoolExecutor(3) as threads:
        assert ocp.sweep(problem, {"x.initial": starts}, executor=threads).points == alone
        assert threads.submit(int, "1").result() == 1
