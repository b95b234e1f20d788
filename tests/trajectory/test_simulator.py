"""What a quick simulation takes for a failed run, and what it does not."""

import signal

import numpy as np
import pytest

from ocp.budget import Budget, CutShort, spending
from ocp.interrupts import interruptible
from ocp.model.model import Model
from ocp.trajectory import simulation
from ocp.trajectory.schedule import Schedule
from ocp.trajectory.simulation import ROUGH, Simulator
from tests.support import fishery

SCHEDULES = [Schedule.constant(np.array([effort]), 10.0) for effort in (1.0, 2.0)]


@pytest.fixture(params=["one", "all"])
def run(request):
    model = Model(fishery())
    simulator = Simulator(model, np.ones(model.columns.count))
    if request.param == "one":
        return lambda: [simulator.run(one, ROUGH) for one in SCHEDULES]
    return lambda: simulator.run_all(SCHEDULES, ROUGH)


def fail_with(monkeypatch, words):
    def integrate(*_):
        raise RuntimeError(words)

    monkeypatch.setattr(simulation, "integrate", integrate)


def test_a_failed_run_has_no_outcome(run, monkeypatch):
    fail_with(monkeypatch, "the integrator failed")
    assert run() == [None, None]


def test_a_lack_of_memory_is_no_failed_run(run, monkeypatch):
    fail_with(monkeypatch, "std::bad_alloc")
    with pytest.raises(RuntimeError, match="bad_alloc"):
        run()


def test_the_end_of_the_budget_is_no_failed_run(run):
    with spending(Budget(work=0)), pytest.raises(CutShort):
        run()


def test_no_run_follows_one_that_ctrl_c_ended(run, monkeypatch):
    calls = []

    def integrate(*_):
        calls.append(True)
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise RuntimeError("as CasADi reports it") from None

    monkeypatch.setattr(simulation, "integrate", integrate)
    with pytest.raises(KeyboardInterrupt), interruptible():
        run()
    assert len(calls) == 1
