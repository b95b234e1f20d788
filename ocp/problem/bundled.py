"""The formulations that ship with the package, and a new file to start from."""

import os
from dataclasses import dataclass
from pathlib import Path

from ocp.display import Displayed
from ocp.errors import InputError
from ocp.files import write_file
from ocp.problem.decoding import read_file
from ocp.problem.loading import bundled_files, load, locate


@dataclass(frozen=True, repr=False)
class Formulation(Displayed):
    name: str
    title: str
    source: str
    states: tuple[str, ...]
    controls: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Formulation {self.name}: {self.title}>"


class Formulations(list[Formulation], Displayed):
    def __repr__(self) -> str:
        return f"<Formulations: {', '.join(each.name for each in self)}>"


def list_formulations() -> Formulations:
    """The bundled formulations. `load` takes any of their names."""
    problems = {name: load(path) for name, path in bundled_files().items()}
    return Formulations(
        Formulation(
            name,
            problem.title,
            problem.source,
            tuple(state.name for state in problem.states),
            tuple(control.name for control in problem.controls),
        )
        for name, problem in problems.items()
    )


def new(path: str | os.PathLike[str], source: str | None = None) -> Path:
    """Write a commented problem file to edit, or a copy of the formulation `source`.

    A bundled formulation's table of data is copied too, unless a file of its name is there.
    """
    target = Path(path)
    if os.path.lexists(target):
        raise InputError(f"{target} already exists. Choose another name, or remove it first.")
    original = Path(__file__).with_name("template.toml") if source is None else locate(source)
    content, data = read_file(original, 1), original.with_suffix(".csv")
    bundled = original in bundled_files().values() and data.exists()
    if bundled and not os.path.lexists(target.with_name(data.name)):
        write_file(target.with_name(data.name), data.read_bytes())
    return write_file(target, content)
