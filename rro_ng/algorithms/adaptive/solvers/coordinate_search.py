"""A greedy coordinate search along the axes on which the objective is flat nearby.

Integers and choices are such axes. Its steps are random, from the walls down to a few per cent.
"""

import numpy as np

from rro_ng.arrays import Floats, Ints, Mask
from rro_ng.spaces.box import Box

from ..context import SearchContext
from .base import RoundBased

#: The search ends after this many rounds without a gain.
_PATIENCE = 6
#: It ends after this many rounds in any case.
_MOST_ROUNDS = 60
#: The shortest step, as a power of ten of the window's width.
_SHORTEST = -1.5


class CoordinateSearch(RoundBased):
    """Each round tries one step on every axis, and all the last round's gains together."""

    def __init__(self, window: Box, start: Floats, value: float, *, axes: Ints) -> None:
        super().__init__(window, start, value)
        self._axes = axes
        self._base, self._base_value = start.copy(), value
        self._joined: Floats = np.empty((0, len(start)))
        self._idle_rounds = 0

    def _design(self, rng: np.random.Generator) -> Floats:
        axes = self._axes
        tries_walls = self.round < 2
        shares = 2.0 if tries_walls else 10 ** rng.uniform(_SHORTEST, 0, len(axes))
        sign = -1 if self.round % 2 else 1
        points = np.tile(self._base, (len(axes), 1))
        points[np.arange(len(axes)), axes] += sign * shares * self.limits.width[axes]
        return np.vstack([points, self._joined])

    def _learn(self, context: SearchContext, points: Floats, values: Floats, lost: Mask) -> None:
        gains = np.flatnonzero(values[: len(self._axes)] < self._base_value)
        joined = self._base.copy()
        joined[self._axes[gains]] = points[gains, self._axes[gains]]
        self._joined = joined[None] if len(gains) > 1 else self._joined[:0]
        self._idle_rounds = 0 if self.value < self._base_value else self._idle_rounds + 1
        self._base, self._base_value = self.point.copy(), self.value
        self.done = self._idle_rounds >= _PATIENCE or self.round >= _MOST_ROUNDS
