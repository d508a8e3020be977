"""What the models expect of a point: how much it may gain, and whether it will be feasible."""

import math

import numpy as np

from rro_ng.arrays import Floats, Mask
from rro_ng.models.gaussian_process import GaussianProcess

from .region import Region

#: The most iterations of SLSQP on the models' means.
_ITERATIONS = 10
#: A point's chance of not failing is raised to this power, since a failure teaches little.
_FAILURE_WEIGHT = 2.0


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
        value: The model of the value.
        constraints: The models of the constraints, which are met below 0.
        best: The value to improve on, in the model's units.
        is_feasible: Whether the centre is. If not, only the chances count.
        succeeded, failed: The neighbours that gave a result, and those that did not.
    """

    def __init__(
        self,
        region: Region,
        value: GaussianProcess,
        constraints: list[GaussianProcess],
        *,
        best: float,
        is_feasible: bool,
        succeeded: Floats,
        failed: Floats,
    ) -> None:
        self._region = region
        self._value, self._constraints = value, constraints
        self._is_feasible = is_feasible
        self._succeeded = len(succeeded)
        self._neighbours = (np.vstack([succeeded, failed]) - region.centre) @ region.metric
        self._best = best
        if len(failed):
            for model in (value, *constraints):
                model.expect(failed)

    def __call__(self, points: Floats, doubt: float = 1.0) -> Floats:
        """The `(m,)` scores of points. A `doubt` under 1 trusts the value's mean more."""
        from scipy.special import log_ndtr

        scores = _FAILURE_WEIGHT * np.log(self._chance_of_success(points))
        if self._is_feasible:
            means, deviations = self._value.predict(points)
            scores += log_expected_improvement(self._best - means, doubt * deviations)
        for model in self._constraints:
            means, deviations = model.predict(points)
            scores += log_ndtr(-means / deviations)
        return np.asarray(np.fmax(scores, -1e300))

    def expect(self, points: Floats) -> None:
        """Take pending points as if they had given what the models expect."""
        is_feasible = self._chance_of_success(points) > 0.5
        for model in self._constraints:
            is_feasible &= model.mean(points) <= 0
        self._best = float(self._value.mean(points)[is_feasible].min(initial=self._best))
        for model in (self._value, *self._constraints):
            model.expect(points)

    def optimum(self, start: Floats, moves: Mask, margin: float = 0.0) -> Floats:
        """The point of the region at which the means are best, found by SLSQP from `start`.

        Only the axes in `moves` change. Each constraint is kept `margin` deviations from its limit.
        """
        from scipy.optimize import minimize

        region, models = self._region, (self._value, *self._constraints)
        axes, first = region.axes[moves], region.coordinates(start)
        base = start - first[moves] @ axes
        margins = np.array([margin * model.predict(start[None])[1][0] for model in models])
        units = np.array([np.linalg.norm(axes @ model.slope(start)[1]) for model in models])
        means = self._value.mean(np.vstack([start, start + axes / 10, start - axes / 10]))
        units[0] += 100 * abs(means[1:].mean() - means[0])  # This is about the curvature.
        units[units == 0] = 1
        limits = region.limits
        walls = np.vstack([axes.T, -axes.T])
        room = np.r_[limits.high - base, base - limits.low]
        is_near = room < abs(walls).sum(axis=1)
        lengths = np.linalg.norm(walls[is_near], axis=1) + 1e-300
        walls, room = walls[is_near] / lengths[:, None], room[is_near] / lengths
        known: dict[bytes, tuple[Floats, Floats]] = {}

        def outputs(z: Floats) -> tuple[Floats, Floats]:
            """The value, the constraints and the walls of the box, with their gradients."""
            if (key := z.tobytes()) not in known:
                means, slopes = zip(
                    *(model.slope(base + z @ axes) for model in models), strict=True
                )
                known[key] = (
                    np.concatenate([(means + margins) / units, walls @ z - room]),
                    np.concatenate([slopes @ axes.T / units[:, None], walls]),
                )
            return known[key]

        found = minimize(
            lambda z: outputs(z)[0][0],
            first[moves].clip(-1, 1),
            jac=lambda z: outputs(z)[1][0],
            method="SLSQP",
            bounds=[(-1, 1)] * len(axes),
            constraints={
                "type": "ineq",
                "fun": lambda z: -outputs(z)[0][1:],
                "jac": lambda z: -outputs(z)[1][1:],
            },
            options={"maxiter": _ITERATIONS, "ftol": 1e-7},
        )
        first[moves] = np.nan_to_num(found.x)
        return np.asarray(region.points(first[None])[0])

    def _chance_of_success(self, points: Floats) -> Floats:
        offsets = (points - self._region.centre) @ self._region.metric
        return chance_of_success(offsets, self._neighbours, self._succeeded)
