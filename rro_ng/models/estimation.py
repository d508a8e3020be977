"""Where the optimum of a noisy objective is, and its true value, from a bounded set of results."""

import math
from typing import NamedTuple

import numpy as np

from rro_ng.arrays import Floats, Ints
from rro_ng.spaces.incumbent import Recommendation
from rro_ng.state import Stateful

from .gaussian_process import GaussianProcess, Kernel

#: At most this many results are kept, which keeps memory flat.
_CAPACITY = 2048
#: In many dimensions the results are kept only up to this many numbers.
_MOST_NUMBERS = 2**20
#: However many dimensions there are, this many results are kept.
_LEAST_CAPACITY = 256
#: A model costs the cube of its points, so it gets at most this many.
_MODEL_POINTS = 160
#: The lowest results whose neighbourhoods are compared, to find where to look.
_CONTENDERS = 32
#: Each closer look takes this share of the points of the last.
_ZOOM = 0.3
#: No look takes fewer points than this.
_FEWEST_POINTS = 40
#: A closer look is kept if its noise is below this share of the last one's, which was then misfit.
_CALM = 0.8
#: A closer look is also kept if its values vary by more than this many times that noise.
_FLAT = 1.5
#: A result this many deviations below the luckiest to be expected is not merely lucky.
_BEYOND_LUCK = 1.5
#: An outlier is more than this many interquartile ranges above the upper quartile.
_FENCE = 3
#: The prior expects a bowl: the quadratic trend has e to this times the variance of the rest.
_EXPECTED_TREND = 4.0
#: The prior expects noise of e to this times that variance, which is more than the trend's.
_EXPECTED_NOISE = 5.0
#: A fit takes one step away from that prior for this many results, as few can fit anything.
_POINTS_FOR_A_STEP = 8
#: A fit takes at most this many steps.
_MOST_STEPS = 20
#: The centres of so many best points are candidates too, where any point is allowed.
_BLENDS = (4, 8, 16, 32)


class NoisySamples(Stateful):
    """Feasible results of a noisy objective: most of those near the best place, and some others.

    They are kept and modelled by where they lie, never by their own values. Keeping the lucky
    ones would make every estimate too low.
    """

    def __init__(self, dimension: int) -> None:
        capacity = min(_CAPACITY, max(_LEAST_CAPACITY, _MOST_NUMBERS // dimension))
        self._points: Floats = np.zeros((capacity, dimension))
        self._values: Floats = np.zeros(capacity)
        self._count = 0

    def add(self, points: Floats, values: Floats, violations: Floats | None) -> None:
        usable = np.isfinite(values)
        if violations is not None:
            usable &= violations == 0
        points, values = points[usable], values[usable]
        while len(values):
            if self._count == len(self._values):
                self._thin()
            taken = min(len(values), len(self._values) - self._count)
            room = slice(self._count, self._count + taken)
            self._points[room], self._values[room] = points[:taken], values[:taken]
            self._count = room.stop
            points, values = points[taken:], values[taken:]

    def estimate(self, may_blend: bool) -> Recommendation | None:
        """The point that a model puts lowest. With `may_blend` it may lie between the results."""
        if self._count < 2:
            return None
        points, values = self._points[: self._count], self._values[: self._count]
        size = float(abs(values).max()) or 1.0
        values = values / size  # so that no sum or square overflows
        unit = _standardised(points)
        finding = _look_around(unit, values, _most_promising(unit, values), may_blend)
        luck = finding.noise * (math.sqrt(2 * math.log(len(values))) + _BEYOND_LUCK)
        if values.min() < finding.value - luck:  # an isolated point may be truly better
            other = _look_around(unit, values, int(values.argmin()), may_blend)
            finding = min(finding, other, key=lambda each: each.value)
        return Recommendation(points[finding.rows].mean(axis=0), size * finding.value, 0.0)

    def _thin(self) -> None:
        """Keep the quarter that is nearest to the best place, and every third of the rest."""
        unit = _standardised(self._points)
        order = _by_distance(unit, _most_promising(unit, self._values))
        quarter = len(order) // 4
        kept = np.sort(np.concatenate([order[:quarter], order[quarter::3]]))
        self._count = len(kept)
        self._points[: len(kept)], self._values[: len(kept)] = (
            self._points[kept],
            self._values[kept],
        )


class _Finding(NamedTuple):
    """The results whose centre looks best, the true value there, and the noise around it."""

    rows: Ints
    value: float
    noise: float


def _look_around(points: Floats, values: Floats, centre: int, may_blend: bool) -> _Finding:
    """Model ever smaller neighbourhoods, for as long as they show more than noise."""
    pool = _by_distance(points, centre)
    model = _model(points[pool], values[pool])
    while _ZOOM * len(pool) >= _FEWEST_POINTS:
        nearest = pool[: int(_ZOOM * len(pool))]
        closer = _model(points[nearest], values[nearest])
        if closer.noise > _CALM * model.noise and values[nearest].std() < _FLAT * model.noise:
            break
        pool, model = nearest, closer

    # The model says little of a point with no neighbours, so its own value has to agree.
    expected = model.mean(points[pool])
    expected[values[pool] > np.median(values[pool])] = np.inf
    ranked = pool[np.argsort(expected, kind="stable")]
    lowest = float(values[pool].min())
    finding = _Finding(ranked[:1], max(float(expected.min()), lowest), model.noise)
    for size in _BLENDS if may_blend else ():
        value = float(model.mean(points[ranked[:size]].mean(axis=0)[None])[0])
        if lowest < value < finding.value:  # below every result, a model is only guessing
            finding = _Finding(ranked[:size], value, model.noise)
    return finding


def _standardised(points: Floats) -> Floats:
    """In units of the points' range along each axis."""
    low, width = points.min(axis=0), np.ptp(points, axis=0)
    return np.asarray((points - low) / np.where(width > 0, width, 1.0))


def _by_distance(points: Floats, row: int) -> Ints:
    gaps = points - points[row]
    return np.argsort(np.einsum("ij,ij->i", gaps, gaps), kind="stable")


def _most_promising(points: Floats, values: Floats) -> int:
    """Of the lowest results, the one whose neighbours are lowest."""
    contenders = np.argsort(values, kind="stable")[:_CONTENDERS]
    count = math.ceil(math.sqrt(len(values)) / 3)
    levels = [(values[_by_distance(points, row)[:count]] / count).sum() for row in contenders]
    return int(contenders[np.argmin(levels)])


def _model(points: Floats, values: Floats) -> GaussianProcess:
    """Of results that are sorted by distance: most of the near ones, and a few far ones.

    Outliers such as penalties are left out, since they would rule it.
    """
    lower, upper = np.quantile(values, [0.25, 0.75])
    rows = np.flatnonzero(values <= upper + _FENCE * (upper - lower))
    if len(rows) > _MODEL_POINTS:
        skipped = np.linspace(0, 1, _MODEL_POINTS) ** 2 * (len(rows) - _MODEL_POINTS)
        rows = rows[np.arange(_MODEL_POINTS) + skipped.astype(np.int64)]
    kernel = Kernel(points.shape[1], noisy=True)
    kernel.logs[:2] = kernel.prior_means[:2] = _EXPECTED_TREND, _EXPECTED_NOISE
    kernel.fit(points[rows], values[rows], steps=min(_MOST_STEPS, len(rows) // _POINTS_FOR_A_STEP))
    return GaussianProcess(points[rows], values[rows], kernel)
