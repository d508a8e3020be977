"""The archive for several objectives, which keeps the Pareto front however old its rows are."""

import numpy as np

from rro_ng.arrays import Floats, Ints, Mask
from rro_ng.models.hypervolume import thinned
from rro_ng.spaces.front_marks import scaled

from .archive import Archive

#: Objectives are compared within plus and minus this, so that `-inf` can be scaled.
_LARGEST = 1e300


class FrontArchive(Archive):
    """Its `values` and its incumbent are those of the first objective alone."""

    def __init__(self, start: Floats, *, constraints: int, is_discrete: bool) -> None:
        super().__init__(start, constraints=constraints, is_discrete=is_discrete)
        self._front: Ints = np.arange(0)
        self._sorted = 0  # The front is that of this many first rows.

    @property
    def front(self) -> Ints:
        """The feasible rows that no other dominates. Of equal ones, it has the oldest."""
        if self._sorted < len(self):
            new = np.arange(self._sorted, len(self))
            rows = np.r_[self._front, new[self.is_feasible(new)]]
            self._front = rows[_is_nondominated(self.objectives(rows))]
            self._sorted = len(self)
        return self._front

    def objectives(self, rows: Ints) -> Floats:
        """The `(n, m)` terms of some rows, as finite numbers."""
        return self.terms[rows].clip(-_LARGEST, _LARGEST)

    def is_feasible(self, rows: Ints) -> Mask:
        """Whether each of these rows has all its objectives, and meets all constraints."""
        return np.asarray((self.values[rows] < np.inf) & (self.constraints[rows] <= 0).all(axis=1))

    def survivors(self, rows: Ints, fewest: int, most: int) -> Ints:
        """The best of some rows: their front, thinned to `most` or filled up to `fewest`.

        It is filled with the next fronts, and then with the rows that are nearest to feasible.
        """
        is_feasible = self.is_feasible(rows)
        left, others, kept = rows[is_feasible], rows[~is_feasible], rows[:0]
        while len(left) and len(kept) < fewest:
            objectives = self.objectives(left)
            is_next = _is_nondominated(objectives)
            layer = objectives[is_next]
            room = fewest - len(kept) if len(kept) else most
            kept = np.r_[kept, left[is_next][thinned(scaled(layer, layer), room)]]
            left = left[~is_next]
        others = others[self.values[others] < np.inf]
        others = others[np.argsort(self.values[others], kind="stable")]
        return np.asarray(np.r_[kept, others[: max(0, fewest - len(kept))]])

    def _elite(self, count: int) -> Ints:
        rows = self.front if len(self.front) else np.arange(len(self))
        self._front, self._sorted = np.arange(0), 0  # The rows are about to be numbered anew.
        return self.survivors(rows, 1, count)


def _is_nondominated(objectives: Floats) -> Mask:
    import moocore

    if len(objectives) < 2:
        return np.ones(len(objectives), dtype=bool)
    return np.asarray(moocore.is_nondominated(objectives))
