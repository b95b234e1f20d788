"""A search that is cut short gives the best feasible plan of the user's problem, and says so."""

import math
import os
import signal
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import ocp
from ocp import budget
from ocp.budget import Activity, Budget, Cutoff, CutShort, Portion, charge, spending
from ocp.cli import progress
from ocp.direct.collocation import COLD, Collocated, Engine
from ocp.direct.guess import first_guess
from ocp.direct.ipopt import SETTING_UP, _iteration_work
from ocp.direct.refinement import passes
from ocp.model.model import Model
from ocp.plain.form import plain_form
from ocp.solving import allowance, entry, free_time, incumbent, monitor
from ocp.solving.candidate import Method
from ocp.solving.monitor import Monitor, Watch, watching
from tests.models import patches
from tests.support import Schaefer, fishery, unverified

AT_ONCE = 1e-9


@pytest.fixture(autouse=True)
def unhurried(monkeypatch):
    """The checks after a cut have all the time they need, however slow the machine."""
    monkeypatch.setattr(incumbent, "AFTER_INTERRUPT", math.inf)
    monkeypatch.setattr(incumbent, "AFTER_TIME_LIMIT", math.inf)


def work_of(problem, **options):
    with watching(watch := Watch()):
        unverified(problem, **options)
    return watch.monitor.spent


def with_work(monkeypatch, work, problem, **options):
    """The usual search, with its usual portions, cut after so much work."""

    def poorer(*arguments):
        monitor = Monitor(*arguments)
        monitor.work = work
        return monitor

    monkeypatch.setattr(entry, "Monitor", poorer)
    return unverified(problem, **options)


def is_feasible(plan):
    names = "re-simulation", "objective", "bounds", "constraints"
    return all(check.passed for check in plan.checks if check.name in names)


@pytest.mark.parametrize(
    ("name", "horizon"),
    [("gordon-schaefer", None), ("gordon-schaefer", "inf"), ("delayed-harvest", None)],
)
def test_with_no_time_the_plan_is_a_constant_control_at_its_true_value(load, name, horizon):
    with pytest.warns(ocp.UnverifiedWarning, match="cut short by the time limit"):
        plan = ocp.solve(load(name), horizon=horizon, time_limit=AT_ONCE)
    control = plan.problem.controls[0].name
    levels = plan[control](plan.t)
    assert np.ptp(levels) < 1e-12
    assert is_feasible(plan)
    assert "constant" in plan.route
    simulated = ocp.simulate(plan.problem, {control: float(levels[0])})
    assert plan.objective == pytest.approx(simulated.objective, rel=1e-6)


def test_with_nothing_feasible_the_command_says_so_and_blames_nothing(run):
    result = run("solve", "gordon-schaefer", "--set", "x.final=50", "--time-limit", AT_ONCE)
    assert (result.status, result.out) == (3, "")
    assert "time limit before any feasible plan" in result.err


def test_the_indirect_method_gives_no_other_method_s_plan():
    with pytest.raises(ocp.NoSolutionError, match="before the indirect method had a verified"):
        ocp.solve(fishery(), method="indirect", time_limit=AT_ONCE)


@pytest.mark.parametrize("limit", [0, -1, math.nan, "soon", True])
def test_a_time_limit_must_be_a_positive_number(limit):
    with pytest.raises(ocp.InputError, match="seconds above 0"):
        ocp.solve(fishery(), time_limit=limit)


@pytest.mark.parametrize("horizon", [30, 600, "inf"])
def test_wherever_the_work_runs_out_the_plan_is_whole_and_no_better_than_the_optimum(
    monkeypatch, horizon
):
    """The long horizon starts from a shorter plan, which must never be the result."""
    problem = fishery(time__horizon=horizon)
    whole, optimum = work_of(problem), Schaefer(problem).optimum()[0]
    plans = [with_work(monkeypatch, share * whole, problem) for share in (0.1, 0.4, 0.7, 0.999)]
    for plan in plans:
        assert plan.horizon == float(horizon)
        assert "cut short by its budget of work" in plan.route
        assert plan.objective < optimum * (1 + 1e-6)
        assert not plan.verified or plan.objective == pytest.approx(optimum, rel=1e-7)
    assert plans[0].objective < 0.99 * optimum
    assert plans[-1].verified
    assert "cut short" in plans[-1].doubts[0]


