"""What a long job is doing, for a caller that wants to show it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_SAID: ContextVar[list[str] | None] = ContextVar("progress", default=None)


@contextmanager
def listening() -> Iterator[list[str]]:
    """The list's one entry is the latest that was told."""
    said = [""]
    token = _SAID.set(said)
    try:
        yield said
    finally:
        _SAID.reset(token)


def tell(words: str) -> None:
    if said := _SAID.get():
        said[0] = words
