"""Symbolic Jacobians whose cost follows their entries, whatever wide sums they hold.

With F(v) = G(v, h) and h = w(v, h), as `lifting` writes it,

    F' = S + U V,    S = G_v,    U = G_h,    V = inverse(I - w_h) w_v.
"""

import casadi as ca

from ocp.numerics.batch import Symbolic
from ocp.numerics.lifting import WIDE, lift, sparse_jacobian, written_out


def factors(expressions: Symbolic, symbols: Symbolic) -> tuple[Symbolic, Symbolic, Symbolic]:
    """S, U and V. With few symbols, S is all."""
    rows, columns = expressions.numel(), symbols.numel()
    if columns <= WIDE or not rows:
        return ca.jacobian(expressions, symbols), ca.SX(rows, 0), ca.SX(0, columns)
    found = lift(expressions, symbols)
    stacked, both = (
        ca.vertcat(found.expressions, found.definitions),
        ca.vertcat(symbols, found.sums),
    )
    (slopes,) = written_out([sparse_jacobian(stacked, both)], found.sums, found.definitions)
    (plain, by_sums), (total, nested) = ca.blocksplit(
        slopes, [0, rows, stacked.numel()], [0, columns, both.numel()]
    )
    # w_h is strictly triangular, so the series for the inverse ends.
    term = total
    while (term := nested @ term).nnz():
        total = total + term
    return plain, by_sums, total


def jacobian(expressions: Symbolic, symbols: Symbolic) -> Symbolic:
    plain, by_sums, sums = factors(expressions, symbols)
    return plain + by_sums @ sums if sums.size1() else plain


def slope_sizes(expressions: Symbolic, symbols: Symbolic, left: Symbolic) -> Symbolic:
    """|left|' |F'|, as a column. Terms that pass through a wide sum do not cancel."""
    plain, by_sums, sums = map(ca.fabs, factors(expressions, symbols))
    sizes = plain.T @ ca.fabs(left)
    return sizes + sums.T @ (by_sums.T @ ca.fabs(left)) if sums.size1() else sizes


def size_of(expressions: Symbolic, symbols: Symbolic, sizes: Symbolic = None) -> Symbolic:
    """sum_j |df/ds_j| |s_j|: how far each f moves when every symbol changes by its own size."""
    plain, by_sums, sums = map(ca.fabs, factors(expressions, symbols))
    sizes = ca.fabs(symbols) if sizes is None else sizes
    return plain @ sizes + by_sums @ (sums @ sizes) if sums.size1() else plain @ sizes
