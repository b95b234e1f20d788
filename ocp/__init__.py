"""Optimal harvesting plans with named arcs, exact switch times and evidence."""

from importlib import import_module
from typing import TYPE_CHECKING

from ocp.errors import InputError, NoSolutionError, OcpError, UnverifiedWarning

if TYPE_CHECKING:
    from ocp.dynamics.bifurcation import bifurcations
    from ocp.dynamics.equilibrium import equilibria
    from ocp.economics.claim import check
    from ocp.economics.summary import steady
    from ocp.fitting.entry import fit
    from ocp.fitting.result import Fit
    from ocp.hjb.entry import policy
    from ocp.output.derivation import derive
    from ocp.output.pages.report import report
    from ocp.plan.plan import Plan, load_plan
    from ocp.problem.bundled import list_formulations, new
    from ocp.problem.loading import load
    from ocp.problem.problem import Problem
    from ocp.rules.policy import Policy
    from ocp.rules.storage import load_policy
    from ocp.solving.comparison import compare
    from ocp.solving.entry import solve
    from ocp.solving.export import solve_pyomo, to_pyomo
    from ocp.sweeps.running import sweep
    from ocp.trials.entry import simulate

# Each name is imported on first use, so that a command loads only what it needs.
_HOMES = {
    "bifurcations": "ocp.dynamics.bifurcation",
    "equilibria": "ocp.dynamics.equilibrium",
    "simulate": "ocp.trials.entry",
    "check": "ocp.economics.claim",
    "steady": "ocp.economics.summary",
    "fit": "ocp.fitting.entry",
    "Fit": "ocp.fitting.result",
    "derive": "ocp.output.derivation",
    "report": "ocp.output.pages.report",
    "Plan": "ocp.plan.plan",
    "load_plan": "ocp.plan.plan",
    "list_formulations": "ocp.problem.bundled",
    "new": "ocp.problem.bundled",
    "load": "ocp.problem.loading",
    "Problem": "ocp.problem.problem",
    "policy": "ocp.hjb.entry",
    "Policy": "ocp.rules.policy",
    "load_policy": "ocp.rules.storage",
    "compare": "ocp.solving.comparison",
    "solve": "ocp.solving.entry",
    "solve_pyomo": "ocp.solving.export",
    "to_pyomo": "ocp.solving.export",
    "sweep": "ocp.sweeps.running",
}

__all__ = [
    "Fit",
    "InputError",
    "NoSolutionError",
    "OcpError",
    "Plan",
    "Policy",
    "Problem",
    "UnverifiedWarning",
    "bifurcations",
    "check",
    "compare",
    "derive",
    "equilibria",
    "fit",
    "list_formulations",
    "load",
    "load_plan",
    "load_policy",
    "new",
    "policy",
    "report",
    "simulate",
    "solve",
    "solve_pyomo",
    "steady",
    "sweep",
    "to_pyomo",
]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'ocp' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)
