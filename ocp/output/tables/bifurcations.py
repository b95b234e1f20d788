"""Branches of equilibria and their special points, as sentences and tables."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from ocp.dynamics.bifurcation import Bifurcations, Branch, SpecialPoint
from ocp.output.tables.many import abridgement, abridgement_of
from ocp.output.tables.table import Table, assignments, held_at, number
from ocp.readout.sample import sample


def describe_bifurcations(found: Bifurcations) -> Iterator[str | Table]:
    if found.problem.title:
        yield found.problem.title
    name, (low, high) = found.parameter, found.span
    count = len(found.branches)
    yield (
        f"{count} {'branch' if count == 1 else 'branches'} of equilibria for {name} from "
        f"{number(low)} to {number(high)}{held_at(found.controls)}."
    )
    if found.points:
        yield special_points_table("Special points", name, found.points)
    else:
        yield "No fold, crossing or Hopf point was found on them."
    yield "\nThe branches come from a search, which is not a proof that there are no others."
    yield from found.notes
    yield from abridgement_of(found.problem)


def special_points_table(title: str, varied: str, points: Iterable[SpecialPoint]) -> Table:
    rows = [
        (
            point.kind,
            number(point.value, 10),
            assignments(point.states | point.algebraics),
            "" if point.frequency is None else number(point.frequency, 10),
        )
        for point in points
    ]
    return Table(title, ("kind", varied, "point", "frequency"), rows).without_empty_columns()


def describe_branch(branch: Branch) -> Iterator[str | Table]:
    """A row for each stretch along which the stability stays the same."""
    names = sample(branch.states)
    columns = [branch.values, *map(branch.states.__getitem__, names)]
    rows = []
    for stable, group in groupby(range(len(branch.stable)), branch.stable.__getitem__):
        stretch = list(group)
        ends = (dict.fromkeys(map(number, each[[stretch[0], stretch[-1]]])) for each in columns)
        rows.append(["stable" if stable else "not stable", *map(" to ".join, ends)])
    yield Table("", ["", "varied value", *names], rows)
    yield from abridgement(states=branch.states)
