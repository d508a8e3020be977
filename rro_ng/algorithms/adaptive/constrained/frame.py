"""The coordinates of one SQP descent: some of the axes, each in units of its scale."""

import numpy as np

from rro_ng.arrays import Floats, Ints, Mask
from rro_ng.spaces.box import Box
from rro_ng.state import Stateful

from ..discrete.lattice import Lattice


class Frame(Stateful):
    """Maps between whole points and local ones. The other axes stay where `start` has them.

    Attributes:
        box: The limits, in local coordinates.
    """

    def __init__(
        self,
        limits: Box,
        start: Floats,
        *,
        axes: Ints,
        scales: Floats,
        is_logarithmic: Mask,
        lattice: Lattice | None,
    ) -> None:
        """A logarithmic axis has positive limits, and their ratio is its scale."""
        corners = np.array([start, limits.low, limits.high])
        self.start, low, high = (row.copy() for row in _snapped(corners, lattice))
        self._axes = axes
        self._lattice = lattice
        self._logs: Ints = np.flatnonzero(is_logarithmic[axes])
        # Logarithms start at 1, so that a rounding error is a share of a local coordinate too.
        self._bases: Floats = low[axes][self._logs] / np.e
        self._scales: Floats = np.exp2(np.round(np.log2(scales[axes])))  # these divide exactly
        self._scales[self._logs] = np.log(high[axes][self._logs] / self._bases) - 1
        self.box = Box(self.local(low), self.local(high))

    def local(self, points: Floats) -> Floats:
        chosen = points[..., self._axes]
        chosen[..., self._logs] = np.log(chosen[..., self._logs] / self._bases)
        return np.asarray(chosen / self._scales)

    def whole(self, points: Floats) -> Floats:
        """`(n, D)` points as they are evaluated, for `(n, axes)` finite local ones."""
        chosen = self.box.clip(points.copy()) * self._scales
        chosen[:, self._logs] = self._bases * np.exp(chosen[:, self._logs])
        whole = np.tile(self.start, (len(points), 1))
        whole[:, self._axes] = chosen
        return _snapped(whole, self._lattice)

    def spacing(self, point: Floats) -> Floats:
        """The distances from a local point to the next integers, and 0 where continuous."""
        if self._lattice is None:
            return np.zeros(len(self._axes))
        spacing = self._lattice.spacing(self.whole(point[None])[0])
        return np.asarray(spacing[self._axes] / self._scales)

    def leeway(self, point: Floats) -> Box:
        """The moves from a local point that stay within the limits."""
        return Box(np.minimum(self.box.low - point, 0), np.maximum(self.box.high - point, 0))


def _snapped(points: Floats, lattice: Lattice | None) -> Floats:
    return points if lattice is None else lattice.snap(points)
