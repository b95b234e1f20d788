"""Columns of a result as a CSV file, or as a table of pandas, which is optional."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ocp.errors import InputError
from ocp.files import write_csv

if TYPE_CHECKING:
    from pandas import DataFrame

# Each heading with its cells.
Columns: TypeAlias = Sequence[tuple[str, list[Any]]]


def write_columns(path: Path, columns: Columns) -> None:
    """A value that is not a number leaves its cell empty."""
    headings, cells = zip(*columns, strict=True)
    rows = ([None if one != one else one for one in row] for row in zip(*cells, strict=True))
    write_csv(path, headings, rows)


def data_frame(columns: Columns, index: str | None = None) -> "DataFrame":
    try:
        from pandas import DataFrame
    except ImportError:
        raise InputError(
            'to_pandas() needs pandas, which is not installed: pip install ".[pandas]" adds it.'
        ) from None
    frame = DataFrame(dict(columns))
    return frame.set_index(index) if index else frame
