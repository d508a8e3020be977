"""The recommendation under noise, for algorithms that do nothing about the noise themselves."""

import pickle

import numpy as np
import pytest
from helpers import BOX, bowl

import rro_ng


def search(name, fun, deviation, budget, seed=0):
    noise = np.random.default_rng(seed)
    optimizer = rro_ng.create(name, BOX, seed, noisy=True)
    while optimizer.evaluations < budget:
        points = optimizer.ask(budget - optimizer.evaluations)
        optimizer.tell(fun(points) + deviation * noise.standard_normal(len(points)))
    return optimizer


@pytest.mark.parametrize("name", ["PHO", "BestOneDE", "UniformSearch"])
def test_the_estimate_is_better_than_the_luckiest_point_and_its_value_is_honest(name):
    runs = [search(name, bowl, 2.0, 1500, seed) for seed in range(4)]
    estimates = [run.recommend() for run in runs]
    assert sum(bowl(each.x) for each in estimates) < sum(bowl(run.best_x) for run in runs) * 0.7
    assert abs(np.mean([each.fun - bowl(each.x) for each in estimates])) < 1
    assert np.mean([run.best_f - bowl(run.best_x) for run in runs]) < -2


@pytest.mark.parametrize("budget", [13, 300, 5000])
def test_pure_noise_is_not_taken_for_a_minimum(budget):
    runs = [search("RRO", lambda x: 0 * bowl(x), 1.0, budget, seed) for seed in range(4)]
    assert abs(np.mean([run.recommend().fun for run in runs])) < 0.6


def test_with_little_noise_the_estimate_is_as_good_as_the_best_point():
    def valley(x):
        return 100 * (x[..., 1] - x[..., 0] ** 2) ** 2 + bowl(x)

    run = search("BestOneDE", valley, 1e-4, 1000)
    x, fun, _ = run.recommend()
    assert valley(x) <= valley(run.best_x) + 1e-2 and fun == pytest.approx(valley(x), abs=1e-2)


def test_a_poor_point_is_not_recommended_for_being_repeated():
    run = search("RRO", bowl, 0.1, 60)
    run.inject([[-4, -4, -4]] * 5, bowl([-4, -4, -4]) + np.linspace(-0.1, 0.1, 5))
    assert bowl(run.recommend().x) <= bowl(run.best_x) + 0.3


def test_the_estimate_is_feasible_and_whole_where_it_must_be():
    noise = np.random.default_rng(0)
    run = rro_ng.create("PHO", BOX, 0, constraints=1, integrality=[0, 0, 1], noisy=True)
    for _ in range(15):
        points = run.ask()
        run.tell(bowl(points) + noise.standard_normal(len(points)), points[:, 0])
    x, fun, violation = run.recommend()
    assert x[0] <= 0 and x[2] == 1 and violation == 0 and fun == pytest.approx(bowl(x), abs=0.7)


def test_memory_is_flat_and_recommending_changes_nothing():
    short, long = search("PHO", bowl, 1.0, 2500), search("PHO", bowl, 1.0, 10_000)
    before = pickle.dumps(long)
    assert len(before) < 1.05 * len(pickle.dumps(short))
    assert long.recommend().fun == pickle.loads(before).recommend().fun
    assert pickle.dumps(long) == before


def test_values_at_the_limits_of_doubles_and_failures_give_no_error():
    run = rro_ng.create("UniformSearch", BOX, 0, noisy=True)
    assert run.recommend() == (None, np.inf, 0)
    points = run.ask(20)
    run.tell(np.resize([1.7e308, -1.7e308, np.nan, np.inf, 0], len(points)))
    assert np.isfinite(run.recommend().fun)
