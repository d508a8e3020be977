"""Seeing that no program or worker process outlives its run, with all that it has started.

`end_groups` ends processes. A `Watcher` does so for a run that is killed outright. A worker
process also has a supervisor, which does so when the worker ends, and which on Linux adopts
the worker's daemons so that none slips away.

This file is the script of both, so it imports psutil and rro-ng only where they are needed.
"""

import contextlib
import ctypes
import importlib
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import traceback
import weakref
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

#: The time between SIGTERM and SIGKILL, in which srun, mpiexec or docker can end its remote work.
GRACE_SECONDS = 1.0
#: Added to the number of the signal that killed a worker, in its supervisor's exit status.
SIGNALLED = 128

#: The time between two looks at processes that have been asked to end.
_POLL_SECONDS = 0.005
#: Linux's option of prctl that names the signal which a process gets when its parent dies.
_PR_SET_PDEATHSIG = 1
#: Linux's option of prctl that has a process adopt the orphans among its descendants.
_PR_SET_CHILD_SUBREAPER = 36


def end_groups(leaders: Iterable[int], others: Iterable[Any] = ()) -> None:
    """End process groups, their leaders' descendants in other groups, and psutil's `others`.

    Parents go before their children, in `others` too. A script whose program ended first would
    exit without cleaning up.
    """
    import psutil

    leaders, family = list(leaders), list(others)
    for leader in leaders:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(leader)
            family.append(process)
            family += process.children(recursive=True)
    try:
        _signal_all(leaders, family, signal.SIGTERM)
        deadline = time.monotonic() + GRACE_SECONDS
        while any(map(_can_be_ended, family)) and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
    finally:
        _signal_all(leaders, family, signal.SIGKILL)


def signal_group(leader: int, number: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, number)


def stop_worker(pid: int) -> None:
    """End a worker process at once. If it has a supervisor, `pid` is the supervisor's."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.kill(pid, signal.SIGUSR2)


def _signal_all(leaders: list[int], family: list[Any], number: int) -> None:
    """Each process gets the signal once, since mpiexec takes a second as an order to abort."""
    import psutil

    for leader in leaders:
        signal_group(leader, number)
    for process in dict.fromkeys(family):
        with contextlib.suppress(psutil.Error, OSError):
            if os.getpgid(process.pid) not in leaders:
                process.send_signal(number)


def _can_be_ended(process: Any) -> bool:
    """Whether it still runs, and does not belong to another user."""
    import psutil

    try:
        os.kill(process.pid, 0)
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except (psutil.Error, OSError):
        return False


class Watcher:
    """A small process that ends our programs and workers when we die and its socket closes.

    It has a session of its own and is not our child, so a kill of our group or our tree spares it.
    A program is known by its folder, and a worker by its pid.
    """

    def __init__(self, channel: socket.socket | None = None) -> None:
        self._channel = channel
        self._lock = threading.Lock()
        _WATCHERS.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy in a new process of loky's talks to the same watcher, until it `forget`s it."""
        from multiprocessing.reduction import DupFd

        self._channel = self._channel or self._start()
        return _inherited_watcher, (DupFd(self._channel.fileno()),)

    def starting(self, folder: str) -> None:
        """Announce a program before it has a pid, so that no moment is left uncovered."""
        self._send(folder, "starting")

    def started(self, folder: str, pid: int) -> None:
        self._send(folder, "program", pid)

    def add_worker(self, pid: int) -> None:
        self._send(pid, "worker", pid)

    def ended(self, folder_or_pid: str | int) -> None:
        self._send(folder_or_pid, "ended")

    def close(self) -> None:
        """Have it end what it still watches, and wait until it has gone."""
        if self._channel is not None:
            with contextlib.suppress(OSError):
                self._channel.shutdown(socket.SHUT_WR)
                self._channel.recv(1)
        self.forget()

    def forget(self) -> None:
        """In a child, which must not hold the parent's socket open."""
        if self._channel is not None:
            self._channel.close()
        self._channel, self._lock = None, threading.Lock()

    def _send(self, key: str | int, state: str, pid: int = 0) -> None:
        message = f"{json.dumps([key, state, pid])}\n".encode()
        with self._lock:
            if self._channel is not None:
                try:
                    self._channel.sendall(message)
                    return
                except ConnectionError:  # someone has killed the watcher
                    self._channel.close()
                    self._channel = None
            self._channel = self._start()
            self._channel.sendall(message)

    @staticmethod
    def _start() -> socket.socket:
        ours, theirs = socket.socketpair()
        with theirs:
            theirs.setblocking(True)  # whatever default timeout the user has set for sockets
            subprocess.run(
                [sys.executable, "-I", "-S", __file__, "watch", *map(os.path.abspath, sys.path)],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd="/",
                start_new_session=True,
                check=True,
            )
        return ours


