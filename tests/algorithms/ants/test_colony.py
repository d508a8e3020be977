"""The ant colony's life cycle, step by step."""

import numpy as np
import pytest
from helpers import batches, bowl

import rro_ng
from rro_ng.algorithms.ants.colony import far_apart
from rro_ng.algorithms.ants.nest import Nest, fitness, roulette
from rro_ng.functions import get_function


def nest(workers, values, queen=0.0, value=1.0, landmarks=(100.0,)):
    """A nest on a line, with one male at 10."""
    made = Nest(
        np.array([[queen], [10.0]]), np.array([value, 99]), 1, np.ones(1), np.random.default_rng(0)
    )
    made.workers, made.values = np.array(workers, float)[:, None], np.array(values, float)
    made.ages, made.stale = np.zeros(len(values), int), np.zeros(len(landmarks), int)
    made.landmarks = np.array(landmarks)[:, None]
    return made


def test_fitness_is_the_reciprocal_and_stays_ordered_at_and_below_zero():
    assert fitness(np.array([2.0, 4, 8, np.inf]), 2).tolist() == [1, 0.5, 0.25, 0]
    assert fitness(np.array([-2.0, 0, 4, np.inf]), -2).tolist() == [1, 0.5, 0.25, 0]
    assert fitness(np.array([0.0, 1]), 0).tolist() == [1, 0]


def test_each_nest_is_farthest_from_those_before():
    assert far_apart(np.array([[3.0], [0], [10], [4], [6.4]]), 0, 4).tolist() == [0, 2, 4, 1]


def test_males_are_drawn_in_proportion_to_their_distance():
    rng = np.random.default_rng(0)
    drawn = [roulette(rng, np.array([1.0, 3, 6]), 1)[0] for _ in range(4000)]
    assert np.bincount(drawn) / 4000 == pytest.approx([0.1, 0.3, 0.6], abs=0.025)
    made = Nest(np.array([[5.0], [2], [2], [9]]), np.array([3.0, 1, 2, 4]), 2, np.ones(1), rng)
    assert (made.queen, sorted(made.males), made.workers) == (2, [5, 9], 2)


def test_offspring_lie_uniformly_between_the_queen_and_a_male():
    young = nest([1], [1]).mate(2000, np.random.default_rng(0))
    assert np.quantile(young, [0, 0.25, 0.5, 1]) == pytest.approx([0, 2.5, 5, 10], abs=0.3)


def test_a_nest_thrives_when_its_workers_are_fit_enough():
    colony = nest([1, 2], [2, 4])  # (1/2 + 1/4) / 2 of the queen's fitness
    assert colony.thrives(0.375) and not colony.thrives(0.376) and not nest([], []).thrives(0)


def test_only_a_fitter_worker_feeds_and_fitter_workers_feed_more():
    young, values = np.zeros((4001, 1)), np.append(np.full(4000, 9.0), 0.5)
    fed = nest([-8, 8], [1, 3]).feed(young, values, np.random.default_rng(0))
    assert fed[:-1].all() and not fed[-1] and young[-1] == 0
    assert (young < 0).mean() == pytest.approx(0.75, abs=0.025)
    assert abs(young).mean() == pytest.approx(4, abs=0.15)


def test_foraging_follows_equation_5():
    colony = nest([30, 10, 50, 20, 40], [4, 1, 8, 2, 5], landmarks=(100, 200))
    # Ranked: 10, 20, 30, 40, 50, with k = 1, 1/2, 1/4, 1/5, 1/8. Lines: 10, 30, 50 and 20, 40.
    assert colony.forage().ravel() == pytest.approx(
        [
            100,
            20 + (200 - 20) / 2 + (10 - 20) / 2,
            30 + (10 - 30) / 4 + (10 - 30) * 3 / 4,
            40 + (20 - 40) / 5 + (10 - 40) * 4 / 5,
            50 + ((10 + 30) / 2 - 50) / 8 + (10 - 50) * 7 / 8,
        ]
    )


def test_the_queen_migrates_workers_die_and_landmarks_go_stale():
    colony = nest([1, 2], [2, 3], landmarks=(100, 200))
    colony.ages[:] = 9, 3
    colony.come_home(np.array([[7.0], [8]]), np.array([0.5, 3]), lifetime=10)
    assert (colony.queen, colony.value, colony.workers, colony.ages) == (7, 0.5, 8, 4)
    assert colony.stale.tolist() == [0, 1]


def test_a_young_queen_replaces_dies_or_founds_a_nest():
    ants = rro_ng.create("AntLifeCycle", [(0, 100)], 0)
    ants._nests = [nest([1], [9], 10, 5), nest([1], [9], 30, 5)]  # each reaches 10 either way
    ants._young, ants._young_values = np.array([[12.0], [33], [80], [82]]), np.array([1.0, 7, 8, 9])
    ants._fly_out()
    assert [(each.queen, each.value) for each in ants._nests] == [(12, 1), (30, 5)]
    (settlers,) = batches(ants, lambda x: np.full(len(x), 20.0), 1)
    assert len(settlers) == 40 and abs(settlers - 80).max() <= 25
    assert [each.queen for each in ants._nests] == [12, 30, 80]


