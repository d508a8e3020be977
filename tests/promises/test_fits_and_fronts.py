"""How runs of `least_squares` and `pareto_front` end, and what their results then hold."""

import math

import numpy as np
import pytest
from promises.common import Watched, scripted

from rro_ng import InputError, least_squares, pareto_front

BOX = [(-5, 5)] * 2
NAN = math.nan


def test_a_fits_target_and_patience_apply_to_half_the_sum_of_squares():
    rows = [(4, 4), (3, 3), (2, 1), (1, -1), *[(9, 9)] * 50]
    reached = least_squares(scripted(rows), BOX, 50, 0, target=1, asynchronous=True)
    assert (reached.nfev, reached.cost, reached.fun.tolist()) == (4, 1, [1, -1])
    assert reached.success
    assert least_squares(scripted(rows), BOX, 50, 0, patience=5, asynchronous=True).nfev == 9
    assert not least_squares(scripted(rows), BOX, 9, 0, target=0.9).success


def test_one_nan_among_the_residuals_makes_the_point_the_worst():
    fit = least_squares(scripted([(0, NAN), (3, 4), NAN, (0, math.inf)]), BOX, 4, 0)
    assert (fit.cost, fit.fun.tolist(), fit.success) == (12.5, [3, 4], True)


@pytest.mark.parametrize("absolute_sigma", [False, True])
def test_a_means_standard_error_is_the_textbooks_and_a_fixed_parameter_has_none(absolute_sigma):
    data = np.array([1.0, 2.0, 4.0, 5.0])
    fun = Watched(lambda x: x[0] + x[1] - data)
    fit = least_squares(fun, [(-9, 9), (1, 1)], 20, 0, absolute_sigma=absolute_sigma)
    deviation = 1 if absolute_sigma else data.std(ddof=1)
    assert fit.x == pytest.approx([2, 1]) and fit.nfev == len(fun) == 20
    assert fit.standard_errors == pytest.approx([deviation / 2, NAN], nan_ok=True)
    assert fit.jac[:, 0] == pytest.approx(np.ones(4))


def test_a_front_leaves_out_dominated_infeasible_and_missing_results():
    rows = [(3, 1, 0), (1, 3, -1), (1, 4, -1), (0, 0, 1e-9), (NAN, 0, -1), (0, math.inf, -1)]
    fun = scripted([*rows, (2, 2, -1), (0, 0, NAN), RuntimeError("diverged")])
    front = pareto_front(fun, BOX, 2, 9, 0, constraints=1, on_error="skip")
    assert front.fun.tolist() == [[1, 3], [2, 2], [3, 1]]
    assert front.x.tolist() == [fun.points[call].tolist() for call in (1, 6, 0)]
    assert (front.nfev, front.nfail, front.success) == (9, 1, True)


def test_with_no_feasible_point_a_front_is_empty_and_no_success():
    front = pareto_front(scripted([(1, 2, 3, 5), (3, 2, 1, 2)]), BOX, 3, 2, 0, constraints=1)
    assert (front.x.shape, front.fun.shape) == ((0, 2), (0, 3))
    assert (front.success, front.constr_violation) == (False, 2)


@pytest.mark.parametrize(("solve", "best"), [(least_squares, [1, 1]), (pareto_front, [[1, 1]])])
def test_the_callback_and_an_error_get_the_fit_or_front_so_far(solve, best):
    rows = [(2, 2), (1, 1), (3, 3), RuntimeError("no licence")]
    with pytest.raises(RuntimeError) as stop:
        solve(scripted(rows), BOX, budget=9, rng=0)
    assert (stop.value.result.fun.tolist(), stop.value.result.nfev) == (best, 3)
    stopped = solve(
        scripted(rows), BOX, budget=9, asynchronous=True, callback=lambda now: now.fun.max() == 1
    )
    assert (stopped.fun.tolist(), stopped.nfev, stopped.success) == (best, 2, False)


@pytest.mark.parametrize("file", ["log", "checkpoint"])
@pytest.mark.parametrize(
    ("first", "then"), [(least_squares, pareto_front), (pareto_front, least_squares)]
)
def test_a_fits_files_are_not_taken_for_a_fronts_or_the_reverse(first, then, file, tmp_path):
    fun = Watched(lambda x: x - 1)
    first(fun, BOX, budget=3, rng=0, **{file: tmp_path / "file"})
    before = (tmp_path / "file").read_bytes()
    with pytest.raises(InputError):
        then(fun, BOX, budget=6, rng=0, **{file: tmp_path / "file"})
    assert len(fun) == 3 and (tmp_path / "file").read_bytes() == before
