"""Reading a saved plan."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ocp.economics.steady_state import SteadyState
from ocp.errors import InputError
from ocp.files import saved_data
from ocp.plan.arcs import Arc
from ocp.plan.curve import Curve
from ocp.problem.problem import Problem
from ocp.verification.findings import Check

FORMAT = 1
PLAN_FILE = "plan.json"
PERIODS_FILE = "periods.csv"
GROUPS = ("states", "controls", "algebraics", "costates", "switching", "multipliers")
_AGAIN = "Write it again with ocp solve PROBLEM --out DIR."


def read_plan(path: Path) -> dict[str, Any]:
    """The fields of a Plan."""
    file = path / PLAN_FILE if path.is_dir() else path
    if file.suffix == ".csv":
        raise InputError(f"{file} is a table. Give the folder that holds it and {PLAN_FILE}.")
    try:
        content = file.read_bytes()
    except OSError as error:
        if file.with_name("policy.json").exists():
            raise InputError(
                f"{file.parent} holds a rule, and not a plan. Follow it with ocp simulate PROBLEM"
                f" --policy {file.parent}, or read it in policy.csv there."
            ) from None
        raise InputError(
            f"Cannot read {file}: {error.strerror}. Give the folder that ocp solve --out wrote."
        ) from None
    with saved_data(file, content, "plan", FORMAT, _AGAIN) as data:
        return _fields(data, str(file))


def _fields(data: Mapping[str, Any], origin: str) -> dict[str, Any]:
    problem, horizon = Problem.from_dict(data["problem"], origin), float(data["horizon"])
    steady, end = data["steady_state"], problem.start + horizon
    return {
        **{key: str(data[key]) for key in ("method", "route", "backend", "solver")},
        "problem": problem,
        "objective": float(data["objective"]),
        "horizon": horizon,
        "arcs": {u.name: tuple(map(Arc.from_dict, data["arcs"][u.name])) for u in problem.controls},
        "steady_state": steady and SteadyState.from_dict(steady),
        "approach": data["approach"] and _numbers(data["approach"]),
        "final_multipliers": _numbers(data["final_multipliers"]),
        "checks": tuple(
            Check(str(c["name"]), float(c["value"]), float(c["limit"])) for c in data["checks"]
        ),
        "unchecked": tuple(map(str, data["unchecked"])),
        "doubts": tuple(map(str, data["doubts"])),
        "_optimality": str(data.get("optimality") or "necessary"),
        "_theorem": str(data.get("theorem") or ""),
        "_advice": str(data.get("advice") or ""),
        "decisions": {one.name: float(data["decisions"][one.name]) for one in problem.decisions},
        "sensitivity": (slopes := data.get("sensitivity"))
        and {name: slopes[name] and float(slopes[name]) for name in problem.parameters},
        "search": _search(data["search"]) if "search" in data else None,
        "_saved_seed": data.get("seed"),
        "_curves": _curves(data["pieces"], problem, end, float(data.get("known_until", end))),
    }


def _search(data: Mapping[str, Any]) -> object:
    from ocp.plan.search import Search

    return Search.from_dict(data)


def _numbers(named: Mapping[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in named.items()}


def _curves(
    pieces: Mapping[str, Any], problem: Problem, last: float, end: float
) -> dict[str, dict[str, Curve]]:
    edges = np.array(pieces["edges"], dtype=float)
    shape = (len(edges) - 1, len(pieces["states"][problem.states[0].name][0]))
    parts = (problem.states, problem.controls, problem.algebraics, problem.states, problem.controls)
    names = [*([variable.name for variable in part] for part in parts), pieces["multipliers"]]
    return {
        group: {
            name: Curve(
                edges, np.array(pieces[group][name], dtype=float).reshape(shape), end, end < last
            )
            for name in own
        }
        for group, own in zip(GROUPS, names, strict=True)
    }
