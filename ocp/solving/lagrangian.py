"""The Lagrangian of a plan and its prices, for the same problem with other numbers:

    Lagrangian = int exp(-discount t) F + lambda . (f - x') - prices . residuals - mu . g
                     + phi+ . (max - u) + phi- . (min - u) dt
                 + exp(-discount T) S - nu . psi - sum of eta g + lambda(0) . (x0 - x(0)),

where the prices are in present value, eta are the point masses, and phi+ and phi- are the positive
and negative parts of the switching function. The plan is stretched to the other problem's jumps.
"""

from dataclasses import replace

import numpy as np

from ocp.model.contact import contact
from ocp.model.ends import end_terms
from ocp.model.model import Model
from ocp.model.renewals import BESIDE, period_starts
from ocp.model.terms import Terms
from ocp.numerics.batch import Array
from ocp.numerics.polynomials import lobatto, node_times
from ocp.plain.form import PlainForm
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.findings import LIMIT
from ocp.verification.residuals import INSET, Residuals

# Slopes on two sides are one if they agree to this share, or differ by the Lagrangian's rounding.
SAME_SLOPE, NOISE = 1e-3, 1e-11


class Lagrangian:
    """Less the terms that no parameter enters. `residuals` are those of the form's draft."""

    def __init__(self, form: PlainForm, residuals: Residuals) -> None:
        self.form, self.residuals, self.model = form, residuals, residuals.model
        self.plan = residuals.trajectory
        self._jumps = _jump_times(self.model, self.plan.horizon)
        self.value = self.of(form)

    def of(self, form: PlainForm) -> float:
        """For a problem with other numbers; no number if it is of another shape."""
        problem, old = form.draft.problem, self.model
        fixed = problem.horizon is not None and problem.horizon < np.inf
        model = Model(problem, problem.horizon if fixed else self.plan.horizon)
        jumps = _jump_times(model, model.horizon)
        if (model.n, len(jumps), _meetings(form)) != (
            old.n,
            len(self._jumps),
            _meetings(self.form),
        ):
            return np.nan
        plan = self.plan.warped(self._jumps, jumps)
        if self._parts_limits(model, plan):
            return np.nan
        first = plan.values[0, 0].copy()
        first[: model.n] += np.nan_to_num(model.initial - old.initial)
        start = first[old.columns.costates] @ (first - plan.values[0, 0])[: model.n]
        ending = self._at_the_end(model, plan, first) if old.tail is None else self._tail(model)
        along, masses = self._along(model, plan, first, jumps), self._masses(model, plan, first)
        return float(start + along + masses + ending)

    def _parts_limits(self, model: Model, plan: Trajectory) -> bool:
        """Whether stepwise limits that bind together move apart, so that no change of the states
        can follow them all. Their multipliers are then open, and the two sides differ."""
        old, residuals = self.model, self.residuals
        limits = [index for index, limit in enumerate(old.system.limits) if limit.stepwise]
        if len(limits) < 2:
            return False
        t, rows = residuals.t[:, 1], residuals.values[:, 1]
        binding = residuals.excess[:, 1, limits] > -LIMIT
        normals = np.stack([contact(old, k, t, rows).normal[..., 0] for k in limits], axis=1)
        normals *= binding[..., None] * residuals.scales[: old.n]
        series = model.series_coefficients(plan.edges)[:, 0]
        excess = self._terms(model, t, rows, series, None).excess
        moved = ((excess - residuals.terms.excess[:, 1])[:, limits] * binding)[..., None]
        left = moved - normals @ (np.linalg.pinv(normals) @ moved)
        rounding = NOISE * np.abs(normals).max()
        return bool(np.abs(left).max() > SAME_SLOPE * np.abs(moved).max() + rounding)

    def _terms(
        self, model: Model, t: Array, rows: Array, series: Array, lagged: Array | None
    ) -> Terms:
        """Of the other model at this one's rows, with this one's limits."""
        own = np.zeros((*rows.shape[:-1], model.columns.count))
        own[..., : model.columns.multipliers.start] = rows[..., : model.columns.multipliers.start]
        terms = model.terms(t, own, series, lagged)
        paths, names = len(model.problem.path), [one.name for one in model.system.limits]
        excess = np.zeros((*t.shape, len(self.model.system.limits)))
        for index, limit in enumerate(self.model.system.limits):
            if index < paths or limit.name in names:
                place = index if index < paths else names.index(limit.name)
                excess[..., index] = terms.excess[..., place]
        return terms._replace(excess=excess)

    def _priced(self, model: Model, rows: Array, terms: Terms, switching: Array) -> Array:
        """The terms of the integrand that carry a price, in current value."""
        columns = self.model.columns
        moved = np.nan_to_num(model.control_bounds - self.model.control_bounds)
        priced = (rows[..., columns.costates] * terms.rates).sum(axis=-1)
        priced -= (rows[..., columns.prices] * terms.residuals).sum(axis=-1)
        priced -= (rows[..., columns.multipliers] * terms.excess).sum(axis=-1)
        priced += switching.clip(max=0) @ moved[0] + switching.clip(min=0) @ moved[1]
        return np.asarray(priced)

    def _present(self, model: Model, t: Array) -> Array:
        """The discount factor; on the last lap of a cycle, its sum over all the laps to come."""
        factor, tail = np.exp(-model.discount * t), self.model.tail
        if tail is None or not tail.period:
            return factor
        laps = -1 / np.expm1(-model.discount * tail.period)
        return np.where(t > self.plan.horizon - tail.period, laps * factor, factor)

    def _along(self, model: Model, plan: Trajectory, first: Array, jumps: Array) -> float:
        """What is read with a delay is one polynomial between the echoes of the edges."""
        edges = np.unique((plan.edges[:, None] + np.append(0, model.lags)).clip(max=plan.horizon))
        if self.model.tail is not None:
            edges = np.union1d(edges, plan.horizon - self.model.tail.period)
        nodes, residuals = lobatto(self.residuals.nodes.count), self.residuals
        t = node_times(edges, nodes.points.clip(INSET, 1 - INSET))
        rows, then = plan.at(t), np.interp(t, jumps, self._jumps)
        terms = self._terms(
            model, t, rows, model.series_coefficients(edges), _lagged(model, plan, first, t)
        )
        switching = replace(self.plan, values=residuals.terms.switching).at(then)
        integrand = self._present(model, t) * terms.running[..., 0]
        integrand += self._present(self.model, then) * self._priced(model, rows, terms, switching)
        return float(np.diff(edges) @ (integrand @ nodes.weights))

    def _masses(self, model: Model, plan: Trajectory, first: Array) -> float:
        residuals = self.residuals
        masses = np.stack([0 * residuals.jumps.masses, residuals.jumps.masses])
        if self.model.renewals:
            masses[:, residuals.renewed.edges - 1] = residuals.renewed.masses
        t, series = np.stack([plan.edges[1:-1]] * 2), model.series_coefficients(plan.edges)[:, 0]
        rows = np.stack([plan.values[:-1, -1], plan.values[1:, 0]])
        lagged = _lagged(model, plan, first, t)
        excess = self._terms(model, t, rows, np.stack([series[:-1], series[1:]]), lagged).excess
        masses *= self._present(self.model, self.plan.edges[1:-1, None])
        return -float((masses * np.nan_to_num(excess)).sum())

    def _at_the_end(self, model: Model, plan: Trajectory, first: Array) -> float:
        old, ends = self.model, model.system.ends
        terms = end_terms(model, first, plan.values[-1, -1], plan.horizon, 0.0, np.zeros(len(ends)))
        prices = dict(zip(_end_keys(old), plan.end_multipliers, strict=True))
        times = self.plan.horizon * np.array([not one.at_start for one in ends])
        priced = np.exp(-old.discount * times) * [prices.get(key, 0.0) for key in _end_keys(model)]
        terminal = np.exp(-model.discount * plan.horizon) * terms.terminal[0]
        return float(terminal - priced @ terms.excess)

    def _tail(self, model: Model) -> float:
        """The same integral from the last edge on, at the steady state."""
        old, end = self.model, self.plan.horizon
        if old.tail is None or old.tail.period:
            return 0.0
        row, switching = old.tail.values, self.residuals.terms.switching[-1, -1]
        series = self.residuals.series_coefficients[-1, 0]
        terms = self._terms(model, np.array(end), row, series, None)
        own, former = (np.exp(-one.discount * end) / one.discount for one in (model, old))
        return float(own * terms.running[0] + former * self._priced(model, row, terms, switching))


