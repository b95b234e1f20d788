"""A Pyomo model that a user has edited, refused where IPOPT would solve something else."""

from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.util.vars_from_expressions import get_vars_from_components

from ocp.direct.pyomo_program import Imported, imported
from ocp.errors import InputError, NoSolutionError
from ocp.problem.messages import listing, shorten

# Enough of a library's complaint to show the component that it names.
LONGEST_COMPLAINT = 300


def import_edited(model: Any) -> tuple[Imported, Any]:
    """The model's program, and its active objective."""
    if not isinstance(getattr(model, "scaling_factor", None), pyo.Suffix):
        raise InputError("The model has no scaling_factor suffix. Start from ocp.to_pyomo.")
    objective = _only_objective(model)
    _require_continuous(model)
    try:
        return imported(model), objective
    except InfeasibleConstraintException as error:
        raise NoSolutionError(f"The model is infeasible: {error}") from None
    except (ValueError, RuntimeError) as error:
        complaint = shorten(" ".join(str(error).split()), LONGEST_COMPLAINT)
        raise InputError(
            "The model cannot be handed to IPOPT. Keep to smooth constraints, without Expr_if,"
            f" external functions or disjunctions. The cause: {complaint}"
        ) from error


def _active(model: Any, kind: Any) -> list[Any]:
    return list(model.component_data_objects(kind, active=True))


def _only_objective(model: Any) -> Any:
    objectives = _active(model, pyo.Objective)
    if not objectives:
        raise InputError("The model has no active objective. Add one, or activate() one.")
    if len(objectives) > 1:
        names = listing(each.name for each in objectives)
        raise InputError(f"The model has several active objectives: {names}. Keep one active.")
    return objectives[0]


def _require_continuous(model: Any) -> None:
    used = get_vars_from_components(
        model, (pyo.Constraint, pyo.Objective), include_fixed=False, active=True
    )
    discrete = [variable for variable in used if not variable.is_continuous()]
    if parts := discrete + _active(model, pyo.SOSConstraint):
        raise InputError(
            "IPOPT cannot make integer, binary or other discrete choices, and the model has "
            f"{listing(part.name for part in parts)}. fix() each variable or give it a continuous "
            "domain, or pass the model to a mixed-integer solver."
        )
