import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

from rro_ng.models import gaussian_process
from rro_ng.models.gaussian_process import GaussianProcess, Kernel


def sample(count, dimension, seed=0):
    return np.random.default_rng(seed).random((count, dimension))


def waves(points):
    return np.sin(5 * points[:, 0]) + points[:, 1] * np.cos(3 * points[:, -1])


def test_the_posterior_is_that_of_the_textbook_formulas():
    points, others = sample(15, 2), sample(6, 2, seed=1)
    values, kernel = waves(points), Kernel(2, noisy=True)
    kernel.shape = np.array([[1.0, 0], [0.4, 0.7]])
    model = GaussianProcess(points, values, kernel)

    def covariance(left, right):
        left, right = ((side - points.mean(axis=0)) @ model.metric for side in (left, right))
        r, p = np.sqrt(5) * cdist(left, right) + 1e-12, left @ right.T
        return 2**-1.5 / gamma(2.5) * r**2.5 * kv(2.5, r) + p + p**2 / 2

    inverse = np.linalg.inv(covariance(points, points) + np.exp(-2) * np.eye(15))
    level = (inverse @ values).sum() / inverse.sum()
    variance = (values - level) @ inverse @ (values - level) / 15
    across = covariance(others, points)
    left = np.diag(covariance(others, others) - across @ inverse @ across.T)
    means, deviations = model.predict(others)
    assert means == pytest.approx(level + across @ inverse @ (values - level))
    assert deviations == pytest.approx(np.sqrt(variance * left))


@pytest.mark.parametrize("origin", [None, 0.3])
def test_the_gradient_of_the_loss_matches_differences(origin):
    points = sample(20, 3)
    loss = gaussian_process._Loss(np.tri(3), points - points.mean(axis=0), waves(points), origin)
    guess = np.r_[0.5, -4, 0.2, sample(1, 6)[0] - 0.5]
    expected = approx_fprime(guess, lambda guess: loss(guess)[0], 1e-7)
    assert loss(guess)[1] == pytest.approx(expected, abs=1e-4)


def test_the_gradient_of_a_rotated_quadratic_is_its_own():
    root = np.array([[30.0, 20, 10], [1, -2, 1], [0.3, 0.1, -0.5]])
    points = sample(30, 3)
    model = GaussianProcess(points, ((points @ root.T) ** 2).sum(axis=1))
    _, gradient = model.slope(np.full(3, 0.5))
    assert gradient == pytest.approx(root.T @ root @ np.ones(3), rel=1e-3)


def test_the_gradient_matches_differences_of_the_mean():
    points = sample(25, 3)
    model, point = GaussianProcess(points, waves(points), Kernel(3)), np.array([0.3, 0.6, 0.5])
    mean, gradient = model.slope(point)
    assert mean == pytest.approx(model.mean(point[None])[0])
    slopes = approx_fprime(point, lambda x: model.mean(x[None])[0], 1e-6)
    assert gradient == pytest.approx(slopes, abs=1e-3)


def test_the_metric_finds_the_one_direction_that_matters():
    points, direction = sample(50, 3), np.array([2, -2, 1]) / 3
    model = GaussianProcess(points, np.sin(9 * points @ direction))
    axes, sizes, _ = np.linalg.svd(model.metric)
    assert abs(axes[:, 0] @ direction) > 0.999
    assert sizes[0] > 10 * sizes[1]


def test_noise_is_measured_and_smoothed_away():
    points = sample(120, 2)
    noise = 0.2 * np.random.default_rng(1).standard_normal(120)
    model = GaussianProcess(points, waves(points) + noise)
    assert model.noise == pytest.approx(0.2, rel=0.2)
    assert np.std(model.mean(points) - waves(points)) < 0.1


def test_a_warp_orders_values_over_many_powers_of_ten():
    points, others = sample(40, 2), sample(200, 2, seed=1)
    model = GaussianProcess(points, np.exp(12 * waves(points)), origin=1.0)
    assert np.mean((model.mean(others) > 0) == (waves(others) > 0)) > 0.9


def test_an_expected_point_loses_its_doubt_and_moves_no_mean():
    points, others = sample(8, 2), sample(5, 2, seed=1)
    model = GaussianProcess(points, waves(points), Kernel(2))
    means, deviations = model.predict(others)
    model.expect(others[:1])
    assert model.predict(others)[0] == pytest.approx(means)
    assert model.predict(others)[1][0] < 0.2 * deviations[0]


@pytest.mark.parametrize("origin", [None, 1.0])
@pytest.mark.parametrize(
    ("points", "values"),
    [
        (sample(1, 2), np.ones(1)),
        (sample(9, 2), np.ones(9)),
        (np.ones((9, 2)), np.arange(9.0)),
        (np.repeat(sample(3, 2), 3, axis=0), np.arange(9.0)),
        (sample(9, 2), np.r_[1e300, np.arange(8.0)]),
        (1e-100 * sample(9, 2), 1e-200 * np.arange(9.0)),
    ],
)
def test_degenerate_data_gives_finite_predictions(points, values, origin):
    model = GaussianProcess(points, values, origin=origin)
    assert np.isfinite(model.predict(points)).all()
