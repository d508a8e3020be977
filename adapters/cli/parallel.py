"""Where a command's work goes: to the ranks if a launcher started us, and else to processes."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from rro_ng.errors import InputError
from rro_ng.evaluation import processes
from rro_ng.evaluation.choice import open_evaluator
from rro_ng.evaluation.evaluators import Evaluator

from ..mpi import MPIEvaluator, launch, runtime
from ..mpi.collective import together
from ..mpi.tasks import RankMap


def on_ranks(workers: int) -> bool:
    """Whether to use MPI."""
    several = launch.launched() and runtime.communicator(None).size > 1
    if several and workers != 1:
        raise InputError(f"under mpiexec the ranks are the workers: leave out --workers {workers}")
    return several


def all_or_none(workers: int) -> contextlib.AbstractContextManager[object]:
    """For reading inputs. A file may be missing on one node, and the others must not wait on it."""
    return together(runtime.communicator(None)) if on_ranks(workers) else contextlib.nullcontext()


@contextlib.contextmanager
def whole_runs(workers: int) -> Iterator[processes.TaskMap | None]:
    """A map for whole runs. None on the ranks that have only served it."""
    if on_ranks(workers):
        with RankMap(None) as ranks:
            ranks.in_command = True
            yield ranks if ranks.is_root else None
    else:
        with processes.task_map(workers) as task_map:
            yield task_map


@contextlib.contextmanager
def batches(
    fun: Callable[..., Any],
    vectorized: bool,
    workers: int,
    threads: int = 1,
    outputs: int | None = 1,
    killable: bool = False,
) -> Iterator[Evaluator | None]:
    """An evaluator for one run. None on the ranks that have only served it.

    With `killable`, it evaluates in child processes, so that a crash costs only one point.
    """
    if on_ranks(workers):
        ranks = MPIEvaluator(fun, vectorized=vectorized, threads=threads, outputs=outputs)
        ranks.in_command, ranks.survives_crashes = True, killable
        with ranks:
            yield ranks if ranks.is_root else None
    else:
        local = open_evaluator(
            fun,
            vectorized=vectorized,
            workers=workers,
            threads=threads,
            outputs=outputs,
            killable=killable,
        )
        with local as evaluator:
            yield evaluator
