"""Reading a saved rule."""

from os import PathLike
from pathlib import Path
from typing import Any

from ocp.errors import InputError
from ocp.files import saved_data
from ocp.problem.messages import shorten
from ocp.problem.problem import Problem
from ocp.rules.formats import ARRAYS_FILE, FORMAT, POLICY_FILE, digest, unpacked
from ocp.rules.policy import Policy
from ocp.rules.threshold import Threshold

_AGAIN = "Write it again with ocp policy PROBLEM --out DIR."


def load_policy(folder: str | PathLike[str]) -> Policy:
    """The rule that `Policy.save` or `ocp policy --out` wrote."""
    if not isinstance(folder, str | PathLike):
        raise InputError(f"Expected the folder of a saved rule, got {shorten(repr(folder))}.")
    folder = Path(folder)
    folder = folder.parent if folder.stem == "policy" and folder.is_file() else folder
    file = folder / POLICY_FILE
    with saved_data(file, _content(file), "rule", FORMAT, _AGAIN) as data:
        return _policy(data, folder)


def _content(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        plan = " It holds a plan, and not a rule." * file.with_name("plan.json").exists()
        raise InputError(
            f"Cannot read {file}: {error.strerror}.{plan} Give the folder that"
            " ocp policy --out wrote."
        ) from None


def _policy(data: dict[str, Any], folder: Path) -> Policy:
    arrays = _content(folder / ARRAYS_FILE)
    if digest(arrays) != data["arrays"]:
        raise InputError(f"{folder / ARRAYS_FILE} is damaged, or is another rule's. {_AGAIN}")
    problem = Problem.from_dict(data["problem"], str(folder / POLICY_FILE))
    table, grid, values = unpacked(arrays, len(problem.states))
    ranges = {state.name: data["region"][state.name] for state in problem.states}
    return Policy(
        problem=problem,
        value=float(data["value"]),
        error=float(data["error"]),
        region={name: (float(low), float(high)) for name, (low, high) in ranges.items()},
        thresholds=tuple(
            Threshold(**one | {"error": float(one["error"])}) for one in data["thresholds"]
        ),
        doubts=tuple(map(str, data["doubts"])),
        _table=table,
        _grid=grid,
        _values=values,
    )
