"""The values that integers and choices can take, in the coordinates of the solvers."""

import numpy as np

from rro_ng.arrays import Floats, Ints, Mask
from rro_ng.state import Stateful

from .space import Space


class Lattice(Stateful):
    """A `Space` without its fixed coordinates, and with the others divided by `scale`.

    Attributes:
        discrete: `(D,)`, the coordinates of integers and choices.
        ordered: `(D,)`, those of integers alone, along which a slope means something.
    """

    def __init__(self, space: Space, *, free: Ints, scale: Floats) -> None:
        self._space, self._free, self._scale = space, free.copy(), scale.copy()
        choice = np.full(space.box.dimension, -1)
        for number, keys in enumerate(space.choices):
            choice[keys] = number
        self._choice: Ints = choice[free]  # which one each coordinate is a key of, or -1
        self.discrete: Mask = space.discrete[free]
        self.ordered: Mask = self.discrete & (self._choice < 0)

    @property
    def rounded(self) -> Mask:
        """`(D,)`, the discrete coordinates, and the reals that are written with few digits."""
        return np.asarray(self._space.rounded[self._free])

    def snap(self, points: Floats) -> Floats:
        """`(n, D)` points as they are evaluated. Continuous coordinates keep every digit."""
        snapped = self._space.snap(self._whole(points))[:, self._free] / self._scale
        return np.where(self.rounded, snapped, points)

    def spacing(self, point: Floats) -> Floats:
        """`(D,)` distances from a snapped point to the next values, and 0 where continuous."""
        return np.asarray(
            self._space.spacing(self._whole(point[None])[0])[self._free] / self._scale
        )

    def resolution(self, point: Floats) -> Floats:
        """`(D,)`, the same for reals that are written with few digits, and 0 for all others."""
        whole = self._whole(point[None])[0]
        return np.asarray(self._space.resolution(whole)[self._free] / self._scale)

    def neighbour(self, rng: np.random.Generator, point: Floats, changes: int) -> Floats:
        """A snapped point with up to so many integers one step away, or choices changed."""
        point = self.snap(point[None])[0]
        spacing = self.spacing(point)
        for axis in rng.permutation(np.flatnonzero(self.discrete))[:changes]:
            if self.ordered[axis]:
                both = np.tile(point, (2, 1))
                both[:, axis] += rng.permutation([-1, 1]) * spacing[axis]
                both = self.snap(both)
                point = both[int(both[0, axis] == point[axis])]  # the other way at a wall
            else:
                keys = np.flatnonzero(self._choice == self._choice[axis])
                shifted = np.roll(point[keys] * self._scale[keys], rng.integers(1, len(keys)))
                point[keys] = shifted / self._scale[keys]
        return np.asarray(point)

    def _whole(self, points: Floats) -> Floats:
        box = self._space.box
        whole = np.tile(box.low, (len(points), 1))
        whole[:, self._free] = points * self._scale
        return box.clip(whole)
