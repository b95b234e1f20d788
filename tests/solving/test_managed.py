"""Periods, rate limits, decisions, integrals, calendars and jumps, against independent answers."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq, minimize, minimize_scalar

import ocp
from tests.support import edited, kinds, stated, switches, unverified

R, K, Q, DELTA = 0.71, 80.5, 0.04, 0.05
NODES, WEIGHTS = np.polynomial.legendre.leggauss(20)
CLOSED = "E <= if(mod(t, 1) < 0.25, 0, 20)"


def stock_after(x, effort, t):
    """The logistic equation's solution under a constant effort."""
    growth = R - Q * effort
    return x * np.exp(growth * t) / (1 + x * R / K * np.expm1(growth * t) / growth)


def worth(efforts, edges, x=20.0):
    """The present value of steps of effort, and the stock at each edge."""
    total, stocks = 0.0, [x]
    for effort, start, width in zip(efforts, edges, np.diff(edges), strict=False):
        t = (NODES + 1) / 2 * width
        profit = (0.08 * stock_after(stocks[-1], effort, t) - 1) * effort
        total += width / 2 * WEIGHTS @ (np.exp(-DELTA * (start + t)) * profit)
        stocks.append(stock_after(stocks[-1], effort, width))
    return total, np.array(stocks)


def best_steps(edges, *kept, x=20.0):
    """By SLSQP on the closed form. Each of `kept` is a function of the efforts and stocks >= 0."""
    rules = [{"type": "ineq", "fun": lambda e, f=f: f(e, worth(e, edges, x)[1])} for f in kept]
    count = len(edges) - 1
    found = minimize(
        lambda e: -worth(e, edges, x)[0],
        np.full(count, 5.0),
        bounds=[(0, 20)] * count,
        constraints=rules,
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 300},
    )
    return -found.fun, found.x


@pytest.fixture(scope="module")
def yearly(load):
    return load("managed/yearly").with_values(horizon=6)


def solved(problem, **options):
    plan = ocp.solve(problem, **options)
    assert plan.verified
    return plan


def steps(efforts):
    return np.diff(efforts, prepend=efforts[0])


RESTRICTIONS = {
    "none": ({}, []),
    "a short last period": ({"time__horizon": 5.4}, []),
    "max_rate": ({"controls__E__max_rate": 2}, [lambda e, _: np.r_[2 - steps(e), 2 + steps(e)]]),
    "max_rate from a history": (
        {"controls__E__max_rate": 2, "controls__E__history": 9},
        [lambda e, _: np.r_[2 - np.diff(e, prepend=9), 2 + np.diff(e, prepend=9)]],
    ),
    "max_rate from a history that varies": (
        {"controls__E__max_rate": 2, "controls__E__history": "if(t < 0, 9 + 5*t, 0)"},
        [lambda e, _: np.r_[2 - np.diff(e, prepend=9), 2 + np.diff(e, prepend=9)]],
    ),
    "two years back": (
        {"controls__E__history": "1 - t", "constraints__path": ["E <= E(t - 2) + 3"]},
        [lambda e, _: np.r_[2, 1, e[:-2]] + 3 - e],
    ),
    "a budget": ({"constraints__final": ["integral(E) <= 25"]}, [lambda e, _: 25 - e.sum()]),
    "a floor": ({"constraints__path": ["x >= 5*t"]}, [lambda _, x: x - 5 * np.arange(7)]),
    "a cap on the catch": (
        {"constraints__path": ["0.04*E*x <= 14"]},
        [lambda e, x: 14 - Q * np.r_[e * x[:-1], e * x[1:]]],
    ),
    "a falling cap on the catch of a large stock": (
        {"states__x__initial": 75, "constraints__path": ["0.04*E*x <= if(t < 2, 20, 15)"]},
        [lambda e, x: np.tile([20, 20, 15, 15, 15, 15], 2) - Q * np.r_[e * x[:-1], e * x[1:]]],
    ),
    "a catch that is closed in two years": (
        {"states__x__initial": 50, "constraints__path": ["0.04*E*x <= if(mod(t, 3) < 2, 14, 0)"]},
        [lambda e, x: np.tile([14, 14, 0], 4) - Q * np.r_[e * x[:-1], e * x[1:]]],
    ),
    "a cap that steps mid-year": (
        {"constraints__path": ["E <= if(t < 3.5, 4, 12)"]},
        [lambda e, _: np.array([4, 4, 4, 4, 12, 12]) - e],
    ),
}


