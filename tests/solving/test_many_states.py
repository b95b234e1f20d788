"""The methods whose cost is linear in the states, against the dense ones and against one stock."""

import numpy as np
import pytest

import ocp
from ocp.direct import casadi_backend, condensed
from ocp.direct.collocation import COLD, Engine, collocate
from ocp.direct.guess import first_guess
from ocp.direct.mesh import even_mesh
from ocp.indirect import extremal
from ocp.indirect.dense import DenseFlow
from ocp.indirect.torn import TornFlow
from ocp.model.model import Model
from ocp.numerics.tearing import TearingError


def crowded(count, floor=0, **more):
    """Equal patches that all feel the mean stock, so that together they are one stock."""
    names = [f"x{i}" for i in range(count)]
    rate = "0.71*{0}*(1 - mean/80.5) - 0.04*E*{0} + 0.1*({1} - {0})"
    return ocp.Problem(
        states={
            x: {"rate": rate.format(x, names[i - 1]), "initial": 60, "min": floor * (i == 0)}
            for i, x in enumerate(names)
        },
        definitions={"mean": f"({' + '.join(names)})/{count}"},
        controls={"E": {"min": 0, "max": 20}},
        objective={"sense": "maximize", "running": "(0.08*mean - 1)*E", "discount": 0.05},
        time={"horizon": 8},
        **more,
    )


def test_more_equal_patches_than_dense_algebra_could_take_are_fished_as_one_stock():
    many, one = (ocp.solve(crowded(count), method="indirect") for count in (151, 1))
    assert (many.verified, many.optimality) == (True, "local")
    assert many.objective == pytest.approx(one.objective, rel=1e-9)
    ends = [[arc.end for arc in plan.arcs["E"]] for plan in (many, one)]
    assert ends[0] == pytest.approx(ends[1], abs=1e-6)


def test_many_patches_under_yearly_quotas_are_fished_as_one_stock(monkeypatch):
    monkeypatch.setattr(TornFlow, "work", lambda _: 0)
    yearly = {"E.period": 1, "horizon": 3}
    many, one = (ocp.solve(crowded(count).with_values(yearly)) for count in (26, 1))
    assert (many.verified, many.method) == (True, "indirect")
    assert many.objective == pytest.approx(one.objective, rel=1e-9)


@pytest.mark.parametrize(
    "problem",
    [
        crowded(30),
        crowded(30, floor=38),
        crowded(30, constraints={"path": ["E*mean <= 500"], "final": ["mean >= 40"]}),
    ],
    ids=["free", "floor", "constraints"],
)
def test_a_condensed_program_has_the_whole_ones_solution_and_prices(problem, monkeypatch):
    def solved():
        return collocate(model, even_mesh(model, 5), first_guess(model), Engine(), COLD)

    model = Model(problem)
    monkeypatch.setattr(condensed, "FREE_SHARE", 1)
    with monkeypatch.context() as patch:
        patch.delattr(casadi_backend, "_program")
        found = solved()
    monkeypatch.setattr(condensed, "MOST_FREE", 0)
    whole, columns = solved(), model.columns
    assert found.objective == pytest.approx(whole.objective, rel=1e-7)
    gaps = (found.values - whole.values) / model.scales(whole.values)
    assert np.abs(gaps[..., : columns.u.stop]).max() < 1e-4
    assert found.end_multipliers == pytest.approx(whole.end_multipliers, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(
    "name", ["goddard", "bryson-denham", "managed/stable-quota", "managed/budget", "for ever"]
)
def test_a_torn_step_is_the_dense_one(name, monkeypatch):
    """They linearise about values of w that differ by a step, so they agree to second order."""
    dense, pairs = DenseFlow.step, []

    def both(flow, conditions):
        steps = dense(flow, conditions), TornFlow(flow.phases, flow.iterate).step(conditions)
        pairs.append([one.change.values / flow.phases.scales for one in steps])
        return steps[1]

    monkeypatch.setattr(DenseFlow, "step", both)
    problem = crowded(2).with_values(horizon="inf") if name == "for ever" else None
    assert ocp.solve(problem or ocp.load(f"tests/problems/{name}.toml"), method="indirect").verified
    for one, other in pairs:
        assert np.abs(one - other).max() < 10 * np.abs(one).max() ** 2 + 1e-8


def test_states_too_unstable_for_a_sweep_are_left_to_the_dense_step(monkeypatch):
    raised = []
    monkeypatch.setattr(extremal, "MANY_STATES", 0)
    monkeypatch.setattr(TornFlow, "work", lambda _: 0)
    monkeypatch.setattr(TearingError, "__init__", lambda *_: raised.append(True))
    regulator = ocp.Problem(
        states={"x": {"rate": "x + u", "initial": 1}},
        controls={"u": {}},
        objective={"sense": "minimize", "running": "x^2 + u^2"},
        time={"horizon": 30},
    )
    assert ocp.solve(regulator, method="indirect").objective == pytest.approx(1 + np.sqrt(2))
    assert raised
