"""`pareto_front`: what it returns, what it refuses, and what it shares with `minimize`."""

import itertools
import threading

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import rro_ng
from rro_ng import InputError, pareto_front
from rro_ng.storage.log import read_log

BOX = [(-0.7, 2.3), (-1.1, 1.9)]
#: The population alone is quick, and serves the tests that are not about the search.
QUICK = {"rng": 0, "options": {"model_flights": False}}


def bowls(x):
    """The front is the line from (0, 0) to (1, 1)."""
    return x @ x, (x - 1) @ (x - 1)


def nondominated(rows):
    rows = np.unique(rows, axis=0)
    return np.array([row for row in rows if (rows <= row).all(axis=1).sum() == 1])


def test_it_gives_all_feasible_points_that_none_dominates_as_they_were_evaluated():
    seen = {}

    def fun(x, shift):
        seen[tuple(x)] = (x[0] + x[3], shift - x[0] - x[1] + x[3] ** 2, x[1] - 3.5)
        return seen[tuple(x)]

    bounds = [(0.1, 2.9), (-2, 47), (3, 3), (0.7, 1.3)]
    whole = [False, True, False, False]
    front = pareto_front(fun, bounds, 2, 300, constraints=1, integrality=whole, args=5, **QUICK)
    assert front.success and front.nfev == len(seen) == 300
    assert np.array_equal(front.fun, nondominated([r[:2] for r in seen.values() if r[2] <= 0]))
    assert np.array_equal(front.fun, [seen[tuple(x)][:2] for x in front.x])


def test_a_small_discrete_space_gives_its_whole_front():
    def fun(x):
        return x[0] + 2 * x[1], 30 / (1 + x[0] + x[1] ** 2)

    front = pareto_front(fun, [(0, 3)] * 2, budget=20, rng=0, integrality=[True, True])
    assert np.array_equal(
        front.fun, nondominated([fun(x) for x in itertools.product(range(4), repeat=2)])
    )


@pytest.mark.slow
class TestOddObjectives:
    @pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
    def test_a_point_with_one_objective_missing_is_left_out(self, bad):
        front = pareto_front(lambda x: (x @ x, bad) if x[0] < 0.5 else bowls(x), BOX, 2, 30, 0)
        assert len(front.x) > 5 and (front.x[:, 0] >= 0.5).all() and np.isfinite(front.fun).all()

    @pytest.mark.parametrize(
        "fun", [lambda x: (7, x @ x), lambda x: (x @ x, 7), lambda x: (x @ x, 1e6 * (x @ x) + 1)]
    )
    def test_with_no_conflict_the_front_is_the_one_optimum(self, fun):
        front = pareto_front(fun, BOX, budget=30, rng=0)
        assert front.x.shape == (1, 2) and abs(front.x).max() < 0.01

    def test_a_constant_leaves_the_front_of_the_others(self):
        front = pareto_front(lambda x: (0, *bowls(x)), BOX, 3, budget=30, rng=0)
        assert len(front.x) > 12 and np.median(abs(front.x[:, 0] - front.x[:, 1])) < 0.05

    @pytest.mark.parametrize("size", [0, 1e-300, 1e308])
    def test_no_size_of_value_breaks_the_run(self, size):
        def fun(x):
            return (-size if x[0] > 1 else size * x[0]), size / 2 * x[1]

        front = pareto_front(fun, BOX, budget=20, rng=0)
        assert front.nfev == 20 and np.array_equal(front.fun, [fun(x) for x in front.x])
        assert front.fun[0, 0] == -size


