"""Whether the model suits the data: tests of the residuals, and fits without the last years."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ocp.fitting.collocation import Collocation, TrialFit
from ocp.numerics.batch import Array, Mask

# Fewer residuals than this tell nothing of their mean or their order.
FEWEST_RESIDUALS = 4
_UNTESTED = np.nan, np.nan, np.nan, np.nan
# A mean within this many standard errors of 0 is there by the equations of the optimum.
FORCED = 1e-5
# The usual number in stock assessments.
PEELS = 5


@dataclass(frozen=True)
class ResidualTests:
    """One series' residuals, on the scale of its error, with the `fitted` values at `t`.

    `bias_p` is from Student's test of a mean of 0, and is no number where the fit forces that mean,
    as an estimated q does. `runs_p` is from Wald and Wolfowitz's test of bias through periods, and
    `autocorrelation_p` from Ljung and Box's test at a lag of one observation.
    """

    t: list[float]
    observed: list[float]
    fitted: list[float]
    residuals: list[float]
    mean: float
    bias_p: float
    runs_p: float
    autocorrelation: float
    autocorrelation_p: float


@dataclass(frozen=True)
class Peel:
    """A fit to the observations up to `until`, with the `states` there, and the relative `change`
    in each from the whole fit's."""

    until: float
    estimates: dict[str, float]
    states: dict[str, float]
    change: dict[str, float]


def residual_tests(program: Collocation, best: TrialFit) -> dict[str, ResidualTests]:
    likelihood, found = program.likelihood, {}
    for k, sample in enumerate(likelihood.samples):
        own = best.residuals[likelihood.series == k]
        fitted, residuals = sample.unscaled(sample.scaled(sample.values) - own), own * sample.unit
        found[sample.name] = ResidualTests(
            sample.times.tolist(),
            sample.values.tolist(),
            fitted.tolist(),
            residuals.tolist(),
            float(residuals.mean()),
            *(_tests(residuals) if len(own) >= FEWEST_RESIDUALS else _UNTESTED),
        )
    return found


def _tests(residuals: Array) -> tuple[float, float, float, float]:
    n, centred = len(residuals), residuals - residuals.mean()
    student = abs(residuals.mean()) / np.sqrt(centred @ centred / (n * (n - 1)))
    bias_p = float(2 * special.stdtr(n - 1, -student)) if student > FORCED else np.nan
    correlation = float(centred[1:] @ centred[:-1] / (centred @ centred))
    ljung_box = n * (n + 2) * correlation**2 / (n - 1)
    return bias_p, _runs_p(residuals > 0), correlation, float(special.chdtrc(1, ljung_box))


def _runs_p(above: Mask) -> float:
    """The chance of so few runs of one sign, by the normal approximation."""
    n, runs = len(above), 1 + np.count_nonzero(np.diff(above))
    expected = 1 + 2 * above.sum() * (~above).sum() / n
    variance = (expected - 1) * (expected - 2) / (n - 1)
    return float(special.ndtr((runs + 0.5 - expected) / np.sqrt(variance))) if variance else np.nan


def retrospective(program: Collocation, best: TrialFit, *, yearly: bool) -> list[Peel]:
    """Each drops one more usual step between observations, or a whole year if time is in years.

    It stops where a fit fails, or where no more observations than unknowns would be left.
    """
    equations, likelihood, peels, trial = program.equations, program.likelihood, [], best
    times, names = np.unique(likelihood.times), [one.name for one in equations.past.problem.states]
    step = max(float(np.median(np.diff(times))), float(yearly)) if len(times) > 1 else np.inf
    for _ in range(PEELS):
        times = times[times < times[-1] - step * (1 - 1 / PEELS)]
        if not len(times) or (likelihood.times <= times[-1]).sum() <= len(best.z) + 1:
            break
        until = program.line.edges[program.line.places(times[-1:])]
        if (peeled := program.solve(trial, until=max(times[-1], until[0]))) is None:
            break
        trial = peeled
        own, whole = (equations.states(one.at(until))[0] for one in (trial, best))
        estimates = dict(zip(equations.names, equations.quantities(trial.z).tolist(), strict=True))
        states, change = (dict(zip(names, x.tolist(), strict=True)) for x in (own, own / whole - 1))
        peels.append(Peel(float(times[-1]), estimates, states, change))
    return peels


def mohn_rho(peels: list[Peel]) -> dict[str, float]:
    """For each state, the mean relative change of its last value."""
    names = peels[0].change if peels else ()
    return {name: float(np.mean([one.change[name] for one in peels])) for name in names}
