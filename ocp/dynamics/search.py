"""The global part of a root search: where to start, and which roots are the same."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ocp.dynamics.newton import SquareSystem, Trials, is_singular, newton
from ocp.dynamics.rest import Rest
from ocp.numerics.batch import Array, Indices, Mask

# Roots that agree to this, in every variable, are one root.
SAME = 1e-5
# The starts' distances from the typical sizes, in powers of ten, taken in turn.
DECADES = (0.5, 1, 0.5, 2, 1, 4, 1.5, 12)


def start_count(wanted: int, size: int) -> int:
    """`wanted`, or fewer where the Jacobians are large."""
    return int(np.clip(wanted * 14 // size, 8, wanted))


def scattered(rest: Rest, typical: Array, count: int, seed: int = 0) -> Array:
    """Points within the bounds: most near the typical sizes, some many powers of ten away."""
    random = np.random.default_rng(seed)
    shape = (count, rest.size)
    spread = random.permutation(np.resize(DECADES, count))[:, None]
    # Many variables that scatter independently are never all in a sensible place at once.
    independent = random.uniform(size=(count, 1)) ** (rest.size // 8)
    shared = random.uniform(-1, 1, (count, 2))[:, rest.is_control.astype(int)]
    exponents = spread * (independent * random.uniform(-1, 1, shape) + (1 - independent) * shared)
    points = np.where(typical == 0, 1, typical) * 10**exponents
    points[random.uniform(size=shape) < 0.4 * independent * (rest.lower < 0)] *= -1
    points[0] = typical
    with np.errstate(invalid="ignore"):
        width = rest.upper - rest.lower
        anywhere = rest.lower + width * random.uniform(size=shape)
        mirrored = np.where(
            np.isfinite(rest.lower), rest.lower + abs(points), rest.upper - abs(points)
        )
    outside = (points < rest.lower) | (points > rest.upper)
    bounded = np.isfinite(width)
    return np.asarray(np.where(outside, np.where(bounded, anywhere, mirrored), points))


def landmarks(rest: Rest) -> list[list[float]]:
    """Where each variable can rest at an edge: its finite bounds, and 0 if it can be extinct."""
    return [
        sorted({bound for bound in (lower, upper, 0 if mortal else np.inf) if np.isfinite(bound)})
        for lower, upper, mortal in zip(rest.lower, rest.upper, rest.mortal, strict=True)
    ]


def faces(options: Sequence[Sequence[float]], count: int) -> tuple[Array, bool]:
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
    random = np.random.default_rng(1)
    share = np.resize([0, 1, 0, 1 / len(options), 0, 0.5, 0.1, 1 - 1 / len(options)], count)
    pins = np.column_stack([random.choice(values or [np.nan], count) for values in options])
    pins[np.arange(count) % 16 < 8] = [values[0] if values else np.nan for values in options]
    return np.where(random.uniform(size=pins.shape) < share[:, None], pins, np.nan), False


def search(system: SquareSystem, points: Array, pins: Array) -> Trials:
    """Roots from `points`, with variable j held and equation j dropped wherever j is pinned."""
    held = ~np.isnan(pins)
    return newton(system, Trials(np.where(held, pins, points), held, held)).roots


def settle(system: SquareSystem, rest: Rest, starts: Array) -> Trials:
    """Equilibria from `starts`, at the edges too. What follows the algebraic variables is given.

    In the result, the variables that are held are those and the ones that cannot leave an edge.
    """
    count = rest.controls.start
    pins = starts.copy()
    pins[:, :count] = np.random.default_rng(2).permutation(
        faces(landmarks(rest)[:count], len(starts))[0]
    )
    points = search(system, starts, pins).points
    residuals, sizes, slopes = system.evaluate(points)
    balanced = (np.abs(residuals) <= 1e-11 * sizes).all(axis=1)
    points, coupled = points[balanced], slopes[balanced] != 0
    held = (points == 0) | (points == system.lower) | (points == system.upper)
    held[:, count:] = False
    while (pushed := held & (coupled & ~held[:, None, :]).any(axis=2)).any():
        held &= ~pushed
    held |= system.factored & (points == 0)
    held[:, count:] = True
    return Trials(points, held, held)


def distinct(points: Array) -> Indices:
    """The row of the first of each group of equal points."""
    kept = []
    remaining = np.arange(len(points))
    while remaining.size:
        kept.append(remaining[0])
        remaining = remaining[~alike(points[remaining], points[remaining[0]])]
    return np.array(kept, dtype=np.intp)


def alike(points: Array, point: Array) -> Mask:
    return np.asarray((np.abs(points - point) <= SAME * np.abs(point)).all(axis=-1))


def without_continua(system: SquareSystem, roots: Trials, typical: Array) -> tuple[Trials, Mask]:
    """Distinct roots with each continuum cut to its most typical point, and which are isolated.

    A continuum shows as many different singular roots that have the same variables at zero.
    """
    singular = is_singular(system, roots)
    keep, isolated = np.ones(len(roots), dtype=bool), np.ones(len(roots), dtype=bool)
    leading = roots.points[:, : len(typical)]
    distance = np.abs(np.log((np.abs(leading) + 1e-300) / (np.abs(typical) + 1e-300))).sum(axis=1)
    for zeros in np.unique(leading[singular] == 0, axis=0):
        group = np.flatnonzero(singular & ((leading == 0) == zeros).all(axis=1))
        if len(group) > 2:
            keep[group], isolated[group] = False, False
            keep[group[np.argmin(distance[group])]] = True
    return roots[keep], isolated[keep]
