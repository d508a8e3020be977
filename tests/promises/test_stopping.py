"""When a run of `minimize` ends, and what it then says."""

import time

import numpy as np
import pytest
from helpers import BOX, bowl
from promises.common import AtOnce, Watched, rows_of, scripted

from rro_ng import minimize

#: Its batches have ten points, and each is an iteration.
TENS = {"method": "UniformSearch", "options": {"population": 10}, "rng": 0}
ONE_BY_ONE = {"asynchronous": True}


def broken(x):
    raise RuntimeError("no licence")


def summed(points):
    return points.sum(axis=1)


def test_the_default_budget_holds_only_without_another_limit():
    wide = {"method": "UniformSearch", "options": {"population": 20_000}, "vectorized": True}
    assert minimize(summed, BOX, **wide).nfev == 50_000
    assert minimize(summed, BOX, target=-99, **wide).nfev == 50_000
    assert minimize(summed, BOX, max_iterations=4, **wide).nfev == 80_000
    timed = minimize(summed, BOX, max_time=600, callback=lambda now: now.nfev > 50_000, **wide)
    assert timed.nfev == 60_000


@pytest.mark.parametrize("budget", [1, 2, 7, 23])
@pytest.mark.parametrize("method", ["RRO", "AdaptiveRRO"])
@pytest.mark.parametrize("way", ["asynchronous", "fill_idle"])
def test_the_budget_is_met_exactly_with_more_workers_than_it_has_room_for(way, method, budget):
    fun = Watched()
    result = minimize(fun, BOX, method, budget, 0, workers=AtOnce(), concurrency=16, **{way: True})
    assert result.nfev == len(fun) == budget and result.success


@pytest.mark.parametrize(("way", "count"), [({}, 20), (ONE_BY_ONE, 13)])
@pytest.mark.parametrize("target", [0, -2.5, 3])
def test_a_value_equal_to_the_target_ends_the_run_after_its_batch(target, way, count):
    fun = scripted([target + 1e-9] * 12 + [target] + [target + 1] * 99)
    result = minimize(fun, BOX, budget=100, target=target, **TENS, **way)
    assert (result.nfev, len(fun), result.fun) == (count, count, target)
    assert result.success and "target" in result.message


def test_a_target_that_the_last_evaluation_reaches_is_a_success_and_a_missed_one_is_not():
    reached = minimize(scripted(range(14, -1, -1)), BOX, budget=15, target=0, **TENS)
    missed = minimize(scripted(range(15, 0, -1)), BOX, budget=15, target=0, **TENS)
    assert reached.success and not missed.success
    assert "not reached" in missed.message and missed.fun == 1


@pytest.mark.parametrize(("way", "count"), [({}, 30), (ONE_BY_ONE, 25)])
def test_a_target_counts_only_at_a_feasible_point(way, count):
    fun = scripted([(-9, 1e-12)] * 24 + [(-1, 0)] + [(5, -1)] * 99)
    result = minimize(fun, BOX, budget=100, target=0, constraints=1, **TENS, **way)
    assert (result.nfev, result.fun, result.success) == (count, -1, True)


def test_a_resumed_run_that_has_its_target_evaluates_nothing_until_that_is_lowered(tmp_path):
    fun, settings = scripted(range(100, 0, -1)), TENS | {"budget": 99, "log": tmp_path / "log.csv"}
    counts = [minimize(fun, BOX, target=target, **settings).nfev for target in (85, 85, 90, 75)]
    assert counts == [20, 20, 20, 30] and len(fun) == 30


def test_iterations_are_counted_over_a_resume(tmp_path):
    fun, file = Watched(), tmp_path / "run.ckpt"
    for limit in (3, 3, 5):
        result = minimize(fun, BOX, max_iterations=limit, checkpoint=file, **TENS)
        assert (result.nit, result.nfev, len(fun)) == (limit, 10 * limit, 10 * limit)
        assert result.success and "max_iterations" in result.message


def test_the_first_of_several_limits_ends_the_run():
    assert minimize(bowl, BOX, budget=25, max_iterations=3, max_time=600, **TENS).nfev == 25
    assert minimize(bowl, BOX, budget=35, max_iterations=3, max_time=600, **TENS).nfev == 30


@pytest.mark.slow
@pytest.mark.parametrize("way", [{}, ONE_BY_ONE])
def test_max_time_starts_nothing_later_and_is_counted_afresh_at_a_resume(way, tmp_path):
    def slow_at_the_tenth(x):
        time.sleep(0.6 if len(fun) % 10 == 0 else 0)
        return bowl(x)

    fun = Watched(slow_at_the_tenth)
    for count in (10, 20):
        result = minimize(fun, BOX, max_time=0.5, log=tmp_path / "log.csv", **TENS, **way)
        assert result.nfev == len(fun) == len(rows_of(tmp_path / "log.csv")) == count
        assert result.success and "max_time" in result.message


def stop_by_raising(now):
    if now.nfev >= 15:
        raise StopIteration


