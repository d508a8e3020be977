"""Expected values are scipy's. tests/promises/ has the kills and the resumes."""

import time

import numpy as np
import pytest
from scipy import optimize

import rro_ng
from rro_ng import InputError

TIMES = np.linspace(0, 4, 40)
SCATTER = np.random.default_rng(0).normal(size=40)
BOUNDS = [(0, 1e4), (0, 100), (-100, 100)]
START = [100, 0.5, 1]


def decay(times, height, rate, level):
    return height * np.exp(-rate * times) + level


DATA = decay(TIMES, 250, 1.3, 12) + SCATTER
BEST, COVARIANCE = optimize.curve_fit(decay, TIMES, DATA, START)
ERRORS = np.sqrt(COVARIANCE.diagonal())


def residuals(x):
    return decay(TIMES, *x) - DATA


def printed(values):
    return np.array([float(f"{value:.5g}") for value in values])


def fit(fun=residuals, bounds=BOUNDS, budget=60, x0=START, **keywords):
    return rro_ng.least_squares(fun, bounds, budget, 0, x0=x0, **keywords)


def test_the_fields_are_those_of_scipy():
    ours = fit(budget=130)
    theirs = optimize.least_squares(residuals, START, jac="3-point", ftol=1e-14, xtol=1e-14)
    assert ours.x == pytest.approx(theirs.x, rel=1e-6)
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-10)
    assert ours.fun == pytest.approx(residuals(ours.x))
    assert ours.jac == pytest.approx(theirs.jac, rel=0.01, abs=1e-4)
    assert ours.covariance == pytest.approx(COVARIANCE, rel=0.01)
    assert ours.correlations[0] == (1, 2, pytest.approx(COVARIANCE[1, 2] / ERRORS[1:].prod(), 0.01))
    assert (ours.nfev, ours.success) == (130, True)


def test_given_deviations_are_taken_as_they_are():
    expected = optimize.curve_fit(decay, TIMES, DATA, START, np.full(40, 5.0), True)[1]
    result = fit(lambda x: residuals(x) / 5, absolute_sigma=True)
    assert result.covariance == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("budget", [30, 75])
def test_five_printed_digits_leave_the_errors_right(budget):
    result = fit(lambda x: printed(decay(TIMES, *x)) - DATA, budget=budget)
    assert (abs(result.x - BEST) < 0.1 * ERRORS).all()
    assert result.standard_errors == pytest.approx(ERRORS, rel=0.03)


def test_a_parameter_that_bends_the_model_sharply_gets_shorter_differences():
    def wave(times, frequency, height):
        return np.exp(height) * np.sin(np.exp(frequency) * times)

    data = wave(TIMES, 2.5, 3) + SCATTER
    _, covariance = optimize.curve_fit(wave, TIMES, data, [2.5, 3])
    result = fit(lambda x: wave(TIMES, *x) - data, [(-9, 9)] * 2, 40, x0=[2.49, 2.8])
    assert result.covariance == pytest.approx(covariance, rel=0.03, abs=1e-8)


def test_failures_at_the_start_and_in_the_differences_leave_them_right():
    calls = iter(range(1000))
    result = fit(lambda x: residuals(x) if next(calls) % 5 else np.nan, budget=130)
    assert result.x == pytest.approx(BEST, rel=1e-4)
    assert result.standard_errors == pytest.approx(ERRORS, rel=0.03)


def test_a_run_that_a_target_ends_gets_errors_from_its_model():
    result = fit(target=(1 + 1e-8) * np.sum(residuals(BEST) ** 2) / 2)
    assert result.nfev < 40
    assert result.standard_errors == pytest.approx(ERRORS, rel=0.1)


def test_a_run_that_an_error_ends_gets_errors_from_its_model():
    def fun(x):
        if x == pytest.approx(BEST, rel=1e-5):
            raise ZeroDivisionError
        return residuals(x)

    with pytest.raises(ZeroDivisionError) as caught:
        fit(fun, budget=300)
    assert caught.value.result.standard_errors == pytest.approx(ERRORS, rel=0.1)


def test_whole_numbers_alone_have_no_errors_however_large_the_budget():
    assert fit(budget=5, integrality=True, x0=None).summary().count("fixed or discrete") == 3