def _inherited_watcher(descriptor: Any) -> Watcher:
    return Watcher(socket.socket(fileno=descriptor.detach()))


def _forget_watchers() -> None:
    for watcher in _WATCHERS:
        watcher.forget()


_WATCHERS: "weakref.WeakSet[Watcher]" = weakref.WeakSet()
#: The watcher of this process's programs. A pool of workers has its own, which ends with it.
WATCHER = Watcher()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_watchers)


def _watch() -> None:
    """The watcher's own work."""
    # A scheduler signals every process of a job. This one must outlast the others.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    if os.fork():
        os._exit(0)
    running = {}
    for line in sys.stdin:
        key, state, pid = json.loads(line)
        running[key] = (state, pid)
        if state == "ended":
            del running[key]
    leaders: list[int] = []
    for key, (state, pid) in running.items():
        if state == "worker":
            stop_worker(pid)
        else:
            leaders += [pid] if state == "program" else _leaders_in(key)
    if leaders:
        end_groups(leaders)


def _leaders_in(folder: str) -> list[int]:
    """The leaders of sessions that work in this folder, which was made a moment ago."""
    import psutil

    folder = os.path.realpath(folder)
    leaders = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):
            if os.getsid(process.pid) == process.pid and process.cwd() == folder:
                leaders.append(process.pid)
    return leaders


def supervise(work: Callable[[], None]) -> NoReturn:
    """Run `work` in a child process, end all that it leaves behind, and exit as it did.

    A worker cannot do that itself: it may crash, or hang in native code.
    """
    try:
        os._exit(_supervise(work))
    except BaseException:
        traceback.print_exc()
        os._exit(1)  # a forked process must never return into its parent's code


def _supervise(work: Callable[[], None]) -> int:
    if os.getsid(0) != os.getpid():
        os.setsid()
    # Signals sent to the whole job are the run's to handle: it saves, then ends its workers.
    # SIGCHLD needs a handler too, or it might be discarded.
    handled = [signal.SIGTERM, signal.SIGCHLD]
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # An ignored SIGINT stays ignored.
        handled.append(signal.SIGINT)
    for number in handled:
        signal.signal(number, lambda *_: None)
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)
    awaited = [signal.SIGUSR2, signal.SIGCHLD]
    signal.pthread_sigmask(signal.SIG_BLOCK, awaited)
    worker = os.fork()
    if not worker:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, awaited)
        os.setpgid(0, 0)
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        work()
        return 0
    status, family = _wait_for(worker)
    while _has_children() or family:
        family = [process for process in family + _descendants() if _can_be_ended(process)]
        if not family:
            break
        end_groups([], family)
    signal_group(worker, signal.SIGKILL)
    return status if status >= 0 else SIGNALLED - status


def _wait_for(worker: int) -> tuple[int, list[Any]]:
    """The worker's exit code, and those of its descendants that only Linux would let us adopt."""
    family: list[Any] = []
    while True:
        ended, status = os.waitpid(-1, os.WNOHANG)  # adopted processes are reaped here too
        if ended == worker:
            return os.waitstatus_to_exitcode(status), family
        if not ended and signal.sigwait([signal.SIGUSR2, signal.SIGCHLD]) == signal.SIGUSR2:
            if sys.platform != "linux":
                family += _descendants()
            os.kill(worker, signal.SIGKILL)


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


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))


def _serve(order: dict[str, Any]) -> None:
    """A new worker's own work. Nothing heavy is imported before its supervisor has forked it."""
    sys.path[:], sys.argv[:] = order["path"], order["argv"]
    worker_loop = importlib.import_module("rro_ng.evaluation.backends.worker_loop")
    worker_loop.serve_pickled(**order["serve"])


if __name__ == "__main__":
    if sys.argv[1] == "watch":
        sys.path += sys.argv[2:]  # to find psutil
        _watch()
    else:
        supervise(lambda: _serve(json.loads(sys.argv[2])))
