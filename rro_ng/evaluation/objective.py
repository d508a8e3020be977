"""Calling the user's function, and keeping its results and failures as pieces of a batch."""

import contextvars
import math
import reprlib
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.errors import INTERRUPTS, EvaluationFailed, InputError, MachineFault, ObjectiveError

from . import calls
from .reasons import is_machines_fault, last_words, reason_of, trace_of
from .returned import (
    BadReturn,
    Evaluation,
    NamedOutputs,
    WrongCount,
    batch_outputs,
    named_outputs,
    point_outputs,
)

#: Set by whoever calls the objective for one numbered evaluation.
CURRENT_ID: contextvars.ContextVar[int | None] = contextvars.ContextVar("id", default=None)
#: Set on threads, which cannot be killed: an event for when their results are no longer wanted.
ABANDONED: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar(
    "abandoned", default=None
)

#: How an evaluation can fail. The log knows no other status but "ok".
_FAILED_STATUSES = ("failed", "timeout", "crashed")


def evaluation_id() -> int | None:
    """Inside an objective: the id of this evaluation in the run's log, if it has one."""
    return CURRENT_ID.get()


def is_abandoned() -> bool:
    """Inside an objective on a thread: whether the run has ended without waiting for it."""
    abandoned = ABANDONED.get()
    return abandoned is not None and abandoned.is_set()


class Failure(NamedTuple):
    """Why the point in `row` of a piece has no value. `status` is failed, timeout or crashed."""

    row: int
    status: str
    reason: str

    @classmethod
    def of(cls, row: int, error: BaseException) -> "Failure":
        status = error.status if isinstance(error, EvaluationFailed) else "failed"
        return cls(row, status if status in _FAILED_STATUSES else "failed", reason_of(error))


class Piece(NamedTuple):
    """The results for some leading points of a batch.

    Attributes:
        values: One for each point that is done. Among rows of any width, those of a piece in
            which all failed are a single NaN.
        failed: How many of them are NaN because a failure was skipped.
        trace: The traceback of `error`, or else of the first skipped failure.
        error: What ended the evaluation after `values`.
        culprits: `(n, D)`, the points that the objective had when it raised `error`.
        failures: The status and reason of each skipped failure.
        named: The named outputs of each point, or nothing if no point has any.
    """

    values: Floats
    failed: int = 0
    trace: str = ""
    error: BaseException | None = None
    culprits: Floats | None = None
    failures: tuple[Failure, ...] = ()
    named: tuple[NamedOutputs, ...] = ()

    @property
    def first_reason(self) -> str:
        return min(self.failures).reason if self.failures else last_words(self.trace)

    def of_row(self, row: int) -> "Piece":
        """The result of one of the points that are done."""
        failures = tuple(each._replace(row=0) for each in self.failures if each.row == row)
        return Piece(
            self.values[row : row + 1],
            failed=len(failures),
            trace=self.trace if failures else "",
            failures=failures,
            named=self.named[row : row + 1],
        )

    def portable(self, rank: int | None = None) -> "Piece":
        """The same piece with an error that can be pickled and says where it arose."""
        if self.culprits is None or isinstance(self.error, (BadReturn, MachineFault, *INTERRUPTS)):
            return self
        return self._replace(error=ObjectiveError(self.trace, self.culprits, rank), culprits=None)


#: Takes each point's result as soon as it is known: a plain value, or else a piece of one point.
OnResult = Callable[[float | Piece], None]


def skips_failures(on_error: object) -> bool:
    return checks.one_of("on_error", on_error, ("raise", "skip")) == "skip"


def join(pieces: list[Piece]) -> Piece:
    """Consecutive pieces as one. Only the last may have an error."""
    if len(pieces) == 1:
        return pieces[0]
    last = pieces[-1]
    first_trace = next((piece.trace for piece in pieces if piece.trace), "")
    failures: list[Failure] = []
    named: list[NamedOutputs] = []
    before = 0
    for piece in pieces:
        failures += [failure._replace(row=before + failure.row) for failure in piece.failures]
        named += piece.named or [{}] * len(piece.values)
        before += len(piece.values)
    try:
        values = _stacked([piece.values for piece in pieces])
    except WrongCount as error:
        return Piece(last.values[:0], trace=str(error), error=error)
    return last._replace(
        failures=tuple(failures),
        values=values,
        failed=sum(piece.failed for piece in pieces),
        trace=last.trace if last.error else first_trace,
        named=tuple(named) if any(named) else (),
    )


def _stacked(parts: list[Floats]) -> Floats:
    """One array, in which a single NaN is repeated to fill its row."""
    shape = max(part.shape[1:] for part in parts)
    if any(part.shape[1:] != shape for part in parts):
        parts = [
            np.full((len(part), *shape), np.nan) if _is_blank(part) else part for part in parts
        ]
        for part in parts:
            if part.shape[1:] != shape:
                raise WrongCount(
                    f"the function returned {shape[0]} numbers for one point and "
                    f"{part[0].size} for another: it must return as many at every point"
                )
    return np.concatenate(parts)


