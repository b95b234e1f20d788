"""A Scheme as a CasADi program, assembled from its `elements`."""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import NamedTuple

import casadi as ca

from ocp.direct.bounds import row_bounds
from ocp.direct.elements import Compressed, Placed, linear_rows, placed_elements
from ocp.direct.program import Program, Solution
from ocp.direct.scheme import Scheme
from ocp.numerics.batch import Symbolic
from ocp.numerics.guards import MANY_STATES


class _Part(NamedTuple):
    objective: Symbolic
    rows: Symbolic
    gradient: Symbolic
    jacobian: Symbolic
    hessian: Symbolic


def solve_scheme(scheme: Scheme, solver: Callable[[Program], Solution]) -> Solution:
    if scheme.model.n > MANY_STATES:
        from ocp.direct.condensed import solve_condensed

        if (found := solve_condensed(scheme, solver)) is not None:
            return found
    return solver(_program(scheme))


def _program(scheme: Scheme) -> Program:
    unknowns, weight = ca.MX.sym("unknowns", scheme.size), ca.MX.sym("weight")
    multipliers = ca.MX.sym("multipliers", len(scheme.row_scales))
    own = ca.vertsplit(multipliers, scheme.row_starts)
    parts = [
        _part(placed, unknowns, weight, duals)
        for placed, duals in zip(placed_elements(scheme), own, strict=False)
    ]
    objectives, rows, gradients, jacobians, hessians = zip(*parts, strict=True)
    linear, links = _matrix(linear_rows(scheme)), len(scheme.link_upper)
    scales = scheme.unknown_scales
    return Program(
        unknowns,
        objective=reduce(add, objectives),
        rows=ca.densify(ca.vertcat(*rows, ca.MX(links, 1)) + linear @ unknowns),
        gradient=ca.densify(reduce(add, gradients)),
        jacobian=ca.vertcat(*jacobians, ca.MX(links, scheme.size)) + linear,
        hessian=ca.triu(reduce(add, hessians)),
        weight=weight,
        multipliers=multipliers,
        guess=scheme.guess / scales,
        bounds=(scheme.lower / scales, scheme.upper / scales),
        row_bounds=row_bounds(scheme),
    )


def _part(placed: Placed, unknowns: Symbolic, weight: Symbolic, multipliers: Symbolic) -> _Part:
    element, select = placed.element.functions, _matrix(placed.select)
    count, size = placed.offsets.shape
    inputs = ca.reshape(select @ unknowns + placed.offsets.ravel(), size, count)
    given = [inputs, ca.DM(placed.data.T)]

    def diagonal(function: Symbolic, *more: Symbolic) -> Symbolic:
        blocks = ca.kron(ca.Sparsity.diag(count), function.sparsity_out(0))
        return ca.sparsity_cast(function.map(count)(*given, *more), blocks)

    duals = ca.reshape(multipliers, placed.element.height, count)
    return _Part(
        ca.sum2(element.cost.map(count)(*given)),
        ca.vec(element.rows.map(count)(*given)),
        select.T @ ca.vec(element.gradient.map(count)(*given)),
        diagonal(element.jacobian) @ select,
        select.T @ (diagonal(element.hessian, weight, duals) @ select),
    )


def _matrix(matrix: Compressed) -> Symbolic:
    pattern = ca.Sparsity(*matrix.shape, matrix.starts.tolist(), matrix.rows.tolist())
    return ca.DM(pattern, ca.DM(matrix.entries))