@pytest.mark.parametrize(("way", "count"), [({}, 20), (ONE_BY_ONE, 15)])
@pytest.mark.parametrize("callback", [stop_by_raising, lambda now: np.int64(now.nfev // 15)])
def test_a_callback_stops_a_run_that_can_then_go_on(callback, way, count, tmp_path):
    fun, settings = Watched(), TENS | way | {"budget": 50, "checkpoint": tmp_path / "run.ckpt"}
    stopped = minimize(fun, BOX, callback=callback, **settings)
    assert (stopped.nfev, stopped.success) == (count, False) and "callback" in stopped.message
    assert minimize(fun, BOX, **settings).nfev == len(fun) == 50


def test_a_callback_gets_the_best_so_far_and_cannot_spoil_it():
    fun, seen = Watched(), []

    def callback(now):
        seen.append((now.nfev, now.fun, now.x.tolist()))
        if now.x.flags.writeable:
            now.x[:] = 0

    result = minimize(fun, BOX, budget=40, callback=callback, **TENS)
    best = [np.argmin(fun.values[:count]) for count in (10, 20, 30, 40)]
    assert [entry[0] for entry in seen] == [10, 20, 30, 40]
    assert [entry[1:] for entry in seen] == [(fun.values[i], fun.points[i].tolist()) for i in best]
    assert bowl(result.x) == result.fun


@pytest.mark.parametrize(
    ("budget", "workers", "allowed"),
    [(200, 1, 50), (1200, 1, 120), (9000, 1, 300), (400, 20, 50), (400, 60, 120), (9000, 200, 400)],
)
@pytest.mark.filterwarnings("ignore:batches of about")
def test_failures_may_take_a_tenth_of_the_budget_or_two_for_each_worker(budget, workers, allowed):
    many = {"workers": AtOnce(), "concurrency": workers} if workers > 1 else {}
    with pytest.warns(match="no licence"):
        result = minimize(broken, BOX, budget=budget, on_error="skip", **TENS, **many)
    assert result.nfev == result.nfail == allowed
    assert not result.success and "no licence" in result.message


def test_many_asynchronous_workers_each_get_two_tries():
    fun = scripted(RuntimeError("warming up") if call < 150 else 1.0 for call in range(400))
    many = {"workers": AtOnce(), "concurrency": 80, "asynchronous": True}
    result = minimize(fun, BOX, budget=400, on_error="skip", **TENS, **many)
    assert (result.nfev, result.nfail, result.success) == (400, 150, True)


@pytest.mark.parametrize("way", [{}, ONE_BY_ONE])
def test_one_success_switches_the_early_stop_off(way):
    fun = scripted(1.0 if call == 50 else RuntimeError("bad") for call in range(1, 151))
    result = minimize(fun, BOX, budget=150, on_error="skip", **TENS, **way)
    assert (result.nfev, result.nfail, result.success) == (150, 149, True)


def test_a_resumed_run_gets_the_same_allowance_of_failures_again(tmp_path):
    for count in (50, 100):
        with pytest.warns(match="no licence"):
            result = minimize(
                broken, BOX, budget=300, on_error="skip", log=tmp_path / "log.csv", **TENS
            )
        assert result.nfev == result.nfail == count


@pytest.mark.parametrize("idle", [5.0, 6.0, np.nan, "a failure"])
def test_patience_counts_ties_worse_values_and_failures_alike(idle):
    values = [7.0, idle, 5.0] + [idle] * 99 if idle != 5 else [7.0, 7.0] + [5.0] * 99
    fun = scripted(RuntimeError(value) if value == "a failure" else value for value in values)
    result = minimize(fun, BOX, budget=99, patience=4, on_error="skip", **TENS, **ONE_BY_ONE)
    assert (result.nfev, len(fun), result.fun, result.success) == (7, 7, 5, True)


def test_an_infeasible_low_value_is_no_gain_and_a_missed_target_no_success():
    fun = scripted([(5, 0)] + [(-call, 1) for call in range(99)])
    result = minimize(fun, BOX, patience=4, target=1, constraints=1, **TENS, **ONE_BY_ONE)
    assert (result.nfev, result.fun, result.success) == (5, 5, False)


def test_more_patience_lets_a_stopped_run_go_on(tmp_path):
    fun, settings = Watched(lambda x: 1.0), TENS | ONE_BY_ONE | {"log": tmp_path / "log.csv"}
    counts = [minimize(fun, BOX, patience=count, **settings).nfev for count in (4, 4, 9)]
    assert counts == [5, 5, 10] and len(fun) == 10


def test_a_warm_start_that_has_reached_the_target_costs_no_evaluation():
    fun = Watched()
    result = minimize(fun, BOX, "AdaptiveRRO", 50, target=1, warm_start=([[1, 1, 1]], [0.5]))
    assert (result.fun, result.nfev, len(fun), result.success) == (0.5, 0, 0, True)


def test_retries_count_once_toward_the_allowance_of_failures():
    fun = Watched(broken)
    with pytest.warns(match="no licence"):
        result = minimize(fun, BOX, budget=200, on_error="skip", retries=2, **TENS)
    assert (result.nfev, result.nfail, len(fun)) == (50, 50, 150)
