"""Active covariance matrix adaptation.

Hansen and Ostermeier; Jastrebski and Arnold for the active update; Ros and Hansen for the
diagonal form.
"""

import math
from typing import ClassVar

import numpy as np

from rro_ng.arrays import Floats, Mask
from rro_ng.state import Stateful

from .weights import Weights

#: Above this many dimensions only the diagonal is learnt, at O(D) a point.
FULL_UP_TO = 100
#: The least eigenvalue as a share of the largest, which is what `eigh` resolves.
_LEAST_SHARE = 1e-15
#: The same for a diagonal, which needs no decomposition.
_LEAST_DIAGONAL_SHARE = 1e-30
#: This floor keeps the square roots and their reciprocals finite.
_LEAST_VARIANCE = 1e-200
#: The matrix is decomposed once its learning rates since the last time add up to this, over D.
_CHANGE_BEFORE_DECOMPOSING = 0.5


class Covariance(Stateful, stored_as="Shape"):
    """The matrix C, which gives samples their shape.

    Attributes:
        matrix: `(D, D)`, or `(D,)` for the diagonal form.
        lengths: `(D,)`, the square roots of its eigenvalues.
    """

    _stored_names: ClassVar = {"matrix": "_covariance"}

    def __init__(self, dimension: int) -> None:
        self._full = dimension <= FULL_UP_TO
        self.matrix: Floats = np.eye(dimension) if self._full else np.ones(dimension)
        self.lengths: Floats = np.ones(dimension)
        self._root: Floats = self.matrix.copy()
        self._inverse_root: Floats = self.matrix.copy()
        self._path: Floats = np.zeros(dimension)  # p_c
        self._change = 0.0

    def colour(self, normal: Floats) -> Floats:
        """Map `(n, D)` standard normal points to ones with this covariance (equation 39)."""
        return normal @ self._root if self._full else normal * self._root

    def whiten(self, steps: Floats) -> Floats:
        """Undo `colour`."""
        return steps @ self._inverse_root if self._full else steps * self._inverse_root

    def adapt(
        self, steps: Floats, *, normal: Floats, move: Floats, weights: Weights, sampled: Mask
    ) -> None:
        """Widen along the better steps and the mean's path, and narrow along the worse ones.

        Args:
            steps: `(n, D)`, best first.
            normal: The same, whitened.
            move: The step of the mean.
            weights: For `n` points.
            sampled: The steps that came from this distribution. Only those may narrow it.
        """
        n, mu = steps.shape[1], len(weights.positive)
        c_c, c_1, c_mu = self._learning_rates(weights.mu_eff)
        self._path *= 1 - c_c
        self._path += math.sqrt(c_c * (2 - c_c) * weights.mu_eff) * move  # equation 45

        negative_total = min(
            1 + c_1 / c_mu,  # equation 50
            1 + 2 * weights.negative_mu_eff / (weights.mu_eff + 2),  # equation 51
            (1 - c_1 - c_mu) / (n * c_mu),  # equation 52
        )
        negative = weights.negative * sampled[mu:] * negative_total
        squared_lengths = np.einsum("ij,ij->i", normal[mu:], normal[mu:])
        rescaled = negative * n / (squared_lengths + 1e-9)  # equation 46
        signed = c_mu * np.concatenate([weights.positive, rescaled])

        self.matrix *= 1 - c_1 - c_mu * (1 + negative.sum())  # equation 47
        if self._full:
            self.matrix += (steps.T * signed) @ steps + c_1 * self._path[:, None] * self._path
        else:
            self.matrix += signed @ steps**2 + c_1 * self._path**2
        self._change += c_1 + c_mu
        if not self._full or self._change * n > _CHANGE_BEFORE_DECOMPOSING:
            self._decompose()

    def transform(self, mapping: Floats) -> None:
        """Become the covariance of `samples @ mapping`. Only for the full form."""
        self.matrix = mapping.T @ self.matrix @ mapping
        self._decompose()

    def _learning_rates(self, mu_eff: float) -> tuple[float, float, float]:
        """Equations 56 to 58. A diagonal has fewer entries, and so learns faster."""
        n = len(self.lengths)
        speed = 1.0 if self._full else (n + 2) / 3
        c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n) if self._full else 2 / math.sqrt(n)
        c_1 = speed * 2 / ((n + 1.3) ** 2 + mu_eff)
        c_mu = speed * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff)
        return c_c, c_1, min(1 - c_1, c_mu)

    def _decompose(self) -> None:
        self._change = 0.0
        if not self._full:
            floor = _LEAST_DIAGONAL_SHARE * self.matrix.max() + _LEAST_VARIANCE
            self.matrix = np.maximum(self.matrix, floor)
            self.lengths = np.sqrt(self.matrix)
            self._root = self.lengths.copy()
            self._inverse_root = 1 / self.lengths
            return
        variances, axes = np.linalg.eigh(self.matrix)
        floor = _LEAST_SHARE * variances[-1] + _LEAST_VARIANCE
        if variances[0] < floor:
            variances = np.maximum(variances, floor)
            self.matrix = (axes * variances) @ axes.T
        self.lengths = np.sqrt(variances)
        self._root = (axes * self.lengths) @ axes.T
        self._inverse_root = (axes / self.lengths) @ axes.T
