"""Finding the problem's own scale along each axis, whatever the box.

Each axis gets a central difference, whose length is adjusted until the second difference stands
clear of the noise and is still local, as in Gill, Murray, Saunders and Wright, "Computing
Forward-Difference Intervals for Numerical Optimization".
"""

import numpy as np

from rro_ng.arrays import Floats, Ints, Mask, half_difference
from rro_ng.models.bfgs import DENSE_UP_TO
from rro_ng.spaces.feasibility import HIGHEST_FEASIBLE

from ..context import SearchContext
from .base import RoundBased

#: The first length, as a share of the scale that is expected.
_FIRST_SHARE = 1e-6
#: The longest length, as a share of the scale that is expected.
_LONGEST_SHARE = 0.1
#: A second difference is clear at this many times the noise.
_CLEAR = 100
#: A second difference is local up to this share of the value.
_LOCAL_SHARE = 1e-3
#: It is also local up to this many times the least clear one.
_LEAST_RANGE = 100
#: A problem is taken to keep its character over this many of the scales found at its start.
_SCALES_IN_A_REGION = 10
#: One round changes a length by no more than this factor.
_MOST_CHANGE = 1e3
#: The search ends after this many rounds.
_MOST_ROUNDS = 8


class ScaleSearch(RoundBased):
    """Finds how far each coordinate must move to change the value about as much as any other.

    In many dimensions all axes move together, and so share one scale.
    """

    def __init__(self, context: SearchContext, rng: np.random.Generator) -> None:
        start = context.good_start
        assert start is not None
        super().__init__(context.limits, start.point, start.value)
        self.scales = context.scales.copy()
        self._origin = start.point.copy()
        self._origin_value = start.value
        self._axes = axes = np.flatnonzero(~context.discrete)
        count = len(axes) if len(axes) <= DENSE_UP_TO else 1
        self._lengths: Floats = np.full(count, _FIRST_SHARE)  # in expected scales
        self._slopes: Floats = np.zeros(count)  # of half the value, for one length
        self._bends: Floats = np.zeros(count)
        self._open: Ints = np.arange(count)
        self._is_one_sided: Mask = np.zeros(count, dtype=bool)

    def _design(self, rng: np.random.Generator) -> Floats:
        origin, limits = self._origin, self.limits
        offsets = np.zeros((len(self._open), len(origin)))
        if len(self._lengths) == len(self._axes):
            offsets[np.arange(len(self._open)), self._axes[self._open]] = self._lengths[self._open]
        else:
            offsets[0, self._axes] = self._lengths[0]
        offsets *= limits.inward(origin) * self.scales
        opposite = origin - offsets
        leaves = (opposite < limits.low) | (opposite > limits.high)
        is_one_sided = np.asarray(leaves.any(axis=1))
        self._is_one_sided[self._open] = is_one_sided
        others = np.where(is_one_sided[:, None], 2 * offsets, -offsets)
        return np.asarray(origin + np.vstack([offsets, others]))

    def _learn(self, context: SearchContext, points: Floats, values: Floats, lost: Mask) -> None:
        if context.constraints and values.max() > HIGHEST_FEASIBLE:
            self.done = True  # So near a constraint, the objective alone sets no scale.
            return
        near, other = half_difference(values, self._origin_value).reshape(2, -1)
        is_one_sided = self._is_one_sided[self._open]
        bends = np.abs(np.where(is_one_sided, other - 2 * near, near + other))
        slopes = np.abs(np.where(is_one_sided, near, (near - other) / 2))
        bends[~np.isfinite(bends)] = np.inf
        self._bends[self._open], self._slopes[self._open] = bends, slopes

        factors = self._corrections(bends, slopes, context.precision.noise(self._origin_value))
        factors[lost.reshape(2, -1).any(axis=0)] = 0.8  # a new point, about as far
        lengths = np.minimum(self._lengths[self._open] * factors, _LONGEST_SHARE)
        is_open = lengths != self._lengths[self._open]
        self.done = not is_open.any() or self.round >= _MOST_ROUNDS
        if self.done:
            self._set_scales()
            context.scales = np.minimum(1, _SCALES_IN_A_REGION * self.scales)
        else:
            self._lengths[self._open] = lengths
            self._open = self._open[is_open]

    def _corrections(self, bends: Floats, slopes: Floats, noise: float) -> Floats:
        """The factor for each length: 1 where it will do."""
        lowest = _CLEAR * noise
        if not lowest:  # a value of exactly 0 sets no size
            return np.where(bends == np.inf, 1 / _MOST_CHANGE, np.where(bends > 0, 1, _MOST_CHANGE))
        highest = max(_LOCAL_SHARE * abs(self._origin_value), _LEAST_RANGE * lowest)
        aim = np.sqrt(lowest) * np.sqrt(highest)
        factors = np.sqrt(aim / bends).clip(1 / _MOST_CHANGE, _MOST_CHANGE)
        is_straight = slopes > highest  # it is far enough, though it hardly bends
        will_do = (bends <= highest) & ((bends >= lowest) | is_straight)
        return np.where(will_do, 1.0, factors)

    def _set_scales(self) -> None:
        """The lengths over which the slope or the bend changes the value by one common amount."""
        is_known = (self._bends < np.inf) & (self._bends + self._slopes > 0)
        if not is_known.any():
            return
        bends, slopes = self._bends[is_known], self._slopes[is_known]
        newton_gain = float(np.fmax.reduce(slopes * (slopes / bends)))
        amount = min(newton_gain, abs(self._origin_value) or np.inf)
        reaches = np.minimum(np.sqrt(amount / bends), amount / slopes)
        found = np.fmax(reaches, 1) * self._lengths[is_known]
        shares = np.full(len(is_known), np.median(found))
        shares[is_known] = found
        self.scales[self._axes] = np.minimum(shares * self.scales[self._axes], 1)