@pytest.mark.parametrize(
    ("fun", "keywords", "message"),
    [
        (lambda x: np.nan, {}, "not finite"),
        (lambda x: (1, np.nan), {}, "one or more of the objectives were not finite"),
        (lambda x: (1, np.inf), {}, "finite"),
        (lambda x: (-np.inf, 1), {}, "finite"),
        (lambda x: (*bowls(x), 1 + x @ x), {"constraints": 1}, "no feasible point"),
    ],
)
def test_with_no_usable_point_the_front_is_empty_and_says_why(fun, keywords, message):
    front = pareto_front(fun, BOX, budget=10, rng=0, **keywords)
    assert front.x.shape == front.fun.shape == (0, 2)
    assert not front.success and message in front.message


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"objectives": 3}, "3 objectives for each point, got 2"),
        ({"objectives": 1}, "use minimize"),
        ({"objectives": 2.5}, "objectives"),
        ({"constraints": 1}, "2 objectives and then 1 constraint value.*got 2 number"),
        ({"maximize": True}, "negate"),
        ({"goal": 2}, "unknown argument 'goal'. Known: fun, bounds, constraints, integrality, vec"),
        ({"target": 0}, "target needs one best value"),
        ({"patience": 5}, "patience needs one best value"),
        ({"method": "RRO"}, "takes no method"),
        ({"noisy": True}, "takes no noisy"),
        ({"worker": 2}, "'workers'"),
    ],
)
def test_a_wrong_argument_is_named(keywords, message):
    with pytest.raises(InputError, match=message):
        pareto_front(bowls, BOX, budget=10, **keywords)


def test_a_callback_and_an_error_get_the_front_so_far():
    fronts = []

    def fun(x):
        if fronts and fronts[-1].nfev >= 20:
            raise ZeroDivisionError
        return bowls(x)

    with pytest.raises(ZeroDivisionError) as caught:
        pareto_front(fun, BOX, budget=50, callback=fronts.append, **QUICK)
    assert isinstance(caught.value.result, rro_ng.Front)
    assert np.array_equal(caught.value.result.fun, fronts[-1].fun) and len(fronts[-1].fun) > 1


def test_a_start_and_earlier_results_are_on_the_front():
    earlier = np.array([[0.0, 0.0], [1.0, 1.0]])
    warm_start = (earlier, [bowls(x) for x in earlier])
    front = pareto_front(bowls, BOX, budget=3, x0=[0.5, 0.5], warm_start=warm_start, **QUICK)
    assert front.nfev == 3 and {(0, 2), (0.5, 0.5), (2, 0)} <= {*map(tuple, front.fun.round(12))}


def test_the_log_of_a_front_is_no_warm_start_for_one_objective(tmp_path):
    pareto_front(bowls, BOX, budget=3, log=tmp_path / "log.csv", **QUICK)
    with pytest.raises(InputError, match=r"with 2 objective.*this one has 1"):
        rro_ng.minimize(lambda x: bowls(x)[1], BOX, budget=3, warm_start=tmp_path / "log.csv")


@pytest.mark.slow
def test_a_constraint_that_is_kept_is_never_broken():
    def fun(x):
        assert x.sum() >= 1
        return bowls(x)

    kept = LinearConstraint([[1, 1]], lb=1, keep_feasible=True)
    front = pareto_front(fun, BOX, budget=25, rng=0, constraints=kept)
    assert front.fun.min(axis=0) == pytest.approx([0.5, 0], abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("store", ["log", "checkpoint"])
def test_a_resumed_run_on_processes_gives_the_front_of_a_whole_one(store, tmp_path):
    def bowls(x):  # Worker processes cannot import this module.
        return x @ x, (x - 1) @ (x - 1)

    whole, stored = pareto_front(bowls, BOX, budget=20, rng=0), {store: tmp_path / "run"}
    pareto_front(bowls, BOX, budget=20, rng=0, callback=lambda front: front.nfev > 10, **stored)
    resumed = pareto_front(bowls, BOX, budget=20, rng=0, workers=2, **stored)
    assert resumed.nfev == 20 and np.array_equal(resumed.x, whole.x)


@pytest.mark.slow
def test_an_evaluation_that_hangs_is_logged_and_left_out(tmp_path):
    def hangs(x):
        if x[0] == 2.3:
            threading.Event().wait()
        return x[0], x[1] - x[0]

    log = tmp_path / "log.csv"
    keywords = {"workers": 2, "asynchronous": True, "timeout": 1, "on_error": "skip"}
    front = pareto_front(hangs, BOX, budget=8, x0=[2.3, 0], log=log, **keywords, **QUICK)
    logged = read_log(log).objectives
    assert len(logged) == 8 and np.isnan(logged[:, 0]).sum() == front.nfail > 0
    assert np.array_equal(front.fun, nondominated(logged[~np.isnan(logged[:, 0])]))
