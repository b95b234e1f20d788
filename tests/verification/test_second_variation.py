"""The Riccati test turns where the optimum does."""

import math

import numpy as np
import pytest

import ocp
from ocp.model.model import Model
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification import second_variation
from ocp.verification.findings import Lead
from ocp.verification.residuals import Residuals
from ocp.verification.second_variation import check_second_variation
from tests.support import edited, fishery, stated
from tests.verification.spoiling import at_rest, failed, solved, verdict


@pytest.fixture(autouse=True, params=["in all states", "in the reachable directions"])
def coordinates(request, monkeypatch):
    if "reachable" in request.param:
        monkeypatch.setattr(second_variation, "MANY_STATES", 0)


def oscillator(horizon, discount=0, **state):
    return Model(stated({"x": ("u", 0, state)}, {"u": {}}, "x^2 - u^2", horizon, discount=discount))


@pytest.mark.parametrize(
    ("conjugate", "options"),
    [
        (math.pi / 2, {}),
        (math.pi, {"final": 0}),
        # x'' - x' + x = 0 has the frequency sqrt(3)/2, and x' first vanishes at 2 pi/3 of it.
        (4 * math.pi / 3 / math.sqrt(3), {"discount": 1}),
    ],
)
@pytest.mark.parametrize(("factor", "faults"), [(0.999, set()), (1.001, {"second variation"})])
def test_a_conjugate_point(conjugate, options, factor, faults):
    model = oscillator(conjugate * factor, **options)
    arcs = ArcSequence((0,), (), model.horizon, frozenset(range(len(model.system.ends))))
    assert failed(model, at_rest(model), arcs) == faults


def test_the_direction_of_a_failure_gains():
    model = oscillator(2.0)
    leads = verdict(model, at_rest(model), ArcSequence((0,), (), 2.0)).all_of(Lead)
    gains = [lead.guess.valued(model, at_rest(model).nodes).objective for lead in leads]
    assert len(gains) >= 2
    assert min(gains) > 0


SHORT = {"time__horizon": 4}
CURVED = "(p*q*x - c)*E - 0.05*E^2"
PLANS = {
    "one switch": lambda: fishery(time__horizon=3, parameters__E_max=5),
    "seasonal switches": lambda: fishery(
        objective__running="(p*(1 + 0.6*sin(3*t))*q*x - c)*E", parameters__E_max=6, **SHORT
    ),
    "singular": lambda: fishery(time__horizon=8),
    "interior": lambda: fishery(objective__running=CURVED, **SHORT),
    "quota": lambda: fishery(objective__running=CURVED, constraints__path=["q*E*x <= 12"], **SHORT),
    "ceiling": lambda: fishery(states__x__max=35, **SHORT),
    "algebraic": lambda: fishery(
        algebraics={"w": {"equation": "w*(1 + 0.02*q*E*x) = 3", "guess": 2}},
        objective__running="w*q*E*x - c*E",
        **SHORT,
    ),
    "free start": lambda: fishery(
        states__x__initial="free",
        objective__running=CURVED,
        objective__terminal="2*x(0) - 0.03*x(0)^2 + 0.005*x*x(0)",
        time__horizon=1,
    ),
    "free horizon": lambda: fishery(
        states__x__initial=80,
        objective__running=f"{CURVED} - 25",
        time={"horizon": "free", "min": 0.1, "max": 9},
    ),
}


@pytest.mark.parametrize("name", PLANS)
def test_it_fails_once_a_convex_reward_outweighs_the_curvature_of_the_value(name):
    """Adding k (x(T) - x*)^2 / 2 leaves the plan stationary. It stays a maximum while k < -V'',
    where V is the best value for each final stock; V'' comes from three separate solves."""
    problem = PLANS[name]()
    model, trajectory, sequence = solved(problem)
    final, step = trajectory.values[-1, -1, 0], 0.01
    beside = [ocp.solve(edited(problem, states__x__final=final + way * step)) for way in (-1, 1)]
    bend = (sum(plan.objective for plan in beside) - 2 * trajectory.objective) / step**2
    passed = []
    for k in (-0.97 * bend, -1.03 * bend):
        reward = f"{problem.terminal.text} + exp(delta*t)*{k}*(x - {final})^2/2"
        rewarded = Model(edited(problem, objective__terminal=reward), model.horizon)
        with np.errstate(all="ignore"):
            passed.append(
                next(check_second_variation(Residuals(rewarded, trajectory), sequence)).passed
            )
    assert passed == [True, False]
