"""A finite horizon long enough to stand for an infinite one, or the evidence that none is.

Coarse plans over ever longer horizons show the trends, and how fast the present value of the
payoff decays. At the net discount rate rho, the discount less the payoff's growth, the end at T
disturbs the value by about exp(-rho T), and the plan at time t by about exp(-rho (T - t)).
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ocp.direct.collocation import WARM, WINDOW, CollocationError, Engine
from ocp.direct.guess import first_guess
from ocp.errors import NoOptimumError, NoSolutionError
from ocp.model.equations import series_coefficients_at
from ocp.model.model import Model
from ocp.problem.problem import Problem
from ocp.solving.detrending import Detrended
from ocp.solving.starts import (
    CoarseSolution,
    coarse_solution,
    distinct,
    first_solutions,
    multistart,
)
from ocp.solving.trends import Trend, sample_times, trend_of
from ocp.solving.unbounded import UNDIMINISHED, require_bounded
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.findings import LIMIT
from ocp.verification.residuals import Residuals
from ocp.verification.tail import check_tail, earned_between

# rho T at the first horizon, whose sizes any solver can span, and at the last, where the tail is
# 4e-11 of a steady payoff's value. An estimated rho may leave the last this share short.
FIRST_SPAN, SPAN, NEARLY = 6.0, 24.0, 0.95
# A plan that earns less than SPENT of its value after its kept part is over. It is followed only to
# see that nothing revives, for as long as one window of the direct method allows.
SPENT, SPENT_SPAN = 1e-8, NEARLY * WINDOW
# The share of the last horizon that is kept. Up to there the end's effect is below exp(-14).
KEPT = 0.4
# A horizon is between these multiples of the one before, and so many are tried (empirical).
LEAST_GROWTH, GROWTH, MOST_HORIZONS = 1.5, 4.0, 5
# exp(rate t) is squared in second derivatives, and must not overflow.
MOST_EXPONENT = 300.0
# What leaves out this share of its value is no plan, even an unverified one.
NO_PLAN = 1e-1
# The payoff's own weight on time is scanned from 1e-6 to 1e9 units of it.
SCANNED = np.geomspace(1e-6, 1e9, 3000)


class HorizonSolutions(NamedTuple):
    """The coarse solutions over one horizon, the best first."""

    form: Detrended
    coarse: list[CoarseSolution]

    @property
    def residuals(self) -> Residuals:
        return self.coarse[0].first.residuals

    @property
    def horizon(self) -> float:
        return self.form.model.horizon

    def trend(self) -> Trend:
        t = sample_times(self.horizon)
        rows = self.form.written_rows(t, self.residuals.trajectory.at(t))
        return trend_of(self.form.written, rows, self.horizon)


def long_enough(
    problem: Problem,
    engine: Engine,
    known: list[CoarseSolution],
    reserve: Callable[[HorizonSolutions], None],
) -> HorizonSolutions:
    """`known` may have coarse solutions over some finite horizon, to begin with.

    If the first stage is too short, it is handed to `reserve` before a longer one is tried.
    """
    written = Model(problem, 1.0)
    form = Detrended(
        written, Trend.none(written), known[0].model.horizon if known else first_horizon(written)
    )
    stages = [HorizonSolutions(form, known) if known else _solved(form, None, engine)]
    require_bounded(stages[0].residuals)
    stages = [_hastened(stages[0], engine)]
    while len(stages) < MOST_HORIZONS and (following := _following(stages[-1])):
        if len(stages) == 1:
            reserve(stages[0])
        stages.append(_solved(following, stages[-1], engine))
        _require_finite_value(stages)
    _require_convergence(stages[-1])
    return stages[-1]


def first_horizon(model: Model) -> float:
    """Until the payoff's weight has fallen by exp(FIRST_SPAN), or a stock has grown as much.

    A weight that never falls is followed until it has risen by a factor of e.
    """
    row = model.generic_row()
    terms = model.terms(SCANNED, row, series_coefficients_at(model.problem, SCANNED))
    weights = np.log(terms.running_size[:, 0])
    t, weights = SCANNED[weights < np.inf], (weights - model.discount * SCANNED)[weights < np.inf]
    faded = np.maximum.accumulate(weights[::-1])[::-1] < weights.max(initial=-np.inf) - FIRST_SPAN
    risen = weights > weights[:1] + 1
    rate = model.discount or model.fastest_rate(np.zeros(1), row[None])
    horizon = float(np.r_[t[faded], t[risen & (t * rate > 1)], FIRST_SPAN / rate][0])
    finite = Detrended(model, Trend.none(model), horizon).model
    guess = first_guess(finite)
    growth = finite.spectrum(guess.edges[:-1], guess.values[:, 0]).real.max(axis=1).min()
    return float(f"{horizon / max(growth * horizon / FIRST_SPAN, 1):.2g}")


def _solved(form: Detrended, before: HorizonSolutions | None, engine: Engine) -> HorizonSolutions:
    model = form.model
    try:
        if before is None or not form.balanced:
            return HorizonSolutions(form, first_solutions(model, engine))
        best, *others = (_continued(form, before.form, one) for one in before.coarse)
        found = [coarse_solution(model, best, form.suited(engine), WARM)]
        return HorizonSolutions(
            form, distinct(found + multistart(model, form.suited(engine), others, found))
        )
    except CollocationError as error:
        from ocp.solving.infeasibility import require_lasting

        require_lasting(form.written.problem, model.horizon)
        raise NoSolutionError(
            f"{model.problem.origin}: no infinite-horizon plan was found. None was found that ends"
            f" in a steady state, and the solver gave up on a horizon of {model.horizon:.4g}. Solve"
            " with that horizon to see why; a `guess` for each control may help."
        ) from error


def _hastened(stage: HorizonSolutions, engine: Engine) -> HorizonSolutions:
    """A shorter stage, if the payoff decays so fast that only a shorter one shows its trend."""
    shares = np.geomspace(1e-3, 1 / GROWTH)
    spent = [s for s in shares if earned_between(stage.residuals, s, 1) < np.exp(-FIRST_SPAN)]
    if not spent or spent[0] == shares[0]:
        return stage
    if earned_between(stage.residuals, GROWTH * spent[0], 1) > LIMIT:
        # The payoff revives after the time to which a shorter stage would lead.
        return stage
    written, horizon = stage.form.written, float(f"{spent[0] * stage.horizon:.2g}")
    with suppress(NoSolutionError):
        short = _solved(Detrended(written, Trend.none(written), horizon), None, engine)
        if (written.discount - short.trend().payoff) * horizon > FIRST_SPAN / 2:
            return short
    return stage


def _continued(form: Detrended, before: Detrended, coarse: CoarseSolution) -> Trajectory:
    """The early part of a shorter plan, and from there on its trend."""
    plan = coarse.first.residuals.trajectory
    early = form.detrended(before.as_written(plan.until(KEPT * plan.horizon)))
    return early.held(early.horizon, early.values[-1, -1], form.model.horizon - early.horizon)


def _following(stage: HorizonSolutions) -> Detrended | None:
    """The next problem to solve; None if this one will do, or no longer one can be stated."""
    trend, horizon = stage.trend(), stage.horizon
    net_rate = stage.form.written.discount - trend.payoff
    span = SPENT_SPAN if earned_between(stage.residuals, KEPT, 1) < SPENT else SPAN
    if 0 < net_rate * horizon < NEARLY * span:
        wanted = min(span / net_rate, GROWTH * horizon)
    elif not check_tail(stage.residuals).passed:
        wanted = (LEAST_GROWTH if net_rate > 0 else GROWTH) * horizon
    else:
        wanted = horizon
    if net_rate < 0:
        wanted = min(wanted, horizon - FIRST_SPAN / net_rate)
        trend = trend.with_payoff(stage.form.written.columns, stage.form.written.discount)
    if trend.fastest:
        wanted = min(wanted, MOST_EXPONENT / trend.fastest)
    if NEARLY * wanted <= horizon and stage.form.trend.serves_for(trend, horizon):
        return None
    return Detrended(stage.form.written, trend, max(float(f"{wanted:.3g}"), horizon))


def _require_finite_value(stages: list[HorizonSolutions]) -> None:
    """Raise if three ever longer plans gain ever more, and the last one's payoff does not decay."""
    recent = list({stage.horizon: stage for stage in stages}.values())[-3:]
    values, last = np.array([stage.coarse[0].objective for stage in recent]), recent[-1].residuals
    if len(recent) < 3:
        return
    earlier, later = np.diff(values)
    lasting = earned_between(last, 0.5, 1) > 2 * UNDIMINISHED * earned_between(last, 0.25, 0.5)
    if not (lasting and later / earlier > 1 and abs(later) > NO_PLAN * last.objective_scale):
        return
    problem = recent[0].form.written.problem
    shown = ", ".join(
        f"{last.model.system.sign * value:.3g} over {stage.horizon:.4g}"
        for value, stage in zip(values, recent, strict=True)
    )
    finding = "the problem is unbounded" if later > 0 else "no plan with a finite value was found"
    cause = (
        "the payoff grows as fast as it is discounted, or faster"
        if problem.discount > 0
        else "without discounting the payoff must die away, and it does not"
    )
    raise NoOptimumError(
        f"{problem.origin}: {finding}: {cause}. The best values found for ever longer horizons are"
        f" {shown}. Raise objective.discount, or give a finite horizon."
    )


def _require_convergence(stage: HorizonSolutions) -> None:
    if check_tail(stage.residuals).value > NO_PLAN:
        value = stage.form.model.system.sign * stage.coarse[0].objective
        raise NoOptimumError(
            f"{stage.form.model.problem.origin}: no infinite-horizon plan was found. The best value"
            f" over a horizon of {stage.horizon:.4g} is {value:.6g}, and it is still changing: it"
            " may have no limit, or near one very slowly. Raise objective.discount, or give a"
            " finite horizon."
        )
