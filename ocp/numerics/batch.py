"""CasADi expressions evaluated at many points in one call, straight on NumPy's memory."""

import threading
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
# Real or complex.
Numbers: TypeAlias = NDArray[Any]
Symbolic: TypeAlias = Any

# CasADi keeps an index for each number that one call reads or writes, so a longer call is cut up.
MOST_MAPPED = 250_000
# Each batch length has a buffer of its own. This caps their memory (empirical).
MOST_BUFFERS = 256
# Of a matrix with more entries than this, CasADi computes only those that are not always 0.
MOST_FILLED = 2000
# Merging equal subexpressions changes no result, and repays its cost after about so many points.
MERGED_AFTER = 10_000


class Batch:
    """A function of column vectors, mapped over the leading axes of its arguments.

    An argument has shape (..., size), and the leading axes broadcast. Each of `vectors` comes
    back with shape (..., size), followed by each of `matrices` with shape (..., rows, columns).
    """

    def __init__(
        self,
        inputs: Sequence[Symbolic],
        vectors: Sequence[Symbolic],
        matrices: Sequence[Symbolic] = (),
    ) -> None:
        outputs = [one if isinstance(one, ca.SX) else ca.SX(one) for one in (*vectors, *matrices)]
        self._shapes = list(enumerate(output.shape for output in outputs))[len(vectors) :]
        self._patterns: dict[int, Indices] = {}
        for index, (height, width) in self._shapes:
            if height * width > MOST_FILLED:
                rows, columns = outputs[index].sparsity().get_triplet()
                self._patterns[index] = np.array(rows, np.intp) * width + np.array(columns, np.intp)
                outputs[index] = ca.vec(outputs[index].nz[:])
        # CasADi stores a matrix by columns, and NumPy by rows.
        flat = ca.densify(ca.veccat(*(one if one.is_column() else one.T for one in outputs)))
        self._stated, self._points = ([ca.vertcat(*inputs)], [flat]), 0
        self._function = ca.Function("batch", *self._stated)
        self._buffers: dict[tuple[int, int], tuple[Symbolic, ...]] = {}
        self._inputs = _slices([symbol.numel() for symbol in inputs])
        self._outputs = _slices([output.numel() for output in outputs])

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        arrays = list(map(np.asarray, arguments))
        leads = {array.shape[:-1] for array in arrays if array.ndim > 1} or {()}
        lead = leads.pop() if len(leads) == 1 else np.broadcast_shapes(*leads)
        given = np.empty((*lead, self._inputs[-1].stop))
        for place, array in zip(self._inputs, arrays, strict=True):
            given[..., place] = array
        result = np.empty((*lead, self._outputs[-1].stop))
        if result.size:
            self._run(given, result, result.size // result.shape[-1])
        found = [result[..., place] for place in self._outputs]
        for index, shape in self._shapes:
            if index in self._patterns:
                entries, found[index] = found[index], np.zeros((*lead, shape[0] * shape[1]))
                found[index][..., self._patterns[index]] = entries
            found[index] = found[index].reshape(lead + shape)
        return found

    def _run(self, given: Array, result: Array, count: int) -> None:
        if count > 1 and (numbers := given.size + result.size) > MOST_MAPPED:
            step = max(1, count * MOST_MAPPED // numbers)
            given, result = given.reshape(count, -1), result.reshape(count, -1)
            for first in range(0, count, step):
                part = slice(first, first + step)
                self._run(given[part], result[part], len(result[part]))
            return
        if self._points < MERGED_AFTER <= self._points + count:
            self._function = ca.Function("batch", *self._stated, {"cse": True})
            self._buffers = {}
        self._points += count
        # A buffer holds working memory, so threads cannot share one.
        key = count, threading.get_ident()
        if (found := self._buffers.get(key)) is None:
            if len(self._buffers) >= MOST_BUFFERS:
                self._buffers.clear()
            mapped = self._function.map(count) if count > 1 else self._function
            found = self._buffers[key] = (mapped, *mapped.buffer())
        _, buffer, run = found
        buffer.set_arg(0, given.data)
        buffer.set_res(0, result.data)
        run()


class Instruction(NamedTuple):
    """One operation of a function. `sources` and `targets` are places in its working memory, or
    an argument's number and the entry in it."""

    code: int
    sources: list[int]
    targets: list[int]
    constant: float


def instructions_of(function: Symbolic) -> list[Instruction]:
    return [
        Instruction(
            code := function.instruction_id(k),
            function.instruction_input(k),
            function.instruction_output(k),
            function.instruction_constant(k) if code == ca.OP_CONST else 0.0,
        )
        for k in range(function.n_instructions())
    ]


def _slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