@pytest.mark.parametrize("budget", [1, 3, 7])
def test_too_few_evaluations_give_no_errors_and_do_not_blame_the_data(budget):
    result = fit(budget=budget)
    assert result.fun == pytest.approx(residuals(result.x))
    assert np.isnan(result.standard_errors).all() and not result.undetermined.any()
    assert "too few evaluations" in result.summary()


@pytest.mark.parametrize(
    ("level", "keywords", "words"),
    [
        ((-100, 10), {}, "on a bound"),
        ((10, 10), {}, "fixed"),
        ((-100, 10), {"integrality": [0, 0, 1]}, "discrete"),
    ],
)
def test_a_held_parameter_has_no_error_and_the_others_allow_for_that(level, keywords, words):
    result = fit(bounds=[*BOUNDS[:2], level], x0=[100, 0.5, max(level[0], 1)], **keywords)
    best, covariance = optimize.curve_fit(lambda t, *x: decay(t, *x, 10), TIMES, DATA, START[:2])
    assert result.x == pytest.approx([*best, 10], rel=1e-4)
    assert result.covariance[:2, :2] == pytest.approx(covariance, rel=0.01)
    assert np.isnan(result.covariance[2]).all()
    assert result.on_bound.tolist() == [False, False, words == "on a bound"]
    assert words in result.summary(["height", "rate", "level"]).splitlines()[2]


@pytest.mark.parametrize("shown", [np.asarray, printed])
@pytest.mark.parametrize(
    ("height", "expected"),
    [(np.multiply, [0, 3]), (np.add, [0, 3]), (lambda first, unused: first, [3])],
)
def test_parameters_that_the_data_cannot_tell_apart_are_named(height, expected, shown):
    def fun(x):
        return shown(decay(TIMES, height(x[0], x[3]), x[1], x[2])) - DATA

    result = fit(fun, [*BOUNDS, (0.1, 1e3)], x0=[*START, 2], budget=70)
    assert np.flatnonzero(result.undetermined).tolist() == expected
    assert np.isinf(result.standard_errors[expected]).all()
    assert result.standard_errors[1:3] == pytest.approx(ERRORS[1:], rel=0.03)
    assert "not determined" in result.summary()


def test_a_lone_residual_that_two_parameters_do_not_change_is_fitted():
    assert fit(lambda x: x[0] - 3, budget=40).x[0] == pytest.approx(3)


def test_fewer_residuals_than_parameters_are_fitted_exactly():
    result = fit(lambda x: residuals(x)[::20])
    assert result.cost < 1e-15
    assert np.isinf(result.standard_errors).all()


@pytest.mark.parametrize("keep_feasible", [False, True])
def test_an_active_constraint_is_met(keep_feasible):
    limit = optimize.NonlinearConstraint(lambda x: x[0] * x[1], 0, 280, keep_feasible=keep_feasible)
    result = fit(constraints=limit, budget=50)
    on_limit = optimize.least_squares(lambda x: residuals([x[0], 280 / x[0], x[1]]), [250, 12])
    assert result.constr_violation == 0
    assert result.cost == pytest.approx(on_limit.cost, rel=1e-5)


def test_an_equality_is_followed():
    result = fit(constraints=optimize.LinearConstraint([[1, 0, 1]], 260, 260))
    on_line = optimize.least_squares(lambda x: residuals([x[0], x[1], 260 - x[0]]), [250, 1])
    assert result.constr_violation == 0
    assert result.cost == pytest.approx(on_line.cost, rel=1e-5)


def test_an_infeasible_start_is_left():
    result = fit(lambda x: (residuals(x), 1.5 - x[1]), constraints=1)
    best, _ = optimize.curve_fit(lambda t, height, level: decay(t, height, 1.5, level), TIMES, DATA)
    assert result.x == pytest.approx([best[0], 1.5, best[1]], rel=1e-4)


def test_with_no_feasible_point_the_residuals_are_those_at_x_and_there_are_no_errors():
    result = fit(lambda x: (residuals(x), 1.0), constraints=1, budget=12)
    assert result.x.tolist() != START and result.fun.tolist() == residuals(result.x).tolist()
    assert np.isnan(result.standard_errors).all() and "no point was feasible" in result.summary()