@pytest.mark.parametrize("name", RESTRICTIONS)
def test_yearly_efforts_match_a_plain_optimiser(yearly, name):
    changes, kept = RESTRICTIONS[name]
    plan = solved(edited(yearly, **changes))
    edges = np.append(np.arange(6), plan.horizon)
    value, efforts = best_steps(edges, *kept, x=plan.problem.states[0].initial)
    assert plan.objective == pytest.approx(value, rel=1e-9)
    assert plan["E"](edges[:-1]) == pytest.approx(efforts, abs=2e-4)
    assert plan.optimality == "local"
    assert "period integral" in [check.name for check in plan.checks]


@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
def test_the_direct_method_keeps_a_cap_where_each_period_opens(yearly, backend):
    problem = edited(yearly, **RESTRICTIONS["a falling cap on the catch of a large stock"][0])
    plan = solved(problem, method="direct", backend=backend)
    assert Q * plan["E"](0) * 75 == pytest.approx(20, rel=1e-8)


@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
def test_the_direct_method_prices_a_closed_period_on_the_side_that_is_pressed(yearly, backend):
    """A stock of 20 is best left alone, so only the last year's closure costs anything."""
    rule = "E <= if(mod(t, 2) < 1, 0, 20)"
    problem = edited(yearly, time__horizon=3, constraints__path=[rule])
    plan = solved(problem, method="direct", backend=backend)
    efforts, edges = plan["E"]([0.5, 1.5, 2.5]), np.arange(4)
    gain = (worth(efforts + np.array([0, 0, 1e-6]), edges)[0] - worth(efforts, edges)[0]) / 1e-6
    length = quad(lambda t: np.exp(-DELTA * t), 2, 3)[0]
    assert plan.multiplier(rule)([0.5, 2.5]) == pytest.approx([0, gain / length], rel=1e-5)


def test_the_switching_function_integrates_to_the_price_of_each_period(yearly):
    plan = solved(yearly)
    for year in range(6):
        present = lambda f: quad(lambda t: np.exp(-DELTA * t) * f(t), year, year + 1)[0]  # noqa: B023, E731
        priced = present(plan.multiplier("E <= max")) - present(plan.multiplier("E >= min"))
        assert present(plan.switching("E")) == pytest.approx(priced, abs=1e-8)
    assert kinds(plan) == ["min", "interior", "max"]


def test_a_season_closes_a_held_control_all_year_and_says_so(yearly):
    def closed(least):
        rule = f"E <= if(mod(t, 1) < 0.25, {least}, 20)"
        with pytest.warns(UserWarning, match="the tightest limit holds throughout"):
            return solved(edited(yearly, constraints__path=[rule])), rule

    (plan, rule), (eased, _) = closed(0), closed(1e-5)
    price = lambda t: np.exp(-DELTA * t) * plan.multiplier(rule)(t)  # noqa: E731
    worth = sum(quad(price, year, year + 0.25)[0] for year in range(6))
    assert (plan.objective, worth) == pytest.approx((0, eased.objective / 1e-5), rel=1e-4)
    assert not ocp.solve(edited(yearly, constraints__path=["E <= if(t < 2, 5, 20)"])).notes


def test_a_delay_between_periods_reads_two_of_them(yearly):
    """Effort that acts 0.3 later is a plan in steps that are 0.3 later."""
    problem = edited(
        yearly,
        controls__E__history=2,
        states__x__rate="0.71*x*(1 - x/80.5) - 0.04*E(t - 0.3)*x",
        objective__running="(0.08*x - 1)*E(t - 0.3)",
    )
    first, stocks = worth([2], [0, 0.3])
    later = best_steps(np.append(np.arange(6) + 0.3, 6), x=stocks[-1])[0]
    assert solved(problem).objective == pytest.approx(first + later, rel=1e-9)


@pytest.mark.parametrize("method", ["indirect", "direct"])
def test_a_stock_that_dips_inside_each_period_keeps_its_floor(yearly, method):
    def rate(t, x, effort):
        return R * (1 + np.sin(2 * np.pi * t)) * x * (1 - x / K) - Q * effort * x

    seasonal = "0.71*(1 + sin(2*pi*t))*x*(1 - x/80.5) - 0.04*E*x"
    changes = {"states__x__rate": seasonal, "states__x__min": 50, "states__x__initial": 55}
    plan = solved(edited(yearly, time__horizon=4, **changes), method=method)
    x, lowest = 55.0, []
    for year in range(4):
        t, effort = np.linspace(year, year + 1, 4001), plan["E"](year + 0.5)
        run = solve_ivp(rate, t[[0, -1]], [x], "DOP853", t, args=[effort], rtol=1e-12, atol=0).y[0]
        x, lowest = run[-1], [*lowest, run[100:].min()]
        assert year == 0 or 100 + run[100:].argmin() < 4000
    assert lowest[1:] == pytest.approx([50] * 3, abs=2e-6)


