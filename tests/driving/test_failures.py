"""Objectives that fail: when a run gives up, and what an exception leaves the user."""

import threading

import numpy as np
import pytest
from helpers import BOX, bowl

from rro_ng import minimize

WAYS = [{}, {"vectorized": True}, {"threads": 3}, {"threads": 3, "asynchronous": True}]


def unlicensed(x):
    raise OSError("no licence")


@pytest.mark.parametrize("way", WAYS, ids=str)
@pytest.mark.parametrize(("budget", "spent"), [(200, 50), (1000, 100), (10**6, 300)])
def test_a_run_whose_first_evaluations_all_fail_stops_early(way, budget, spent):
    with pytest.warns(UserWarning, match=r"(?s)stopped early.*in unlicensed"):
        result = minimize(unlicensed, BOX, budget=budget, on_error="skip", **way)
    assert not result.success and result.nfev == result.nfail == spent
    assert "all failed" in result.message and "OSError: no licence" in result.message


@pytest.mark.slow
@pytest.mark.parametrize("method", ["RRO", "AdaptiveRRO"])
def test_an_objective_that_fails_in_nine_tenths_of_the_box_goes_on(method):
    for seed in range(5):
        run = {"method": method, "budget": 600, "rng": seed, "on_error": "skip"}
        assert minimize(lambda x: bowl(x) if x[0] > 4 else 1 // 0, BOX, **run).nfev == 600


def test_nan_is_a_value_and_never_stops_a_run():
    assert minimize(lambda x: np.nan, BOX, budget=400, on_error="skip").nfev == 400


def test_quick_failures_wait_for_the_slow_evaluation_that_may_work():
    failures, enough = [], threading.Event()

    def fun(x):
        if not x.any():
            return float(enough.wait(60))
        failures.append(1)
        if len(failures) == 49:
            enough.set()
        raise OSError

    run = {"x0": [0, 0, 0], "budget": 90, "threads": 2, "asynchronous": True, "on_error": "skip"}
    assert minimize(fun, BOX, **run).nfev == 90


def test_the_same_call_tries_again_after_a_repair(tmp_path):
    run = {"budget": 200, "on_error": "skip", "log": tmp_path / "log.csv"}
    for spent in (50, 100):
        with pytest.warns(UserWarning, match="stopped early"):
            assert minimize(unlicensed, BOX, **run).nfev == spent
    repaired = minimize(bowl, BOX, **run)
    assert repaired.success and (repaired.nfev, repaired.nfail) == (200, 100)


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
@pytest.mark.parametrize("way", [{}, {"asynchronous": True}], ids=str)
def test_an_exception_has_the_best_point_so_far_and_the_one_that_failed(kind, way):
    points = []

    def fun(x):
        points.append(x.copy())
        if len(points) == 20:
            raise kind
        return bowl(x)

    with pytest.raises(kind) as caught:
        minimize(fun, BOX, rng=0, **way)
    error, best = caught.value, min(points[:19], key=bowl)
    assert (error.result.nfev, error.result.fun, error.result.success) == (19, bowl(best), False)
    assert error.result.x.tolist() == best.tolist()
    assert error.points.tolist() == [points[19].tolist()]
    assert all(str(x.tolist()) in "".join(error.__notes__) for x in (best, points[19]))


def test_a_result_that_came_ahead_of_the_failure_counts(tmp_path):
    third_began = threading.Event()

    def fun(x):
        if x[0] == 1:
            return -7.0
        if x[0] == 2:
            third_began.set()
        third_began.wait(60)
        raise OSError

    with pytest.raises(OSError) as caught:
        minimize(fun, [(0, 2)], x0=[[0], [1], [2]], threads=2, log=tmp_path / "log.csv")
    assert (caught.value.result.fun, caught.value.result.x.tolist()) == (-7, [1])


def test_an_exceptions_own_attributes_are_left_alone():
    class SolverError(Exception):
        result, points = "diverged", 3

    def fun(x):
        raise SolverError

    with pytest.raises(SolverError) as caught:
        minimize(fun, BOX)
    assert (caught.value.result, caught.value.points) == ("diverged", 3)
