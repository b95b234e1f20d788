"""The two bindings of IPOPT: the one in CasADi's wheel, and cyipopt."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from ocp.direct.program import Program, Solution
from ocp.errors import InputError
from ocp.numerics.batch import Array, Symbolic

Options: TypeAlias = Mapping[str, float | int | str]

DEFAULTS: Options = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-10,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-8,
    "acceptable_iter": 8,
    "max_iter": 400,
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

INFEASIBLE = "it found no point that meets every equation and constraint"
UNDEFINED = "an expression or its derivative was not a number"
STALLED = "it stopped making progress"
# IPOPT's statuses, by CasADi's name and by cyipopt's number.
_FAILURES: tuple[tuple[str, int, str | None], ...] = (
    ("Solve_Succeeded", 0, None),
    ("Solved_To_Acceptable_Level", 1, None),
    ("Infeasible_Problem_Detected", 2, INFEASIBLE),
    ("Diverging_Iterates", 4, "a variable grew without limit"),
    ("Feasible_Point_Found", 6, None),
    ("Maximum_Iterations_Exceeded", -1, "it used up its iterations (IPOPT option max_iter)"),
    ("Restoration_Failed", -2, INFEASIBLE),
    ("Maximum_CpuTime_Exceeded", -4, "it used up its time (IPOPT option max_cpu_time)"),
    ("Maximum_WallTime_Exceeded", -5, "it used up its time (IPOPT option max_wall_time)"),
    ("Not_Enough_Degrees_Of_Freedom", -10, "there are more equalities than unknowns"),
    ("Invalid_Number_Detected", -13, UNDEFINED),
)


def _failure(status: str | int) -> str | None:
    if status in ("Invalid_Option", -12):
        raise InputError("IPOPT cannot use one of the options given. Check their values.")
    if status in ("NonIpopt_Exception_Thrown", "User_Requested_Stop"):
        # CasADi catches Ctrl-C and reports it as a status.
        raise KeyboardInterrupt
    return next((cause for *known, cause in _FAILURES if status in known), STALLED)


def _bad_option(name: str, value: object) -> InputError:
    return InputError(
        f"IPOPT does not take the option {name}={value}. Check the name and the kind of value"
        " against IPOPT's list of options, as in max_iter=1000 or tol=1e-8."
    )


def solve_with_casadi(program: Program, options: Options) -> Solution:
    settings = {
        "ipopt": dict(options),
        "print_time": False,
        "show_eval_warnings": False,
        "inputs_check": False,
        "no_nlp_grad": True,
        "calc_lam_p": False,
        **program.derivatives(),
    }
    stated = {"x": program.unknowns, "f": program.objective, "g": program.rows}
    try:
        solver = ca.nlpsol("program", "ipopt", stated, settings)
    except RuntimeError:
        for name, value in options.items():
            _try_option(name, value)
        raise
    (lbx, ubx), (lbg, ubg) = program.bounds, program.row_bounds
    found = solver(x0=program.guess, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
    unknowns, rows, bounds = (found[key].full().ravel() for key in ("x", "lam_g", "lam_x"))
    failure = _failure(solver.stats()["return_status"])
    return Solution(unknowns, float(found["f"]), rows, bounds, failure)


def _try_option(name: str, value: object) -> None:
    x = ca.SX.sym("x")
    try:
        ca.nlpsol("trial", "ipopt", {"x": x, "f": x**2}, {"ipopt": {name: value}})
    except RuntimeError:
        raise _bad_option(name, value) from None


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


def _nonzeros(function: Symbolic, arguments: tuple[Any, ...]) -> Array:
    given = [np.array(argument, dtype=float, ndmin=1) for argument in arguments]
    result = np.empty(function.nnz_out(0))
    buffer, run = function.buffer()
    for index, argument in enumerate(given):
        buffer.set_arg(index, argument.data)
    buffer.set_res(0, result.data)
    run()
    return result


def solve_with_cyipopt(program: Program, options: Options) -> Solution:
    try:
        import cyipopt
    except ImportError:
        raise InputError(
            "The solver cyipopt is not installed. In the project's folder, run"
            ' pip install ".[cyipopt-wheels]" for an unofficial ready-made build, or'
            ' pip install ".[cyipopt]" to compile it against your own IPOPT. Never install both.'
        ) from None
    sizes = len(program.guess), len(program.row_bounds[0])
    solver = cyipopt.Problem(*sizes, _Callbacks(program), *program.bounds, *program.row_bounds)
    for name, value in options.items():
        try:
            solver.add_option(name, value)
        except TypeError:
            raise _bad_option(name, value) from None
    unknowns, found = solver.solve(program.guess)
    bounds = found["mult_x_U"] - found["mult_x_L"]
    return Solution(unknowns, found["obj_val"], found["mult_g"], bounds, _failure(found["status"]))


SOLVERS: Mapping[str, Callable[[Program, Options], Solution]] = {
    "ipopt": solve_with_casadi,
    "cyipopt": solve_with_cyipopt,
}
