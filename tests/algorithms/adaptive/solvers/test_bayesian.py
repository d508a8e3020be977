import numpy as np
import pytest
from scipy import integrate, stats

import rro_ng
from rro_ng.algorithms.adaptive.solvers.bayesian.acquisition import (
    chance_of_success,
    log_expected_improvement,
)
from rro_ng.algorithms.adaptive.solvers.bayesian.optimum import optimum
from rro_ng.algorithms.adaptive.solvers.bayesian.region import Region, open_minimum
from rro_ng.algorithms.adaptive.solvers.bayesian.surrogates import Surrogates
from rro_ng.models.gaussian_process import GaussianProcess


def context_with(points, values, constraints=None):
    count = 0 if constraints is None else constraints.shape[1]
    optimizer = rro_ng.create("AdaptiveRRO", [(0, 1)] * points.shape[1], 0, constraints=count)
    optimizer.inject(points, values, constraints)
    return optimizer.context


def sample(count, dimension=2):
    return np.random.default_rng(0).random((count, dimension))


@pytest.mark.parametrize("gain", [-6.0, -0.5, 0.0, 3.0])
def test_the_expected_improvement_is_the_integral_that_defines_it(gain):
    expected = integrate.quad(lambda y: y * stats.norm.pdf(y, gain, 2), 0, np.inf)[0]
    found = log_expected_improvement(np.array([gain]), np.array([2.0]))
    assert np.exp(found) == pytest.approx(expected)


def test_far_in_the_tail_it_follows_the_density_over_the_squared_score():
    found = log_expected_improvement(np.array([-300.0]), np.ones(1))
    assert found == pytest.approx(stats.norm.logpdf(300) - 2 * np.log(300), abs=1e-3)


def test_the_chance_of_success_falls_from_a_result_to_a_failure():
    points = np.array([[0.0], [0.5], [1.0]])
    assert chance_of_success(points, points[::2], 1) == pytest.approx([1, 0.5, 0])


def test_the_optimum_of_the_models_is_where_a_constraint_meets_a_wall():
    points = 0.5 + sample(25) / 2
    values, limit = -points @ [3, 1], (points**2).sum(axis=1) - 1.64
    context = context_with(points, values, limit[:, None])
    region = Region(context, int(context.archive.values.argmin()), np.eye(2), radius=0.5)
    models = [GaussianProcess(points, values), GaussianProcess(points, limit)]
    found = optimum(region, models, region.centre, np.ones(2, bool))
    assert found == pytest.approx([1, 0.8], abs=1e-3)


def test_a_finished_minimum_gives_way_to_the_next_best_one():
    def two_wells(points):
        return np.minimum(((points - 0.2) ** 2).sum(1), 0.01 + ((points - 0.8) ** 2).sum(1))

    points = np.vstack([sample(20), [[0.8, 0.8], [0.2, 0.2]]])
    assert open_minimum(context_with(points, two_wells(points))) == 21
    points = np.vstack([points, 0.2 + 1e-8 * sample(6)])
    assert open_minimum(context_with(points, two_wells(points))) == 20


def test_misses_shrink_the_region_and_a_plateau_does_not():
    def width(near_values):
        points = np.vstack([[[0.5, 0.5]], sample(10), 0.5 + 1e-3 * sample(10)])
        context = context_with(points, np.r_[0, 2 + np.arange(10), near_values])
        return Region(context, 0, np.eye(2)).axes[0, 0]

    assert width(np.linspace(0.1, 1, 10)) < 1e-3
    assert width(np.zeros(10)) > 0.1


def test_of_a_hundred_constraints_few_get_a_model_and_the_most_broken_comes_first():
    points = sample(30)
    constraints = points[:, :1] - np.linspace(0.9, 0.1, 100)
    context = context_with(points, points[:, 1], constraints)
    rows = np.argsort(-points[:, 0])
    models = Surrogates(2, is_rough=False).models(context, rows, {})
    assert len(models) <= 10
    assert np.sign(models[0].mean(np.array([[0.07, 0.5], [0.13, 0.5]]))).tolist() == [-1, 1]
