"""Flights along single axes, for an objective that is a sum over its coordinates.

Each axis gets its own global line search, Brent-STEP (Baudis and Posik): a step to the bottom of
a parabola where one promises a gain, and otherwise STEP's split of the interval in which the
gentlest parabola could hide a new best (Swarzberg, Seront and Bersini).
"""

import numpy as np

from ...arrays import Floats, Mask
from ...box import Box
from .party import EPS, Party, parabola

_TESTS = 2
MOST = 300
PAT = 40
TOL = 1e-3
EVERY = 3


def swaps(rng: np.random.Generator, one: Floats, other: Floats) -> Floats:
    """`one`, `other`, and pairs of points in which they have swapped half of their coordinates."""
    points = [one, other]
    for _ in range(_TESTS):
        swapped = rng.permutation(len(one)) % 2 == 0
        points += [np.where(swapped, other, one), np.where(swapped, one, other)]
    return np.array(points)


def looks_separable(values: Floats) -> bool:
    """In a sum over coordinates, every pair from `swaps` has the same total."""
    with np.errstate(all="ignore"):
        totals = (values / 2).reshape(-1, 2).sum(axis=1)
        return bool(np.ptp(totals) < TOL * np.ptp(values / 2))


class AxisSearch(Party):
    """Every flight changes one coordinate of a base point, which takes up each axis's gains."""

    def __init__(self, kind: str, window: Box, start: Floats, value: float, most: int) -> None:
        super().__init__(kind, window, start, value)
        self._most = most
        self._base, self._height = start.copy(), value
        self._places: Floats = start[:, None].copy()  # (D, m), each row sorted
        self._rises: Floats = np.zeros_like(self._places)  # over the base's value, halved
        self._trying: Floats = np.empty((len(start), 0))
        self._rebasing = False
        self._rounds = 0
        self._last_leap = 0

    def propose(self, rng: np.random.Generator, room: int) -> Floats:
        n, rows = len(self._base), np.arange(len(self._base))
        if self._rebasing:
            return self._places[rows, self._rises.argmin(axis=1)][None]
        each = max(1, room // n)
        with np.errstate(all="ignore"):
            self._trying = self._next_places(rng, each)
        points = np.tile(self._base, (self._trying.shape[1], n, 1))
        points[:, rows, rows] = self._trying.T
        return self.limits.clip(points.reshape(-1, n))

    def _next_places(self, rng: np.random.Generator, each: int) -> Floats:
        window, x, y = self.limits, self._places, self._rises
        if x.shape[1] == 1:
            shares = np.linspace(0, 1, max(each, 4)) + np.zeros((len(x), 1))
            shares[:, 1:-1] += rng.uniform(-0.3, 0.3, shares[:, 1:-1].shape) / shares.shape[1]
            return window.low[:, None] + shares * window.width[:, None]
        finite = np.isfinite(y)
        y = np.where(finite, y, np.where(finite, y, 0).max(axis=1, keepdims=True))
        y = y - y.min(axis=1, keepdims=True)
        unit = y.max(axis=1, keepdims=True) + 1e-320
        y /= unit
        margin = np.maximum(4 * EPS * abs(self._height) / unit, 1e-20)
        widths = np.diff(x, axis=1)
        roots = np.sqrt(y + np.maximum(margin, MARG * np.median(y, axis=1, keepdims=True)))
        ease = widths / (roots[:, 1:] + roots[:, :-1])
        rows = np.arange(len(x))[:, None]
        easiest = np.argsort(-ease, axis=1, kind="stable")[:, :each]
        places = x[rows, easiest] + widths[rows, easiest] * rng.uniform(0.45, 0.55, easiest.shape)
        if each > 1 or self._rounds % EVERY:
            triples = [np.stack([a[:, :-2], a[:, 1:-1], a[:, 2:]]) for a in (x, y)]
            bottoms, gains = parabola(*triples)
            valley = (triples[1][1] <= triples[1]).all(axis=0) & np.isfinite(bottoms)
            depth = np.where(valley, triples[1][1] - gains, np.inf)
            best = depth.argmin(axis=1)[:, None]
            places[:, -1:] = np.where(depth[rows, best] < -margin, bottoms[rows, best], places[:, -1:])
        if each > 2 or self._rounds % EVERY == 2:
            # Parabolas creep when one side of the best point stays far off. Bring it nearer.
            best = y.argmin(axis=1)[:, None]
            left, right = widths[rows, np.maximum(best - 1, 0)], widths[rows, np.minimum(best, widths.shape[1] - 1)]
            lopsided = (left > LOP * right) | (right > LOP * left)
            lopsided &= np.maximum(y[rows, np.maximum(best - 1, 0)], y[rows, np.minimum(best + 1, widths.shape[1])]) > 100 * margin
            nearer = x[rows, best] + np.sign(right - left) * np.sqrt(left * right)
            places[:, :1] = np.where(lopsided, nearer, places[:, :1])
        return np.asarray(places)

    def _learn(self, points: Floats, values: Floats, lost: Mask, record: float) -> None:
        if self._rebasing:
            self._rebase(points[0], float(values[0]), bool(lost[0]))
            return
        rises = (values / 2 - self._height / 2).reshape(-1, len(self._base)).T
        places = np.hstack([self._places, self._trying])
        order = np.argsort(places, axis=1, kind="stable")
        self._places = np.take_along_axis(places, order, axis=1)
        self._rises = np.take_along_axis(np.hstack([self._rises, rises]), order, axis=1)
        self._rounds += 1
        self._rebasing = bool(self._rises.min() < 0)
        tried = self._places.shape[1]
        if (rises < -1e3 * EPS * abs(self._height)).any():
            self._last_leap = tried
        idle = tried - self._last_leap > max(PAT, self._last_leap / 2)
        self.done = idle or tried > MOST or self.evaluations > self._most or self.value == -np.inf

    def _rebase(self, point: Floats, value: float, lost: bool) -> None:
        """Move the base to the best place on every axis at once."""
        self._rebasing = False
        if value < self._height and np.isfinite(value):
            self._rises -= self._rises.min(axis=1, keepdims=True)
            self._base, self._height = point.copy(), value
        elif not lost:
            # Gains that do not add up are rounding, or else the objective is no sum after all.
            self.done = bool(self._rises.min() < -1e3 * EPS * abs(self._height))
            self._rises = np.maximum(self._rises, 1e-320) * (self._places != self._base[:, None])


MARG = 1e-3
LOP = 5
