"""The global part of a root search: where to start, and which roots are the same.

Newton's method runs from random points inside a box and on its faces, where some variables are
pinned to a bound. This is a heuristic, which can miss a root; the mix of starts is empirical.
The random numbers are seeded, so a search always gives the same roots.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ocp.numerics.batch import Array, Indices, Mask
from ocp.numerics.guards import NEGLIGIBLE, TINY
from ocp.numerics.newton import newton_holding
from ocp.numerics.nonlinear import SquareSystem, TrialPoints, is_singular

# Roots that agree to this share are one root. Rounding moves a double root by about 1e-7.
SAME_ROOT = 1e-5
# A value this near to a negligible one may depend on what was neglected.
UNRESOLVED = 1e20 * NEGLIGIBLE
# More singular roots than this, alike in their zeros, are taken for a continuum.
MAX_ISOLATED_SINGULAR = 2
# Beyond this many unknowns the starts thin out in proportion, down to MIN_STARTS, to save time.
FULL_SEARCH_SIZE, MIN_STARTS = 14, 16
# In such a search, how often a start is tried again without the species that were dying out.
EXTINCTION_ROUNDS = 4
# The starts' distances from the typical sizes, in powers of ten, taken in turn.
DECADES = (0.5, 1, 0.5, 2, 1, 4, 1.5, 12)
# From this many unknowns on, the variables of a group scatter more and more together.
CORRELATED_SIZE = 8
# The greatest chance that a variable which may be negative starts with its sign reversed.
SIGN_CHANGE = 0.4


def start_count(wanted: int, size: int) -> int:
    """`wanted`, or fewer where the Jacobians are large."""
    return int(np.clip(wanted * FULL_SEARCH_SIZE // size, MIN_STARTS, wanted))


def log_uniform_points(
    typical: Array, lower: Array, upper: Array, *, group: Mask, count: int, seed: int
) -> Array:
    """Points within the bounds: most near the typical sizes, some many powers of ten away.

    Many variables that scatter independently are never all in a sensible place at once, so those
    in `group` share a part of their exponent, and so do the others.
    """
    random = np.random.default_rng(seed)
    shape = (count, len(typical))
    spread = random.permutation(np.resize(DECADES, count))[:, None]
    independent = random.uniform(size=(count, 1)) ** (len(typical) // CORRELATED_SIZE)
    shared = random.uniform(-1, 1, (count, 2))[:, group.astype(int)]
    exponents = spread * (independent * random.uniform(-1, 1, shape) + (1 - independent) * shared)
    points = np.where(typical == 0, 1, typical) * 10**exponents
    points[random.uniform(size=shape) < SIGN_CHANGE * independent * (lower < 0)] *= -1
    points[0] = typical
    with np.errstate(invalid="ignore"):
        width = upper - lower
        anywhere = lower + width * random.uniform(size=shape)
        mirrored = np.where(np.isfinite(lower), lower + abs(points), upper - abs(points))
    outside = (points < lower) | (points > upper)
    return np.asarray(np.where(outside, np.where(np.isfinite(width), anywhere, mirrored), points))


def sample_faces(options: Sequence[Sequence[float]], count: int) -> tuple[Array, bool]:
    """`count` ways to pin variables, and whether every way is among them.

    `options` lists the values at which each variable can be pinned; NaN stands for free.
    """
    choices = [[np.nan, *values] for values in options]
    if 2 * math.prod(map(len, choices)) <= count:
        every = np.array(list(itertools.product(*choices)))
        # A face with more free variables takes more starts to search.
        weights = 1 + np.isnan(every[:, [bool(values) for values in options]]).sum(axis=1) ** 2
        repeats = 1 + (count - len(every)) * weights // weights.sum()
        return np.resize(np.repeat(every, repeats, axis=0), (count, len(options))), True
    return _random_faces(options, count), False


def _random_faces(options: Sequence[Sequence[float]], count: int) -> Array:
    """Faces with none, all, about one, half, a tenth and all but one of the variables pinned."""
    random = np.random.default_rng(1)
    shares = [0, 1, 0, 1 / len(options), 0, 0.5, 0.1, 1 - 1 / len(options)]
    pins = np.column_stack([random.choice(values or [np.nan], count) for values in options])
    # Every other round of the shares pins each variable to its first option.
    pins[np.arange(count) // len(shares) % 2 == 0] = [
        values[0] if values else np.nan for values in options
    ]
    return np.where(random.uniform(size=pins.shape) < np.resize(shares, (count, 1)), pins, np.nan)


def solve_on_faces(system: SquareSystem, points: Array, pins: Array) -> TrialPoints:
    """Roots from `points`, with variable j held and equation j dropped wherever j is pinned.

    Among many variables, a sample seldom hits the face that matters. So there a start that fails
    is tried with no factor divided out, and also goes on with each factor pinned that was dying.
    """
    held = ~np.isnan(pins)
    starts = np.where(held, pins, points)
    outcome = newton_holding(system, starts, held)
    roots, failed = outcome.roots, ~outcome.converged
    if pins.shape[1] <= FULL_SEARCH_SIZE or not system.factored.any():
        return roots
    plain = system._replace(factored=np.zeros_like(system.factored))
    roots += newton_holding(plain, starts[failed], held[failed]).roots
    for _ in range(EXTINCTION_ROUNDS):
        dying = outcome.blocked & system.factored & (system.lower == 0)
        if not (again := dying.any(axis=1) & ~outcome.converged).any():
            break
        last, dying = outcome.trials[again], dying[again]
        outcome = newton_holding(system, np.where(dying, 0, last.points), last.held | dying)
        roots += outcome.roots
    return roots


def distinct(points: Array) -> Indices:
    """The row of the first of each group of equal points."""
    kept = []
    remaining = np.arange(len(points))
    while remaining.size:
        kept.append(remaining[0])
        # A point that is not a number is unlike itself.
        remaining = remaining[1:][~_alike(points[remaining[1:]], points[remaining[0]])]
    return np.array(kept, dtype=np.intp)


def _alike(points: Array, point: Array) -> Mask:
    allowed = SAME_ROOT * np.abs(point) + UNRESOLVED
    return np.asarray((np.abs(points - point) <= allowed).all(axis=-1))


def without_continua(
    system: SquareSystem, roots: TrialPoints, typical: Array
) -> tuple[TrialPoints, Mask]:
    """Distinct roots with each continuum cut to its most typical point, and which are isolated.

    A continuum shows as many different singular roots that have the same variables at zero.
    """
    singular = is_singular(system, roots)
    keep, isolated = np.ones(len(roots), dtype=bool), np.ones(len(roots), dtype=bool)
    leading = roots.points[:, : len(typical)]
    distance = np.abs(np.log((np.abs(leading) + TINY) / (np.abs(typical) + TINY))).sum(axis=1)
    for zeros in np.unique(leading[singular] == 0, axis=0):
        group = np.flatnonzero(singular & ((leading == 0) == zeros).all(axis=1))
        if len(group) > MAX_ISOLATED_SINGULAR:
            keep[group], isolated[group] = False, False
            keep[group[np.argmin(distance[group])]] = True
    return roots[keep], isolated[keep]
