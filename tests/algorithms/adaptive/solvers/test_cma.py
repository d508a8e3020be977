"""The arithmetic of the evolution strategy."""

import numpy as np
import pytest
from scipy import stats

from rro_ng.algorithms.adaptive.solvers.cma.covariance import Covariance
from rro_ng.algorithms.adaptive.solvers.cma.stagnation import Pace, Stagnation
from rro_ng.algorithms.adaptive.solvers.cma.step_size import StepSize
from rro_ng.algorithms.adaptive.solvers.cma.strategy import orthogonal_normal
from rro_ng.algorithms.adaptive.solvers.cma.surrogate import Surrogate
from rro_ng.algorithms.adaptive.solvers.cma.weights import weights_for
from rro_ng.functions import formulas
from rro_ng.models.quadratic import Quadratic

TURN = stats.special_ortho_group.rvs(5, random_state=0)
PLACE = np.array([1.3, -2.1, 3.2, 0.7, -0.4])


def test_the_weights_are_the_tutorials():
    weights = weights_for(6)
    assert weights.positive == pytest.approx([0.63704, 0.28457, 0.07839], abs=1e-5)
    assert weights.mu_eff == pytest.approx(
        2.0286, abs=1e-4
    ) and weights.negative.sum() == pytest.approx(-1)
    assert weights.recombine(np.eye(6)) == pytest.approx([*weights.positive, 0, 0, 0])


def test_samples_are_normal_and_orthogonal():
    points = orthogonal_normal(np.random.default_rng(0), 3000, 3)
    assert stats.kstest(points, "norm").pvalue.min() > 0.01
    assert np.triu(points[:3] @ points[:3].T, 1) == pytest.approx(0, abs=1e-12)


def test_sigma_grows_on_a_straight_path_shrinks_on_a_zigzag_and_else_holds():
    def after(steps):
        step_size = StepSize(1.0, 10)
        for step in steps:
            step_size.adapt(step, 1.0)
        return step_size.sigma

    assert (
        after(np.ones((20, 10))) > 10
        and after(np.ones((20, 10)) * (-1.0) ** np.arange(20)[:, None]) < 0.3
    )
    noise = np.random.default_rng(0).standard_normal((200, 20, 10))
    assert np.log([after(steps) for steps in noise]).mean() == pytest.approx(0, abs=0.07)


@pytest.mark.parametrize("dimension", [4, 120])
def test_the_covariance_narrows_along_an_axis_that_selection_punishes(dimension):
    covariance, rng, weights = Covariance(dimension), np.random.default_rng(0), weights_for(20)
    for _ in range(150):
        steps = covariance.colour(rng.standard_normal((20, dimension)))
        steps = steps[np.argsort(abs(steps[:, 0]))]
        covariance.adapt(
            steps,
            normal=covariance.whiten(steps),
            move=weights.recombine(steps),
            weights=weights,
            sampled=np.ones(20),
        )
    spread = covariance.colour(rng.standard_normal((500, dimension))).std(axis=0)
    assert spread[0] < 0.3 * np.median(spread)
    assert covariance.whiten(covariance.colour(np.eye(dimension))) == pytest.approx(
        np.eye(dimension), abs=1e-6
    )


def test_the_model_finds_a_quadratics_minimum_and_stays_within_reach_of_a_saddle():
    z = np.random.default_rng(0).standard_normal((32, 5))
    surrogate = Surrogate(5)
    surrogate.remember(z, 1e200 * formulas.elliptic((z - PLACE) @ TURN))
    assert surrogate.step(lambda points: points) == pytest.approx(PLACE, abs=1e-2)
    x, y = z[:, :2].T
    saddle = Quadratic(z[:, :2], x + y + (x**2 - y**2) / 2, weights=np.ones(32), size=6)
    assert saddle.hessian == pytest.approx(np.diag([1, -1]), abs=1e-9)
    step = saddle.newton_step(3)
    assert (step < 0).all() and np.linalg.norm(step) <= 3


def test_the_model_rests_after_failures():
    surrogate, z = Surrogate(5), np.random.default_rng(0).standard_normal((32, 5))
    surrogate.remember(z, (z**2).sum(axis=1))
    for _ in range(3):
        surrogate.judge(9.0, np.arange(8.0))
    assert [surrogate.step(lambda points: points) is None for _ in range(5)] == [True] * 4 + [False]


def test_a_strategy_is_slow_once_it_has_settled_and_stops_shrinking():
    def is_slow(shrinking, narrowest):
        pace = Pace(10, population=10)  # which allows 50 generations for a factor of 3
        verdicts = [pace.is_slow(10 * g, narrowest * shrinking**g) for g in range(200)]
        return verdicts[-1]

    assert is_slow(0.999, narrowest=1e-4)
    assert not is_slow(0.97, narrowest=1e-4) and not is_slow(1, narrowest=0.05)


def test_a_run_ends_on_a_plateau_or_when_it_settles_above_the_incumbent():
    def generations(ranked, incumbent):
        stagnation = Stagnation(5, 8)
        ends = (
            stagnation.is_reached(ranked(g), incumbent=incumbent, spread=0.01) for g in range(200)
        )
        return next((g for g, has_ended in enumerate(ends) if has_ended), None)

    def converging(generation):
        return 1 + 0.9**generation * np.arange(1, 9)

    assert generations(lambda _: np.ones(8), 0) == 2
    assert (
        generations(converging, incumbent=0) < 40 and generations(converging, incumbent=1) is None
    )
