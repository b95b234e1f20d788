"""The definitions and series that have values all along a solution."""

from functools import cached_property

import numpy as np

from ocp.errors import InputError
from ocp.numerics.batch import Array
from ocp.problem.expression import Expression
from ocp.problem.series import covers
from ocp.problem.structure import ALONG
from ocp.readout.evaluation import Evaluator, lag_of, readings
from ocp.readout.solution import Evolution

# A step below this share of a quantity's greatest size is the solver's error, and no jump.
LEAST_JUMP = 1e-7


class Reported:
    """`left_out` says why each of the problem's other definitions and series has none."""

    def __init__(self, solution: Evolution) -> None:
        self.solution, problem = solution, solution.problem
        defined, tabled = problem._tables["definitions"], problem._tables["series"]
        self.left_out: dict[str, str] = {}
        self.expressions: dict[str, Expression] = {}
        for name in (*defined, *tabled):
            expression = problem.family.parse(name)
            try:
                self._require_values(expression)
                self.expressions[name] = expression
            except InputError as error:
                self.left_out[name] = str(error)
        self.definitions = [name for name in defined if name in self.expressions]
        self.series = [name for name in tabled if name in self.expressions]

    def _require_values(self, expression: Expression) -> None:
        """What the equations do not read has not been checked yet."""
        solution, problem = self.solution, self.solution.problem
        start, end = solution.edges[0], np.inf if solution.settled else solution.edges[-1]
        read = problem.leaves(expression)
        for series in problem.series:
            if series.name in read and not covers(series, start, end):
                raise InputError(
                    f"the series {series.name} runs from {series.times[0]:g} to {series.end:g},"
                    f" which does not cover {start:g} to {end:g}."
                )
        without_past = {control.name for control in problem.controls if control.history is None}
        for reading in readings(problem, [expression]):
            if reading.integrand:
                if solution.endless:
                    raise InputError(f"{reading.key} needs a finite horizon.")
                problem.family.check(integrand := problem.family.parse(reading.integrand), ALONG)
                self._require_values(integrand)
            elif reading.lag and lag_of(problem, reading) and reading.name in without_past:
                raise InputError(f"{reading.key} needs a history under [controls.{reading.name}].")

    @cached_property
    def values(self) -> Evaluator:
        return Evaluator(self.solution, self.expressions)

    @property
    def varying(self) -> list[str]:
        """Those that are not one number throughout by their form."""
        return [name for name in self.expressions if not self.values.is_constant(name)]

    def sampled(self, t: Array) -> dict[str, dict[str, Array]]:
        names = list(self.expressions)
        found = dict(zip(names, self.values(names, t), strict=True)) if names else {}
        groups = {"definitions": self.definitions, "series": self.series}
        return {group: {name: found[name] for name in own} for group, own in groups.items()}

    def jumps(self) -> Array:
        """The times at which any of them jumps."""
        if not (names := list(self.expressions)):
            return np.zeros(0)
        t = self.values.breaks
        sides = np.stack([self.values(names, t, "left"), self.values(names, t, "right")])
        finite = np.isfinite(sides)
        sides[~finite] = 0
        size = np.abs(sides).max(axis=(0, 2))[:, None]
        jumped = (np.abs(sides[1] - sides[0]) > LEAST_JUMP * size) | (finite[0] != finite[1])
        return np.asarray(t[1:-1][jumped.any(axis=0)[1:-1]])
