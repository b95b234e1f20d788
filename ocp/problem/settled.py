"""Constraints that no plan can affect any more, once the decisions in them have a value."""

from collections.abc import Mapping
from typing import NamedTuple

from ocp.errors import InputError
from ocp.problem.expression import FLOATS
from ocp.problem.messages import shorten
from ocp.problem.parts import Constraint
from ocp.problem.schema import Tables
from ocp.problem.structure import SymbolTable

# A constraint may be missed by this share of its largest number, as by a value that was printed
# to ten digits.
ROUNDING = 1e-9


class Settled(NamedTuple):
    path: tuple[Constraint, ...] = ()
    final: tuple[Constraint, ...] = ()


def without_settled(tables: Tables) -> tuple[Tables, Settled]:
    family, kept, settled = SymbolTable(tables | {"constraints": {}}), {}, {}
    for key, constraints in tables["constraints"].items():
        settled[key] = tuple(one for one in constraints if family.is_beyond_control(one, key))
        if others := tuple(one for one in constraints if one not in settled[key]):
            kept[key] = others
    return tables | {"constraints": kept}, Settled(**settled)


def require_met(family: SymbolTable, inputs: Mapping[str, float], settled: Settled) -> None:
    for key, constraints in settled._asdict().items():
        for constraint in constraints:
            place, excess = f'constraints.{key}: "{shorten(constraint.text)}"', constraint.excess
            if family.varies(excess):
                raise InputError(
                    f"{place} depends on time alone once its decisions are set, so no plan can"
                    " affect it. Remove it, or set the decision's min and max to the value instead."
                )
            values = family.scope(inputs, FLOATS)
            missed = excess.evaluate(values, FLOATS)
            missed = abs(missed) if constraint.equality else missed
            size = max((abs(values[name]) for name in excess.names), default=0)
            if not missed <= ROUNDING * size:
                raise InputError(
                    f"{place} is broken, by {missed:.6g}, at the values that were set. Set others,"
                    " or change the constraint."
                )
