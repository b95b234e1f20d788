"""Seeded Leslie-Gower and Gordon-Schaefer problems, each set against a fine plain solve."""

import warnings

import numpy as np

import ocp

SEED = 2026
INTERVALS = 2000
# The accuracy claimed for a verified objective.
MARGIN = 1e-9


def random_problem(index: int) -> ocp.Problem:
    """Parameters within a factor of two, starts from 10% to 150% of capacity, horizons from 5 to
    500, and E_max from half to five times the singular effort."""
    random = np.random.default_rng([SEED, index])
    problem = ocp.load("gordon-schaefer" if index % 2 else "leslie-gower")
    values = {name: value * 2 ** random.uniform(-1, 1) for name, value in problem.inputs.items()}
    if index % 2:
        capacities = {"x": values["K"]}
    else:
        prey = values["r1"] / values["b"]
        capacities = {"x": prey, "y": values["r2"] * (prey + values["k2"]) / values["a2"]}
    values |= {
        f"{name}.initial": size * random.uniform(0.1, 1.5) for name, size in capacities.items()
    }
    values["horizon"] = 5 * 100 ** random.uniform()
    usual = problem.inputs["E_max"]
    steady = ocp.steady(problem.with_values(values, E_max=100 * usual)).optimal
    effort = next((s.controls["E"] for s in steady if s.kinds["E"] == "singular"), usual)
    return problem.with_values(values, E_max=effort * 0.5 * 10 ** random.uniform())


def trial(index: int) -> tuple[bool, float]:
    """Whether the plan is verified, and the plain solve's relative lead over it."""
    problem = random_problem(index)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ocp.UnverifiedWarning)
        plan = ocp.solve(problem)
        plain = ocp.solve(problem, intervals=INTERVALS)
    return plan.verified, (plain.objective - plan.objective) / max(abs(plan.objective), 1)
