"""The process between a run and one worker. It sees that nothing the worker started outlives it.

A worker cannot do that itself: it may crash, or hang in native code. The supervisor forks it and
only waits. When the worker ends, when told to stop, or when the run is killed outright, it
ends all its descendants. On Linux it adopts those whose parents have gone, so a daemon or a
process in a session of its own cannot slip away.

This file is also run as a script, and imports nothing heavy before the fork.
"""

import contextlib
import ctypes
import json
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable
from typing import Any, NoReturn

#: Added to the number of the signal that killed the worker, in the supervisor's exit status.
SIGNALLED = 128

_PARENT_CHECK_SECONDS = 0.2
_GRACE_SECONDS = 1.0  # between SIGTERM and SIGKILL
_POLL_SECONDS = 0.005
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36  # from linux/prctl.h


def tell_to_stop(supervisor: int) -> None:
    with contextlib.suppress(ProcessLookupError):
        os.kill(supervisor, signal.SIGUSR2)


def watch(parent: int, work: Callable[[], None]) -> NoReturn:
    """Run `work` in a child process, clear up after it, and exit as it did."""
    try:
        os._exit(_watch(parent, work))
    except BaseException:
        traceback.print_exc()
        os._exit(1)  # a forked process must never return into its parent's code


def _watch(parent: int, work: Callable[[], None]) -> int:
    if os.getsid(0) != os.getpid():
        os.setsid()
    # Signals sent to the whole job are the run's to handle: it saves, then ends its workers.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR2])
    worker = os.fork()
    if not worker:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGUSR2])
        os.setpgid(0, 0)
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        work()
        return 0
    status, family = _wait_for(worker, parent)
    _end_descendants(family)
    with contextlib.suppress(OSError):
        os.killpg(worker, signal.SIGKILL)
    return status if status >= 0 else SIGNALLED - status


def _wait_for(worker: int, parent: int) -> tuple[int, list[Any]]:
    """The worker's exit code, and those of its descendants that we cannot adopt."""
    family: list[Any] = []

    def check(number: int, _: object) -> None:
        if number == signal.SIGUSR2 or os.getppid() != parent:
            _deafen()
            if sys.platform != "linux":
                family.extend(_descendants())
            with contextlib.suppress(ProcessLookupError):
                os.kill(worker, signal.SIGKILL)

    signal.signal(signal.SIGUSR2, check)
    signal.signal(signal.SIGALRM, check)
    signal.setitimer(signal.ITIMER_REAL, _PARENT_CHECK_SECONDS, _PARENT_CHECK_SECONDS)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGUSR2, signal.SIGALRM])
    while True:
        ended, status = os.wait()  # adopted processes are reaped here too
        if ended == worker:
            _deafen()
            return os.waitstatus_to_exitcode(status), family


def _deafen() -> None:
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR2, signal.SIGALRM])


def _end_descendants(family: list[Any]) -> None:
    """Ask first: srun, mpiexec or docker, killed outright, would leave its work running."""
    if not (_has_children() or family):
        return
    _send(signal.SIGTERM, [*family, *_descendants()])
    deadline = time.monotonic() + _GRACE_SECONDS
    while _has_children() or any(process.is_running() for process in family):
        if time.monotonic() > deadline and not _send(signal.SIGKILL, [*family, *_descendants()]):
            return  # what is left belongs to another user
        time.sleep(_POLL_SECONDS)


def _has_children() -> bool:
    """Whether any is left once the dead are reaped."""
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return False
    return True


def _descendants() -> list[Any]:
    import psutil

    return list(psutil.Process().children(recursive=True))


def _send(number: int, processes: list[Any]) -> bool:
    """Says whether any of them got the signal."""
    import psutil

    was_sent = False
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.send_signal(number)
            was_sent = True
    return was_sent


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))


def _main() -> None:
    order = json.loads(sys.argv[1])
    sys.path[:], sys.argv[:] = order["path"], order["argv"]

    def work() -> None:
        from rro_ng.evaluation.backends import worker_loop

        worker_loop.serve_pickled(**order["serve"])

    watch(order["parent"], work)


if __name__ == "__main__":
    _main()
