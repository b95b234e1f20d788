"""Chains go out to the workers and finished points come back, until no chain is left."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager
from queue import SimpleQueue

from ocp.errors import NoSolutionError
from ocp.interrupts import interruptible
from ocp.sweeps.chains import Job, Request, advance
from ocp.sweeps.design import Design
from ocp.sweeps.point import Point
from ocp.sweeps.workers import LocalPool

# Enough to keep a large cluster busy, and few enough to hold in memory.
MOST_SUBMITTED = 2048


class Dispatch:
    """`record` gets every point once, in batches, by its place in the design."""

    def __init__(
        self,
        job: Job,
        design: Design,
        chains: Iterable[list[int]],
        record: Callable[[dict[int, Point]], None],
    ) -> None:
        self._job, self._design, self._record = job, design, record
        self._waiting = deque(filter(None, chains))

    def run_here(self) -> None:
        while self._waiting:
            chain = self._waiting.popleft()
            # A solve that Ctrl-C spoilt must not be recorded as the point's failure.
            with interruptible():
                points = advance(self._job, self._requests(chain))
            self._accept(chain, points)

    def run_on(self, executor: Executor) -> None:
        submitted: dict[Future[list[Point]], list[int]] = {}
        finished: SimpleQueue[Future[list[Point]]] = SimpleQueue()
        try:
            while self._waiting or submitted:
                while self._waiting and len(submitted) < MOST_SUBMITTED and finished.empty():
                    chain = self._waiting.popleft()
                    with _reported():
                        future = executor.submit(advance, self._job, self._requests(chain))
                    submitted[future] = chain
                    future.add_done_callback(finished.put)
                future = finished.get()
                with _reported():
                    points = future.result()
                self._accept(submitted.pop(future), points)
        finally:
            # Our own processes are ended instead, and Python 3.11 would trip on a cancelled task.
            if not isinstance(executor, LocalPool):
                for future in submitted:
                    future.cancel()

    def _requests(self, chain: list[int]) -> list[Request]:
        return [Request(self._design.point(index), self._design.label(index)) for index in chain]

    def _accept(self, chain: list[int], points: list[Point]) -> None:
        self._record(dict(zip(chain, points, strict=False)))
        if rest := chain[len(points) :]:
            self._waiting.appendleft(rest)


@contextmanager
def _reported() -> Iterator[None]:
    """A point's own failure is a row, so what is raised here is a failure of the workers."""
    try:
        yield
    except Exception as error:
        advice = (
            'A script that starts processes needs `if __name__ == "__main__":`.'
            if isinstance(error, BrokenExecutor)
            else "Check that they are running and have this version of harvest-ocp."
        )
        raise NoSolutionError(
            f"The workers stopped: {error!r}. {advice} "
            "A sweep with an output folder resumes when it is run again."
        ) from error
