"""Commands that find and start problem files."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import ocp
from ocp.cli.arguments import Argument, Option
from ocp.cli.common import JsonOption, OutOption, emit, saved_first, write_json
from ocp.output.tables.formulations import formulations_table


def list_formulations(as_json: JsonOption = False, out: OutOption = None) -> None:
    """List the bundled formulations."""
    found = ocp.list_formulations()
    data = {"formulations": [asdict(each) for each in found]}
    table = formulations_table(found, "Bundled formulations")
    advice = "\nUse a name in place of a file, or copy one: ocp new mine.toml --from NAME"
    with saved_first(out, lambda folder: write_json(folder / "formulations.json", data)):
        emit(data, lambda: [table, advice], as_json=as_json)


def new(
    file: Annotated[Path, Argument(metavar="FILE", help="The file to write.")],
    source: Annotated[
        str | None, Option("--from", metavar="NAME", help="Copy this formulation.")
    ] = None,
    as_json: JsonOption = False,
    out: OutOption = None,
) -> None:
    """Write a commented problem file to edit."""
    path = ocp.new(out / file if out else file, source)
    emit(
        {"file": str(path)},
        lambda: [f"Wrote {path}. Edit it, then give it to ocp solve, or with data to ocp fit."],
        as_json=as_json,
    )
