"""What the manual says that the search does with integers and under noise."""

import numpy as np
import pytest
from helpers import bowl
from promises.common import Watched, column, rows_of

from rro_ng import minimize

STRATEGY_ALONE = dict.fromkeys(
    ["gradient_flights", "axis_flights", "difference_flights", "model_flights", "restarts"], False
)


def test_a_strategy_tries_the_next_integer_however_far_its_reals_have_converged():
    fun = Watched(lambda x: np.abs(x - [2, 3, 1.25, 1.25, 1.25]).sum())
    settings = {"integrality": [True, True, False, False, False], "options": STRATEGY_ALONE}
    minimize(fun, [(-5, 5)] * 5, "AdaptiveRRO", 900, 0, **settings)
    points = np.array(fun.points)
    converged = points[np.abs(points[:, 2:] - 1.25).max(axis=1) < 1e-3]
    assert len(converged) > 200
    assert (converged[:, :2] != [2, 3]).any(axis=1).mean() > 1 / 80  # half the stated share


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_with_mostly_integers_the_budget_ends_on_the_reals_alone(seed):
    def rough_in_its_integers(x):
        kinks = abs(x[8] + x[9] - 2.5) + 10 * abs(x[8] - x[9])
        return bowl(x) + kinks + 5 * np.sin(7 * x[:8] @ np.arange(1, 9))

    fun = Watched(rough_in_its_integers)
    settings = {"integrality": [True] * 8 + [False] * 2, "options": {"model_flights": False}}
    result = minimize(fun, [(-5, 5)] * 10, "AdaptiveRRO", 600, seed, **settings)
    assert (np.array(fun.points)[-30:, :8] == result.x[:8]).all(axis=1).mean() > 0.9


@pytest.mark.slow
def test_a_small_problem_repeats_points_only_once_all_are_tried():
    fun = Watched()
    result = minimize(fun, [(1, 3), (0, 3)], "AdaptiveRRO", 20, 0, integrality=True)
    assert len({tuple(x) for x in fun.points[:12]}) == 12 and result.nfev == len(fun) == 20


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_answer_keeps_about_two_deviations_inside_a_noisy_constraint_in_any_unit(unit):
    deviation, margins = 0.05, []
    for seed in range(4):
        noise = np.random.default_rng(seed).normal

        def measure(x, noise=noise):
            return ((x - 1) ** 2).sum() + 0.01 * noise(), unit * (x[0] + deviation * noise())

        result = minimize(
            measure, [(-5, 5)] * 2, "AdaptiveRRO", 600, seed, constraints=1, noisy=True
        )
        margins.append(-result.x[0] / deviation)
    assert 1.2 < np.median(margins) < 4


@pytest.mark.parametrize("method", ["PHO", "AdaptiveRRO"])
def test_under_noise_the_answer_is_an_estimate_also_after_a_resume(method, tmp_path):
    noise = np.random.default_rng(0).normal
    fun, log = Watched(lambda x: bowl(x) + noise()), tmp_path / "log.csv"
    for budget in (300, 301):
        result = minimize(fun, [(-5, 5)] * 2, method, budget, 0, noisy=True, log=log)
        assert result.history[-1, 1] == min(fun.values) < -1.5  # which no point truly has
        assert bowl(result.x) < 0.5 and abs(result.fun - bowl(result.x)) < 0.9
    assert column(rows_of(log), "value") == fun.values
