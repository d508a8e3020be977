"""What the models expect of a point: how much it may gain, and whether it will be feasible."""

import math

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.models.gaussian_process import GaussianProcess

from .region import Region

#: A point's chance of not failing is raised to this power, since a failure teaches little.
_FAILURE_WEIGHT = 2.0
#: Noise rules if the best value is within this many of its deviations of the neighbours' median.
_CLEAR_SIGNAL = 2.0
#: The model's deviation is then multiplied by this, since spread points show a slope best.
_NOISY_DOUBT = 10.0


def log_expected_improvement(gains: Floats, deviations: Floats) -> Floats:
    """For normal gains with these means. It keeps its digits far in the tail (Ament and others)."""
    from scipy.special import erfcx, ndtr

    scores = np.clip(gains / deviations, -1e5, 1e12)
    low, high = np.minimum(scores, 0), np.maximum(scores, 0)
    peak = 1 / math.sqrt(2 * math.pi)
    tail = np.log(peak + low / 2 * erfcx(-low / math.sqrt(2))) - low**2 / 2
    bulk = np.log(high * ndtr(high) + peak * np.exp(-(high**2) / 2))
    return np.asarray(np.log(deviations) + np.where(scores < 0, tail, bulk))


def chance_of_success(points: Floats, neighbours: Floats, succeeded: int) -> Floats:
    """The share of the first `succeeded` neighbours, by Shepard's inverse distance weights."""
    from scipy.spatial.distance import cdist

    if succeeded == len(neighbours):
        return np.ones(len(points))
    squares = cdist(points, neighbours, "sqeuclidean") + 1e-300
    weights = (squares.min(axis=1, keepdims=True) / squares) ** 2
    return np.asarray(weights[:, :succeeded].sum(axis=1) / weights.sum(axis=1))


class Acquisition:
    """The logarithm of the expected improvement, times the chances of feasibility and success.

    Args:
        value: The model of the value, which without noise is 0 at the region's centre.
        constraints: The models of the constraints, which are met below 0.
        is_noisy: Whether the value is. The one to beat is then the model's lowest, and a point
            counts for less if it would teach little (Huang and others' augmented improvement).
        is_feasible: Whether the centre is. If not, only the chances count.
        succeeded, failed: The neighbours that gave a result, and those that did not.

    Attributes:
        models: That of the value, and then those of the constraints.
    """

    def __init__(
        self,
        region: Region,
        value: GaussianProcess,
        constraints: list[GaussianProcess],
        *,
        is_noisy: bool,
        is_feasible: bool,
        succeeded: Floats,
        failed: Floats,
    ) -> None:
        self._region = region
        self.models = [value, *constraints]
        self._is_feasible = is_feasible
        self._succeeded = len(succeeded)
        self._neighbours = (np.vstack([succeeded, failed]) - region.centre) @ region.metric
        self._best, self._noise, self._doubt = 0.0, 0.0, 1.0
        if is_noisy:
            means = value.mean(succeeded)
            self._best, self._noise = float(means.min()), value.noise
            if np.median(means) - self._best < _CLEAR_SIGNAL * self._noise:
                self._doubt = _NOISY_DOUBT
        if len(failed):
            for model in self.models:
                model.expect(failed)

    def __call__(self, points: Floats, doubt: float = 1.0) -> Floats:
        """The `(m,)` scores of points. A `doubt` under 1 trusts the value's mean more."""
        from scipy.special import log_ndtr

        scores = _FAILURE_WEIGHT * np.log(self._chance_of_success(points))
        if self._is_feasible:
            means, deviations = self.models[0].predict(points)
            scores += log_expected_improvement(self._best - means, self._doubt * doubt * deviations)
            scores += np.log1p(-self._noise / np.hypot(deviations, self._noise))
        for model in self.models[1:]:
            means, deviations = model.predict(points)
            scores += log_ndtr(-means / deviations)
        return np.asarray(np.fmax(scores, -1e300))

    def expect(self, points: Floats) -> None:
        """Take pending points as if they had given what the models expect."""
        is_feasible = self._chance_of_success(points) > 0.5
        for model in self.models[1:]:
            is_feasible &= model.mean(points) <= 0
        self._best = float(self.models[0].mean(points)[is_feasible].min(initial=self._best))
        for model in self.models:
            model.expect(points)

    def _chance_of_success(self, points: Floats) -> Floats:
        offsets = (points - self._region.centre) @ self._region.metric
        return chance_of_success(offsets, self._neighbours, self._succeeded)
