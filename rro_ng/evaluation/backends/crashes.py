"""The result of a point whose evaluation neither returned nor raised: it crashed, or hung."""

from rro_ng.arrays import Floats
from rro_ng.errors import ObjectiveError, WorkerLost

from ..objective import Failure, Objective, Piece

_REMEDY = 'To go on past such points, pass on_error="skip" (--on-error skip)'


def crash(objective: Objective, points: Floats, how: str, *, skip: bool) -> Piece:
    """For the one row of `points`. `how` says how its worker ended, as in "died of SIGSEGV"."""
    reason = f"the worker process {how}"
    if skip:
        return _skipped(objective, "crashed", reason)
    error = WorkerLost(f"{reason} at the point {points.tolist()[0]}. {_REMEDY}", points)
    return Piece(objective.blank(0), trace=reason, error=error)


def hang(
    objective: Objective, points: Floats, timeout: float, *, skip: bool, rank: int | None
) -> Piece:
    reason = f"the evaluation was killed at its timeout of {timeout:g} s"
    if skip:
        return _skipped(objective, "timeout", reason)
    error = ObjectiveError(f"{reason}. {_REMEDY}", points, rank)
    return Piece(objective.blank(0), trace=reason, error=error)


def _skipped(objective: Objective, status: str, reason: str) -> Piece:
    return Piece(objective.blank(1), failed=1, trace=reason, failures=(Failure(0, status, reason),))
