"""`fit`: check the request, find the best fit, and gather what the data say about it."""

import warnings
from collections.abc import Iterator

import numpy as np

from ocp.dynamics.arguments import read_whole, require_problem
from ocp.errors import InputError, UnverifiedWarning
from ocp.fitting import findings
from ocp.fitting.curves import fitted_curves
from ocp.fitting.diagnostics import residual_tests, retrospective
from ocp.fitting.draws import Draws, drawn
from ocp.fitting.equations import PastEquations
from ocp.fitting.handover import Handover
from ocp.fitting.optimum import CONFIRMED, BestFit, best_fit
from ocp.fitting.past import PastProblem, past_of
from ocp.fitting.profiles import SIDES
from ocp.fitting.reference import kobe_track, reference_points
from ocp.fitting.result import Estimate, Fit, RivalFit
from ocp.fitting.samples import calendar_of
from ocp.interrupts import interruptible
from ocp.problem.messages import Place, listing
from ocp.problem.problem import Problem
from ocp.progress import tell

# A thousand draws give a 5% risk to within about 0.7 points.
DRAWS, MOST_DRAWS = 1000, 100_000
# More failed draws than this share could move a 95% band.
FAILED = 0.025


@interruptible()
def fit(problem: Problem, *, quick: bool = False, draws: int = DRAWS, random_seed: int = 0) -> Fit:
    """Estimate what `[fit]` lists from the problem's `[observations]`, by maximum likelihood.

    `quick` leaves out the intervals, the retrospective fits and the `draws`. `random_seed` fixes
    the starts and the draws. A fit that an independent integration does not confirm comes with an
    `UnverifiedWarning`.
    """
    require_problem(problem)
    read_whole("draws", draws, 0, MOST_DRAWS)
    read_whole("random_seed", random_seed, 0, 2**63)
    with np.errstate(all="ignore"):
        with Place(problem.origin):
            equations = PastEquations(past := past_of(problem))
            _require_enough(past)
            found = best_fit(equations, random_seed, profiles=not quick)
        result = _gathered(problem, found, 0 if quick else draws, random_seed)
    if not result.verified:
        warnings.warn(result.warnings[0], UnverifiedWarning, stacklevel=3)
    return result


def _require_enough(past: PastProblem) -> None:
    """A prior counts as one observation."""
    names = [one.name for one in past.unknowns if not one.prior]
    names += [f"the sigma of {one.name}" for one in past.samples if one.sigma is None]
    if (count := sum(len(one.times) for one in past.samples)) < len(names):
        places = "; ".join(one.place for one in past.samples)
        raise InputError(
            f"there are {count} observations ({places}) for {len(names)} unknowns:"
            f" {listing(names)}. Add rows, estimate fewer, or give priors."
        )


def _gathered(problem: Problem, found: BestFit, count: int, seed: int) -> Fit:
    program, best, past = found.program, found.fits[0], found.program.equations.past
    known = [*found.fits, *(trial for one in found.profiles for trial in one.trials)]
    draws = drawn(program, known, count, seed) if count else None
    tests = residual_tests(program, best)
    handover, estimates = Handover(problem, program, best, draws), _estimates(found)
    tell("reference points")
    points, remarks = reference_points(handover.tables, handover.stocks)
    greatest = points.get("max_yield") if len(problem.states) == 1 else None
    bounded = findings.on_bounds(found)
    tied, rivals = findings.ridges(found, bounded), tuple(_rivals(found))
    log_likelihood = program.likelihood.log_likelihood(best.residuals)
    yearly = calendar_of(problem).unit == "year"
    sigmas = zip(past.samples, best.sigmas.tolist(), strict=True)
    states, observed = fitted_curves(program, best, draws)
    return Fit(
        problem,
        estimates=dict(estimates[: len(past.unknowns)]),
        reported=dict(estimates[len(past.unknowns) :]),
        sigma={sample.name: sigma * sample.unit for sample, sigma in sigmas},
        log_likelihood=log_likelihood,
        aic=2 * (len(best.z) + int(program.likelihood.estimated.sum()) - log_likelihood),
        verified=found.gap <= CONFIRMED,
        stocks=handover.stocks,
        stocks_time=handover.time,
        reference_points=points,
        residuals=tests,
        retrospective=tuple(retrospective(program, best, yearly=yearly) if found.profiles else ()),
        rivals=rivals,
        confounded=tuple(tied),
        on_bound=tuple(bounded),
        draws=handover.columns,
        random_seed=seed,
        warnings=(
            *findings.doubts(found, bounded, tied, len(rivals)),
            *past.warnings,
            *findings.patterns(tests),
            *handover.warnings,
            *_of_draws(draws, count),
        ),
        notes=(*past.notes, *_of_noise(problem), *remarks),
        _kobe=kobe_track(program, best, greatest.steady_state) if greatest else {},
        _fitted=handover.tables,
        _states=states,
        _observed=observed,
    )


def _estimates(found: BestFit) -> list[tuple[str, Estimate]]:
    equations = found.program.equations
    estimates = [Estimate(value) for value in equations.quantities(found.fits[0].z).tolist()]
    for k, profile in enumerate(found.profiles):
        low, high = (profile.ends[side] for side in SIDES)
        curve = sorted((profile.value(one), profile.height(one) ** 2) for one in profile.trials)
        limited = low.limited, high.limited
        estimates[k] = Estimate(estimates[k].value, low.value, high.value, limited, tuple(curve))
    return list(zip(equations.names, estimates, strict=True))


def _rivals(found: BestFit) -> Iterator[RivalFit]:
    equations, (best, *others) = found.program.equations, found.fits
    for one in others:
        if (deviance := 2 * (one.cost - best.cost)) < findings.NEARLY:
            values = zip(equations.names, equations.quantities(one.z).tolist(), strict=True)
            yield RivalFit(deviance, dict(values))


def _of_draws(draws: Draws | None, count: int) -> Iterator[str]:
    if (failed := count - (len(draws.z) if draws else 0)) > FAILED * count:
        yield f"{failed} of {count} draws found no fit and are left out, so the rest may be biased."


def _of_noise(problem: Problem) -> Iterator[str]:
    if problem._noisy:
        yield (
            f"The noise on {listing(problem._noisy)} is left out of the fit, whose errors are in"
            " the observations only. It stays in the fitted problem."
        )
