"""A Pyomo model as a Program with exact derivatives, which Pyomo's wheel cannot supply.

CasADi differentiates each shape of term once, and evaluates it for all its uses together. A
constant sparse matrix then adds each result into its place in the rows or their derivatives.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException

from ocp.direct.program import Program
from ocp.direct.pyomo_terms import RowTerms, Shape, Uses, formula_of
from ocp.numerics.batch import Array, Indices, Symbolic

# A constraint with no free variable may be out by this much, as Pyomo's own writers allow.
CONSTANT_SLACK = 1e-8


@dataclass(frozen=True)
class Imported:
    """A model's program, scaled by its `scaling_factor`, and what each entry stands for."""

    program: Program
    variables: list[Any]
    constraints: list[Any]
    scales: Array


class _Entries(NamedTuple):
    """`values` times `weights`, to be added at these rows and columns."""

    rows: Indices
    columns: Indices
    weights: Array
    values: Symbolic


class _Group:
    """The terms of one shape. `places` has a row of variables for each."""

    def __init__(self, shape: Shape, uses: Uses) -> None:
        self.rows, self.factors = np.array(uses.rows), np.array(uses.factors)
        self.places, numbers = np.array(uses.places, dtype=np.intp), np.array(uses.numbers)
        self._numbers = ca.MX(ca.DM(numbers.T))
        variables = ca.SX.sym("variables", self.places.shape[1])
        self._inputs = [variables, ca.SX.sym("numbers", numbers.shape[1])]
        self.value = formula_of(shape, *self._inputs)
        self.slopes = ca.jacobian(self.value, variables)
        self.curvatures = ca.triu(ca.hessian(self.value, variables)[0])

    def read(self) -> Indices:
        """The variable of each slope, in a row for each term."""
        return self.places[:, self.slopes.sparsity().get_col()]

    def gathered(self, variables: Symbolic) -> Symbolic:
        """The variables of each term, in a column."""
        return ca.reshape(variables[self.places.ravel().tolist(), 0], *self.places.T.shape)

    def at(self, output: Symbolic, gathered: Symbolic) -> Symbolic:
        """The nonzeros of `output`, in a column for each term."""
        function = ca.Function("term", self._inputs, [ca.vec(output.nz[:])], {"cse": True})
        return function.map(len(self.rows))(gathered, self._numbers)


def imported(model: Any) -> Imported:
    """Row 0 of the terms is the one active objective. What is fixed or unused is left out."""
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    terms, constraints, limits = RowTerms(), [], [(-np.inf, np.inf)]
    terms.add_row(objective.expr)
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        if lower is not None or upper is not None:
            terms.add_row(body)
            constraints.append(constraint)
            limits.append(_finite_or_not(lower, upper))
    groups = [_Group(*each) for each in terms.nonlinear.items()]
    linear = np.array(terms.linear).reshape(-1, 3)
    rows, columns = linear[:, :2].T.astype(np.intp)
    used = np.unique(np.concatenate([columns, *(group.read().ravel() for group in groups)]))
    live = np.unique(np.concatenate([[0], rows, *(g.rows for g in groups if g.slopes.nnz())]))
    for row in np.setdiff1d(np.arange(len(limits)), live):
        _require_met(constraints[row - 1], *limits[row])
    variables, constraints = (
        [terms.variables[j] for j in used],
        [constraints[i - 1] for i in live[1:]],
    )
    by_variable, by_row = np.ones(len(terms.variables)), np.zeros(len(limits))
    by_variable[used] = [model.scaling_factor.get(part, 1.0) for part in variables]
    by_row[live] = [model.scaling_factor.get(part, 1.0) for part in (objective, *constraints)]
    by_row[0] *= 1 if objective.is_minimizing() else -1
    scaled = _Scaled(used, live, by_variable, by_row)
    bounds = np.array([_finite_or_not(*one.bounds) for one in variables]).reshape(-1, 2)
    program = Program(
        **scaled.functions(groups, _Entries(rows, columns, linear[:, 2], None), terms.constants),
        guess=np.array([one.value or 0.0 for one in variables]) * by_variable[used],
        bounds=tuple(bounds.T * by_variable[used]),
        row_bounds=tuple((np.array(limits)[live].T * by_row[live])[:, 1:]),
    )
    return Imported(program, variables, constraints, 1 / by_variable[used])