def test_a_rewritten_problem_s_plan_comes_back_as_one_of_the_user_s(monkeypatch, load):
    problem = load("typed-discount")
    whole = ocp.solve(problem)
    plan = with_work(monkeypatch, 0.9 * work_of(problem), problem)
    assert plan.problem == problem
    assert "cut short" in plan.route
    assert plan.objective == pytest.approx(whole.objective, rel=1e-3)


def test_a_cut_in_a_search_over_horizons_keeps_the_best_of_those_solved(monkeypatch):
    steps = {"times": [0, 4, 10], "values": [2, 1, 1], "between": "step"}
    problem = fishery(
        series={"price": steps},
        objective__running="(price*q*x - c)*E - 5",
        time={"horizon": "free", "min": 1, "max": 10},
    )
    solved = []

    def three(*arguments, **options):
        if len(solved) == 3:
            raise CutShort(Cutoff.WORK)
        solved.append(next(passes(*arguments, **options)))
        return iter(solved[-1:])

    monkeypatch.setattr(free_time, "passes", three)
    plan, best = unverified(problem), max(solved, key=lambda one: one.objective)
    assert plan.horizon == best.residuals.trajectory.horizon
    assert plan.objective == pytest.approx(best.objective, rel=1e-4)
    assert "cut short" in plan.route


def test_only_solutions_of_the_user_s_own_problem_are_kept():
    problem = fishery()
    kept = Monitor(plain_form(problem), Engine(), Method.AUTO, math.inf, math.inf)
    models = Model(problem, 10.0), Model(problem.with_values(p=3)), Model(problem)
    for model in models:
        kept.receive(Collocated(model, first_guess(model)))
    assert [offer.model for offer in kept.offers] == [models[-1]]


def test_a_time_limit_replaces_the_budget_of_work(monkeypatch):
    assert not with_work(monkeypatch, 1, fishery(), time_limit=math.inf).doubts


def test_being_watched_changes_neither_the_work_nor_the_plan(monkeypatch):
    monkeypatch.setattr(monitor, "SECONDS_UNWATCHED", -1)
    with watching(watch := Watch(live=True)):
        plan = ocp.solve(fishery())
    assert watch.monitor.spent == work_of(fishery())
    assert 0.99 * plan.objective < watch.monitor.best_value <= plan.objective


def test_checks_that_there_is_no_time_for_leave_the_plan_unverified(monkeypatch):
    def too_slow(*_):
        raise CutShort(budget.Cutoff.TIME)

    monkeypatch.setattr("ocp.solving.candidate.verify", too_slow)
    plan = unverified(fishery(), time_limit=1000)
    assert all(check.passed for check in plan.checks)
    assert not plan.verified
    assert "no time" in plan.unchecked[0]


@pytest.mark.parametrize("solver", ["ipopt", "cyipopt"])
def test_ipopt_stops_within_an_iteration_or_two_of_the_budget_s_end(solver):
    limited, sizes = Budget(), []

    class Stinted(Engine):
        def solve(self, program, tuning):
            sizes.append(_iteration_work(program))
            limited.work = (SETTING_UP + 3) * sizes[0]
            return super().solve(program, COLD)

    model = Model(fishery())
    guess = first_guess(model)
    with spending(limited), pytest.raises(CutShort):
        next(passes(model, guess, Stinted(solver=solver)))
    assert -2 * sizes[0] <= limited.work_left < 0


