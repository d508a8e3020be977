"""Evaluating on worker processes of our own, which are replaced when they crash or hang."""

import contextlib
import math
import pickle
import selectors
import tempfile
import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import IO, Any, NamedTuple

from rro_ng.arrays import Floats
from rro_ng.errors import InputError, WorkerLost

from .. import processes
from ..dispatch import Dispatcher, Outcome, Task
from ..evaluators import InChunks, even_sizes, refuse_timeout
from ..objective import Objective, Piece, join
from ..orphans import Watcher
from . import crashes, messages, worker_loop
from .tally import MOST_POINTS
from .worker_process import WorkerProcess


class _Sent(NamedTuple):
    """A task that a worker has, with when it was sent, as Unix time and on the steady clock."""

    task: Task
    name: str
    start: float
    began: float


class _WorkerSlot:
    """The place of one worker process, which outlasts the processes that fill it.

    Attributes:
        running: By first id.
        suspects: Points that shared a process that died. Each is tried alone to find the cause.
    """

    def __init__(self, name: str, threads: int) -> None:
        self.names = [name] if threads == 1 else [f"{name} thread {n}" for n in range(threads)]
        self.process: WorkerProcess | None = None
        self.running: dict[int, _Sent] = {}
        self.suspects: deque[Task] = deque()

    def free_name(self) -> str:
        if not self.running:
            return self.names[0]
        taken = {sent.name for sent in self.running.values()}
        return next(name for name in self.names if name not in taken)


