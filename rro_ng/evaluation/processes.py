"""This machine's cores, how they are shared out, and a pool of processes for whole runs."""

import contextlib
import itertools
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any, Protocol, TypeVar

from rro_ng import checks
from rro_ng.errors import InputError, WorkerLost

from .orphans import Watcher

T = TypeVar("T")
R = TypeVar("R")

#: The variables that set the number of threads of OpenMP and the BLAS libraries.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
#: A pool has this many tasks out for each process, so that none waits for its next.
_TASKS_AHEAD = 3


class TaskMap(Protocol):
    """Runs `function` on every task, and yields `(task, result)` in the order that they end."""

    def __call__(self, function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[tuple[T, R]]: ...


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def worker_count(workers: object) -> int:
    """A count of processes. As in scipy, -1 means one for each core."""
    return (
        cores() if isinstance(workers, int) and workers == -1 else checks.whole("workers", workers)
    )


@contextlib.contextmanager
def blas_threads(limit: int) -> Iterator[None]:
    """Cap BLAS and OpenMP threads, for libraries loaded later and child processes too."""
    from threadpoolctl import ThreadpoolController

    limit = max(1, limit)
    unset = [name for name in _THREAD_VARIABLES if name not in os.environ]
    controller = ThreadpoolController()
    too_many = [lib["filepath"] for lib in controller.info() if lib["num_threads"] > limit]
    os.environ.update(dict.fromkeys(unset, str(limit)))
    try:
        with controller.select(filepath=too_many).limit(limits=limit):
            yield
    finally:
        for name in unset:
            os.environ.pop(name, None)


def thread_limits(share: int) -> dict[str, str]:
    """The variables that give a new process `share` BLAS threads, unless the user has set them."""
    return {name: os.environ.get(name, str(share)) for name in _THREAD_VARIABLES}


def pickled(objective: object, dump: Callable[[object], bytes] | None = None) -> bytes:
    """For another process. Lambdas and a notebook's functions go by value."""
    import cloudpickle

    try:
        payload: bytes = (dump or cloudpickle.dumps)(objective)
    except Exception as error:
        raise InputError(
            f"the objective cannot be sent to worker processes ({error}): "
            f"use threads= or MPIEvaluator, which never copy it"
        ) from error
    return payload


@contextlib.contextmanager
def pool(count: int) -> Iterator[Executor]:
    """Fresh processes for tasks of any kind. Scripts need no `__main__` guard for them."""
    import loky

    share = max(1, cores() // count)
    watcher = Watcher() if os.name == "posix" else None
    executor = loky.ProcessPoolExecutor(
        count, initializer=_start_worker, initargs=(watcher, share), env=thread_limits(share)
    )
    try:
        yield executor
    except BrokenExecutor as error:
        raise WorkerLost(
            f"a worker process died: it crashed, ran out of memory or could not start. {error}"
        ) from error
    finally:
        executor.shutdown(kill_workers=True)
        if watcher is not None:
            watcher.close()


_worker_stack = contextlib.ExitStack()


def _start_worker(watcher: Watcher | None, share: int) -> None:
    survive_interrupts(lambda: None)
    if watcher is not None:
        watcher.add_worker(os.getpid())
        watcher.forget()
    _worker_stack.enter_context(blas_threads(share))


def survive_interrupts(note: Callable[[], None]) -> None:
    """In a worker: only `note` SIGINT and SIGTERM, on which the run saves and ends its workers.

    The objective's own forks get the usual handlers, since a `Pool` ends its processes by SIGTERM.
    """
    usual: dict[int, Any] = {
        signal.SIGINT: signal.default_int_handler,
        signal.SIGTERM: signal.SIG_DFL,
    }
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:  # The objective's programs inherit that.
        del usual[signal.SIGINT]

    def handler(*_: object) -> None:
        note()

    def hold() -> None:  # or a signal that is sent right after the fork would be lost
        signal.pthread_sigmask(signal.SIG_BLOCK, usual)

    def let_through() -> None:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, usual)

    def restore() -> None:
        for number, action in usual.items():
            if signal.getsignal(number) is handler:
                signal.signal(number, action)
        let_through()

    for number in usual:
        signal.signal(number, handler)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=hold, after_in_parent=let_through, after_in_child=restore)


def in_turn(function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[tuple[T, R]]:
    """The `TaskMap` of one process."""
    return ((task, function(task)) for task in tasks)


@contextlib.contextmanager
def task_map(workers: object) -> Iterator[TaskMap]:
    """A `TaskMap` over this many processes."""
    count = worker_count(workers)
    if count == 1:
        yield in_turn
        return
    with pool(count) as executor:

        def run(function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[tuple[T, R]]:
            queue = iter(tasks)
            running: dict[Future[Any], T] = {}
            while True:
                for task in itertools.islice(queue, _TASKS_AHEAD * count - len(running)):
                    running[executor.submit(function, task)] = task
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()

        yield run
