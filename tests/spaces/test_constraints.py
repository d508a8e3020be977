"""scipy's forms of constraints, turned into numbers that are feasible at or below 0."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from rro_ng import InputError
from rro_ng.spaces.box import Box
from rro_ng.spaces.constraints import ScipyConstraints

SQUARE = Box.of([(-5, 5)] * 2)
POINTS = np.array([[1.0, 2.0], [3.0, -1.0]])


def read(given, **options):
    return ScipyConstraints(given, SQUARE, **options)


def product(x):
    return x[..., 0] * x[..., 1]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (LinearConstraint([1, 1], ub=2.5), [[0.5], [-0.5]]),
        (LinearConstraint(sparse.eye(2), [0, -np.inf], [2, 1]), [[-1, -1, 1], [-3, 1, -2]]),
        (NonlinearConstraint(product, 1, np.inf), [[-1], [4]]),
        (NonlinearConstraint(lambda x: x**2, -np.inf, 4), [[-3, 0], [5, -3]]),
        ({"type": "ineq", "fun": lambda x, a: x[0] - a, "args": (2,)}, [[1], [-1]]),
        ([LinearConstraint([1, 0], ub=0), {"type": "ineq", "fun": product}], [[1, -2], [3, 3]]),
        ({"type": "ineq", "fun": lambda x, a: x @ a, "args": np.ones(2)}, [[-3], [-2]]),
        ({"type": "ineq", "fun": lambda x, a: x[0] - a, "args": 2}, [[1], [-1]]),
        ([], [[], []]),
    ],
)
def test_each_finite_limit_gives_one_value(given, expected):
    constraints = read(given)
    assert constraints(POINTS).tolist() == expected and constraints.count == len(expected[0])


@pytest.mark.parametrize(
    "given", [LinearConstraint([1, 0], 1, 1), {"type": "eq", "fun": lambda x: x[0] - 1}]
)
def test_an_equality_holds_within_a_millionth(given):
    points = np.array([[1 + gap, 0] for gap in (-1.1e-6, -0.9e-6, 0.9e-6, 1.1e-6)])
    assert (read(given)(points) <= 0).all(axis=1).tolist() == [False, True, True, False]


@pytest.mark.parametrize("fun", [lambda x: x[:, 0] * x[:, 1], lambda x: x[0] * x[1], product])
def test_a_vectorised_run_takes_functions_of_a_batch_or_of_a_point(fun):
    constraints = read(NonlinearConstraint(fun, -np.inf, 0), vectorized=True)
    assert constraints(POINTS).tolist() == [[2], [-3]]


def test_a_function_may_fail_at_some_probes_and_give_one_nan_for_all_its_values():
    def patchy(x):
        if 0 < x[0] < 2:
            raise ArithmeticError
        return np.nan if x[0] < 0 else x

    values = read(NonlinearConstraint(patchy, -np.inf, 0))(np.array([[3.0, 1], [-1, 1]]))
    np.testing.assert_array_equal(values, [[3, 1], [np.nan, np.nan]])


def near_the_first_point(x, elsewhere=np.nan):
    return x if abs(x - POINTS[0]).max() < 0.01 else elsewhere


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("elsewhere", [np.nan, [np.nan], np.inf])
@pytest.mark.parametrize(
    ("high", "start", "first_row"),
    [(1.5, POINTS[:1], [-0.5, 0.5]), ([1.5, 1.5], None, [-0.5, 0.5]), (1.5, None, [0.5])],
    ids=["the start shows the size", "the limits show it", "nothing does, so the worst counts"],
)
def test_a_function_that_works_only_in_a_small_region(
    high, start, first_row, elsewhere, vectorized
):
    given = NonlinearConstraint(lambda x: near_the_first_point(x, elsewhere), -np.inf, high)
    values = read(given, start=start, vectorized=vectorized)(POINTS)
    assert values[0].tolist() == first_row and not (values[1] <= 0).any()


def test_the_description_does_not_depend_on_the_start():
    given = NonlinearConstraint(lambda x: np.sum(near_the_first_point(x)), 0, 1)
    assert read(given, start=POINTS[:1]).description() == read(given).description()


def test_the_limits_to_keep_are_checked_without_the_other_functions():
    calls = []
    constraints = read(
        [
            {"type": "ineq", "fun": lambda x: calls.append(x) or 1.0},
            LinearConstraint(np.eye(2), [0, -np.inf], [2, 1], keep_feasible=[True, False]),
            LinearConstraint([1, 1], 3, 3, keep_feasible=True),
        ]
    )
    calls.clear()
    assert constraints.kept == [1, 2]
    assert constraints.kept_values(POINTS).tolist() == [[-1, -1], [-3, 1]] and not calls


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (LinearConstraint([1, 1, 1], ub=0), r"constraints.A has shape \(1, 3\).*2 coordinates"),
        (LinearConstraint([1, np.nan], ub=0), "NaN or inf"),
        ([NonlinearConstraint(product, [0, 0], 1)], r"constraints\[0\].lb has shape \(2,\).*1 val"),
        (NonlinearConstraint(product, 2, 1), "no number lies between"),
        (NonlinearConstraint(product, np.nan, 1), "no number lies between"),
        (NonlinearConstraint(lambda x: np.eye(2), 0, 1), r"shape \(2, 2\) for one point"),
        (NonlinearConstraint(lambda x: None, 0, 1), "result of constraints must be real"),
        (NonlinearConstraint(product, 0, 1, keep_feasible=[True] * 2), "keep_feasible has shape"),
        (NonlinearConstraint(lambda x: x[x > 0], 0, 1), "as many at every point"),
        ({"type": "less", "fun": product}, "'ineq' or 'eq', got 'less'"),
        ({"type": "eq", "func": product}, "got 'func'"),
        (product, "must be a count, scipy's LinearConstraint"),
    ],
)
def test_bad_constraints_are_refused_with_the_cause(given, message):
    with pytest.raises(InputError, match=message):
        read(given)(POINTS)


def test_unused_derivatives_are_mentioned():
    with pytest.warns(UserWarning, match="derivatives of constraints are not used"):
        read(NonlinearConstraint(product, 0, 1, jac=lambda x: x[::-1]))


def test_the_description_tells_constraints_apart_and_survives_pickling():
    variants = [
        NonlinearConstraint(product, 0, 1),
        NonlinearConstraint(product, 0, 2),
        NonlinearConstraint(np.linalg.norm, 0, 1),
        LinearConstraint([1, 2], 0, 1),
        LinearConstraint([2, 1], 0, 1),
    ]
    descriptions = [read(each).description() for each in variants]
    assert len(set(descriptions)) == len(variants)
    assert [pickle.loads(pickle.dumps(read(v))).description() for v in variants] == descriptions
