"""An extremal with arcs on state constraints of third or higher order, and their first touches.

The optimum reaches such an arc through infinitely many touches. Here they end in a landing, as in
`trajectory.landing`. The result solves the state and costate equations exactly, with a multiplier
that is a measure. Its one fault is that g is not quite 0 under the landing's masses, nor quite
below 0 between them. So it is the exact extremal for a constraint that is moved by that much.
Each further touch divides the fault by 20 to 1,000, and they are added until it is below TOLERANCE.

A linear control that comes from a bound has `trajectory.bounces`, whose fault is the sign of phi.
"""

from collections.abc import Iterator

import numpy as np

from ocp.indirect.fuller import TOLERANCE as SIGN_TOLERANCE
from ocp.indirect.fuller import Solved, Solver
from ocp.model.contact import contact
from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.bounces import lands, steered, with_first_bounce, with_next_bounce
from ocp.trajectory.landing import Landing, landed, landings, tidied, without_arc
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.findings import LIMIT
from ocp.verification.residuals import Residuals

# Well below the checks' limit, so that the objective is right to about 1e-9.
TOLERANCE = LIMIT / 50
# Arcs that need no landing solve their equations to this, which is just above rounding.
EXACT = 1e-10
# A limit on effort. A touch takes one or two rounds, and five reach the tolerance.
MOST_ROUNDS = 14
# A landing grows by at most this share of its arc, which leaves room for the other end.
ROOM = 0.35
# An arc below this share of a landing that needs more room is none: its touches do not accumulate.
LEAST_ROOM = 0.3
# A first landing with no earlier touch to go by spans this many of the fastest time scales.
FIRST_SPAN = 2.0
# A second guess at a first bounce is this much shorter (empirical).
SHORTER = 0.3
# A landing fits if its masses ask for a span within these multiples of its own. A round changes its
# span at most to the second multiples (all empirical).
FITS, CHANGES = (0.96, 1.15), (0.36, 2.0)


def solve_with_landings(
    model: Model, sequence: ArcSequence, seed: Trajectory, solve: Solver
) -> Solved | None:
    """`solve` finds the extremal with given arcs. An arc may end before it starts, as there."""
    found = _first_solution(model, _tidy(model, sequence, seed), seed, solve)
    for _ in range(MOST_ROUNDS):
        if found is None or _collapsed(found[1]):
            break
        plan, sequence = found
        residuals = Residuals(model, plan)
        adjusted = _with_more_bounces(residuals, _adjusted(residuals, sequence))
        if adjusted is sequence:
            break
        better = _solved(model, adjusted, sequence, plan, solve)
        if better is None:
            break
        found = better
    return found


def _solved(
    model: Model, guess: ArcSequence, before: ArcSequence, seed: Trajectory, solve: Solver
) -> Solved | None:
    """The guess; or if its landings overrun an arc, the arcs `before` it without the shortest."""
    found = solve(model, _tidy(model, guess, seed), seed)
    ends = [one for one in landings(model, before, seed) if one.control is None]
    if found is None or not _collapsed(found[1]) or not ends:
        return found
    shortest = min(ends, key=lambda one: one.room)
    return solve(model, _tidy(model, without_arc(before, shortest, ends), seed), seed)


def _complete(model: Model, sequence: ArcSequence, seed: Trajectory) -> list[Landing]:
    return [one for one in landings(model, sequence, seed) if one.complete]


def _tidy(model: Model, sequence: ArcSequence, seed: Trajectory) -> ArcSequence:
    sequence = tidied(sequence, _complete(model, sequence, seed))
    for one in landings(model, sequence, seed):
        if one.control is not None and lands(sequence, one):
            sequence = steered(sequence, one)
    return sequence


def _collapsed(sequence: ArcSequence) -> bool:
    return bool(np.diff(sequence.knots).min() <= sequence.shortest)


def _first_solution(
    model: Model, sequence: ArcSequence, seed: Trajectory, solve: Solver
) -> Solved | None:
    """From special starts the optimum meets its arc at once, so that is tried first."""
    ends = landings(model, sequence, seed)
    bare = [
        one for one in ends if not (one.complete if one.control is None else lands(sequence, one))
    ]
    found = solve(model, sequence, seed)
    if not bare or (found is not None and _is_exact(model, found)):
        return found
    for guess in _guesses(sequence, bare, seed.fastest_rate(model)):
        found = _solved(model, guess, sequence, seed, solve)
        if found is not None and not _collapsed(found[1]):
            break
    return found


def _is_exact(model: Model, found: Solved) -> bool:
    """Conditions that outnumber their unknowns are met only in least squares, unless they agree."""
    if _collapsed(found[1]):
        return False
    residuals = Residuals(model, found[0])
    return bool(max(residuals.costate_defects.max(), residuals.excess.max()) < EXACT)


