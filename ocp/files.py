"""Atomic writing, strict JSON and CSV, opening a saved result, and diverting standard output."""

import csv
import io
import json
import math
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ocp.errors import InputError


def write_file(path: Path, content: str | bytes) -> Path:
    """Write the whole of `content`, or leave what was at `path` untouched."""
    scratch = path.parent / f".{path.name}.{os.urandom(4).hex()}.part"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        with suppress(OSError):
            scratch.unlink()
    return path


def cannot_write(path: Path | str, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {path}: {error.strerror}. Choose a folder that you can write to."
    )


@contextmanager
def standard_output_to(descriptor: int) -> Iterator[None]:
    """Divert all that the process prints, in Python or in a C library, to another open file."""
    _flush_standard_output()
    saved = os.dup(1)
    os.dup2(descriptor, 1)
    try:
        yield
    finally:
        _flush_standard_output()
        os.dup2(saved, 1)
        os.close(saved)


def _flush_standard_output() -> None:
    import ctypes

    sys.stdout.flush()
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)


def json_text(data: object) -> str:
    """Strict JSON: infinities become "inf" and "-inf", and what is not a number becomes null."""
    return json.dumps(_strict(data), allow_nan=False)


def _strict(data: object) -> object:
    if isinstance(data, float):
        if math.isfinite(data):
            return data
        return None if math.isnan(data) else str(data)
    if isinstance(data, dict):
        return {key: _strict(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_strict(item) for item in data]
    if hasattr(data, "tolist"):
        return _strict(data.tolist())
    return data


@contextmanager
def saved_data(
    file: Path, content: bytes, kind: str, version: int, advice: str
) -> Iterator[dict[str, Any]]:
    """The JSON of a saved "plan" or "rule". What the block cannot read of it counts as damage."""
    try:
        data = json.loads(content)
    except (ValueError, RecursionError):
        raise InputError(f"{file} is not JSON, or was cut short. {advice}") from None
    found = data.get("format") if isinstance(data, dict) else None
    if isinstance(found, int) and found > version:
        raise InputError(
            f"{file} has {kind} format {found}, and this harvest-ocp reads up to format {version}."
            " Upgrade to a newer harvest-ocp to open it."
        )
    if found != version:
        raise InputError(f'{file} is not a saved {kind}: it lacks "format": {version}. {advice}')
    try:
        yield data
    except KeyError as error:
        raise InputError(f"{file} is damaged: it lacks {error}. {advice}") from None
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"{file} is damaged: {error}. {advice}") from None


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> Path:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, row) for row in rows)
    return write_file(path, text.getvalue())


def _inert(cell: object) -> object:
    """Keep a spreadsheet from running text as a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return cell
