"""Whole runs spread over ranks, for campaigns and studies."""

import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from rro_ng.driving.signals import Interrupts

from . import runtime
from .master_worker import MasterWorker
from .messages import Message, Tag

T = TypeVar("T")
R = TypeVar("R")

#: With more ranks than this the root only hands out tasks: one long run of its own would idle
#: more cores than it adds.
_ROOT_WORKS_UP_TO = 16


class RankMap(MasterWorker):
    """A `TaskMap` on the root. Functions, tasks and results travel by pickle."""

    _number = 0

    def __call__(self, function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[tuple[T, R]]:
        self._require_root()
        self._number += 1
        queue, load = deque(range(len(tasks))), [0] * self.size

        def top_up() -> None:
            for depth in (1, 2, 3):
                for rank in range(1, self.size):
                    if load[rank] < depth and len(queue) > 2 * (depth - 1) * self.size:
                        index = queue.popleft()
                        order = (self._number, index, function, tasks[index])
                        self._channel.send_object(rank, Tag.WORK, order)
                        load[rank] += 1

        while queue or any(load):
            top_up()
            if queue and self.size <= _ROOT_WORKS_UP_TO:
                task = tasks[queue.popleft()]
                yield task, function(task)
                message = self._channel.answer()
            else:
                message = runtime.wait_for(self._channel.answer)
            while message is not None:
                number, index, result, trace = message.unpickle()
                if number == self._number:
                    if trace:
                        raise RuntimeError(f"a task failed on rank {message.source}:\n{trace}")
                    load[message.source] -= 1
                    yield tasks[index], result
                message = self._channel.answer()

    def _work(self, message: Message, interrupts: Interrupts) -> None:
        number, index, function, task = message.unpickle()
        result, trace = None, ""
        try:
            result = interrupts.next_of(map(function, [task]))
        except Exception:
            trace = traceback.format_exc()
        self._channel.send_object(0, Tag.OBJECT, (number, index, result, trace))
