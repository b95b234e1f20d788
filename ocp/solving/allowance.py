"""How much work, in the units of `ocp.budget`, a problem may take:

    work = BASE * max(1, variables / FEW) * (1 + features / FEATURES) * windows * horizons.

These are the factors by which the programs, or their number, grow when nothing goes wrong.
"""

import math
from numbers import Real

from ocp.direct.collocation import WINDOW
from ocp.errors import InputError
from ocp.model.model import Model
from ocp.problem.problem import Problem
from ocp.solving.request import needs_horizon_search

# About twenty runs of benchmarks/baseline.py on 2000 intervals (measured).
BASE = 3.5e7
# The states, algebraic variables and controls of a small problem.
FEW = 6
# So many breaks and features in time make a mesh as large as a small problem's finest (empirical).
FEATURES = 100
# A small problem has room for this many windows of a heavily discounted horizon (empirical).
FEW_WINDOWS = 10
# A search over the horizon is some thirty solves, most of them rough (empirical).
HORIZON_SEARCH = 4


def allowed_work(problem: Problem) -> float:
    variables = len(problem.states) + len(problem.algebraics) + len(problem.controls)
    work = BASE * max(1, variables / FEW)
    end = problem.horizon_range[1] if problem.horizon_range else problem.horizon
    if end is None or end == math.inf:
        return work
    if not problem.autonomous:
        forcing = Model(problem, end).forcing_until(end)
        work *= 1 + (len(forcing.breaks) + float(forcing.features[-1])) / FEATURES
    windows = problem.discount * end / (WINDOW / 2)
    horizons = HORIZON_SEARCH if needs_horizon_search(problem) else 1
    return work * max(1, windows / FEW_WINDOWS) * horizons


def require_time_limit(seconds: object) -> None:
    if isinstance(seconds, bool) or not isinstance(seconds, Real) or not float(seconds) > 0:
        raise InputError(
            f"The time limit is {seconds!r}. Give a number of seconds above 0, or inf for no limit."
        )
