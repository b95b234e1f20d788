"""The Problem: a checked, immutable statement of a model and what is asked of it."""

import json
from collections.abc import Hashable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, Literal, NoReturn, TypeAlias

from ocp.display import Displayed
from ocp.problem.changes import changed, settable, signature
from ocp.problem.expression import Expression, Functions, parse
from ocp.problem.messages import Place, listing
from ocp.problem.parser import own_names
from ocp.problem.parts import Algebraic, Constraint, Control, Delay, Series, State, Variable
from ocp.problem.quantities import Quantities
from ocp.problem.schema import NAMED, Tables, read_tables, written
from ocp.problem.series import require_coverage
from ocp.problem.settled import Settled, require_met, without_settled
from ocp.problem.structure import SymbolTable
from ocp.problem.values import read_formula, read_quantity

_Relatives: TypeAlias = dict[Hashable, SymbolTable]
_ZERO = parse("0")


class Problem(Displayed):
    """A model with its objective, built from the same tables as a problem file.

    Problem(
        parameters={"r": 0.71, "K": 80.5},
        states={"x": {"rate": "r*x*(1 - x/K) - 0.04*E*x", "initial": 20, "min": 0}},
        controls={"E": {"min": 0, "max": 20}},
        objective={"sense": "maximize", "running": "(0.08*x - 1)*E", "discount": 0.05},
        time={"horizon": 30},
    )

    The other keywords are `title`, `source`, `definitions`, `algebraics`, `decisions`, `series`,
    `constraints`, `observations` and `fit`.
    """

    title: str
    source: str
    origin: str
    parameters: Mapping[str, float]
    # The parameters that are not expressions of other parameters.
    inputs: Mapping[str, float]
    # The other parameters and the definitions, each after those that it reads.
    formulas: Mapping[str, Expression]
    states: tuple[State, ...]
    controls: tuple[Control, ...]
    decisions: tuple[Variable, ...]
    # The bounds and other fields that depend on a decision, under (section, name, key).
    chosen: Mapping[tuple[str, str, str], Expression]
    algebraics: tuple[Algebraic, ...]
    series: tuple[Series, ...]
    delays: tuple[Delay, ...]
    path: tuple[Constraint, ...]
    final: tuple[Constraint, ...]
    has_objective: bool
    sense: Literal["maximize", "minimize"]
    running: Expression
    terminal: Expression
    discount: float
    # The calendar time at which the plan begins. The horizon is a length from there.
    start: float
    # None where the horizon is free, within `horizon_range`.
    horizon: float | None
    horizon_range: tuple[float, float] | None
    # Where the search for a free horizon begins, if the user has said.
    horizon_guess: float | None
    time_unit: str
    autonomous: bool
    # Shared by the `with_values` relatives that differ only in their numbers.
    family: SymbolTable
    _tables: Tables
    _quantities: Quantities
    _relatives: _Relatives

    def __init__(self, **tables: Any) -> None:
        vars(self).update(vars(Problem.from_dict(tables)))

    @classmethod
    def from_dict(
        cls, data: Mapping[str, Any], origin: str = "Problem", folder: Path = Path()
    ) -> "Problem":
        """The inverse of `to_dict`. Messages name `origin`, and series files are in `folder`."""
        with Place(origin):
            return cls._assemble(read_tables(data, folder), origin, {})

    @classmethod
    def _assemble(cls, tables: Tables, origin: str, relatives: _Relatives) -> "Problem":
        key = signature(tables)
        if key not in relatives:
            relatives[key] = SymbolTable(tables)
        problem = cls.__new__(cls)
        vars(problem).update(_attributes(tables, relatives[key]))
        vars(problem).update(origin=origin, _tables=tables, _relatives=relatives)
        problem._require_series(problem.family.used)
        return problem

    def _require_series(self, readers: list[Expression]) -> None:
        """Only a series that is read must cover the plan."""
        read = {name for expression in readers for name in expression.names}
        for series in self.series:
            if series.name in read:
                require_coverage(series, self.start, self.start + self.longest)

    def _related(self, data: Mapping[str, Any]) -> "Problem":
        """As `from_dict`, but sharing what is compiled with any relative of the same form."""
        with Place(self.origin):
            return self._assemble(read_tables(data, Path()), self.origin, self._relatives)

    @property
    def longest(self) -> float:
        """The horizon, or the most that a free one may be."""
        return self.horizon_range[1] if self.horizon_range else self.horizon or 0.0

    @property
    def _noisy(self) -> tuple[str, ...]:
        """The states that have noise."""
        return tuple(state.name for state in self.states if state.noise)

    def _require_noise_series(self) -> None:
        """For the jobs that read the noise."""
        with Place(self.origin):
            self._require_series(self.family.reached(one.noise for one in self.states if one.noise))

    def to_dict(self) -> dict[str, Any]:
        """The tables as JSON-safe data, with expressions kept and series embedded."""
        return {key: written(table) for key, table in self._tables.items() if table}

    def with_values(
        self, mapping: Mapping[str, object] | None = None, /, **values: object
    ) -> "Problem":
        """A copy with other parameters or fields: `with_values({"x.initial": 5}, delta=0.1)`."""
        changes = {**(mapping or {}), **values}
        if not changes:
            return self
        problem, settled = self._deciding(changes)
        with Place(self.origin):
            require_met(problem.family, problem.inputs, settled)
        return problem

    def _deciding(self, changes: Mapping[str, object]) -> tuple["Problem", Settled]:
        """As `with_values`, with the constraints that are taken out because they read no variable
        but decisions that now have a value. Whether they hold is left to the caller."""
        with Place(self.origin), own_names(self.family.names):
            tables, settled = changed(self._tables, changes), Settled()
            if len(tables["decisions"]) < len(self.decisions):
                tables, settled = without_settled(tables)
            return self._assemble(tables, self.origin, self._relatives), settled

    @property
    def settable(self) -> tuple[str, ...]:
        """Every name that `with_values` takes."""
        return tuple(settable(self._tables))

    def scope(self, leaves: Mapping[str, Any], functions: Functions) -> dict[str, Any]:
        """`leaves`, with every derived parameter and definition that they are enough for."""
        return self.family.scope(leaves, functions)

    def leaves(self, *expressions: Expression) -> frozenset[str]:
        """The inputs and variables that expressions read, directly or through definitions."""
        reached = self.family.reached(expressions)
        return frozenset(name for each in reached for name in each.names).difference(self.formulas)

    def expression(self, text: str | float, place: str) -> Expression:
        """Read a further expression in this problem's names, such as a policy."""
        with Place(place), own_names(self.family.names):
            expression = read_formula(text)
            self.family.check_further(expression)
            self._require_series(self.family.reached([expression]))
        return expression

    def number(self, value: str | float, place: str) -> float:
        """Read a finite number, or an expression of parameters."""
        with Place(place), own_names(self.family.names):
            quantity = read_quantity(value)
        return self._quantities.finite(quantity, place)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A Problem cannot be changed. Make another with with_values(...).")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem.from_dict, (self.to_dict(), self.origin)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash(self._content())

    def _content(self) -> str:
        """The order of names matters, and the order of the keys under each does not."""
        order = [list(self._tables[section]) for section in NAMED]
        return json.dumps([order, self.to_dict()], sort_keys=True)

    def __repr__(self) -> str:
        states, controls = (listing(self._tables[section]) for section in ("states", "controls"))
        name = self.title or self.origin
        return f"<Problem {name!r}: states {states}; controls {controls or 'none'}>"


