"""Tasks and outcomes as plain data, between a run and its worker processes or ranks.

Pickle takes several times as long over arrays and classes as over bytes and plain tuples, and the
parent pays that for every point. So the usual messages are made of those alone.
"""

from typing import Any

import numpy as np

from ..dispatch import Outcome, Task
from ..objective import Piece

#: What a piece holds after its values when it has no failure, error or named output.
_NOTHING_ELSE = tuple(Piece(np.empty(0))[1:])


def plain_task(task: Task) -> tuple[Any, ...]:
    ids, points = task
    return ids, points if points.dtype == object else points.tobytes()


def task_from(plain: tuple[Any, ...]) -> Task:
    ids, content = plain
    points = np.frombuffer(content).reshape(len(ids), -1) if type(content) is bytes else content
    return Task(ids, points)


def has_only_values(piece: Piece) -> bool:
    return piece.error is None and piece[1:] == _NOTHING_ELSE


def plain_outcome(outcome: Outcome) -> tuple[Any, ...]:
    """An outcome with more than values is left as it is."""
    ids, piece, start, seconds, worker = outcome
    if not has_only_values(piece):
        return outcome
    return ids, piece.values.shape, piece.values.tobytes(), start, seconds, worker


def outcome_from(plain: tuple[Any, ...]) -> Outcome:
    if isinstance(plain, Outcome):
        return plain
    ids, shape, content, start, seconds, worker = plain
    values = np.ndarray(shape, np.float64, bytearray(content))
    return Outcome(ids, Piece(values), start, seconds, worker)