def _finite_or_not(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -np.inf if lower is None else lower, np.inf if upper is None else upper


def _require_met(constraint: Any, lower: float, upper: float) -> None:
    level = pyo.value(constraint.body, exception=False)
    if level is not None and not lower - CONSTANT_SLACK <= level <= upper + CONSTANT_SLACK:
        raise InfeasibleConstraintException(
            f"{constraint.name} has no free variable, and its value {level:g} is out of bounds."
        )


class _Scaled:
    """From the model's `used` variables and `live` rows to the program's, times their factors."""

    def __init__(self, used: Indices, live: Indices, by_variable: Array, by_row: Array) -> None:
        self._by_variable, self._by_row, self._shape = by_variable, by_row, (len(live), len(used))
        # What is left out has no slope or no factor, so any place serves for it.
        self._column, self._row = (
            np.zeros(len(by_variable), np.intp),
            np.zeros(len(by_row), np.intp),
        )
        self._column[used], self._row[live] = np.arange(len(used)), np.arange(len(live))

    def functions(
        self, groups: list[_Group], linear: _Entries, constants: list[float]
    ) -> dict[str, Symbolic]:
        height, width = self._shape
        unknowns = ca.MX.sym("unknowns", width)
        weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", height - 1)
        x = unknowns[self._column.tolist(), 0] / self._by_variable
        every, prices = np.arange(len(constants)), ca.vertcat(weight, multipliers)
        values = [
            _Entries(every, 0 * every, np.array(constants), ca.MX.ones(len(every))),
            linear._replace(values=x[linear.columns.tolist(), 0]),
        ]
        slopes, curvatures = [linear._replace(values=ca.MX.ones(len(linear.rows)))], []
        for group in groups:
            rows, factors, own = group.rows, group.factors, group.gathered(x)
            values.append(_Entries(rows, 0 * rows, factors, group.at(ca.densify(group.value), own)))
            if count := group.slopes.nnz():
                found, read = group.at(group.slopes, own), group.read().ravel()
                slopes.append(_Entries(rows.repeat(count), read, factors.repeat(count), found))
            if group.curvatures.nnz():
                curvatures.append(self._curvatures(group, own, prices))
        sums = ca.densify(
            _added([self._in_rows(one, by_column=False) for one in values], height, 1)
        )
        slopes = [self._in_rows(one, by_column=True) for one in slopes]
        gradient, jacobian = ca.vertsplit(_added(slopes, height, width), [0, 1, height])
        return {
            "unknowns": unknowns,
            "objective": sums[0],
            "rows": sums[1:, 0],
            "gradient": ca.densify(gradient.T),
            "jacobian": jacobian,
            "hessian": _added(curvatures, width, width),
            "weight": weight,
            "multipliers": multipliers,
        }

    def _in_rows(self, entries: _Entries, *, by_column: bool) -> _Entries:
        rows, columns, weights, values = entries
        weights = weights * self._by_row[rows]
        if not by_column:
            return _Entries(self._row[rows], 0 * columns, weights, values)
        return _Entries(
            self._row[rows], self._column[columns], weights / self._by_variable[columns], values
        )

    def _curvatures(self, group: _Group, own: Symbolic, prices: Symbolic) -> _Entries:
        count = group.curvatures.nnz()
        pairs = np.array(
            [group.places[:, each].ravel() for each in group.curvatures.sparsity().get_triplet()]
        )
        weights = (group.factors * self._by_row[group.rows]).repeat(count)
        priced = prices[self._row[group.rows].repeat(count).tolist(), 0]
        rows, columns = np.sort(self._column[pairs], axis=0)
        values = ca.vec(group.at(group.curvatures, own)) * priced
        return _Entries(rows, columns, weights / self._by_variable[pairs].prod(axis=0), values)


def _added(parts: list[_Entries], height: int, width: int) -> Symbolic:
    if not parts:
        return ca.MX(height, width)
    rows, columns, weights = (np.concatenate(each) for each in list(zip(*parts, strict=True))[:3])
    places, slots = np.unique(columns * height + rows, return_inverse=True)
    pattern = ca.Sparsity.triplet(
        height, width, (places % height).tolist(), (places // height).tolist()
    )
    each = ca.Sparsity(len(places), len(slots), list(range(len(slots) + 1)), slots.tolist())
    values = ca.vcat([ca.vec(part.values) for part in parts])
    return ca.MX(pattern, ca.densify(ca.DM(each, weights.tolist()) @ values))
