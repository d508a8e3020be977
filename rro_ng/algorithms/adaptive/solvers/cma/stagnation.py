"""When an evolution strategy should end (appendix B.3)."""

import numpy as np

from rro_ng.arrays import EPS, Floats
from rro_ng.state import Stateful

#: A population that spreads over less than this share of its region has picked its basin.
_SETTLED_SPREAD = 0.02
#: That basin is a poor one if it is above the incumbent by this many times the recent values' span.
_BEHIND = 3
#: This many generations in a row whose values are nearly all equal end the run.
_FLAT_GENERATIONS = 3
#: Values that span no more than this many rounding errors have converged.
_CONVERGED_SPAN = 25
#: A strategy is slow if its samples take too long to shrink by this factor.
_PACE_FACTOR = 3
#: Too long is more evaluations a variable than this. A sphere takes less than half of them.
_PACE_EVALUATIONS = 40
#: Too long is also more generations than this.
_PACE_GENERATIONS = 50


class Stagnation(Stateful, stored_as="Watch"):
    """Follows each generation's best and median value. No test depends on their scale."""

    def __init__(self, dimension: int, population: int) -> None:
        self._window = 4 + int(6 * dimension / population)
        self._bests: list[float] = []
        self._medians: list[float] = []
        self._flat = 0

    def is_reached(self, ranked: Floats, *, incumbent: float, spread: float) -> bool:
        """Take a generation's sorted values. `spread` is a share of the region's width."""
        best, median = float(ranked[0]), float(ranked[len(ranked) // 2])
        longest = 8 * self._window + 40
        self._bests = [*self._bests[1 - longest :], best]
        self._medians = [*self._medians[1 - longest :], median]
        rounding = 4 * EPS * abs(best)
        is_flat = not ranked[3 * len(ranked) // 4] > best + rounding
        self._flat = self._flat + 1 if is_flat else 0
        if self._flat >= _FLAT_GENERATIONS:
            return True
        if len(self._bests) < self._window:
            return False
        lowest = min(self._bests[-self._window :])
        span = max(self._medians[-self._window :]) - lowest
        if span <= _CONVERGED_SPAN * rounding:
            return True
        if spread < _SETTLED_SPREAD and lowest - incumbent > _BEHIND * span:
            return True  # polishing something worse than the incumbent would be waste
        if len(self._bests) < longest:
            return False
        return not (_is_falling(self._bests) or _is_falling(self._medians))


class Pace(Stateful):
    """Follows whether a strategy still closes in on a point."""

    def __init__(self, dimension: int, population: int) -> None:
        self._patience = max(_PACE_EVALUATIONS * dimension, _PACE_GENERATIONS * population)
        self._narrowest = np.inf  # when it last had shrunk by the factor
        self._since = 0

    def is_slow(self, evaluations: int, narrowest: float) -> bool:
        """Take its shortest axis, as a share of the region's width.

        That one shrinks also while the covariance is still being learnt.
        """
        is_exploring = narrowest > _SETTLED_SPREAD
        if is_exploring or narrowest < self._narrowest / _PACE_FACTOR:
            self._narrowest, self._since = narrowest, evaluations
        return evaluations - self._since > self._patience


def _is_falling(history: list[float]) -> bool:
    quarter = len(history) // 4
    return _middle(history[-quarter:]) < _middle(history[:quarter])


def _middle(values: list[float]) -> float:
    return sorted(values)[len(values) // 2]


def is_degenerate(mean: Floats, spread: float) -> bool:
    """Whether the samples are too close to tell apart, or have run away."""
    resolution = 10 * EPS * max(float(np.abs(mean).max()), 1e-12)
    return not resolution < spread < 1e15
