"""A sweep in words and tables."""

import math
from collections.abc import Iterator

from ocp.output.tables.many import abridgement_of
from ocp.output.tables.table import Table, amount, assignments, moment, number, objective_name
from ocp.problem.messages import shorten
from ocp.readout.sample import sample
from ocp.sweeps.point import Point
from ocp.sweeps.result import Sweep

MOST_ROWS = 50
MOST_STEADY_COLUMNS = 6


def describe_sweep(sweep: Sweep) -> Iterator[str | Table]:
    yield sweep.problem.title or sweep.problem.origin
    yield f"Sweep of {', '.join(sweep.names)}: {sweep.tally}"
    yield from sweep.notes
    yield _points_table(sweep)
    flawed = [point for point in sweep.points if not point.verified]
    if flawed:
        rows = [[_name(point), point.status, point.reason or ""] for point in flawed[:MOST_ROWS]]
        title = _title("Not verified", len(rows), len(flawed))
        yield Table(title, ["point", "status", "reason"], rows)
    yield from abridgement_of(sweep.problem)


def describe_point(point: Point) -> Iterator[Table]:
    rows = [
        ["label", point.label or ""],
        *([name, number(v, 9)] for name, v in point.values.items()),
    ]
    rows += [["status", point.status], ["reason", point.reason or ""]]
    rows += [["objective", _cell(point.objective, 9)]]
    rows += [[name, amount(value, 9)] for name, value in point.decisions.items()]
    rows += [[f"arcs of {name}", _arcs(point, name)] for name in sample(point.arcs)]
    if steady := point.steady_state:
        rows.append(["steady state", assignments(steady.states | steady.controls)])
    yield Table("", (), [row for row in rows if row[1]])


def _points_table(sweep: Sweep) -> Table:
    problem = sweep.problem
    variables = [*problem.states, *problem.controls]
    settles = any(point.steady_state for point in sweep.points)
    steady = variables if settles and len(variables) <= MOST_STEADY_COLUMNS else []
    step = math.ceil(len(sweep.points) / MOST_ROWS)
    shown = Sweep(problem, sweep.names, (*sweep.points[:-1:step], sweep.points[-1]))
    columns = [("label", [point.label or "" for point in shown.points])] if sweep.labelled else []
    columns += [(name, [number(value, 9) for value in shown.values(name)]) for name in sweep.names]
    columns.append(("status", [point.status for point in shown.points]))
    columns.append((objective_name(problem), [_cell(value, 9) for value in shown.objectives()]))
    for name in (decision.name for decision in problem.decisions):
        columns.append((name, [_cell(value, 6) for value in shown.decisions(name)]))
    for name in (variable.name for variable in steady):
        columns.append((f"steady {name}", [_cell(value, 6) for value in shown.steady(name)]))
    for name in sample([control.name for control in problem.controls], 2):
        columns.append((f"arcs of {name}", [_arcs(point, name) for point in shown.points]))
    headings, cells = zip(*columns, strict=True)
    title = _title("Points", len(shown.points), len(sweep.points))
    return Table(title, headings, list(zip(*cells, strict=True)))


def _title(what: str, shown: int, total: int) -> str:
    return what if shown == total else f"{what}: {shown} of {total:,}; --out and --json give all"


def _cell(value: float, digits: int) -> str:
    return "" if math.isnan(value) else amount(value, digits)


def _name(point: Point) -> str:
    return point.label or assignments(point.values)


def _arcs(point: Point, control: str) -> str:
    arcs = point.arcs.get(control, ())
    ended = [f"{arc.kind} to {moment(arc.end, 5, arcs[0].start)}" for arc in arcs[:-1]]
    return shorten(", ".join([*ended, *(arc.kind for arc in arcs[-1:])]), 80)