def test_ipopt_is_given_only_the_time_that_is_left(monkeypatch, capfd):
    # The clock stands still just before the deadline, so only IPOPT's own can stop it.
    monkeypatch.setattr(budget, "time", SimpleNamespace(monotonic=lambda: 0.0))
    with pytest.raises(ocp.NoSolutionError):
        ocp.solve(fishery(), intervals=2000, time_limit=AT_ONCE, log=True)
    assert "Maximum wallclock time exceeded" in capfd.readouterr().out


def test_the_allowance_grows_with_states_features_and_windows(load):
    assert allowance.allowed_work(patches(50)) > 8 * allowance.BASE
    assert allowance.allowed_work(fishery()) == allowance.BASE
    assert allowance.allowed_work(load("yearly-prices")) > allowance.BASE
    assert allowance.allowed_work(fishery(time__horizon=14_000)) == pytest.approx(
        10 * allowance.BASE
    )


@pytest.fixture
def ctrl_c_at_the_last_step(monkeypatch):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(entry, "nearest_steady_state", lambda _: signal.raise_signal(signal.SIGINT))
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.usefixtures("ctrl_c_at_the_last_step")
def test_ctrl_c_writes_and_prints_the_best_plan_but_python_still_raises(run, tmp_path):
    result = run("solve", "gordon-schaefer", "--json", "--out", tmp_path)
    assert result.status == 130
    assert result.json["objective"] == pytest.approx(Schaefer(fishery()).optimum()[0])
    assert "cut short by Ctrl-C" in result.err
    assert ocp.load_plan(tmp_path).route == result.json["route"]
    with pytest.raises(KeyboardInterrupt):
        ocp.solve(fishery())


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_one_line_that_is_wiped_at_the_end(monkeypatch):
    screen, device = os.openpty()
    monkeypatch.setattr(progress, "SECONDS_OF_SILENCE", 0)
    solving = SimpleNamespace(best_value=12.5, looked=True, stage=Activity.COLLOCATION)
    with os.fdopen(device, "w") as terminal, os.fdopen(screen, "rb", 0) as seen:
        monkeypatch.setattr(sys, "stderr", terminal)
        with progress.progress_line(Watch(live=True, monitor=solving)):
            shown = seen.read(1000)
        while not shown.endswith(b" \r"):
            shown += seen.read(1000)
        monkeypatch.undo()
    assert b"best so far 12.5: collocation" in shown
    assert b"\n" not in shown


def test_what_is_no_terminal_gets_no_progress(run, monkeypatch):
    monkeypatch.setattr(progress, "SECONDS_OF_SILENCE", 0)
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0.001)
    assert run("solve", "gordon-schaefer").err == ""


def test_a_portion_ends_its_own_block_but_not_the_budget():
    with spending(Budget(work=100)):
        portion = Portion(0.3)
        for _ in range(2):
            assert not portion.used_up
            with portion.drawn_on():
                charge(Activity.COLLOCATION, 20)
        assert portion.used_up
        charge(Activity.COLLOCATION, 50)
        with pytest.raises(CutShort), Portion(0.3).drawn_on():
            charge(Activity.COLLOCATION, 20)


@pytest.mark.filterwarnings("ignore::ocp.UnverifiedWarning")
def test_an_infinite_plan_with_no_steady_end_survives_a_cut(monkeypatch):
    """Eating a cake: c = exp(-t / 20) / 20 is worth 20 (ln(1 / 20) - 1)."""

    def cut(*_):
        raise CutShort(Cutoff.WORK)

    monkeypatch.setattr("ocp.solving.truncation.best_finite_plan", cut)
    tables = {
        "states": {"x": {"rate": "-c", "initial": 1, "min": 0}},
        "controls": {"c": {"min": 0}},
        "objective": {"sense": "maximize", "running": "log(c)", "discount": 0.05},
    }
    plan = ocp.solve(ocp.Problem(**tables, time={"horizon": "inf"}))
    assert "cut short" in plan.route
    assert plan.known_until < plan.horizon
    assert plan.objective == pytest.approx(20 * (math.log(1 / 20) - 1), rel=1e-4)
