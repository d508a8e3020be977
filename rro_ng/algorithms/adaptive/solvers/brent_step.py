"""Searches along single axes, for an objective that is a sum over its coordinates.

Each axis gets its own global line search, Brent-STEP (Baudis and Posik): a step to the bottom of
a parabola where one promises a gain, and otherwise STEP's split of the interval in which the
gentlest parabola could hide a new best (Swarzberg, Seront and Bersini).
"""

import numpy as np

from rro_ng.arrays import EPS, Floats, Ints, half_difference
from rro_ng.models.quadratic import parabola
from rro_ng.spaces.box import Box
from rro_ng.state import Stateful

from ..context import SearchContext
from .base import BaseSolver, Feedback, Plan

#: A round holds D x D numbers, so the search is only for this many axes.
MOST_AXES = 1000
#: The places that are tried first on each axis.
_FIRST_PLACES = 4
#: The search ends after this many places on each axis.
_MOST_PLACES = 300
#: It also ends after this many places on each axis without a gain.
_PATIENCE = 40
#: A gain of less than this many rounding errors may be one of them.
_ROUNDINGS = 1e3
#: A neighbour of the best place that is this many times further than the other is brought nearer.
_LOPSIDED = 5
#: If this share of the points have no value, an edge is in the way, and it couples the axes.
_FAILED_SHARE = 0.15
#: The axis in the tag of a point that joins the best places of all axes.
_ALL_AXES = -1


class Line(Stateful):
    """What is known along one axis.

    Attributes:
        places: Sorted.
        rises: Half of how far the value at each place is above that at the base's own place.
        waiting: The places that are out.
    """

    def __init__(self, place: float) -> None:
        self.places: Floats = np.array([place])
        self.rises: Floats = np.zeros(1)
        self.waiting: list[float] = []
        self.planned = 0

    @property
    def best_place(self) -> float:
        return float(self.places[self.rises.argmin()])

    def rise_at(self, place: float) -> float:
        return float(self.rises[self.places.searchsorted(place)])

    def add(self, place: float, rise: float) -> None:
        if place in self.waiting:
            self.waiting.remove(place)
        if place not in self.places:
            index = self.places.searchsorted(place)
            self.places = np.concatenate([self.places[:index], [place], self.places[index:]])
            self.rises = np.concatenate([self.rises[:index], [rise], self.rises[index:]])

    def next_places(self, rng: np.random.Generator, count: int, rounding: float) -> list[float]:
        """The three kinds of step take turns, unless there is room for them all."""
        x, finite = self.places, np.isfinite(self.rises)
        y = np.where(finite, self.rises, self.rises[finite].max())
        y -= y.min()
        unit = y.max() + 1e-320
        y /= unit
        rounding = max(rounding / unit, 1e-20)
        turn = self.planned % 3
        wanted = []
        if count > 2 or turn == 2:
            wanted += _closing(x, y, rounding)
        if count > 1 or turn:
            wanted += _bottom(x, y, rounding)
        wanted = [place for place in wanted if place not in self.waiting]
        if len(wanted) < count:
            wanted += _splits(x, y, rounding, self.waiting, count - len(wanted), rng)
        return wanted[:count]


