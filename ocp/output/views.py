"""What a notebook shows for each kind of result, and what its `plot()` draws."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ocp.dynamics.bifurcation import Bifurcations, Branch, SpecialPoint
from ocp.dynamics.equilibrium import Equilibria, Equilibrium
from ocp.dynamics.lyapunov import Volterra
from ocp.dynamics.simulation import Simulation
from ocp.economics.claim import ClaimVerdict
from ocp.economics.steady_state import SteadyState
from ocp.economics.summary import SteadyStates
from ocp.fitting.result import Fit
from ocp.output.figures.bifurcation import bifurcation_figure
from ocp.output.figures.comparison import overlay_figure
from ocp.output.figures.fan import fan_figure
from ocp.output.figures.fit import fit_figure
from ocp.output.figures.phase import phase_figure
from ocp.output.figures.plan import plan_figure
from ocp.output.figures.policy import policy_figure
from ocp.output.figures.simulation import simulation_figure
from ocp.output.figures.sustainable_yield import yield_figure
from ocp.output.figures.sweep import sweep_figure
from ocp.output.pages.fit import fit_blocks
from ocp.output.pages.fragment import fragment, shortened
from ocp.output.pages.page import Block, Caution
from ocp.output.pages.plan import plan_blocks
from ocp.output.pages.problem import problem_blocks
from ocp.output.tables.bifurcations import (
    describe_bifurcations,
    describe_branch,
    special_points_table,
)
from ocp.output.tables.comparison import describe_comparison, describe_run
from ocp.output.tables.equilibria import (
    describe_equilibrium,
    describe_volterra,
    equilibria_overview,
)
from ocp.output.tables.formulations import formulations_table
from ocp.output.tables.many import breach_sentences
from ocp.output.tables.periods import describe_periods
from ocp.output.tables.policy import describe_policy, thresholds_table
from ocp.output.tables.simulation import describe_simulation
from ocp.output.tables.steady import describe_steady_state, describe_steady_states, describe_verdict
from ocp.output.tables.sweep import describe_point, describe_sweep
from ocp.output.tables.trials import describe_trials
from ocp.plan.plan import Plan
from ocp.problem.bundled import Formulation, Formulations
from ocp.problem.problem import Problem
from ocp.readout.periods import Periods
from ocp.rules.policy import Policy
from ocp.rules.threshold import Threshold
from ocp.solving.comparison import Comparison, Run
from ocp.sweeps.point import Point
from ocp.sweeps.result import Sweep
from ocp.trials.result import Trials


class View(NamedTuple):
    """`heading` stands above the `blocks` of a result whose problem has no title."""

    heading: str
    blocks: Callable[[Any], Iterable[Block]]
    figure: Callable[[Any], Figure] | None = None


def _simulation(run: Simulation) -> Iterator[Block]:
    yield from describe_simulation(run)
    yield from map(Caution, breach_sentences(run.warnings))


def _policy(rule: Policy) -> Iterator[Block]:
    yield from describe_policy(rule)
    yield from map(Caution, rule.doubts)


def _trials(found: Trials) -> Iterator[Block]:
    yield from describe_trials(found)
    yield from map(Caution, breach_sentences(found.warnings))


def _bifurcations(found: Bifurcations) -> Iterator[Block]:
    yield from describe_bifurcations(found)
    yield from map(Caution, found.warnings)


VIEWS: dict[type, View] = {
    Problem: View("Problem", problem_blocks),
    Formulations: View("Bundled formulations", lambda found: [formulations_table(found)]),
    Formulation: View("Bundled formulation", lambda one: [formulations_table([one]), one.source]),
    Fit: View("Fit", fit_blocks, fit_figure),
    Plan: View("Plan", plan_blocks, plan_figure),
    Policy: View("Rule", _policy, policy_figure),
    Threshold: View("Threshold", lambda one: [thresholds_table([one])]),
    Periods: View("Table by period", describe_periods),
    Comparison: View("Comparison of methods", describe_comparison, overlay_figure),
    Run: View("One run of a comparison", describe_run),
    Sweep: View("Sweep", describe_sweep, sweep_figure),
    Point: View("One point of a sweep", describe_point),
    SteadyStates: View("Steady states", describe_steady_states, yield_figure),
    SteadyState: View("Steady state", describe_steady_state),
    ClaimVerdict: View("Claimed steady state", describe_verdict),
    Simulation: View("Simulation", _simulation, simulation_figure),
    Trials: View("Many runs", _trials, fan_figure),
    Equilibria: View("Equilibria", equilibria_overview, phase_figure),
    Equilibrium: View("Equilibrium", describe_equilibrium),
    Volterra: View("Lyapunov function", describe_volterra),
    Bifurcations: View("Bifurcations", _bifurcations, bifurcation_figure),
    Branch: View("Branch of equilibria", describe_branch),
    SpecialPoint: View(
        "Special point", lambda point: [special_points_table("", "varied value", [point])]
    ),
}


def html_of(result: object) -> str:
    view, problem = _view(result), getattr(result, "problem", result)
    title = problem.title if isinstance(problem, Problem) else ""
    return fragment(title or view.heading, shortened(view.blocks(result)))


def figure_of(result: object) -> Figure:
    draw = _view(result).figure
    if draw is None:
        raise TypeError(f"A {type(result).__name__} has no figure.")
    return draw(result)


def _view(result: object) -> View:
    return next(VIEWS[kind] for kind in type(result).__mro__ if kind in VIEWS)
