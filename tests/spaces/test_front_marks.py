"""The ends and the knee of fronts whose shape is known."""

import numpy as np
import pytest

from rro_ng.spaces.front_marks import ends, knee

X = np.linspace(0, 1, 101)


@pytest.mark.parametrize("sizes", [(1, 1), (1e9, 1e-6), (1.7e308, 1)])
def test_the_knee_is_where_the_front_is_parallel_to_the_line_between_its_ends(sizes):
    front = np.column_stack([X, 1 - np.sqrt(X)]) * sizes  # its slope is -1 at x = 1/4
    assert (ends(front), knee(front)) == ([0, 100], 25)


@pytest.mark.parametrize("second", [1 - X, 1 - X**2, 0 * X], ids=["straight", "concave", "flat"])
def test_a_front_that_does_not_bulge_has_no_knee(second):
    assert knee(np.column_stack([X, second])) is None


def test_in_three_objectives_a_convex_front_has_a_knee_and_a_concave_one_has_none():
    sphere = abs(np.random.default_rng(0).normal(size=(2000, 3)))
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
    np.testing.assert_allclose(sphere[knee(1 - sphere)], 3**-0.5, atol=0.05)
    assert knee(sphere) is None


def test_of_the_points_that_tie_in_one_objective_the_end_is_the_best_in_the_others():
    assert ends(np.array([[0, 0, 10], [0, 3, 3], [0, 10, 0], [5, 1, 1]])) == [1, 0, 2]
