"""Plans for a Hamiltonian with several peaks in the controls.

If the relaxed optimum keeps to one peak at a time, it is an ordinary plan whose controls jump. If
it mixes two over a stretch of time, there is no optimum: ever faster pulses approach its value.
The result is then a plan of finitely many pulses, with that value beside it.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ocp.direct.collocation import HOT, CollocationError, Engine, collocate
from ocp.direct.detection import detect
from ocp.direct.mesh import first_edges, natural_terms, open_mesh
from ocp.direct.refinement import MOST_PIECES, Pass, refinements
from ocp.errors import NoSolutionError
from ocp.model.model import Model
from ocp.numerics.batch import Array, Mask
from ocp.numerics.guards import TINY
from ocp.numerics.ordering import runs_of
from ocp.numerics.polynomials import pieces_for, split
from ocp.solving.candidate import Candidate, Method
from ocp.solving.exhaustion import LATEST
from ocp.solving.fallbacks import solve_with_fallbacks
from ocp.solving.relaxation import averaged, branch, relaxed_model, relaxed_rows
from ocp.solving.starts import CoarseSolution
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.maximum import peaks
from ocp.verification.residuals import Residuals

# Passes of refinement of the relaxed problem, which leave its value right to about 1e-6.
PASSES = 5
# An interval is cut if its error is above this share of the mean (empirical).
WORTH_CUTTING = 0.5
# A control within this share of its range of a bound is on it.
ON_BOUND = 1e-6
# An interval mixes two controls if each has this share of it, and they differ by as much.
MIXED = 0.02
# A jump inside an interval mixes that one, and may ring in the next. Chattering mixes more.
LONGEST_JUMP = 2
# Pulses to the fastest time scale, and the fewest and the most in all. The loss falls with the
# square of their number; these keep it near 1e-4, and the plan readable.
PER_TIME_SCALE, FEWEST_PULSES, MOST_PULSES = 4, 20, 150


def through_relaxation(coarse: CoarseSolution, engine: Engine, method: Method) -> Candidate:
    model, relaxed = _long_enough(coarse.model), None
    with suppress(CollocationError):
        relaxed = _relaxed_optimum(model, coarse.first.residuals.trajectory, engine)
    if relaxed is not None and relaxed.objective > coarse.least_objective:
        plan = relaxed.residuals.trajectory
        model = Model(model.problem, plan.horizon, model.tail)
        shares, mixed = _mixture(model, relaxed.residuals)
        with suppress(CollocationError):
            if mixed.any():
                return _pulsed(model, relaxed, shares, mixed, engine, method)
            guess = branch(model, relaxed.residuals.model, plan, plan.edges, shares > 0.5)
            first = Residuals(model, _polished(model, guess, engine))
            return solve_with_fallbacks(model, refinements(first, engine), engine, method)
    return solve_with_fallbacks(coarse.model, coarse.passes(), engine, method)


def _long_enough(model: Model) -> Model:
    """Pulses never settle, so the way to the steady state must come too late to count."""
    if model.tail is None or model.discount <= 0:
        return model
    return Model(model.problem, LATEST / model.discount, model.tail)


def _relaxed_optimum(model: Model, plan: Trajectory, engine: Engine) -> Pass:
    """A branch with no share feels no pull, so each finer mesh puts both on the peaks afresh."""
    relaxed, quick = relaxed_model(model), replace(engine, backend="casadi")
    plan = replace(plan, edges=np.append(plan.edges[:-1], max(plan.horizon, model.horizon)))
    edges = first_edges(model, plan)
    solved: list[Pass] = []
    for _ in range(PASSES):
        guess = _on_peaks(model, relaxed, plan.cut(np.union1d(plan.edges, edges)), edges)
        latest = Pass(
            Residuals(relaxed, _polished(relaxed, guess, quick, held=2 * model.m)), np.inf
        )
        solved.append(latest)
        plan = averaged(model, relaxed, latest.residuals.trajectory)
        excess = len(edges) * latest.errors / (latest.errors.sum() + TINY)
        edges = split(plan.edges, pieces_for(excess / WORTH_CUTTING, order=2, most=MOST_PIECES))
    return max(solved, key=lambda one: one.least_objective)


def _on_peaks(model: Model, relaxed: Model, plan: Trajectory, edges: Array) -> Trajectory:
    """On each interval the two highest peaks of H, the lower first, mixed to the plan's mean."""
    place, points = model.columns.u, np.array([0.0, 1.0])
    highest, other = (one.on(edges, points)[..., place] for one in _two_peaks(model, plan))
    rows = plan.on(edges, points)
    gap = (other - highest) / model.scales(plan.values)[place]
    above = np.take_along_axis(gap, np.abs(gap).argmax(axis=-1)[..., None], axis=-1) > 0
    first, second = np.where(above, highest, other), np.where(above, other, highest)
    values = relaxed_rows(model, relaxed, rows, first, second)
    span = second - first
    shares = ((rows[..., place] - first) * span).sum(-1) / ((span**2).sum(-1) + TINY)
    values[..., relaxed.columns.u.stop - 1] = shares.clip(MIXED, 1 - MIXED)
    return Trajectory(edges, values, np.zeros(len(relaxed.system.ends)), np.nan)