def _meetings(form: PlainForm) -> list[object]:
    """Which limits meet, and when. A change that parts them leaves no plan on one side."""
    seasons = (one.setters.tolist() for one in form.seasons)
    return [*seasons, *((one.limits, (one.ratios > 0).tolist()) for one in form.pins)]


def _lagged(model: Model, plan: Trajectory, first: Array, t: Array) -> Array:
    return model.lagged(t, lambda then: np.where((then > 0)[..., None], plan.at(then), first))


def _end_keys(model: Model) -> list[object]:
    """A key for each restriction on the ends that outlasts a change of the numbers in its text."""
    keys: list[object] = [*range(len(model.problem.final))]
    for end in model.system.ends[len(keys) :]:
        on_path = end.limit in range(len(model.problem.path))
        keys.append((end.limit, end.at_start) if on_path else end.name)
    return keys


def _jump_times(model: Model, end: float) -> Array:
    """The start, the times at which the equations or the switching functions jump, and the end."""
    steps = (one.breaks() for one in model.problem.series if one.between == "step")
    times = np.unique(np.concatenate([period_starts(model.problem, end), *steps]))
    times = times[(times > BESIDE * end) & (times < end * (1 - BESIDE))]
    times = model.control_lags.with_breaks(times[np.diff(times, prepend=0) > BESIDE * end], end)
    return np.concatenate([[0], times, [end]])
