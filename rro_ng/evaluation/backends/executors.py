"""Workers that belong to the user: a `concurrent.futures.Executor`, or a `map`-like callable."""

import contextlib
import functools
import sys
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.errors import WorkerLost

from .. import processes
from ..dispatch import Dispatcher, FutureDispatcher, Outcome, Task, run_task
from ..evaluators import InChunks, LocalEvaluator, Pieces, even_sizes, refuse_timeout
from ..objective import Objective
from .crashes import crash

#: The error for a broken executor lists at most this many of the points that it had.
_MOST_NAMED_POINTS = 8


def size_of(executor: Executor) -> int | None:
    """How many tasks it runs at once, if it is of a kind that tells.

    `Executor` has no word for this, so here alone other libraries' private attributes are read.
    """
    client = getattr(executor, "_client", None)
    if client is not None and hasattr(client, "nthreads"):  # Dask
        return sum(client.nthreads().values()) or None
    for name in ("num_workers", "_max_workers"):  # mpi4py; the standard library and loky
        size = getattr(executor, name, None)
        if isinstance(size, int) and size > 0:
            return size
    return None


class OnExecutor(InChunks):
    """Evaluates on the user's executor, which it leaves running."""

    def __init__(self, objective: Objective, executor: Executor, concurrency: int | None) -> None:
        super().__init__(objective)
        size = concurrency or size_of(executor)
        self.knows_size = size is not None
        self.workers = size or processes.cores()
        self._executor = executor
        self._parcel = _Parcel(objective)
        if concurrency is not None:
            self._most_out = concurrency

    @contextlib.contextmanager
    def dispatcher(self, *, skip: bool, timeout: float | None) -> Iterator[Dispatcher]:
        refuse_timeout(timeout, "on an executor")

        def start(task: Task) -> Future[Outcome]:
            if isinstance(self._executor, ThreadPoolExecutor):
                return self._executor.submit(run_task, self._objective, *task, skip=skip)
            # Dask answers a call that it has seen from its cache, so each call is made unique.
            return self._executor.submit(_run_parcel, self._parcel, skip, task, uuid.uuid4().hex)

        dispatcher = _ExecutorDispatcher(start, self.workers, self._objective, skip)
        try:
            yield dispatcher
        finally:
            dispatcher.cancel()

    def _chunk_sizes(self, left: int) -> Iterator[int]:
        """One point a task, so that a worker that dies takes no other point's value with it."""
        return super()._chunk_sizes(left) if self.vectorized else iter([1] * left)


class _ExecutorDispatcher(FutureDispatcher):
    """Tells a dead worker, which costs one point, from a broken executor, which ends the run.

    A dead worker takes all its tasks with it, and no executor says which of them killed it. So
    their points are suspects. Each is evaluated again while nothing else runs, and has crashed
    only if its worker dies again. New tasks wait meanwhile.
    """

    def __init__(
        self,
        start: Callable[[Task], Future[Outcome]],
        capacity: int,
        objective: Objective,
        skip: bool,
    ) -> None:
        super().__init__(start, capacity)
        self._objective = objective
        self._skip = skip
        self._waiting: deque[Task] = deque()
        self._suspects: deque[Task] = deque()
        self._isolated: Task | None = None  # the suspect that is running alone

    def submit(self, ids: Sequence[int], points: Floats) -> None:
        self._waiting.append(Task(ids, points))
        self._start_due()

    def collect(self, seconds: float) -> list[Outcome]:
        outcomes = super().collect(seconds)
        if not self._running:
            self._isolated = None
        self._start_due()
        return outcomes

    def _start_due(self) -> None:
        try:
            if self._suspects and not self._running:
                self._isolated = self._suspects.popleft()
                super().submit(*self._isolated)
            while self._waiting and not self._suspects and self._isolated is None:
                super().submit(*self._waiting.popleft())
        except BrokenExecutor as error:
            raise self._broken(error, list(self._running.values())) from error

    def _outcomes(self, future: Future[Outcome], task: Task) -> list[Outcome]:
        try:
            return [future.result()]
        except BrokenExecutor as error:
            raise self._broken(error, [task, *self._running.values()]) from error
        except Exception as error:
            if type(error).__name__ != "KilledWorker":  # Dask's, once it has given up retrying
                raise
        if self._isolated is None:
            self._suspects.extend(task.singles())
            return []
        piece = crash(self._objective, task.points, "was lost by its executor", skip=self._skip)
        return [Outcome(task.ids, piece, time.time(), seconds=0.0, worker="")]

    def _broken(self, error: BrokenExecutor, tasks: list[Task]) -> WorkerLost:
        points = np.vstack([task.points for task in tasks[: self.capacity]]) if tasks else None
        suspects = (
            ""
            if points is None
            else f" It had the point(s) {points[:_MOST_NAMED_POINTS].tolist()}."
        )
        return WorkerLost(
            f"the executor is broken, and cannot replace its worker: {error}{suspects} Pass a "
            f"count of processes as workers to have one that dies replaced",
            points,
        )


