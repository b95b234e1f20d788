"""The options that commands share, and the printing of results."""

import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated

import ocp
from ocp.cli.arguments import Argument, Option
from ocp.errors import InputError
from ocp.files import json_text, write_file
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
    return ocp.load(name).with_values(pairs("--set", settings))


def emit(
    data: object,
    describe: Callable[[], Iterable[str | Table]],
    *,
    as_json: bool,
    save_as: Path | None = None,
) -> None:
    """Print `data` as JSON, or its description; with `save_as`, write the JSON there too."""
    if save_as is not None:
        write_file(save_as, json_text(data))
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
            screen.print(block, soft_wrap=True)
            continue
        drawn = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for heading in block.header:
            drawn.add_column(heading, overflow="fold")
        for row in block.rows:
            drawn.add_row(*row)
        screen.print(f"\n{block.title}", style="bold")
        screen.print(drawn)


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)
