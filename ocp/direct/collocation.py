"""One collocation solve on a given mesh, by any back end and solver."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from typing import NamedTuple

import numpy as np

from ocp.budget import offer
from ocp.direct.ipopt import DEFAULTS, SOLVERS, UNDEFINED, Options
from ocp.direct.mesh import Mesh
from ocp.direct.program import Program, Solution
from ocp.direct.recovery import recover
from ocp.direct.scheme import Cut, Scheme
from ocp.errors import require_choice
from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.numerics.polynomials import interpolate
from ocp.trajectory.trajectory import Trajectory
from ocp.trajectory.unused import without_noise

# Each back end is a module with `solve_scheme`, imported on first use.
BACKENDS = {"casadi": "ocp.direct.casadi_backend", "pyomo": "ocp.direct.pyomo_backend"}
# IPOPT cannot tell a good plan from a bad one where the discount factor is below exp(-WINDOW).
WINDOW = 14.0
# From a poor guess, with IPOPT's own barrier, to well below the checks' limit.
COLD: Options = {"tol": 1e-9}
# From a nearby solution, which a weak barrier and a small push off the bounds preserve.
WARM: Options = {**COLD, "mu_init": 1e-5, "bound_push": 1e-5, "bound_frac": 1e-5}
# For a guess that is all but the solution, which a barrier would ruin in the discounted tail.
HOT: Options = {**WARM, "mu_init": 1e-10}
# The iterations given to a start that may lead nowhere (empirical).
IMPATIENT: Options = {"max_iter": 80}
# IPOPT's own default, which prints a line for each iteration.
LOGGED: Options = {"print_level": 5}


@dataclass(frozen=True)
class Engine:
    """An engine that is not `patient` gives up early, as befits a start that may lead nowhere.

    One that is `anchored` trusts its guess's states at the end of each window, not only its prices.
    """

    backend: str = "casadi"
    solver: str = "ipopt"
    options: Options = field(default_factory=dict)
    patient: bool = True
    anchored: bool = False

    @classmethod
    def chosen(
        cls, backend: str, solver: str, options: Options | None = None, log: bool = False
    ) -> "Engine":
        """From a user's words."""
        require_choice("backend", backend, BACKENDS)
        require_choice("solver", solver, SOLVERS)
        if options:
            from ocp.direct.ipopt_options import read_options

            options = read_options(options, solver)
        return cls(backend, solver, {**(LOGGED if log else {}), **(options or {})})

    def solve(self, program: Program, tuning: Options) -> Solution:
        effort = {} if self.patient else IMPATIENT
        return SOLVERS[self.solver](program, {**DEFAULTS, **effort, **tuning, **self.options})

    def run(self, scheme: Scheme, tuning: Options) -> Solution:
        backend = import_module(BACKENDS[self.backend])
        solution: Solution = backend.solve_scheme(scheme, partial(self.solve, tuning=tuning))
        return solution


class CollocationError(Exception):
    """IPOPT gave up, for the reason in the message; `last` is where it stood."""

    def __init__(self, cause: str, last: Trajectory) -> None:
        super().__init__(cause)
        self.cause, self.last = cause, last


class Collocated(NamedTuple):
    """A whole solution on a mesh, as it is offered to the budget."""

    model: Model
    trajectory: Trajectory


def collocate(
    model: Model, mesh: Mesh, guess: Trajectory, engine: Engine, tuning: Options
) -> Trajectory:
    """Solve on the mesh; under heavy discounting, in overlapping windows from the start on.

    By the principle of optimality a plan's later part is the best plan from the state reached,
    so each window restarts the discount and keeps its first half.
    """
    edges, kept, first = mesh.edges.copy(), guess.values[:0], 0
    reach = WINDOW / model.discount if model.discount > 0 and not model.free_horizon else np.inf
    # A final constraint can bind from any distance, and a first guess has no prices to stand in.
    unpriced = model.system.final_count > 0 and not guess.values[..., model.columns.costates].any()
    while True:
        # A window needs two intervals, so as to keep one and discard one.
        seen = int(np.searchsorted(edges, edges[first] + reach))
        seen = min(max(seen, first + 2), mesh.count)
        last = mesh.count if unpriced else seen
        past = _past(edges[: first + 1], kept) if first else None
        cut = _cut(model, guess, edges[last], last == mesh.count, engine.anchored)
        scheme = Scheme(model, mesh.window(edges, first, last), guess, past, cut)
        if not scheme.defined:
            raise CollocationError(UNDEFINED, guess)
        solution = engine.run(scheme, tuning)
        found = recover(scheme, solution)
        if solution.failure:
            raise CollocationError(solution.failure, found)
        edges[first : last + 1] = found.edges
        if seen == mesh.count:
            solved = np.concatenate([kept, found.values]) if first else found.values
            values = without_noise(model, edges, solved, scheme.scales)
            whole = replace(found, edges=edges, values=values)
            if values is not found.values or model.tail:
                whole = whole.valued(model, scheme.nodes)
            offer(Collocated(model, whole))
            return whole
        half = int(np.searchsorted(found.edges, edges[first] + reach / 2).clip(1, last - first - 1))
        kept = np.concatenate([kept, found.values[:half]]) if first else found.values[:half]
        first += half


def _past(edges: Array, values: Array) -> Callable[[Array], Array]:
    return lambda t: interpolate(edges, values, t, "left")


def _cut(model: Model, guess: Trajectory, time: float, final: bool, anchored: bool) -> Cut | None:
    """The value of the state at a window's end, from the guess, or at the end from the tail."""
    columns = model.columns
    if not final:
        values = guess.at(time)
        pull = np.abs(values[columns.costates]) / model.scales(guess.values)[columns.x] * anchored
        return Cut(values[columns.x], values[columns.costates], pull)
    if model.tail is None:
        return None
    anchor, price = model.tail.values[columns.x], model.tail.values[columns.costates]
    scales = model.scales(np.vstack([guess.values[:, 0], model.tail.values]))
    # A pull that vanishes at the steady state keeps the plan from selling off or wandering.
    stiffness = columns.stock_value(scales) / scales[columns.x] ** 2
    return Cut(anchor, price, stiffness, model.tail.value)
