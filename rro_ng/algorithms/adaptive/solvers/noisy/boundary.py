"""Puts a noisy search's answer on its active constraints, where the samples' mean never rests.

That mean wavers about them, and stays inside curved ones. Either costs value in the first order.
"""

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.spaces.box import Box

from ..sqp.model import LocalModel

#: The answer keeps this many deviations of a noisy constraint inside it.
_NOISE_MARGIN = 2.0
#: After a violation, the answer keeps this share of that inside.
_VIOLATION_MARGIN = 0.1
#: The answer moves up to this many deviations of the samples toward an active constraint.
_PULL = 2.0
#: A constraint is active only if this share of the samples cross it.
_CROSSING = 0.02
#: An active constraint's multiplier is at least this many times its standard error.
_SIGNIFICANT = 3
#: An output counts as a plane if its variance about one is below this many times its noise.
_LITTLE_MORE = 4


class Boundary:
    """Linear constraints through a point that was repeated, with slopes from a regression."""

    def __init__(
        self,
        point: Floats,
        repeats: Floats,
        noise: Floats,
        *,
        points: Floats,
        results: Floats,
        units: Floats,
    ) -> None:
        """`results` are the `(n, 1 + k)` outputs at recent `points`, which vary by `units`.

        `repeats` are the outputs at the point, and `noise` has their `(1 + k,)` variances.
        """
        self._point, self._units = point, units
        self._offsets = np.nan_to_num((points - point) / units)
        terms = np.column_stack([self._offsets, np.ones(len(points))])
        weights = np.linalg.pinv(terms)
        coefficients = weights @ results
        self._jacobian = coefficients[:-1].T
        misfits = np.var(results - terms @ coefficients, axis=0)
        self._misfit = float(np.sqrt(misfits[0]))
        # Where the plane leaves little but noise, its many points know more than a few repeats.
        is_plane = misfits < _LITTLE_MORE * noise
        self._outputs = np.where(is_plane, coefficients[-1], repeats.mean(axis=0))
        # A margin has to cover the noise of one result, and also the error of that estimate.
        errors = np.where(is_plane, np.linalg.norm(weights[-1]), 1 / np.sqrt(len(repeats)))
        self._deviations = np.sqrt(np.where(is_plane, misfits, noise)) * (1 + errors)
        self._is_crossed = (results[:, 1:] > 0).mean(axis=0) > _CROSSING

    def nearest(self, goal: Floats, *, seeks_boundary: bool, limits: Box) -> Floats:
        """A point near `goal` that should be feasible."""
        gradient = (self._point - goal) / self._units
        if seeks_boundary:
            gradient -= _PULL * self._active_normals().sum(axis=0)
        model = LocalModel(
            self._point / self._units,
            self._outputs,
            jacobian=np.vstack([gradient, self._jacobian[1:]]),
            hessian=np.eye(len(goal)),
        )
        constraints = self._outputs[1:]
        margin = _NOISE_MARGIN * self._deviations[1:] + _VIOLATION_MARGIN * constraints.clip(min=0)
        low, high = (limits.pairs.T - self._point) / self._units
        spacing = np.zeros(len(goal))
        step = model.step(
            constraints, low=low, high=high, spacing=spacing, margin=model.rounding + margin
        )
        if step is None or not np.isfinite(step.move).all():
            return goal
        return limits.clip(self._point + step.move * self._units)

    def _active_normals(self) -> Floats:
        """Unit rows, for the constraints that the objective presses on."""
        from scipy.optimize import nnls  # slow to import, and needed only under constraints

        normals = self._jacobian[1:][self._is_crossed]
        normals = normals / np.linalg.norm(normals, axis=1)[:, None]
        normals = normals[np.isfinite(normals).all(axis=1)]
        if not len(normals):
            return np.asarray(normals)
        try:
            multipliers = nnls(normals.T, -self._jacobian[0])[0]
        except (RuntimeError, ValueError):  # it did not converge, or the numbers overflowed
            multipliers = np.zeros(len(normals))
        spreads = (self._offsets @ normals.T).std(axis=0)
        errors = self._misfit / (spreads * np.sqrt(len(self._offsets)))
        return np.asarray(normals[multipliers > _SIGNIFICANT * errors])
