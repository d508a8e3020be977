"""A local model of many outputs at once, such as the residuals of a fit.

Each output is a Taylor polynomial about the centre. Its slopes are free, and its terms of second
and third order have a normal prior, so this is universal kriging with a polynomial kernel. With D
neighbours it is the linear interpolation of DFO-LS (Cartis and others, 2019). Further neighbours
teach it curvature, as in the quadratic models of least Frobenius norm of POUNDERS. All outputs
share the kernel, so one factorisation serves them all.
"""

import numpy as np

from rro_ng.arrays import Floats

#: The size of the terms beyond the polynomial, which count as noise that grows with distance.
_REMAINDER = 0.2
#: This share of each variance is added to it, which keeps the kernel matrix positive definite.
_JITTER = 1e-10
#: Rows of up to this many outputs cost little as they are.
_SHORT_ROW = 500
#: A cosine of two long rows is about this far off.
_ROUNDING = 1e-15
#: The error of a slope along which there is no neighbour.
UNKNOWN_SLOPE = 1e3


class Neighbourhood:
    """What the places of the neighbours say, before their outputs are looked at.

    Args:
        steps: `(n, D)`, from the centre to each neighbour, in units in which curvature is near 1.
        metric: `(D, D)`, positive definite. The outputs bend most where it is largest.
        noise: The outputs' noise, as a share of their curvature.
        doubts: `(n,)`, a further standard deviation for each neighbour.

    Attributes:
        slope_root: `(D, D)`, a root of the slopes' covariance: that is `slope_root.T @ slope_root`.
            A slope's error is about the length of a forward difference that would be as good.
    """

    def __init__(self, steps: Floats, metric: Floats, noise: float, doubts: Floats) -> None:
        from scipy.linalg import solve_triangular  # slow to import

        count, dimension = steps.shape
        self.stretched = steps @ metric
        products = self.stretched @ steps.T
        squares = products.diagonal()
        # The centre's noise is in every difference, so it is in every entry.
        kernel = products**2 + products**3 + noise**2
        variances = _REMAINDER**2 * squares**3 + noise**2 + doubts**2
        kernel += np.diag(variances + _JITTER * kernel.diagonal())

        # Distances span many powers of ten, so the matrix is scaled before it is factorised.
        sizes = np.sqrt(kernel.diagonal())
        lower = np.linalg.cholesky(kernel / np.outer(sizes, sizes))
        self.whitening = solve_triangular(lower, np.diag(1 / sizes), lower=True, check_finite=False)
        design = np.vstack([self.whitening @ steps, np.eye(dimension) / UNKNOWN_SLOPE])
        basis, singular, directions = np.linalg.svd(design, full_matrices=False)
        self.linear_basis = basis[:count]
        self.slope_root = directions / singular[:, None]
        self.log_volume = np.log(lower.diagonal() * sizes).sum() + np.log(singular).sum()


class ResidualModel:
    """The outputs as functions of a step from the centre.

    Args:
        outputs: `(m,)`, at the centre.
        changes: `(n, m)`, from there to each neighbour.

    Attributes:
        jacobian: `(m, D)`, at the centre.
        curvature: The size of the outputs' nonlinear part, as far as the neighbours show it.
        misfit: The negative log of the restricted likelihood, but for a constant.
    """

    def __init__(self, neighbourhood: Neighbourhood, outputs: Floats, changes: Floats) -> None:
        self.neighbourhood = neighbourhood
        self.outputs = outputs
        whitened = neighbourhood.whitening @ changes
        linear = neighbourhood.linear_basis.T @ whitened
        nonlinear = whitened - neighbourhood.linear_basis @ linear
        self.jacobian: Floats = linear.T @ neighbourhood.slope_root
        self._weights = nonlinear.T @ neighbourhood.whitening
        spare = max(1, len(changes) - len(linear))
        self.curvature = float(np.linalg.norm(nonlinear) / np.sqrt(spare))
        self.misfit = float(spare * np.log(self.curvature) + neighbourhood.log_volume)

    def predict(self, step: Floats) -> tuple[Floats, Floats]:
        """The `(m,)` outputs and their `(m, D)` Jacobian, a `(D,)` step from the centre."""
        stretched = self.neighbourhood.stretched
        products = stretched @ step
        bend = self._weights @ (products**2 + products**3)
        bend_slopes = (self._weights * (2 * products + 3 * products**2)) @ stretched
        return self.outputs + self.jacobian @ step + bend, self.jacobian + bend_slopes


def compressed(rows: Floats) -> Floats:
    """Long `(n, m)` rows in n coordinates, with lengths and angles kept to about seven digits.

    A root of their Gram matrix takes a fraction of the time of a QR factorisation.
    """
    if rows.shape[1] <= max(_SHORT_ROW, 2 * len(rows)):
        return rows
    gram = rows @ rows.T
    lengths = np.sqrt(gram.diagonal())
    units = np.where(lengths > 0, lengths, 1.0)
    cosines = gram / np.outer(units, units) + _ROUNDING * len(rows) * np.eye(len(rows))
    try:
        return np.asarray(lengths[:, None] * np.linalg.cholesky(cosines))
    except np.linalg.LinAlgError:  # Rounding errors can add up, as in rows of equal numbers.
        return np.asarray(np.linalg.qr(rows.T, mode="r")).T