def _two_peaks(model: Model, plan: Trajectory) -> list[Trajectory]:
    """Where there is no second peak, the nearest one in time stands in."""
    residuals = Residuals(model, plan)
    found = peaks(residuals)
    assert found is not None
    residuals = Residuals(model, highest := found.applied(residuals, found.lead > 0))
    found = peaks(residuals)
    assert found is not None
    apart = np.flatnonzero(found.separate) if found.separate.any() else np.arange(len(found.t))
    nearest = apart[np.searchsorted(found.t[apart], found.t).clip(max=len(apart) - 1)]
    other = found._replace(controls=found.controls[nearest])
    return [highest, other.applied(residuals, np.ones(len(nearest), dtype=bool))]


def _mixture(model: Model, relaxed: Residuals) -> tuple[Array, Mask]:
    """On each interval, the share of the second controls, and whether the two truly alternate."""
    means = relaxed.nodes.weights @ relaxed.values[..., relaxed.columns.u]
    (first, second), shares = np.split(means[:, :-1], 2, axis=1), means[:, -1]
    sizes = np.maximum(*np.split(relaxed.scales[relaxed.columns.u][:-1], 2))
    apart = np.abs(first - second) / sizes > MIXED
    # Mixing two values of a control that enters linearly is only a way to write their mean.
    curved = apart[:, ~model.system.linear].any(axis=1) | (apart.sum(axis=1) > 1)
    mixed = curved & (np.minimum(shares, 1 - shares) > MIXED)
    for first_interval, stop in runs_of(mixed):
        mixed[first_interval:stop] = stop - first_interval > LONGEST_JUMP
    return shares, mixed


def _polished(model: Model, guess: Trajectory, engine: Engine, held: int = 0) -> Trajectory:
    """On the guess's own mesh, and with too weak a barrier to move a control off its peak.

    The first `held` controls stay on a bound wherever the guess has them there.
    """
    mesh, (lower, upper) = open_mesh(model, guess.edges, natural_terms(model)), model.control_bounds
    controls, near = (
        guess.values[..., model.columns.u],
        ON_BOUND * model.scales(guess.values)[model.columns.u],
    )
    levels = (controls > upper - near).all(axis=1).astype(int) - (controls < lower + near).all(
        axis=1
    )
    mesh.modes[:, :held] = levels[:, :held]
    return collocate(model, mesh, guess, engine, HOT)


def _pulsed(
    model: Model, relaxed: Pass, shares: Array, mixed: Mask, engine: Engine, method: Method
) -> Candidate:
    plan, sign = relaxed.residuals.trajectory, model.system.sign
    spans = plan.edges[runs_of(mixed)]
    times = spans[0, 0], spans[-1, 1]
    means = relaxed.residuals.nodes.weights @ relaxed.residuals.values[mixed]
    first, second = np.split(np.median(means[:, relaxed.residuals.columns.u][:, :-1], axis=0), 2)
    control = int((np.abs(first - second) / (np.abs(first) + np.abs(second) + MIXED)).argmax())
    name, levels = (
        model.problem.controls[control].name,
        np.round([first[control], second[control]], 6),
    )
    doubt = (
        f"no plan attains the optimum: ever faster pulses of {name}, between about {levels[0]:.3g}"
        f" and {levels[1]:.3g} from t = {times[0]:.3g} to t = {times[1]:.3g}, approach the value"
        f" {sign * relaxed.objective:.6g} (chattering)"
    )
    if method is Method.INDIRECT:
        raise NoSolutionError(f"{model.problem.origin}: {doubt}. The direct method gives pulses.")
    edges, on = _pulses(model, relaxed.residuals, shares, mixed)
    guess = branch(model, relaxed.residuals.model, plan, edges, on)
    # With every control held, none would be left to meet a constraint.
    held = 0 if model.system.final_count or model.problem.path else model.m
    residuals = Residuals(model, _polished(model, guess, engine, held))
    advice = (
        "Use these pulses, which come close to that value; or add a cost of changing the control,"
        " or a payoff that is concave in it."
    )
    route = "Radau collocation of pulses that follow the relaxed optimum"
    found = Candidate(residuals, detect(residuals), Method.DIRECT, route, advice=advice)
    return found.beaten(relaxed.objective, doubt)


def _pulses(model: Model, relaxed: Residuals, shares: Array, mixed: Mask) -> tuple[Array, Mask]:
    """Edges, and where the second controls are on: for their share of each cycle, in its middle."""
    edges, duration = relaxed.trajectory.edges, relaxed.widths[mixed].sum()
    count = np.clip(PER_TIME_SCALE * relaxed.fastest_rate * duration, FEWEST_PULSES, MOST_PULSES)
    spent = np.append(0, (shares * relaxed.widths).cumsum())
    kept = np.delete(edges, 1 + np.flatnonzero(mixed[:-1] & mixed[1:]))
    switches = []
    for start, end in edges[runs_of(mixed)]:
        cycles = np.linspace(start, end, 2 + int(count * (end - start) / duration))
        cycles = model.resolving(cycles, PER_TIME_SCALE)
        middles, lengths = (cycles[:-1] + cycles[1:]) / 2, np.diff(np.interp(cycles, edges, spent))
        switches.append([middles - lengths / 2, middles + lengths / 2])
    starts, ends = np.hstack(switches)
    new = np.unique(np.concatenate([kept, starts, ends, model.breaks]))
    pieces = np.ceil(np.diff(new) * relaxed.fastest_rate * PER_TIME_SCALE)
    new = split(new, pieces.clip(1, MOST_PIECES).astype(np.intp))
    t = (new[:-1] + new[1:]) / 2
    owner = np.searchsorted(edges, t) - 1
    pulsing = np.searchsorted(starts, t) > np.searchsorted(ends, t)
    return new, np.where(mixed[owner], pulsing, shares[owner] > 0.5)
