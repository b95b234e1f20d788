"""The Fit: estimates with their intervals, the evidence for them, and the problem to plan with."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from ocp.display import Plotted, brief
from ocp.files import json_text, write_csv, write_file
from ocp.fitting.curves import FittedCurve
from ocp.fitting.diagnostics import Peel, ResidualTests, mohn_rho
from ocp.fitting.draws import METHOD as DRAWN_BY
from ocp.fitting.handover import FITTED_FILE, toml_of
from ocp.fitting.reference import ReferencePoint
from ocp.folders import replace_result
from ocp.numerics.batch import Array
from ocp.problem.problem import Problem

METHOD = "maximum likelihood, by collocation with IPOPT"


@dataclass(frozen=True)
class Estimate:
    """`low` and `high` are the 95% profile-likelihood interval, and None if it was not sought.

    `limited` says of each whether the data set it; if not, it is the bound. `profile` has rising
    values, each with its deviance.
    """

    value: float
    low: float | None = None
    high: float | None = None
    limited: tuple[bool, bool] | None = None
    profile: tuple[tuple[float, float], ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class RivalFit:
    """Another local optimum, whose `deviance` is twice its loss in log-likelihood."""

    deviance: float
    estimates: dict[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Plotted):
    """`stocks` are the states at `stocks_time`, which is the plan's start if the past reaches it.

    `draws` has a column for each estimated parameter and starting stock of `fitted`.
    """

    problem: Problem
    estimates: Mapping[str, Estimate]
    reported: Mapping[str, Estimate]
    sigma: Mapping[str, float]
    log_likelihood: float
    aic: float
    verified: bool
    stocks: Mapping[str, float]
    stocks_time: float
    reference_points: Mapping[str, ReferencePoint]
    residuals: Mapping[str, ResidualTests]
    retrospective: tuple[Peel, ...]
    rivals: tuple[RivalFit, ...]
    confounded: tuple[str, ...]
    on_bound: tuple[str, ...]
    draws: Mapping[str, Array]
    random_seed: int
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _fitted: dict[str, Any]
    _states: Mapping[str, FittedCurve]
    _observed: Mapping[str, FittedCurve]
    _kobe: Mapping[str, list[float]]

    @property
    def fitted(self) -> Problem:
        """The problem with the estimates, which starts from today's estimated stocks."""
        return Problem.from_dict(self._fitted, FITTED_FILE)

    @property
    def mohn_rho(self) -> dict[str, float]:
        return mohn_rho(list(self.retrospective))

    @property
    def _draw_count(self) -> int:
        return max(map(len, self.draws.values()), default=0)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the draws themselves, as JSON-safe data."""
        plain = ("log_likelihood", "aic", "verified", "stocks_time", "mohn_rho", "random_seed")
        named = ("estimates", "reported", "residuals")
        return {
            "method": METHOD,
            **{key: {k: asdict(one) for k, one in getattr(self, key).items()} for key in named},
            **{key: dict(getattr(self, key)) for key in ("sigma", "stocks")},
            **{key: getattr(self, key) for key in plain},
            **{key: [*map(asdict, getattr(self, key))] for key in ("retrospective", "rivals")},
            **{
                key: [*getattr(self, key)]
                for key in ("confounded", "on_bound", "warnings", "notes")
            },
            "reference_points": {k: one.to_dict() for k, one in self.reference_points.items()},
            "t": next(iter(self._states.values())).t.tolist(),
            "states": {name: one.values.tolist() for name, one in self._states.items()},
            "kobe": dict(self._kobe),
            "draws": {"count": self._draw_count, "method": DRAWN_BY},
        }

    def save(self, folder: str | PathLike[str]) -> None:
        """Write fit.json, fitted.toml and draws.csv."""
        replace_result(Path(folder), self._write, figures=["fit"])

    def _write(self, folder: Path) -> None:
        write_file(folder / "fit.json", json_text(self.to_dict()))
        write_file(folder / FITTED_FILE, toml_of(self._fitted))
        # It is written even with no rows, so that an earlier fit's draws do not pass for these.
        columns = (column.tolist() for column in self.draws.values())
        write_csv(
            folder / "draws.csv", [*(self.draws or self.estimates)], zip(*columns, strict=True)
        )

    def __repr__(self) -> str:
        values = brief({name: one.value for name, one in self.estimates.items()})
        return f"<Fit {values}{'; unverified' * (not self.verified)}>"
