"""The compiled integrators of SUNDIALS (Hindmarsh and others, 2005), set up in one way.

They solve x' = rates(s, x, z, p), 0 = residuals(s, x, z, p) for s from 0 to 1, with x scaled
by the caller so that 1 is a typical size.
"""

import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stderr
from functools import cache
from typing import NamedTuple, TextIO, cast

import casadi as ca
import numpy as np

from ocp.budget import Activity, charge
from ocp.errors import memory_shortage
from ocp.interrupts import interrupted
from ocp.numerics.batch import Array, Symbolic

# A typical run's work in the budget's units (measured).
RUN_WORK = 300
# Equations that are integrated side by side, which is where the overhead stops counting.
STACKED = 18


class Accuracy(NamedTuple):
    """Each step's error is below absolute + relative |x|. A run ends after `most_steps`."""

    relative: float
    absolute: float
    most_steps: int


def integrator(
    equations: dict[str, Symbolic],
    outputs: Sequence[float] | Array,
    accuracy: Accuracy,
    *,
    stiff: bool = True,
) -> Symbolic:
    """Backward differences, or Adams's methods where nothing is stiff. A failed run raises.

    `equations` has CasADi's keys t, x, p and ode, and z and alg for algebraic equations.
    """
    options: dict[str, object] = {
        "reltol": accuracy.relative,
        "abstol": accuracy.absolute,
        "max_num_steps": accuracy.most_steps,
        "disable_internal_warnings": True,
        "show_eval_warnings": False,
    }
    algebraic = "z" in equations and equations["z"].numel() > 0
    if not stiff and not algebraic:
        options |= {"linear_multistep_method": "adams", "nonlinear_solver_iteration": "functional"}
    elif not algebraic:
        # The default, QR, mixes the rounding of a huge payoff into the states. LU does not.
        options["linear_solver"] = "csparse"
    plugin = "idas" if algebraic else "cvodes"
    return ca.integrator("integrator", plugin, equations, 0.0, list(outputs), options)


class _OtherThreads:
    """A stream that drops what its own thread writes."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._thread = stream, threading.get_ident()

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() == self._thread else self._stream.write(text)

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)


def integrate(run: Symbolic, x: Array, z: Array, p: Array) -> tuple[Array, Array]:
    """x and z at each output, one a row, straight on NumPy's memory. A failure raises."""
    charge(Activity.SIMULATION, RUN_WORK)
    count = run.size2_out(0)
    found = np.empty((count, len(x))), np.empty((count, len(z)))
    buffer, evaluate = run.buffer()
    # In CasADi's order: the inputs x0, z0 and p, and the outputs xf and zf.
    for place, arrays in ((buffer.set_arg, (x, z, p)), (buffer.set_res, found)):
        for index, array in enumerate(arrays):
            if array.size:
                place(index, array.data)
    # IDAS prints why it failed whatever its options say. Callers expect failures, and handle them.
    with redirect_stderr(cast(TextIO, _OtherThreads(sys.stderr))) if z.size else nullcontext():
        evaluate()
    if buffer.ret():
        raise RuntimeError("the integrator failed")
    return found


@contextmanager
def unless_it_fails() -> Iterator[None]:
    """Leave the block if a run fails. CasADi raises RuntimeError for that, and also for Ctrl-C and
    a lack of memory, which say nothing of the run and so are raised again."""
    try:
        yield
    except RuntimeError as error:
        if interrupted() or memory_shortage(error):
            raise


def legendre_basis(position: Symbolic, count: int) -> Symbolic:
    """The first polynomials on [0, 1], in which a function of time is given to an integrator."""
    return _legendre_function(count)(position)


@cache
def _legendre_function(count: int) -> Symbolic:
    position = ca.SX.sym("position")
    s = 2 * position - 1
    basis = [ca.SX(1), s]
    for k in range(1, count - 1):
        basis.append(((2 * k + 1) * s * basis[k] - k * basis[k - 1]) / (k + 1))
    return ca.Function("legendre", [position], [ca.vertcat(*basis)])
