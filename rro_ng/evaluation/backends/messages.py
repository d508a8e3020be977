"""Tasks and outcomes as plain data, between a run and its worker processes or ranks.

Pickle takes several times as long over arrays and classes as over bytes and plain tuples, and the
parent pays that for every point. So the usual messages are made of those alone.
"""

import pickle
from typing import Any, NamedTuple

import numpy as np

from ..dispatch import Outcome, Task
from ..objective import Piece


class WorkOrder(NamedTuple):
    """A task, with how to treat its failures and whom to name in its outcome."""

    task: Task
    skip: bool
    worker: str
    rank: int | None


def plain_task(task: Task) -> tuple[Any, ...]:
    ids, points = task
    return ids, points if points.dtype == object else points.tobytes()


def task_from(plain: tuple[Any, ...]) -> Task:
    ids, content = plain
    points = np.frombuffer(content).reshape(len(ids), -1) if type(content) is bytes else content
    return Task(ids, points)


def plain_outcome(outcome: Outcome) -> tuple[Any, ...]:
    """An outcome with a failure is left as it is."""
    ids, piece, start, seconds, worker = outcome
    if piece.failed or piece.error is not None:
        return outcome
    return ids, piece.values.tolist(), start, seconds, worker


def outcome_from(plain: tuple[Any, ...]) -> Outcome:
    if isinstance(plain, Outcome):
        return plain
    ids, values, start, seconds, worker = plain
    return Outcome(ids, Piece(np.array(values)), start=start, seconds=seconds, worker=worker)


def pack_order(order: WorkOrder) -> bytes:
    return pickle.dumps((plain_task(order.task), order.skip, order.worker, order.rank))


def unpack_order(message: bytes) -> WorkOrder:
    task, skip, worker, rank = pickle.loads(message)
    return WorkOrder(task_from(task), skip=skip, worker=worker, rank=rank)


def pack_reply(reply: Outcome | str) -> bytes:
    """Text is a worker's first reply: "" once it is ready, or else why it could not start."""
    return pickle.dumps(reply if isinstance(reply, str) else plain_outcome(reply))


def unpack_reply(message: bytes) -> Outcome | str:
    reply = pickle.loads(message)
    return reply if isinstance(reply, str) else outcome_from(reply)
