"""What the models expect a point to add to the hypervolume of the front."""

import math

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.models.gaussian_process import GaussianProcess
from rro_ng.models.hypervolume import OpenRegion

from ..bayesian.acquisition import chance_of_success

#: No deviation is below this share of the front's extent.
_SMALLEST_DEVIATION = 1e-9
#: A point's chance of being feasible is raised to this power, since only then does it count.
_CAUTION = 2.0
#: A chosen point claims its gain only if that power is at least this.
_LIKELY = 0.1


class HypervolumeGain:
    """The expected gain in hypervolume, times the chance of a feasible result.

    A forecast is a row: the `m` scaled objectives, their `m` deviations, and the log of the chance.

    Args:
        region: Where there is something to gain. With None, only the chance counts.
        doubt: A factor on the objectives' deviations.
        succeeded, failed: The neighbours that gave a result, and those that did not.
    """

    def __init__(
        self,
        region: OpenRegion | None,
        objectives: list[GaussianProcess],
        constraints: list[GaussianProcess],
        *,
        doubt: float,
        succeeded: Floats,
        failed: Floats,
    ) -> None:
        self._region, self._doubt = region, doubt
        self._objectives, self._constraints = objectives, constraints
        self._neighbours, self._succeeded = np.vstack([succeeded, failed]), len(succeeded)
        if len(failed):
            self._remove_doubt(failed)

    def forecasts(self, points: Floats) -> Floats:
        """`(n, 2 m + 1)`, for `(n, D)` points."""
        from scipy.special import log_ndtr

        chances = chance_of_success(points, self._neighbours, self._succeeded)
        logs = np.log(chances)
        for model in self._constraints:
            means, deviations = model.predict(points)
            logs += log_ndtr(-means / deviations)
        medians, spreads = [], []
        for model in self._objectives:
            means, deviations = model.predict(points)
            medians.append(_unwarped(model, means))
            spread = medians[-1] - _unwarped(model, means - self._doubt * deviations)
            spreads.append(np.maximum(spread, _SMALLEST_DEVIATION))
        return np.column_stack([*medians, *spreads, _CAUTION * logs])

    def scores(self, forecasts: Floats) -> Floats:
        """The `(n,)` logarithms of the expected gains."""
        if self._region is None:
            return forecasts[:, -1]
        gains = self._region.expected_gain(*np.hsplit(forecasts[:, :-1], 2))
        return np.asarray(forecasts[:, -1] + np.log(np.fmax(gains, 1e-300)))

    def claim(self, forecast: Floats, optimism: float) -> None:
        """Leave to one point what it gains if it is `optimism` deviations better than expected."""
        if self._region is not None and forecast[-1] > math.log(_LIKELY):
            means, deviations = np.split(forecast[:-1], 2)
            self._region.add(means - optimism * deviations)

    def expect(self, points: Floats) -> None:
        """Take pending points as if they had given what the models expect."""
        for forecast in self.forecasts(points):
            self.claim(forecast, optimism=0.0)
        self._remove_doubt(points)

    def _remove_doubt(self, points: Floats) -> None:
        for model in (*self._objectives, *self._constraints):
            model.expect(points)


def _unwarped(model: GaussianProcess, warped: Floats) -> Floats:
    """Below the origin this is a straight line, so that no vast gain is foretold."""
    gaps = np.where(warped > 0, np.sinh(warped.clip(0, 50)), warped)
    return np.asarray(model.origin + model.scale * gaps)