class _Parcel:
    """An objective that any executor can pickle, lambdas too. It is packed and unpacked once."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self._packed: bytes | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        if self._packed is None:
            self._packed = processes.pickled(self.objective)
        return _unpack, (self._packed,)


@functools.lru_cache(maxsize=1)
def _unpack(packed: bytes) -> _Parcel:
    import cloudpickle

    return _Parcel(cloudpickle.loads(packed))


def _run_parcel(parcel: _Parcel, skip: bool, task: Task, _nonce: str) -> Outcome:
    return _run_away(parcel.objective, skip, task)


def _run_away(objective: Objective, skip: bool, task: Task) -> Outcome:
    return run_task(objective, *task, skip=skip).portable()


class ThroughMap(LocalEvaluator):
    """Evaluates through the user's `map`-like callable, such as `multiprocessing.Pool().map`."""

    def __init__(
        self,
        objective: Objective,
        mapper: Callable[..., Iterable[Outcome]],
        concurrency: int | None,
    ) -> None:
        super().__init__(objective)
        self.knows_size = concurrency is not None
        self.workers = concurrency or 1
        self._mapper = mapper

    def pieces(self, points: Floats, skip: bool) -> Pieces:
        batch = Task(range(-len(points), 0), points)
        for outcome in self._map(skip, [batch]):
            yield outcome.piece
            if outcome.piece.error is not None:
                return

    @contextlib.contextmanager
    def dispatcher(self, *, skip: bool, timeout: float | None) -> Iterator[Dispatcher]:
        refuse_timeout(timeout, "through a map")
        yield _MapDispatcher(functools.partial(self._map, skip))

    def _map(self, skip: bool, tasks: list[Task]) -> Iterable[Outcome]:
        items = [item for task in tasks for item in self._cut(task)]
        return self._mapper(functools.partial(_run_away, self._objective, skip), items)

    def _cut(self, task: Task) -> list[Task]:
        if not self.vectorized:
            return task.singles()
        parts = self.workers if self.knows_size else processes.cores()
        stops = np.cumsum(even_sizes(len(task.points), min(parts, len(task.points)))).tolist()
        return [task.part(start, stop) for start, stop in zip([0, *stops], stops, strict=False)]


class _MapDispatcher(Dispatcher):
    """Gathers a whole batch for one call of the map."""

    capacity = sys.maxsize

    def __init__(self, mapper: Callable[[list[Task]], Iterable[Outcome]]) -> None:
        self._mapper = mapper
        self._waiting: list[Task] = []
        self._outcomes: Iterator[Outcome] = iter(())

    def submit(self, ids: Sequence[int], points: Floats) -> None:
        self._waiting.append(Task(ids, points))

    def collect(self, seconds: float) -> list[Outcome]:
        for outcome in self._outcomes:
            return [outcome]
        tasks, self._waiting = self._waiting, []
        self._outcomes = iter(self._mapper(tasks))
        return []
