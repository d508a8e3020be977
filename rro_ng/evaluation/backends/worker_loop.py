"""What a worker process does: load the objective once, then evaluate the tasks that it is sent."""

import contextlib
import faulthandler
import mmap
import os
import pickle
import sys
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection

from .. import processes
from ..dispatch import Task, run_task
from ..objective import Objective
from . import messages, multiprocessing_compat
from .tally import Tally

#: A scheduler signals every process of a job, so an evaluation's program may die a moment before
#: the run hears of it. Such a failure is held back this long, and so is never recorded.
_SIGNAL_GRACE_SECONDS = 2.0


def pack(objective: Objective) -> bytes:
    """Raises `InputError` if the objective cannot be pickled."""
    return processes.pickled(objective, multiprocessing_compat.dump)


def serve_pickled(
    *, channel: int, tally: int, payload: int, tracker: int | None, threads: int, share: int
) -> None:
    """`serve` the objective in the file `payload`, from `pack`. The first four are descriptors."""
    with contextlib.suppress(OSError, RuntimeError, ValueError):  # with no standard error
        faulthandler.enable()
    for descriptor in (channel, tally, payload):
        os.set_inheritable(descriptor, False)
    connection = Connection(channel)
    try:
        with mmap.mmap(payload, 0, access=mmap.ACCESS_READ) as pickled:
            objective = multiprocessing_compat.load(pickled, tracker)
    except BaseException:
        connection.send_bytes(pickle.dumps(traceback.format_exc()))
        return
    serve(objective, connection, Tally(os.fdopen(tally, "r+b")), threads=threads, share=share)


def serve(
    objective: Objective, connection: Connection, tally: Tally, *, threads: int, share: int
) -> None:
    """Send "" to say that all is ready, then an outcome for each task, until the parent goes."""
    signalled = threading.Event()
    processes.survive_interrupts(signalled.set)
    sending = threading.Lock()

    def evaluate(task: Task, skip: bool, name: str, rank: int | None) -> None:
        on_result = tally.add if threads == 1 and len(task.ids) > 1 else None
        outcome = run_task(objective, *task, skip=skip, worker=name, on_result=on_result)
        if signalled.is_set() and outcome.piece.trace:
            time.sleep(_SIGNAL_GRACE_SECONDS)
        signalled.clear()
        flush_output()  # this process ends by being killed
        with sending:
            connection.send_bytes(pickle.dumps(messages.plain_outcome(outcome.portable(rank))))

    pool = ThreadPoolExecutor(threads)
    with processes.blas_threads(share), contextlib.suppress(EOFError, ConnectionError):
        connection.send_bytes(pickle.dumps(""))
        while True:
            plain, *settings = pickle.loads(connection.recv_bytes())
            task = messages.task_from(plain)
            tally.begin()
            if threads == 1:
                evaluate(task, *settings)
            else:
                pool.submit(evaluate, task, *settings)


def flush_output() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            stream.flush()
