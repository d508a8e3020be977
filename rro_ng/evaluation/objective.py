"""Calling the user's function: checking what it returns, and catching how it fails."""

import contextvars
import math
import reprlib
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.errors import INTERRUPTS, EvaluationFailed, InputError, ObjectiveError

from . import calls

#: Set by whoever calls the objective for one numbered evaluation.
CURRENT_ID: contextvars.ContextVar[int | None] = contextvars.ContextVar("id", default=None)
#: Set on threads, which cannot be killed: an event for when their results are no longer wanted.
ABANDONED: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar(
    "abandoned", default=None
)

_LONGEST_REASON = 500  # characters: it is one cell of the log


def evaluation_id() -> int | None:
    """Inside an objective: the id of this evaluation in the run's log, if it has one."""
    return CURRENT_ID.get()


def is_abandoned() -> bool:
    """Inside an objective on a thread: whether the run has ended without waiting for it."""
    abandoned = ABANDONED.get()
    return abandoned is not None and abandoned.is_set()


class BadReturn(InputError):
    """The objective returned something other than numbers of the right shape."""


class WrongCount(BadReturn):
    """It returned too many or too few outputs: a mistake that skipping the point would hide."""


class Failure(NamedTuple):
    """Why the point in `row` of a piece has no value. `status` is failed, timeout or crashed."""

    row: int
    status: str
    reason: str

    @classmethod
    def of(cls, row: int, error: BaseException) -> "Failure":
        if isinstance(error, EvaluationFailed):
            status, reason = error.status, str(error)
        else:
            status, reason = "failed", f"{type(error).__name__}: {error}"
        return cls(row, status, " ".join(reason.split())[:_LONGEST_REASON])


class Piece(NamedTuple):
    """The results for some leading points of a batch.

    Attributes:
        values: One for each point that is done.
        failed: How many of them are NaN because a failure was skipped.
        trace: The traceback of `error`, or else of the first skipped failure.
        error: What ended the evaluation after `values`.
        culprits: `(n, D)`, the points that the objective had when it raised `error`.
        failures: The status and reason of each skipped failure.
    """

    values: Floats
    failed: int = 0
    trace: str = ""
    error: BaseException | None = None
    culprits: Floats | None = None
    failures: tuple[Failure, ...] = ()

    def portable(self, rank: int | None = None) -> "Piece":
        """The same piece with an error that can be pickled and says where it arose."""
        if self.culprits is None or isinstance(self.error, (BadReturn, *INTERRUPTS)):
            return self
        return self._replace(error=ObjectiveError(self.trace, self.culprits, rank), culprits=None)


#: Takes each point's result as soon as it is known: a plain value, or else a piece of one point.
OnResult = Callable[[float | Piece], None]


def skips_failures(on_error: object) -> bool:
    return checks.one_of("on_error", on_error, ("raise", "skip")) == "skip"


def join(pieces: list[Piece]) -> Piece:
    """Consecutive pieces as one. Only the last may have an error."""
    last = pieces[-1]
    first_trace = next((piece.trace for piece in pieces if piece.trace), "")
    failures: list[Failure] = []
    before = 0
    for piece in pieces:
        failures += [failure._replace(row=before + failure.row) for failure in piece.failures]
        before += len(piece.values)
    return last._replace(
        failures=tuple(failures),
        values=np.concatenate([piece.values for piece in pieces]),
        failed=sum(piece.failed for piece in pieces),
        trace=last.trace if last.error else first_trace,
    )


