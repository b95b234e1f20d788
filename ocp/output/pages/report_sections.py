"""The blocks of each section of the report, from results that are already at hand."""

from collections.abc import Iterator, Sequence

from ocp.dynamics.equilibrium import Equilibria
from ocp.dynamics.simulation import Simulation
from ocp.economics.summary import SteadyStates
from ocp.output.figures.comparison import convergence_figure, overlay_figure
from ocp.output.figures.phase import phase_figure
from ocp.output.figures.simulation import simulation_figure
from ocp.output.figures.sustainable_yield import yield_figure
from ocp.output.pages.page import Block, Caution, picture, untitled
from ocp.output.pages.plan import plan_picture
from ocp.output.tables.comparison import describe_comparison
from ocp.output.tables.equilibria import equilibria_table
from ocp.output.tables.many import breach_sentences
from ocp.output.tables.periods import describe_periods, round_period
from ocp.output.tables.plan import checks_table, choice_tables, constraints_table, states_table
from ocp.output.tables.reported import describe_reported
from ocp.output.tables.simulation import describe_simulation
from ocp.output.tables.steady import describe_steady_states
from ocp.plan.plan import Plan
from ocp.readout.sample import MANY
from ocp.solving.comparison import Comparison


def plan_section(plan: Plan) -> Iterator[Block]:
    yield from choice_tables(plan)
    yield states_table(plan)
    yield from describe_reported(plan)
    if (constraints := constraints_table(plan)).rows:
        yield constraints
    yield plan_picture(plan)


def periods_section(plan: Plan, every: float | str | None) -> Iterator[Block]:
    yield "Means and totals are over each period, and are not discounted."
    yield from describe_periods(plan.periods(every or round_period(plan.problem, plan.t[-1])))


def checks_section(plan: Plan) -> Iterator[Block]:
    if plan.warning:
        yield Caution(plan.warning)
    yield "Each value measures, free of scale, how far a necessary condition is from holding."
    yield checks_table(plan)


def comparison_section(comparison: Comparison) -> Iterator[Block]:
    yield "A gap is relative, in the objective. A switch gap is the largest shift of a switch time."
    yield from describe_comparison(comparison)
    yield picture(overlay_figure(comparison), "The plans of the methods, one over another.")
    if comparison.meshes:
        caption = "How the gaps of plain collocation change with the number of intervals."
        yield picture(convergence_figure(comparison), caption)


def equilibria_section(searches: Sequence[Equilibria], plan: Plan | None) -> Iterator[Block]:
    yield "An equilibrium is a point at which nothing changes while any controls are held still."
    yield from map(equilibria_table, searches)
    yield searches[-1].search
    if searches[-1].equilibria:
        many = len(searches[-1].problem.states) > MANY
        caption = f"Equilibria and {'their roots' if many else 'the motion around them'}."
        yield picture(phase_figure(searches[-1], plan), caption)


def steady_section(found: SteadyStates) -> Iterator[Block]:
    yield (
        "An optimal steady state meets the conditions of an optimal plan while standing still. At"
        " a bionomic one, effort has grown until it earns nothing."
    )
    yield from untitled(describe_steady_states(found), found.problem.title)
    if found.max_yield:
        yield picture(yield_figure(found), "What each constant control sustains in the long run.")


def simulation_section(run: Simulation) -> Iterator[Block]:
    yield from map(Caution, breach_sentences(run.warnings))
    yield from untitled(describe_simulation(run), run.problem.title)
    yield picture(simulation_figure(run), "The model through time, from its initial values.")
