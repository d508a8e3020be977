"""Hypervolumes: what each point of a front adds, and what a new point may be expected to add.

All objectives are minimised, and scaled so that the front spans about 0 to 1 in each.
"""

import math

import numpy as np

from rro_ng.arrays import Floats, Ints

#: With more objectives than this, exact contributions cost too much.
_MOST_EXACT_OBJECTIVES = 3
#: A contribution is then estimated from this many nearest points.
_NEIGHBOURS = 12
#: Contributions are counted up to this value of each objective. It is far, to keep the ends.
_REFERENCE = 1.5
#: A region is cut into boxes by at most this many points, over the count of objectives.
_MOST_NUMBERS = 120
#: Until that holds, its sides shrink by this factor.
_SHRINKAGE = 0.8


def contributions(front: Floats) -> Floats:
    """The volume that each of `(n, m)` points alone dominates. None may dominate another.

    With many objectives it is the volume of the largest cube in that region.
    """
    import moocore
    from scipy.spatial import KDTree

    count, size = front.shape
    if count == 1:
        return np.ones(1)
    if size <= _MOST_EXACT_OBJECTIVES:
        return np.asarray(moocore.hv_contributions(front, ref=np.full(size, _REFERENCE)))
    near = KDTree(front).query(front, min(count, _NEIGHBOURS + 1))[1][:, 1:]
    return np.asarray((front[near] - front[:, None]).max(axis=2).min(axis=1) ** size)


def thinned(front: Floats, count: int) -> Ints:
    """At most `count` rows of a front: its ends, and then those that contribute most.

    Two close points each contribute little, so a round never drops a point and its nearest.
    """
    from scipy.spatial import KDTree

    rows = np.arange(len(front))
    while len(rows) > count:
        points = front[rows]
        volumes = contributions(points)
        volumes[points.argmin(axis=0)] = np.inf
        order = np.argsort(volumes, kind="stable")
        ranks = np.argsort(order)
        pairs = KDTree(points).query(points, 2)[1]
        is_weaker = ranks == ranks[pairs].min(axis=1)
        is_weaker[order[0]] = True
        weakest = order[: len(rows) - count]
        rows = np.delete(rows, weakest[is_weaker[weakest]])
    return rows


class OpenRegion:
    """The part of a box that no point of a front dominates, cut into disjoint boxes.

    There is one box for each local upper bound, as in Lacour, Klamroth and Fonseca's "A box
    decomposition algorithm to compute the hypervolume indicator".

    Args:
        low: `(m,)`, the box's best corner. It may be `-inf`.
        high: `(m,)`, its worst corner, which is the reference point.
    """

    def __init__(self, front: Floats, low: Floats, high: Floats) -> None:
        self._low = low
        # For each bound and each objective, this holds the point that limits the bound there.
        self._limiting = np.where(np.eye(len(low), dtype=bool), high, low)[None]
        for point in front:
            self.add(point)

    @classmethod
    def around(cls, centre: Floats, front: Floats, low: Floats, high: Floats) -> "OpenRegion":
        """The same, but a large front is cut down to its part near `centre`, to bound the cost."""
        import moocore

        radius, front = 1.0, front[(front < high).all(axis=1)]
        while front.size > _MOST_NUMBERS and len(front) > 1:
            radius *= _SHRINKAGE
            low = np.where(centre - radius > 0, centre - radius, low)
            high = np.where(centre + radius < 1, np.minimum(centre + radius, high), high)
            front = np.maximum(front[(front < high).all(axis=1)], low)
            front = front[moocore.is_nondominated(front)] if len(front) else front
        return cls(front, low, high)

    def add(self, point: Floats) -> None:
        """Take out what an `(m,)` point dominates."""
        point = np.maximum(point, self._low)
        is_cut = (point < self._upper).all(axis=1)
        cut = self._limiting[is_cut]
        others = np.where(np.eye(len(point), dtype=bool), -np.inf, cut).max(axis=1)
        bounds, objectives = np.nonzero(point >= others)
        new = cut[bounds]
        new[np.arange(len(new)), objectives] = point
        self._limiting = np.concatenate([self._limiting[~is_cut], new])

    def expected_gain(self, means: Floats, deviations: Floats) -> Floats:
        """The expected hypervolume improvement of `(n, m)` independent normal outcomes.

        Within one box it is a product over the objectives (Yang, Emmerich, Deutz and Bäck).
        """
        size = len(self._low)
        earlier = np.tri(size, k=-1, dtype=bool).T
        lower = np.where(earlier, self._limiting, self._low).max(axis=1)
        gains = np.ones((len(lower), len(means)))
        for axis in range(size):
            edges, rows = np.unique([lower[:, axis], self._upper[:, axis]], return_inverse=True)
            below = _expected_shortfall(edges[:, None] - means[:, axis], deviations[:, axis])
            lows, highs = rows.reshape(2, -1)
            gains *= below[highs] - below[lows]
        return np.asarray(gains.sum(axis=0))

    @property
    def _upper(self) -> Floats:
        return self._limiting.diagonal(axis1=1, axis2=2)


def _expected_shortfall(gaps: Floats, deviations: Floats) -> Floats:
    """The mean of `max(0, y)` for normal `y` with the means `gaps`, which may be `-inf`."""
    from scipy.special import ndtr

    scores = np.maximum(gaps / deviations, -30)
    density = np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
    return np.asarray(deviations * (scores * ndtr(scores) + density))
