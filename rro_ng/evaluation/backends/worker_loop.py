"""What a worker process does: load the objective once, then evaluate the tasks that it is sent."""

import contextlib
import faulthandler
import mmap
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection

from .. import processes
from ..dispatch import run_task
from ..objective import Objective
from ..tally import Tally
from . import messages, multiprocessing_compat

#: A scheduler signals every process of a job, so an evaluation's program may die a moment before
#: the run hears of it. Such a failure is held back this long, and so is never recorded.
_SIGNAL_GRACE_SECONDS = 2.0


def pack(objective: Objective) -> bytes:
    """Raises `InputError` if the objective cannot be pickled."""
    return pickle.dumps(multiprocessing_compat.authentication_key()) + processes.pickled(objective)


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
            multiprocessing_compat.inherit(pickle.load(pickled), tracker)
            objective = pickle.load(pickled)
    except BaseException:
        connection.send_bytes(messages.pack_reply(traceback.format_exc()))
        return
    serve(objective, connection, Tally(tally, objective.outputs), threads=threads, share=share)


def serve(
    objective: Objective, connection: Connection, tally: Tally, *, threads: int, share: int
) -> None:
    """Send "" to say that all is ready, then an outcome for each task, until the parent goes."""
    signalled = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: signalled.set())
    sending = threading.Lock()

    def evaluate(order: messages.WorkOrder) -> None:
        own_tally = tally if threads == 1 else None
        outcome = run_task(
            objective, *order.task, skip=order.skip, worker=order.worker, tally=own_tally
        )
        if signalled.is_set() and outcome.piece.trace:
            time.sleep(_SIGNAL_GRACE_SECONDS)
        signalled.clear()
        flush_output()  # this process ends by being killed
        with sending:
            connection.send_bytes(messages.pack_reply(outcome.portable(order.rank)))

    pool = ThreadPoolExecutor(threads)
    with processes.blas_threads(share), contextlib.suppress(EOFError, ConnectionError):
        connection.send_bytes(messages.pack_reply(""))
        while True:
            order = messages.unpack_order(connection.recv_bytes())
            tally.note(0, 0)
            if threads == 1:
                evaluate(order)
            else:
                pool.submit(evaluate, order)


def flush_output() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            stream.flush()
