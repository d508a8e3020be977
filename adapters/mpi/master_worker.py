"""The master, which is the root rank, and its workers: their start, and their end in any case."""

import atexit
import contextlib
import sys
from abc import ABC, abstractmethod
from collections import deque
from typing import TYPE_CHECKING, TypeVar

from rro_ng.driving.signals import Interrupts
from rro_ng.errors import INTERRUPTS, OrderError
from rro_ng.evaluation.launcher import launcher_hidden

from . import runtime
from .messages import Channel, Message, Tag

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

M = TypeVar("M", bound="MasterWorker")

#: How long a root that is exiting on an error waits for the other ranks before it aborts them.
GRACE_SECONDS = 5.0
#: How long a root that is exiting on an error gives its last messages to leave.
_LAST_MESSAGES_SECONDS = 1.0


class MasterWorker(ABC):
    """A context that every rank enters. Workers serve inside `__enter__` until the root leaves.

    Attributes:
        rank: This process's rank in the communicator.
        size: The number of ranks.
        is_root: Whether this is rank 0, the one that drives.
    """

    #: Set by the command line, which catches the root's error only to report it and exit.
    in_command = False

    def __init__(self, comm: "Intracomm | None", threads: int = 1) -> None:
        self._parent = runtime.communicator(comm)
        self.rank, self.size = self._parent.rank, self._parent.size
        self.is_root = self.rank == 0
        self._threads = threads
        self._open = False
        self._inbox: deque[Message] = deque()

    def __enter__(self: M) -> M:
        if self._open:
            raise OrderError("this evaluator is already inside a with block")
        comm = runtime.private_copy(self._parent)
        self._channel = Channel(comm)
        with contextlib.ExitStack() as stack:
            stack.enter_context(runtime.fair_blas(comm, self._threads))
            stack.enter_context(launcher_hidden())
            self._open_resources(stack)
            if self.is_root:
                self._stack, self._open = stack.pop_all(), True
            else:
                self._serve()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if not self.is_root:
            return
        self._open = False
        with self._stack:
            self._channel.tell_workers(Tag.STOP, error is not None)
            self._workers_left = self.size - 1
            if error is None:
                runtime.wait_for(self._all_gone)
                self._channel.close()
            else:
                # Workers may be deep in a long evaluation. The error must not wait for them.
                runtime.wait_for(self._channel.all_sent, _LAST_MESSAGES_SECONDS)
                atexit.register(self._end_job, error)

    def _open_resources(self, stack: contextlib.ExitStack) -> None:  # noqa: B027
        """Open what this rank needs for its work."""

    @abstractmethod
    def _work(self, message: Message, interrupts: Interrupts) -> None:
        """Do one piece of work on a worker and send the result. Only interrupts may escape."""

    def _is_busy(self) -> bool:
        """Whether a thread of this rank is still at work that was called off.

        The rank does not leave until it ends, or the job is aborted. Otherwise a program that
        the thread has started would outlive the rank, and the launcher would wait for it.
        """
        return False

    def _require_root(self) -> None:
        if not self._open:
            raise OrderError(
                "only the root may evaluate, inside the with block: "
                "write `with MPIEvaluator(fun) as evaluate:`, then `if evaluate.is_root:`"
            )

    def _cancel(self) -> None:
        if self._open:
            self._channel.tell_workers(Tag.CANCEL)

    def _cancelled(self) -> bool:
        """On a worker: read the messages, and say whether the work in hand is no longer wanted."""
        cancelled = False
        for message in iter(self._channel.receive, None):
            if message.tag in (Tag.CANCEL, Tag.STOP):
                self._inbox.clear()
                cancelled = True
            if message.tag != Tag.CANCEL:
                self._inbox.append(message)
        return cancelled

    def _serve(self) -> None:
        with Interrupts() as interrupts:

            def has_message() -> bool:
                signal = interrupts.take()
                if signal is not None:
                    self._channel.send_object(0, Tag.RAISE, signal)
                self._cancelled()
                return bool(self._inbox)

            while runtime.wait_for(has_message) and self._inbox[0].tag != Tag.STOP:
                try:
                    self._work(self._inbox.popleft(), interrupts)
                except INTERRUPTS as signal:
                    self._channel.send_object(0, Tag.RAISE, signal)
            interrupts.take()
        root_failed = self._inbox.pop().unpickle()
        if root_failed:
            atexit.register(self._leave)
        else:
            self._leave()
            self._channel.close()

    def _leave(self) -> None:
        if not runtime.mpi().Is_finalized():
            runtime.wait_for(lambda: not self._is_busy())
            self._channel.send_object(0, Tag.GONE, None)
            runtime.wait_for(self._channel.all_sent)

    def _all_gone(self) -> bool:
        for message in iter(self._channel.receive, None):
            if message.tag == Tag.GONE:
                self._workers_left -= 1
        return not (self._workers_left or self._is_busy())

    def _end_job(self, error: BaseException) -> None:
        """At the exit of a root whose block failed: never leave the other ranks waiting for it."""
        if runtime.mpi().Is_finalized():
            return
        fatal = self.in_command or isinstance(error, SystemExit) or hasattr(sys, "last_value")
        if not runtime.wait_for(self._all_gone, GRACE_SECONDS if fatal else float("inf")):
            runtime.abort(runtime.exit_status(error, refused=2 if self.in_command else 1))
