"""A piece of HTML for a notebook, whose styles reach nothing outside it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from ocp.output.pages.page import Block, Values, render, untitled
from ocp.output.tables.table import Table
from ocp.output.typeset.passage import Passage

# About two screens. pandas cuts its tables at the same length.
MOST_LINES = 60


def fragment(title: str, blocks: Iterable[Block]) -> str:
    return render("fragment.html", title=title, blocks=untitled(blocks, title))


def shortened(blocks: Iterable[Block]) -> Iterator[Block]:
    """Each long block cut off, with a line that says so."""
    for block in blocks:
        if isinstance(block, Table) and len(block.rows) > MOST_LINES:
            yield block._replace(rows=block.rows[:MOST_LINES])
            yield f"These are the first {MOST_LINES} of {len(block.rows):,} rows."
        elif isinstance(block, Passage | Values) and len(block.items) > MOST_LINES:
            yield replace(block, items=block.items[:MOST_LINES])  # type: ignore[arg-type]
            yield f"These are the first {MOST_LINES} of {len(block.items):,} entries."
        else:
            yield block