def test_a_gap_in_the_data_is_not_taken_for_a_model_that_gives_nothing():
    result = fit(lambda x: np.append(residuals(x), np.nan), budget=3)
    assert "one or more of the residuals were not finite" in result.message


@pytest.mark.parametrize("x0", [None, [3, 15], [7, 7]])
def test_a_tuple_of_two_pairs_is_read_as_pairs(x0):
    assert fit(lambda x: x - 7, ((0, 10), (5, 20)), 20, x0).x == pytest.approx([7, 7])


def test_no_start_is_needed():
    assert fit(x0=None, budget=100).x == pytest.approx(BEST, rel=1e-4)


@pytest.mark.slow
def test_the_rest_of_the_budget_finds_a_better_valley():
    def waves(x):
        return x[0] * np.sin(x[1] * TIMES) - 2 * np.sin(3 * TIMES)

    assert optimize.least_squares(waves, [1, 0.7], bounds=(0.1, 10)).cost > 1
    assert fit(waves, [(0.1, 10)] * 2, x0=[1, 0.7], budget=300).x == pytest.approx([2, 3])


@pytest.mark.slow
def test_worker_processes_give_the_same_fit_as_one_process_past_a_timeout():
    def hanging(x):
        while x[1] > 2:
            time.sleep(1)
        return x[0] * np.exp(-x[1] * TIMES) + x[2] - DATA

    settings = {"x0": [[100, 3, 1], START], "budget": 18, "on_error": "skip"}
    serial = fit(lambda x: np.nan if x[1] > 2 else residuals(x), **settings)
    result = fit(hanging, workers=2, timeout=2, **settings)
    assert result.nfail >= 1
    assert result.x.tolist() == serial.x.tolist() == pytest.approx(BEST, rel=0.01)


def test_a_callback_gets_a_fit():
    costs = []
    result = fit(callback=lambda so_far: costs.append(so_far.cost) or so_far.cost < 100)
    assert costs[-1] == result.cost < 100 < costs[-2]


def test_too_many_residuals_are_refused_at_the_first_evaluation():
    calls = []
    with pytest.raises(InputError, match="at most 714,285 residuals, got 714,286"):
        fit(lambda x: calls.append(x) or np.ones(714_286))
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "RRO"}, "takes no method"),
        ({"noisy": True}, "takes no noisy"),
        ({"worker": 2}, "workers"),
        ({"free": 3}, "unknown argument 'free'"),
        ({"sigma": 0.1}, "divide the residuals"),
        ({"bounds": tuple(zip(*BOUNDS, strict=True))}, "lows, highs"),
        ({"bounds": ([0, 1], [10, 100]), "x0": [5, 50]}, "lows, highs"),
        ({"bounds": ([0, 0], [10, 10]), "x0": None}, "lows, highs"),
        ({"bounds": [(0, 1)] * 501, "x0": None}, "at most 500 parameters"),
    ],
)
def test_refusals_name_their_cause(keywords, message):
    with pytest.raises(InputError, match=message):
        fit(**keywords)


def test_a_narrow_peak_far_from_zero_is_fitted_within_wide_bounds():
    waves = np.linspace(990, 1010, 40)

    def peak(height, place, width, level):
        return height * np.exp(-np.square((waves - place) / width) / 2) + level

    data, start = peak(10, 1000.3, 1.5, 100) + 0.2 * SCATTER, [5, 1001, 2, 90]
    theirs = optimize.least_squares(lambda x: peak(*x) - data, start)
    ours = fit(lambda x: peak(*x) - data, [(0, 100), (0, 5000), (0.1, 10), (0, 200)], 80, start)
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-5)


def test_a_step_that_is_far_too_small_does_not_stall_the_fit():
    assert fit(step=0.1).x == pytest.approx(BEST, rel=1e-3)


def test_a_lone_infinity_is_a_failure_as_a_lone_nan_is():
    with_nan = fit(lambda x: np.nan if x[1] > 1.5 else residuals(x))
    with_infinity = fit(lambda x: np.inf if x[1] > 1.5 else residuals(x))
    assert with_infinity.x.tolist() == with_nan.x.tolist() == pytest.approx(BEST, rel=1e-3)