def _is_blank(values: Floats) -> bool:
    """Whether no point has a first term. Constraint values may follow a single NaN."""
    return not len(values) or bool(np.isnan(values.reshape(len(values), -1)[:, 0]).all())


class Objective:
    """A function of one point, or if `vectorized` of `(n, D)` points.

    With `outputs` above 1 it gives that many numbers a point, and values are `(n, outputs)`.
    With None it gives rows of any one width.

    Attributes:
        args: Further arguments, after the point.
    """

    def __init__(self, fun: Callable[..., Any], vectorized: bool, outputs: int | None = 1) -> None:
        if not callable(fun):
            raise InputError(f"fun must be a function, got {reprlib.repr(fun)}")
        self.fun = fun
        self.vectorized = checks.flag("vectorized", vectorized)
        self.outputs = None if outputs is None else checks.whole("outputs", outputs)
        self.args: tuple[Any, ...] = ()
        self._squares: int | None = 0  # the batches so far, while all have been square

    def blank(self, count: int) -> Floats:
        return np.full(count if self.outputs == 1 else (count, self.outputs or 1), np.nan)

    def run(
        self,
        points: Floats,
        skip: bool,
        seconds: float = math.inf,
        on_result: OnResult | None = None,
    ) -> Piece:
        """Evaluate leading `points`: at least one, and no more once `seconds` have passed.

        One point at a time, it passes each result to `on_result`.
        """
        if not self.vectorized:
            return self._one_by_one(points, skip, seconds, on_result)
        if self._squares is not None:
            # Square batches would hide a function that reduces over the wrong axis. Split one.
            is_square = len(points) > 1 and points.shape[1:] == (len(points),)
            self._squares = self._squares + 1 if is_square else None
            if self._squares == 2:
                return self._in_two(points, 1, skip)
        try:
            returned = calls.apply(self.fun, points.copy(), self.args)
            return Piece(batch_outputs(returned, points, self.outputs))
        except BaseException as error:
            trace = trace_of(error)
            if not skip or isinstance(error, (BadReturn, *INTERRUPTS)) or is_machines_fault(error):
                return self._ending(error, points, skip)
            if len(points) == 1:
                return Piece(self.blank(1), failed=1, trace=trace, failures=(Failure.of(0, error),))
        # Halve the batch until the points that fail stand alone.
        return self._in_two(points, len(points) // 2, skip)

    def _in_two(self, points: Floats, cut: int, skip: bool) -> Piece:
        first = self.run(points[:cut], skip)
        return first if first.error is not None else join([first, self.run(points[cut:], skip)])

    def _one_by_one(
        self, points: Floats, skip: bool, seconds: float, on_result: OnResult | None
    ) -> Piece:
        results: list[float | Piece] = []
        deadline = time.perf_counter() + seconds
        abandoned = ABANDONED.get()
        is_direct = not self.args and points.dtype != object  # the usual case, which saves a call
        are_plain = True
        try:
            for point in points.copy():
                try:
                    result = (
                        self.fun(point) if is_direct else calls.apply(self.fun, point, self.args)
                    )
                    if not (isinstance(result, float) and self.outputs == 1):
                        result = self._checked(result)
                except BaseException as error:
                    if not skip or isinstance(error, (WrongCount, *INTERRUPTS)):
                        raise
                    if is_machines_fault(error):
                        raise
                    failures = (Failure.of(0, error),)
                    result = Piece(self.blank(1), 1, trace_of(error), failures=failures)
                are_plain = are_plain and isinstance(result, float)
                results.append(result)
                if on_result is not None:
                    on_result(result)
                if time.perf_counter() > deadline or (abandoned is not None and abandoned.is_set()):
                    break
        except BaseException as error:
            results.append(self._ending(error, points[len(results) :][:1], skip))
            are_plain = False
        if are_plain:
            return Piece(np.array(results))
        return join(
            [each if isinstance(each, Piece) else Piece(np.array([each])) for each in results]
        )

    def _checked(self, returned: object) -> float | Piece:
        """What the function returned for one point, as a plain value if it is one."""
        if isinstance(returned, Evaluation):
            row = point_outputs(returned.row, self.outputs)
            return Piece(np.array([row]), named=(named_outputs(returned.outputs),))
        row = point_outputs(returned, self.outputs)
        return row if isinstance(row, float) else Piece(row[None])

    def _ending(self, error: BaseException, culprits: Floats, skip: bool) -> Piece:
        """The piece for an error that ends the evaluation of a batch."""
        trace = trace_of(error)
        if skip and is_machines_fault(error) and not isinstance(error, MachineFault):
            error = MachineFault(Failure.of(0, error).reason)
        return Piece(self.blank(0), trace=trace, error=error, culprits=culprits)
