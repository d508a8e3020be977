"""What a run returns, and its record of improvements."""

import math
from dataclasses import dataclass, field

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.state import Stateful

#: The history keeps at most this many rows while the count of evaluations grows by a factor e.
_ROWS_PER_E_FOLD = 1000


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of a run, with the field names of `scipy.optimize`.

    Attributes:
        x: `(D,)`, the best feasible point, or else the least violating. All NaN if no point had
            a value. With `noisy`, an estimate of the true optimum.
        fun: Its value. With `noisy`, an estimate of the true value there.
        nfev: Evaluations, failed ones included.
        nit: Completed iterations (days, for ravens).
        success: False if a target was missed, the callback stopped the run, no point was
            feasible, no value was below `inf`, or the first evaluations all failed.
        message: Why the run ended.
        history: `(k, 2)` rows of evaluations and the best feasible value so far: one for
            each improvement, and one for the last evaluation.
        nfail: Evaluations that failed under `on_error="skip"`.
        constr_violation: The largest constraint value at `x`, or 0 if `x` is feasible.
    """

    x: Floats
    fun: float
    nfev: int
    nit: int
    success: bool
    message: str
    history: Floats = field(repr=False)
    nfail: int = 0
    constr_violation: float = 0.0


def attach_result(error: BaseException, result: object, best: Result | None) -> None:
    """Give the user what the run had found: `error.result`, and the `best` under the traceback."""
    if isinstance(getattr(error, "result", result), type(result)):  # else it is the error's own
        error.result = result  # type: ignore[attr-defined]
    notes = []
    points = getattr(error, "points", None)
    if isinstance(points, np.ndarray) and len(points) == 1:
        notes.append(f"rro-ng was evaluating the point {points[0].tolist()}.")
    if best is not None and not np.isnan(best.x).any():
        notes.append(
            f"rro-ng's best of {best.nfev} evaluation(s) is {best.fun!r} at "
            f"{best.x.tolist()}. This exception's `result` has it."
        )
    if notes:
        error.__notes__ = [*getattr(error, "__notes__", []), *notes]


class History(Stateful):
    """The improvements of a run, in a record that stays small whatever the budget.

    Of those within 0.1% of one evaluation count, only the last is kept.
    """

    def __init__(self) -> None:
        self.rows: Floats = np.empty((0, 2))

    @property
    def best(self) -> float:
        return float(self.rows[-1, 1]) if len(self.rows) else math.inf

    def add(self, before: int, values: Floats) -> None:
        """Note the values of the evaluations that follow the first `before`."""
        running = np.fmin.accumulate(np.concatenate([[self.best], values]))
        better = np.flatnonzero(running[1:] < running[:-1]) + 1
        recent = np.vstack([self.rows[-1:], np.column_stack([before + better, running[better]])])
        bucket = np.floor(_ROWS_PER_E_FOLD * np.log(recent[:, 0]))
        self.rows = np.vstack([self.rows[:-1], recent[np.diff(bucket, append=np.inf) > 0]])

    def through(self, evaluations: int) -> Floats:
        """The rows, ending at `evaluations`."""
        if not evaluations or (len(self.rows) and self.rows[-1, 0] == evaluations):
            return self.rows.copy()
        return np.vstack([self.rows, [evaluations, self.best]])
