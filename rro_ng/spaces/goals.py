"""Goals: what a search makes of the numbers that an evaluation gives.

An evaluation gives a row: first its terms, and then its constraint values. The terms are one
value, the residuals of a fit, or several objectives.
"""

from typing import ClassVar

import numpy as np

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.errors import InputError
from rro_ng.state import Stateful


class Goal(Stateful):
    """The lowest value. This is the usual goal, and the base of the others.

    Attributes:
        size: How many terms an evaluation gives, or None until the first result has shown that.
    """

    #: The name by which portfolios and stored files know the goal.
    name: ClassVar[str] = "value"

    def __init__(self) -> None:
        self.size: int | None = 1

    def read(self, name: str, given: object, count: int) -> Floats:
        """Check the terms of `count` points: `(count,)` here, `(count, size)` for other goals."""
        return checks.values_for(name, given, count)

    def values(self, terms: Floats) -> Floats:
        """`(n,)` numbers that rank points for `best_x`, the history and the stopping rules."""
        return terms


class SeveralTerms(Goal):
    """A goal with a row of terms for each point. A lone NaN may stand for a row that failed."""

    #: What the user calls the terms, for messages.
    noun: ClassVar[str]

    def __init__(self, size: int | None = None) -> None:
        self.size = size

    def read(self, name: str, given: object, count: int) -> Floats:
        array = checks.real_array(name, given)
        if not count:
            return np.empty((0, self.size or 1))
        if array.size == count and np.isnan(array).all():
            return np.full((count, self.size or 1), np.nan)
        rows = array.reshape(1, -1) if count == 1 else array
        if rows.ndim != 2 or len(rows) != count or not rows.size:
            raise InputError(
                f"{name} must have one row of {self.noun} for each of {count} point(s), "
                f"got shape {array.shape}"
            )
        if self.size is not None and rows.shape[1] != self.size:
            raise InputError(
                f"{name} must have {self.size} {self.noun} for each point, got {rows.shape[1]}"
            )
        self.size = rows.shape[1]
        return rows


class SumOfSquares(SeveralTerms):
    """The lowest cost of a fit, which is half the sum of the squared residuals, as in scipy."""

    name = "fit"
    noun = "residuals"

    def values(self, terms: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(np.square(terms).sum(axis=1) / 2)


class TradeOff(SeveralTerms):
    """The Pareto front of several objectives. Where one number is needed, it is the first."""

    name = "front"
    noun = "objectives"

    def values(self, terms: Floats) -> Floats:
        """A point with an infinite objective is the worst: at `-inf` it would hide the front."""
        first = np.where(np.isinf(terms).any(axis=1), np.inf, terms[:, 0])
        return np.where(np.isnan(terms).any(axis=1), np.nan, first)
