"""Gaussian process regression, as in Rasmussen and Williams's "Gaussian Processes for ML".

With `z = (x - centre) @ metric`, `p = z . z'` and `r = sqrt(5) |z - z'|`, the covariance is

    variance * ((1 + r + r**2 / 3) exp(-r)  +  trend * (p + p**2 / 2)  +  noise * [x is x'])

That is a Matern 5/2 term, a quadratic trend and a nugget. The metric is a full matrix, so the model
can follow a narrow valley in any direction. The constant mean and the variance have closed forms.
The rest maximise the marginal likelihood (section 5.4) under weak priors, and are kept in a
`Kernel`, so that each fit goes on from the last one.
"""

import math

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.state import Stateful

#: With more variables than this, the metric is diagonal: one length scale for each variable.
MOST_ROTATED_VARIABLES = 40
#: The prior's mean and deviation for the logarithm of the points' spread, in length scales.
SPREAD_PRIOR = (-0.5, 1.0)
#: The prior's deviation for the logarithm of a variable's length scale, about the mean of all.
LENGTH_DEVIATION = 1.0
#: The weight of the prior that favours a diagonal metric (Lewandowski, Kurowicka and Joe).
DIAGONAL_PRIOR = 2.0
#: The prior's means and deviations for the logarithms of the trend, the noise and the warp.
PRIOR_MEANS = np.array([0.0, -12.0, 1.0])
PRIOR_DEVIATIONS = np.array([4.0, 6.0, 2.0])
#: The lowest and the highest of those logarithms.
LIMITS = np.array([[-8.0, 16.0], [-26.0, 6.0], [-3.0, 12.0]])
#: One fit changes each entry of the metric, or its logarithm, by at most this much.
LARGEST_CHANGE = 2.0
#: L-BFGS measures the three logarithms in these units, so that its few steps suit them all.
LOG_UNITS = np.array([0.9, 1.2, 0.45])
#: The same for the entries of the metric, to which the likelihood is far more sensitive.
ENTRY_UNIT = 0.12
#: This share of each variance is added to it, so that rounding cannot make the matrix indefinite.
JITTER = 1e-12


class Kernel(Stateful):
    """The hyperparameters of a Gaussian process. They do not depend on the data's scale.

    Attributes:
        scales: `(D,)`, the variables' units, in which the prior takes them to be alike.
        shape: `(D, D)`, lower triangular. In those units, the metric is a multiple of it.
        spread: The root mean square distance of the points from their centre, in length scales.
        logs: The logarithms of the trend, the noise and the warp.
        least_noise: The lowest logarithm of the noise that a fit may choose.
        prior_means: Those that the prior expects.
    """

    def __init__(self, dimension: int, noisy: bool = False) -> None:
        self.scales: Floats = np.ones(dimension)
        self.shape: Floats = np.eye(dimension)
        self.spread = math.exp(SPREAD_PRIOR[0])
        self.logs: Floats = PRIOR_MEANS.copy()
        self.prior_means: Floats = PRIOR_MEANS.copy()
        self.least_noise = float(LIMITS[1, 0])
        if noisy:
            self.logs[1] = -2.0

    def metric(self, offsets: Floats) -> Floats:
        """The `(D, D)` metric for points at these `(n, D)` offsets from their centre."""
        shape = self.shape / self.scales[:, None]
        return shape * (self.spread / (_spread(offsets @ shape) or 1.0))

    def fit(
        self, points: Floats, values: Floats, steps: int = 30, origin: float | None = None
    ) -> None:
        """Raise the posterior density by about `steps` evaluations of L-BFGS.

        The other arguments are those of `GaussianProcess`.
        """
        from scipy.optimize import fmin_l_bfgs_b

        offsets = points - points.mean(axis=0)
        if len(values) < 3 or not np.ptp(values) or not offsets.any():
            return
        metric, offsets = self.metric(offsets) * self.scales[:, None], offsets / self.scales
        loss = _Loss(metric, offsets, values, origin, self.prior_means)
        units = np.r_[LOG_UNITS, np.full(loss.entries, ENTRY_UNIT)]

        def in_units(guess: Floats) -> tuple[float, Floats]:
            value, gradient = loss(guess * units)
            return value, gradient * units

        start = np.r_[self.logs, np.zeros(loss.entries)] / units
        limits = np.array([*LIMITS, *[(-LARGEST_CHANGE, LARGEST_CHANGE)] * loss.entries])
        limits[1, 0] = self.least_noise
        limits /= units[:, None]
        found = fmin_l_bfgs_b(in_units, start, bounds=limits, maxfun=steps, maxls=5, factr=1e12)[0]
        found *= units
        metric = loss.metric(found[3:])
        self.logs = found[:3]
        self.shape = metric / abs(metric).max()
        self.spread = _spread(offsets @ metric)


