"""The signs of several local optima, and the steady states that they may lead to."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import casadi as ca
import numpy as np

from ocp.economics.optimal import optimal_steady_states
from ocp.economics.steady_state import SteadyState
from ocp.model.ends import end_terms
from ocp.model.equations import column, series_coefficients_at
from ocp.model.model import Model
from ocp.model.system import System
from ocp.numerics.batch import Array, Batch, Symbolic
from ocp.numerics.guards import JUST_BEFORE, MANY_STATES, finite
from ocp.numerics.intervals import CORNERS, Tape
from ocp.numerics.krylov import arnoldi, generic_starts
from ocp.numerics.sums import factors

PayoffPart: TypeAlias = Literal["running", "terminal"]
# From the arguments of some points and the states' scales, to a symmetric matrix at each.
Curvatures: TypeAlias = Callable[[list[Array], Array], Array]

# Thresholds lie at low stocks, so the equations are also looked at with these shares of them.
LOWER_STOCKS = (1.0, 0.3, 0.05)
# A payoff is looked at on this many rays, at these multiples of the stocks: 1% apart, so that a
# narrow peak shows.
RAYS, MULTIPLES = 3, np.linspace(0.01, 2, 200)
# Each is a start for the optimiser, so only the most profitable few are kept.
MOST_STEADY_STATES = 4
# A curvature or a loss below this share of the greatest is rounding noise.
NOISE = 1e-9


def has_thresholds(model: Model, t: Array, values: Array) -> bool:
    """Whether, at or below some rows of values, a state's growth is convex in itself or two states
    hold each other down; or a payoff is not concave in the states."""
    system, rows = model.system, np.stack([values] * len(LOWER_STOCKS))
    rows[..., model.columns.x] *= np.array(LOWER_STOCKS)[:, None, None]
    series = series_coefficients_at(model.problem, t)
    signs = system.compiled("thresholds", lambda: _signs(system))
    if (signs(t[:, None], rows, series, model.parameters)[0] > 0).any():
        return True
    return any(is_not_concave(model, payoff, t, values) for payoff in ("running", "terminal"))


def _signs(system: System) -> Batch:
    """What passes through a long sum is left out: states that crowd each other alike are as one."""
    rates = system.equations.at_rest(system.rates)
    slopes = factors(rates, system.x)[0]
    bends = ca.diag(factors(ca.densify(ca.diag(slopes)), system.x)[0])
    harm = ca.fmax(-slopes, 0)
    rivalry = ca.sum1(ca.vec(ca.triu(harm * harm.T, False).nz[:]))
    return Batch(system.point, [column([bends, rivalry])])


def has_outbreak(model: Model, rows: Array) -> bool:
    """Whether, at one of some rows at time 0, nonlinear dynamics have a mode that grows and harms
    the payoff. As such growth saturates, holding it down and letting it run can both be optima."""
    system, t = model.system, np.zeros(())
    if system.compiled("linear dynamics", lambda: _is_linear(system)):
        return False
    terms = model.terms(t, rows, series_coefficients_at(model.problem, t))
    idle = np.zeros(len(system.ends))
    for row, rates, harm in zip(rows, terms.rates, terms.costate_rates, strict=True):
        basis, jacobian = model.projected(t, row, in_motion=True)
        roots, modes = np.linalg.eig(jacobian)
        if roots[first := roots.real.argmax()].real * model.horizon <= 1:
            continue
        # The part of the motion that lies along that mode.
        motion = (modes[:, first] * (np.linalg.pinv(modes)[first] @ basis @ rates)).real @ basis
        # With costates of 0, their rates and their final condition are minus the payoffs' slopes.
        at_end = end_terms(model, row, row, model.horizon, 0.0, idle).final
        losses = harm * model.horizon + at_end
        if losses @ motion > NOISE * np.abs(losses * rates).sum():
            return True
    return False


def _is_linear(system: System) -> bool:
    stocks = column(system.x[int(i)] for i in np.flatnonzero(~system.constant))
    return bool(ca.is_linear(system.equations.at_rest(system.rates), stocks))


def is_not_concave(model: Model, payoff: PayoffPart, t: Array, values: Array) -> bool:
    """By its Hessian in the states, along rays through a few of the rows. A corner counts."""
    system, x = model.system, model.columns.x
    hessian = system.compiled(("bend", payoff), lambda: _hessian(system, getattr(system, payoff)))
    if isinstance(hessian, bool):
        return hessian
    picked = np.linspace(0, len(t) - 1, RAYS).astype(int)
    t = t[picked] if payoff == "running" else np.full(RAYS, model.horizon * JUST_BEFORE)
    rows, scales = np.stack([values[picked]] * len(MULTIPLES)), model.scales(values)[x]
    rows[..., x] = (rows[..., x] * MULTIPLES[:, None, None]).clip(*model.bounds[:, : model.n])
    series = series_coefficients_at(model.problem, t)
    bends = np.linalg.eigvalsh(
        hessian([t[:, None], rows, values[0, x], series, model.parameters], scales)
    )
    return bool((bends[..., -1] > NOISE * np.abs(bends).max(axis=-1)).any())


def _hessian(system: System, payoff: Symbolic) -> Curvatures | bool:
    """Or the answer itself, for a payoff that is affine in the states or has a corner in them.

    A held control is a control, so its product with a stock is no sign.
    """
    payoff = system.equations.at_rest(payoff)
    alike = ca.sparsify(ca.DM(np.equal.outer(system.held, system.held).astype(float)))
    slopes = ca.jacobian_sparsity(ca.gradient(payoff, system.x), system.x)
    if not (slopes * alike.sparsity()).nnz():
        return False
    inputs = [system.t, system.values, system.start, system.series_coefficients, system.parameters]
    others = column([system.t, system.values[system.n :], *inputs[2:]])
    if Tape([system.x, others], payoff).reads(*CORNERS) & 1:
        return True
    if system.n > MANY_STATES:
        return _outermost(system, inputs, payoff)
    batch = Batch(inputs, [], [ca.hessian(payoff, system.x)[0] * alike])
    return lambda given, scales: finite(batch(*given)[0]) * np.outer(scales, scales)


def _outermost(system: System, inputs: list[Symbolic], payoff: Symbolic) -> Curvatures:
    """The scaled Hessian in the states that move, projected on its outermost directions."""
    from ocp.numerics.sparse import SparseJacobian

    hessian = SparseJacobian(inputs, ca.gradient(payoff, system.x), system.x)

    def curvatures(given: list[Array], scales: Array) -> Array:
        (slopes, found), units = hessian(*given), scales * ~system.held
        starts = generic_starts(slopes[..., 0].size, system.n)
        return arnoldi(lambda v: (found @ (v * units).ravel()).reshape(v.shape) * units, starts)[1]

    return curvatures


def destinations(model: Model) -> list[SteadyState]:
    """The optimal steady states that a plan may make for. Relatives keep the last search."""
    if not model.problem.autonomous or not model.m:
        return []
    known: dict[bytes, list[SteadyState]] = model.system.compiled("destinations", dict)
    key = np.append(model.parameters, model.control_bounds).tobytes()
    if key not in known:
        found = [one for one in optimal_steady_states(model.problem) if one.second_order]
        known.clear()
        known[key] = [one for one in found[:MOST_STEADY_STATES] if any(one.states.values())]
    return known[key]