class OnProcesses(InChunks, Dispatcher):
    """A pool of `count` processes of `threads` threads each. Use it as a context.

    The processes start when first needed, and scripts need no `__main__` guard for them.

    Args:
        name: The workers' name in the log. By default they are numbered.
        rank: The MPI rank that owns them, for errors.
        fork: Make them copies of this process, so that the objective is never pickled.
    """

    kills = True

    def __init__(
        self,
        objective: Objective,
        count: int = 1,
        threads: int = 1,
        *,
        name: str = "",
        rank: int | None = None,
        fork: bool = False,
    ) -> None:
        super().__init__(objective)
        self.workers = count
        self.capacity = count * threads
        self._threads = threads
        self._rank = rank
        self._forks = fork
        self._skip = False
        self._timeout: float | None = None
        self._slots = [_WorkerSlot(name or f"process {n}", threads) for n in range(count)]
        self._free: dict[_WorkerSlot, None] = {}  # those that can take a task, longest idle first
        self._waiting: deque[Task] = deque()
        self._watcher = Watcher()
        self._payload: IO[bytes] | None = None
        self._selector: selectors.BaseSelector | None = None
        self._next_deadline = math.inf  # no task is late before this

    def __enter__(self) -> "OnProcesses":
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    @property
    def at_once(self) -> int:
        return self.capacity

    def pass_args(self, args: tuple[Any, ...]) -> None:
        if args or self._objective.args:
            self._close()  # the processes hold the old ones
        super().pass_args(args)

    @contextlib.contextmanager
    def dispatcher(self, *, skip: bool, timeout: float | None) -> Iterator[Dispatcher]:
        if self._threads > 1:
            refuse_timeout(timeout, "on threads")
        self._skip, self._timeout = skip, timeout
        try:
            yield self
        finally:
            self._waiting.clear()
            self._stop_all([slot for slot in self._slots if slot.running or slot.suspects])

    def submit(self, ids: Sequence[int], points: Floats) -> None:
        self._waiting.append(Task(ids, points))
        self._assign()

    def collect(self, seconds: float) -> list[Outcome]:
        if self._selector is None:
            return []
        outcomes: list[Outcome] = []
        now = time.monotonic()
        for key, _ in self._selector.select(max(0, min(seconds, self._next_deadline - now))):
            outcomes += self._receive(key.data)
        if now >= self._next_deadline:
            outcomes += self._kill_late(now)
        self._assign()
        return outcomes

    def _chunk_sizes(self, left: int) -> Iterator[int]:
        for size in super()._chunk_sizes(left):
            parts = self._threads
            if not self.vectorized:
                parts = max(parts, 1 + size // MOST_POINTS)
            yield from filter(None, even_sizes(size, parts))

    def _close(self) -> None:
        self._stop_all(self._slots)
        for resource in (self._selector, self._payload, self._watcher):
            if resource is not None:
                resource.close()
        self._selector = self._payload = None

    def _stop_all(self, slots: list[_WorkerSlot]) -> None:
        for slot in slots:
            if slot.process is not None:
                slot.process.kill()
        for slot in slots:
            if slot.process is not None:
                self._stop_process(slot)
            slot.suspects.clear()

    def _stop_process(self, slot: _WorkerSlot) -> str:
        """End the slot's process, and say how it ended."""
        assert slot.process is not None and self._selector is not None
        process, slot.process = slot.process, None
        slot.running = {}
        self._free.pop(slot, None)
        self._selector.unregister(process.connection)
        process.kill()
        return process.join()

    def _start_process(self, slot: _WorkerSlot) -> None:
        if self._selector is None:
            self._selector = selectors.DefaultSelector()
        if self._payload is None and not self._forks:
            self._pack()
        share = max(1, processes.cores() // self.capacity)
        process = WorkerProcess(
            self._objective, self._payload, self._watcher, threads=self._threads, share=share
        )
        self._selector.register(process.connection, selectors.EVENT_READ, slot)
        slot.process = process

    def _pack(self) -> None:
        """Pickle the objective, once for all processes."""
        try:
            pickled = worker_loop.pack(self._objective)
        except InputError:
            if len(self._slots) > 1:
                raise
            self._forks = True  # a serial run takes any objective, with a timeout too
            return
        self._payload = tempfile.TemporaryFile()  # noqa: SIM115 (it lasts until `close`)
        self._payload.write(pickled)
        self._payload.flush()

    def _assign(self) -> None:
        while self._waiting and self._free:
            slot = next(iter(self._free))
            del self._free[slot]
            self._send(slot, self._waiting.popleft())
            if len(slot.running) < self._threads:
                self._free[slot] = None
        if self._waiting:
            for slot in self._slots:
                if slot.process is None:
                    self._start_process(slot)

    def _send(self, slot: _WorkerSlot, task: Task) -> None:
        assert slot.process is not None
        if not slot.running:
            slot.process.tally.clear()
        sent = _Sent(task, slot.free_name(), start=time.time(), began=time.monotonic())
        slot.running[task.ids[0]] = sent
        if self._timeout is not None:
            self._next_deadline = min(self._next_deadline, sent.began + self._timeout)
        message = (messages.plain_task(task), self._skip, sent.name, self._rank)
        with contextlib.suppress(OSError):  # if it has died, `collect` will hear of it
            slot.process.connection.send_bytes(pickle.dumps(message))

    def _receive(self, slot: _WorkerSlot) -> list[Outcome]:
        """Read an outcome, or a worker's first message: "", or else why it could not start."""
        assert slot.process is not None
        try:
            message = pickle.loads(slot.process.connection.recv_bytes())
        except (EOFError, OSError):
            return self._after_death(slot)
        outcomes = []
        if not isinstance(message, str):
            outcome = messages.outcome_from(message)
            del slot.running[outcome.ids[0]]
            outcomes.append(outcome)
        elif message:
            raise WorkerLost(f"a worker process could not load the objective:\n{message.rstrip()}")
        slot.process.is_ready = True
        if slot.suspects:
            self._send(slot, slot.suspects.popleft())
        else:
            self._free[slot] = None
        return outcomes

    def _after_death(self, slot: _WorkerSlot) -> list[Outcome]:
        process, lost = slot.process, list(slot.running.values())
        assert process is not None
        finished = process.tally.salvage()
        how = self._stop_process(slot)
        if not process.is_ready:
            raise WorkerLost(f"a worker process could not start: it {how}")
        outcomes: list[Outcome] = []
        is_one_point = len(lost) == 1 and len(lost[0].task.points) == 1
        if not lost or not process.tally.has_begun:  # it died idle, through no point's fault
            self._waiting.extendleft(sent.task for sent in lost)
        elif is_one_point or (self._threads == 1 and not self._objective.vectorized):
            outcomes = self._fail_one(lost[0], finished, how)
        else:
            slot.suspects.extend(single for sent in lost for single in sent.task.singles())
        if slot.suspects:
            self._start_process(slot)
        return outcomes

    def _fail_one(self, sent: _Sent, finished: list[Piece], how: str) -> list[Outcome]:
        """Keep the `finished` results, fail the next point, and send the rest out again."""
        outcomes = []
        if finished:
            outcomes.append(_outcome(sent, sent.task.part(0, len(finished)), join(finished)))
        left = sent.task.part(len(finished))
        if not left.ids:
            return outcomes
        piece = crashes.crash(self._objective, left.points[:1], how, skip=self._skip)
        if piece.error is None and len(left.ids) > 1:
            self._waiting.appendleft(left.part(1))
            left = left.part(0, 1)
        return [*outcomes, _outcome(sent, left, piece)]

    def _kill_late(self, now: float) -> list[Outcome]:
        outcomes = []
        self._next_deadline = math.inf
        if self._timeout is None:
            return []
        for slot in self._slots:
            for sent in list(slot.running.values()):
                if now < sent.began + self._timeout:
                    self._next_deadline = min(self._next_deadline, sent.began + self._timeout)
                    continue
                points, skip = sent.task.points, self._skip
                piece = crashes.hang(
                    self._objective, points, self._timeout, skip=skip, rank=self._rank
                )
                outcomes.append(_outcome(sent, sent.task, piece))
                self._stop_process(slot)
        return outcomes


def _outcome(sent: _Sent, task: Task, piece: Piece) -> Outcome:
    seconds = time.monotonic() - sent.began
    return Outcome(task.ids, piece, start=sent.start, seconds=seconds, worker=sent.name)
