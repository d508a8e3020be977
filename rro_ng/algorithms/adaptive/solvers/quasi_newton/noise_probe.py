"""Measuring the noise in the values along a short line, after More and Wild's ECNoise."""

import math

import numpy as np

from rro_ng.arrays import Floats, Ints, half_difference
from rro_ng.spaces.box import Box

from ..base import Plan
from .stage import Stage

#: A cubic through this many points leaves four degrees of freedom, good for a factor of about 2.
_POINTS = 8
#: The degree of the polynomial that stands for the smooth part of the values.
_DEGREE = 3
#: While most values are equal, the line is too short to show their rounding. It grows this much.
_GROWTH = 30.0
#: The probe gives up after this many lines.
_MOST_ROUNDS = 3


class NoiseProbe(Stage):
    """The noise is what a cubic cannot explain.

    The line starts some way from the origin, so that a kink there does not pass for noise.

    Attributes:
        noise: The standard deviation that it found, or 0.
    """

    def __init__(self, origin: Floats, value: float, limits: Box, direction: Floats) -> None:
        super().__init__(origin, value, limits)
        self.noise = 0.0
        self._direction = direction.copy()
        self._places: Floats = np.empty(0)
        self._values: Floats = np.empty(0)
        self._rounds = 0

    def plan(self, rng: np.random.Generator, room: int) -> Plan:
        if len(self._places):
            return self._wait()
        # Even spacing could fall in step with the rounding, and hide it.
        self._places = 1 + (np.arange(_POINTS) + rng.random(_POINTS)) / 2
        self._values = np.full(_POINTS, np.nan)
        far_end = self.origin + self._places[-1] * self._direction
        leaves = (far_end < self._limits.low) | (far_end > self._limits.high)
        self._direction[leaves] *= -1
        return self._send(self._places[:, None] * self._direction, np.arange(_POINTS))

    def review(self) -> None:
        if self._out or not len(self._places):
            return
        known = np.isfinite(self._values)
        places, values = self._places[known], self._values[known]
        self._rounds += 1
        if len(values) <= _DEGREE + 2:
            self.is_over = True
        elif 2 * len(np.unique(values)) > len(values):
            self.noise = _scatter(places, values)
            self.is_over = True
        else:
            self._direction *= _GROWTH
            self._places = np.empty(0)
            self.is_over = self._rounds >= _MOST_ROUNDS

    def _keep(self, tags: Ints, points: Floats, values: Floats) -> None:
        self._values[tags] = values


def _scatter(places: Floats, values: Floats) -> float:
    """The standard deviation of the values about the cubic that fits them best."""
    differences = half_difference(values, values[0])
    largest = float(np.abs(differences).max())
    terms = np.vander(places - places.mean(), _DEGREE + 1)
    residuals = differences / largest - terms @ np.linalg.lstsq(terms, differences / largest)[0]
    return 2 * largest * math.sqrt(residuals @ residuals / (len(values) - _DEGREE - 1))
