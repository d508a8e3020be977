"""From the arguments of `minimize` to the evaluator that they ask for."""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any

from rro_ng import checks
from rro_ng.errors import InputError

from . import processes
from .backends.executors import OnExecutor, ThroughMap
from .backends.threads import on_threads
from .evaluators import Evaluator
from .objective import Objective

#: Killable workers need `fork` and process groups. Without them a plain pool is used.
CAN_SUPERVISE = os.name == "posix"


@contextlib.contextmanager
def open_evaluator(
    fun: Callable[..., Any],
    *,
    vectorized: bool,
    workers: object = 1,
    threads: object = 1,
    outputs: int | None = 1,
    concurrency: object = None,
    killable: bool = False,
) -> Iterator[Evaluator]:
    """With `killable`, even a single worker is a process of its own."""
    thread_count = checks.whole("threads", threads)
    is_users = isinstance(workers, Executor) or callable(workers)
    size = None if concurrency is None else checks.whole("concurrency", concurrency)
    if size is not None and not is_users:
        raise InputError(
            f"concurrency describes an executor or a map, but got workers={workers!r}: "
            f"leave it out, and set the number of workers or threads"
        )
    if isinstance(fun, Evaluator):
        if workers != 1 or thread_count != 1:
            raise InputError(
                f"fun is an evaluator with its own workers, but got workers={workers!r}, "
                f"threads={threads!r}: leave both at 1"
            )
        yield fun
        return
    objective = Objective(fun, vectorized, outputs)
    if is_users and thread_count != 1:
        warnings.warn("threads has no effect when workers is an executor or a map", stacklevel=4)
    if isinstance(workers, Executor):
        yield OnExecutor(objective, workers, concurrency=size)
    elif callable(workers):
        yield ThroughMap(objective, workers, concurrency=size)
    elif hasattr(workers, "get_executor"):
        raise InputError("workers is a Dask client: pass workers=client.get_executor()")
    else:
        with _our_own(objective, processes.worker_count(workers), thread_count, killable) as ours:
            yield ours


@contextlib.contextmanager
def _our_own(objective: Objective, count: int, threads: int, killable: bool) -> Iterator[Evaluator]:
    if count == 1 and not killable:
        with on_threads(objective, threads) as evaluator:
            yield evaluator
    elif CAN_SUPERVISE:
        from .backends.pool import OnProcesses

        with OnProcesses(objective, count=count, threads=threads) as evaluator:
            yield evaluator
    else:
        with processes.pool(count) as executor:
            yield OnExecutor(objective, executor, concurrency=None)
