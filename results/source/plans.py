"""Each bundled model's optimal plan, by the direct and by the indirect method."""

import math
from dataclasses import dataclass

import ocp

# Closer agreement than this is rounding error, and differs between machines.
AGREEMENT = 1e-9


@dataclass(frozen=True)
class Model:
    name: str
    direct: ocp.Plan
    indirect: ocp.Plan

    @property
    def plan(self) -> ocp.Plan:
        return self.indirect if self.indirect.verified else self.direct

    @property
    def objectives(self) -> list[str]:
        return [_objective(plan) for plan in self._both]

    @property
    def agreement(self) -> str:
        if not all(plan.verified for plan in self._both):
            return ""
        close = math.isclose(self.direct.objective, self.indirect.objective, rel_tol=AGREEMENT)
        return "yes" if close else "no"

    @property
    def openings(self) -> list[str]:
        return [_opening(plan) if plan.verified else "" for plan in self._both]

    @property
    def _both(self) -> tuple[ocp.Plan, ocp.Plan]:
        return self.direct, self.indirect


def solve_bundled() -> list[Model]:
    problems = {each.name: ocp.load(each.name) for each in ocp.list_formulations() if each.controls}
    # Until a model is fitted, its parameters are only guesses.
    problems = {name: one for name, one in problems.items() if "fit" not in one.to_dict()}
    return [
        Model(
            name,
            ocp.solve(problem, method="direct"),
            ocp.solve(problem, method="indirect"),
        )
        for name, problem in problems.items()
        # A plan leaves the noise out.
        if not any(state.noise for state in problem.states)
    ]


def _objective(plan: ocp.Plan) -> str:
    """An unverified plan's later digits depend on its mesh."""
    return f"{plan.objective:.9g}" if plan.verified else f"{plan.objective:.4g} (unverified)"


def _opening(plan: ocp.Plan) -> str:
    return "; ".join(
        f"{name} {arcs[0].kind} to {arcs[0].end:.4g}" for name, arcs in plan.arcs.items()
    )
