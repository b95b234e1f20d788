"""The blocks of each section of the report, from results that are already at hand."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from ocp.dynamics.equilibrium import Equilibria
from ocp.dynamics.simulation import Simulation
from ocp.economics.summary import SteadyStates
from ocp.output.figures.comparison import convergence_figure, overlay_figure
from ocp.output.figures.phase import phase_figure
from ocp.output.figures.simulation import simulation_figure
from ocp.output.figures.sustainable_yield import yield_figure
from ocp.output.pages.page import Block, Caution, picture
from ocp.output.pages.plan import plan_picture
from ocp.output.tables.comparison import describe_comparison
from ocp.output.tables.dynamics import describe_equilibria, describe_simulation
from ocp.output.tables.plan import arcs_table, checks_table, constraints_table, states_table
from ocp.output.tables.steady import describe_steady_states
from ocp.output.tables.table import Table, number
from ocp.output.typeset.passage import model_equations
from ocp.plan.plan import Plan
from ocp.problem.problem import Problem
from ocp.solving.comparison import Comparison

PARAMETERS_IN_A_ROW = 4


def model_section(problem: Problem) -> Iterator[Block]:
    yield replace(model_equations(problem), title="Equations")
    roles = {"state": problem.states, "algebraic": problem.algebraics, "control": problem.controls}
    rows = [[one.name, role, one.label, one.unit] for role, own in roles.items() for one in own]
    header = ["name", "role", "meaning", "unit"]
    used = [column for column in range(len(header)) if any(row[column] for row in rows)]
    yield Table("Variables", [header[i] for i in used], [[row[i] for i in used] for row in rows])
    cells = [f"{name} = {number(value, 12)}" for name, value in problem.parameters.items()]
    if cells:
        starts = range(0, len(cells), PARAMETERS_IN_A_ROW)
        yield Table("Parameters", (), [cells[i : i + PARAMETERS_IN_A_ROW] for i in starts])


def plan_section(plan: Plan) -> Iterator[Block]:
    yield arcs_table(plan)
    yield states_table(plan)
    if (constraints := constraints_table(plan)).rows:
        yield constraints
    yield plan_picture(plan)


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
    for found in searches:
        # The first block is the overview; `ocp equilibria` prints the Jacobians that follow it.
        yield next(_untitled(describe_equilibria(found), found.problem))
    yield searches[-1].search
    if searches[-1].equilibria:
        yield picture(phase_figure(searches[-1], plan), "Equilibria and the motion around them.")


def steady_section(found: SteadyStates) -> Iterator[Block]:
    yield (
        "An optimal steady state meets the conditions of an optimal plan while standing still. At"
        " a bionomic one, effort has grown until it earns nothing."
    )
    yield from _untitled(describe_steady_states(found), found.problem)
    if found.max_yield:
        yield picture(yield_figure(found), "What each constant control sustains in the long run.")


def simulation_section(run: Simulation) -> Iterator[Block]:
    yield from (Caution(f"{message}.") for message in run.warnings)
    yield from _untitled(describe_simulation(run), run.problem)
    yield picture(simulation_figure(run), "The model through time, from its initial values.")


def _untitled(blocks: Iterable[Block], problem: Problem) -> Iterator[Block]:
    return (block for block in blocks if block != problem.title)
