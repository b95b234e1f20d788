"""The Pyomo.DAE model of a problem, for users who want to extend it."""

import warnings
from typing import Any

import numpy as np

from ocp.direct.collocation import Engine
from ocp.direct.guess import first_guess
from ocp.direct.ipopt import ONE_AT_A_TIME, Options
from ocp.direct.mesh import even_mesh
from ocp.direct.scheme import Scheme
from ocp.errors import NoSolutionError
from ocp.interrupts import interruptible
from ocp.plain.form import plain_form
from ocp.problem.notes import NoteWarning, noise_notes
from ocp.problem.problem import Problem
from ocp.solving.request import plain_model, require_solvable


@interruptible()
def to_pyomo(problem: Problem, intervals: int = 100) -> Any:
    """A discretised `ConcreteModel` on equal intervals, with a guess and scaling factors.

    `state[name, tau]`, `control[name, tau]`, `algebraic[name, tau]`, the real `time[tau]` and the
    quadrature `weight[tau]` are indexed by `points`; the states also by tau = 0.
    """
    require_solvable(problem)
    for note in noise_notes(problem):
        warnings.warn(note, NoteWarning, stacklevel=3)
    with ONE_AT_A_TIME, np.errstate(all="ignore"):
        from ocp.direct.pyomo_model import Transcription

        model = plain_model(plain_form(problem).problem, intervals)
        return Transcription(Scheme(model, even_mesh(model, intervals), first_guess(model))).model


@interruptible()
def solve_pyomo(
    model: Any, *, solver: str = "ipopt", ipopt: Options | None = None, log: bool = False
) -> float:
    """Solve a model from `to_pyomo`, extended or not; load its values and return its objective.

    The objective is the active one. This is the bare optimiser: no refinement, arcs or checks.
    """
    engine = Engine.chosen("pyomo", solver, ipopt, log)
    with ONE_AT_A_TIME:
        from ocp.direct.pyomo_edited import import_edited

        found, objective = import_edited(model)
        solution = engine.solve(found.program, {})
        if solution.failure:
            raise NoSolutionError(
                f"The optimiser gave up on the model, because {solution.failure}."
            )
        for variable, value in zip(found.variables, solution.unknowns * found.scales, strict=True):
            variable.set_value(float(value), skip_validation=True)
        return float(objective())
