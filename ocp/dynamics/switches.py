"""Each comparison and floor as a symbol, so that an integrator can hold it between its jumps.

A switch is a whole number k that rises with its level g: whether g > 0, whether g >= 0, or
floor(g). With the switches held, the equations are smooth, and a step may pass a jump so as to
locate it.
"""

from collections.abc import Callable
from enum import Enum, auto
from functools import partial

import casadi as ca
import numpy as np

from ocp.model.equations import FUNCTIONS, column
from ocp.numerics.batch import Array, Mask, Symbolic
from ocp.numerics.guards import finite
from ocp.problem.expression import Functions


class SwitchKind(Enum):
    POSITIVE = auto()
    NOT_NEGATIVE = auto()
    FLOOR = auto()


_RULES: dict[SwitchKind, Callable[[Symbolic], Symbolic]] = {
    SwitchKind.POSITIVE: lambda level: level > 0,
    SwitchKind.NOT_NEGATIVE: lambda level: level >= 0,
    SwitchKind.FLOOR: ca.floor,
}


class Switches:
    """Collects those of the expressions that are evaluated with `functions`.

    A level may read other switches. A mask over the switches chooses some of them.
    """

    def __init__(self) -> None:
        self.symbols, self.levels = column([]), column([])
        self._kinds: list[SwitchKind] = []
        strict, weak, floor = (partial(self._added, kind) for kind in SwitchKind)
        self.functions: Functions = {
            **FUNCTIONS,
            "<": lambda a, b: strict(b - a),
            ">": lambda a, b: strict(a - b),
            "<=": lambda a, b: weak(b - a),
            ">=": lambda a, b: weak(a - b),
            "==": lambda a, b: weak(a - b) * weak(b - a),
            "floor": floor,
            "mod": lambda a, b: a - b * floor(a / b),
        }

    def _added(self, kind: SwitchKind, level: Symbolic) -> Symbolic:
        symbol = ca.SX.sym("switch")
        self.symbols, self.levels = column([self.symbols, symbol]), column([self.levels, level])
        self._kinds.append(kind)
        return symbol

    def written_out(self, expression: Symbolic, which: Mask | None = None) -> Symbolic:
        """`expression` with these switches, or all, as the functions of their levels."""
        chosen = range(len(self._kinds)) if which is None else np.flatnonzero(which).tolist()
        symbols = column(self.symbols[k] for k in chosen)
        values = column(_RULES[self._kinds[k]](self.levels[k]) for k in chosen)
        while ca.depends_on(expression, symbols):
            expression = ca.substitute(expression, symbols, values)
        return expression

    def read_by(self, expression: Symbolic) -> Mask:
        """Directly, or through the levels of others."""
        found = np.zeros(len(self._kinds), dtype=bool)
        while True:
            readers = column([expression, rows(self.levels, found)])
            read = [ca.depends_on(readers, self.symbols[k]) for k in range(len(found))]
            if read == found.tolist():
                return found
            found[:] = read

    def reading(self, symbols: Symbolic) -> Mask:
        """Those whose level reads any of these symbols, directly or through other switches."""
        levels = self.written_out(self.levels)
        return np.array([ca.depends_on(levels[k], symbols) for k in range(levels.numel())], bool)

    def rule(self, which: Mask) -> Callable[[Array], Array]:
        """The values of these switches, as a function of their levels."""
        kinds = np.array(self._kinds, dtype=object)[which]
        floors, strict = kinds == SwitchKind.FLOOR, kinds == SwitchKind.POSITIVE

        def values(levels: Array) -> Array:
            whole = np.floor(finite(levels))
            return np.where(floors, whole, np.where(strict, levels > 0, levels >= 0))

        return values


def rows(entries: Symbolic, which: Mask) -> Symbolic:
    return column(entries[k] for k in np.flatnonzero(which).tolist())
