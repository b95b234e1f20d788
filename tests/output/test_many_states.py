"""Tables, figures and derivations of more states than can be shown."""

import numpy as np
import pytest

import ocp
from ocp.economics.sustainable import sustainable_ray
from ocp.output.tables.plan import describe_plan
from ocp.output.tables.simulation import describe_simulation
from ocp.output.tables.table import Table, assignments
from ocp.readout.sample import long_sets, sample
from tests.models import harvest, model, patches
from tests.support import unverified

COUNT = 21


def numbered(stem, count=COUNT):
    return [f"{stem}{i}" for i in range(count)]


@pytest.fixture(scope="module")
def decay():
    """x_i = exp(-i t / 100), beside a lone y."""
    rates = {x: f"-{i / 100}*{x}" for i, x in enumerate(numbered("x"))}
    return model(rates | {"y": "1 - y/2"})


def test_names_that_differ_only_in_their_numbers_form_a_set():
    prey, predators = numbered("x"), numbered("y_")
    mixed = [name for pair in zip(prey, predators, strict=True) for name in pair]
    assert long_sets([*mixed, "z"]) == [prey, predators]
    assert sample([*prey, "z"]) == ["x0", "x5", "x10", "x15", "x20", "z"]
    assert sample(prey[:20]) == prey[:20]
    words = [a + b for a in "abcde" for b in "vwxyz"]
    assert long_sets(words) == [words]
    values = {name: abs(i - 3) for i, name in enumerate(prey)} | {"E": 2}
    assert assignments(values) == "x0 = 3, ..., x20 = 17 (all 0 to 17), E = 2"


def test_a_simulation_is_summed_up_and_drawn_as_a_heat_map(decay):
    run, ends = ocp.simulate(decay), np.exp(-np.arange(COUNT) / 10)
    table, line = describe_simulation(run)
    rows = {name: float(end) for name, _, end, *_ in table.rows}
    summary = [rows[f"{word} of x0 to x20"] for word in ("least", "mean", "greatest")]
    assert summary == pytest.approx([ends.min(), ends.mean(), 1], rel=1e-5)
    assert (len(rows), "y" in rows, "22 states" in line) == (9, True, True)
    assert len(run.to_dict()["states"]) == COUNT + 1
    many, lone = run.plot().axes
    assert np.allclose(many.images[0].get_array()[:, -1], ends, rtol=2e-3)
    assert (len(many.lines), len(lone.lines)) == (0, 1)


def test_equilibria_are_drawn_as_profiles_beside_their_roots():
    rates = {x: f"{i} - {x}" for i, x in enumerate(numbered("x"))}
    profile, roots = ocp.equilibria(model(rates)).plot().axes
    assert profile.lines[0].get_ydata() == pytest.approx(range(COUNT))
    assert roots.lines[0].get_xdata() == pytest.approx([-1] * COUNT)


def test_a_plan_has_short_tables():
    blocks = list(describe_plan(unverified(patches(COUNT), intervals=2)))
    states = next(one for one in blocks if isinstance(one, Table) and one.title == "States")
    assert len(states.rows) == 8
    assert max(len(one) for one in blocks if isinstance(one, str)) < 400


def test_the_yield_along_a_ray_of_controls_is_schaefers_parabola():
    controls = {name: {"min": 0, "max": 2} for name in "EF"}
    rates = {"x": "x*(1 - x) - E*x", "y": "y*(1 - y) - F*y"}
    problem = harvest(rates, "E*(x - 0.2) + F*(y - 0.4)", controls)
    best = ocp.steady(problem).optimal[0]
    efforts = np.array([*best.controls.values()])
    multiples, catch, _ = sustainable_ray(problem, best, efforts, (0, 2))
    levels = multiples[:, None] * efforts
    assert (multiples.min(), multiples.max()) == (0, 2)
    assert catch == pytest.approx((levels * (1 - levels)).sum(axis=1), abs=1e-12)


def test_a_derivation_is_abridged_on_the_screen_and_whole_as_data():
    rates = {f"x{i}": f"E{i}" for i in range(COUNT)}
    running = " + ".join(f"x{i} - E{i}^2" for i in range(COUNT))
    whole = ocp.derive(harvest(rates, running, {name: {} for name in numbered("E")}))
    shown = whole._shown().text()
    for part in ("lambda_x{}' =", "E{} enters", "x{}(0) ="):
        assert [i for i in range(COUNT) if part.format(i) in shown] == [0, 5, 10, 15, 20]
        assert all(part.format(i) in whole.text() for i in range(COUNT))
    assert "+ … +" in shown
    assert "Only a sample" in whole._repr_html_()


@pytest.mark.parametrize(
    ("count", "rate", "ask", "says"),
    [
        (201, "a - {}", lambda p: ocp.bifurcations(p, {"a": (0, 1)}), "at most 200 states"),
        (26, "a - {}(t - 1)", lambda p: ocp.bifurcations(p, {"a": (0, 1)}), "delay.*25 states"),
        (101, "a - {}(t - 1)", ocp.equilibria, "delay.*at most 100 states.*simulate"),
        (101, "a - {}", lambda p: ocp.equilibria(p, lyapunov=True), "Volterra.*100 states"),
    ],
)
def test_an_analysis_that_could_not_finish_is_refused(count, rate, ask, says):
    with pytest.raises(ocp.InputError, match=says):
        ask(model({x: rate.format(x) for x in numbered("x", count)}, {"a": 1}))


def test_a_comparison_of_many_variables_says_what_it_leaves_out(load, monkeypatch):
    monkeypatch.setattr("ocp.solving.comparison.MOST_VARIABLES", 1)
    monkeypatch.setattr("ocp.solving.comparison.MOST_CONSTANTS", 0)
    found = ocp.compare(load("gordon-schaefer"))
    assert [run.plan.method for run in found.runs] == ["indirect", "direct"]
    assert (found.meshes, found.constant) == ({}, None)
    assert list(found.skipped) == ["pyomo, cyipopt and equal intervals", "the best constant effort"]
