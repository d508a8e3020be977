"""What the models expect a point to add to the hypervolume of the front."""

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.models.gaussian_process import GaussianProcess, Kernel
from rro_ng.models.hypervolume import OpenRegion

#: No deviation is below this share of the front's extent.
_SMALLEST_DEVIATION = 1e-9


class ObjectiveModel:
    """A warped Gaussian process of one scaled objective, which predicts on that scale."""

    def __init__(self, points: Floats, values: Floats, kernel: Kernel) -> None:
        self._origin = float(values.min())
        self.process = GaussianProcess(points, values, kernel, self._origin)
        gaps = np.sort(values[values > self._origin]) - self._origin
        self._scale = np.exp(kernel.logs[2]) * gaps[len(gaps) // 2] if len(gaps) else 0.0

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The medians, and the distances from them to one deviation better."""
        means, deviations = self.process.predict(points)
        medians, better = self._unwarped(means), self._unwarped(means - deviations)
        return medians, np.maximum(medians - better, _SMALLEST_DEVIATION)

    def _unwarped(self, warped: Floats) -> Floats:
        """Below the best value it is a straight line, so that no vast gain is foretold."""
        return self._origin + self._scale * np.where(
            warped > 0, np.sinh(warped.clip(0, 50)), warped
        )


class HypervolumeGain:
    """The logarithm of the expected gain in hypervolume, times the chance of a feasible result.

    Args:
        region: Where there is something to gain. With None, only the chances count.
        succeeded, failed: The neighbours that gave a result, and those that did not.
    """

    def __init__(
        self,
        region: OpenRegion | None,
        objectives: list[ObjectiveModel],
        constraints: list[GaussianProcess],
        *,
        succeeded: Floats,
        failed: Floats,
    ) -> None:
        self._region = region
        self._objectives, self._constraints = objectives, constraints
        self._succeeded, self._failed = succeeded, failed
        if len(failed):
            self._remove_doubt(failed)

    def predict(self, points: Floats) -> Floats:
        """For each point, the objectives' means, their deviations, and the log of its chance."""
        from scipy.special import log_ndtr

        chances = 2 * np.log(self._chance_of_success(points) + 1e-300)
        for model in self._constraints:
            means, deviations = model.predict(points)
            chances += log_ndtr(-means / deviations)
        pairs = [model.predict(points) for model in self._objectives]
        return np.column_stack([*(p[0] for p in pairs), *(p[1] for p in pairs), chances])

    def scores(self, predictions: Floats) -> Floats:
        chances = predictions[:, -1]
        if self._region is None:
            return chances
        means, deviations = np.hsplit(predictions[:, :-1], 2)
        gains = self._region.expected_gain(means, DOUBT * deviations)
        return np.asarray(chances + np.log(np.fmax(gains, 1e-300)))

    def claim(self, prediction: Floats, optimism: float = 1.0) -> None:
        """Leave to a chosen point what it may gain, so that the next one goes elsewhere."""
        if self._region is not None and prediction[-1] > np.log(0.2):
            means, deviations = np.split(prediction[:-1], 2)
            self._region.add(means - optimism * DOUBT * deviations)

    def expect(self, points: Floats) -> None:
        """Take pending points as if they had given what the models expect."""
        for prediction in self.predict(points):
            self.claim(prediction, optimism=0.0)
        self._remove_doubt(points)

    def _remove_doubt(self, points: Floats) -> None:
        for model in (*(each.process for each in self._objectives), *self._constraints):
            model.expect(points)

    def _chance_of_success(self, points: Floats) -> Floats:
        from scipy.spatial.distance import cdist

        if not len(self._failed):
            return np.ones(len(points))
        squares = cdist(points, np.vstack([self._succeeded, self._failed]), "sqeuclidean") + 1e-300
        weights = (squares.min(axis=1, keepdims=True) / squares) ** 2
        return np.asarray(weights[:, : len(self._succeeded)].sum(axis=1) / weights.sum(axis=1))


DOUBT = 1.0