class BrentStep(BaseSolver):
    """Every trial changes one coordinate of a base point, which takes up each axis's gains.

    A trial's tag is its axis, and the base's place on that axis and value when it left.
    """

    def __init__(self, window: Box, start: Floats, value: float) -> None:
        super().__init__(window, start, value)
        self._base, self._base_value = start.copy(), value
        self._lines = [Line(place) for place in start.tolist()]
        self._is_joining = False  # whether a point with the best of every axis is out
        self._last_gain = 0  # the count of evaluations at that time
        self._since_joining = 0
        self._failures = 0

    def advance(self, context: SearchContext) -> None:
        n = len(self._lines)
        tried, last_gain = self.evaluations / n, self._last_gain / n
        is_idle = tried - last_gain > max(_PATIENCE, last_gain / 2)
        is_at_edge = tried > 2 * _FIRST_PLACES and self._failures > _FAILED_SHARE * self.evaluations
        self.done |= is_idle or is_at_edge or tried > _MOST_PLACES or self.value == -np.inf

    def give_up(self) -> None:
        super().give_up()
        self._is_joining = False
        for line in self._lines:
            line.waiting.clear()

    def _plan(self, context: SearchContext, rng: np.random.Generator, count: int) -> Plan:
        each = max(1, context.room // len(self._lines))
        axes: list[int] = []
        places: list[float] = []
        for axis, line in enumerate(self._lines):
            if len(line.waiting) < each:
                new = self._places_for(axis, each - len(line.waiting), rng)
                line.waiting += new
                line.planned += 1
                axes += [axis] * len(new)
                places += new
        points = np.tile(self._base, (len(axes), 1))
        points[np.arange(len(axes)), axes] = places
        tags = np.column_stack([axes, self._base[axes], np.full(len(axes), self._base_value)])

        if self._is_joining or self._since_joining < len(self._lines):
            return points, tags
        joined = np.array([line.best_place for line in self._lines])
        self._since_joining = 0
        if np.array_equal(joined, self._base):
            return points, tags
        self._is_joining = True
        return np.vstack([joined, points]), np.vstack([[_ALL_AXES, 0, 0], tags])

    def _places_for(self, axis: int, count: int, rng: np.random.Generator) -> list[float]:
        line, low, high = self._lines[axis], self.limits.low[axis], self.limits.high[axis]
        if len(line.places) > 1:
            return line.next_places(rng, count, rounding=4 * EPS * abs(self._base_value))
        if line.waiting:
            return []
        shares = np.linspace(0, 1, max(count, _FIRST_PLACES))
        shares[1:-1] += rng.uniform(-0.3, 0.3, len(shares) - 2) / len(shares)
        return list((low + shares * (high - low)).clip(low, high))

    def _collect(self, feedback: Feedback) -> None:
        self._failures += int(np.count_nonzero(feedback.values == np.inf))
        noise = _ROUNDINGS * EPS * abs(self._base_value)
        for tag, point, value in zip(feedback.tags, feedback.points, feedback.values, strict=True):
            axis, base_place, base_value = int(tag[0]), tag[1], tag[2]
            if axis == _ALL_AXES:
                self._move_base(point, float(value))
                continue
            line = self._lines[axis]
            rise = line.rise_at(base_place) + half_difference(value, base_value)
            if rise < line.rises.min() - noise:
                self._last_gain = self.evaluations
            line.add(float(point[axis]), rise)
            self._since_joining += 1

    def _move_base(self, point: Floats, value: float) -> None:
        self._is_joining = False
        rises = [line.rise_at(place) for line, place in zip(self._lines, point, strict=True)]
        if -np.inf < value < self._base_value:
            for line, rise in zip(self._lines, rises, strict=True):
                line.rises -= rise
            self._base, self._base_value = point.copy(), value
            return
        # Gains that do not add up are rounding, or else the objective is no sum after all.
        self.done = min(rises) < -_ROUNDINGS * EPS * abs(self._base_value)
        for line, place, rise in zip(self._lines, point, rises, strict=True):
            if rise < 0:
                line.rises[line.places.searchsorted(place)] = 1e-320


def _splits(
    x: Floats, y: Floats, rounding: float, taken: list[float], count: int, rng: np.random.Generator
) -> list[float]:
    """STEP: near the middles of the most promising intervals that hold no `taken` place.

    `x` is sorted, and `y` holds its values, from 0 to 1.
    """
    widths = np.diff(x)
    roots = np.sqrt(y + max(rounding, 1e-3 * np.sort(y)[len(y) // 2]))
    difficulties = (roots[1:] + roots[:-1]) / widths
    difficulties[(x.searchsorted(taken) - 1).clip(0, len(widths) - 1)] = np.inf
    easiest: Ints = np.argsort(difficulties, kind="stable")[:count]
    return list(x[easiest] + widths[easiest] * rng.uniform(0.45, 0.55, len(easiest)))


def _bottom(x: Floats, y: Floats, rounding: float) -> list[float]:
    """Brent: the bottom of the deepest parabola, if that promises a new best."""
    xs, ys = (np.array([a[:-2], a[1:-1], a[2:]]) for a in (x, y))
    bottoms, gains = parabola(xs, ys)
    depths = np.where((ys[1] <= ys).all(axis=0) & np.isfinite(bottoms), ys[1] - gains, np.inf)
    return [bottoms[depths.argmin()]] if depths.min(initial=np.inf) < -rounding else []


def _closing(x: Floats, y: Floats, rounding: float) -> list[float]:
    """Parabolas creep while one neighbour of the best place stays far off. Bring that nearer."""
    best = int(y.argmin())
    if not 0 < best < len(x) - 1:
        return []
    left, right = x[best] - x[best - 1], x[best + 1] - x[best]
    is_lopsided = max(left, right) > _LOPSIDED * min(left, right)
    if not is_lopsided or max(y[best - 1], y[best + 1]) <= 100 * rounding:
        return []
    return [x[best] + np.sign(right - left) * np.sqrt(left * right)]
