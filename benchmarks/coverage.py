"""Fits to series that are simulated from known parameters: how often they converge and cover.

Usage: python -m benchmarks.coverage [--series N] [--first SEED]

Each is a Schaefer stock that is fished down and may recover, with 20 to 40 yearly catches and a
lognormal index, of which a tenth is missing. The starting values are off by up to a factor of 10.
Exits with 1 if fewer than 99% converge.
"""

import argparse
import sys
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import ocp

CONVERGED_SHARE, DRAWS = 0.99, 200


class Outcome(NamedTuple):
    """A fit has `converged` if it is verified, and is at least as likely as the truth."""

    converged: bool
    covered: dict[str, bool]
    unlimited: bool


def simulated(seed: int) -> tuple[dict[str, Any], dict[str, float], float]:
    """A problem's tables, the truth, and the truth's sum of squares."""
    random = np.random.default_rng(seed)
    r, capacity = random.uniform(0.15, 0.8), 10 ** random.uniform(2, 6)
    q, years = 10 ** random.uniform(-1, 1) / capacity, np.arange(random.integers(20, 41))
    peak, last = random.uniform(0.4, 0.8) * years[-1], random.uniform(0.1, 0.6)
    fishing = r * np.interp(years, [0, peak, years[-1]], [0.05, random.uniform(0.7, 1.1), last])
    stocks, catches = [capacity], []
    for rate in fishing * random.lognormal(0, 0.15, len(years)):
        catches.append(catch := stocks[-1] * -np.expm1(-rate))
        rates = lambda _, x: r * x * (1 - x / capacity) - catch  # noqa: E731
        stocks.append(solve_ivp(rates, (0, 1), stocks[-1:], rtol=1e-10, atol=0).y[0, -1])
    seen = random.uniform(size=len(years)) > 0.1
    errors = random.normal(0, random.uniform(0.1, 0.3), seen.sum())
    truth = {"r": r, "K": capacity, "q": q}
    index = {"times": years[seen], "values": q * np.array(stocks[:-1])[seen] * np.exp(errors)}
    tables = {
        "parameters": {name: one * 10 ** random.uniform(-1, 1) for name, one in truth.items()},
        "states": {"x": {"rate": "r*x*(1 - x/K) - catch", "initial": "K", "min": 0}},
        "series": {
            "catch": {"times": years, "values": catches, "between": "step", "after": "hold"}
        },
        "time": {"start": len(years), "horizon": 1},
        "observations": {"index": index | {"model": "q*x", "error": "lognormal"}},
        "fit": {"start": 0, "estimate": list(truth), "report": {"MSY": "r*K/4"}},
    }
    return tables, truth | {"MSY": r * capacity / 4, "x": stocks[-1]}, float(errors @ errors)


def outcome(seed: int) -> Outcome:
    tables, truth, squares = simulated(seed)
    try:
        with warnings.catch_warnings(action="ignore", category=ocp.UnverifiedWarning):
            found = ocp.fit(ocp.Problem(**tables), draws=DRAWS)
    except ocp.NoSolutionError:
        return Outcome(False, dict.fromkeys(truth, False), False)
    estimates = {**found.estimates, **found.reported}
    ranges = {name: (one.low, one.high) for name, one in estimates.items()}
    ranges["x"] = np.quantile(found.draws["x.initial"], [0.025, 0.975])
    return Outcome(
        found.verified and np.square(found.residuals["index"].residuals).sum() <= squares,
        {name: bool(low <= truth[name] <= high) for name, (low, high) in ranges.items()},
        not all(all(one.limited) for one in estimates.values()),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    given, found = parser.parse_args(), []
    for seed in range(given.first, given.first + given.series):
        found.append(outcome(seed))
        if not found[-1].converged:
            print(f"Seed {seed} did not converge.", file=sys.stderr)
    converged = sum(one.converged for one in found)
    print(f"Converged: {converged} of {len(found)}")
    print(f"With an end that the data do not set: {sum(one.unlimited for one in found)}")
    for name in found[0].covered:
        print(f"{name} covered: {np.mean([one.covered[name] for one in found]):.1%}")
    return int(converged < CONVERGED_SHARE * len(found))


if __name__ == "__main__":
    sys.exit(main())
