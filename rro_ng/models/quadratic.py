"""Quadratics: a weighted least-squares fit in many variables, and a parabola in one."""

import functools
import math

import numpy as np

from rro_ng.arrays import Floats, Ints

#: A fit costs the cube of this. The full quadratic fits up to D = 23, and the diagonal to 149.
MOST_COEFFICIENTS = 300
#: This share of the diagonal keeps a fit solvable when the points do not span every term.
_RIDGE = 1e-12


def model_sizes(dimension: int) -> list[int]:
    """The coefficients of the linear, diagonal and full form, as far as each is cheap enough."""
    forms = (dimension + 1, 2 * dimension + 1, (dimension + 1) * (dimension + 2) // 2)
    return [size for size in forms if size <= MOST_COEFFICIENTS]


class Quadratic:
    """The form with `size` coefficients that fits `(n, D)` points and their values best.

    Attributes:
        gradient, hessian: At the origin.
        residuals: `(n,)`, each times its weight.
    """

    def __init__(self, points: Floats, values: Floats, *, weights: Floats, size: int) -> None:
        n = points.shape[1]
        self._pairs = _pairs(n, size)
        terms, targets = self._terms(points) * weights, values * weights
        self._gram = terms @ terms.T
        self._gram.flat[:: size + 1] = self._gram.diagonal() * (1 + _RIDGE) + 1e-100
        self._coefficients = np.asarray(np.linalg.solve(self._gram, terms @ targets), dtype=float)
        self.residuals: Floats = targets - self._coefficients @ terms
        self.gradient: Floats = self._coefficients[1 : n + 1]
        upper = np.zeros((n, n))
        upper[self._pairs] = self._coefficients[n + 1 :]
        self.hessian: Floats = upper + upper.T

    @property
    def variance(self) -> float:
        """That of a value of weight 1 about the model."""
        return float(self.residuals @ self.residuals / (len(self.residuals) - len(self._gram)))

    def curvature_error(self) -> float:
        """About the standard error of an eigenvalue of the Hessian."""
        n = len(self.gradient)
        shares = np.linalg.inv(self._gram).diagonal()[n + 1 :]
        return math.sqrt(abs(self.variance * shares.mean() * n))

    def predict(self, points: Floats) -> Floats:
        return np.asarray(self._coefficients @ self._terms(points))

    def newton_step(self, radius: float) -> Floats:
        """The step to the minimum, or if there is none, a step of at most `radius` downhill."""
        curvatures, axes = np.linalg.eigh(self.hessian)
        slopes = self.gradient @ axes
        if curvatures[0] <= 0:
            curvatures = curvatures - curvatures[0] + math.sqrt(slopes @ slopes) / radius
        return np.asarray(axes @ (-slopes / curvatures))

    def _terms(self, points: Floats) -> Floats:
        linear = np.ascontiguousarray(points.T)
        rows, columns = self._pairs
        return np.vstack([np.ones(len(points)), linear, linear[rows] * linear[columns]])


@functools.cache
def _pairs(dimension: int, size: int) -> tuple[Ints, Ints]:
    """The two axes of each quadratic term, the squares first."""
    rows, columns = np.hstack([np.diag_indices(dimension), np.triu_indices(dimension, 1)])
    return rows[: size - dimension - 1], columns[: size - dimension - 1]


def parabola(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Where the parabola through three points is lowest, and how far below the middle one.

    `x` and `y` are `(3, ...)`. The place is NaN if the parabola has no lowest point.
    """
    left_slope = (y[1] - y[0]) / (x[1] - x[0])
    right_slope = (y[2] - y[1]) / (x[2] - x[1])
    bend = (right_slope - left_slope) / (x[2] - x[0])
    slope = left_slope + bend * (x[1] - x[0])
    step = np.where(bend > 0, -slope / (2 * bend), np.nan)
    return x[1] + step, -slope * step / 2
