"""A least-squares model of recent results, whose optimum joins each generation.

The model is linear, then diagonal, then fully quadratic as data allow, as in Hansen's lq-CMA-ES.
"""

import math
from collections.abc import Callable

import numpy as np

from rro_ng.arrays import Floats, half_difference
from rro_ng.models.quadratic import MOST_COEFFICIENTS, Quadratic, model_sizes
from rro_ng.state import Stateful

#: A form is fitted once there are this many points for each coefficient.
_FEWEST_POINTS = 1.1
#: The surrogate keeps this many points for each coefficient.
_KEPT_POINTS = 1.5
#: A fit is worth its time once there are this many new points for each coefficient.
_NEWS_SHARE = 0.15
#: The weight of the best point in a fit, where the worst has 1, as in lq-CMA-ES.
_BEST_WEIGHT = 20
#: A step succeeds if its value is in this best share of its generation.
_SUCCESS_SHARE = 0.2
#: The most generations for which a failing model is left out, which saves its time.
_LONGEST_REST = 30
#: Two steps found the same optimum if they differ by this share of their lead over the median.
_SAME_VALUE = 1e-3


class Surrogate(Stateful, stored_as="Model"):
    """Recent results, and a rest that grows while the model's steps fail."""

    def __init__(self, dimension: int) -> None:
        self._points: Floats = np.empty((0, dimension))
        self._values: Floats = np.empty(0)
        self._failures = 0
        self._rest = 0
        self._last = np.inf  # the value of the last step
        self._repeats = 0
        self._news = 0  # results since the last fit

    @property
    def has_converged(self) -> bool:
        """Whether its steps keep finding one value, the best around, so that no gain is left."""
        return self._repeats >= 3

    def remember(self, points: Floats, values: Floats) -> None:
        """Keep the latest finite results: at least these, and enough for the richest form."""
        if sizes := model_sizes(points.shape[1]):
            self._news += len(values)
            finite = np.isfinite(values)
            wanted = max(int(_KEPT_POINTS * sizes[-1]) + 2, len(values))
            keep = min(wanted, 4 * MOST_COEFFICIENTS)
            self._points = np.concatenate([self._points, points[finite]])[-keep:]
            self._values = np.concatenate([self._values, values[finite]])[-keep:]

    def step(self, whiten: Callable[[Floats], Floats]) -> Floats | None:
        """`(D,)`, the model's optimum in the coordinates of `whiten`. None while it rests."""
        n = self._points.shape[1]
        self._rest -= 1
        sizes = [size for size in model_sizes(n) if _FEWEST_POINTS * size + 1 <= len(self._values)]
        if self._rest >= 0 or not sizes or self._news < _NEWS_SHARE * sizes[-1]:
            return None
        self._news = 0
        keep = len(self._values) if sizes == model_sizes(n) else 2 * sizes[-1] + 2
        values, weights = self._values[-keep:], np.empty(min(keep, len(self._values)))
        weights[values.argsort()] = np.linspace(_BEST_WEIGHT, 1, len(values))
        excess = half_difference(values, values.min())
        try:
            points = whiten(self._points[-keep:])
            model = Quadratic(points, excess / excess.max(), weights=weights, size=sizes[-1])
            step = model.newton_step(radius=2 * math.sqrt(n))
        except np.linalg.LinAlgError:
            return None
        return step if step @ step < 1e100 else None

    def judge(self, value: float, others: Floats) -> None:
        """Compare the value of a step with the other values of its generation."""
        beaten_by = np.count_nonzero(others <= value)
        succeeded = beaten_by <= _SUCCESS_SHARE * (len(others) + 1)
        self._failures = 0 if succeeded else self._failures + 1
        self._rest = min(_LONGEST_REST, 2 * (self._failures - 1))
        is_best = not beaten_by and value < np.inf
        is_same = is_best and abs(value - self._last) < _SAME_VALUE * (np.median(others) - value)
        self._repeats = self._repeats + 1 if is_same else 0
        self._last = value
