"""The best point so far, which the literature calls the incumbent."""

from typing import NamedTuple

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.state import Stateful


class Recommendation(NamedTuple):
    """The point that a search puts forward, with its value and its largest violation.

    Before there is one, `x` is None and `fun` is `inf`.
    """

    x: Floats | None
    fun: float
    violation: float


class Incumbent(Stateful):
    """The best feasible point so far, or else the least violating. NaN values never count."""

    def __init__(self, violation: float) -> None:
        self.point: Floats | None = None
        self.value = float("inf")
        self.violation = violation

    def offer(self, points: Floats, values: Floats, violations: Floats | None = None) -> None:
        """Keep the best of `(n, D)` points if it is better. Of equals, the earliest stays."""
        if violations is None and len(values) == 1 and values[0] > self.value:
            return  # the usual result of an asynchronous run, which needs no search for the lowest
        least = 0.0
        if violations is not None:
            least = float(violations.min(initial=np.inf, where=~np.isnan(values)))
            values = np.where(violations == least, values, np.nan)
        lowest = float(np.fmin.reduce(values, initial=np.nan))
        is_first = self.point is None and lowest <= np.inf
        if is_first or (least, lowest) < (self.violation, self.value):
            self.point = points[(values == lowest).argmax()].copy()
            self.value, self.violation = lowest, least
