"""The options that commands share, and the saving and printing of results."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import ocp
from ocp.cli.arguments import Argument, Option
from ocp.errors import InputError
from ocp.files import json_text, write_file
from ocp.folders import replace_result
from ocp.output.tables.table import Table

ProblemArgument = Annotated[
    str, Argument(metavar="PROBLEM", help="A problem file, or a name from `ocp list`.")
]
JsonOption = Annotated[bool, Option("--json", help="Print the result as JSON.")]
OutOption = Annotated[
    Path | None, Option("--out", metavar="DIR", help="Write the result's files here.")
]
SetOption = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Change a parameter, or a field such as x.initial."),
]
HorizonOption = Annotated[
    str | None, Option(metavar="T", help="Use this horizon: a number, or inf.")
]
# A terminal would obey the control characters in a title or a label.
_CONTROLS = {code: " " for code in (*range(32), *range(127, 160)) if chr(code) != "\n"}


def pairs(option: str, given: list[str] | None) -> dict[str, str]:
    """The NAME=VALUE words of a repeated option."""
    found: dict[str, str] = {}
    for word in given or []:
        name, _, value = (part.strip() for part in word.partition("="))
        if not name or not value:
            raise InputError(f"{option} {word}: write it as {option} NAME=VALUE, without spaces.")
        if name in found:
            raise InputError(f"{option} gives {name} twice. Keep one.")
        found[name] = value
    return found


def open_problem(name: str, settings: list[str] | None) -> "ocp.Problem":
    from ocp.problem.notes import NoteWarning, notes_on

    problem = ocp.load(name).with_values(pairs("--set", settings))
    # The command prints them: these at once, and that on noise with the result.
    warnings.simplefilter("ignore", NoteWarning)
    for note in notes_on(problem):
        print(f"Note: {note}", file=sys.stderr)
    return problem


@contextmanager
def saved_first(
    out: Path | None, write: Callable[[Path], object], figures: Iterable[str] = ()
) -> Iterator[bool]:
    """Put the files that `write` makes into `out`, and then run the block, which prints.

    If they cannot be written the block still runs, and is told so; the error follows it.
    `figures` are those that the command draws only at times, and an earlier run may have left.
    """
    if out is not None:
        try:
            replaced, removed = replace_result(out, write, figures)
        except Exception:
            yield False
            raise
        for verb, names in (("Replaced", replaced), ("Removed, as out of date,", removed)):
            if names:
                print(f"{verb} in {out}: {', '.join(names)}", file=sys.stderr)
    yield True


def write_json(path: Path, data: object) -> None:
    write_file(path, json_text(data))


def emit(data: object, describe: Callable[[], Iterable[str | Table]], *, as_json: bool) -> None:
    """Print `data` as JSON, or its description."""
    if as_json:
        print(json_text(data))
    else:
        _print_blocks(describe())


def _print_blocks(blocks: Iterable[str | Table]) -> None:
    from rich import box, console, table

    screen = console.Console(
        markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 200
    )
    for block in blocks:
        if isinstance(block, str):
            screen.print(block.translate(_CONTROLS), soft_wrap=True)
            continue
        drawn = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for heading in block.header:
            drawn.add_column(heading.translate(_CONTROLS), overflow="fold")
        for row in block.rows:
            drawn.add_row(*(cell.translate(_CONTROLS) for cell in row))
        screen.print(f"\n{block.title.translate(_CONTROLS)}", style="bold")
        screen.print(drawn)


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)
