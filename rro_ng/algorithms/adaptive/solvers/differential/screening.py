"""Pre-screening: a cheap model of recent results picks the most promising of several trials."""

import math

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.state import Stateful

#: The fewest results that make a model.
_FEWEST_POINTS = 12
#: The most results in a model, since a fit costs the cube of their count.
_MOST_POINTS = 150
#: It is fitted again once so many results have come.
_NEWS_BEFORE_FITTING = 12
#: The kernel's length, in typical distances between two of the points. A long one sees the trend.
_LENGTH = 2.0
#: Lets the model smooth over ripples, and keeps the fit well-conditioned.
_RIDGE = 1e-4
#: An axis's unit is the points' spread along it, plus this share of the mean spread.
_SPREAD_FLOOR = 0.1


class Screen(Stateful):
    """Kernel ridge regression on the ranks of the latest results, so that no outlier rules it."""

    def __init__(self, dimension: int) -> None:
        self._points: Floats = np.empty((0, dimension))
        self._values: Floats = np.empty(0)
        self._news = 0
        self._centre: Floats = np.zeros(dimension)
        self._units: Floats = np.ones(dimension)
        self._nodes: Floats = np.empty((0, dimension))  # the fitted points, in those units
        self._weights: Floats = np.empty(0)

    @property
    def is_ready(self) -> bool:
        return len(self._values) >= _FEWEST_POINTS

    def remember(self, points: Floats, values: Floats) -> None:
        self._points = np.concatenate([self._points, points])[-_MOST_POINTS:]
        self._values = np.concatenate([self._values, values])[-_MOST_POINTS:]
        self._news += len(values)

    def predict(self, points: Floats) -> Floats:
        """The rank that each of `(n, D)` points would have, from -1 for the best up to 0."""
        if self._news >= _NEWS_BEFORE_FITTING:
            self._fit()
        return self._kernel((points - self._centre) / self._units) @ self._weights

    def _fit(self) -> None:
        count, n = self._points.shape
        self._news = 0
        self._centre = self._points.mean(axis=0)
        spreads = self._points.std(axis=0)
        spreads += _SPREAD_FLOOR * spreads.mean() + 1e-300
        self._units = _LENGTH * math.sqrt(2 * n) * spreads
        self._nodes = (self._points - self._centre) / self._units

        # Far from its points the model gives 0, so unknown ground counts as the worst.
        ranks = np.sort(self._values).searchsorted(self._values) / count - 1
        gram = self._kernel(self._nodes) + _RIDGE * np.eye(count)
        self._weights = np.asarray(np.linalg.solve(gram, ranks), dtype=float)

    def _kernel(self, z: Floats) -> Floats:
        """Gaussian, between each of `z` and each node."""
        nodes = self._nodes
        squares = (z * z).sum(axis=1)[:, None] + (nodes * nodes).sum(axis=1) - 2 * z @ nodes.T
        return np.asarray(np.exp(-squares))
