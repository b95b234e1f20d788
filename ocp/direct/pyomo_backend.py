"""From a Pyomo model to either binding of IPOPT, with no solver executable."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ocp.direct.program import Program, Solution
from ocp.direct.pyomo_model import Transcription
from ocp.direct.pyomo_program import imported
from ocp.direct.scheme import Scheme
from ocp.numerics.batch import Indices


def solve_scheme(scheme: Scheme, solver: Callable[[Program], Solution]) -> Solution:
    # A model's many small objects all become garbage at the end, so one search for them is enough.
    with PauseGC():
        return _solved(scheme, solver)


def _solved(scheme: Scheme, solver: Callable[[Program], Solution]) -> Solution:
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
    """-1 for a part that is left out of the program, being fixed or unused."""
    places = {id(part): index for index, part in enumerate(among)}
    return np.array([places.get(id(part), -1) for part in wanted])
