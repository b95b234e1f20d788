"""Comparisons, mod and floor of time, as step series whose steps are found exactly.

Each is a whole number k(t): 1 or 0 for a comparison, floor(a), or the floor(a/b) in
mod(a, b) = a - b floor(a/b). `steps` finds the times at which it changes.
"""

import math
from functools import partial

import casadi as ca
import numpy as np

from ocp.errors import InputError
from ocp.model.equations import FUNCTIONS, series_coefficients_at
from ocp.numerics.batch import Array, Symbolic
from ocp.numerics.intervals import Tape
from ocp.plain.draft import Draft, Edit
from ocp.plain.histories import inlined
from ocp.plain.steps import find_steps
from ocp.problem.messages import shorten
from ocp.problem.parser import COMPARISONS
from ocp.problem.problem import Problem
from ocp.problem.rewriting import Rewriter, Text
from ocp.problem.tokens import NAME

# An infinite horizon's jumps are followed until the discount factor is exp(-60), or 1e-26.
DISCOUNTED_AWAY = 60.0
# With no discount they must have ended by this time.
FOR_EVER = 1e9


def without_jumps(draft: Draft) -> Edit | None:
    """None if there are none."""
    problem = draft.problem
    read = (*problem.family.used, *problem.family.reached(problem.family.noise.values()))
    if not any(one.jumps and problem.family.varies(one) for one in read):
        return None
    edit = Edit(draft)
    steps = _Steps(edit)
    compared = {sign: partial(steps.compared, sign) for sign in COMPARISONS}
    edit.rewrite(Rewriter({}, {**compared, "floor": steps.floor, "mod": steps.mod}))
    if problem.horizon is not None:
        _keep_the_end(edit)
    steps.add_series()
    return edit


def _keep_the_end(edit: Edit) -> None:
    """At a fixed horizon t is one number, and a jump exactly there has happened."""
    problem, tables = edit.problem, edit.tables
    if problem.has_objective:
        tables["objective"]["terminal"] = inlined(problem, problem.terminal)
    for index, one in enumerate(problem.final):
        if any(part.jumps for part in problem.family.reached([one.excess])):
            sign = "=" if one.equality else "<="
            tables["constraints"]["final"][index] = f"{inlined(problem, one.excess)} {sign} 0"


def reach_of(problem: Problem) -> float:
    """The time up to which jumps are followed."""
    if problem.longest < math.inf:
        return problem.longest
    return DISCOUNTED_AWAY / problem.discount if problem.discount else FOR_EVER


class _Steps:
    """Gives a name to each whole number that depends on time."""

    def __init__(self, edit: Edit) -> None:
        self._edit, problem = edit, edit.problem
        self._t, self._lines = ca.SX.sym("t"), ca.SX.sym("lines", 2 * len(problem.series))
        leaves = {"t": self._t} | {name: ca.SX(value) for name, value in problem.inputs.items()}
        for index, series in enumerate(problem.series):
            slope = self._lines[len(problem.series) + index]
            leaves[series.name] = self._lines[index] + slope * self._t * (series.between != "step")
        self._scope = problem.scope(leaves, FUNCTIONS)
        self._names: dict[str, str] = {}
        # The equalities between things that move continuously.
        self._instants: set[str] = set()

    def compared(self, sign: str, left: Text, right: Text) -> Text:
        written = f"{left.text} {sign} {right.text}"
        name = self._named(written, self._level(f"if({written}, 1, 0)"))
        if (
            name
            and sign == "=="
            and not ca.jacobian(self._level((left - right).text), self._t).is_zero()
        ):
            self._instants.add(name)
        return Text(f"{name} > 0.5" if name else written)

    def floor(self, argument: Text) -> Text:
        return Text(self._whole(argument) or f"floor({argument.text})")

    def mod(self, a: Text, b: Text) -> Text:
        name = self._whole(a / b)
        return a - b * Text(name) if name else Text(f"mod({a.text}, {b.text})")

    def _whole(self, argument: Text) -> str | None:
        return self._named(f"floor({argument.text})", ca.floor(self._level(argument.text)))

    def _named(self, text: str, level: Symbolic) -> str | None:
        """None for what is the same at all times."""
        if text not in self._names and ca.depends_on(level, ca.vertcat(self._t, self._lines)):
            self._names[text] = self._edit.new_name("step")
            self._scope[self._names[text]] = level
        return self._names.get(text)

    def _level(self, text: str) -> Symbolic:
        problem = self._edit.problem
        expression = problem.family.parse(text)
        for name in sorted(problem.leaves(expression).difference(self._scope))[:1]:
            raise InputError(
                f"if, mod or floor depends on {shorten(name)}, which the plan can change. The"
                " equations would jump where it crosses, and the solvers need them continuous in"
                " it. Let them depend on t, series and parameters alone; for a threshold write"
                f" min, max, or a smooth step such as (1 + tanh(({shorten(name)} - a)/width))/2."
            )
        return expression.evaluate(self._scope, FUNCTIONS)

    def add_series(self) -> None:
        problem, tables = self._edit.problem, self._edit.tables
        # Most of those inside a comparison are no longer read.
        read = set(NAME.findall(repr({key: one for key, one in tables.items() if key != "series"})))
        for name in (one for one in self._names.values() if one in read):
            tape = Tape([self._t, self._lines], self._scope[name])
            lines = partial(series_coefficients_at, problem)
            times, values = find_steps(tape, lines, _first_cells(problem))
            if name in self._instants and not values.any():
                raise InputError(
                    "an if compares with ==, which holds only at single instants and so changes"
                    " nothing. For a whole year, write if(3 <= t < 4, this, that)."
                )
            tables["series"][name] = {
                "times": times.tolist(),
                "values": values.tolist(),
                "between": "step",
                "after": "hold",
            }


def _first_cells(problem: Problem) -> Array:
    end = reach_of(problem)
    return np.unique(np.concatenate([[0, end], *(s.breaks().clip(0, end) for s in problem.series)]))