@pytest.mark.parametrize("method", ["indirect", "direct"])
def test_a_bound_on_an_algebraic_variable_holds_a_yearly_effort(yearly, method):
    """The price 3 / (1 + catch / 20) is at least 1.8 just where the catch is at most 40 / 3."""
    price = {"equation": "P = 3 - 0.04*E*x*P/20", "min": 1.8}
    plan = solved(edited(yearly, states__x__initial=60, algebraics__P=price), method=method)
    capped = lambda e, x: 40 / 3 - Q * np.r_[e * x[:-1], e * x[1:]]  # noqa: E731
    assert plan.objective == pytest.approx(best_steps(np.arange(7), capped, x=60)[0], rel=1e-9)


def test_a_predator_keeps_a_floor_along_which_it_is_all_but_at_rest():
    """Its dips are about 1e-6 deep. The value is a plain program's, with 200 points a period."""
    problem = edited(
        ocp.load("leslie-gower"),
        time__horizon=40,
        controls__E__period=2,
        controls__E__max_rate=0.02,
        constraints__path=["y >= 2.7"],
    )
    plan = solved(problem, method="direct")
    assert plan.objective == pytest.approx(0.7929282961, rel=1e-7)
    assert plan["y"](np.linspace(0, 40, 20001)).min() == pytest.approx(2.7, rel=5e-8)


def test_periods_with_a_delayed_state(yearly):
    crowded = edited(yearly, states__x__rate="0.71*x*(1 - x(t - 0.6)/80.5) - 0.04*E*x")
    plan = solved(crowded)
    assert plan.objective == pytest.approx(unverified(crowded, intervals=120).objective, rel=1e-8)


def test_a_fishery_that_never_pays_is_closed_exactly(yearly):
    plan = solved(edited(yearly, objective__running="(0.01*x - 1)*E"))
    assert (plan.objective, kinds(plan)) == (0, ["min"])


def test_the_best_constant_effort(load):
    edges = np.linspace(0, 30, 31)
    best = minimize_scalar(lambda e: -worth([e] * 30, edges)[0], (5, 7, 10), tol=1e-10)
    plan = solved(load("managed/constant-effort"))
    assert plan.objective == pytest.approx(-best.fun, rel=1e-11)
    assert plan.decisions == pytest.approx({"E": best.x}, rel=1e-6)


def test_a_decision_with_two_peaks_takes_the_higher():
    payoff = "exp(-(a - 5)^2) + 1.2*exp(-4*(a - 9)^2) - x"
    problem = stated({"x": ("-x", 1)}, {}, payoff, 1, decisions={"a": {"min": 0, "max": 10}})
    assert solved(problem).decisions["a"] == pytest.approx(9, abs=1e-4)


def test_a_decision_may_set_a_start_a_bound_and_a_parameter():
    """x' = u <= 2c from x(0) = s earns x(1) - s^2 - c^2, so s = 1/2 and c = 1."""
    problem = stated(
        {"x": ("u", "s")},
        {"u": {"min": 0, "max": "top"}},
        "-c^2",
        1,
        terminal="x - s^2",
        parameters={"top": "2*c"},
        decisions={"s": {}, "c": {"min": 0}},
    )
    plan = solved(problem)
    assert plan.decisions == pytest.approx({"s": 0.5, "c": 1})
    assert (plan.objective, kinds(plan, "u")) == (pytest.approx(1.25), ["max"])


def test_a_peak_is_minimised():
    """The least peak of effort that catches 100 is the constant effort that does."""
    problem = stated(
        {"x": ("-0.1*E*x", 200)},
        {"E": {"min": 0}},
        "0",
        5,
        "minimize",
        terminal="peak",
        decisions={"peak": {"min": 0}},
        constraints={"path": ["E <= peak"], "final": ["integral(0.1*E*x) >= 100"]},
    )
    assert solved(problem).decisions["peak"] == pytest.approx(2 * np.log(2), rel=1e-9)


def test_a_budget_has_its_shadow_price(load):
    plan, more, less = (
        solved(edited(load("managed/budget"), constraints__final=[f"integral(E) <= {budget}"]))
        for budget in (150, 150.01, 149.99)
    )
    price = plan.final_multipliers["integral(E) <= 150"] * np.exp(-DELTA * 30)
    assert price == pytest.approx((more.objective - less.objective) / 0.02, rel=1e-6)