class Objective:
    """A function of one point, or if `vectorized` of `(n, D)` points.

    With `outputs` above 1 it gives that many numbers a point, and values are `(n, outputs)`.

    Attributes:
        args: Further arguments, after the point.
    """

    def __init__(self, fun: Callable[..., Any], vectorized: bool, outputs: int = 1) -> None:
        if not callable(fun):
            raise InputError(f"fun must be a function, got {reprlib.repr(fun)}")
        self.fun = fun
        self.vectorized = checks.flag("vectorized", vectorized)
        self.outputs = checks.whole("outputs", outputs)
        self.args: tuple[Any, ...] = ()
        self._squares: int | None = 0  # the batches so far, while all have been square

    def blank(self, count: int) -> Floats:
        return np.full(count if self.outputs == 1 else (count, self.outputs), np.nan)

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
            trace = _trace_of(error)
            if not skip or isinstance(error, (BadReturn, *INTERRUPTS)):
                return Piece(self.blank(0), trace=trace, error=error, culprits=points)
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
        values = self.blank(len(points))
        failures: list[Failure] = []
        done, trace = 0, ""
        deadline = time.perf_counter() + seconds
        fatal = culprits = None
        abandoned = ABANDONED.get()
        is_direct = not self.args and points.dtype != object  # the usual case, which saves a call
        try:
            for point in points.copy():
                try:
                    value = (
                        self.fun(point) if is_direct else calls.apply(self.fun, point, self.args)
                    )
                    is_plain = isinstance(value, float) and self.outputs == 1
                    values[done] = value if is_plain else point_outputs(value, self.outputs)
                    result = value if is_plain else Piece(values[done : done + 1])
                except BaseException as error:
                    if not skip or isinstance(error, (WrongCount, *INTERRUPTS)):
                        raise
                    failures.append(Failure.of(done, error))
                    trace = trace or _trace_of(error)
                    result = Piece(self.blank(1), 1, trace, failures=(Failure.of(0, error),))
                done += 1
                if on_result is not None:
                    on_result(result)
                if time.perf_counter() > deadline or (abandoned is not None and abandoned.is_set()):
                    break
        except BaseException as error:
            trace, fatal, culprits = _trace_of(error), error, points[done:][:1]
        return Piece(
            values[:done],
            failed=len(failures),
            trace=trace,
            error=fatal,
            culprits=culprits,
            failures=tuple(failures),
        )


def point_outputs(returned: object, outputs: int) -> Any:
    """What the objective returned for one point: a float, or `(outputs,)` if there are more."""
    if outputs == 1:
        numbers = _numbers(returned)
        if numbers.size != 1:
            raise BadReturn(
                f"the objective must return 1 number for a point, got shape {numbers.shape}. If "
                f"it takes a whole batch, pass vectorized=True, and if the other numbers are "
                f"constraints, pass their count as constraints="
            )
        return numbers.item()
    parts = returned if isinstance(returned, tuple | list) else [returned]
    numbers = np.concatenate([np.empty(0), *(_numbers(part).ravel() for part in parts)])
    if numbers.size == 1 and np.isnan(numbers[0]):  # a simulation that gave nothing at this point
        return np.full(outputs, np.nan)
    if numbers.size != outputs:
        raise WrongCount(
            f"the objective must return {outputs} numbers for a point, got {numbers.size}. With "
            f"constraints={outputs - 1} they are its value, then one for each constraint"
        )
    return numbers


def batch_outputs(returned: object, points: Floats, outputs: int) -> Floats:
    """What a vectorised objective returned for `points`, as `(n,)` or `(n, outputs)`."""
    count = len(points)
    shape = (count,) if outputs == 1 else (count, outputs)
    if outputs > 1 and isinstance(returned, tuple):  # the values, then columns of constraints
        columns = [np.atleast_1d(_numbers(part)) for part in returned]
        if {len(column) for column in columns} != {count}:
            raise WrongCount(
                f"the vectorized objective was given {count} points, so each part of the tuple "
                f"that it returns needs {count} rows, got shapes {[c.shape for c in columns]}"
            )
        returned = np.hstack([column.reshape(count, -1) for column in columns])
    numbers = _numbers(returned)
    if numbers.size != count * outputs or (count > 1 and len(numbers) != count):
        columns_hint = ", and gives a row of the value and constraints" if outputs > 1 else ""
        raise BadReturn(
            f"the vectorized objective was given shape {points.shape} and must return shape "
            f"{shape}, got {numbers.shape}. It takes one point a row{columns_hint}, the "
            f"transpose of scipy's convention: reduce over axis=1, or pass vectorized=False"
        )
    return numbers.reshape(shape)


def _numbers(value: object) -> Floats:
    try:
        return checks.real_array("values", value)
    except InputError:
        hint = " Is a return statement missing?" if value is None else ""
        raise BadReturn(
            f"the objective returned {reprlib.repr(value)}, and must return real numbers.{hint}"
        ) from None


def _trace_of(error: BaseException) -> str:
    """An objective that gives its own reason has no use for our traceback."""
    if isinstance(error, EvaluationFailed):
        return str(error)
    return "".join(traceback.format_exception(error))
