"""A steady state and what it is worth."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.display import Displayed, brief
from ocp.dynamics.rest import RestProblem, data_of, unknowns_of
from ocp.model.equations import Equations
from ocp.numerics.batch import Array, Batch, Mask, Symbolic

# The relative error allowed in a point when its constraints are tested: Newton's tolerance.
POINT_ERROR = 1e-9


@dataclass(frozen=True, repr=False)
class SteadyState(Displayed):
    """Constant states and controls, with their running payoff `profit` and their total catch.

    `costates` are current-value shadow prices of the objective as the file states it.
    `multipliers` has the shadow price of each active constraint, and `kinds` the kind of arc
    that each control is on; all three are empty where nothing was optimised.
    `second_order` is false where a small cycle about the point, or a drift from it, earns more
    than staying. `isolated` is false where the point stands for a continuum of others.
    """

    states: dict[str, float]
    controls: dict[str, float]
    algebraics: dict[str, float]
    profit: float
    present_value: float
    yield_: float
    costates: dict[str, float] = field(default_factory=dict)
    multipliers: dict[str, float] = field(default_factory=dict)
    kinds: dict[str, str] = field(default_factory=dict)
    second_order: bool = True
    isolated: bool = True

    def to_dict(self) -> dict[str, Any]:
        return {key.rstrip("_"): value for key, value in asdict(self).items()}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "SteadyState":
        """The inverse of `to_dict`, also after a passage through strict JSON."""
        fields = dict(data)
        fields["yield_"] = fields.pop("yield")
        for key in ("profit", "present_value", "yield_"):
            fields[key] = math.nan if fields[key] is None else float(fields[key])
        return cls(**fields)

    def __repr__(self) -> str:
        point = brief(self.states | self.algebraics | self.controls)
        return f"<SteadyState {point}; present value {self.present_value:.6g}>"


def without_controls(equations: Equations, expression: Symbolic, controls: Symbolic) -> Symbolic:
    """`expression` with `controls` at 0 and the states unchanged.

    Algebraic variables follow by one Newton step, which is exact where they enter their
    equations linearly, as in `h = q*E*x`.
    """
    z, zeros = equations.z, ca.SX.zeros(controls.shape)
    parts = [equations.at_rest(part) for part in (expression, equations.residuals)]
    expression, residuals = ca.substitute(parts, [controls], [zeros])
    if not z.numel():
        return expression
    return ca.substitute(expression, z, z - ca.solve(ca.jacobian(residuals, z), residuals))


def yield_of(equations: Equations) -> Symbolic:
    """The total catch: the rates with the controls at 0, less the rates with them."""
    catches = without_controls(equations, equations.rates, equations.u) - equations.rates
    return equations.at_rest(ca.sum1(catches))


class Earnings(NamedTuple):
    """The profit, the yield and each path constraint's excess, at points of rest."""

    profit: Array
    catch: Array
    excess: Array


def earnings(rest: RestProblem, points: Array) -> Earnings:
    equations = rest.equations

    def build() -> Batch:
        outputs = [equations.running, yield_of(equations), equations.path]
        inputs = [unknowns_of(equations), data_of(equations)]
        return Batch(inputs, [equations.at_rest(output) for output in outputs])

    profit, catch, excess = equations.compiled("earnings", build)(points, rest.data)
    return Earnings(profit[..., 0], catch[..., 0], excess)


def is_feasible(rest: RestProblem, points: Array) -> Mask:
    """Which points of rest keep the path constraints, to rounding error."""
    excess, nearby = (earnings(rest, points * factor).excess for factor in (1, 1 + POINT_ERROR))
    equality = np.array([limit.equality for limit in rest.problem.path], dtype=bool)
    broken = np.where(equality, np.abs(excess), excess) > np.abs(nearby - excess)
    return np.asarray(~broken.any(axis=-1))


def steady_state_at(rest: RestProblem, point: Array) -> SteadyState:
    profit, catch, _ = earnings(rest, point)
    return SteadyState(
        states=rest.named(rest.states, point),
        controls=rest.named(rest.controls, point),
        algebraics=rest.named(rest.algebraics, point),
        profit=float(profit) + 0.0,
        present_value=_present_value(float(profit), rest.problem.discount),
        yield_=float(catch) + 0.0,
    )


def point_of(state: SteadyState) -> Array:
    return np.array([*state.states.values(), *state.algebraics.values(), *state.controls.values()])


def _present_value(profit: float, discount: float) -> float:
    if profit == 0:
        return 0.0
    return profit / discount if discount > 0 else profit * math.inf
