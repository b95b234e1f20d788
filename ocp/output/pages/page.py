"""The blocks of an HTML page, and their rendering. Every string is escaped as text."""

import base64
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from ocp.output.figures.style import figure_bytes, keep_layout
from ocp.output.tables.table import Table
from ocp.output.typeset.passage import Passage

# Three cells of this many letters fit across a page, so none of them needs to break.
_SHORT_CELL = 28


@dataclass(frozen=True)
class Picture:
    """`address` holds the whole image, so a page fetches nothing and figures share no ids."""

    address: str
    caption: str


@dataclass(frozen=True)
class Caution:
    text: str


@dataclass(frozen=True)
class Values:
    """Short entries, in as many columns as fit."""

    title: str
    items: Sequence[str]


Block: TypeAlias = str | Table | Passage | Picture | Caution | Values


def untitled(blocks: Iterable[Block], title: str) -> Iterator[Block]:
    """A terminal's description without its first line, where a heading has that already."""
    return (block for index, block in enumerate(blocks) if index or block != title)


def picture(figure: Figure, caption: str) -> Picture:
    """Of a figure fresh from `paper_figure`."""
    keep_layout(figure)
    encoded = base64.b64encode(figure_bytes(figure, "svg")).decode()
    return Picture(f"data:image/svg+xml;base64,{encoded}", caption)


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("ocp.output.pages"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["phrases"] = _phrases
    return environment


def _phrases(cell: str) -> list[str]:
    """The pieces between which a line may break: a long list breaks only after its commas."""
    return re.split(r"(?<=,) ", cell) if len(cell) > _SHORT_CELL else [cell]
