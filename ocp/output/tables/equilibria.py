"""Equilibria and their stability, as sentences and tables."""

from collections.abc import Iterable, Iterator

import numpy as np

from ocp.dynamics.equilibrium import Equilibria, Equilibrium
from ocp.dynamics.lyapunov import Volterra
from ocp.dynamics.stability import EquilibriumType
from ocp.numerics.batch import Array
from ocp.output.tables.many import abridgement, abridgement_of
from ocp.output.tables.table import Table, assignments, held_at, number
from ocp.readout.sample import sample

# Matrices and long lists of roots are printed up to this size; the JSON has all of them.
SHOWN = 8


def describe_equilibria(found: Equilibria) -> Iterator[str | Table]:
    if found.problem.title:
        yield found.problem.title
    yield equilibria_table(found)
    for index, each in enumerate(found.equilibria, 1):
        yield from _details(each, f" at equilibrium {index}")
    yield from _limits_of(found)


def equilibria_overview(found: Equilibria) -> Iterator[str | Table]:
    """Without the matrices, which each equilibrium shows for itself."""
    yield equilibria_table(found)
    for index, each in enumerate(found.equilibria, 1):
        if each.lyapunov:
            yield f"Equilibrium {index}: {' '.join(describe_volterra(each.lyapunov))}"
    yield from _limits_of(found)


def equilibria_table(found: Equilibria) -> str | Table:
    held = held_at(found.controls | found.decisions)
    if not found.equilibria:
        return f"No equilibrium was found within the bounds{held}."
    rows = [(str(index), *_cells(each)) for index, each in enumerate(found.equilibria, 1)]
    roots = "rightmost roots" if found.problem.delays else "eigenvalues"
    return Table(f"Equilibria{held}", ("", "point", "type", roots), rows)


def _limits_of(found: Equilibria) -> Iterator[str]:
    if any(
        EquilibriumType(each.type) is EquilibriumType.NON_HYPERBOLIC for each in found.equilibria
    ):
        yield "\nAt a non-hyperbolic point, the linearisation cannot decide stability."
    yield f"\n{found.search}"
    yield from found.notes
    yield from abridgement_of(found.problem)


def describe_equilibrium(equilibrium: Equilibrium) -> Iterator[str | Table]:
    roots = "rightmost roots" if equilibrium.delayed else "eigenvalues"
    yield Table("", ("point", "type", roots), [_cells(equilibrium)])
    yield from _details(equilibrium)
    yield from abridgement(states=equilibrium.states)


def _cells(equilibrium: Equilibrium) -> tuple[str, str, str]:
    return (
        assignments(equilibrium.states | equilibrium.algebraics),
        equilibrium.type + ("" if equilibrium.isolated else ", one of a continuum"),
        _roots(equilibrium.eigenvalues),
    )


def _details(equilibrium: Equilibrium, where: str = "") -> Iterator[str | Table]:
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


def _matrix(title: str, names: list[str], matrix: Array) -> Table:
    rows = [(f"d{name}/dt", *map(number, row)) for name, row in zip(names, matrix, strict=True)]
    return Table(title, ("", *names), rows)


def _roots(roots: Iterable[complex]) -> str:
    shown = [
        number(root.real) + (f" ± {number(root.imag)}i" if root.imag else "")
        for root in roots
        if root.imag >= 0
    ]
    return ", ".join(shown[:SHOWN]) + ", ..." * (len(shown) > SHOWN)


def _polynomial(coefficients: Array) -> str:
    powers = [f"s^{power}" for power in range(len(coefficients) - 1, 1, -1)] + ["s", ""]
    terms = [
        f"{'-' if value < 0 else '+'} {number(np.abs(value))} {power}"
        for value, power in zip(coefficients[1:], powers[1:], strict=True)
    ]
    return " ".join([powers[0], *terms]).strip()


def describe_volterra(found: Volterra) -> Iterator[str]:
    shown = {name: found.region[name] for name in sample(found.region, 2)}
    region = ", ".join(f"{number(a)} <= {name} <= {number(b)}" for name, (a, b) in shown.items())
    region += ", and so on" * (len(shown) < len(found.region))
    weights = assignments(found.weights)
    if found.increases_at is None:
        yield (
            f"The Volterra function with the weights {weights} increases at none of "
            f"{found.samples:,} points in {region}. That is sampled evidence, not a proof."
        )
        if point := found.equal_weights_increase_at:
            yield f"With equal weights it increases at {assignments(point)}."
    else:
        yield (
            f"No weights were found for which a Volterra function decreases over {region}. With "
            f"the best, {weights}, it increases at {assignments(found.increases_at)}."
        )
