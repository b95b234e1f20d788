"""The two bindings of IPOPT: the one in CasADi's wheel, and cyipopt."""

import math
import threading
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from ocp.budget import Activity, charge, current_budget
from ocp.direct.program import Failure, Program, Solution
from ocp.errors import InputError
from ocp.interrupts import interrupted, interruptible, postponed
from ocp.numerics.batch import Array, Symbolic

Options: TypeAlias = Mapping[str, float | int | str]

# MUMPS, inside IPOPT, cannot run on two threads at once, and neither can Pyomo's writer.
ONE_AT_A_TIME = threading.RLock()

DEFAULTS: Options = {
    # Standard output is for results: no log, and no banner.
    "print_level": 0,
    "sb": "yes",
    # IPOPT would otherwise obey any ipopt.opt that lies in the working folder.
    "option_file_name": "",
    # Arcs and costates are read from the multipliers, which need more than IPOPT's 1e-8.
    "tol": 1e-10,
    # Where rounding bars `tol`, settle for errors a tenth of the checks' limit of 1e-6,
    "acceptable_tol": 1e-7,
    # with the equations held more tightly, since their errors add up along the path,
    "acceptable_constr_viol_tol": 1e-8,
    # and after about half of IPOPT's 15 such iterations, which gain nothing.
    "acceptable_iter": 8,
    # A start that has not converged by now seldom does, and another is cheaper than IPOPT's 3000.
    "max_iter": 400,
    # The unknowns are scaled to about 1, so this is unbounded; at IPOPT's 1e20 they overflow first.
    "diverging_iterates_tol": 1e12,
    # The program arrives scaled, and a relaxed bound would let the objective pass the optimum.
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    # MUMPS's own ordering and permuting take most of the time when there are many states.
    "mumps_permuting_scaling": 0,
    "mumps_pivot_order": 0,
    # Singular arcs leave curvatures near 0, whose signs MUMPS's loose default pivots get wrong.
    "mumps_scaling": 0,
    "mumps_pivtol": 1e-3,
}

# CasADi's own settings: it prints nothing, and works out nothing that no caller reads.
LEAN = {
    "print_time": False,
    "show_eval_warnings": False,
    "inputs_check": False,
    "no_nlp_grad": True,
    "calc_lam_p": False,
}

# Setting a program up costs about as much as this many iterations (measured).
SETTING_UP = 6
# IPOPT takes no limit of 0 seconds.
LEAST_SECONDS = 1e-3

INFEASIBLE, UNDEFINED, STALLED = Failure.INFEASIBLE, Failure.UNDEFINED, Failure.STALLED
# IPOPT's statuses, by CasADi's name and by cyipopt's number. Any other counts as STALLED.
_FAILURES: tuple[tuple[str, int, Failure | None], ...] = (
    ("Solve_Succeeded", 0, None),
    ("Solved_To_Acceptable_Level", 1, None),
    ("Infeasible_Problem_Detected", 2, INFEASIBLE),
    ("Diverging_Iterates", 4, Failure.DIVERGED),
    ("Feasible_Point_Found", 6, None),
    ("Maximum_Iterations_Exceeded", -1, Failure.ITERATION_LIMIT),
    ("Restoration_Failed", -2, INFEASIBLE),
    ("Maximum_CpuTime_Exceeded", -4, Failure.CPU_TIME_LIMIT),
    ("Maximum_WallTime_Exceeded", -5, Failure.WALL_TIME_LIMIT),
    ("Not_Enough_Degrees_Of_Freedom", -10, Failure.OVERDETERMINED),
    ("Invalid_Number_Detected", -13, UNDEFINED),
    ("Unrecoverable_Exception", -100, Failure.INTERNAL),
    ("NonIpopt_Exception_Thrown", -101, Failure.INTERNAL),
    ("Insufficient_Memory", -102, Failure.OUT_OF_MEMORY),
    ("Internal_Error", -199, Failure.INTERNAL),
)


class RefusedOptionError(InputError):
    def __init__(self, message: str = "IPOPT cannot use these options together. Drop one.") -> None:
        super().__init__(message)


def _failure(status: str | int) -> Failure | None:
    if status in ("Invalid_Option", -12):
        raise RefusedOptionError
    return next((cause for *known, cause in _FAILURES if status in known), STALLED)


def _iteration_work(program: Program) -> int:
    return int(program.jacobian.nnz() + program.hessian.nnz()) + 1


