"""Tasks that go out one at a time, and come back in the order that they end."""

import os
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from queue import Empty, SimpleQueue
from typing import NamedTuple

from rro_ng.arrays import Floats

from .objective import CURRENT_ID, Objective, OnResult, Piece


class Task(NamedTuple):
    """Some `(n, D)` points for one worker.

    Attributes:
        ids: The driver's own, which come back in the outcome and stand in the log. The points of
            a batch that is evaluated whole have none, and carry their negative row indices.
    """

    ids: Sequence[int]
    points: Floats

    def part(self, start: int, stop: int | None = None) -> "Task":
        return Task(self.ids[start:stop], self.points[start:stop])

    def singles(self) -> list["Task"]:
        return [self.part(row, row + 1) for row in range(len(self.points))]


class Outcome(NamedTuple):
    """What became of a task, or of a part of one.

    Attributes:
        ids: Of its points. If `piece` has an error, only leading ones have values.
        start: When the worker began, as Unix time.
        seconds: How long all of its points took.
        worker: The worker's name, for the log.
    """

    ids: Sequence[int]
    piece: Piece
    start: float
    seconds: float
    worker: str

    def portable(self, rank: int | None = None) -> "Outcome":
        """The same outcome with an error that can be pickled and says where it arose."""
        return self if self.piece.error is None else self._replace(piece=self.piece.portable(rank))


class Dispatcher(ABC):
    """Hands tasks to workers as they fall free.

    Each id comes back in just one outcome, and may then be submitted again, after an error too.

    Attributes:
        capacity: How many tasks to keep out, so that no worker waits.
        kills: Whether leaving its context stops the tasks that are running.
    """

    capacity = 1
    kills = False

    @abstractmethod
    def submit(self, ids: Sequence[int], points: Floats) -> None:
        """Give one worker the `(n, D)` points, at once or when one falls free. It never waits."""

    @abstractmethod
    def collect(self, seconds: float) -> list[Outcome]:
        """The outcomes that have arrived, after waiting up to `seconds` for the first."""


def run_task(
    objective: Objective,
    ids: Sequence[int],
    points: Floats,
    *,
    skip: bool,
    worker: str = "",
    on_result: OnResult | None = None,
) -> Outcome:
    """Evaluate a task in this thread, whose name is the worker's unless another is given."""
    token = CURRENT_ID.set(ids[0] if len(ids) == 1 and ids[0] >= 0 else None)
    start, began = time.time(), time.perf_counter()
    try:
        piece = objective.run(points, skip, on_result=on_result)
    finally:
        CURRENT_ID.reset(token)
    seconds = time.perf_counter() - began
    return Outcome(ids, piece, start, seconds, worker or _thread_name())


def _thread_name() -> str:
    return f"pid {os.getpid()} {threading.current_thread().name}"


class TurnDispatcher(Dispatcher):
    """Evaluates one task in this thread each time that it is asked for outcomes."""

    def __init__(self, evaluate: Callable[[Task], Outcome]) -> None:
        self._evaluate = evaluate
        self._waiting: deque[Task] = deque()

    def submit(self, ids: Sequence[int], points: Floats) -> None:
        self._waiting.append(Task(ids, points))

    def collect(self, seconds: float) -> list[Outcome]:
        return [self._evaluate(self._waiting.popleft())] if self._waiting else []


class FutureDispatcher(Dispatcher):
    """Starts a future for each task."""

    def __init__(self, start: Callable[[Task], Future[Outcome]], capacity: int) -> None:
        self.capacity = capacity
        self._start = start
        self._running: dict[Future[Outcome], Task] = {}
        self._ended: SimpleQueue[Future[Outcome]] = SimpleQueue()

    def submit(self, ids: Sequence[int], points: Floats) -> None:
        task = Task(ids, points)
        future = self._start(task)
        self._running[future] = task
        future.add_done_callback(self._ended.put)

    def collect(self, seconds: float) -> list[Outcome]:
        try:
            future = self._ended.get(timeout=seconds)
        except Empty:
            return []
        return self._outcomes(future, self._running.pop(future))

    def cancel(self) -> None:
        """Withdraw the tasks that have not begun."""
        for future in self._running:
            future.cancel()

    def _outcomes(self, future: Future[Outcome], task: Task) -> list[Outcome]:
        return [future.result()]
