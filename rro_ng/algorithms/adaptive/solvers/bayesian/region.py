"""Where the model-based search looks next: around which result, how far, and in what shape.

All of it is read from the archive, so late results, other solvers' results and earlier ones count
like the solver's own, and a search that is built anew from its results goes on where it was.
"""

import math

import numpy as np

from rro_ng.arrays import Floats, Ints, Mask

from ...context import SearchContext

#: The region reaches to about this many results for each variable.
_INSIDE_PER_VARIABLE = 2.5
#: Its half-side is at most this share of the problem's scales.
_LARGEST_RADIUS = 0.5
#: That limit falls with this power of the share of points that are no longer pending.
_CAUTION = 0.7
#: After a gain, it reaches at least this many times as far as the step that made the gain.
_GROWTH = 2.0
#: A wider look leaves out the results within this share of its radius.
_CROWDED = 0.1
#: Its sides follow this power of the model's length scales, which errs toward a cube.
_TEMPER = 0.7
#: The same under constraints, which have length scales of their own.
_CONSTRAINED_TEMPER = 0.35
#: A minimum is finished once its neighbours' values differ by this share of a typical difference.
_TOLERANCE = 1e-9
#: It is also finished once this many of its neighbours a variable came later and were no better.
_MISSES_PER_VARIABLE = 5
#: Other minima are sought among this many of the best results.
_MOST_ROWS = 300
#: Under noise, the centre is one of this many of the best results.
_MOST_NOISY_ROWS = 20
#: Under noise, the region holds this share of the results, so that it shrinks only slowly.
_NOISY_SHARE = 0.65
#: This share of the samples leave about half of their coordinates as they are, as in DYCORS.
_SPARSE_SHARE = 0.3
#: A poll moves one axis, and on average this many more.
_MORE_AXES = 0.5
#: A sample moves this many integers or choices on average, however short its step.
_DISCRETE_MOVES = 0.5


def usable(context: SearchContext) -> Mask:
    """The archive's rows that did not fail, and did not get a flat penalty."""
    archive = context.archive
    return archive.values < (np.inf if context.constraints or context.noisy else archive.penalty)


def best_neighbourhood(context: SearchContext) -> int:
    """Under noise, the row whose neighbours rank best, since its own value may be luck."""
    archive = context.archive
    ranks = np.sort(archive.values).searchsorted(archive.values)
    count = 1 + int(math.sqrt(len(archive)))
    rows = archive.best(min(_MOST_NOISY_ROWS, usable(context).sum()))
    near = [archive.nearest(archive.points[row], count, context.scales) for row in rows]
    return int(rows[ranks[near].mean(axis=1).argmin()])


