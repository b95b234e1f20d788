"""A plan of the plain form, in the names and the calendar of the problem as it was written."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import groupby
from typing import TypeVar

import casadi as ca
import numpy as np

from ocp.economics.steady_state import SteadyState
from ocp.numerics.batch import Array
from ocp.plain.controls import rate_names
from ocp.plain.form import PlainForm
from ocp.plan.arcs import Arc, name_arcs
from ocp.plan.assembly import final_multipliers, named_curves
from ocp.plan.curve import Curve
from ocp.plan.plan import Plan
from ocp.plan.step_prices import step_prices
from ocp.plan.unpinning import steady_prices
from ocp.plan.unsharing import as_drafted
from ocp.problem.parts import Control, Variable
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.findings import LIMIT
from ocp.verification.residuals import Residuals

Value = TypeVar("Value")


def in_written_names(
    form: PlainForm, plan: Plan, residuals: Residuals, sequence: ArcSequence
) -> Plan:
    """`plan` is the plain form's, and was made from these residuals and arcs."""
    reader = _Reader(form, plan, *as_drafted(form, residuals, sequence))
    start, words = form.written.start, form.in_written_terms
    steady = reader.steady_state()
    approach = plan.approach and {**plan.approach, "time": plan.approach["time"] + start}
    return replace(
        plan,
        problem=form.written,
        route=words(plan.route),
        arcs={one.name: _joined(reader.arcs(one), start) for one in form.written.controls},
        steady_state=steady,
        approach=approach if steady else None,
        decisions=reader.decisions(),
        final_multipliers=reader.final_multipliers(),
        unchecked=tuple(map(words, plan.unchecked)),
        doubts=tuple(map(words, plan.doubts)),
        _advice=words(plan._advice),
        _curves={
            group: {name: curve.later(start) for name, curve in curves.items()}
            for group, curves in reader.curves().items()
        },
        _plain=plan,
    )


def _joined(arcs: Iterator[Arc], start: float) -> tuple[Arc, ...]:
    runs = (list(run) for _, run in groupby(arcs, key=lambda arc: (arc.kind, arc.constraints)))
    return tuple(
        replace(run[0], start=run[0].start + start, end=run[-1].end + start) for run in runs
    )


