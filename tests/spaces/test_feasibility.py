"""Constraint values in ask and tell: the best point, the ranking, and bad input."""

import pickle

import numpy as np
import pytest
from helpers import BOX, bowl

import rro_ng
from rro_ng import InputError
from rro_ng.spaces.feasibility import feasible_first, violations

FAMILIES = ["RRO", "PHO", "AntLifeCycle", "IRROCSO", "ConstrictionPSO", "BestOneDE", "CauchyGA"]


def below_zero(points):
    """With `bowl`, the optimum is (0, 0, 1.25), where the value is 3.125."""
    return points[:, :2]


def test_the_ranking_has_feasible_points_first_then_the_least_violating():
    values = np.array([-1e300, 5.0, 1e300, 0.0, np.nan, -9.0, -9.0])
    constraints = np.array([[0, 0], [-1, 0], [0, 0], [1e-300, -1], [1, 2], [3, 0], [np.nan, 0]])
    ranks = feasible_first(values, violations(constraints))
    assert (np.diff(ranks) > 0).all() and ranks[1] == 5 and ranks[-1] == np.inf


def test_the_best_point_is_the_least_violating_until_one_is_feasible():
    optimizer = rro_ng.create("RRO", BOX, 0, constraints=2)
    for place, value, constraints, best in [
        (0, -9, [np.nan, 0], (0, -9, np.inf)),
        (1, -5, [3, 1], (1, -5, 3)),
        (2, 7, [2, 2], (2, 7, 2)),
        (3, np.nan, [0, 0], (2, 7, 2)),
        (4, 50, [0, -1], (4, 50, 0)),
        (5, -99, [1e-9, -1], (4, 50, 0)),
        (-1, 40, [-5, -1], (-1, 40, 0)),
    ]:
        optimizer.inject([place] * 3, value, constraints)
        x, fun, violation = optimizer.recommend()
        assert (x[0], fun, violation) == best
        assert (optimizer.best_x[0], optimizer.best_f, optimizer.best_violation) == best


@pytest.mark.parametrize("name", FAMILIES)
def test_published_algorithms_follow_the_ranking_across_a_dump(name):
    optimizer = rro_ng.create(name, BOX, 0, budget=4000, constraints=2)
    while optimizer.evaluations < 4000:
        points = optimizer.ask(70)
        optimizer.tell(bowl(points), below_zero(points))
        if optimizer.evaluations < 300:
            optimizer = pickle.loads(pickle.dumps(optimizer))
    assert optimizer.best_violation == 0 and 3.125 <= optimizer.best_f < 4


@pytest.mark.parametrize("name", FAMILIES)
def test_constraints_that_always_hold_change_no_published_search(name):
    plain, held = rro_ng.create(name, BOX, 0), rro_ng.create(name, BOX, 0, constraints=1)
    for _ in range(6):
        points = plain.ask()
        assert np.array_equal(points, held.ask())
        plain.tell(bowl(points))
        held.tell(bowl(points), -np.ones(len(points)))


def test_wrong_constraint_values_are_refused_and_change_nothing():
    optimizer = rro_ng.create("RRO", BOX, 0, constraints=2)
    values = bowl(optimizer.ask(3))
    for bad, message in [
        (None, r"constraints is missing.*\(3, 2\)"),
        (np.zeros((2, 3)), r"shape \(3, 2\).*got \(2, 3\)"),
        (np.zeros(6), r"shape \(3, 2\)"),
        ([["a", "b"]] * 3, "real numbers"),
    ]:
        with pytest.raises(InputError, match=message):
            optimizer.tell(values, bad)
    assert optimizer.evaluations == 0
    optimizer.tell(values, np.zeros((3, 2)))
    assert optimizer.best_f == values.min()
    with pytest.raises(InputError, match="make it with constraints=k"):
        rro_ng.create("RRO", BOX).inject([0, 0, 0], 1, [0.5])


def test_results_recorded_ahead_of_their_batch_count_once_and_teach_the_same():
    early, plain = (rro_ng.create("PHO", BOX, 0, constraints=2) for _ in range(2))
    points = early.ask()
    early.record(points[::-1], bowl(points)[::-1], below_zero(points)[::-1])
    plain.ask()
    plain.tell(bowl(points), below_zero(points))
    assert (early.evaluations, early.best_f) == (len(points), plain.best_f)
    early.accept(bowl(points), constraints=below_zero(points), recorded=True)
    assert early.evaluations == len(points) and np.array_equal(early.ask(), plain.ask())
