"""The test for a sum over coordinates, and the searches along single axes."""

import numpy as np
import pytest
from solvers import context_for, cube, run_alone

from rro_ng.algorithms.adaptive.solvers.brent_step import BrentStep
from rro_ng.algorithms.adaptive.solvers.coordinate_search import CoordinateSearch
from rro_ng.algorithms.adaptive.solvers.initial_design import InitialDesign

PLACE = np.array([0.31, -0.62, 0.13, 0.84])


def ripples(x):
    return float(((x - PLACE) ** 2 + np.sin(12 * (x - PLACE)) ** 2).sum())


def designed(fun, start=PLACE + 0.1, seed=0):
    """The context after the initial design."""
    context = context_for(cube(4), start=start)
    run_alone(InitialDesign(context, np.random.default_rng(seed)), fun, context=context)
    return context


@pytest.mark.parametrize("seed", range(5))
def test_six_points_tell_a_sum_over_coordinates_from_a_coupled_function(seed):
    assert designed(ripples, seed=seed).is_separable
    assert not designed(lambda x: np.exp(x.sum()), seed=seed).is_separable
    assert len(designed(ripples, seed=seed).archive) == 6 + 2  # Two more probe the start.


@pytest.mark.parametrize("offset", [0, 1e3, 1e-3 - ripples(PLACE + 0.1)])
def test_a_box_looks_generous_if_it_is_mostly_far_worse_than_the_start_or_flat(offset):
    def is_generous(fun, start):
        return designed(lambda x: fun(x) + offset, start).is_box_generous

    assert is_generous(lambda x: ((x - PLACE) ** 2).sum(), PLACE + 1e-4)
    assert is_generous(lambda x: min(ripples(x), 1e-2), PLACE + 5e-3)
    assert not is_generous(ripples, PLACE + 0.1)


@pytest.mark.parametrize("room", [1, 16])
def test_the_axis_search_finds_the_deepest_of_many_basins_and_ends(room):
    start = np.zeros(4)
    search = BrentStep(cube(4), start, ripples(start))
    run_alone(search, ripples, room=room)
    assert search.done and search.point == pytest.approx(PLACE, abs=1e-7)


def test_the_axis_search_does_not_crawl_along_the_edge_of_a_hole():
    def fun(x):
        return x @ x if x.sum() >= 1 else np.inf

    start = np.array([0.9, 0.1, 0.7, 0.4])
    search = BrentStep(cube(4), start, fun(start))
    assert len(run_alone(search, fun)) < 60


def test_the_coordinate_search_crosses_terraces_on_its_own_axes_only():
    def terraces(x):
        return float(np.abs(np.round(3 * (x - PLACE))).sum())

    start = -np.sign(PLACE)
    search = CoordinateSearch(cube(4), start, terraces(start), axes=np.arange(3))
    seen = run_alone(search, terraces)
    assert search.done and (seen[:, 3] == start[3]).all()
    assert search.value == np.round(3 * 1.84)  # what the last axis adds
