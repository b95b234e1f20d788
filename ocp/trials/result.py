"""The outcome of many runs."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.display import Plotted
from ocp.numerics.batch import Array
from ocp.problem.problem import Problem
from ocp.readout.frames import Columns, data_frame
from ocp.trials.breaches import SharedBreach

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class Risk:
    """The `probability` that a state falls below `level` at some time up to `until`, and its
    standard `error`. `so_far` has it up to each sampled time, and `now` the share below then.

    `reason` says where the level is from. If it differs between scenarios, this is its mean.
    """

    level: float
    reason: str
    until: float
    probability: float
    error: float | None
    so_far: Array
    now: Array

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"so_far": self.so_far.tolist(), "now": self.now.tolist()}


@dataclass(frozen=True, eq=False, repr=False)
class Trials(Plotted):
    """`objective` is the mean over the runs, `objective_error` its standard error, and
    `step_error` the estimated bias from the time `step`. `objectives` has each run's.

    `means[name]` and `quantiles[name][0.05]` have a state, a control or a definition at the times
    `t`, and `objective_quantiles[0.05]` is a number. `emptied` has the share of the runs in which
    each stock fell to 0, and `outside` the share that left a rule's region. In `problem`, the
    `decisions` have become parameters.
    """

    problem: Problem
    policy: dict[str, str]
    decisions: dict[str, float]
    runs: int
    scenarios: int | None
    random_seed: int | None
    horizon: float
    objective: float | None
    objective_error: float | None
    objective_quantiles: dict[float, float] | None
    objectives: Array | None
    method: str
    step: float
    step_error: float | None
    t: Array
    means: dict[str, Array]
    quantiles: dict[str, dict[float, Array]]
    risk: dict[str, Risk]
    emptied: dict[str, float]
    outside: float | None
    breaches: tuple[SharedBreach, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _examples: dict[str, Array]
    _outcomes: Mapping[str, Array]
    _labels: tuple[str, ...]

    def _columns(self) -> Columns:
        return [(heading, values.tolist()) for heading, values in self._courses()]

    def _courses(self) -> Iterator[tuple[str, Array]]:
        yield "t", self.t
        for name, mean in self.means.items():
            yield f"{name} mean", mean
            yield from ((f"{name} {p:.0%}", values) for p, values in self.quantiles[name].items())
        for name, risk in self.risk.items():
            yield from ((f"{name} risk so far", risk.so_far), (f"{name} risk now", risk.now))

    def _run_columns(self) -> Columns:
        count = self.scenarios or 1
        labels = (
            [("label", [self._labels[k % count] for k in range(self.runs)])] if self._labels else []
        )
        numbers = [(name, values.tolist()) for name, values in self._outcomes.items()]
        return [("run number", list(range(1, self.runs + 1))), *labels, *numbers]

    def to_pandas(self, *, by_run: bool = False) -> "DataFrame":
        """The columns of runs.csv, with `t` as the index; or `by_run`, those of outcomes.csv."""
        if by_run:
            return data_frame(self._run_columns(), index="run number")
        return data_frame(self._columns(), index="t")

    def to_dict(self) -> dict[str, Any]:
        single = ("policy", "decisions", "runs", "scenarios", "random_seed", "horizon", "objective")
        single_too = ("objective_error", "method", "step", "step_error", "emptied", "outside")
        spread = {str(p): value for p, value in (self.objective_quantiles or {}).items()} or None
        courses = {
            name: {str(p): _listed(values) for p, values in found.items()}
            for name, found in self.quantiles.items()
        }
        return {key: getattr(self, key) for key in (*single, *single_too)} | {
            "t": self.t.tolist(),
            "means": self._by_kind({name: _listed(one) for name, one in self.means.items()}),
            "quantiles": {"objective": spread, **self._by_kind(courses)},
            "risk": {name: risk.to_dict() for name, risk in self.risk.items()},
            "breaches": [asdict(breach) for breach in self.breaches],
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def _by_kind(self, named: dict[str, Any]) -> dict[str, dict[str, Any]]:
        tables = self.problem._tables
        return {
            kind: {name: value for name, value in named.items() if name in tables[kind]}
            for kind in ("states", "controls", "definitions")
        }

    def __repr__(self) -> str:
        worth = "" if self.objective is None else f"; mean objective {self.objective:.6g}"
        error = f" ± {self.objective_error:.2g}" if self.objective_error else ""
        return f"<Trials: {self.runs:,} run{'s' * (self.runs > 1)}{worth}{error}>"


def _listed(values: Array) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in np.asarray(values).tolist()]
