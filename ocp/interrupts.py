"""Ctrl-C that cannot be swallowed.

Python raises KeyboardInterrupt once, wherever the signal finds it. Inside CasADi that becomes a
RuntimeError, a SystemError or a solver's status, which a caller takes for a numerical failure and
answers with a fallback. So the interrupt is remembered, and raised again until it gets out.
"""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

# The shells' convention: 128 and the number of SIGINT.
INTERRUPTED = 130
# Too short for a person to notice, and long enough for an exception to unwind.
SECONDS_BETWEEN_REPEATS = 0.02
# Half of the second within which a command must end.
SECONDS_OF_GRACE = 0.5
# Set while a command gives its last result after Ctrl-C.
_ANSWERING = threading.Event()


class _Handler:
    """Calls the handler that it replaces, and insists on whatever that raises."""

    def __init__(self, replaced: Callable[[int, FrameType | None], object]) -> None:
        self.replaced = replaced
        self.raised: BaseException | None = None
        self.armed = False
        self.postponed = False
        self._repeating = False
        self._unraisable_hook = sys.unraisablehook
        self._closed = threading.Event()
        self._repeater = threading.Thread(target=self._repeat, daemon=True)

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if self.raised is None:
            try:
                self.replaced(number, frame)
                return
            except BaseException as error:
                self.raised = error
            # Python prints a traceback wherever it has to discard an exception.
            sys.unraisablehook = lambda _: None
            self._repeater.start()
        repeated, self._repeating = self._repeating, False
        # Only a second Ctrl-C cuts short the cleaning up after the first.
        unwinding = repeated and isinstance(sys.exception(), type(self.raised))
        in_bookkeeping = frame and frame.f_globals.get("__name__") in (__name__, "contextlib")
        if self.armed and not (self.postponed or unwinding or in_bookkeeping):
            raise self.raised

    def _repeat(self) -> None:
        while not self._closed.wait(SECONDS_BETWEEN_REPEATS):
            self._repeating = True
            _thread.interrupt_main()

    def close(self) -> None:
        self.armed = False
        self._closed.set()
        if self._repeater.is_alive():
            self._repeater.join()
        signal.signal(signal.SIGINT, self.replaced)
        if self.raised is not None:
            sys.unraisablehook = self._unraisable_hook


@contextmanager
def interruptible() -> Iterator[None]:
    """After Ctrl-C this block, or a function that it decorates, ends in KeyboardInterrupt."""
    current = signal.getsignal(signal.SIGINT)
    if not _on_main_thread() or not callable(current):
        yield
        return
    handler = current if isinstance(current, _Handler) else _Handler(current)
    try:
        if handler is not current:
            signal.signal(signal.SIGINT, handler)
            handler.armed = True
        yield
    finally:
        if handler is not current:
            handler.close()
        if handler.raised is not None:
            raise handler.raised from None


@contextmanager
def postponed() -> Iterator[None]:
    """Within `interruptible`, keep Ctrl-C out of a block, which asks `interrupted` instead."""
    handler = signal.getsignal(signal.SIGINT)
    if not isinstance(handler, _Handler) or not _on_main_thread():
        yield
        return
    handler.postponed = True
    try:
        yield
    finally:
        handler.postponed = False


@contextmanager
def answering() -> Iterator[None]:
    """Run a last block after Ctrl-C, which only a second Ctrl-C cuts short.

    The enclosing `interruptible` still ends in KeyboardInterrupt.
    """
    handler = signal.getsignal(signal.SIGINT)
    _ANSWERING.set()
    try:
        if isinstance(handler, _Handler) and _on_main_thread():
            handler.close()
        with interruptible():
            yield
    finally:
        _ANSWERING.clear()


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def interrupted() -> bool:
    """Whether Ctrl-C is on its way out of an `interruptible` block."""
    handler = signal.getsignal(signal.SIGINT)
    return isinstance(handler, _Handler) and handler.raised is not None and _on_main_thread()


def exit_if_unanswered() -> None:
    """End the process if Ctrl-C finds it in a long native call, during which no handler runs."""
    if sys.platform == "win32":
        # There only a socket can be woken by a signal.
        return
    woken, waker = os.pipe()
    os.set_blocking(waker, False)
    signal.set_wakeup_fd(waker, warn_on_full_buffer=False)

    def watch() -> None:
        # The signal itself is left to the main thread, which at times holds it off.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        while os.read(woken, 1)[0] != signal.SIGINT:
            continue
        time.sleep(SECONDS_OF_GRACE)
        handler = signal.getsignal(signal.SIGINT)
        unheard = isinstance(handler, _Handler) and (handler.raised is None or handler.postponed)
        if unheard and not _ANSWERING.is_set():
            os._exit(INTERRUPTED)

    threading.Thread(target=watch, daemon=True).start()