def _within_budget(program: Program, options: Options) -> Options:
    """IPOPT then stops of itself just past the budget's end, and the next charge raises."""
    budget, work, limited = current_budget(), _iteration_work(program), dict(options)
    budget.charge(Activity.COLLOCATION, SETTING_UP * work)
    if budget.work_left / work < float(options.get("max_iter", math.inf)):
        limited["max_iter"] = int(budget.work_left / work) + 1
    if budget.seconds_left < float(options.get("max_wall_time", math.inf)):
        limited["max_wall_time"] = max(budget.seconds_left, 0) + LEAST_SECONDS
    return limited


@interruptible()
def solve_with_casadi(program: Program, options: Options) -> Solution:
    settings = {"ipopt": _within_budget(program, options), **LEAN, **program.derivatives()}
    stated = {"x": program.unknowns, "f": program.objective, "g": program.rows}
    try:
        solver = ca.nlpsol("program", "ipopt", stated, settings)
    except RuntimeError as error:
        # IPOPT is started, and judges its options, in CasADi's Ipopt interface.
        if "ipopt_interface" in str(error):
            raise RefusedOptionError from error
        raise
    (lbx, ubx), (lbg, ubg) = program.bounds, program.row_bounds
    found = solver(x0=program.guess, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
    unknowns, rows, bounds = (found[key].full().ravel() for key in ("x", "lam_g", "lam_x"))
    stats = solver.stats()
    failure = _failure(stats["return_status"])
    # Where IPOPT refuses to start, CasADi leaves `iter_count` unset, so its log is counted.
    iterations = len(stats.get("iterations", {}).get("obj", ()))
    charge(Activity.COLLOCATION, iterations * _iteration_work(program))
    return Solution(unknowns, float(found["f"]), rows, bounds, failure)


class _Callbacks:
    """The exact sparse derivatives, under the method names that cyipopt looks for."""

    def __init__(self, program: Program) -> None:
        def evaluator(output: Symbolic, *more: Symbolic) -> Callable[..., Array]:
            function = ca.Function("callback", [program.unknowns, *more], [output])
            return lambda *arguments: _nonzeros(function, arguments)

        objective = evaluator(ca.densify(program.objective))
        self.objective = lambda x: objective(x)[0]
        self.gradient = evaluator(ca.densify(program.gradient))
        self.constraints = evaluator(ca.densify(program.rows))
        self.jacobian = evaluator(program.jacobian)
        self.hessian = evaluator(program.hessian, program.multipliers, program.weight)
        self.jacobianstructure = lambda: program.jacobian.sparsity().get_triplet()
        self.hessianstructure = lambda: program.hessian.sparsity().get_triplet()[::-1]
        self.work, self._budget = 0, current_budget()
        self._iteration_work = _iteration_work(program)

    def intermediate(self, *_: object) -> bool:
        """Whether to go on."""
        self.work += self._iteration_work
        within = self.work <= self._budget.work_left and self._budget.seconds_left > 0
        return within and not interrupted()


def _nonzeros(function: Symbolic, arguments: tuple[Any, ...]) -> Array:
    given = [np.array(argument, dtype=float, ndmin=1) for argument in arguments]
    result = np.empty(function.nnz_out(0))
    buffer, run = function.buffer()
    for index, argument in enumerate(given):
        buffer.set_arg(index, argument.data)
    buffer.set_res(0, result.data)
    run()
    return result


@interruptible()
def solve_with_cyipopt(program: Program, options: Options) -> Solution:
    try:
        import cyipopt
    except ImportError:
        raise InputError(
            "The solver cyipopt is not installed. In the project's folder, run"
            ' pip install ".[cyipopt-wheels]" for an unofficial ready-made build, or'
            ' pip install ".[cyipopt]" to compile it against your own IPOPT. Never install both.'
        ) from None
    charge(Activity.COLLOCATION, SETTING_UP * _iteration_work(program))
    sizes, callbacks = (len(program.guess), len(program.row_bounds[0])), _Callbacks(program)
    solver = cyipopt.Problem(*sizes, callbacks, *program.bounds, *program.row_bounds)
    for name, value in options.items():
        try:
            solver.add_option(name, value)
        except TypeError as error:
            raise RefusedOptionError from error
    # If a callback raises, cyipopt lets IPOPT go on with unset memory, which can crash it.
    with postponed():
        unknowns, found = solver.solve(program.guess)
    charge(Activity.COLLOCATION, callbacks.work)
    bounds = found["mult_x_U"] - found["mult_x_L"]
    return Solution(unknowns, found["obj_val"], found["mult_g"], bounds, _failure(found["status"]))


SOLVERS: Mapping[str, Callable[[Program, Options], Solution]] = {
    "ipopt": solve_with_casadi,
    "cyipopt": solve_with_cyipopt,
}
