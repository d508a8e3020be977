"""The first look at a problem: its starting points, and a test for a sum over coordinates."""

import numpy as np

from rro_ng.arrays import Floats, Mask
from rro_ng.spaces.box import Box

from .component import RoundBased

#: Two points, and two pairs in which they have swapped half of their coordinates.
_PAIRS = 3
#: The pairs' totals count as equal if they differ by this share of the range of the values.
_TOLERANCE = 1e-3
#: A value is vastly worse than the start's if it is above it by this many times the start's size.
_VAST = 1e3


def swaps(rng: np.random.Generator, one: Floats, other: Floats) -> Floats:
    points = [one, other]
    for _ in range(_PAIRS - 1):
        is_swapped = rng.permutation(len(one)) % 2 == 0
        points += [np.where(is_swapped, other, one), np.where(is_swapped, one, other)]
    return np.array(points)


def looks_separable(values: Floats) -> bool:
    """In a sum over coordinates, every pair from `swaps` has the same total."""
    with np.errstate(all="ignore"):
        totals = (values / 2).reshape(-1, 2).sum(axis=1)
        return bool(np.ptp(totals) < _TOLERANCE * np.ptp(values / 2))


class Scouting(RoundBased):
    """Evaluates the starts, and the last one's `swaps` with a random point of the window.

    Attributes:
        start, start_value: The best of the starts.
        looks_generous: Whether the window seems far wider than the problem: the other points are
            vastly worse than the start, or have no value, or lie on a plateau.
        is_separable: Whether the objective looks like a sum over coordinates.
    """

    def __init__(self, kind: str, limits: Box, *, starts: Floats, window: Box) -> None:
        super().__init__(kind, limits, starts[0])
        self.start, self.start_value = starts[0].copy(), np.inf
        self.looks_generous = False
        self.is_separable = False
        self._starts = starts
        self._window = window

    def _design(self, rng: np.random.Generator) -> Floats:
        other = self._window.uniform(rng, 1)[0]
        return np.vstack([self._starts[:-1], swaps(rng, self._starts[-1], other)])

    def _learn(self, points: Floats, values: Floats, lost: Mask) -> None:
        given = len(self._starts)
        best = values[:given].argmin()
        self.start, self.start_value = points[best].copy(), float(values[best])
        _, distinct = np.unique(points[given:][~lost[given:]], axis=0, return_index=True)
        others = values[given:][~lost[given:]][distinct]
        is_vast = (others - self.start_value > _VAST * abs(self.start_value)).any()
        self.looks_generous = bool(is_vast or len(np.unique(others)) < len(others))
        self.is_separable = looks_separable(values[given - 1 :])
        self.done = True
