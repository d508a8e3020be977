"""Whole runs in which the model-based search goes first."""

import pickle

import numpy as np
import pytest

import rro_ng

ROOT = np.array([[30.0, 20, 10], [1, -2, 1], [0.3, 0.1, -0.5]])


def valley(x):
    return float(((ROOT @ (x - [1, -2, 0.5])) ** 2).sum())


def solve(fun, bounds, budget, **keywords):
    return rro_ng.minimize(fun, bounds, "AdaptiveRRO", budget, **{"rng": 0} | keywords)


def test_a_narrow_rotated_valley_takes_fifteen_evaluations_a_variable():
    assert solve(valley, [(-5, 5)] * 3, 45).fun < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fun", "lowest"),
    [
        (lambda x: 1.0, 1.0),
        (lambda x: float(x[0] > 0.3), 0.0),
        (lambda x: 1e300 * float(x[0] > 0.3) - 1e300 * float(x[0] < 0.2), -1e300),
        (lambda x: 1e9 if x[0] > 0.4 else round(x[0], 1), 0.0),
        (lambda x: -np.inf if x[0] < 0.2 else x[0], -np.inf),
        (lambda x: np.nan if x[0] > 0.6 else 1e-300 * round(x[0], 1), 0.0),
    ],
)
@pytest.mark.parametrize("dimension", [1, 2])
def test_flat_and_extreme_values_are_searched_like_any_others(fun, lowest, dimension):
    assert solve(fun, [(0, 1)] * dimension, 30).fun == lowest


def test_a_small_space_is_searched_whole_without_a_repeat():
    seen = []
    solve(lambda x: seen.append(tuple(x)) or x[0] * x[1], [(0, 3)] * 2, 16, integrality=True)
    assert len(set(seen)) == 16


def test_a_stored_search_goes_on_bit_for_bit():
    def steps(optimizer, count):
        for _ in range(count):
            points = optimizer.ask()
            optimizer.tell([valley(x) for x in points], points[:, :1] ** 2 - 0.5)
        return points

    optimizer = rro_ng.create("AdaptiveRRO", [(-5, 5)] * 3, 0, 60, constraints=1)
    steps(optimizer, 5)
    copy = pickle.loads(pickle.dumps(optimizer))
    assert np.array_equal(steps(copy, 4), steps(optimizer, 4))


@pytest.mark.parametrize("workers", [16, 64])
def test_in_the_second_round_every_worker_gets_its_own_good_point(workers):
    optimizer = rro_ng.create("AdaptiveRRO", [(-5, 5)] * 3, 0, 4 * workers, workers=workers)
    first = [valley(x) for x in optimizer.ask()]
    optimizer.tell(first)
    points = optimizer.ask()
    assert len(np.unique(points, axis=0)) == workers
    assert np.median([valley(x) for x in points]) < 0.01 * np.median(first)


@pytest.mark.parametrize("elsewhere", [np.nan, 1e9])
def test_one_working_design_among_failures_is_improved(elsewhere):
    def needle(x):
        return float(((x - 0.3) ** 2).sum()) if abs(x - 0.3).max() < 0.01 else elsewhere

    known = np.array([[0.305, 0.296]])
    result = solve(needle, [(-1, 1)] * 2, 45, warm_start=(known, [needle(known[0])]))
    assert result.fun < 1e-3 * needle(known[0])


def test_the_best_stock_sizes_under_a_limit_are_found():
    """A beam's section from two catalogues. The answer comes from trying every pair."""
    widths, heights = np.arange(10, 42, 2), np.arange(20, 160, 5)

    def beam(x):
        width, height = widths[int(x[0])], heights[int(x[1])]
        return width * height, 3e7 / (width * height**2) - 250, height - 6 * width

    every = [beam(x) for x in np.ndindex(len(widths), len(heights))]
    lightest = min(area for area, *limits in every if max(limits) <= 0)
    result = solve(beam, [(0, 15), (0, 27)], 30, integrality=True, constraints=2)
    assert result.fun == lightest


def test_rounded_values_and_a_band_of_failures_do_not_stall_it():
    def simulate(x):
        return np.nan if 0.3 < x.sum() < 0.7 else round(5 + ((x - [0.8, 0.6]) ** 2).sum(), 3)

    assert solve(simulate, [(0, 1)] * 2, 30, x0=[0.1, 0.1]).fun == 5


def test_a_search_that_is_built_anew_for_each_point_learns_from_earlier_results():
    points = list(np.random.default_rng(0).uniform(-5, 5, (20, 3)))
    first_best = min(map(valley, points))
    for seed in range(8):
        optimizer = rro_ng.create("AdaptiveRRO", [(-5, 5)] * 3, seed)
        optimizer.inject(points, list(map(valley, points)))
        points.append(optimizer.ask()[0])
    assert min(map(valley, points)) < 1e-3 * first_best


@pytest.mark.slow
def test_under_noise_the_answer_is_well_within_the_noise():
    rng = np.random.default_rng(0)

    def measure(x):
        return ((x - [1, -2]) ** 2).sum() + rng.standard_normal()

    found = [solve(measure, [(-5, 5)] * 2, 40, noisy=True, rng=seed).x for seed in range(3)]
    assert np.median(((np.array(found) - [1, -2]) ** 2).sum(axis=1)) < 0.3


def test_with_no_budget_the_model_finishes_a_minimum_and_then_hands_over():
    optimizer = rro_ng.create("AdaptiveRRO", [(-5, 5)] * 2, 0)
    while not optimizer.context.is_model_done:
        optimizer.tell(((optimizer.ask() - 1) ** 2).sum(axis=1))
    assert optimizer.best_f < 1e-8
    assert optimizer.evaluations < 80
    assert "Bayesian optimisation" not in optimizer._scheduler.running


def test_an_ample_budget_spends_no_time_on_the_model():
    optimizer = rro_ng.create("AdaptiveRRO", [(-5, 5)] * 3, 0, 6000)
    for _ in range(10):
        optimizer.tell([valley(x) for x in optimizer.ask()])
    assert "Bayesian optimisation" not in optimizer.context.runs


def test_equalities_are_left_to_the_descents():
    """On the unit sphere with x0 = x1, the sum of the coordinates is least at -sqrt(3)."""

    def outputs(x):
        gaps = np.array([x @ x - 1, x[0] - x[1]])
        return np.r_[x.sum(), gaps - 1e-6, -gaps - 1e-6]

    optimizer = rro_ng.create("AdaptiveRRO", [(-2, 2)] * 3, 0, 120, constraints=4)
    while optimizer.evaluations < 120:
        rows = np.array([outputs(x) for x in optimizer.ask()])
        optimizer.tell(rows[:, 0], rows[:, 1:])
        assert optimizer.context.is_model_done or optimizer.evaluations < 8
    assert optimizer.best_violation == 0
    assert optimizer.best_f == pytest.approx(-np.sqrt(3), abs=1e-3)


@pytest.mark.slow
def test_the_model_outgrows_a_step_that_is_far_too_small():
    result = rro_ng.minimize(valley, [(-50, 50)] * 3, "AdaptiveRRO", 75, 0, x0=[-2] * 3, step=0.01)
    assert result.fun < 1e-3