def test_workers_hatch_until_their_lifetimes_balance_and_nests_stay_capped():
    sizes = [
        len(b)
        for b in batches(rro_ng.create("AntLifeCycle", [(-5, 5)] * 9, 0, threshold=1), bowl, 26)
    ]
    assert sizes[:2] == [100, 5 * 40] and set(sizes[2::2]) == {5 * 10}
    assert sizes[3::2] == [5 * (20 + 10 * n) for n in range(1, 11)] + [500, 500]
    ants = rro_ng.create("AntLifeCycle", [(-5, 5)] * 9, 0, threshold=0)
    batches(ants, bowl, 60)
    assert len(ants._nests) == 10


def test_a_lines_counter_starts_again_when_its_best_improves():
    colony = nest([1, 2, 3, 4], [2, 3, 4, 5], landmarks=(100, 200))  # lines: 2, 4 and 3, 5
    colony.stale[:] = 2
    colony.come_home(colony.workers, np.array([9.0, 3, 1.5, 4]), lifetime=10)
    assert colony.stale.tolist() == [0, 3]


def one_nest_foraging(count, improving, **params):
    """The landmarks of a lone nest's lines, in each of `count` iterations."""
    ants = rro_ng.create("AntLifeCycle", [(0, 1)] * 2, 0, nests=1, sites=1, threshold=1, **params)
    batches(ants, lambda x: np.arange(1.0, len(x) + 1), 2)
    landmarks = []
    for iteration in range(count):
        batches(ants, lambda x: np.full(len(x), 1e6), 1)  # offspring, who become workers
        value = 0.5**iteration if improving else 1e3
        batches(ants, lambda x, value=value: np.linspace(value, 1.1 * value, len(x)), 1)
        landmarks.append(ants._nests[0].landmarks.copy())
    return np.array(landmarks)


def test_a_line_keeps_its_landmark_while_it_gains_and_for_three_iterations_more():
    def changes(landmarks):
        return (np.flatnonzero(np.diff(landmarks, axis=0).any(axis=(1, 2))) + 1).tolist()

    assert changes(one_nest_foraging(8, improving=True)) == []
    assert changes(one_nest_foraging(8, improving=False)) == [3, 6]


def crowded(**params):
    """A colony whose first nests were 40 apart, and whose queens now stand at 50 and 50.001."""
    sites = [[10], [90], [50]]
    ants = rro_ng.create("AntLifeCycle", [(0, 100)], 0, x0=sites, sites=3, nests=3, **params)
    settlers = batches(ants, bowl, 2)[1].reshape(3, -1)
    assert 19 < abs(settlers - sites).max() <= 20
    ants._nests = [nest([1] * 200, [9] * 200, queen, 5, ()) for queen in (50, 50.001)]
    return ants


@pytest.mark.parametrize(("landmarks", "farthest"), [("nest", 20), ("box", 50)])
def test_landmarks_stay_as_far_as_at_first_when_nests_crowd(landmarks, farthest):
    ants = crowded(routes=200, landmarks=landmarks)
    ants._phase = "forage"
    ants.ask()
    assert abs(ants._nests[0].landmarks - 50).max() == pytest.approx(farthest, rel=0.03)


def test_a_nest_that_is_founded_in_a_crowd_is_peopled_as_widely_as_the_first():
    ants = crowded(foragers=200)
    ants._young, ants._young_values = np.array([[50.01]]), np.array([1.0])
    ants._fly_out()
    assert abs(ants.ask() - 50.01).max() == pytest.approx(20, rel=0.03)


def test_sites_in_one_place_do_not_pin_the_colony_there():
    x0 = np.full((100, 2), 4.0)
    assert rro_ng.minimize(bowl, [(-5, 5)] * 2, "AntLifeCycle", 3000, 0, True, x0=x0).fun < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [10, 30])
def test_the_search_keeps_moving_and_leaves_random_search_behind(dimension):
    sphere = get_function("sphere", dimension).shifted_at_random(0)

    def error(method, budget):
        return rro_ng.minimize(sphere, sphere.bounds, method, budget, 0, vectorized=True).fun

    early, late = error("AntLifeCycle", 15_000), error("AntLifeCycle", 45_000)
    assert early < error("UniformSearch", 15_000) / 2
    assert late < early / 2


@pytest.mark.parametrize("offset", [1e-3, 0, -3])
def test_a_huge_penalty_raises_no_floating_point_error(offset):
    def penalised(x):
        return np.where(x[:, 0] > 1, 1.7e308, bowl(x) + offset)

    with np.errstate(all="raise"):
        result = rro_ng.minimize(penalised, [(-5, 5)] * 3, "AntLifeCycle", 5000, 0, True)
    assert result.fun < offset + 0.5


def test_the_first_nest_is_at_the_best_site_or_at_a_better_known_point():
    for known, queen in ((9.0, 20), (0.5, 70)):
        ants = rro_ng.create("AntLifeCycle", [(0, 100)], 0, x0=[[10], [20]], sites=2, nests=1)
        ants.inject([70], known)
        batches(ants, lambda x: [2, 1], 1)
        batches(ants, lambda x: np.full(len(x), 5.0), 1)
        assert ants._nests[0].queen == queen
