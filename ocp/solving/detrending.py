"""A problem over a finite horizon, in variables that keep a steady size.

With x = origin + exp(g t) y for a variable, and a payoff that grows at the rate p,

    y' = exp(-g t) f - g y,        exp(-discount t) F = exp(-(discount - p) t) (exp(-p t) F).

The change is exact for any rates. With the right ones, the solvers and the checks see the late
years of a stock that grows or shrinks a billionfold as sharply as the first. The variables keep
their names. A bound at the origin stays a bound, and another becomes a path constraint.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ocp.direct.collocation import Engine
from ocp.model.model import Model
from ocp.model.regime import Mode
from ocp.numerics.batch import Array
from ocp.numerics.polynomials import split
from ocp.problem.problem import Problem
from ocp.problem.rewriting import Rewriter
from ocp.solving.fading import DECAY_PER_INTERVAL
from ocp.solving.trends import Trend, primal_columns
from ocp.trajectory.arc_sequence import ArcSequence, Switch
from ocp.trajectory.trajectory import Trajectory


def _times(rate: float, text: str) -> str:
    return f"exp({float(rate)!r}*t)*({text})" if rate else text


class Detrended:
    """`model` is the finite problem in the new variables, and `written` the infinite one."""

    def __init__(self, written: Model, trend: Trend, horizon: float) -> None:
        self.written, self.trend = written, trend
        self._moved = [
            (variable, float(trend.origins[column]), float(trend.rates[column]))
            for column, variable in zip(*primal_columns(written), strict=True)
            if trend.rates[column]
        ]
        self._far_bounds = [
            (variable, side)
            for variable, origin, _ in self._moved
            for side, bound in ((-1, variable.min), (1, variable.max))
            if np.isfinite(bound) and bound != origin
        ]
        self.model = Model(Problem.from_dict(self._tables(horizon), written.problem.origin))
        self._limits = self._limit_places()
        # For each column as written, its place in the new model.
        first = written.columns.multipliers.start
        self._places = np.r_[:first, first + np.array(self._limits, dtype=np.intp)]

    @property
    def balanced(self) -> bool:
        """Whether its plan may follow a smooth path that constant controls would fall off."""
        return bool(self._moved) or not self.written.system.linear.any()

    def suited(self, engine: Engine) -> Engine:
        """On a balanced path a price alone leaves the stock at a window's end undetermined."""
        return replace(engine, anchored=self.balanced)

    def _tables(self, horizon: float) -> dict[str, Any]:
        problem, tables = self.written.problem, self.written.problem.to_dict()
        tables["time"] = {"horizon": horizon}
        tables["objective"].pop("terminal", None)
        if not self.trend.fastest:
            return tables
        names = {v.name: f"({origin!r} + {_times(g, v.name)})" for v, origin, g in self._moved}
        names |= {f"{v.name}(0)": f"({origin!r} + {v.name}(0))" for v, origin, _ in self._moved}
        rewriter = Rewriter(names, {})
        for name in tables.get("definitions", {}):
            tables["definitions"][name] = rewriter.expression(problem.formulas[name])
        for state in problem.states:
            tables["states"][state.name]["rate"] = rewriter.expression(state.rate)
        tables["objective"] |= {
            "running": _times(-self.trend.payoff, rewriter.expression(problem.running)),
            "terminal": self._salvage(),
            "discount": problem.discount - self.trend.payoff,
        }
        self._restate_constraints(tables, rewriter)
        self._restate_variables(tables)
        return tables

    def _salvage(self) -> str:
        """A stock's price at its level, which spares the plan a last dash to sell it all off."""
        columns, levels = self.written.columns, self.trend.levels
        stakes = levels[columns.x] * levels[columns.costates] * (self.trend.rates[columns.x] != 0)
        terms = [
            f"{self.written.system.sign * float(stake)!r}*log({state.name}/{float(level)!r})"
            for state, stake, level in zip(
                self.written.problem.states, stakes, levels, strict=False
            )
            if stake > 0
        ]
        return " + ".join(["0", *terms])

    def _restate_constraints(self, tables: dict[str, Any], rewriter: Rewriter) -> None:
        problem, columns = self.written.problem, self.written.columns
        shrink = self.trend.rates - self.trend.payoff
        for one, rate in zip(problem.algebraics, shrink[columns.prices], strict=True):
            residual = _times(rate, rewriter.expression(one.residual))
            tables["algebraics"][one.name]["equation"] = f"{residual} = 0"
        path = [
            f"{_times(rate, rewriter.expression(one.excess))} {'=' if one.equality else '<='} 0"
            for one, rate in zip(problem.path, shrink[columns.multipliers], strict=False)
        ]
        for variable, side in self._far_bounds:
            limit = f"<= {variable.max!r}" if side > 0 else f">= {variable.min!r}"
            path.append(f"{rewriter.names[variable.name]} {limit}")
        tables["constraints"] = {"path": path}

    def _restate_variables(self, tables: dict[str, Any]) -> None:
        starts = {state.name: state.initial for state in self.written.problem.states}
        own = tables["states"] | tables.get("controls", {}) | tables.get("algebraics", {})
        for variable, origin, rate in self._moved:
            table = own[variable.name]
            for key in ("min", "max", "guess"):
                table.pop(key, None)
            table |= {key: 0 for key in ("min", "max") if getattr(variable, key) == origin}
            if variable.name in starts:
                table["rate"] = f"{_times(-rate, table['rate'])} - ({rate!r})*{variable.name}"
            if (start := starts.get(variable.name)) is not None:
                table["initial"] = start - origin

    def _limit_places(self) -> list[int]:
        """Where each limit as written stands among the new model's."""
        problem, system = self.written.problem, self.model.system
        count, held = len(problem.path), (*problem.states, *problem.algebraics)
        return [*range(count)] + [
            count + self._far_bounds.index((held[index], side))
            if (held[index], side) in self._far_bounds
            else len(self.model.problem.path) + system.bound_limits.index((index, side))
            for index, side in self.written.system.bound_limits
        ]

    def written_rows(self, t: Array, rows: Array) -> Array:
        growth = np.exp(self.trend.rates * t[..., None])
        return np.asarray(self.trend.origins + rows[..., self._places] * growth)

    def detrended(self, written: Trajectory) -> Trajectory:
        """As a guess for the new model."""
        values = np.zeros((*written.times.shape, self.model.columns.count))
        decay = np.exp(-self.trend.rates * written.times[..., None])
        values[..., self._places] = (written.values - self.trend.origins) * decay
        return Trajectory(written.edges, values, np.zeros(len(self.model.system.ends)), np.nan)

    def as_written(self, plan: Trajectory) -> Trajectory:
        """On intervals short enough for their polynomials to follow the exponentials."""
        pieces = np.ceil(self.trend.fastest * np.diff(plan.edges) / DECAY_PER_INTERVAL).clip(1)
        plan = plan.cut(split(plan.edges, pieces.astype(np.intp)))
        values = self.written_rows(plan.times, plan.values)
        return replace(plan, values=values, end_multipliers=np.zeros(len(self.written.system.ends)))

    def written_arcs(self, sequence: ArcSequence, end: float) -> ArcSequence:
        first, *later = map(self._written_mode, sequence.modes)
        switches = tuple(
            Switch(switch.time, dict(enumerate(mode)), switch.pinned)
            for switch, mode in zip(sequence.switches, later, strict=True)
            if switch.time < end
        )
        return ArcSequence(first, switches, end)

    def _written_mode(self, mode: Mode) -> Mode:
        problem, m = self.written.problem, self.written.m
        levels = list(mode[:m])
        for active, (variable, side) in zip(
            mode[m + len(problem.path) :], self._far_bounds, strict=False
        ):
            if active and variable in problem.controls:
                levels[problem.controls.index(variable)] = side
        return (*levels, *(mode[m + place] for place in self._limits))
