"""`policy`: check the request, refine until the error is met, and make a Policy of the result."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain

import numpy as np

from ocp.budget import current_budget, spending
from ocp.dynamics.arguments import require_problem
from ocp.economics.steady_state import SteadyState
from ocp.errors import InputError, NoSolutionError, UnverifiedWarning
from ocp.hjb.finishing import Finished, finished, within_limits
from ocp.hjb.flow import ControlledFlow
from ocp.hjb.layout import Layout
from ocp.hjb.pilot import laid_out
from ocp.hjb.refinement import GridLevel, refined, require_room
from ocp.hjb.region import Survey, chosen_region, survey
from ocp.hjb.scope import obstacle
from ocp.hjb.thresholds import Marker
from ocp.hjb.viability import CHARGED, Viability, viability
from ocp.interrupts import interruptible
from ocp.numerics.batch import Array
from ocp.plain.form import timed_form
from ocp.problem.messages import listing, shorten
from ocp.problem.problem import Problem
from ocp.rules.policy import Policy

# The relative error that is sought, by the number of states. Controls that are held under noise
# cost as much as one more.
USUAL_TOLERANCE = (1e-5, 1e-4, 1e-3, 1e-2)
# Below this, rounding in the linear solves would be a part of the error.
LEAST_TOLERANCE = 1e-9
# A limit is broken, and not merely touched between two steps, beyond this share of its size.
BROKEN = 1e-3
# A breach is real if this share of it is left when the step is halved.
LASTING = 0.75
# Thresholds alone call for a finer grid only up to this work, which is about 2 s.
THRESHOLD_WORK = 1e6
# Layouts that have been drawn in only three times can agree by chance. One more level confirms
# them, if the last took less than this work and its error is above this share of the tolerance.
CONFIRMING_WORK, CLEARLY_MET = 3e5, 0.2


def policy(
    problem: Problem,
    *,
    horizon: float | str | None = None,
    region: Mapping[str, str | tuple[float, float]] | None = None,
    tolerance: float | None = None,
) -> Policy:
    """The best rule for every stock, by dynamic programming, under the states' noise if any.

    `region` has the range of some states, such as {"x": (0, 100)}. The grid is refined until the
    value's relative error is below `tolerance`. If none is given, and the usual one would take
    long, the rule comes with a larger `error` and an `UnverifiedWarning`.
    """
    require_problem(problem)
    if horizon is not None:
        problem = problem.with_values({"time.horizon": horizon})
    rule = quiet_policy(problem, region or {}, tolerance)
    if rule.warning:
        warnings.warn(rule.warning, UnverifiedWarning, stacklevel=2)
    return rule


def quiet_policy(
    problem: Problem,
    region: Mapping[str, object],
    tolerance: float | None,
    *,
    thresholds: bool = True,
) -> Policy:
    """Placing the `thresholds` can take far longer than the value does."""
    _require_options(region, tolerance)
    if why := obstacle(problem):
        raise InputError(why)
    with interruptible(), np.errstate(all="ignore"), spending(current_budget()):
        found = survey(ControlledFlow.of(timed_form(problem)))
        scheme, layout = found.scheme, _first_layout(found, region)
        usual = USUAL_TOLERANCE[scheme.flow.n - 1 + scheme.held_in_noise]
        wanted = tolerance or usual
        if wanted < usual:
            # The first levels tell what can be reached, and are far quicker at the usual accuracy.
            rough = laid_out(scheme, layout, usual, own_region=bool(region))
            require_room(next(refined(rough, usual, insist=True))[-1], wanted)
        pilot = laid_out(scheme, layout, wanted, own_region=bool(region))
        steps = refined(pilot, wanted, insist=tolerance is not None)
        steady = found.steady if thresholds else None
        return _policy(problem, *_until_met(steps, wanted, steady, pilot.layout.region), wanted)


def _first_layout(found: Survey, region: Mapping[str, object]) -> Layout:
    """The grid covers the user's region and the survey's, with room beyond them."""
    flow = found.scheme.flow
    shown = chosen_region(found.region, region, flow)
    both = np.vstack([found.region, shown])
    layout = Layout(shown, np.array([both.min(axis=0), both.max(axis=0)]), flow.limits.box)
    return layout.widened(layout.open_sides)


def _until_met(
    steps: Iterator[list[GridLevel]], wanted: float, steady: list[SteadyState] | None, region: Array
) -> tuple[GridLevel, Finished, Viability]:
    first, markers = next(steps), dict[int, Marker]()
    viable = viability(first[0], region, wanted)
    for levels in chain([first], steps):
        if _stays_broken(levels):
            break
        if levels is first and _to_be_confirmed(first[-1], wanted):
            continue
        if levels[-1].relative_error <= wanted and (
            levels[-1].work > THRESHOLD_WORK
            or not finished(levels, steady, markers, viable.region).unsettled
        ):
            break
    if levels is not first and (viable.lost or viable.charged):
        viable = viability(levels[0], region, wanted)
    last = _with_limits_judged(levels[-1], viable)
    return last, finished(levels, steady, markers, viable.region), viable


def _to_be_confirmed(level: GridLevel, wanted: float) -> bool:
    near = level.relative_error > CLEARLY_MET * wanted
    return level.scheme.focused and near and level.work < CONFIRMING_WORK


def _require_options(region: object, tolerance: object) -> None:
    if not isinstance(region, Mapping):
        raise InputError(
            f'region: expected ranges by name, such as {{"x": (0, 100)}},'
            f" got {shorten(repr(region))}."
        )
    number = isinstance(tolerance, int | float) and not isinstance(tolerance, bool)
    if tolerance is not None and not (number and LEAST_TOLERANCE <= tolerance < 1):  # type: ignore[operator]
        raise InputError(
            f"tolerance: expected a relative error from {LEAST_TOLERANCE:g} to 1, such as 1e-4,"
            f" got {shorten(repr(tolerance))}."
        )


def _stays_broken(levels: list[GridLevel]) -> bool:
    """A breach that is only the scheme's would at least halve as its step does."""
    coarse, fine = levels[0].path, levels[-1].path
    return bool(coarse and fine and fine.excess > max(BROKEN, LASTING * coarse.excess))


