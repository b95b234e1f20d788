"""Standard output and error that outlast their readers."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stderr
from typing import Any, TextIO, cast

from ocp.errors import InputError
from ocp.interrupts import interrupted


class _Forgiving:
    """A stream that drops what is written once a reader such as `head` has gone."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()

    def write(self, text: str) -> int:
        with self._forgiven():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._forgiven():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _forgiven(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Python would otherwise complain again when it closes the stream.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            if not isinstance(error, BrokenPipeError):
                raise InputError(f"Cannot print: {error.strerror}. Send it elsewhere.") from None


class _Hushed(_Forgiving):
    """Silent while Ctrl-C is on its way out, which Pyomo and CasADi would log as an error."""

    def write(self, text: str) -> int:
        return len(text) if interrupted() else super().write(text)


def hushed_errors() -> AbstractContextManager[object]:
    """For a block that has nothing of its own to say on standard error after Ctrl-C."""
    return redirect_stderr(cast(TextIO, _Hushed(sys.stderr)))


@contextmanager
def forgiving_streams() -> Iterator[None]:
    """Inside this, a closed pipe changes neither what a command does nor its exit status."""
    streams = sys.stdout, sys.stderr
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A Greek name must not end a run on a console that cannot show it.
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.stdout, sys.stderr = _Hushed(sys.stdout), _Forgiving(sys.stderr)
    try:
        yield
    finally:
        sys.stdout, sys.stderr = streams
