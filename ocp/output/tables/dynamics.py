"""Simulations, equilibria and bifurcations, as sentences and tables."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from ocp.dynamics.flow import clock
from ocp.dynamics.stability import EquilibriumType
from ocp.numerics.extremes import greatest, least
from ocp.output.tables.many import abridgement, abridgement_of, summarised
from ocp.output.tables.table import Table, assignments, number
from ocp.readout.sample import long_sets, outside, sample, span

if TYPE_CHECKING:
    from ocp.dynamics.bifurcation import Bifurcations, Branch, SpecialPoint
    from ocp.dynamics.equilibrium import Equilibria, Equilibrium
    from ocp.dynamics.lyapunov import Volterra
    from ocp.dynamics.simulation import Simulation
    from ocp.numerics.batch import Array

# Matrices and long lists of roots are printed up to this size; the JSON has all of them.
SHOWN = 8


def describe_simulation(run: "Simulation") -> Iterator[str | Table]:
    if run.problem.title:
        yield run.problem.title
    if run.objective is not None:
        yield f"Objective: {number(run.objective, 9)}"
    parts = (_courses(run, part) for part in (run.states, run.algebraics, run.controls))
    rows = [(name, *map(number, row)) for name, row in summarised(*parts).items()]
    ends = (f"at t = {clock(run.problem, t - run.t[0])}" for t in run.t[[0, -1]])
    yield Table(policy_title(run), ("", *ends, "least", "greatest"), rows)
    yield from (f"\n{note}" for note in run.notes)
    yield from abridgement_of(run.problem)


def _courses(run: "Simulation", part: dict[str, "Array"]) -> dict[str, tuple[float, ...]]:
    """The ends and the extremes, which are sought between the samples wherever they are shown."""
    rows = {name: (each[0], each[-1], each.min(), each.max()) for name, each in part.items()}
    shown = set(sample(part))
    for members in long_sets(part):
        shown |= {min(members, key=lambda name: rows[name][2])}
        shown |= {max(members, key=lambda name: rows[name][3])}
    return rows | {name: (*rows[name][:2], *_extremes(run, name, part[name])) for name in shown}


def _extremes(run: "Simulation", name: str, samples: "Array") -> tuple[float, float]:
    def curve(t: "Array") -> "Array":
        return samples if t is run.t else run[name](t)

    return least(curve, run.t), greatest(curve, run.t)


def policy_text(controls: dict[str, str], decisions: dict[str, float]) -> str:
    texts = controls | {name: number(value) for name, value in decisions.items()}
    sets, words = long_sets(texts), []
    for members in sets:
        first, last = (f"{name} = {texts[name]}" for name in (members[0], members[-1]))
        alike = len({texts[name] for name in members}) == 1
        words.append(f"{span(members)} = {texts[members[0]]}" if alike else f"{first}, ..., {last}")
    return ", ".join([*words, *(f"{name} = {texts[name]}" for name in outside(texts, sets))])


def policy_title(run: "Simulation") -> str:
    policy = policy_text(run.policy, run.decisions)
    return f"Simulation with {policy}" if policy else "Simulation"


def held_at(controls: dict[str, float]) -> str:
    return f" at {assignments(controls)}" if controls else ""


def describe_equilibria(found: "Equilibria") -> Iterator[str | Table]:
    if found.problem.title:
        yield found.problem.title
    yield equilibria_table(found)
    for index, each in enumerate(found.equilibria, 1):
        yield from _details(each, f" at equilibrium {index}")
    yield from _limits_of(found)


def equilibria_overview(found: "Equilibria") -> Iterator[str | Table]:
    """Without the matrices, which each equilibrium shows for itself."""
    yield equilibria_table(found)
    for index, each in enumerate(found.equilibria, 1):
        if each.lyapunov:
            yield f"Equilibrium {index}: {' '.join(describe_volterra(each.lyapunov))}"
    yield from _limits_of(found)


def equilibria_table(found: "Equilibria") -> str | Table:
    held = held_at(found.controls | found.decisions)
    if not found.equilibria:
        return f"No equilibrium was found within the bounds{held}."
    rows = [(str(index), *_cells(each)) for index, each in enumerate(found.equilibria, 1)]
    roots = "rightmost roots" if found.problem.delays else "eigenvalues"
    return Table(f"Equilibria{held}", ("", "point", "type", roots), rows)


def _limits_of(found: "Equilibria") -> Iterator[str]:
    if any(
        EquilibriumType(each.type) is EquilibriumType.NON_HYPERBOLIC for each in found.equilibria
    ):
        yield "\nAt a non-hyperbolic point, the linearisation cannot decide stability."
    yield f"\n{found.search}"
    yield from found.notes
    yield from abridgement_of(found.problem)


def describe_bifurcations(found: "Bifurcations") -> Iterator[str | Table]:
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


def special_points_table(title: str, varied: str, points: Iterable["SpecialPoint"]) -> Table:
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


def describe_branch(branch: "Branch") -> Iterator[str | Table]:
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


def describe_equilibrium(equilibrium: "Equilibrium") -> Iterator[str | Table]:
    roots = "rightmost roots" if equilibrium.delayed else "eigenvalues"
    yield Table("", ("point", "type", roots), [_cells(equilibrium)])
    yield from _details(equilibrium)
    yield from abridgement(states=equilibrium.states)


def _cells(equilibrium: "Equilibrium") -> tuple[str, str, str]:
    return (
        assignments(equilibrium.states | equilibrium.algebraics),
        equilibrium.type + ("" if equilibrium.isolated else ", one of a continuum"),
        _roots(equilibrium.eigenvalues),
    )


def _details(equilibrium: "Equilibrium", where: str = "") -> Iterator[str | Table]:
    names = list(equilibrium.states)
    if len(names) <= SHOWN:
        reduced = "Reduced Jacobian" if equilibrium.algebraics else "Jacobian"
        yield _matrix(f"{reduced}{where}", names, equilibrium.jacobian)
        for lag, matrix in equilibrium.delayed.items():
            yield _matrix(f"and by the states at t - {number(lag)}", names, matrix)
    if equilibrium.polynomial is not None and equilibrium.hurwitz is not None:
        yield f"Characteristic polynomial: {_polynomial(equilibrium.polynomial)}"
        yield f"Routh-Hurwitz determinants: {', '.join(map(number, equilibrium.hurwitz))}"
    if equilibrium.lyapunov:
        yield from describe_volterra(equilibrium.lyapunov)


def _matrix(title: str, names: list[str], matrix: "Array") -> Table:
    rows = [(f"d{name}/dt", *map(number, row)) for name, row in zip(names, matrix, strict=True)]
    return Table(title, ("", *names), rows)


def _roots(roots: Iterable[complex]) -> str:
    shown = [
        number(root.real) + (f" ± {number(root.imag)}i" if root.imag else "")
        for root in roots
        if root.imag >= 0
    ]
    return ", ".join(shown[:SHOWN]) + ", ..." * (len(shown) > SHOWN)


def _polynomial(coefficients: "Array") -> str:
    powers = [f"s^{power}" for power in range(len(coefficients) - 1, 1, -1)] + ["s", ""]
    terms = [
        f"{'-' if value < 0 else '+'} {number(np.abs(value))} {power}"
        for value, power in zip(coefficients[1:], powers[1:], strict=True)
    ]
    return " ".join([powers[0], *terms]).strip()


def describe_volterra(found: "Volterra") -> Iterator[str]:
    shown = {name: found.region[name] for name in sample(found.region, 2)}
    region = ", ".join(f"{number(a)} <= {name} <= {number(b)}" for name, (a, b) in shown.items())
    region += ", and so on" * (len(shown) < len(found.region))
    weights = assignments(found.weights)
    if found.increases_at is None:
        yield (
            f"The Volterra function with the weights {weights} increases at none of "
            f"{found.samples} points in {region}. That is sampled evidence, not a proof."
        )
        if point := found.equal_weights_increase_at:
            yield f"With equal weights it increases at {assignments(point)}."
    else:
        yield (
            f"No weights were found for which a Volterra function decreases over {region}. With "
            f"the best, {weights}, it increases at {assignments(found.increases_at)}."
        )
