import numpy as np
import pytest
from scipy import optimize

import rro_ng
from rro_ng.algorithms.adaptive.solvers.gauss_newton.subproblem import (
    StepLimits,
    damped_step,
    linear_step,
)
from rro_ng.spaces.goals import SumOfSquares

TIMES = np.linspace(0, 4e-6, 30)
TRUTH = np.array([3e4, 6e5, 2e4, 3e6])
BOUNDS = [(0, 1e9)] * 4
START = [1e4, 2e5, 5e4, 8e6]


def decays(x):
    return x[0] * np.exp(-x[1] * TIMES) + x[2] * np.exp(-x[3] * TIMES)


def rounds_to_solve(fun, bounds, x0, workers=1):
    """The batches until the cost is a millionth of a millionth of the start's."""
    search = rro_ng.create("AdaptiveRRO", bounds, 0, x0=x0, workers=workers, goal=SumOfSquares())
    enough, points = 1e-12 * np.sum(fun(np.array(x0, dtype=float)) ** 2) / 2, []
    while search.best_f > enough and search.iteration < 200:
        points.append(search.ask())
        search.tell([fun(x) for x in points[-1]])
    assert search.best_f <= enough
    return points


def test_a_damped_step_solves_the_damped_normal_equations():
    rng = np.random.default_rng(0)
    jacobian, residuals = rng.normal(size=(8, 3)), 10 * rng.normal(size=8)
    step = damped_step(jacobian, residuals, 0.1)
    dampings = -(residuals + jacobian @ step) @ jacobian / step
    assert np.linalg.norm(step) == pytest.approx(0.1, rel=0.05)
    assert dampings == pytest.approx(dampings[0]) and dampings[0] > 0


def test_a_step_that_meets_a_bound_moves_the_other_parameters_as_scipy_does():
    jacobian, residuals = np.array([[1.0, 0.9], [0.9, 1.0], [0.5, 0.0]]), np.array([-3.0, -2, -1])
    low, high = np.array([-9.0, -9]), np.array([1.0, 9])
    expected = optimize.lsq_linear(jacobian, -residuals, (low, high), method="bvls").x
    assert expected[0] == 1
    assert linear_step(jacobian, residuals, StepLimits(low, high, 100)) == pytest.approx(expected)


def test_it_needs_fewer_evaluations_than_scipy_on_badly_scaled_decays():
    calls = []

    def residuals(x):
        calls.append(x)
        return decays(x) - decays(TRUTH)

    optimize.least_squares(residuals, START, bounds=(0, 1e9), x_scale="jac")
    theirs = len(calls)
    assert len(np.vstack(rounds_to_solve(residuals, BOUNDS, START))) < theirs


def test_sixteen_workers_need_a_third_of_the_rounds():
    def residuals(x):
        return decays(x) - decays(TRUTH)

    serial = np.vstack(rounds_to_solve(residuals, BOUNDS, START))
    assert len(rounds_to_solve(residuals, BOUNDS, START, workers=16)) <= len(serial) / 3


def test_it_crosses_zero_and_leaves_it():
    points = rounds_to_solve(lambda x: x - [-3, 40, 1e-3], [(-100, 100)] * 3, [1, 0, 0])
    assert len(np.vstack(points)) < 40


def test_a_slope_that_the_printed_digits_hide_gets_a_longer_probe():
    points = rounds_to_solve(lambda x: np.round(x - [3, 5], 1), [(0, 100)] * 2, [0.5, 0.5])
    _, first, *later = points
    second = next(batch for batch in later if abs(batch - 0.5).max() > 0.05)
    assert (abs(first - 0.5) < 0.05).all()  # These change no printed digit.
    assert (abs(second - 0.5).diagonal() > 0.05).all()
