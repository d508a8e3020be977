"""One worker process as its parent sees it: it has a supervisor, and can be killed at any time."""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import warnings
from multiprocessing.connection import Connection
from typing import IO

from .. import orphans, processes
from ..launcher import launcher_free_environment, launcher_hidden
from ..objective import Objective
from . import multiprocessing_compat, worker_loop
from .tally import Tally

#: A process that is stuck in the kernel cannot be killed, and must not hold up the run.
_LONGEST_JOIN_SECONDS = 10.0
#: The time between two looks at a process that has been told to end.
_POLL_SECONDS = 0.002


class WorkerProcess:
    """A worker process, with `share` BLAS threads for each of its `threads`.

    It is a fresh interpreter that loads the objective from the file `payload`. With no payload
    it is a fork of this process.

    Attributes:
        is_ready: Whether it has loaded the objective.
    """

    def __init__(
        self,
        objective: Objective,
        payload: IO[bytes] | None,
        watcher: orphans.Watcher,
        *,
        threads: int,
        share: int,
    ) -> None:
        self.is_ready = False
        self._spawned: subprocess.Popen[bytes] | None = None
        ours, theirs = socket.socketpair()
        for end in (ours, theirs):
            end.setblocking(True)  # whatever default timeout the user has set for sockets
        self.connection = Connection(ours.detach())
        shared = tempfile.TemporaryFile()  # noqa: SIM115 (the tally closes it)
        self.tally = Tally(shared)
        with theirs:
            if payload is None:
                self._supervisor = self._fork(objective, theirs, threads, share)
            else:
                descriptors = {
                    "channel": theirs.fileno(),
                    "tally": shared.fileno(),
                    "payload": payload.fileno(),
                    "tracker": multiprocessing_compat.tracker_descriptor(),
                }
                self._supervisor = self._spawn(descriptors, threads, share)
        self._watcher = watcher
        watcher.add_worker(self._supervisor)

    def kill(self) -> None:
        """Begin to end it, with all that it started."""
        orphans.stop_worker(self._supervisor)

    def join(self) -> str:
        """Wait until all of it is gone, and say how the worker ended."""
        self.connection.close()
        self.tally.close()
        deadline = time.monotonic() + _LONGEST_JOIN_SECONDS
        status = self._status()
        while status is None and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
            status = self._status()
        self._watcher.ended(self._supervisor)
        if status is None:
            return "stopped answering"
        number = -status if status < 0 else status - orphans.SIGNALLED
        if number not in set(signal.Signals):
            return f"exited with status {status}"
        hint = " (out of memory?)" if number == signal.SIGKILL else ""
        return f"died of {signal.Signals(number).name}{hint}"

    def _status(self) -> int | None:
        if self._spawned is not None:
            return self._spawned.poll()
        try:
            ended, status = os.waitpid(self._supervisor, os.WNOHANG)
        except ChildProcessError:  # the program has children reaped for it
            return 0
        return os.waitstatus_to_exitcode(status) if ended else None

    def _spawn(self, descriptors: dict[str, int | None], threads: int, share: int) -> int:
        order = {
            "path": [str(entry) for entry in sys.path],
            "argv": [str(word) for word in sys.argv],
            "serve": {**descriptors, "threads": threads, "share": share},
        }
        self._spawned = subprocess.Popen(
            [sys.executable, orphans.__file__, "supervise", json.dumps(order)],
            stdin=subprocess.DEVNULL,
            pass_fds=[number for number in descriptors.values() if number is not None],
            env=processes.thread_limits(share) | launcher_free_environment(),
            start_new_session=True,
        )
        return self._spawned.pid

    def _fork(self, objective: Objective, channel: socket.socket, threads: int, share: int) -> int:
        def work() -> None:
            connection = Connection(channel.detach())
            with launcher_hidden():
                worker_loop.serve(objective, connection, self.tally, threads=threads, share=share)

        worker_loop.flush_output()  # or the child would print it again
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # BLAS and MPI have threads
            forked = os.fork()
            if not forked:
                self.connection.close()
                orphans.supervise(work)
        return forked
