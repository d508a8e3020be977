"""Threads that evaluate beside the main one, and that never keep the process from exiting."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, wait
from queue import SimpleQueue
from typing import Any, TypeVar

from .. import processes
from ..dispatch import Dispatcher, FutureDispatcher, Outcome, Task, run_task
from ..evaluators import Evaluator, InChunks, InTurn, refuse_timeout
from ..objective import ABANDONED, Objective

R = TypeVar("R")

#: Clusters often lift the limit on the stack for Fortran's arrays, and then a new thread gets
#: only 2 MB. Memory is taken only for what is used.
_STACK_BYTES = 256 * 2**20


class DaemonThreads(Executor):
    """One thread for each of `names`, started at the first call.

    Python joins the threads of a `ThreadPoolExecutor` at exit, so one long evaluation there
    would keep an interrupted job alive.

    Args:
        large_stacks: For threads that stand in for the main one.
    """

    def __init__(self, names: list[str], *, large_stacks: bool = True) -> None:
        self._large_stacks = large_stacks
        self._names = names
        self._started = 0
        self._calls: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._unfinished: set[Future[Any]] = set()

    @property
    def is_busy(self) -> bool:
        return bool(self._unfinished)

    def submit(self, fn: Callable[..., R], /, *args: Any, **kwargs: Any) -> Future[R]:
        for name in self._names[self._started :]:
            self._start(name)
        future: Future[R] = Future()
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        self._calls.put((future, functools.partial(fn, *args, **kwargs)))
        return future

    def finish(self) -> None:
        """Wait for the calls that a failed run has left behind."""
        if self._unfinished:
            wait(self._unfinished.copy())

    def shutdown(self, wait: bool = False, *, cancel_futures: bool = False) -> None:
        """Have each thread end after the calls so far. It never waits for them."""
        for _ in range(self._started):
            self._calls.put(None)
        self._started = 0

    def _start(self, name: str) -> None:
        usual = threading.stack_size()
        with contextlib.suppress(ValueError):  # where no stack may be so large
            threading.stack_size(_STACK_BYTES if self._large_stacks else usual)
        try:
            threading.Thread(target=self._serve, name=name, daemon=True).start()
        finally:
            threading.stack_size(usual)
        self._started += 1

    def _serve(self) -> None:
        for future, call in iter(self._calls.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(call())
                except BaseException as error:
                    future.set_exception(error)


class OnThreads(InChunks):
    """Evaluates on the `count` threads of `executor`."""

    def __init__(self, objective: Objective, executor: Executor, count: int) -> None:
        super().__init__(objective)
        self.workers = count
        self._executor = executor

    @contextlib.contextmanager
    def dispatcher(self, *, skip: bool, timeout: float | None) -> Iterator[Dispatcher]:
        refuse_timeout(timeout, "on threads")

        abandoned = threading.Event()

        def evaluate(task: Task) -> Outcome:
            ABANDONED.set(abandoned)
            return run_task(
                self._objective, *task, skip=skip, worker=threading.current_thread().name
            )

        dispatcher = FutureDispatcher(
            lambda task: self._executor.submit(evaluate, task), capacity=self.workers
        )
        try:
            yield dispatcher
        finally:
            dispatcher.cancel()
            abandoned.set()


@contextlib.contextmanager
def on_threads(objective: Objective, threads: int) -> Iterator[Evaluator]:
    if threads == 1:
        yield InTurn(objective)
        return
    executor = DaemonThreads([f"thread {n}" for n in range(threads)], large_stacks=False)
    try:
        with processes.blas_threads(processes.cores() // threads):
            yield OnThreads(objective, executor, threads)
    finally:
        executor.shutdown()
