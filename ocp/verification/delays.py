"""What the conditions of second order can show under a delay.

A brief change of a singular control moves the states for as brief a time, and they are felt
again after each delay. Legendre-Clebsch therefore holds as usual, with the advanced term's own
curvature included, which is how `model.retarded` states it. But where the control multiplies a
delayed state, changes one delay apart interact at a lower order, and that is not tested.
"""

from ocp.model.model import Model
from ocp.model.regime import Regime


def regime_obstacle(model: Model, regime: Regime) -> str | None:
    """Why a regime's equations do not state its conditions in full, if they do not."""
    from ocp.model.retarded import delay_obstacle, retarded

    if any(retarded(model).reads_bends(equation.expression) for equation in regime.equations):
        return "a control on a singular or boundary arc is coupled with itself a delay later"
    return delay_obstacle(model)