def _attributes(tables: Tables, structure: SymbolTable) -> dict[str, object]:
    quantities = Quantities(tables, structure)
    objective, time = tables.get("objective", {}), tables["time"]
    return {
        "title": tables["title"],
        "source": tables["source"],
        "parameters": MappingProxyType(quantities.parameters),
        "inputs": MappingProxyType(quantities.inputs),
        "formulas": MappingProxyType(structure.formulas),
        "states": tuple(quantities.state(*entry) for entry in tables["states"].items()),
        "controls": tuple(quantities.control(*entry) for entry in tables["controls"].items()),
        "algebraics": tuple(quantities.algebraic(*entry) for entry in tables["algebraics"].items()),
        "decisions": tuple(quantities.decision(*entry) for entry in tables["decisions"].items()),
        "chosen": MappingProxyType(quantities.chosen),
        "series": tuple(tables["series"].values()),
        "delays": tuple(map(quantities.delay, structure.delays)),
        "path": tables["constraints"].get("path", ()),
        "final": tables["constraints"].get("final", ()),
        "has_objective": bool(objective),
        "sense": objective.get("sense", "maximize"),
        "running": objective.get("running", _ZERO),
        "terminal": objective.get("terminal", _ZERO),
        "discount": quantities.discount(objective),
        "start": quantities.start(time),
        "horizon": quantities.horizon(time),
        "horizon_range": quantities.horizon_range(time),
        "horizon_guess": quantities.horizon_guess(time),
        "time_unit": time.get("unit", ""),
        "autonomous": structure.autonomous,
        "family": structure,
        "_quantities": quantities,
    }
