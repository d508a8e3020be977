"""What the components of a run have found out, from which new ones start."""

import math

import numpy as np

from rro_ng.arrays import Floats, Ints, Mask
from rro_ng.spaces.box import Box
from rro_ng.state import Stateful

from .descent.precision import Precision

#: So many of the best results from outside are kept, to start the first population with.
_MOST_SEEDS = 100
#: The highest value is taken for a penalty once so many points have given it.
_PENALTY_COUNT = 3
#: Noise is much if it is more than this share of the record.
_NOISY_SHARE = 0.01


class Knowledge(Stateful):
    """The record, and what is known of the problem.

    Attributes:
        point, value: The record: the best result so far.
        start, start_value: The user's start, once it has proved a good one. Else the value is inf.
        limits: Where the search may go.
        discrete: `(D,)`, the coordinates of integers and choices.
        precision: The values' noise.
        scales: `(D,)`, at most 1: how far along each axis the objective keeps its character.
        is_box_generous: Whether most of the box is far worse than the start, and so best left.
        flat_axes: Those along which the objective did not change near a record.
        seeds, seed_values: The best of the starting points and of the results from outside.
    """

    def __init__(self, limits: Box, *, home: Box, start: Floats, discrete: Mask) -> None:
        self.point, self.value = start.copy(), math.inf
        self.start, self.start_value = start.copy(), math.inf
        self.limits = limits
        self.discrete = discrete
        self.precision = Precision()
        self.scales: Floats = np.ones(len(start))
        self.is_box_generous = False
        self.flat_axes: Ints = np.flatnonzero(discrete)
        self.seeds: Floats = np.empty((0, len(start)))
        self.seed_values: Floats = np.empty(0)
        self._home = home
        self._has_failures = False
        self._highest = -math.inf  # of the finite values
        self._highest_count = 0

    @property
    def has_holes(self) -> bool:
        """Whether some points have had no value, or a flat penalty."""
        return self._has_failures or self._has_penalty

    @property
    def is_noisy(self) -> bool:
        """Whether a descent has measured so much noise that a small strategy would stall."""
        return self.precision.noise(self.value) > _NOISY_SHARE * abs(self.value)

    @property
    def _has_penalty(self) -> bool:
        return self._highest_count >= _PENALTY_COUNT and self._highest > self.value

    def note(self, points: Floats, values: Floats) -> None:
        self.precision.observe(values)
        self._note_highest(values)
        best = values.argmin()
        if values[best] < self.value:
            self.point, self.value = points[best].copy(), float(values[best])

    def without_penalty(self, values: Floats) -> Floats:
        """The values, with `inf` for a flat penalty: a highest value that keeps coming back."""
        return np.where(values == self._highest, np.inf, values) if self._has_penalty else values

    def keep_as_seeds(self, points: Floats, values: Floats) -> None:
        values = np.concatenate([self.seed_values, values])
        kept = np.argsort(values, kind="stable")[:_MOST_SEEDS]
        self.seeds, self.seed_values = np.concatenate([self.seeds, points])[kept], values[kept]

    def window(self, sizes: Floats | None = None) -> Box:
        """The starting box, or a part of it around the record that is `sizes` wide.

        It moves along any axis on which the record has left it.
        """
        home = self._home
        is_outside = (self.point < home.low) | (self.point > home.high)
        shift = is_outside * (self.point - (home.low + home.high) / 2)
        low, high = home.low + shift, home.high + shift
        if sizes is not None:
            low = np.where(sizes < 1, np.maximum(low, self.point - sizes / 2), low)
            high = np.where(sizes < 1, np.minimum(high, self.point + sizes / 2), high)
        return Box(self.limits.clip(low), self.limits.clip(high))

    def _note_highest(self, values: Floats) -> None:
        for value in values.tolist():
            if value == math.inf:
                self._has_failures = True
            elif value == self._highest:
                self._highest_count += 1
            elif value > self._highest:
                self._highest, self._highest_count = value, 1
