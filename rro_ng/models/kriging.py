"""Gaussian process regression, which tells the true values of a few noisy results from the noise.

The method is that of Rasmussen and Williams, "Gaussian Processes for Machine Learning": a
quadratic trend with a Matern term, whose sizes maximise the marginal likelihood (section 5.4).
"""

import itertools
import math

import numpy as np

from rro_ng.arrays import Floats

#: The Matern term's length, as a share of the points' spread, and its weight beside the trend.
_SHAPES = ((1.0, 0.0), *itertools.product((0.5, 2.0), (0.03, 3.0)))
#: The variances of the noise that are tried, over that of the signal.
_NOISE_RATIOS = np.logspace(-9, 3, 25)
#: A fit must lower the deviance by this much to be chosen over a plainer one, or by half as much
#: over a noisier one.
_EVIDENCE = 3.0
#: The variance of the constant term, over that of the signal and the noise.
_LEVEL = 100.0


class Kriging:
    """A model of `(n, D)` points with `(n,)` finite values.

    Attributes:
        noise: The standard deviation of a value about the model.
    """

    def __init__(self, points: Floats, values: Floats) -> None:
        self._centre = points.mean(axis=0)
        spread = points.std(axis=0)
        self._spread = np.where(spread > 0, spread, 1.0) * math.sqrt(points.shape[1])
        self._points = (points - self._centre) / self._spread
        self._level = float(np.median(values))
        self._unit = float(abs(values - self._level).max()) or 1.0
        scaled = (values - self._level) / self._unit

        # Contrasts between the values do not depend on the constant term, so they choose the rest.
        count = len(values)
        contrasts = np.linalg.qr(np.ones((count, 1)), mode="complete")[0][:, 1:]
        fits = [self._fit(shape, contrasts, scaled) for shape in _SHAPES]
        _, ratio, self._variance, self._shape = min(fits)
        self.noise = self._unit * math.sqrt(ratio * self._variance)
        self._constant = _LEVEL * (1 + ratio)
        covariance = self._kernel(self._points, self._shape) + self._constant
        self._weights = np.linalg.solve(covariance + ratio * np.eye(count), scaled)

    def predict(self, points: Floats) -> Floats:
        """The expected true values at `(m, D)` points."""
        across = self._kernel((points - self._centre) / self._spread, self._shape) + self._constant
        return np.asarray(self._level + self._unit * (across @ self._weights))

    def _fit(
        self, shape: tuple[float, float], contrasts: Floats, values: Floats
    ) -> tuple[float, float, float, tuple[float, float]]:
        """The deviance, noise ratio and signal variance that suit a shape best, and the shape."""
        sizes, axes = np.linalg.eigh(contrasts.T @ self._kernel(self._points, shape) @ contrasts)
        totals = sizes.clip(min=0) + _NOISE_RATIOS[:, None]
        variances = ((values @ contrasts @ axes) ** 2 / totals).mean(axis=1) + 1e-300
        deviances = len(sizes) * np.log(variances) + np.log(totals).sum(axis=1)
        best = np.flatnonzero(deviances <= deviances.min() + _EVIDENCE / 2)[-1]
        deviance = deviances.min() + (_EVIDENCE if shape[1] else 0)
        return deviance, _NOISE_RATIOS[best], variances[best], shape

    def _kernel(self, points: Floats, shape: tuple[float, float]) -> Floats:
        """`(m, n)` covariances with the model's points. The trend has a term for a round bowl."""
        length, weight = shape
        products = points @ self._points.T
        own, theirs = (points**2).sum(axis=1)[:, None], (self._points**2).sum(axis=1)
        trend = products + products**2 + own * theirs
        distances = np.sqrt(3 * (own + theirs - 2 * products).clip(min=0)) / length
        return np.asarray(trend + weight * (1 + distances) * np.exp(-distances))
