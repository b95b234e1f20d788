"""What the data cannot settle, in words: ridges, bounds, rival fits and patterns in residuals."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ocp.fitting.diagnostics import ResidualTests
from ocp.fitting.likelihood import LEAST_SIGMA
from ocp.fitting.optimum import CONFIRMED, BestFit
from ocp.fitting.profiles import FAR, NO_EFFECT, ON_EDGE, SIDES
from ocp.fitting.search import MOST_STARTS
from ocp.problem.messages import listing

# Along a ridge, the fitted values move by less than this share of what each unknown alone does.
# That is above the mesh's error, and far below what any real survey could tell.
RIDGE = 1e-5
# An unknown has a part in a ridge if it has this share of its direction.
PART = 1e-2
# A rival fits nearly as well within this deviance: a likelihood ratio of 20.
NEARLY = 6.0
# The level of the residuals' tests.
SIGNIFICANT = 0.05


def on_bounds(found: BestFit) -> dict[str, float]:
    """Each unknown that is on a bound, or has gone far towards 0 or infinity with no loss."""
    bounds, best = {}, found.fits[0]
    for i, (one, z) in enumerate(zip(found.program.equations.past.unknowns, best.z, strict=True)):
        far = one.around(one.coordinate(one.start), FAR)
        ends = found.profiles[i].ends if found.profiles else {}
        for side, bound, reach in zip(SIDES, (one.min, one.max), far, strict=True):
            held = ends[side].limited if ends else False
            if abs(z - one.coordinate(bound)) < ON_EDGE or (side * (z - reach) > 0 and not held):
                bounds[one.name] = bound
        if one.is_small(z) and not one.prior and _effect(found, i) < NO_EFFECT:
            bounds[one.name] = one.min
    return bounds


def _effect(found: BestFit, unknown: int) -> float:
    """The length of the fitted values' slope by its coordinate, in sigmas."""
    program, best = found.program, found.fits[0]
    sigmas = best.sigmas[program.likelihood.series]
    return float(np.linalg.norm(program.slopes(best)[:, unknown] / sigmas))


def ridges(found: BestFit, bounded: Mapping[str, float]) -> list[str]:
    """The unknowns that can change together and leave every fitted value as it is. They span the
    null space of those values' slopes, among the unknowns that have no prior and are off bounds."""
    unknowns = found.program.equations.past.unknowns
    free = [i for i, one in enumerate(unknowns) if not one.prior and one.name not in bounded]
    if not free:
        return []
    slopes = found.program.slopes(found.fits[0])[:, free]
    sizes = np.linalg.norm(slopes, axis=0)
    values, vectors = np.linalg.eigh((unit := slopes / np.where(sizes, sizes, 1)).T @ unit)
    parts = np.linalg.norm(vectors[:, values < RIDGE**2], axis=1)
    return [unknowns[i].name for i, part in zip(free, parts, strict=True) if part > PART]


def doubts(
    found: BestFit, bounded: Mapping[str, float], tied: list[str], rivals: int
) -> Iterator[str]:
    if not found.gap <= CONFIRMED:
        how = f"differs by {found.gap:.1g}" if found.gap < math.inf else "cannot follow it"
        yield (
            f"The fit is unverified: an independent integration from the start {how}. The past may"
            " be very sensitive to its start, as near a collapse or in chaos."
        )
    if not found.repeated:
        yield (
            f"No two of {MOST_STARTS} starts agreed on the best fit, so a better one may exist."
            " Give better starting values, or try another --random-seed."
        )
    if len(tied) > 1:
        yield (
            f"The data cannot tell {listing(tied)} apart: they can change together with the same"
            " fit. These estimates are one choice of many, and the draws understate the doubt. Fix"
            " one of them, give it a prior, or add observations of another kind."
        )
    elif tied:
        yield f"{tied[0]} has no effect on the fitted values here. Fix it, or give it a prior."
    for name, bound in bounded.items():
        where = f"is on its bound of {bound:g}" if math.isfinite(bound) else "grows without limit"
        yield f"The estimate of {name} {where}. The data do not place it; a prior would."
    if rivals:
        yield f"Another optimum fits nearly as well{f', as do {rivals - 1} more' * (rivals > 1)}."
    yield from _of_intervals(found)
    likelihood = found.program.likelihood
    for k in np.flatnonzero(likelihood.estimated & (found.fits[0].sigmas <= LEAST_SIGMA)).tolist():
        yield (
            f"{likelihood.samples[k].name} is fitted exactly, so the size of its error is unknown"
            " and the intervals mean little. Give its sigma."
        )


def _of_intervals(found: BestFit) -> Iterator[str]:
    for name, profile in zip(found.program.equations.names, found.profiles, strict=False):
        for side, words in zip(SIDES, ("lower", "upper"), strict=True):
            if not profile.ends[side].traced:
                yield (
                    f"The {words} end for {name} is unknown, because IPOPT failed on the way to it."
                    " The bound stands in its place."
                )
    if found.rough:
        yield (
            f"An independent integration does not confirm the interval of {listing(found.rough)}."
        )


def patterns(tests: Mapping[str, ResidualTests]) -> Iterator[str]:
    for name, one in tests.items():
        if one.bias_p < SIGNIFICANT:
            yield f"The residuals of {name} are biased (p = {one.bias_p:.1g}). Check its model."
        if one.runs_p < SIGNIFICANT and not one.autocorrelation_p < SIGNIFICANT:
            yield (
                f"The residuals of {name} keep their sign for long runs (p = {one.runs_p:.1g}), so"
                " the model is too high or too low for long stretches."
            )
        if one.autocorrelation_p < SIGNIFICANT:
            effect = "narrow" if one.autocorrelation > 0 else "wide"
            yield (
                f"The residuals of {name} are autocorrelated (p = {one.autocorrelation_p:.1g}), so"
                f" the intervals and the draws are probably too {effect}."
            )
