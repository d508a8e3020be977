"""The coordinates of a local search: some of the axes, each in units of its scale."""

from typing import ClassVar

import numpy as np

from rro_ng.arrays import Floats, Ints, Mask
from rro_ng.state import Stateful

from .box import Box
from .lattice import Lattice

#: A probe moves a rounded real by at least this many units of its last digit.
_LEAST_DIGITS = 3


class Subspace(Stateful, stored_as="Frame"):
    """Maps between whole points and local ones. The other axes stay where `start` has them.

    Attributes:
        box: The limits, in local coordinates.
    """

    _stored_names: ClassVar = {"axes": "_axes"}

    def __init__(
        self,
        limits: Box,
        start: Floats,
        *,
        axes: Ints,
        scales: Floats,
        is_logarithmic: Mask | None = None,
        lattice: Lattice | None = None,
    ) -> None:
        """A logarithmic axis has positive limits, and their ratio is its scale."""
        self.axes = axes
        self._lattice = lattice
        corners = self._snapped(np.array([start, limits.low, limits.high]))
        self.start, low, high = (row.copy() for row in corners)
        self._logs: Ints = np.flatnonzero([] if is_logarithmic is None else is_logarithmic[axes])
        # Logarithms start at 1, so that a rounding error is a share of a local coordinate too.
        self._bases: Floats = low[axes][self._logs] / np.e
        self._scales: Floats = np.exp2(np.round(np.log2(scales[axes])))  # These divide exactly.
        self._scales[self._logs] = np.log(high[axes][self._logs] / self._bases) - 1
        self.box = Box(self.local(low), self.local(high))

    def local(self, points: Floats) -> Floats:
        chosen = points[..., self.axes]
        if len(self._logs):
            chosen[..., self._logs] = np.log(chosen[..., self._logs] / self._bases)
        return np.asarray(chosen / self._scales)

    def whole(self, points: Floats) -> Floats:
        """`(n, D)` points as they are evaluated, for `(n, axes)` finite local ones."""
        chosen = self.box.clip(points.copy()) * self._scales
        if len(self._logs):
            chosen[:, self._logs] = self._bases * np.exp(chosen[:, self._logs])
        whole = self.start[None].repeat(len(points), axis=0)
        whole[:, self.axes] = chosen
        return self._snapped(whole)

    def spacing(self, point: Floats) -> Floats:
        """The distances from a local point to the next integers, and 0 where continuous."""
        if self._lattice is None:
            return np.zeros(len(self.axes))
        spacing = self._lattice.spacing(self.whole(point[None])[0])
        return np.asarray(spacing[self.axes] / self._scales)

    def shortest_probes(self, point: Floats) -> Floats:
        """How far a local point must move along each axis for a rounded real to show a slope."""
        if self._lattice is None:
            return np.zeros(len(self.axes))
        whole = self.whole(point[None])[0]
        moved = whole + _LEAST_DIGITS * self._lattice.resolution(whole)
        return self.local(moved) - self.local(whole)

    def leeway(self, point: Floats) -> Box:
        """The moves from a local point that stay within the limits."""
        return Box(np.minimum(self.box.low - point, 0), np.maximum(self.box.high - point, 0))

    def _snapped(self, points: Floats) -> Floats:
        return points if self._lattice is None else self._lattice.snap(points)
