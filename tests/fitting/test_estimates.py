"""Estimates and intervals against closed forms, SciPy's own fits and published values."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import ocp
from benchmarks import coverage
from tests.support import edited

HAKE = ocp.load("hake")
CATCHES = HAKE.series[0].values
INDEX = np.array(HAKE.to_dict()["observations"]["index"]["values"])
CRITICAL = stats.chi2.ppf(0.95, 1)


def values(found):
    return {name: one.value for name, one in found.estimates.items()}


def hake_residuals(r, capacity, q, shift=0.0):
    x, seen = capacity, []
    for catch in CATCHES:
        rates = lambda _, x: r * x * (1 - x / capacity) - catch  # noqa: B023, E731
        early, x = solve_ivp(rates, (0, 1), [x], "DOP853", [shift, 1], rtol=1e-11).y[0]
        seen.append(early)
    return np.log(INDEX / q / np.array(seen))


@pytest.fixture(scope="module")
def hake():
    return ocp.fit(HAKE)


def growth(logs, **fit):
    """log x is a straight line in t, so the fit is a linear regression."""
    seen = {"times": range(len(logs)), "values": np.exp(logs), "model": "x", "error": "lognormal"}
    return ocp.Problem(
        parameters={"g": -1},
        states={"x": {"rate": "g*x", "initial": 100}},
        time={"horizon": 1},
        observations={"seen": seen | fit.pop("seen", {})},
        fit={"estimate": ["g", "x.initial"]} | fit,
    )


LOGS = 1 + 0.1 * np.arange(12) + np.random.default_rng(0).normal(0, 0.2, 12)


def test_a_regression_has_its_closed_form_intervals_likelihood_and_posterior():
    found, line, n = ocp.fit(growth(LOGS), draws=4000), stats.linregress(range(12), LOGS), 12
    half = line.stderr * np.sqrt((n - 2) * np.expm1(CRITICAL / n))
    g = found.estimates["g"]
    assert (g.low, g.value, g.high) == pytest.approx(line.slope + half * np.arange(-1, 2), 1e-6)
    assert found.estimates["x.initial"].value == pytest.approx(np.exp(line.intercept))
    fitted = np.exp(line.intercept + line.slope * np.arange(n))
    density = stats.lognorm.logpdf(np.exp(LOGS), found.sigma["seen"], scale=fitted).sum()
    assert found.aic == pytest.approx(2 * 3 - 2 * density)
    posterior = stats.t(n - 2, line.slope, line.stderr)
    assert stats.kstest(found.draws["g"], posterior.cdf).pvalue > 0.01
    shorter = [stats.linregress(range(k), LOGS[:k]).slope for k in range(11, 6, -1)]
    assert [one.estimates["g"] for one in found.retrospective] == pytest.approx(shorter)


def test_a_prior_and_a_known_sigma_combine_as_normals_do():
    prior = {"x.initial": {"median": 5, "cv": 0.1}}
    found = ocp.fit(growth(LOGS, estimate=prior, set={"g": 0.1}, seen={"sigma": 0.3}), draws=4000)
    weights = np.array([12 / 0.3**2, 1 / np.log1p(0.1**2)])
    mean = np.average([np.mean(LOGS - 0.1 * np.arange(12)), np.log(5)], weights=weights)
    one, posterior = found.estimates["x.initial"], stats.norm(mean, weights.sum() ** -0.5)
    assert np.log([one.low, one.value, one.high]) == pytest.approx(
        posterior.ppf([0.025, 0.5, 0.975])
    )
    assert stats.kstest(np.log(found.draws["x.initial"]), posterior.cdf).pvalue > 0.01


def test_the_hake_fit_is_scipys(hake):
    best = least_squares(lambda z: hake_residuals(*np.exp(z)), np.log([0.4, 2800, 4e-4]))
    assert list(values(hake).values()) == pytest.approx(np.exp(best.x), rel=1e-4)
    assert hake.residuals["index"].residuals == pytest.approx(best.fun, abs=1e-4)
    assert hake.verified


def test_at_an_end_of_a_reported_interval_scipys_deviance_is_the_critical_one(hake):
    most = hake.reported["MSY"].high
    misfits = lambda z: hake_residuals(4 * most / np.exp(z[0]), *np.exp(z))  # noqa: E731
    squares = 2 * least_squares(misfits, np.log([2500, 4e-4])).cost
    assert 24 * np.log(squares / 24 / hake.sigma["index"] ** 2) == pytest.approx(CRITICAL, 1e-4)


def test_the_published_estimates_are_those_of_a_yearly_step():
    def misfits(z):
        stocks = [(capacity := np.exp(z[1]))]
        for catch in CATCHES[:-1]:
            stocks.append(stocks[-1] * (1 + np.exp(z[0]) * (1 - stocks[-1] / capacity)) - catch)
        return (logs := np.log(INDEX / stocks)) - logs.mean()

    best = least_squares(misfits, published := np.log([0.379, 2772.6]))
    assert np.exp(best.x) == pytest.approx([0.370, 2823], rel=5e-4)
    assert 24 * np.log(np.sum(misfits(published) ** 2) / (2 * best.cost)) < 0.1


@pytest.mark.parametrize("start", [{"K": 10, "q": 1, "r": 5}, {"K": 1e8, "q": 1e-9, "r": 1e-3}])
def test_starting_values_that_crash_the_stock_do_no_harm(hake, start):
    assert values(ocp.fit(HAKE.with_values(start), quick=True)) == pytest.approx(values(hake))


def test_a_survey_in_mid_year():
    found = ocp.fit(edited(HAKE, observations__index__shift=0.5), quick=True)
    expected = hake_residuals(*values(found).values(), shift=0.5)
    assert found.residuals["index"].residuals == pytest.approx(expected, abs=1e-7)


def test_a_cycle_is_fitted_in_phase(load):
    found = ocp.fit(load("fit/lynx-hare"), quick=True)
    expected = [0.5400139, 0.02715611, 0.7965988, 0.02370204, 34.59916, 5.843737]
    assert list(values(found).values()) == pytest.approx(expected, rel=1e-5)
    assert "autocorrelated" in found.warnings[0]


def test_seasons_jumps_algebraics_and_normal_errors_recover_exact_data():
    t, truth = np.linspace(0.3, 6, 15), {"a": 0.4, "b": -0.7}
    exact = 2 + 0.4 * np.minimum(t, 2.5) - 0.7 * (1 - np.cos(5 * t)) / 5
    problem = ocp.Problem(
        parameters={"a": 1, "b": 0},
        states={"x": {"rate": "if(t < 2.5, a, 0) + w", "initial": 2}},
        algebraics={"w": {"equation": "2*w = 2*b*sin(5*t)"}},
        time={"horizon": 1},
        observations={"x": {"times": t, "values": exact, "model": "x", "error": "normal"}},
        fit={"estimate": list(truth)},
    )
    found = ocp.fit(problem, quick=True)
    assert values(found) == pytest.approx(truth, rel=1e-5)
    assert any("fitted exactly" in one for one in found.warnings)


def test_the_draws_keep_the_ridge_and_their_stock_belongs_to_their_parameters(hake):
    draws = hake.draws
    assert np.corrcoef(np.log(draws["r"]), np.log(draws["K"]))[0, 1] < -0.95
    msy = np.quantile(draws["r"] * draws["K"] / 4, [0.025, 0.975])
    assert msy == pytest.approx([hake.reported["MSY"].low, hake.reported["MSY"].high], rel=0.015)
    x, r, capacity = draws["K"][7], draws["r"][7], draws["K"][7]
    for catch in CATCHES:
        rates = lambda _, x: r * x * (1 - x / capacity) - catch  # noqa: B023, E731
        x = solve_ivp(rates, (0, 1), [x], rtol=1e-9).y[0, -1]
    assert draws["x.initial"][7] == pytest.approx(x, rel=1e-4)


def test_a_stiff_model_has_the_same_draws_by_collocation():
    fast = {"rate": "5000*(x - y)", "initial": "x0"}
    plain = edited(
        growth(LOGS), parameters__x0=3, states__x__initial="x0", fit__estimate=["g", "x0"]
    )
    stiff = edited(plain, states__y=fast, observations__seen__model="y")
    shot, collocated = (ocp.fit(one, draws=20).draws["g"] for one in (plain, stiff))
    assert collocated == pytest.approx(shot, abs=1e-3)


def test_reference_points_and_the_kobe_track_are_schaefers(hake):
    r, capacity, _ = values(hake).values()
    greatest, kobe = hake.reference_points["max_yield"], hake.to_dict()["kobe"]
    assert greatest.steady_state.yield_ == pytest.approx(r * capacity / 4)
    assert greatest.status["x"] == pytest.approx(hake.stocks["x"] / (capacity / 2))
    assert np.multiply(kobe["stock"], kobe["fishing"]) == pytest.approx(
        CATCHES / (r * capacity / 4)
    )


def test_simulated_series_converge_and_are_mostly_covered():
    found = [coverage.outcome(seed) for seed in (5, 12, 15)]
    assert all(one.converged for one in found)
    assert np.mean([list(one.covered.values()) for one in found]) >= 0.75
