"""Finding MPI, and waiting for it without burning a core."""

import atexit
import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar, cast

from rro_ng.errors import InputError
from rro_ng.evaluation import processes
from rro_ng.evaluation.launcher import launcher_hidden

from . import launch

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm, Request

T = TypeVar("T")

#: A rank that waits polls without sleeping for this long, since most answers come that soon.
_SPIN_SECONDS = 1e-4
#: A rank that waits sleeps for this share of its wait so far, so that sleep adds little delay.
_SLEEP_SHARE = 0.05
#: A rank that waits sleeps for at most this long at a time, and then uses about 2% of a core.
_LONGEST_SLEEP = 1e-3
#: A rank that dies waits this long before it aborts the job, for the other ranks' tracebacks.
_ABORT_DELAY_SECONDS = 0.5
_RUN_ALONE = f"To run this process alone, without MPI, set {launch.SWITCH}=1"


class MPISetupError(RuntimeError):
    """MPI is missing, or its launcher and its library do not match."""


def speaks() -> bool:
    """Whether this process is the one that prints: alone, or the first rank."""
    library: Any = sys.modules.get("mpi4py.MPI")
    loaded = hasattr(library, "Is_finalized")  # not yet, if it warns while it is being imported
    running = loaded and library.Is_initialized() and not library.Is_finalized()
    if running and library.COMM_WORLD.size > 1:  # the launcher's variables may be hidden by now
        return bool(library.COMM_WORLD.rank == 0)
    return launch.rank() == 0


def mpi() -> Any:
    """`mpi4py.MPI`, imported late, since importing it starts MPI."""
    if (loaded := sys.modules.get("mpi4py.MPI")) is not None:
        return loaded
    try:
        with launcher_hidden() if launch.stands_alone() else contextlib.nullcontext():
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        remedy = f". {_RUN_ALONE}" if launch.launched() else ""
        raise MPISetupError(
            f"no MPI library could be loaded ({str(error).splitlines()[0]}). On a cluster, load "
            f"its MPI module, or set MPI4PY_LIBMPI to its libmpi. Elsewhere: pip install mpich"
            f"{remedy}"
        ) from error
    return MPI


def communicator(comm: "Intracomm | None") -> "Intracomm":
    """`comm`, or all ranks if it is None."""
    library = mpi()
    if library.COMM_WORLD.size == 1 < launch.ranks():
        raise MPISetupError(
            f"the launcher started several ranks, but the MPI library ({library.get_vendor()[0]}) "
            f"sees only this one: the launcher does not match the library. Use the mpiexec that "
            f"came with it, or srun with --mpi=pmi2 or --mpi=pmix, or pip uninstall mpich and set "
            f"MPI4PY_LIBMPI to the launcher's libmpi. {_RUN_ALONE}"
        )
    chosen = library.COMM_WORLD if comm is None else comm
    if not isinstance(chosen, library.Intracomm) or chosen == library.COMM_NULL:
        raise InputError(f"comm must be an mpi4py communicator that this rank is in, got {comm!r}")
    return cast("Intracomm", chosen)


def wait_for(
    poll: Callable[[], T],
    seconds: float = float("inf"),
    *,
    spin: float = _SPIN_SECONDS,
    shortest_sleep: float = 0.0,
) -> T:
    """Call `poll` until it gives something true, or `seconds` pass.

    A blocking MPI call spins. This does so for `spin` seconds, giving way to other processes,
    and then sleeps for a share of the wait so far. With a `shortest_sleep` it never spins.
    """
    start = time.perf_counter()
    while not (answer := poll()):
        waited = time.perf_counter() - start
        if waited > seconds:
            break
        if shortest_sleep or waited > spin:
            time.sleep(min(_LONGEST_SLEEP, max(shortest_sleep, _SLEEP_SHARE * waited)))
        elif hasattr(os, "sched_yield"):
            os.sched_yield()
    return answer


def finish(request: "Request", spin: float = _SPIN_SECONDS) -> None:
    wait_for(request.Test, spin=spin)


def private_copy(comm: "Intracomm") -> "Intracomm":
    """The same ranks, apart from any messages of the objective's own. Collective."""
    finish(comm.Ibarrier())  # ranks may arrive minutes apart
    return comm.Dup()


@contextlib.contextmanager
def fair_blas(comm: "Intracomm", threads: int = 1) -> Iterator[None]:
    """Share this node's cores among its ranks' BLAS threads. Collective."""
    node = comm.Split_type(mpi().COMM_TYPE_SHARED)
    share = min(processes.cores(), (os.cpu_count() or 1) // node.size)
    node.Free()
    with processes.blas_threads(share // threads):
        yield


def exit_status(error: BaseException, refused: int = 1) -> int:
    """The status of a program that ends with `error`. `refused` is that for an `InputError`."""
    if isinstance(error, SystemExit) and isinstance(error.code, int):
        return error.code
    if isinstance(error, InputError):
        return refused
    return 130 if isinstance(error, KeyboardInterrupt) else 1


def abort_on_uncaught_errors() -> None:
    """Have a rank that dies of an exception end the job, where the others would wait for ever."""
    show = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: Any) -> None:
        show(kind, error, trace)
        atexit.register(_abort_soon, exit_status(error))

    sys.excepthook = hook


def _abort_soon(status: int) -> None:
    time.sleep(_ABORT_DELAY_SECONDS)
    with contextlib.suppress(MPISetupError):
        if not mpi().Is_finalized():
            abort(status)


def abort(status: int) -> None:
    """End every rank of the job."""
    sys.stdout.flush()
    sys.stderr.flush()
    mpi().COMM_WORLD.Abort(status)
