"""From a Pyomo model to either binding of IPOPT, with no solver executable.

Pyomo's wheel cannot differentiate a model, so it is written as an NL file and CasADi reads that.
"""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from pyomo.repn.plugins.nl_writer import NLWriter

from ocp.direct.program import Program, Solution
from ocp.direct.pyomo_model import Transcription
from ocp.direct.scheme import Scheme
from ocp.numerics.batch import Array, Indices


@dataclass(frozen=True)
class Imported:
    """A model's program, scaled by its `scaling_factor`, and what each entry stands for."""

    program: Program
    variables: list[Any]
    constraints: list[Any]
    scales: Array


def imported(model: Any) -> Imported:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        with path.open("w", newline="") as file:
            written = NLWriter().write(
                model,
                file,
                linear_presolve=False,
                scale_model=False,
                export_defined_variables=False,
            )
        read = ca.NlpBuilder()
        read.import_nl(str(path))
    factors = [
        np.array([model.scaling_factor.get(part, 1.0) for part in parts])
        for parts in (written.variables, written.constraints, written.objectives)
    ]
    return Imported(
        _program(read, *factors), written.variables, written.constraints, 1 / factors[0]
    )


def _program(read: Any, by_variable: Array, by_row: Array, by_objective: Array) -> Program:
    natural = ca.Function("model", [ca.vertcat(*read.x)], [read.f, ca.vertcat(*read.g)]).expand()
    unknowns = ca.SX.sym("unknowns", len(by_variable))
    weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", len(by_row))
    objective, rows = natural(unknowns / by_variable)
    objective, rows = objective * by_objective[0], ca.densify(rows * by_row)
    lagrangian = weight * objective + ca.dot(multipliers, rows)
    return Program(
        unknowns,
        objective=ca.densify(objective),
        rows=rows,
        gradient=ca.densify(ca.gradient(objective, unknowns)),
        jacobian=ca.jacobian(rows, unknowns),
        hessian=ca.triu(ca.hessian(lagrangian, unknowns)[0]),
        weight=weight,
        multipliers=multipliers,
        guess=np.array(read.x_init) * by_variable,
        bounds=(np.array(read.x_lb) * by_variable, np.array(read.x_ub) * by_variable),
        row_bounds=(np.array(read.g_lb) * by_row, np.array(read.g_ub) * by_row),
    )


def solve_scheme(scheme: Scheme, solver: Callable[[Program], Solution]) -> Solution:
    guess = scheme.guess / scheme.unknown_scales
    transcription = Transcription(scheme)
    found = imported(transcription.model)
    solution = solver(found.program)
    columns = _positions(transcription.unknowns, found.variables)
    rows = _positions(transcription.rows, found.constraints)
    return solution._replace(
        unknowns=np.where(columns < 0, guess, solution.unknowns[columns]),
        multipliers=np.where(rows < 0, 0.0, solution.multipliers[rows]),
        bound_multipliers=np.where(columns < 0, 0.0, solution.bound_multipliers[columns]),
    )


def _positions(wanted: list[Any], among: list[Any]) -> Indices:
    """-1 for a part that the writer left out, as it does with what is fixed or unused."""
    places = {id(part): index for index, part in enumerate(among)}
    return np.array([places.get(id(part), -1) for part in wanted])