def test_a_control_ramps_at_its_rate_limit():
    """It would be 1 at once, and must climb from 0 at the rate 2."""
    control = {"max_rate": 2, "history": 0, "max": 1}
    plan = solved(stated({"x": ("u", 0)}, {"u": control}, "0", 2, terminal="x"))
    assert plan.objective == pytest.approx(1.75)
    assert [(arc.kind, arc.constraints) for arc in plan.arcs["u"]] == [
        ("boundary", ("u rises at max_rate",)),
        ("max", ()),
    ]
    assert switches(plan, "u") == pytest.approx([0.5])
    assert plan.multiplier("u rises at max_rate")(0.1) == pytest.approx(0.4)


def test_a_closed_season_is_an_effort_that_does_nothing_then(load):
    plan = solved(load("managed/closed-season"))
    assert plan.objective == pytest.approx(68.16399241, rel=1e-9)
    closed = [(arc.start, arc.end) for arc in plan.arcs["E"] if arc.constraints == (CLOSED,)]
    assert closed == [(year, year + 0.25) for year in range(5)]
    margin = 0.08 * plan["x"](3.1) - 1 - Q * plan["x"](3.1) * plan.costate("x")(3.1)
    assert (plan["E"](3.1), plan.multiplier(CLOSED)(3.1)) == pytest.approx((0, margin))


JUMPS = {
    "if(t < 0.3, 2, 5)": 2 * 0.3 + 5 * 2.7,
    "if(abs(t - 1.234) < 1e-5, 1e5, 0)": 2,
    "if(1 <= t < 2, t, 0)": 1.5,
    "floor(t^2)": sum(3 - np.sqrt(k) for k in range(1, 9)),
    "mod(t, 0.75)": 4 * 0.75**2 / 2,
    "if(mod(floor(t), 2) == 0, 1, 0)": 2,
    "if(sin(2*pi*t) < 1, 1, 7)": 3,
    "if(cos(t) > t, 1, 0)": brentq(lambda t: np.cos(t) - t, 0, 1, xtol=1e-15),
}


@pytest.mark.parametrize("price", JUMPS)
def test_jumps_in_time_are_integrated_exactly(price):
    problem = stated({"x": ("u", 0)}, {"u": {"min": 0, "max": 1}}, f"u*(1 + {price})", 3)
    assert solved(problem).objective == pytest.approx(3 + JUMPS[price], rel=1e-10)


def test_a_jump_exactly_at_the_horizon_has_happened():
    control, late = {"u": {"min": 0, "max": 1}}, {"late": "if(t >= 3, 1, 0)"}
    paid = stated(
        {"x": ("u", 0)},
        control,
        "-0.5*u*(1 + t + late)",
        3,
        terminal="floor(t)*late*x",
        definitions=late,
    )
    assert solved(paid).objective == pytest.approx(5.25)
    kept = edited(paid, constraints__final=["x <= if(t >= 3, 1, 9)"])
    assert solved(kept).objective == pytest.approx(2.25)


def test_a_brief_rest_before_a_rise_in_price_ends_at_the_rise(yearly):
    running = "(if(t < 3.3, 0.08, 0.104)*x - 1)*E - 0.05*E^2"
    changes = {"controls__E__period": None, "states__x__initial": 35, "time__horizon": "inf"}
    plan = solved(edited(yearly, objective__running=running, **changes))
    assert (kinds(plan), switches(plan)[-1]) == (["interior", "min", "interior"], 3.3)


def test_a_history_may_jump():
    """x(1) is 1 plus the history's integral, and each unit of u is worth 1."""
    states = {"x": ("x(t - 1) + u", 1, {"history": "if(t < -0.3, 2, 5)"})}
    problem = stated(states, {"u": {}}, "-u^2", 1, terminal="x")
    assert solved(problem).objective == pytest.approx(1 + 2 * 0.7 + 5 * 0.3 + 0.25, rel=1e-10)


def test_a_floor_that_steps_up_is_met_on_time():
    """The cheapest way to 2 by t = 1 is straight, and then nothing moves."""
    floor = {"path": ["x >= if(t < 1, -1, 2)"]}
    plan = solved(
        stated({"x": ("u", 0)}, {"u": {}}, "u^2", 2, "minimize", terminal="x", constraints=floor)
    )
    assert (plan.objective, plan["u"](0.5), plan["x"](1.5)) == pytest.approx((6, 2, 2))


