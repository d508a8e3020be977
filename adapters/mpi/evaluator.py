"""`MPIEvaluator`: an objective whose evaluations are spread over ranks."""

import contextlib
import itertools
import pickle
import traceback
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.driving.signals import Interrupts
from rro_ng.errors import INTERRUPTS, InputError, WorkerLost
from rro_ng.evaluation.backends.messages import plain_outcome, task_from
from rro_ng.evaluation.backends.threads import DaemonThreads, OnThreads
from rro_ng.evaluation.dispatch import Dispatcher, TurnDispatcher, run_task
from rro_ng.evaluation.evaluators import Evaluator, InTurn, Pieces
from rro_ng.evaluation.objective import Objective

from . import chunks, runtime
from .dispatcher import RankDispatcher, quick_thread_switches
from .master_worker import MasterWorker
from .messages import Message, Tag

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The root evaluates a chunk for this long before it hands out more work.
_ROOT_SLICE = 2e-3
#: A worker evaluates a chunk for this long before it sends the values so far.
_WORKER_SLICE = 0.1
#: A worker with no free thread reads its messages this seldom: they can only call its work off.
_BUSY_POLL = 0.05
#: A worker with a free thread reads its messages this often, since one may bring a task.
_IDLE_POLL = 1e-3


class MPIEvaluator(MasterWorker, Evaluator):
    """Evaluates the objective on all ranks, the root included, for `rro_ng.minimize`.

    Whole batches give the result of one process. `minimize` may also be given `asynchronous`,
    `timeout`, `log`, `constraints` and `args`, which reach every rank.

    Every rank runs the `with` line, and builds `fun` itself: it is never pickled. ::

        with MPIEvaluator(fun) as evaluate:
            if evaluate.is_root:
                result = rro_ng.minimize(evaluate, bounds, vectorized=True)

    Args:
        fun: Takes a `(D,)` point and returns a number.
        vectorized: `fun` takes `(n, D)` and returns `(n,)`.
        comm: The ranks to use. All of them by default.
        schedule: How a whole batch is shared. "even" gives each rank one equal chunk. "dynamic"
            hands out shrinking chunks as ranks fall free. "auto" is dynamic, but even while a
            rank's share takes under 4 ms. With a log or a timeout, points go out one by one.
        threads: Threads in each rank, for an objective that releases the GIL.
        outputs: How many numbers `fun` gives for a point. Above 1, values are `(n, outputs)`.
            None allows rows of any width. `minimize(..., constraints=k)` sets this itself.

    Raises:
        ObjectiveError: On the root, when `fun` raises or exits on any rank.
        MPISetupError: If there is no MPI library, or it does not match the launcher.
    """

    #: Set by the command line, to evaluate single tasks in a child even with no timeout.
    survives_crashes = False

    def __init__(
        self,
        fun: Callable[..., Any],
        vectorized: bool = False,
        *,
        comm: "Intracomm | None" = None,
        schedule: str = "auto",
        threads: int = 1,
        outputs: int | None = 1,
    ) -> None:
        self._objective = Objective(fun, vectorized, outputs)
        self._schedule = checks.one_of("schedule", schedule, ("auto", "even", "dynamic"))
        super().__init__(comm, checks.whole("threads", threads))
        self.workers = self.size * self._threads
        self.vectorized = self._objective.vectorized
        self.outputs = self._stated_outputs = self._objective.outputs
        self._numbers = itertools.count()  # to tell late answers from those that are awaited
        self._ranks_agree = True  # on args and outputs: not after a set-up that failed halfway

    def expect_outputs(self, outputs: int | None) -> None:
        if self._stated_outputs == 1:
            self._set_up_all(self._objective.args, outputs)

    def pass_args(self, args: tuple[Any, ...]) -> None:
        self._set_up_all(args, self.outputs)

    def pieces(self, points: Floats, skip: bool) -> Pieces:
        self._require_root()
        self._background.finish()
        left = len(points)
        try:
            for piece in self._chunks.pieces(points, skip=skip, number=next(self._numbers)):
                left -= len(piece.values)
                yield piece
        finally:
            if left:
                self._cancel()

    @contextlib.contextmanager
    def dispatcher(self, *, skip: bool, timeout: float | None) -> Iterator[Dispatcher]:
        self._require_root()
        if timeout is not None and self._threads > 1:
            raise InputError(
                f"timeout cannot be enforced with threads={self._threads}, since a thread cannot "
                f"be killed: leave threads at 1, and start more ranks"
            )
        with contextlib.ExitStack() as stack:
            own = stack.enter_context(self._own_dispatcher(skip, timeout))
            shares_gil = self.size > 1 and not own.kills
            if shares_gil:
                stack.enter_context(quick_thread_switches())
            number = next(self._numbers)
            stack.callback(self._cancel)
            self._channel.tell_workers(Tag.OPEN, (number, skip, timeout))
            yield RankDispatcher(self._channel, own, number=number, may_block=shares_gil)

    def _open_resources(self, stack: contextlib.ExitStack) -> None:
        self._name = f"rank {self.rank}"
        names = [f"{self._name} thread {number}" for number in range(self._threads)]
        self._background = DaemonThreads(names if self._threads > 1 else [self._name])
        stack.callback(self._background.shutdown)
        self._local: Evaluator
        if self._threads > 1:
            self._local = OnThreads(self._objective, self._background, self._threads)
        else:
            self._local = InTurn(self._objective, _ROOT_SLICE if self.is_root else _WORKER_SLICE)
        self._chunks = chunks.ChunkScheduler(self._channel, self._local, schedule=self._schedule)

    def _set_up(self, args: tuple[Any, ...], outputs: int | None) -> None:
        self._objective.args = args
        self.outputs = self._objective.outputs = outputs

    def _set_up_all(self, args: tuple[Any, ...], outputs: int | None) -> None:
        self._require_root()
        if self._ranks_agree and outputs == self.outputs and not (args or self._objective.args):
            return
        self._background.finish()
        self._ranks_agree = False
        if self.size > 1:
            self._set_up_workers(args, outputs)
        self._set_up(args, outputs)
        self._ranks_agree = True

    def _set_up_workers(self, args: tuple[Any, ...], outputs: int | None) -> None:
        import cloudpickle

        remedy = "have each rank bind them to the objective, with functools.partial"
        try:
            packed = cloudpickle.dumps(args)
        except Exception as error:
            raise InputError(f"args cannot be sent to the ranks ({error}): {remedy}") from error
        number = next(self._numbers)
        self._channel.tell_workers(Tag.SETUP, (number, packed, outputs))
        unheard = self.size - 1
        while unheard:
            message = runtime.wait_for(self._channel.answer)
            if message is None or message.tag != Tag.READY:
                continue
            answered, fault = message.unpickle()
            if answered != number:
                continue
            if fault:
                raise InputError(f"rank {message.source} cannot load args ({fault}): {remedy}")
            unheard -= 1

    @contextlib.contextmanager
    def _own_dispatcher(self, skip: bool, timeout: float | None) -> Iterator[Dispatcher]:
        """Where this rank evaluates single tasks.

        That is a forked child if they must be killable, and else a thread if this one is needed
        for other things meanwhile.
        """
        if timeout is not None or self.survives_crashes:
            from rro_ng.evaluation.backends.pool import OnProcesses

            child = OnProcesses(self._objective, name=self._name, rank=self.rank, fork=True)
            with child, child.dispatcher(skip=skip, timeout=timeout) as in_child:
                yield in_child
        elif self._threads > 1 or (self.is_root and self.size > 1):
            threads = OnThreads(self._objective, self._background, count=self._threads)
            with threads.dispatcher(skip=skip, timeout=None) as on_threads:
                yield on_threads
        else:
            yield TurnDispatcher(
                lambda task: run_task(self._objective, *task, skip=skip, worker=self._name)
            )

    def _is_busy(self) -> bool:
        return self._background.is_busy

    def _work(self, message: Message, interrupts: Interrupts) -> None:
        if message.tag == Tag.SETUP:
            self._take_setup(message)
        elif message.tag == Tag.OPEN:
            try:
                self._serve_tasks(message, interrupts)
            except Exception:  # such as no memory to fork with
                fault = WorkerLost(f"{self._name} failed:\n{traceback.format_exc()}")
                self._channel.send_object(0, Tag.RAISE, fault)
        elif message.tag != Tag.TASK:  # which is left from a run that this rank has given up
            self._evaluate_chunk(message, interrupts)

    def _take_setup(self, message: Message) -> None:
        number, packed, outputs = message.unpickle()
        fault = ""
        try:
            self._set_up(pickle.loads(packed), outputs)
        except Exception as error:
            fault = f"{type(error).__name__}: {error}"
        self._channel.send_object(0, Tag.READY, (number, fault))

    def _serve_tasks(self, message: Message, interrupts: Interrupts) -> None:
        """Evaluate single tasks until the root calls them off."""
        number, skip, timeout = message.unpickle()
        running = 0
        with self._own_dispatcher(skip, timeout) as own:
            while self._next_orders(interrupts, wait=not running):
                while self._inbox:
                    own.submit(*task_from(self._inbox.popleft().unpickle()))
                    running += 1
                patience = _BUSY_POLL if running == own.capacity else _IDLE_POLL
                for outcome in interrupts.next_of(map(own.collect, [patience])) or []:
                    if isinstance(outcome.piece.error, INTERRUPTS):
                        raise outcome.piece.error
                    answer = plain_outcome(outcome.portable(self.rank))
                    self._channel.send_object(0, Tag.OUTCOME, (number, answer))
                    running -= 1

    def _next_orders(self, interrupts: Interrupts, *, wait: bool) -> bool:
        """Read the messages, and say whether to go on. With `wait`, not before there is a task."""

        def news() -> Tag | None:
            signal = interrupts.take()
            if signal is not None:
                raise signal
            if self._cancelled():
                return Tag.CANCEL
            return Tag.TASK if self._inbox or not wait else None

        return runtime.wait_for(news) == Tag.TASK

    def _evaluate_chunk(self, message: Message, interrupts: Interrupts) -> None:
        number, start, skip, points = chunks.read_chunk(message)
        pieces = self._local.pieces(points, skip)
        with contextlib.closing(pieces):
            for piece in iter(lambda: interrupts.next_of(pieces), None):
                if isinstance(piece.error, INTERRUPTS):
                    raise piece.error
                sendable = piece.portable(self.rank)
                chunks.send_piece(self._channel, sendable, number=number, start=start)
                start += len(piece.values)
                if self._cancelled():
                    return
