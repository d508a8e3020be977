"""The Hessian of the Lagrangian, from secants and from the curvatures that probes measure."""

from typing import NamedTuple

import numpy as np

from rro_ng.arrays import EPS, Floats
from rro_ng.models.bfgs import DAMPED_SHARE, bfgs_update
from rro_ng.state import Stateful

from .model import LocalModel, steepness

#: A negative curvature counts as this share of its size, since the model has to be convex.
_NEGATIVE_SHARE = 0.1
#: The least eigenvalue as a share of the largest, which keeps a Cholesky factor accurate.
_LEAST_SHARE = 1e-12
#: The first Hessian has curvatures of at least this share of the slope.
_FIRST_CURVATURE = 1e-3
#: Probes cannot tell curvatures apart that differ by less than this share of the slope.
_FLAT_CURVATURE = 1e-6
#: Over the trust radius, every curvature changes the slope by at least this share.
_LEAST_CURVATURE = 1e-9
#: An output carries about this many rounding errors.
_ROUNDINGS = 30


class Measurement(NamedTuple):
    """What probes found at a point.

    Attributes:
        jacobian: `(1 + k, D)`.
        curvatures: `(1 + k, D)`, along the rows of `directions`.
        lengths: `(D,)`, those of the shorter probes.
    """

    origin: Floats
    outputs: Floats
    jacobian: Floats
    curvatures: Floats
    directions: Floats
    lengths: Floats


class LagrangianHessian(Stateful):
    """Gives each model its Hessian, which is the objective's until there are multipliers.

    Attributes:
        matrix: What has been learnt, or None before the first secant.
    """

    def __init__(self) -> None:
        self.matrix: Floats | None = None

    def without_secant(self, found: Measurement, *, radius: float) -> Floats:
        """At the start, after a failure, or after a step that only restored feasibility."""
        if self.matrix is None:
            return _convex(_diagonal(found, found.curvatures[0]), found, radius)
        self.matrix = _convex(self.matrix, found, radius)
        return self.matrix.copy()

    def after_step(
        self, found: Measurement, *, last: LocalModel, multipliers: Floats, radius: float
    ) -> Floats:
        weights = np.append(1, multipliers)
        measured = weights @ found.curvatures
        if self.matrix is None:
            matrix = _diagonal(found, measured)
        else:
            size = weights @ (abs(found.outputs) + abs(found.jacobian) @ abs(found.origin))
            error = _ROUNDINGS * EPS * size / found.lengths**2
            error += _FLAT_CURVATURE * steepness(found.jacobian)
            matrix = with_curvatures(
                self.matrix, directions=found.directions, measured=measured, error=error
            )
        change = weights @ (found.jacobian - last.jacobian) * (found.lengths > 0)
        matrix = bfgs_update(matrix, found.origin - last.origin, change, damp_below=DAMPED_SHARE)
        self.matrix = _convex(matrix, found, radius)
        return self.matrix.copy()


def _diagonal(found: Measurement, measured: Floats) -> Floats:
    sizes = np.maximum(abs(measured), _FIRST_CURVATURE * steepness(found.jacobian))
    return np.asarray((found.directions.T * sizes) @ found.directions)


def with_curvatures(
    hessian: Floats, *, directions: Floats, measured: Floats, error: Floats
) -> Floats:
    """Rescale along orthonormal rows, to within `error` of the curvatures measured along them.

    BFGS alone is slow to forget the high curvature of a place that the descent has left.
    """
    turned = directions @ hessian @ directions.T
    measured = np.where(measured > 0, measured, -_NEGATIVE_SHARE * measured)
    known = turned.diagonal()
    factors = np.sqrt(known.clip(measured - error, measured + error) / known)
    return np.asarray(directions.T @ (turned * np.outer(factors, factors)) @ directions)


def _convex(hessian: Floats, found: Measurement, radius: float) -> Floats:
    least = _LEAST_CURVATURE * steepness(found.jacobian) / radius
    curvatures, axes = np.linalg.eigh(hessian)
    curvatures = np.maximum(curvatures, max(least, _LEAST_SHARE * curvatures[-1]))
    return np.asarray((axes * curvatures) @ axes.T)