def _guesses(sequence: ArcSequence, bare: list[Landing], rate: float) -> Iterator[ArcSequence]:
    for trial in range(2):
        guess = sequence
        for one in bare:
            if one.control is None:
                guess = landed(guess, one, *_first_landings(one, rate)[trial])
            else:
                guess = with_first_bounce(guess, one, share=SHORTER**trial)
        yield guess


def _first_landings(end: Landing, rate: float) -> list[tuple[float, float]]:
    """Two guesses at the last touch and the span, from an arc's end as a mesh shows it.

    That end is a touch that the mesh cannot tell apart: the next, or a later one.
    """
    ratio, most = end.pattern.ratio, ROOM * end.room
    if not end.touches:
        span = min(FIRST_SPAN / rate, most)
        return [(end.time, span), (end.time, ratio * span)]
    gap = abs(end.time - end.touches[0])
    span = gap * ratio / (1 - ratio)
    guesses = [
        (end.time, min(span, most)),
        (end.touches[0], (gap + min(span, most)) / end.shares[-1]),
    ]
    return guesses[::-1] if len(end.touches) > 1 else guesses


def _adjusted(residuals: Residuals, sequence: ArcSequence) -> ArcSequence:
    """A landing that is too long is shortened, and one with a mass below 0 is lengthened. In any
    other with a fault, the first mass becomes a touch."""
    ends = _complete(residuals.model, sequence, residuals.trajectory)
    adjusted = sequence
    for one in ends:
        masses, fault = _masses(residuals, one), _fault(residuals, one)
        change = _wanted_span(residuals, one, masses) / one.span
        if fault < TOLERANCE and masses.min() >= 0:
            continue
        touch, span = one.touches[0], one.span
        if change < FITS[0]:
            # Too long a landing understates its excess, and too short a one is the better guide.
            span *= max(max(change, 0) ** 2, CHANGES[0])
        elif masses.min() >= 0:
            span = _grown(one, min(change, FITS[1]))
            touch, span = touch - one.outward * span * one.shares[0], span * one.pattern.ratio
        elif one.room > LEAST_ROOM * span:
            span = _grown(one, float(np.clip(change, FITS[1], CHANGES[1])))
        else:
            return without_arc(sequence, one, ends)
        adjusted = landed(adjusted, one, touch, span)
    return adjusted


def _with_more_bounces(residuals: Residuals, sequence: ArcSequence) -> ArcSequence:
    """With one more wherever phi has the wrong sign over the last, or the touch before it."""
    wrong = -residuals.modes(sequence)[..., : residuals.model.m] * residuals.switching
    for one in landings(residuals.model, sequence, residuals.trajectory):
        if one.control is not None and lands(sequence, one):
            near = np.abs(residuals.t - one.touches[0]) <= abs(one.time - one.touches[0])
            if wrong[near][:, one.control].max() > SIGN_TOLERANCE:
                sequence = with_next_bounce(sequence, one).unsteered()
    return sequence


def _grown(landing: Landing, change: float) -> float:
    return min(change * landing.span, landing.span + ROOM * landing.room)


def _masses(residuals: Residuals, landing: Landing) -> Array:
    """From the jumps eta g_x of the costates."""
    model, plan, t = residuals.model, residuals.trajectory, np.array(landing.masses)
    jumps = (plan.at(t, "right") - plan.at(t, "left"))[:, model.columns.costates]
    normals = contact(model, landing.entry - model.m, t, plan.at(t)).normal[..., 0]
    return np.asarray((jumps * normals).sum(axis=1) / (normals**2).sum(axis=1))


def _wanted_span(residuals: Residuals, landing: Landing, masses: Array) -> float:
    """The span of the pattern that has as much mass, which depends little on the landing's own."""
    model = residuals.model
    on_arc = residuals.trajectory.at(landing.time, "right" if landing.outward < 0 else "left")
    density = on_arc[model.columns.multipliers][landing.entry - model.m]
    even_from = abs(landing.time - landing.touches[0]) - masses.sum() / density
    return float(even_from / landing.pattern.even_from)


def _fault(residuals: Residuals, landing: Landing) -> float:
    """The greatest scaled g over the landing, or |g| under one of its masses."""
    excess = residuals.excess[..., landing.entry - residuals.model.m]
    first, last = sorted([landing.time, landing.touches[0]])
    over = (residuals.t >= first) & (residuals.t <= last)
    under = np.isin(residuals.trajectory.edges[:-1], landing.masses)
    return float(max(excess[over].max(), np.abs(excess[under, 0]).max()))
