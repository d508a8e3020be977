"""What the fields of a `Result` mean, at the edges that the manual spells out."""

import math
import sys

import numpy as np
import pytest
from helpers import BOX, bowl, fingerprint
from promises.common import Watched, rows_of, scripted
from scipy.optimize import LinearConstraint, NonlinearConstraint

import rro_ng
from rro_ng import minimize

NAN, INF = math.nan, math.inf
BOTH = pytest.mark.parametrize("method", ["RRO", "AdaptiveRRO"])


def test_the_default_method_is_rro_and_a_seed_is_whatever_numpy_takes():
    expected = fingerprint(minimize(bowl, BOX, "RRO", 60, 0))
    for seed in (0, np.random.default_rng(0), np.random.SeedSequence(0)):
        assert fingerprint(minimize(bowl, BOX, budget=60, rng=seed)) == expected
    assert minimize(bowl, BOX, budget=9).fun != minimize(bowl, BOX, budget=9).fun


@BOTH
def test_the_history_has_only_feasible_improvements(method):
    outputs = [(1, 2), (NAN, -1), (9, 0), (9, -1), (0, 1e-300), (7, -5), (8, -9), (-4, NAN), (3, 0)]
    fun = scripted(outputs)
    result = minimize(fun, BOX, method, 9, 0, constraints=1)
    assert result.history.tolist() == [[3, 9], [6, 7], [9, 3]]
    assert result.x.tolist() == fun.points[8].tolist()
    assert (result.fun, result.constr_violation, result.nfail) == (3, 0, 0)


@BOTH
def test_a_violation_is_the_largest_constraint_value_and_not_their_sum(method):
    fun = scripted([(0, 3, -9), (5, 2, 2), (1, -9, 2.5), (-1, NAN, 0), (2, 0.1, 4)])
    result = minimize(fun, BOX, method, 5, 0, constraints=2)
    assert (result.fun, result.constr_violation, result.success) == (5, 2, False)
    assert result.x.tolist() == fun.points[1].tolist() and "no feasible point" in result.message


@BOTH
def test_nan_is_the_worst_value_and_no_failure(method, tmp_path):
    fun = scripted([NAN, INF, 1e300, NAN])
    result = minimize(fun, BOX, method, 4, 0, log=tmp_path / "log.csv")
    assert (result.fun, result.nfail, result.success) == (1e300, 0, True)
    logged = [(row["status"], row["value"]) for row in rows_of(tmp_path / "log.csv")]
    assert logged == [("ok", "nan"), ("ok", "inf"), ("ok", "1e+300"), ("ok", "nan")]


@pytest.mark.parametrize(
    ("low", "high", "value", "is_met"),
    [
        (-INF, 2, 2, True),
        (-INF, 2, 2 + 1e-15, False),
        (2, INF, 2 - 1e-15, False),
        (1, 2, 0.5, False),
        (1, 2, 2.5, False),
        (5, 5, 5 + 0.9e-6, True),
        (5, 5, 5 - 0.9e-6, True),
        (5, 5, 5 + 1.1e-6, False),
        (5, 5, 5 - 1.1e-6, False),
        (-1e9, -1e9, -1e9 + 0.9e-3, True),
        (-1e9, -1e9, -1e9 + 1.1e-3, False),
    ],
)
def test_an_inequality_holds_exactly_and_an_equality_within_its_band(low, high, value, is_met):
    limit = NonlinearConstraint(lambda x: value, low, high)
    result = minimize(bowl, BOX, budget=3, rng=0, constraints=limit)
    assert result.success == (result.constr_violation == 0) == is_met


def test_args_go_to_the_objective_and_a_constraints_dict_has_its_own():
    limits = [
        {"type": "ineq", "fun": lambda x, least: x[0] - least, "args": (2,)},
        NonlinearConstraint(lambda x: x[1], -INF, -1),
        LinearConstraint([[0, 0, 1]], 3, 4),
    ]
    fun = Watched(lambda x, scale: scale * bowl(x))
    result = minimize(fun, BOX, "PHO", 600, 0, args=(10,), constraints=limits)
    assert result.fun == 10 * bowl(result.x) and result.success
    assert result.x == pytest.approx([2, -1, 3], abs=0.5)
    assert result.x[0] >= 2 and result.x[1] <= -1 and result.x[2] >= 3


@BOTH
def test_a_start_is_moved_into_the_bounds_and_rounded(method):
    fun = Watched()
    with pytest.warns(match="x0"):
        minimize(fun, BOX, method, 1, 0, x0=[9, 1.6, 0.3], integrality=[False, True, False])
    assert fun.points[0] == pytest.approx([5, 2, 0.3], abs=1e-14)


def test_the_bounds_of_an_integer_include_their_ends_and_all_values_weigh_the_same():
    fun = Watched(lambda points: points[:, 0])
    bounds = [(0.5, 3.5), (-1, 1), (0.9, 3.1)]
    minimize(fun, bounds, "UniformSearch", 3000, 0, vectorized=True, integrality=True)
    for axis, expected in zip(
        np.vstack(fun.points).T, ([1, 2, 3], [-1, 0, 1], [1, 2, 3]), strict=True
    ):
        values, counts = np.unique(axis, return_counts=True)
        assert values.tolist() == expected and (abs(counts - 1000) < 100).all()  # 4 deviations


def test_a_vectorised_batch_that_raises_costs_only_its_guilty_points(tmp_path):
    def fun(points):
        if (points[:, 0] > 3).any():
            raise RuntimeError("tangled")
        return bowl(points)

    log = tmp_path / "log.csv"
    result = minimize(fun, BOX, budget=80, rng=0, vectorized=True, on_error="skip", log=log)
    failed = [row["status"] == "failed" for row in rows_of(log)]
    assert failed == [float(row["x0"]) > 3 for row in rows_of(log)]
    assert (result.nfev, result.nfail) == (80, sum(failed)) and result.nfail > 0


def test_an_exit_is_a_failure_and_ctrl_c_is_not_skipped():
    assert minimize(scripted([1, SystemExit(0), 2]), BOX, budget=3, on_error="skip").nfail == 1
    with pytest.raises(SystemExit):
        minimize(lambda x: sys.exit(3), BOX, budget=3)
    with pytest.raises(KeyboardInterrupt) as stop:
        minimize(scripted([4, 2, KeyboardInterrupt(), 1]), BOX, budget=9, on_error="skip")
    assert (stop.value.result.fun, stop.value.result.nfev) == (2, 2)
    assert not stop.value.result.success


@pytest.mark.parametrize(
    ("fun", "settings"),
    [
        (lambda x: (1, 2, 3), {"constraints": 1}),
        (lambda x: 1.0, {"constraints": 1}),
        (lambda points: np.zeros(len(points) + 1), {"vectorized": True}),
    ],
)
def test_a_result_of_the_wrong_shape_is_never_skipped(fun, settings):
    with pytest.raises(rro_ng.InputError) as refusal:
        minimize(fun, BOX, budget=9, on_error="skip", **settings)
    assert isinstance(refusal.value, ValueError) and isinstance(refusal.value, TypeError)


def test_a_run_prints_nothing_unless_asked(capfd):
    minimize(bowl, BOX, "AdaptiveRRO", 12, 0)
    assert capfd.readouterr() == ("", "")
