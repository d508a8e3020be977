"""A line search by interpolation, which needs no derivatives beyond the first (section 3.5)."""

import math

import numpy as np

from rro_ng.arrays import Floats, Ints, half_difference
from rro_ng.models.quadratic import parabola
from rro_ng.spaces.box import Box

from ..base import Plan
from .stage import Stage

#: With several workers, lengths at these powers of a ratio around the wanted one are tried at once.
_POWERS = np.array([0, -1, 1, -2.5, 2.5, -4, 4, -6])
#: The most lengths in one round.
MOST_TRIALS_AT_ONCE = len(_POWERS)
#: The ratio between the lengths of the first round.
_FIRST_RATIO = 2.0
#: The ratio between the lengths of later rounds, which know more.
_LATER_RATIO = 1.3
#: A line search ends after this many rounds.
_MOST_ROUNDS = 8
#: A backtracking step keeps at least this share of the length that failed.
_LEAST_BACKTRACK = 0.02
#: A backtracking step keeps at most this share of the length that failed.
_MOST_BACKTRACK = 0.5
#: A length that was tried already is shortened by this factor.
_RETRY_LENGTH = 0.9
#: One extrapolation goes at most this many times as far.
_MOST_GROWTH = 10
#: Another trial must promise this share of the gain so far, over D: a gradient costs D.
_WORTHWHILE_GAIN = 0.5
#: This many results of a round will do if they bracket a minimum, while others are still out.
_QUORUM = 2


class LineSearch(Stage):
    """Looks for the lowest value on `origin + length * step`, clipped to the limits.

    Attributes:
        step: The direction.
        slope: The derivative along it at the origin, in the descent's units.
        best_length, best_value: The best trial. The length is 0 if none beat the origin.
        forecast: A length that should be better still, and was not tried. 0 if there is none.
    """

    def __init__(
        self,
        origin: Floats,
        value: float,
        limits: Box,
        *,
        step: Floats,
        slope: float,
        unit: float,
        first_length: float,
    ) -> None:
        super().__init__(origin, value, limits)
        self.step = step
        self.slope = slope
        self.best_length, self.best_value = 0.0, value
        self.forecast = 0.0
        self._unit = unit
        self._wanted: float | None = first_length  # None while a round is out
        self._lengths: Floats = np.zeros(1)  # by tag
        self._values: Floats = np.array([value])  # NaN until they come
        self._round_size = 0
        self._rounds = 0

    @property
    def was_blocked(self) -> bool:
        """Whether the next longer trial met a region with no value, or a flat penalty."""
        beyond = self._values[np.argsort(self._lengths)][np.sort(self._lengths) > self.best_length]
        beyond = beyond[~np.isnan(beyond)]
        is_flat = len(beyond) > 1 and beyond[0] == beyond[1] > self.value
        return is_flat or (len(beyond) > 0 and beyond[0] == np.inf)

    @property
    def shortest_trial(self) -> tuple[float, float]:
        """Its length, and its value or NaN."""
        tag = 1 + int(self._lengths[1:].argmin())
        return float(self._lengths[tag]), float(self._values[tag])

    def point_at(self, length: float) -> Floats:
        return self._limits.clip(self.origin + length * self.step)

    def plan(self, rng: np.random.Generator, room: int) -> Plan:
        if self._wanted is None:
            return self._wait()
        ratio = _LATER_RATIO if self._rounds else _FIRST_RATIO
        lengths = self._wanted * ratio ** _POWERS[:room]
        tags = len(self._lengths) + np.arange(len(lengths))
        self._lengths = np.append(self._lengths, lengths)
        self._values = np.append(self._values, np.full(len(lengths), np.nan))
        self._wanted, self._round_size = None, len(lengths)
        self._rounds += 1
        return self._send(lengths[:, None] * self.step, tags)

    def review(self) -> None:
        if self._wanted is not None or (self._out and self._round_size - self._out < _QUORUM):
            return
        known = ~np.isnan(self._values)
        lengths, first = np.unique(self._lengths[known], return_index=True)
        values = self._values[known][first]
        if len(lengths) == 1:  # all were lost
            self._try(_MOST_BACKTRACK * float(self._lengths[-self._round_size]))
            return
        changes = half_difference(values, self.value) / self._unit
        best = int(changes.argmin())
        self.best_length, self.best_value = float(lengths[best]), float(values[best])
        length, gain = _interpolate(lengths, changes, self.slope)
        is_worthwhile = gain > -changes[best] * _WORTHWHILE_GAIN / max(5, len(self.step))
        is_inside = best > 0 and length < _MOST_GROWTH * self.best_length
        if best and not is_worthwhile:
            self.is_over = True
        elif self._round_size > 1 and is_inside and (best < len(lengths) - 1 or self._out):
            self.forecast, self.is_over = length, True
        elif not self._out:
            self._try(length)

    def _try(self, length: float) -> None:
        while length in self._lengths[1:] and length > 0:  # That trial's result may never come.
            length *= _RETRY_LENGTH
        self._wanted = length
        self.is_over = self._rounds >= _MOST_ROUNDS

    def _keep(self, tags: Ints, points: Floats, values: Floats) -> None:
        self._values[tags] = values


def _interpolate(lengths: Floats, changes: Floats, slope: float) -> tuple[float, float]:
    """The length to try next, and what it may gain. `slope` is that of `changes` at 0."""
    best = int(changes.argmin())
    if 0 < best < len(lengths) - 1:
        around = slice(best - 1, best + 2)
        bottom, depth = parabola(lengths[around], changes[around])
        return (float(bottom), float(depth)) if np.isfinite(bottom + depth) else (0.0, 0.0)
    known = float(lengths[max(best, 1)])
    bend = (changes[max(best, 1)] - slope * known) / known**2  # equation 3.57
    length = -slope / (2 * bend) if bend > 0 else math.inf
    if not best:
        return float(np.clip(length, _LEAST_BACKTRACK * known, _MOST_BACKTRACK * known)), math.inf
    length = min(length, _MOST_GROWTH * known)
    gain = changes[best] - (slope + bend * length) * length
    return float(length), float(gain) if np.isfinite(gain) else 0.0
