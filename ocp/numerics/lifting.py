"""Derivatives that stay sparse where many expressions read one wide sum.

If F(x) = G(x, h) with h = w(x) a sum over all x, then F' = G_x + G_h w_x is dense, although its
three parts are sparse. So each such sum is lifted: it becomes a variable with an equation of its
own, w(x, h) - h = 0 (Albersmeyer and Diehl, The lifted Newton method, 2010). F' is the Schur
complement of the last block in

    [ G_x  G_h     ]
    [ w_x  w_h - I ].
"""

from graphlib import TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.numerics.batch import Symbolic

# An expression that reads more variables than this is wide: more than a stencil does (empirical).
WIDE = 24


class Lifted(NamedTuple):
    """`expressions` read the symbols `sums`. Each has a definition, which may read earlier ones."""

    expressions: Symbolic
    sums: Symbolic
    definitions: Symbolic


def lift(expressions: Symbolic, variables: Symbolic) -> Lifted:
    """A column, with a symbol for each subexpression that is both wide and used more than once."""
    (expressions,), symbols, definitions = ca.shared([ca.cse(ca.densify(expressions))], "v", "")
    symbols, definitions = (ca.vcat([ca.SX(0, 1), *each]) for each in (symbols, definitions))
    inputs, count = ca.vertcat(symbols, variables), symbols.numel()
    starts, columns = ca.jacobian_sparsity(definitions, inputs).get_crs()
    reads = {index: columns[first:last] for index, (first, last) in enumerate(pairwise(starts))}
    reach, wide, narrow = {}, list[int](), list[int]()
    for index in TopologicalSorter(reads).static_order():
        reach[index] = {index}
        if index < count:
            read = set[int]().union(*(reach[other] for other in reads[index]))
            (wide if len(read) > WIDE else narrow).append(index)
            reach[index] = {index} if len(read) > WIDE else read
    kept = written_out(
        [expressions, definitions[wide, 0]], symbols[narrow, 0], definitions[narrow, 0]
    )
    return Lifted(kept[0], symbols[wide, 0], kept[1])


def written_out(
    expressions: list[Symbolic], symbols: Symbolic, definitions: Symbolic
) -> list[Symbolic]:
    """With each symbol replaced by its definition, which may read the earlier symbols."""
    if not symbols.numel():
        return expressions
    return list(ca.substitute_inplace([symbols], [definitions], expressions, False)[1])


def sparse_jacobian(expressions: Symbolic, variables: Symbolic) -> Symbolic:
    """The Jacobian, with its wide rows differentiated apart from the others.

    CasADi takes one direction for a whole matrix. A dense row then costs a forward sweep for each
    column, and a dense column a reverse sweep for each row.
    """
    starts, _ = ca.jacobian_sparsity(expressions, variables).get_crs()
    wide = np.diff(starts) > WIDE
    parts = [expressions[np.flatnonzero(rows).tolist(), 0] for rows in (~wide, wide)]
    stacked = ca.vcat([ca.jacobian(part, variables) for part in parts])
    return stacked[np.argsort(np.argsort(wide, kind="stable")).tolist(), :]
