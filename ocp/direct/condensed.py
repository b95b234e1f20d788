"""A collocation program with many states and few controls, which IPOPT sees in its controls alone.

A factorisation of the whole program fills in across both space and time. With the states
eliminated, a dense program of a few dozen unknowns is left (Bock and Plitt, 1984), whose solution
and multipliers are those of the whole. A state's bounds join its rows once they are broken.
"""

from collections.abc import Callable
from contextlib import suppress

import casadi as ca
import numpy as np

from ocp.budget import CutShort
from ocp.direct.bounds import row_bounds
from ocp.direct.elimination import Eliminated, WholeProgram, eliminated
from ocp.direct.program import Program, Solution
from ocp.direct.scheme import Scheme
from ocp.numerics.batch import Array, Indices, Symbolic

# A state's work grows here with the free unknowns, and in the whole program with the square of the
# states. They are equal at this share of that square, and a delay adds so many more (measured).
FREE_SHARE, DELAY_FILL, MOST_FREE = 1 / 32, 5, 1500
# The entries of the dense Jacobian, and the solves, beyond which the whole program is the quicker.
MOST_ENTRIES, MOST_ROUNDS = 200_000, 4


def solve_condensed(scheme: Scheme, solver: Callable[[Program], Solution]) -> Solution | None:
    """None where it does not pay, or fails. The states may be too unstable to be eliminated."""
    free, model = scheme.mesh.terms.sum() + len(scheme.fresh), scheme.model
    if free > min(FREE_SHARE * model.n**2 * (1 + DELAY_FILL * model.delayed), MOST_FREE):
        return None
    whole, guess = WholeProgram(scheme), scheme.guess / scheme.unknown_scales
    point = eliminated(whole, guess, guess[whole.free]) if len(whole.free) else None
    lower, upper = scheme.lower / scheme.unknown_scales, scheme.upper / scheme.unknown_scales
    bounded, stages = np.isfinite(lower) | np.isfinite(upper), scheme.stages
    watched = (lower == upper)[stages].any(axis=(0, 1))
    for _ in range(MOST_ROUNDS):
        states = stages[bounded[stages] & watched]
        if point is None or (len(whole.others) + len(states)) * len(whole.free) > MOST_ENTRIES:
            return None
        if (solution := _Condensed(point, states).solve(scheme, solver)) is None:
            return None
        broken = (solution.unknowns < lower) | (solution.unknowns > upper)
        if not (more := broken[stages].any(axis=(0, 1)) & ~watched).any():
            return solution
        watched |= more
    return None


class _Condensed:
    """Its rows are the whole program's `others`, and then the unknowns `states`."""

    def __init__(self, start: Eliminated, states: Indices) -> None:
        self._point, self._whole, self._states = start, start.program, states
        self._asked, self._solved = start.unknowns[self._whole.free], True
        self._callbacks: list[_Callback] = []
        self._raised: list[BaseException] = []

    def solve(self, scheme: Scheme, solver: Callable[[Program], Solution]) -> Solution | None:
        found = solver(self._program(scheme))
        if self._raised:
            raise self._raised[0]
        if found.failure or not self._move(found.unknowns):
            return None
        multipliers, pulls = self._duals(found.multipliers)
        multipliers = self._point.adjoint(1.0, multipliers, pulls)[1]
        pulls[self._whole.free] = found.bound_multipliers
        fixed = np.setdiff1d(np.flatnonzero(scheme.lower == scheme.upper), self._states)
        pulls[fixed] = -self._whole.gradient(self._point.unknowns, 1.0, multipliers)[fixed]
        return Solution(self._point.unknowns, found.objective, multipliers, pulls, None)

    def _program(self, scheme: Scheme) -> Program:
        free, others, states = self._whole.free, self._whole.others, self._states
        width, height = len(free), len(others) + len(states)
        unknowns, weight = ca.MX.sym("unknowns", width), ca.MX.sym("weight")
        multipliers = ca.MX.sym("multipliers", height)
        bounds = np.array([scheme.lower, scheme.upper]) / scheme.unknown_scales
        lower, upper = np.hstack([np.array(row_bounds(scheme))[:, others], bounds[:, states]])
        hessian = self._called(self._hessian, (width, width), unknowns, weight, multipliers)
        return Program(
            unknowns,
            objective=self._called(lambda: np.array(self._point.objective), (1, 1), unknowns),
            rows=self._called(self._rows, (height, 1), unknowns),
            gradient=self._called(self._gradient, (width, 1), unknowns),
            jacobian=self._called(
                lambda: self._point.jacobian(others, states), (height, width), unknowns
            ),
            hessian=ca.triu(hessian),
            weight=weight,
            multipliers=multipliers,
            guess=self._asked,
            bounds=(bounds[0, free], bounds[1, free]),
            row_bounds=(lower, upper),
        )

    def _move(self, free: Array) -> bool:
        """Whether the states could be solved for there."""
        if not np.array_equal(free, self._asked):
            found = self._point.moved(free)
            self._asked, self._solved, self._point = free, found is not None, found or self._point
        return self._solved

    def _duals(self, own: Array) -> tuple[Array, Array]:
        """The multipliers of the whole program's rows and bounds."""
        multipliers, pulls = np.zeros_like(self._point.rows), np.zeros_like(self._point.unknowns)
        multipliers[self._whole.others], pulls[self._states] = np.split(
            own, [len(self._whole.others)]
        )
        return multipliers, pulls

    def _rows(self) -> Array:
        return np.append(self._point.rows[self._whole.others], self._point.unknowns[self._states])

    def _gradient(self) -> Array:
        none = np.zeros(len(self._whole.others) + len(self._states))
        return self._point.adjoint(1.0, *self._duals(none))[0]

    def _hessian(self, weight: Array, multipliers: Array) -> Array:
        return self._point.hessian(float(weight[0]), *self._duals(multipliers))

    def _called(
        self, function: Callable[..., Array], shape: tuple[int, int], *inputs: Symbolic
    ) -> Symbolic:
        """An expression for CasADi. Where there is no value it is NaN, and IPOPT steps back."""

        def evaluate(free: Array, *more: Array) -> Array:
            # Nothing may be raised through IPOPT, so that waits until it has given up.
            try:
                with suppress(np.linalg.LinAlgError):
                    if not self._raised and self._move(free):
                        return function(*more)
            except (CutShort, KeyboardInterrupt, MemoryError) as error:
                self._raised.append(error)
            return np.full(shape, np.nan)

        if not all(shape):
            return ca.MX(*shape)
        self._callbacks.append(_Callback(evaluate, [one.numel() for one in inputs], shape))
        return self._callbacks[-1](*inputs)


class _Callback(ca.Callback):  # type: ignore[misc]
    """A function on NumPy's arrays, under the method names that CasADi looks for."""

    def __init__(
        self, function: Callable[..., Array], sizes: list[int], shape: tuple[int, int]
    ) -> None:
        super().__init__()
        self._function, self._sizes, self._shape = function, sizes, shape
        self.construct("condensed", {})

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_sparsity_in(self, index: int) -> Symbolic:
        return ca.Sparsity.dense(self._sizes[index])

    def get_sparsity_out(self, _: int) -> Symbolic:
        return ca.Sparsity.dense(*self._shape)

    def eval(self, arguments: list[Symbolic]) -> list[Array]:
        return [self._function(*(one.full().ravel() for one in arguments)).reshape(self._shape)]
