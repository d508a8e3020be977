"""The root's side of evaluating one task at a time: a rank that falls free gets the next."""

import contextlib
import sys
import time
from collections import deque
from collections.abc import Iterator, Sequence

from rro_ng.arrays import Floats
from rro_ng.evaluation.backends.messages import outcome_from, plain_task
from rro_ng.evaluation.dispatch import Dispatcher, Outcome, Task

from . import runtime
from .messages import Channel, Tag

#: How long the root waits for the GIL while its own evaluation runs Python code. It must take
#: the GIL back many times for each result, and Python's usual wait is 5 ms.
_SWITCH_SECONDS = 5e-5
#: Each look for results interrupts the root's own evaluation, so looks are at least this far apart.
_SHORTEST_SLEEP = 3e-4
#: If the root's thread is blocked for less than this in all, a busy machine may be the cause.
_CERTAIN_BLOCKING_SECONDS = 0.2


@contextlib.contextmanager
def quick_thread_switches() -> Iterator[None]:
    usual = sys.getswitchinterval()
    sys.setswitchinterval(min(usual, _SWITCH_SECONDS))
    try:
        yield
    finally:
        sys.setswitchinterval(usual)


class _Blocking:
    """Notices an objective whose native code holds the GIL, and so stops the root's thread.

    The sign is that one gap between the root's looks for results spans most of an evaluation.
    """

    def __init__(self) -> None:
        self._last_look = time.perf_counter()
        self._longest_gap = 0.0
        self._blocked = 0.0
        self._evaluating = 0.0

    @property
    def is_certain(self) -> bool:
        return self._blocked > max(_CERTAIN_BLOCKING_SECONDS, self._evaluating / 2)

    def note_look(self) -> None:
        now = time.perf_counter()
        self._longest_gap = max(self._longest_gap, now - self._last_look)
        self._last_look = now

    def note_evaluation(self, seconds: float) -> None:
        self._blocked += min(self._longest_gap, seconds)
        self._evaluating += seconds
        self._longest_gap = 0.0


class RankDispatcher(Dispatcher):
    """Gives each task to a free worker, or else to the root's `own` thread or child process.

    No task waits on a busy rank, where it would only grow stale.

    Args:
        number: Marks this run's messages, to tell them from late ones of a run that failed.
        may_block: Whether `own` shares the GIL with the caller.
    """

    def __init__(self, channel: Channel, own: Dispatcher, *, number: int, may_block: bool) -> None:
        self.capacity = channel.size * own.capacity
        self.kills = own.kills
        self._channel = channel
        self._own = own
        self._number = number
        # With one worker, the root's evaluations are worth more than any wait that they cause.
        self._watches_blocking = may_block and channel.size > 2
        self._blocking = _Blocking()
        self._free = deque(list(range(1, channel.size)) * own.capacity)
        self._waiting: deque[Task] = deque()
        self._running = 0
        self._own_running = 0

    def submit(self, ids: Sequence[int], points: Floats) -> None:
        if not self._running:
            # All ranks are idle, as between whole batches, and there the root delays nobody.
            self._blocking = _Blocking()
        task = Task(ids, points)
        # A time limit is for one point, and a task that is killed then has just one outcome.
        self._waiting.extend(task.singles() if self.kills and len(points) > 1 else [task])
        self._assign()

    def collect(self, seconds: float) -> list[Outcome]:
        pause = _SHORTEST_SLEEP if self._own_running else 0.0
        outcomes = runtime.wait_for(self._look, seconds, shortest_sleep=pause)
        self._assign()
        return outcomes

    def _assign(self) -> None:
        while self._waiting:
            if self._free:
                task = plain_task(self._waiting.popleft())
                self._channel.send_object(self._free.popleft(), Tag.TASK, task)
            elif self._root_can_evaluate():
                self._own.submit(*self._waiting.popleft())
                self._own_running += 1
            else:
                return
            self._running += 1

    def _root_can_evaluate(self) -> bool:
        if self._watches_blocking and self._blocking.is_certain:
            return False
        return self._own_running < self._own.capacity

    def _look(self) -> list[Outcome]:
        """The root's own outcomes, and one worker's: it gets new work before the next is read."""
        self._blocking.note_look()
        own = self._own.collect(0) if self._own_running else []
        outcomes = [outcome.portable(rank=0) for outcome in own]
        for outcome in outcomes:
            self._own_running -= 1
            self._blocking.note_evaluation(outcome.seconds)
        message = self._channel.answer()
        if message is not None and message.tag == Tag.OUTCOME:
            number, answer = message.unpickle()
            if number == self._number:
                self._free.append(message.source)
                outcomes.append(outcome_from(answer))
        self._running -= len(outcomes)
        return outcomes