class _Reader:
    """Of a solution of the form's draft."""

    def __init__(
        self, form: PlainForm, plan: Plan, residuals: Residuals, sequence: ArcSequence
    ) -> None:
        self.form, self.plan, self.residuals, self.model = form, plan, residuals, residuals.model
        self._arcs = name_arcs(self.model, sequence)
        self._curves = named_curves(residuals, plan.horizon)
        self._states = [state.name for state in self.model.problem.states]
        self._names = form.names
        for control, rate in form.draft.rates.items():
            bounds = dict(
                zip((f"{rate} >= min", f"{rate} <= max"), rate_names(control), strict=True)
            )
            self._names = {key: bounds.get(name, name) for key, name in self._names.items()}

    def _name(self, plain: str) -> str:
        return self._names.get(plain, plain)

    def _curve(self, samples: Array) -> Curve:
        """From values at the residuals' own nodes."""
        nodes = self.residuals.nodes.values_on(self.residuals.trajectory.nodes)
        return replace(self._curves["states"][self._states[0]], pieces=samples @ nodes.T + 0.0)

    def decisions(self) -> dict[str, float]:
        values = {one: self._curves["states"][one.name] for one in self.form.written.decisions}
        return {one.name: float(_within(curve, one).pieces[0, 0]) for one, curve in values.items()}

    def steady_state(self) -> SteadyState | None:
        """That of the plain form, if it has no variable that was not written."""
        steady, written = self.plan.steady_state, self.form.written
        if steady is None or len(self._states) > len(written.states) or self.form.seasons:
            return None
        return replace(steady, multipliers=self._renamed(steady_prices(self.form, steady)))

    def _renamed(self, named: Mapping[str, Value]) -> dict[str, Value]:
        return {self._name(name): value for name, value in named.items()}

    def curves(self) -> dict[str, dict[str, Curve]]:
        written, found = self.form.written, self._curves
        variables = found["states"] | found["controls"]
        return found | {
            **{
                g: {x.name: found[g][x.name] for x in written.states}
                for g in ("states", "costates")
            },
            "controls": {u.name: _within(variables[u.name], u) for u in written.controls},
            "switching": {u.name: self._switching(u.name) for u in written.controls},
            "multipliers": self._renamed(found["multipliers"] | dict(self._multipliers())),
        }

    def _switching(self, control: str) -> Curve:
        """For a control that is a state here, dL/du = discount costate - costate'."""
        if control not in self._states:
            return self._curves["switching"][control]
        model, index = self.model, self._states.index(control)
        price = self.residuals.values[..., model.n + index]
        slope = model.discount * price - self.residuals.terms.costate_rates[..., index]
        return self._curve(model.system.sign * slope)

    def _multipliers(self) -> Iterator[tuple[str, Curve]]:
        system = self.model.system
        for index, price in step_prices(self.residuals, ends=self.plan.horizon < np.inf).items():
            if index < len(self.model.problem.path) or price.any():
                yield system.limits[index].name, self._curve(price[:, None] + 0 * self.residuals.t)
        for control, rate in self.form.draft.rates.items():
            pressure = system.sign * self._curves["switching"][rate].pieces
            for side, name in zip((-1, 1), rate_names(control), strict=True):
                if name not in self._names.values():
                    pieces = np.maximum(side * pressure, 0) + 0.0
                    yield name, replace(self._curves["switching"][rate], pieces=pieces)

    def final_multipliers(self) -> dict[str, float]:
        system, prices, found = self.model.system, self.plan.final_multipliers, {}
        if prices and self.form.pins:
            prices = final_multipliers(self.residuals)
        for end in (one for one in system.ends if one.name in prices):
            limit = None if end.limit is None else system.limits[end.limit]
            if limit is None or not limit.stepwise:
                name = end.name.replace(limit.name, self._name(limit.name)) if limit else end.name
                found[self._name(name)] = prices[end.name]
        return found

    def arcs(self, control: Control) -> Iterator[Arc]:
        if control.period:
            arcs = self._periods(control.name, control.period)
        elif control.name in self.form.draft.rates:
            arcs = self._ramps(control.name)
        else:
            arcs = iter(self._arcs[control.name])
        bounds = {f"{control.name} >= min": "min", f"{control.name} <= max": "max"}
        for arc in arcs:
            names = tuple(map(self._name, arc.constraints))
            kind = next((kind for name, kind in bounds.items() if name in names), None)
            yield Arc(kind, arc.start, arc.end) if kind else replace(arc, constraints=names)

    def _ramps(self, control: str) -> Iterator[Arc]:
        system = self.model.system
        level = system.x[self._states.index(control)]
        curved = ca.depends_on(ca.gradient(system.hamiltonian, level), level)
        for arc in self._arcs[self.form.draft.rates[control]]:
            if arc.kind in ("min", "max"):
                limit = rate_names(control)[arc.kind == "max"]
                yield Arc("boundary", arc.start, arc.end, (limit,))
            else:
                yield replace(arc, kind="interior") if curved and arc.kind == "singular" else arc

    def _periods(self, control: str, period: float) -> Iterator[Arc]:
        """A limit holds a period if it reads the control and is met, or if a stock comes to it."""
        residuals, limits = self.residuals, self.model.system.limits
        direct = np.array([control in limit.reads for limit in limits], dtype=bool)
        stocks = {state.name for state in self.form.written.states}
        through = np.array(
            [limit.order > 0 and not limit.reads.isdisjoint(stocks) for limit in limits], dtype=bool
        )
        met = residuals.excess > -LIMIT
        holding = (
            met.any(axis=1) & direct
            | met[:, -1] & through
            | (np.pad(residuals.masses > LIMIT, ((0, 1), (0, 0))) & through)
        )
        edges, number = residuals.trajectory.edges, residuals.t.mean(axis=1) // period
        firsts = np.flatnonzero(np.diff(number, prepend=-1))
        ends = np.append(edges[firsts[1:]], edges[-1])
        held = np.logical_or.reduceat(holding, firsts)
        for start, end, active in zip(edges[firsts].tolist(), ends.tolist(), held, strict=True):
            names = tuple(limit.name for limit, on in zip(limits, active, strict=True) if on)
            yield Arc("boundary" if names else "interior", start, end, names)


def _within(curve: Curve, variable: Variable) -> Curve:
    return replace(curve, pieces=curve.pieces.clip(variable.min, variable.max))
