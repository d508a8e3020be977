"""The best place that each member of a population has found."""

import numpy as np

from rro_ng.arrays import Floats, Ints, Mask
from rro_ng.spaces.box import Box
from rro_ng.state import Stateful


class Memory(Stateful):
    """Personal bests: `points` is `(N, D)` and `values` is `(N,)`, `inf` where there is none."""

    def __init__(self, points: Floats) -> None:
        self.points = points.copy()
        self.values: Floats = np.full(len(points), np.inf)

    @property
    def leader(self) -> int:
        return int(self.values.argmin())

    def update(self, members: Ints, points: Floats, values: Floats) -> Mask:
        """Offer one point to each of `members`, and say which of them improved."""
        improved = values < self.values[members]
        if improved.any():
            self.points[members[improved]] = points[improved]
            self.values[members[improved]] = values[improved]
        return improved

    def update_all(self, points: Floats, values: Floats) -> Mask:
        return self.update(np.arange(len(values)), points, values)

    def adopt(self, points: Floats, values: Floats, box: Box) -> None:
        """Offer outside results, best first, to a member with no memory or else the nearest.

        The nearest, not the worst, so that a stream of good results in one place does not pull
        the whole population there.
        """
        scale = np.where(box.width > 0, box.width, 1.0)
        for row in np.argsort(values, kind="stable")[: len(self.values)]:
            member = len(self.values) - 1 - int(self.values[::-1].argmax())
            if values[row] >= self.values[member]:
                return
            if self.values[member] < np.inf:
                member = int((((self.points - points[row]) / scale) ** 2).sum(axis=1).argmin())
            if values[row] < self.values[member]:
                self.points[member], self.values[member] = points[row], values[row]
