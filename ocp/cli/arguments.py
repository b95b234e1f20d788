"""A command's options, read from the annotations of its function.

This stands in for Typer, which takes longer to import than a typical problem takes to solve.
"""

import argparse
import inspect
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, get_args, get_origin


class Argument(NamedTuple):
    metavar: str
    help: str


class Option(NamedTuple):
    """`flag` defaults to the parameter's name. A list may be given many times."""

    flag: str | None = None
    metavar: str | None = None
    help: str = ""


def parser_for(name: str, command: Callable[..., None]) -> argparse.ArgumentParser:
    # Each argument gets a formatter, which would import shutil to measure the terminal.
    unmeasured = partial(argparse.HelpFormatter, width=sys.maxsize)
    parser = argparse.ArgumentParser(
        f"ocp {name}", description=command.__doc__, allow_abbrev=False, formatter_class=unmeasured
    )
    for parameter in inspect.signature(command).parameters.values():
        annotation, note = get_args(parameter.annotation)
        kind = get_args(annotation)[0] if type(None) in get_args(annotation) else annotation
        if isinstance(note, Argument):
            parser.add_argument(parameter.name, type=kind, metavar=note.metavar, help=note.help)
            continue
        reading: dict[str, Any] = {"type": kind, "metavar": note.metavar}
        if kind is bool:
            reading = {"action": "store_true"}
        elif get_origin(kind) is list:
            reading = {"action": "append", "metavar": note.metavar}
        flag = note.flag or f"--{parameter.name}"
        parser.add_argument(
            flag, dest=parameter.name, default=parameter.default, help=note.help, **reading
        )
    parser.formatter_class = argparse.HelpFormatter
    return parser
