"""A closure s(x, t) (u - bound) = 0 of a held or ramped control, as the inequality that it is.

The control's own bound already keeps one side, so this is a range that closes like any other.
"""

from itertools import product

import numpy as np

from ocp.model.closing import closings
from ocp.model.model import Model
from ocp.plain.draft import Draft, Edit
from ocp.plain.jumps import reach_of
from ocp.plain.seasons import new_steps


def with_closures_as_limits(draft: Draft) -> Draft:
    problem = draft.problem
    steps = {one.name for one in problem.series if one.between == "step"}
    states = [i for i, one in enumerate(problem.states) if one.period or one.name in draft.rates]
    limits = [
        k
        for k, one in enumerate(problem.path)
        if one.equality and steps & problem.leaves(one.excess)
    ]
    if not (states and limits):
        return draft
    edit, model = Edit(draft), Model(problem, reach_of(problem))
    edges = np.concatenate([[0], model.breaks, [model.horizon]])
    for limit, state in product(limits, states):
        for closing in closings(model, edges, limit, state):
            if (model.lapsed(edges)[:, limit] | (closing.signs != 0)).all():
                signs = new_steps(edit, edges[:-1], np.where(closing.signs < 0, -1.0, 1.0))
                relation = f"{signs}*({problem.path[limit].excess.text}) <= 0"
                edit.tables["constraints"]["path"][limit] = relation
    return edit.done()
