"""The archive: its rows, its queries and its bounds."""

import pickle

import numpy as np
import pytest

import rro_ng
from rro_ng.algorithms.adaptive.archive import Archive, keys_of, ranked
from rro_ng.spaces.goals import Goal, SumOfSquares


def add(archive, points, values):
    points, values = np.array(points, dtype=float), np.array(values, dtype=float)
    archive.add(keys_of(points), points, values[:, None], values)


def plain(dimension=1):
    return Archive(np.zeros(dimension), constraints=0, is_discrete=False)


def test_a_row_has_the_point_all_outputs_and_whether_it_failed():
    optimizer = rro_ng.create("AdaptiveRRO", [(0, 2)] * 2, 0, constraints=1)
    points = [[0.5, 1], [1, 1], [2, 0], [2, 2]]
    optimizer.inject(points, [3, np.nan, 1, np.nan], [[-1], [np.nan], [4], [2]])
    archive = optimizer.context.archive
    assert (archive.points * 2).tolist() == points
    assert archive.terms[:, 0].tolist() == [3, np.inf, 1, np.inf]
    assert archive.constraints[[0, 2, 3], 0].tolist() == [-1, 4, 2]
    assert archive.failed.tolist() == [False, True, False, False]
    assert archive.best(4).tolist() == [0, 3, 2, 1] and archive.best_value == 3


def test_a_point_is_pending_until_it_is_told_or_lost():
    search = rro_ng.AnyOrder(rro_ng.create("AdaptiveRRO", [(0, 1)] * 3, 0))
    archive, asked = search.optimizer.context.archive, [search.ask() for _ in range(3)]
    search.tell(asked[0][0], 1.0)
    search.lose(asked[1][0])
    assert archive.pending.tolist() == [asked[2][1].tolist()] and len(archive) == 1


def test_neighbours_are_measured_in_each_axiss_scale():
    archive = plain(2)
    add(archive, [[0, 3], [2, 0], [9, 9]], [1, 2, 3])
    assert archive.nearest(np.zeros(2), 2).tolist() == [1, 0]
    assert archive.nearest(np.zeros(2), 2, np.array([1, 10])).tolist() == [0, 1]


def test_of_points_that_lie_together_only_the_best_is_apart():
    archive = plain()
    add(archive, [[0.5], [0.51], [0.9], [0.1]], [2, 1, 4, 3])
    assert archive.best_apart(9, np.ones(1)).tolist() == [1, 3, 2]


def test_a_highest_value_that_comes_three_times_is_a_penalty():
    archive = plain()
    add(archive, [[0], [1], [2]], [1, 1e9, 1e9])
    assert not archive.has_holes
    add(archive, [[3]], [1e9])
    assert archive.has_holes and archive.penalty == 1e9


def test_a_full_archive_keeps_the_best_and_the_latest_and_stops_growing():
    archive, sizes = plain(), []
    for first in range(0, 30_000, 10_000):
        numbers = np.arange(first, first + 10_000)
        add(archive, numbers[:, None], numbers)
        sizes.append(len(pickle.dumps(archive)))
    kept = archive.points[:, 0].tolist()
    assert kept[:600] == list(range(600)) and kept[-2400:] == list(range(27_600, 30_000))
    assert archive.results == 30_000 and len(kept) <= 4096 and sizes[-1] < 1.2 * sizes[0]
    rows = [archive.find(key) for key in keys_of(np.array([[7.0], [29_999], [15_000]]))]
    assert rows == [7, len(kept) - 1, None]


def test_a_fit_learns_its_width_after_failures_and_keeps_few_wide_rows():
    optimizer = rro_ng.create("AdaptiveRRO", [(0, 1)], 0, goal=SumOfSquares())
    optimizer.inject([[0.0]], [np.nan])
    archive = optimizer.context.archive
    optimizer.inject([[1.0]], np.full((1, 10_000), 2.0))
    assert archive.terms.shape == (2, 10_000) and archive.values.tolist() == [np.inf, 20_000]
    optimizer.inject(np.linspace(0.1, 0.9, 300)[:, None], np.full((300, 10_000), 3.0))
    assert len(archive) <= 128 and archive.values.min() == 20_000


@pytest.mark.parametrize(
    ("constraints", "order"), [([-1, np.nan], "failed"), ([2, np.nan], "infeasible")]
)
def test_a_missing_constraint_is_a_failure_unless_another_is_broken(constraints, order):
    (value,) = ranked(Goal(), np.array([np.inf]), np.array([constraints], dtype=float))
    assert (value == np.inf) == (order == "failed") and value > 1e50