def _with_limits_judged(last: GridLevel, viable: Viability) -> GridLevel:
    """A breach is only charged for, so the value stands only if the rule has no need of one."""
    flow, charged = last.scheme.flow, 0.0 if last.path else viable.charged
    excess = last.path.excess if last.path else 0.0
    if excess > BROKEN or charged > CHARGED * last.scheme.size_of(last.estimate):
        limits = listing(map(shorten, flow.limits.names))
        what = f"keeps to {limits}" if limits else "keeps the equations defined"
        raise NoSolutionError(
            f"No rule was found that {what} from this start{' under the noise' * flow.noisy}. Try"
            " another start or a looser limit; `solve` can tell whether any plan does."
        )
    return replace(last, error=last.error + charged)


def _policy(
    problem: Problem, last: GridLevel, result: Finished, viable: Viability, wanted: float
) -> Policy:
    sign, names = last.scheme.flow.sign, [state.name for state in problem.states]
    return Policy(
        problem=problem,
        value=sign * last.estimate + 0.0,
        error=float(last.error),
        region={
            name: (low, high)
            for name, (low, high) in zip(names, viable.region.T.tolist(), strict=True)
        },
        thresholds=result.thresholds,
        doubts=(*_doubts(last, result, wanted), *_lost_stocks(last.scheme.flow, viable)),
        _table=within_limits(last.scheme, result.table),
        _grid=last.solution.table.grid,
        _values=sign * viable.blanked(result.values, last.solution.table.grid.nodes),
    )


def _doubts(last: GridLevel, result: Finished, wanted: float) -> Iterator[str]:
    if not last.relative_error <= wanted:
        why = (
            "The stocks outgrow any grid, and what they earn beyond it still counts."
            if last.held_back_by_edge
            else "A finer grid would take long or pass the limit on memory; --tolerance goes on to"
            " that limit."
        )
        yield f"The relative error is {last.relative_error:.1e}, where {wanted:g} was sought. {why}"
    if any(one.error == math.inf for one in result.unsettled):
        yield "The thresholds still changed in number between the last grids."
    elif any(one.kind == "skiba" for one in result.unsettled):
        yield "A Skiba point is not known to 1e-6 of itself. See its own error."


def _lost_stocks(flow: ControlledFlow, viable: Viability) -> Iterator[str]:
    if not viable.lost:
        return
    limits = listing(map(shorten, flow.limits.names))
    if not viable.is_lost:
        (low,), (high,) = viable.region
        yield (
            f"The rule keeps to {limits} only for {flow.problem.states[0].name} from about"
            f" {low:.3g} to {high:.3g}, so the region ends there."
        )
    else:
        yield (
            f"From about {max(viable.lost, 0.01):.0%} of the region, no rule keeps to {limits}."
            " There the rule only lessens the breach, and has no value."
        )
