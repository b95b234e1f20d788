"""Solutions on ever finer meshes that assume no sequence of arcs.

Each interval is judged by what it costs the objective. To first order, a defect in the state
equations costs its product with the costates (the dual-weighted residual of Becker and
Rannacher, 2001), and a misplaced control its product with the switching function:

    state loss   = sum_i |integral of costate_i (rate_i - x_i')|
                   + the quadrature's error + integral of |multipliers| . |excess|,
    control loss = integral of |switching| . (how far the control would move).

These are estimates, not bounds. Intervals are cut so as to share TOLERANCE equally.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, repeat

import numpy as np

from ocp.direct.bounds import FLOOR_MARGIN
from ocp.direct.collocation import COLD, WARM, CollocationError, Engine, collocate
from ocp.direct.ipopt import Options
from ocp.direct.mesh import PLAIN_DEGREE, Mesh, aligned_mesh, first_edges, natural_terms
from ocp.direct.poles import LEAPT, leaps_a_pole
from ocp.model.model import Model
from ocp.numerics.batch import Array, Indices
from ocp.numerics.polynomials import pieces_for, split
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.residuals import Residuals

# The share of the objective that a finer mesh aims to lose in all.
TOLERANCE = 2e-8
# Refinement stops within ten times that aim, which a single pass seldom hits.
SETTLED = 10 * TOLERANCE
# The estimate of an error is trusted to within this factor (empirical).
ESTIMATE_SAFETY = 10
# Limits on effort (empirical).
MOST_PASSES, MOST_INTERVALS = 12, 4000
# Intervals times states, which bounds the time and memory of a pass.
MOST_WORK = 12_000
# The order in h assumed for an interval's loss (empirical). That is only a guide, so one pass
# cuts it into few pieces, and spares any whose loss is a slight share of the worst.
LOSS_ORDER, MOST_PIECES, SLIGHT_LOSS = 4, 4, 1e-3
# Late intervals keep this weight, so that a discounted tail is resolved too (empirical).
LEAST_WEIGHT = 0.02
# A control would move by at least this share of its level, and gains this share of the product
# with the switching function, since the two peak in different places (both empirical).
LEAST_MOVE, GAINED_SHARE = 1e-3, 0.25
# A limit binds where its scaled multiplier is above the first and its slack below the second;
# an interior-point solution leaves neither at 0 (empirical).
BINDING_MULTIPLIER, BINDING_SLACK = 1e-5, 1e-4
# IPOPT's tolerance on a finer mesh, far below the losses being measured.
FINE_TOLERANCE = 1e-11
# Its iterations times the intervals, which bounds the time, and the range of its iterations.
ITERATION_WORK, FEWEST_ITERATIONS, MOST_ITERATIONS = 150_000, 100, 400
# A stock that falls this far below 0, against its scale, is no mere wiggle of a polynomial.
NEGATIVE_STOCK = FLOOR_MARGIN / 10
# Scales wrong by this many powers of ten distort IPOPT's tolerances, so the solve is repeated
# with better ones, up to this many solves in all (empirical).
MISSCALED_DECADES, MOST_SCALINGS = 2, 3


@dataclass(frozen=True)
class Pass:
    """One solve, and the change in the objective since the one before."""

    residuals: Residuals
    change: float

    @cached_property
    def _state_loss(self) -> Array:
        return _state_loss(self.residuals)

    @cached_property
    def errors(self) -> Array:
        """What each interval may cost, as a share of the objective."""
        residuals = self.residuals
        weights = np.maximum(residuals.discounts[:, 0, 0], LEAST_WEIGHT)
        losses = weights * (_control_loss(residuals) + self._state_loss)
        return np.nan_to_num(losses) / residuals.objective_scale

    @property
    def objective_error_bound(self) -> float:
        """How far the objective may be above the true value of its controls, as a share."""
        losses = self.residuals.discounts[:, 0, 0] * self._state_loss
        return float(np.nan_to_num(losses).sum() / self.residuals.objective_scale)

    @property
    def objective(self) -> float:
        return self.residuals.trajectory.objective

    @property
    def least_objective(self) -> float:
        """What its controls earn for certain. Only the error in the states can flatter a plan."""
        margin = ESTIMATE_SAFETY * self.objective_error_bound
        return self.objective - margin * self.residuals.objective_scale

    @property
    def settled(self) -> bool:
        return bool(self.errors.sum() < SETTLED and self.change < SETTLED)


def passes(
    model: Model,
    guess: Trajectory,
    engine: Engine,
    leading: Sequence[Model] = (),
    start: Options = COLD,
) -> Iterator[Pass]:
    """Raises CollocationError if the first mesh fails; a later failure ends the sequence.

    The first passes solve the `leading` models, easier ones that approach `model`. `start` tunes
    the first solve.
    """
    first, *later = *leading, model
    residuals = Residuals(first, _first_solution(first, guess, engine, start))
    yield from refinements(residuals, engine, later)


def refinements(first: Residuals, engine: Engine, later: Sequence[Model] = ()) -> Iterator[Pass]:
    """A solution, and then finer ones: of each `later` model in turn, and from then on the last."""
    models = chain(later, repeat(later[-1] if later else first.model))
    model, current = first.model, Pass(first, np.inf)
    most = max(min(MOST_INTERVALS, MOST_WORK // model.n), MOST_PIECES * len(current.errors))
    for _ in range(MOST_PASSES):
        yield current
        trajectory, pieces = current.residuals.trajectory, _pieces(current.errors)
        stage = next(models)
        if current.settled or pieces.sum() > most:
            return
        terms = np.repeat(_terms(current.residuals), pieces, axis=0)
        mesh = aligned_mesh(stage, split(trajectory.edges, pieces), terms)
        iterations = int(np.clip(ITERATION_WORK // mesh.count, FEWEST_ITERATIONS, MOST_ITERATIONS))
        tuning = {**WARM, "tol": FINE_TOLERANCE, "max_iter": iterations}
        try:
            finer = collocate(stage, mesh, trajectory, engine, tuning)
        except CollocationError:
            return
        residuals = Residuals(stage, finer)
        change = abs(finer.objective - trajectory.objective) / residuals.objective_scale
        current = Pass(residuals, change)


def _first_solution(model: Model, guess: Trajectory, engine: Engine, tuning: Options) -> Trajectory:
    def solved(edges: Array) -> Trajectory:
        mesh = aligned_mesh(model, edges, natural_terms(model))
        found = well_scaled(model, mesh, guess, engine, tuning)
        if leaps_a_pole(model, found):
            raise CollocationError(LEAPT, found)
        return found

    edges, columns = first_edges(model, guess), model.columns
    try:
        found = solved(edges)
        states = found.values[..., columns.x] / model.scales(found.values)[columns.x]
        if states[..., model.system.invariant].min(initial=0) > -NEGATIVE_STOCK:
            return found
    except CollocationError:
        if not engine.patient:
            raise
    # The mesh may be too coarse to meet the constraints, or to keep a stock from turning negative.
    return solved(split(edges, np.full(len(edges) - 1, MOST_PIECES)))


def well_scaled(
    model: Model, mesh: Mesh, guess: Trajectory, engine: Engine, tuning: Options
) -> Trajectory:
    """Solve, and again from there if the solution is of quite another size than the guess."""
    primal = np.r_[model.columns.x, model.columns.u]
    for _ in range(MOST_SCALINGS):
        found = collocate(model, mesh, guess, engine, tuning)
        ratios = model.scales(found.values)[primal] / model.scales(guess.values)[primal]
        if np.abs(np.log10(ratios)).max() < MISSCALED_DECADES:
            break
        guess, mesh, tuning = found, replace(mesh, edges=found.edges), {**WARM, **tuning}
    return found


def _pieces(errors: Array) -> Indices:
    target = max(TOLERANCE / len(errors), SLIGHT_LOSS * errors.max())
    pieces = pieces_for(errors / target, order=LOSS_ORDER, most=MOST_PIECES)
    return pieces if pieces.max() > 1 else pieces + 1


def _terms(residuals: Residuals) -> Indices:
    """A control that follows a constraint needs a value of its own at every point."""
    model = residuals.model
    terms = np.tile(natural_terms(model), (len(residuals.widths), 1))
    for index, limit in enumerate(model.system.limits):
        if limit.order == 0:
            binding = (residuals.led_multipliers[..., index] > BINDING_MULTIPLIER).any(axis=1)
            binding &= (residuals.led_excess[..., index] > -BINDING_SLACK).any(axis=1)
            terms[np.flatnonzero(binding)[:, None], limit.controls] = PLAIN_DEGREE
    return terms


def _control_loss(residuals: Residuals) -> Array:
    """The switching function times the distance that the control would like to move."""
    controls, switching = residuals.values[..., residuals.columns.u], residuals.terms.switching
    means = residuals.nodes.weights @ controls
    steps = np.abs(np.diff(means, axis=0, prepend=means[:1], append=means[-1:]))
    scales = residuals.scales[residuals.columns.u]
    reach = np.maximum(np.maximum(steps[:-1], steps[1:]), LEAST_MOVE * np.abs(means))[:, None]
    room = np.where(switching > 0, residuals.room[1], residuals.room[0]) * scales
    on_bound = residuals.on_bound.any(axis=0)
    move = np.clip(room, 0, np.where(on_bound, scales, reach))
    return np.asarray(residuals.integral(np.abs(switching) * move).sum(axis=1) * GAINED_SHARE)


def _state_loss(residuals: Residuals) -> Array:
    """The costates times the defect of the state equations, and the error of the quadrature."""
    columns, nodes, values = residuals.columns, residuals.nodes, residuals.values
    slopes = nodes.slopes_at(nodes.points) @ values[..., columns.x]
    defects = residuals.widths[:, None, None] * residuals.terms.rates - slopes
    priced = np.abs(nodes.weights @ (values[..., columns.costates] * defects)).sum(axis=1)
    slack = np.abs(values[..., columns.multipliers] * residuals.terms.excess).sum(axis=-1)
    # Radau's rule with s points is exact to degree 2s - 2, and misses the next coefficient.
    unintegrated = np.abs(nodes.to_legendre[2 * PLAIN_DEGREE - 1] @ residuals.terms.running)[:, 0]
    return np.asarray(priced + residuals.widths * (unintegrated + slack @ nodes.weights))
