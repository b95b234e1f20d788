"""A closure that is written as an equality, k(t) (u - bound) = 0, as the inequality that it is.

The control's own bound already keeps one side. And wherever k is 0 the equality reads 0 = 0, which
has no multiplier and no size against which to check it. There the inequality only keeps
u within 1 of its range, and so is slack.
"""

import casadi as ca
import numpy as np

from ocp.model.model import Model
from ocp.numerics.guards import SAME_BOUND
from ocp.plain.draft import Draft, Edit
from ocp.plain.jumps import reach_of
from ocp.plain.seasons import lines_by_step, new_steps, stepping


def with_closures_as_limits(draft: Draft) -> Draft:
    problem = draft.problem
    variables = (*problem.states, *problem.controls)
    found = [
        (index, limit)
        for index, variable in enumerate(variables)
        for limit in stepping(problem, variable.name)
        if problem.path[limit].equality
    ]
    if not found:
        return draft
    edit, model = Edit(draft), Model(problem, reach_of(problem))
    for index, limit in found:
        symbol = ca.vertcat(model.system.x, model.system.u)[index]
        if (lines := lines_by_step(model, symbol, [limit])) is None:
            continue
        times, level, slope = lines[0], lines[1][:, 0], lines[2][:, 0]
        for inwards, bound in ((1, variables[index].min), (-1, variables[index].max)):
            if np.isfinite(bound) and np.allclose(-level, slope * bound, SAME_BOUND, atol=0):
                signs = new_steps(edit, times, inwards * np.sign(slope))
                closed = f"{signs}*({problem.path[limit].excess.text})"
                slack = f"{inwards}*({bound!r} - {variables[index].name}) - 1"
                relation = f"{closed} + (1 - {signs}^2)*({slack}) <= 0"
                edit.tables["constraints"]["path"][limit] = relation
    return edit.done()
