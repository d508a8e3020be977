"""Calling the user's function: checking what it returns, and catching how it fails."""

import contextvars
import errno
import math
import re
import reprlib
import subprocess
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.errors import INTERRUPTS, EvaluationFailed, InputError, MachineFault, ObjectiveError

from . import calls

#: Set by whoever calls the objective for one numbered evaluation.
CURRENT_ID: contextvars.ContextVar[int | None] = contextvars.ContextVar("id", default=None)
#: Set on threads, which cannot be killed: an event for when their results are no longer wanted.
ABANDONED: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar(
    "abandoned", default=None
)

#: A reason is one cell of the log, so it is cut to this many characters.
_LONGEST_REASON = 500
#: How an evaluation can fail. The log knows no other status but "ok".
_FAILED_STATUSES = ("failed", "timeout", "crashed")
#: These errors speak of a disk or of the system's limits, and say nothing about a point.
_MACHINE_ERRORS = frozenset(
    getattr(errno, name)
    for name in ("ENOSPC", "EDQUOT", "EROFS", "EIO", "ESTALE", "EMFILE", "ENFILE")
    if hasattr(errno, name)
)
_LETTER_OR_DIGIT = re.compile(r"[^\W_]")

#: An evaluation's outputs by name, each a single number or a 1-D series.
NamedOutputs = Mapping[str, float | Floats]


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


@dataclass(frozen=True)
class Evaluation:
    """What an objective of one point returns to have `outputs` kept beside its usual `row`."""

    row: Any
    outputs: NamedOutputs


class Failure(NamedTuple):
    """Why the point in `row` of a piece has no value. `status` is failed, timeout or crashed."""

    row: int
    status: str
    reason: str

    @classmethod
    def of(cls, row: int, error: BaseException) -> "Failure":
        is_own = isinstance(error, EvaluationFailed)
        status = error.status if isinstance(error, EvaluationFailed) else "failed"
        lines = _lines_with_words(_text_of(error))
        if isinstance(error, subprocess.CalledProcessError):
            lines += _lines_with_words(_text_of(error.stderr or error.output or ""))[-1:]
        reason = " ".join(" ".join(lines).split())
        if not (is_own and reason):
            reason = ": ".join(filter(None, [type(error).__name__, reason]))
        status = status if status in _FAILED_STATUSES else "failed"
        return cls(row, status, reason[:_LONGEST_REASON])


def last_words(text: str) -> str:
    """The last line that is more than blanks or a rule of dashes, or nothing."""
    return "".join(_lines_with_words(text)[-1:]).strip()


def _lines_with_words(text: str) -> list[str]:
    return [line for line in text.splitlines() if _LETTER_OR_DIGIT.search(line)]


def _text_of(thing: object) -> str:
    try:
        return thing.decode(errors="replace") if isinstance(thing, bytes) else str(thing)
    except Exception:  # the user's own class of exception may fail to describe itself
        return ""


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
            trace = _trace_of(error)
            if not skip or isinstance(error, (BadReturn, *INTERRUPTS)) or _is_machines(error):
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
                    if _is_machines(error):
                        raise
                    failures = (Failure.of(0, error),)
                    result = Piece(self.blank(1), 1, _trace_of(error), failures=failures)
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
            return Piece(np.array([row]), named=(_named(returned.outputs),))
        row = point_outputs(returned, self.outputs)
        return row if isinstance(row, float) else Piece(row[None])

    def _ending(self, error: BaseException, culprits: Floats, skip: bool) -> Piece:
        """The piece for an error that ends the evaluation of a batch."""
        trace = _trace_of(error)
        if skip and _is_machines(error) and not isinstance(error, MachineFault):
            error = MachineFault(Failure.of(0, error).reason)
        return Piece(self.blank(0), trace=trace, error=error, culprits=culprits)


def _is_machines(error: BaseException) -> bool:
    return isinstance(error, MachineFault) or (
        isinstance(error, OSError) and error.errno in _MACHINE_ERRORS
    )


def _named(outputs: NamedOutputs) -> NamedOutputs:
    arrays = {name: _numbers(output) for name, output in outputs.items()}
    return {name: array.ravel() if array.ndim else array.item() for name, array in arrays.items()}


def point_outputs(returned: object, outputs: int | None) -> Any:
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
    numbers = _flat(returned)
    if outputs is None:
        if not numbers.size:
            raise BadReturn("the function returned no number")
        return numbers
    if numbers.size == 1 and np.isnan(numbers[0]):  # a simulation that gave nothing at this point
        return np.full(outputs, np.nan)
    if numbers.size != outputs:
        raise WrongCount(
            f"the objective must return {outputs} numbers for a point, got {numbers.size}. With "
            f"constraints={outputs - 1} they are its value, then one for each constraint"
        )
    return numbers


def _flat(returned: object) -> Floats:
    """The numbers of an array, or of a tuple or list of numbers and arrays."""
    if not isinstance(returned, tuple | list):
        return _numbers(returned).ravel()
    if all(isinstance(part, float) for part in returned):
        return np.array(returned, dtype=float)
    return np.concatenate([_numbers(part).ravel() for part in returned])


def batch_outputs(returned: object, points: Floats, outputs: int | None) -> Floats:
    """What a vectorised objective returned for `points`, as `(n,)` or `(n, outputs)`."""
    count = len(points)
    if outputs != 1 and isinstance(returned, tuple):  # the values, then columns of constraints
        columns = [np.atleast_1d(_numbers(part)) for part in returned]
        if {len(column) for column in columns} != {count}:
            raise WrongCount(
                f"the vectorized objective was given {count} points, so each part of the tuple "
                f"that it returns needs {count} rows, got shapes {[c.shape for c in columns]}"
            )
        returned = np.hstack([column.reshape(count, -1) for column in columns])
    numbers = _numbers(returned)
    width = outputs or max(1, numbers.size // count)
    shape = (count,) if outputs == 1 else (count, width)
    if numbers.size != count * width or (count > 1 and len(numbers) != count):
        wanted = shape if outputs else f"({count}, m)"
        columns_hint = "" if outputs == 1 else ", and gives a row of numbers for each"
        raise BadReturn(
            f"the vectorized objective was given shape {points.shape} and must return shape "
            f"{wanted}, got {numbers.shape}. It takes one point a row{columns_hint}, the "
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
