"""A plan as HTML, for a notebook and for the report."""

from collections.abc import Iterator

from ocp.output.figures.plan import plan_figure
from ocp.output.pages.page import Block, Caution, Picture, picture
from ocp.output.tables.plan import choice_tables, established, method_text
from ocp.output.tables.plan_words import plan_sentences
from ocp.output.tables.search import optima_table, search_sentences
from ocp.plan.plan import Plan


def plan_blocks(plan: Plan) -> list[Block]:
    return [*plan_summary(plan), *choice_tables(plan), plan_picture(plan)]


def plan_summary(plan: Plan) -> Iterator[Block]:
    if plan.warning:
        yield Caution(plan.warning)
    yield from map(Caution, plan.notes)
    yield from plan_sentences(plan)
    verdict = f" The plan is verified: it passed all {len(plan.checks)} checks. {established(plan)}"
    yield f"Method: {method_text(plan)}.{verdict * plan.verified}"
    if plan.search:
        yield " ".join(search_sentences(plan, plan.search))
        yield optima_table(plan, plan.search)


def plan_picture(plan: Plan) -> Picture:
    caption = (
        "The plan through time. A shadow price is the change in the objective per extra unit of a"
        " state."
    )
    if controls := plan.problem.controls:
        caption += " A switching function is the Hamiltonian's slope in a control"
        if any(control.period for control in controls):
            caption += (
                ". For a period in which nothing limits a held one, its discounted mean is 0."
            )
        else:
            caption += ", and is zero while that control is between its bounds."
    return picture(plan_figure(plan), caption)
