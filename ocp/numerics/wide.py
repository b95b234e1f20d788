"""A Batch for thousands of points, which runs each operation over all of them with NumPy.

CasADi interprets the whole expression anew at each point, which takes several times as long.
"""

from collections.abc import Callable
from functools import cached_property

import casadi as ca
import numpy as np

from ocp.numerics.batch import Array, Batch, Instruction, instructions_of

# From this many points, NumPy's cost for each call is made up for (measured).
FEWEST_POINTS = 150
# The points that go through the operations together, so that they stay in the cache (measured).
BLOCK = 8192

_OPERATIONS: dict[int, Callable[..., Array]] = {
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_TWICE: lambda a: a + a,
    ca.OP_INV: lambda a: np.divide(1.0, a),
    ca.OP_SQ: np.square,
    ca.OP_SQRT: np.sqrt,
    ca.OP_POW: np.power,
    ca.OP_CONSTPOW: np.power,
    ca.OP_EXP: np.exp,
    ca.OP_LOG: np.log,
    ca.OP_SIN: np.sin,
    ca.OP_COS: np.cos,
    ca.OP_TANH: np.tanh,
    ca.OP_FABS: np.abs,
    ca.OP_FMIN: np.fmin,
    ca.OP_FMAX: np.fmax,
    ca.OP_LT: lambda a, b: np.less(a, b).astype(float),
    ca.OP_LE: lambda a, b: np.less_equal(a, b).astype(float),
    ca.OP_NOT: lambda a: np.equal(a, 0).astype(float),
    ca.OP_IF_ELSE_ZERO: lambda a, b: np.where(a, b, 0.0),
}


class WideBatch(Batch):
    """A few points, and an expression with a rarer operation, are left to CasADi."""

    @cached_property
    def _instructions(self) -> list[Instruction]:
        found = instructions_of(self._function)
        known = {ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT, *_OPERATIONS}
        return found if all(one.code in known for one in found) else []

    def _run(self, given: Array, result: Array, count: int) -> None:
        if count < FEWEST_POINTS or not self._instructions:
            super()._run(given, result, count)
            return
        given, result = given.reshape(count, -1), result.reshape(count, -1)
        with np.errstate(all="ignore"):
            for first in range(0, count, BLOCK):
                self._run_block(given[first : first + BLOCK].T, result[first : first + BLOCK].T)

    def _run_block(self, inputs: Array, outputs: Array) -> None:
        work: dict[int, Array | float] = {}
        for code, sources, targets, constant in self._instructions:
            if operation := _OPERATIONS.get(code):
                work[targets[0]] = operation(*map(work.get, sources))
            elif code == ca.OP_CONST:
                work[targets[0]] = constant
            elif code == ca.OP_INPUT:
                work[targets[0]] = inputs[sources[1]].copy()
            else:
                outputs[targets[1]] = work[sources[0]]
