"""A result's files, which take the place of an earlier result's together or not at all."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ocp.errors import InputError
from ocp.files import cannot_write

# What tells our figures from a user's of the same name: (present, absent) in the file's bytes.
# Matplotlib dates a PDF unless it is told not to, and 0x189B pixels a metre are our 160 an inch.
_MARKS = {
    "pdf": ((b"/Producer (Matplotlib",), (b"/CreationDate",)),
    "png": ((b"Software\0Matplotlib", b"pHYs\0\0\x18\x9b"), ()),
    "csv": ((b"start,end,", b" at start"), ()),
}


class Replacement(NamedTuple):
    """The names of the files that were written over, and of the stale figures that went."""

    replaced: list[str]
    removed: list[str]


def replace_result(
    folder: Path, write: Callable[[Path], object], figures: Iterable[str] = ()
) -> Replacement:
    """Let `write` fill a scratch folder, and then move its files into `folder`.

    `figures` names those that such a result may have, and NAME.csv its table by period. If the
    result has changed, one that an earlier run made and this one did not is removed. No other file
    is touched.
    """
    scratch = folder / f".{os.urandom(4).hex()}.part"
    try:
        scratch.mkdir(parents=True)
        write(scratch)
        return _move_in(sorted(scratch.iterdir()), folder, figures)
    except OSError as error:
        raise cannot_write(error.filename2 or folder, error) from error
    finally:
        with suppress(OSError):
            for file in scratch.iterdir():
                file.unlink()
            scratch.rmdir()


def _move_in(files: list[Path], folder: Path, figures: Iterable[str]) -> Replacement:
    names = [file.name for file in files]
    replaced = [name for name in names if os.path.lexists(folder / name)]
    for name in replaced:
        if (folder / name).is_dir():
            raise InputError(f"Cannot write {folder / name}: it is a folder. Move it away.")
    undrawn = {file for figure in figures for file in _files_of(figure)} - set(names)
    stale = [name for name in sorted(undrawn) if _is_ours(folder / name)]
    if stale and all(_content(folder / file.name) == file.read_bytes() for file in files):
        stale = []
    for file in files:
        file.replace(folder / file.name)
    for name in stale:
        (folder / name).unlink()
    return Replacement(replaced, stale)


def _files_of(name: str) -> list[str]:
    return [name] if name.endswith(".csv") else [f"{name}.pdf", f"{name}.png"]


def _is_ours(path: Path) -> bool:
    present, absent = _MARKS[path.suffix[1:]]
    content = _content(path) or b""
    return all(mark in content for mark in present) and not any(mark in content for mark in absent)


def _content(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError:
        return None
