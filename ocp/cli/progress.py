"""Signs of life on standard error: the stage of a long job, or the points that a sweep has done."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from ocp.progress import listening

if TYPE_CHECKING:
    from ocp.solving.monitor import Monitor, Watch

# A quicker solve needs no sign of life; a slower line would look stuck.
SECONDS_OF_SILENCE, SECONDS_BETWEEN_LINES = 2.0, 0.2
# A log keeps every line, so it gets fewer.
SECONDS_BETWEEN_LOGGED = 5
# For a terminal that does not tell its width.
USUAL_COLUMNS = 80


@contextmanager
def progress_line(watch: "Watch") -> Iterator[None]:
    """One transient line on a terminal, for a solve."""
    with (
        listening() as said,
        _drawn(lambda seconds: _line(watch.monitor, seconds, said[0]), live=watch.live),
    ):
        yield


@contextmanager
def told_line() -> Iterator[None]:
    """The same for any job that calls `ocp.progress.tell`."""
    with (
        listening() as said,
        _drawn(lambda seconds: f"{seconds:.0f} s: {said[0]}", live=sys.stderr.isatty()),
    ):
        yield


@contextmanager
def _drawn(words: Callable[[float], str], *, live: bool) -> Iterator[None]:
    """A thread draws it, so that it moves on while IPOPT runs; it is gone when the block ends."""
    if not live:
        yield
        return
    done = threading.Event()
    drawer = threading.Thread(target=_draw, args=(words, done), daemon=True)
    drawer.start()
    try:
        yield
    finally:
        done.set()
        drawer.join()


def _draw(words: Callable[[float], str], done: threading.Event) -> None:
    began, pause, drawn = time.monotonic(), SECONDS_OF_SILENCE, 0
    while not done.wait(pause):
        pause = SECONDS_BETWEEN_LINES
        if line := words(time.monotonic() - began):
            # A line that wrapped could not be drawn over.
            line = line.ljust(drawn)[: _columns() - 1]
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
            drawn = len(line)
    if drawn:
        # The terminal echoes Ctrl-C as two more characters.
        blank = " " * min(drawn + len("^C"), _columns() - 1)
        print(f"\r{blank}\r", end="", file=sys.stderr, flush=True)


def _line(monitor: "Monitor | None", seconds: float, told: str) -> str:
    if monitor is None:
        return ""
    value = monitor.best_value
    best = ", no feasible plan yet" if value is None else f", best so far {value:.8g}"
    return f"{seconds:.0f} s{best if monitor.looked else ''}: {told or monitor.stage}"


def _columns() -> int:
    with suppress(OSError, ValueError):
        return os.get_terminal_size(sys.stderr.fileno()).columns or USUAL_COLUMNS
    return USUAL_COLUMNS


@contextmanager
def counted_points() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and a line now and then in a log."""
    if not sys.stderr.isatty():
        yield _occasional_lines()
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = ("Solving", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _occasional_lines() -> Callable[[int, int], None]:
    due = time.monotonic()

    def show(done: int, total: int) -> None:
        nonlocal due
        if done == total or time.monotonic() >= due:
            due = time.monotonic() + SECONDS_BETWEEN_LOGGED
            print(f"{done:,} of {total:,} points done", file=sys.stderr, flush=True)

    return show