def open_minimum(context: SearchContext) -> int | None:
    """The best row that beats all its near neighbours, and around which there is more to gain.

    This is Törn and Viitanen's topographical method. There may be no such row.
    """
    archive, is_usable = context.archive, usable(context)
    rows = archive.best(min(_MOST_ROWS, is_usable.sum()))
    early = archive.values[is_usable & (archive.constraints <= 0).all(axis=1)]
    early = np.sort(early[: 3 * context.dimension + 3])
    tolerance = _TOLERANCE * (early[len(early) // 4] - archive.best_value) if len(early) else 0
    for row in rows[np.unique(archive.values[rows], return_index=True)[1]]:
        near = archive.nearest(archive.points[row], 8 * context.dimension + 10, context.scales)
        gaps = archive.values[near[: context.dimension + 3]] - archive.values[row]
        if (gaps < 0).any():
            continue
        is_level = 0 < gaps.max() <= tolerance
        is_stuck = (near > row).sum() >= _MISSES_PER_VARIABLE * context.dimension + 8
        if not (is_level or is_stuck):
            return int(row)
    return None


class Region:
    """A box around a row of the archive: the points `centre + z @ axes`, with `z` within -1 and 1.

    Args:
        shape: The shape of the model's metric, as in `Kernel`.
        radius: A half-side for a wider look. Rows that crowd the centre are then left out, so
            that the model sees the trend and not one small basin.

    Attributes:
        rows: The archive's rows, nearest first.
        metric: `(D, D)`. It turns the box into a cube.
    """

    def __init__(
        self, context: SearchContext, row: int, shape: Floats, radius: float | None = None
    ) -> None:
        archive, n = context.archive, context.dimension
        self.row = row
        self.centre: Floats = archive.points[row]
        self.limits = context.limits
        self._context = context

        temper = _CONSTRAINED_TEMPER if context.constraints else _TEMPER
        if not context.discrete.any():
            directions, sizes, _ = np.linalg.svd(shape)
        else:
            directions, sizes = np.eye(n), np.linalg.norm(shape, axis=1)
        sizes = np.exp(temper * (np.log(sizes) - np.log(sizes).mean()))
        self.metric: Floats = directions * sizes / context.scales[:, None]
        distances = np.linalg.norm((archive.points - self.centre) @ self.metric, axis=1)
        self.rows: Ints = np.argsort(distances, kind="stable")

        if radius is None:
            known = len(archive) / (len(archive) + len(archive.pending))
            radius = min(self._reach(distances) / math.sqrt(n), _LARGEST_RADIUS * known**_CAUTION)
        else:
            is_apart = distances[self.rows] > _CROWDED * radius * math.sqrt(n)
            self.rows = np.r_[row, self.rows[is_apart]]
        self.axes: Floats = radius * (directions / sizes).T * context.scales
        self._spacing = np.zeros(n)
        if context.lattice is not None and context.discrete.any():
            self._spacing = context.lattice.spacing(self.centre)
            self.axes = np.maximum(self.axes, np.diag(self._spacing))
        self._inverse = np.linalg.pinv(self.axes)

    def coordinates(self, points: Floats) -> Floats:
        """The `z` of each point."""
        return np.asarray((points - self.centre) @ self._inverse)

    def distance(self, point: Floats) -> float:
        """How far a point is from the centre: 1 at a corner."""
        return float(np.sqrt(np.mean(self.coordinates(point) ** 2)))

    def points(self, coordinates: Floats) -> Floats:
        """The `(m, D)` points that can be evaluated nearest to these `z`."""
        points = self.centre + coordinates.clip(-1, 1) @ self.axes
        return self._context.snap(self.limits.clip(points))

    def sample(self, rng: np.random.Generator, around: Floats, sizes: Floats) -> Floats:
        """For each of `(m,)` sizes in `z`, a normal step of that size from `around`."""
        shape = (len(sizes), len(self.centre))
        steps = (sizes[:, None] * rng.standard_normal(shape)) @ self.axes
        is_sparse = rng.random((len(sizes), 1)) < _SPARSE_SHARE
        steps[is_sparse & (rng.random(shape) < 0.5)] = 0
        if discrete := np.count_nonzero(self._spacing):
            jumps = rng.random(shape) < _DISCRETE_MOVES / discrete
            steps += jumps * rng.choice([-1, 1], shape) * self._spacing
        return self.points(self.coordinates(around + steps))

    def poll(self, rng: np.random.Generator, count: int) -> Floats:
        """Points that differ from the centre in a coordinate or two, as in a pattern search."""
        n = len(self.centre)
        moves = np.zeros((count, n), dtype=bool)
        moves[np.arange(count), rng.integers(n, size=count)] = True
        moves |= rng.random((count, n)) < _MORE_AXES / n
        sizes = np.linalg.norm(self.axes, axis=0)
        points = self.centre + moves * sizes * rng.uniform(-1, 1, (count, n))
        return self._context.snap(self.limits.clip(points))

    def _reach(self, distances: Floats) -> float:
        """Misses crowd the centre and so shrink the region. A long step that gains widens it."""
        context = self._context
        inside = int(_INSIDE_PER_VARIABLE * context.dimension) + 1 + context.workers // 2
        if context.noisy:
            inside = max(inside, int(_NOISY_SHARE * len(distances)))
        values = context.archive.values
        others = self.rows[values[self.rows] != values[self.row]]  # A plateau must not shrink it.
        reach = distances[others[:inside][-1]] if len(others) else math.inf
        if self.row:
            step = distances[values[: self.row].argmin()]
            misses = len(distances) - 1 - self.row
            reach = max(reach, _GROWTH * step * 0.5 ** (misses / context.workers))
        return float(reach)