def test_a_failure_speaks_in_the_calendar(yearly):
    problem = edited(yearly, time__start=2025, constraints__path=["x >= 20*(t - 2025)"])
    with pytest.raises(ocp.NoSolutionError, match=r"x >= 20\*\(t - 2025\).* t = 202\d"):
        ocp.solve(problem)


def test_a_branch_on_a_state_is_refused_unless_it_is_only_reported(yearly):
    solved(edited(yearly, definitions__low="if(x < 30, 1, 0)"))
    with pytest.raises(ocp.InputError, match=r"objective.running: if, .* depends on x.*tanh"):
        ocp.solve(edited(yearly, objective__running="if(x < 30, 0, E)"))


def test_the_calendar_moves_everything_and_changes_nothing(yearly):
    def problem(start):
        return edited(
            yearly,
            time__start=start,
            series__cost={"times": [start, start + 2.5, start + 6], "values": [1, 1.2, 0.9]},
            objective__running=f"(if(t < {start + 3}, 0.08, 0.1)*x - cost)*E",
        )

    early, late = solved(problem(0)), solved(problem(2025))
    assert late.objective == pytest.approx(early.objective, rel=1e-11)
    assert (late.t[0], late.t[-1], late.horizon) == (2025, 2031, 6)
    assert switches(late) == pytest.approx(np.add(switches(early), 2025))
    with pytest.raises(ocp.InputError, match="runs from 2025 to 2031"):
        late["x"](3)


@pytest.fixture(scope="module")
def everything(yearly):
    return edited(
        yearly,
        time__start=2030,
        time__horizon=4,
        decisions__fleet={"min": 0, "max": 30},
        controls__E={"min": 0, "max": "fleet", "period": 1, "max_rate": 4, "history": 3},
        controls__u={"min": 0, "max": 2},
        states__x__rate="0.71*x*(1 - x/80.5) - 0.04*E*x + u",
        objective__running="(0.08*x - 1)*E - 0.2*fleet - u^2",
        constraints__path=["u <= if(mod(t, 1) < 0.5, 0, 2)"],
        constraints__final=["integral(u) <= 1"],
    )


def test_the_features_combine_under_both_back_ends(everything):
    exact = solved(everything)
    for backend in ("casadi", "pyomo"):
        plan = solved(everything, method="direct", backend=backend)
        assert plan.objective == pytest.approx(exact.objective, rel=1e-8)
        assert plan.decisions == pytest.approx(exact.decisions, rel=1e-5)


def test_no_helper_shows_and_the_plan_survives_saving(everything, tmp_path):
    plan = solved(everything)
    plan.save(tmp_path)
    data = plan.to_dict()
    assert ocp.load_plan(tmp_path).to_dict() == data
    assert [[*data[key]] for key in ("states", "costates", "controls", "switching", "arcs")] == [
        *[["x"]] * 2,
        *[["E", "u"]] * 3,
    ]
    assert set(plan.constraints) == {
        "u <= if(mod(t, 1) < 0.5, 0, 2)",
        "E falls at max_rate",
        "E rises at max_rate",
        "E <= max",
    }
    assert [*plan.final_multipliers] == ["integral(u) <= 1"]


def test_a_plan_seeds_its_neighbour_and_so_does_a_saved_one(everything, tmp_path):
    changed, plan = everything.with_values({"x.initial": 20.5}), solved(everything)
    plan.save(tmp_path)
    ocp.load_plan(tmp_path).save(tmp_path)
    afresh = solved(changed)
    for seed in (plan, ocp.load_plan(tmp_path)):
        seeded = solved(changed, seed=seed)
        assert "earlier plan" in seeded.route
        assert seeded.objective == pytest.approx(afresh.objective, rel=1e-10)

    file = tmp_path / "plan.json"
    assert "E_before" not in file.read_text()
    file.write_text(file.read_text().replace('"prices"', '"lost"'))
    with pytest.raises(ocp.InputError, match=r'plan\.json is damaged: its "seed"'):
        ocp.solve(changed, seed=ocp.load_plan(tmp_path))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"controls__E__period": 1e-9}, "controls.E.period: 1e-09 makes more than"),
        (
            {"controls__E__period": None, "controls__E__max_rate": 1, "controls__E__history": 30},
            "controls.E.history: it ends at 30, outside the bounds",
        ),
        ({"objective__running": "floor(1e7*t)*E"}, "jumps too often"),
        ({"constraints__path": ["E <= if(t == 3, 0, 20)"]}, "only at single instants"),
    ],
)
def test_what_cannot_be_solved_says_why(yearly, changes, message):
    with pytest.raises(ocp.InputError, match=message):
        ocp.solve(edited(yearly, **changes))
