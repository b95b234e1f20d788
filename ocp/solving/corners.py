"""Problems with abs, min or max of a variable, at whose corners IPOPT can stall.

Each corner is rounded by |a| ~ sqrt(a^2 + width^2), ever more tightly. The last solution is then
valued and checked against the problem as it was written.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce

from ocp.direct.collocation import Engine
from ocp.direct.guess import first_guess
from ocp.direct.refinement import Pass, passes
from ocp.model.equations import placed_expressions
from ocp.model.model import Model
from ocp.problem.problem import Problem
from ocp.problem.rewriting import Rewriter, Text
from ocp.solving.probing import size_of
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.residuals import Residuals

CORNERS = ("abs", "min", "max")
# As shares of the argument's size. Each is about a sixth of the last, a step that IPOPT can follow.
WIDTHS = (3e-2, 5e-3, 1e-3, 2e-4, 3e-5, 5e-6, 1e-6, 2e-7)


def has_corners(problem: Problem) -> bool:
    expressions = [*problem.formulas.values(), *(one for _, one in placed_expressions(problem))]
    return any(step in CORNERS for one in expressions for step, _ in one.steps)


def rounded_passes(model: Model, engine: Engine) -> Iterator[Pass]:
    """As `passes`, with the rounding tightened as the mesh is refined."""
    guess = first_guess(model)
    *leading, last = (Model(_rounded(model, guess, width), model.horizon) for width in WIDTHS)
    for found in passes(last, guess, engine, leading):
        trajectory = found.residuals.trajectory.valued(model, found.residuals.nodes)
        yield replace(found, residuals=Residuals(model, trajectory))


def _rounded(model: Model, sizing: Trajectory, width: float) -> Problem:
    def magnitude(inner: Text) -> Text:
        radius = width * size_of(inner.text, model, sizing)
        return Text(f"sqrt(({inner.text})^2 + {radius**2!r})")

    def extreme(sign: str) -> Callable[..., Text]:
        def of_two(a: Text, b: Text) -> Text:
            return Text(f"(({a.text} + {b.text} {sign} {magnitude(a - b).text})/2)")

        return lambda *terms: reduce(of_two, terms)

    rewriter = Rewriter({}, {"abs": magnitude, "min": extreme("-"), "max": extreme("+")})
    rewritten = rewriter.expression
    problem, tables = model.problem, model.problem.to_dict()
    for name in tables.get("definitions", {}):
        if not problem.leaves(problem.formulas[name]) <= problem.inputs.keys():
            tables["definitions"][name] = rewritten(problem.formulas[name])
    for state in problem.states:
        tables["states"][state.name]["rate"] = rewritten(state.rate)
    for one in problem.algebraics:
        tables["algebraics"][one.name]["equation"] = f"{rewritten(one.residual)} = 0"
    tables["constraints"] = {
        key: list(map(rewriter.constraint, constraints))
        for key, constraints in (("path", problem.path), ("final", problem.final))
    }
    tables["objective"] |= {
        key: rewritten(getattr(problem, key)) for key in ("running", "terminal")
    }
    return Problem.from_dict(tables, problem.origin)
