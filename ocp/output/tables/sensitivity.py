"""How much each parameter matters to the objective."""

from collections.abc import Iterator

from ocp.output.tables.table import Table, amount, number
from ocp.plan.plan import Plan
from ocp.readout.sample import MANY

# An elasticity below this is the rounding of the differences that give it.
NOISE = 1e-8


def describe_sensitivity(plan: Plan) -> Iterator[str | Table]:
    if plan.sensitivity is None:
        return
    if not plan.sensitivity:
        yield "\nThe problem has no [parameters]. Name a number there to get its sensitivity."
        return
    rows = [_row(plan, name, slope) for name, slope in plan.sensitivity.items()]
    title = "Sensitivity"
    if len(rows) > 2 * MANY:
        title += f" (the {MANY} greatest elasticities of {len(rows):,}; the JSON has all)"
        rows = sorted(rows, key=lambda row: -abs(float(row[-1] or 0)))[:MANY]
    yield Table(title, ["parameter", "value", "derivative", "elasticity"], rows)
    yield "The elasticity is the objective's change, in percent, for 1% more of the parameter."
    if None in plan.sensitivity.values():
        yield (
            "There is none where a change would flip an if, or move one jump or bound past another;"
            " or where an infinite plan is undiscounted or not known far enough. Use `ocp sweep`."
        )
    if not plan.verified:
        yield "They are only as good as this unverified plan's shadow prices."


def _row(plan: Plan, name: str, slope: float | None) -> list[str]:
    value = plan.problem.parameters[name]
    if slope is None or not plan.objective:
        return [name, amount(value), "none" if slope is None else amount(slope), ""]
    elasticity = slope * value / abs(plan.objective)
    if value and abs(elasticity) < NOISE:
        slope = elasticity = 0.0
    return [name, amount(value), amount(slope), number(elasticity, 4)]
