"""Bounds, and sampling within them."""

import reprlib
from typing import Any

import numpy as np

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.errors import InputError
from rro_ng.state import Stateful

#: Leaves room to add a few widths to a point without overflow.
LARGEST_BOUND = 1e301

#: For up to so many numbers, the call of `ndarray.clip` costs more than its speed saves.
_FEW = 500


class Box(Stateful):
    """An axis-aligned box. `low`, `high` and `width` have shape `(D,)`."""

    def __init__(self, low: Floats, high: Floats) -> None:
        self.low = low
        self.high = high
        self.width = high - low
        self.is_cube = bool((low == low[0]).all() and (high == high[0]).all())

    @classmethod
    def of(cls, bounds: Any) -> "Box":
        """Read `(low, high)` pairs, a `(D, 2)` array or `scipy.optimize.Bounds`."""
        if isinstance(bounds, Box):
            return bounds
        if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        pairs = checks.real_array("bounds", bounds)
        if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
            raise InputError(
                f"bounds must be one (low, high) pair for each coordinate, such as "
                f"[(-5, 5)] * 3, got shape {pairs.shape}: {reprlib.repr(bounds)}"
            )
        low, high = pairs.T.copy()
        for wrong, remedy in (
            (~(abs(pairs) <= LARGEST_BOUND).all(axis=1), "give finite limits, within +-1e301"),
            (low > high, "low is above high, so swap them"),
        ):
            if wrong.any():
                axis = int(wrong.argmax())
                raise InputError(f"bounds[{axis}] is {tuple(pairs[axis].tolist())}: {remedy}")
        return cls(low, high)

    @property
    def dimension(self) -> int:
        return len(self.low)

    @property
    def pairs(self) -> Floats:
        """`(D, 2)`."""
        return np.column_stack([self.low, self.high])

    def holds(self, point: Floats) -> bool:
        return bool((self.low <= point).all() and (point <= self.high).all())

    def inward(self, point: Floats) -> Floats:
        """`(D,)`, the sign that leads away from the nearer wall on each axis."""
        return np.where(point - self.low < self.high - point, 1.0, -1.0)

    def uniform(self, rng: np.random.Generator, count: int) -> Floats:
        """`(count, D)` points, uniform in the box."""
        points = rng.random((count, self.dimension))
        points *= self.width
        points += self.low
        return self.clip(points)

    def clip(self, points: Floats) -> Floats:
        """Move `(..., D)` points to the nearest place in the box, in place."""
        if self.is_cube and points.size > _FEW:  # scalar limits take numpy's fast path
            return points.clip(self.low[0], self.high[0], out=points)
        np.maximum(points, self.low, out=points)
        return np.minimum(points, self.high, out=points)

    def read_points(self, name: str, points: object) -> Floats:
        """One point or many as a new `(n, D)` array. They may lie outside the box."""
        array = checks.real_array(name, points)
        rows = np.atleast_2d(array) if array.size else array.reshape(0, self.dimension)
        if rows.ndim != 2 or rows.shape[1] != self.dimension:
            raise InputError(
                f"{name} has shape {array.shape}, but the bounds have {self.dimension} "
                f"coordinates: give shape ({self.dimension},) or (n, {self.dimension})"
            )
        if not np.isfinite(rows).all():
            row, column = np.argwhere(~np.isfinite(rows))[0]
            raise InputError(
                f"{name} has {rows[row, column]} in row {row}, column {column}: give finite numbers"
            )
        return rows
