"""What every registered algorithm promises."""

import pickle
import random

import numpy as np
import pytest
from helpers import BOX, batches, bowl, fingerprint
from hypothesis import given, settings
from hypothesis import strategies as st

import rro_ng
from rro_ng.registry import lookup

pytestmark = pytest.mark.parametrize("name", rro_ng.algorithm_names())

AXES = [(-5, 5), (3, 3), (0, 1e-9), (-1e12, 1e12), (1e6, 1e6 + 1), (-1e301, 1e301), (0, 0)]
OBJECTIVES = {
    "bowl": lambda u: ((u - 0.3) ** 2).sum(axis=1),
    "slope": lambda u: -u.sum(axis=1),
    "constant": lambda u: np.full(len(u), 7.0),
    "nan": lambda u: np.full(len(u), np.nan),
    "inf": lambda u: np.full(len(u), np.inf),
    "holes": lambda u: np.select([u[:, 0] < 0.3, u[:, 0] > 0.8], [np.nan, np.inf], u.sum(axis=1)),
    "pit": lambda u: np.where(u[:, 0] < 0.3, -np.inf, u.sum(axis=1)),
    "huge": lambda u: 1.7e308 * np.cos(9 * u.sum(axis=1)),
    "tiny": lambda u: 1e-320 * u.sum(axis=1),
}
problems = given(
    bounds=st.lists(st.sampled_from(AXES), min_size=1, max_size=4),
    objective=st.sampled_from(sorted(OBJECTIVES)),
    size=st.sampled_from([1, 2, 3, 7]),
    workers=st.sampled_from([1, 1, 3, 40]),
    seed=st.integers(0, 2**32),
)


def small(name, size):
    """Parameters for a population of about `size`."""
    known = lookup(name).parameters({}).as_dict()
    wishes = {"population": max(size, 3 * (name == "BestOneDE")), "steps": 2, "nests": size}
    wishes |= {"males": size, "foragers": size, "offspring": size, "sites": 10}
    return {key: value for key, value in wishes.items() if key in known}


def in_unit_cube(objective, bounds):
    low, high = np.array(bounds, dtype=float).T
    return lambda x: OBJECTIVES[objective]((x - low) / np.where(high > low, high - low, 1))


@pytest.mark.slow
@pytest.mark.usefixtures("no_model_first")
@settings(max_examples=20)
@problems
def test_points_are_in_the_box_and_the_best_is_the_best(
    name, bounds, objective, size, workers, seed
):
    fun, (low, high) = in_unit_cube(objective, bounds), np.array(bounds, dtype=float).T
    optimizer = rro_ng.create(name, bounds, seed, 300, workers, **small(name, size))
    lowest, count = np.inf, 0
    for turn in range(40):
        points = optimizer.ask() if turn % 5 else optimizer.spare(2)
        assert points.dtype == np.float64 and points.shape[1:] == (len(bounds),) and len(points)
        assert ((low <= points) & (points <= high)).all()
        values = fun(points)
        optimizer.tell(values) if turn % 5 else optimizer.inject(points, values)
        lowest, count = np.fmin.reduce(values, initial=lowest), count + len(values)
        assert (optimizer.best_f, optimizer.evaluations) == (lowest, count)
    if objective == "nan":
        assert optimizer.best_x is None
    elif lowest < np.inf:
        assert fun(optimizer.best_x[None])[0] == pytest.approx(lowest, rel=1e-12, abs=0)


@pytest.mark.slow
@pytest.mark.usefixtures("no_model_first")
@settings(max_examples=6)
@problems
def test_cutting_saving_and_spares_change_nothing(name, bounds, objective, size, workers, seed):
    fun, cuts = in_unit_cube(objective, bounds), np.random.default_rng(seed)
    whole, cut = (
        rro_ng.create(name, bounds, seed, 200, workers, **small(name, size)) for _ in "ab"
    )
    expected, seen = np.vstack(batches(whole, fun, 12)), []
    while cut.evaluations < len(expected):
        limit = int(cuts.integers(1, 30))
        seen.append(cut.ask(limit))
        cut.spare(1)
        if cuts.random() < 0.3:
            cut = pickle.loads(pickle.dumps(cut))
        assert len(seen[-1]) <= limit and np.array_equal(cut.ask(limit), seen[-1])
        cut.tell(fun(seen[-1]))
    assert np.array_equal(np.vstack(seen), expected)
    assert (cut.best_f, cut.iteration) == (whole.best_f, whole.iteration)


def test_seeds_decide_and_global_random_state_is_untouched(name):
    def states():
        return pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002

    before = states()
    one, same, other = (rro_ng.minimize(bowl, BOX, name, 500, seed, True) for seed in (1, 1, 2))
    assert states() == before
    assert fingerprint(one) == fingerprint(same) != fingerprint(other)


@pytest.mark.usefixtures("no_model_first")
@pytest.mark.parametrize("budget", [1, 431])
def test_the_budget_is_met_exactly_point_by_point_and_vectorised(name, budget):
    calls = []
    single = rro_ng.minimize(lambda x: calls.append(1) or bowl(x), BOX, name, budget, 0)
    assert len(calls) == single.nfev == budget
    assert fingerprint(single) == fingerprint(rro_ng.minimize(bowl, BOX, name, budget, 0, True))


@pytest.mark.slow
def test_a_larger_budget_or_a_checkpoint_loses_nothing(name, tmp_path):
    stops = iter([False, True])
    run = {"method": name, "budget": 900, "rng": 0, "vectorized": True}
    rro_ng.minimize(bowl, BOX, **run, checkpoint=tmp_path / "c", callback=lambda _: next(stops))
    resumed = rro_ng.minimize(bowl, BOX, **run, checkpoint=tmp_path / "c")
    assert fingerprint(resumed) == fingerprint(rro_ng.minimize(bowl, BOX, **run))


def test_starting_points_are_evaluated_first(name):
    for x0 in ([1.0, 2.0, 3.0], np.linspace(-4, 4, 12).reshape(4, 3)):
        rows = np.atleast_2d(x0)
        assert rro_ng.create(name, BOX, 0, x0=x0).ask()[: len(rows)] == pytest.approx(rows)


def test_the_callers_arrays_are_not_shared(name):
    plain, vandalised = rro_ng.create(name, BOX, 0), rro_ng.create(name, BOX, 0)
    for expected in batches(plain, bowl, 4):
        points = vandalised.ask()
        assert np.array_equal(points, expected)
        values = bowl(points)
        points[:] = np.nan
        vandalised.tell(values)
        values[:] = -1
        vandalised.best_x[:] = np.nan
    assert np.array_equal(vandalised.best_x, plain.best_x)


def test_an_injected_point_is_kept_and_moves_no_cursor(name):
    optimizer = rro_ng.create(name, BOX, 0)
    points = optimizer.ask()
    optimizer.inject([1.25] * 3, 0.0)
    assert np.array_equal(optimizer.ask(), points)
    batches(optimizer, bowl, 3)
    assert optimizer.best_f == 0 and optimizer.best_x.tolist() == [1.25] * 3
