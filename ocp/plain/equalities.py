"""A closure k(t) (u - bound) = 0 of a held or ramped control, as the inequality that it is.

The control's own bound already keeps one side, so this is a range that closes like any other.
"""

import numpy as np

from ocp.model.model import Model
from ocp.numerics.guards import SAME_BOUND
from ocp.plain.draft import Draft, Edit
from ocp.plain.jumps import reach_of
from ocp.plain.seasons import lines_by_step, new_steps, stepping


def with_closures_as_limits(draft: Draft) -> Draft:
    problem = draft.problem
    found = [
        (index, limit)
        for index, state in enumerate(problem.states)
        for limit in stepping(problem, state.name)
        if problem.path[limit].equality
    ]
    if not found:
        return draft
    edit, model = Edit(draft), Model(problem, reach_of(problem))
    for index, limit in found:
        if (lines := lines_by_step(model, model.system.x[index], [limit])) is None:
            continue
        times, level, slope = lines[0], lines[1][:, 0], lines[2][:, 0]
        for inwards, bound in zip((1, -1), model.bounds[:, index], strict=True):
            if np.isfinite(bound) and np.allclose(-level, slope * bound, SAME_BOUND, atol=0):
                signs = new_steps(edit, times, inwards * np.where(slope < 0, -1.0, 1.0))
                relation = f"{signs}*({problem.path[limit].excess.text}) <= 0"
                edit.tables["constraints"]["path"][limit] = relation
    return edit.done()