class GaussianProcess:
    """The posterior, given `(n, D)` points with `(n,)` finite values.

    Args:
        kernel: Its hyperparameters. With None they are fitted to this data.
        origin: With a number, the model is of `asinh((value - origin) / scale)`, and predicts in
            those units. The scale is a hyperparameter. This suits values that span many powers of
            ten, and keeps the sign of `value - origin` (Snelson, Rasmussen and Ghahramani).

    Attributes:
        metric: `(D, D)`. A step `s` is `|s @ metric|` length scales long.
        noise: The standard deviation of a value about the model.
        origin, scale: Those of the warp. With no warp, or equal values, the scale is 0.
    """

    def __init__(
        self,
        points: Floats,
        values: Floats,
        kernel: Kernel | None = None,
        origin: float | None = None,
    ) -> None:
        if kernel is None:
            kernel = Kernel(points.shape[1], noisy=True)
            kernel.fit(points, values, origin=origin)
        self._trend, self._nugget, warp = np.exp(kernel.logs)
        self._centre = points.mean(axis=0)
        self.metric = kernel.metric(points - self._centre)
        self._nodes = (points - self._centre) @ self.metric
        self.origin, self.scale = origin or 0.0, 0.0
        if origin is not None:
            self.scale = 2 * warp * _typical(values / 2 - origin / 2)
            values = np.arcsinh(_relative(values, origin) / warp)
        standard, level, self._unit = _standardised(values)
        covariance = _covariance(self._nodes, self._nodes, self._trend)[0]
        self._whitener = _inverse_factor(covariance, self._nugget)
        mean, self._weights, self._variance = _regress(self._whitener, standard)
        self._level = level + self._unit * mean
        self.noise = self._unit * math.sqrt(self._variance * self._nugget)

    def mean(self, points: Floats) -> Floats:
        """The `(m,)` expected values at `(m, D)` points."""
        across = _covariance((points - self._centre) @ self.metric, self._nodes, self._trend)[0]
        return np.asarray(self._level + self._unit * (across @ self._weights))

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The means and standard deviations, without noise, at `(m, D)` points: equation 2.19."""
        nodes = (points - self._centre) @ self.metric
        across = _covariance(nodes, self._nodes, self._trend)[0]
        squares = _squares(nodes)
        prior = 1 + self._trend * (squares + squares**2 / 2)
        left = np.maximum(prior - _squares(across @ self._whitener.T), JITTER * prior)
        means = self._level + self._unit * (across @ self._weights)
        return means, self._unit * np.sqrt(self._variance * left)

    def slope(self, point: Floats) -> tuple[float, Floats]:
        """The mean at one point, and its `(D,)` gradient."""
        node = (point - self._centre) @ self.metric
        across, products, slopes = _covariance(node[None], self._nodes, self._trend)
        pulls = slopes[0] * self._weights * (5 / 3)
        trends = self._trend * self._weights * (1 + products[0])
        gradient = (pulls + trends) @ self._nodes - pulls.sum() * node
        mean = self._level + self._unit * float(across[0] @ self._weights)
        return mean, self._unit * (self.metric @ gradient)

    def expect(self, points: Floats) -> None:
        """Take `(m, D)` points as evaluated, with the values that the model expects there.

        The mean stays as it is, and the deviation near them falls: Ginsbourger's kriging believer.
        """
        self._nodes = np.vstack([self._nodes, (points - self._centre) @ self.metric])
        self._weights = np.r_[self._weights, np.zeros(len(points))]
        covariance = _covariance(self._nodes, self._nodes, self._trend)[0]
        self._whitener = _inverse_factor(covariance, self._nugget)


class _Loss:
    """Minus the log posterior density, with its gradient.

    Its argument is `Kernel.logs`, and then the entries of a triangular matrix that multiplies the
    first metric, with logarithms on the diagonal.
    """

    def __init__(
        self,
        metric: Floats,
        offsets: Floats,
        values: Floats,
        origin: float | None,
        means: Floats = PRIOR_MEANS,
    ) -> None:
        self._means = means
        self._first, self._offsets = metric, offsets
        self._warped = origin is not None
        self._values = values if origin is None else _relative(values, origin)
        size = len(metric)
        free = np.tri(size) if size <= MOST_ROTATED_VARIABLES else np.eye(size)
        self._rows, self._columns = np.nonzero(free)
        self._on_diagonal = self._rows == self._columns
        self.entries = len(self._rows)

    def metric(self, entries: Floats) -> Floats:
        change = np.zeros_like(self._first)
        change[self._rows, self._columns] = np.where(self._on_diagonal, np.exp(entries), entries)
        return np.asarray(self._first @ change)

    def __call__(self, guess: Floats) -> tuple[float, Floats]:
        logs, entries = guess[:3], guess[3:]
        metric = self.metric(entries)
        nodes = self._offsets @ metric
        loss, by_logs, by_nodes = self._misfit(nodes, logs)

        scores = (logs - self._means) / PRIOR_DEVIATIONS
        loss += scores @ scores / 2
        by_logs += scores / PRIOR_DEVIATIONS

        spread = _spread(nodes)
        score = (math.log(spread) - SPREAD_PRIOR[0]) / SPREAD_PRIOR[1]
        loss += score**2 / 2
        by_nodes += nodes * (score / (SPREAD_PRIOR[1] * spread**2 * len(nodes)))

        squares = _squares(metric)
        sizes = np.log(squares) / 2
        scores = (sizes - sizes.mean()) / LENGTH_DEVIATION
        loss += scores @ scores / 2
        loss += DIAGONAL_PRIOR * (sizes.sum() - entries[self._on_diagonal].sum())
        by_metric = metric * ((scores / LENGTH_DEVIATION + DIAGONAL_PRIOR) / squares)[:, None]

        by_change = self._first.T @ (by_metric + self._offsets.T @ by_nodes)
        by_entries = by_change[self._rows, self._columns]
        by_logarithm = by_entries * np.exp(entries) - DIAGONAL_PRIOR
        return loss, np.concatenate(
            [by_logs, np.where(self._on_diagonal, by_logarithm, by_entries)]
        )

    def _misfit(self, nodes: Floats, logs: Floats) -> tuple[float, Floats, Floats]:
        """Minus the log likelihood (equation 5.8), and its gradients by `logs` and by `nodes`."""
        trend, nugget, warp = np.exp(logs)
        ratios = self._values / warp
        standard, _, unit = _standardised(np.arcsinh(ratios) if self._warped else self._values)
        covariance, products, slopes = _covariance(nodes, nodes, trend)
        whitener = _inverse_factor(covariance, nugget)
        _, weights, variance = _regress(whitener, standard)
        count = len(nodes)
        loss = count * (math.log(variance) / 2 + math.log(unit)) - np.log(whitener.diagonal()).sum()

        # Equation 5.9: twice the gradient by each entry of the covariance matrix.
        by_entry = whitener.T @ whitener - np.outer(weights, weights / variance)
        by_trend = trend * np.vdot(by_entry, products * (1 + products / 2)) / 2
        by_nugget = nugget * by_entry.trace() / 2
        pulls = by_entry * slopes * (5 / 3)
        by_nodes = (pulls + trend * by_entry * (1 + products)) @ nodes
        by_nodes -= pulls.sum(axis=1)[:, None] * nodes

        by_warp = 0.0
        if self._warped:
            stretches = np.hypot(1, ratios)
            loss += np.log(warp * stretches).sum()
            by_warp = (stretches**-2).sum() - weights @ (ratios / stretches) / (variance * unit)
        return loss, np.array([by_trend, by_nugget, by_warp]), by_nodes


def _covariance(left: Floats, right: Floats, trend: float) -> tuple[Floats, Floats, Floats]:
    """`(m, n)` covariances, with the products `p` and `(1 + r) exp(-r)` for the gradient."""
    products = left @ right.T
    squares = 5 * abs(_squares(left)[:, None] + _squares(right) - 2 * products)
    distances = np.sqrt(squares)
    decays = np.exp(-distances)
    slopes = (1 + distances) * decays
    return slopes + squares * decays / 3 + trend * products * (1 + products / 2), products, slopes


def _inverse_factor(covariance: Floats, nugget: float) -> Floats:
    """The inverse of the lower Cholesky factor of the covariance with its nugget."""
    from scipy.linalg import lapack

    jitter, failed = JITTER, True
    while failed:
        matrix = covariance + np.diag(nugget + jitter * covariance.diagonal())
        factor, failed = lapack.dpotrf(matrix, lower=True)
        jitter *= 100
    return np.asarray(lapack.dtrtri(factor, lower=True)[0])


def _regress(whitener: Floats, values: Floats) -> tuple[float, Floats, float]:
    """The likeliest constant mean, the weights of the kernel's terms, and their variance."""
    ones, whitened = whitener.sum(axis=1), whitener @ values
    mean = float(ones @ whitened / (ones @ ones))
    residuals = whitened - mean * ones
    return mean, residuals @ whitener, float(residuals @ residuals) / len(values) or 1.0


def _standardised(values: Floats) -> tuple[Floats, float, float]:
    """Values within 0 and 1, and the level and the unit that give them back."""
    level = float(values.min())
    unit = float(values.max()) - level or 1.0
    return (values - level) / unit, level, unit


def _relative(values: Floats, origin: float) -> Floats:
    """Differences from the origin, over their typical size."""
    gaps = values / 2 - origin / 2
    return gaps / (_typical(gaps) or 1.0)


def _typical(gaps: Floats) -> float:
    """The median size of those that are not 0."""
    sizes = np.sort(abs(gaps[gaps != 0]))
    return float(max(sizes[len(sizes) // 2], 1e-100 * sizes[-1])) if len(sizes) else 0.0


def _squares(rows: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def _spread(offsets: Floats) -> float:
    return math.sqrt(np.vdot(offsets, offsets) / len(offsets))
