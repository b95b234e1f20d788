"""What a saved plan keeps of its plain form, so that it can seed a solve.

The helper variables have no meaning to a reader, so each name is stored as its place in a list.
`layout` is that list's checksum: a release that rewrites the problem otherwise finds no seed.
"""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.model.model import Model
from ocp.plain.form import plain_form
from ocp.plan.arcs import Arc
from ocp.plan.curve import Curve
from ocp.plan.plan import Plan
from ocp.plan.storage import GROUPS
from ocp.problem.problem import Problem


def packed(plain: Plan) -> dict[str, Any]:
    names, curves = _names(plain.problem), plain._curves
    return {
        "layout": _checksum(names),
        "edges": next(iter(curves["states"].values())).edges.tolist(),
        "pieces": [
            [[names.index(name), curve.pieces.tolist()] for name, curve in curves[group].items()]
            for group in GROUPS
        ],
        "arcs": [
            [[arc.kind, arc.start, arc.end, list(map(names.index, arc.constraints))] for arc in own]
            for own in plain.arcs.values()
        ],
        "prices": [[names.index(name), price] for name, price in plain.final_multipliers.items()],
    }


def plain_plan(plan: Plan) -> Plan:
    """The plan of the plain form where one was kept, and else the plan itself."""
    if plan._plain or plan._saved_seed is None:
        return plan._plain or plan
    try:
        return _unpacked(plan, plan._saved_seed)
    except (KeyError, TypeError, ValueError, IndexError):
        raise InputError(
            f'{plan.problem.origin} is damaged: its "seed" cannot be read. Solve without a seed.'
        ) from None


def _unpacked(plan: Plan, seed: Mapping[str, Any]) -> Plan:
    problem = plain_form(plan.problem).problem
    if seed["layout"] != _checksum(names := _names(problem)):
        return plan
    edges = np.array(seed["edges"], dtype=float)
    shape = len(edges) - 1, len(seed["pieces"][0][0][1][0])
    curves = {
        group: {
            names[place]: Curve(edges, np.array(pieces, dtype=float).reshape(shape), edges[-1])
            for place, pieces in own
        }
        for group, own in zip(GROUPS, seed["pieces"], strict=True)
    }
    arcs = {
        control.name: tuple(
            Arc(kind, float(start), float(end), tuple(names[place] for place in places))
            for kind, start, end, places in own
        )
        for control, own in zip(problem.controls, seed["arcs"], strict=True)
    }
    prices = {names[place]: float(price) for place, price in seed["prices"]}
    return replace(plan, problem=problem, arcs=arcs, final_multipliers=prices, _curves=curves)


def _names(problem: Problem) -> list[str]:
    system = Model(problem).system
    groups = (problem.states, problem.controls, problem.algebraics, system.limits, system.ends)
    return [one.name for group in groups for one in group]


def _checksum(names: list[str]) -> int:
    return zlib.crc32("\n".join(names).encode())
