"""The files of a saved rule: policy.json, and its tables in NumPy's policy.npz."""

import hashlib
import io

import numpy as np

from ocp.numerics.batch import Array
from ocp.numerics.grids import Grid
from ocp.rules.table import RuleTable

FORMAT = 1
POLICY_FILE, ARRAYS_FILE = "policy.json", "policy.npz"


def packed(table: RuleTable, grid: Grid, values: Array) -> bytes:
    axes = {f"rule_axis_{i}": axis for i, axis in enumerate(table.grid.axes)}
    axes |= {f"value_axis_{i}": axis for i, axis in enumerate(grid.axes)}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, times=table.times, controls=table.controls, values=values, **axes)  # type: ignore[arg-type]
    return buffer.getvalue()


def unpacked(content: bytes, states: int) -> tuple[RuleTable, Grid, Array]:
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        rule, value = (
            Grid(tuple(arrays[f"{kind}_axis_{i}"] for i in range(states)))
            for kind in ("rule", "value")
        )
        return RuleTable(rule, arrays["times"], arrays["controls"]), value, arrays["values"]


def digest(content: bytes) -> str:
    """Ties the two files together, so that a damaged table or another rule's is noticed."""
    return hashlib.sha256(content).hexdigest()
