"""The update rules of the penguins, chickens and baselines, on populations checked by hand."""

import numpy as np
import pytest
from helpers import batches, bowl
from scipy import stats

import rro_ng
from rro_ng.functions import get_function
from rro_ng.studies.penguins.runs import far_corner

WIDE = [(-1000, 1000)] * 2


class Fixed:
    """Stands in for a generator: every uniform number is `u`, and every normal one is `z`."""

    def __init__(self, u=0.5, z=1.0):
        self.u, self.z = u, z

    def random(self, size):
        return np.full(size, self.u)

    def uniform(self, low, high, size):
        return low + (high - low) * self.random(size)

    def standard_normal(self, size):
        return np.full(size, self.z)

    def integers(self, low, high=None, size=None):
        return np.full(size, 0 if high is None else low)


def started(name, points, values, rng=None, bounds=WIDE, **params):
    optimizer = rro_ng.create(name, bounds, 0, x0=points, **params)
    optimizer.ask()
    optimizer.tell(values)
    optimizer._rng = rng or optimizer._rng
    return optimizer


def test_penguins_huddle_round_the_best_of_the_current_generation():
    huddle = started("PHO", [[1, 2], [4, -2], [0, 7]], [1, 2, 3], Fixed(z=0.5))
    assert huddle.ask().tolist() == [[1, 2], [2.5, 4], [1.5, 4.5]]  # g + |g - x| / 2
    huddle.tell([9, 8, 9])  # all worse than before: the centre moves even so
    assert huddle.ask().tolist() == [[3.25, 5], [2.5, 4], [3, 4.25]]


def test_a_penguins_coordinate_is_redrawn_if_it_leaves_the_box_or_is_disturbed():
    huddle = started("PHOc", [[1, 2], [900, 3]], [1, 2], Fixed(u=0.25, z=2))
    assert huddle.ask().tolist() == [[1, 2], [-500, 4]]
    for name, share in (("PHO", 0.001), ("PHOc", 0)):
        points = started(name, np.ones((1000, 200)), np.ones(1000), bounds=[(0, 2)] * 200).ask()
        assert (points != 1).mean() == pytest.approx(share, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(("function", "published"), [("sphere", 47_600), ("schwefel_1_2", 204_350)])
def test_pho_is_within_a_fifth_of_the_published_efficiency(function, published):
    f, costs = get_function(function), []
    for seed in range(3):
        x0 = far_corner(f, np.random.default_rng(seed))
        costs.append(rro_ng.minimize(f, f.bounds, "PHO", 3e5, seed, True, x0=x0, target=1e-8).nfev)
    assert np.median(costs) == pytest.approx(published, rel=0.2)


def test_inertia_pso_follows_equations_2_and_3():
    swarm = started("InertiaPSO", [[0, 0], [4, 8]], [1, 2], Fixed(u=0.25))
    assert swarm.ask().tolist() == [[0, 0], [2, 4]]  # v = 2 * 0.25 * (g - x)
    swarm.tell([1, 5])
    # v = (-2, -4) + 0.5 * ((4, 8) - (2, 4)) + 0.5 * ((0, 0) - (2, 4))
    assert swarm.ask().tolist() == [[0, 0], [0, 0]]


def test_constriction_pso_follows_the_best_of_a_ring():
    x = np.array([[0.0, 0], [10, 0], [20, 0], [30, 0], [40, 0]])
    swarm = started("ConstrictionPSO", x, [1, 5, 4, 3, 2], Fixed())
    assert swarm.ask() == pytest.approx(x + 0.72984 * 2.05 * 0.5 * (x[[0, 0, 3, 4, 0]] - x))


def test_de_mutates_the_best_crosses_one_coordinate_at_least_and_keeps_ties():
    x = [[0, 0], [2, 4], [10, 20]]
    assert started("BestOneDE", x, [3, 1, 2], Fixed(0.4)).ask().tolist() == [
        [-2, -4],
        [7, 14],
        [1, 2],
    ]
    evolution = started("BestOneDE", x, [3, 1, 2], Fixed(0.6))
    assert evolution.ask().tolist() == [[-2, 0], [7, 4], [1, 20]]
    evolution.tell([3, 1.5, 0])
    assert evolution._memory.points.tolist() == [[-2, 0], [2, 4], [1, 20]]


def test_des_difference_is_between_two_other_members():
    points = [
        started("BestOneDE", [[0], [1], [10]], [0, 1, 2], np.random.default_rng(s), WIDE[:1]).ask()
        for s in range(30)
    ]
    assert [set(member) for member in np.hstack(points).tolist()] == [
        {-4.5, 4.5},
        {-5, 5},
        {-0.5, 0.5},
    ]


def test_the_gas_mutation_is_cauchy_and_anneals():
    algorithm = started("CauchyGA", np.zeros((4000, 2)), np.ones(4000), crossover=0)
    for generation in range(3):
        algorithm._memory.points[:] = 0
        (points,) = batches(algorithm, bowl, 1)
        moved = points[points.any(axis=1)]
        assert len(moved) / 4000 == pytest.approx(0.9, abs=0.02)
        # Half of a Cauchy distribution lies within its scale, here 0.1 * 2000 / (1 + t).
        assert np.median(abs(moved)) == pytest.approx(200 / (1 + generation), rel=0.07)


def test_the_ga_crosses_arithmetically_and_keeps_its_elite():
    algorithm = started("CauchyGA", [[0, 0], [4, 8]], [1, 2], mutation=0)
    algorithm._memory.points[1], algorithm._rng = [4, 8], Fixed(0.25)
    assert algorithm.ask().tolist() == [[0, 0], [3, 6]]
    algorithm.tell([7, 5])
    assert algorithm._memory.values[0] == 1


def test_roosters_hens_and_chicks_move_as_published():
    x = np.array([[1.0, 2], [3, 1], [5, 5], [9, -3], [7, 7]])
    settings = {"rooster_share": 0.4, "hen_share": 0.4}
    points = started("ChickenSwarm", x, [1, 2, 4, 5, 8], Fixed(u=0.5, z=0.5), **settings).ask()
    assert points[0] == pytest.approx(x[0] * 1.5)
    assert points[1] == pytest.approx(x[1] * (1 + 0.5 * np.exp((1 - 2) / 2) ** 0.5))
    for hen, f in ((2, 4), (3, 5)):  # each has rooster 0 as her mate, and rooster 1 as the other
        pulls = np.exp((f - 1) / f) * (x[0] - x[hen]) + np.exp(2 - f) * (x[1] - x[hen])
        assert points[hen] == pytest.approx(x[hen] + 0.5 * pulls)
    assert points[4] == pytest.approx(x[4] + 0.7 * (x[2] - x[4]))


def test_chickens_are_ranked_anew_every_ten_iterations():
    swarm, rankings = rro_ng.create("ChickenSwarm", WIDE, 0), []
    for _ in range(22):
        batches(swarm, bowl, 1)
        rankings.append(swarm._ranking.tolist())
    assert [i for i in range(1, 22) if rankings[i] != rankings[i - 1]] == [1, 11, 21]


def test_the_hybrid_hands_the_ravens_bests_to_the_chickens_at_half_the_budget():
    hybrid = rro_ng.create("IRROCSO", WIDE, 0, budget=4000)
    while hybrid.evaluations < 2000:
        batches(hybrid, bowl, 1)
    ravens = hybrid._stage
    assert (ravens.params.stopping, ravens.params.followers) == ("food", "weakest")
    assert len(hybrid.ask()) == 30 and hybrid._stage is not ravens
    assert np.array_equal(hybrid._stage._memory.points, ravens.memory.points)


def test_uniform_search_is_uniform_whatever_it_finds():
    points = np.vstack(batches(rro_ng.create("UniformSearch", [(2, 3), (-9, 1)], 0), bowl, 100))
    assert stats.kstest((points - [2, -9]) / [1, 10], "uniform").pvalue.min() > 0.01


#: From al-Rifaie's section IV and appendices, and Brabazon's Table 4. The rest are our choices.
@pytest.mark.parametrize(
    ("name", "size"),
    [
        *[(name, 100) for name in ("PHO", "PHOc", "BestOneDE", "ConstrictionPSO", "CauchyGA")],
        *[(name, 30) for name in ("InertiaPSO", "UniformSearch", "ChickenSwarm", "IRROCSO")],
    ],
)
def test_the_size_of_a_population(name, size):
    assert len(rro_ng.create(name, WIDE, 0).ask()) == size


@pytest.mark.parametrize(
    ("name", "chi", "c", "reach"), [("InertiaPSO", 1, 2, 3), ("ConstrictionPSO", 0.72984, 2.05, 1)]
)
def test_a_swarm_agrees_with_its_equations_written_as_loops(name, chi, c, reach):
    x = np.random.default_rng(0).uniform(-9, 9, (7, 2))
    swarm = started(name, x, bowl(x), np.random.default_rng(1))
    draws, v, bests = np.random.default_rng(1), np.zeros_like(x), x.copy()
    for _ in range(6):
        r1, r2 = draws.random((2, 7, 2))
        for i in range(7):
            g = min((bests[(i + step) % 7] for step in range(-reach, reach + 1)), key=bowl)
            v[i] = chi * (v[i] + c * r1[i] * (bests[i] - x[i]) + c * r2[i] * (g - x[i]))
        x = x + v
        bests = np.where((bowl(x) < bowl(bests))[:, None], x, bests)
        assert batches(swarm, bowl, 1)[0] == pytest.approx(x)


def test_des_trials_take_half_their_coordinates_from_the_mutant():
    x = np.random.default_rng(0).uniform(-9, 9, (100, 50))
    trials = started("BestOneDE", x, bowl(x), bounds=WIDE[:1] * 50).ask()
    assert (trials != x).mean() == pytest.approx(0.5 + 0.5 / 50, abs=0.02)


def test_the_gas_tournaments_go_to_the_better_of_two():
    x = np.linspace(0, 1, 4000)[:, None]
    winners = started("CauchyGA", x, x[:, 0], bounds=WIDE[:1], crossover=0, mutation=0).ask()
    assert winners[0] == 0
    assert stats.kstest(winners[:, 0], "beta", (1, 2)).pvalue > 0.01  # the least of two uniforms


def test_the_ga_crosses_seven_in_ten():
    x = np.random.default_rng(0).random((4000, 1))
    offspring = started("CauchyGA", x, np.ones(4000), bounds=WIDE[:1], mutation=0).ask()
    assert 1 - np.isin(offspring, x).mean() == pytest.approx(0.7, abs=0.025)


def test_the_ga_brings_back_its_elite_when_all_offspring_are_worse():
    algorithm = started("CauchyGA", [[0, 0], [4, 8]], [1, 2], crossover=0, mutation=1)
    batches(algorithm, lambda points: [7, 5], 1)
    algorithm._rng = Fixed(0.5)  # the middle of the Cauchy distribution: no step
    assert algorithm.ask()[0].tolist() == [0, 0]


def test_a_chicken_keeps_a_move_only_if_it_improves():
    x = np.array([[1.0, 2], [3, 1], [5, 5]])
    swarm = started("ChickenSwarm", x, [1, 2, 3])
    (moved,) = batches(swarm, lambda points: [1.5, 2, 0], 1)
    assert swarm.memory.points.tolist() == [[1, 2], [3, 1], moved[2].tolist()]


def test_the_best_fifth_are_roosters_the_next_three_hens_and_the_rest_chicks():
    ranks = np.random.default_rng(0).permutation(30)
    x = np.where(ranks < 6, 1.0, np.where(ranks < 24, 2.0, 4.0))[:, None]
    moved = started("ChickenSwarm", x, ranks + 1.0, Fixed(u=0.5, z=0), WIDE[:1]).ask()
    assert (moved[ranks < 6] == 1).all()  # no noise
    assert (moved[(ranks >= 6) & (ranks < 24)] < 1.5).all()  # over half way to her mate
    assert moved[ranks >= 24] == pytest.approx(4 + 0.7 * (2 - 4))  # toward a hen


def test_the_hybrids_ravens_run_out_of_food_as_they_hand_over():
    hybrid = rro_ng.create("IRROCSO", WIDE, 0, budget=2 * 4 * 12 * 2000, population=2000)
    batches(hybrid, lambda points: np.zeros(len(points)), 1)
    batches(hybrid, lambda points: np.full(len(points), -1.0), 1)
    assert len(hybrid.ask()) / 11 / 2000 == pytest.approx(1 / 4, abs=0.03)  # of their half


@pytest.mark.parametrize("spent", [30, 2500])
def test_either_stage_of_the_hybrid_takes_outside_results_and_gives_spare_points(spent):
    hybrid = rro_ng.create("IRROCSO", WIDE, 0, budget=4000)
    while hybrid.evaluations < spent:
        batches(hybrid, bowl, 1)
    hybrid.inject([900, 900], -1.0)
    assert hybrid._stage.memory.points[hybrid._stage.memory.leader].tolist() == [900, 900]
    assert np.linalg.norm(hybrid.spare(300) - 900, axis=1).min() < 60


def test_the_hybrid_starts_within_a_step_of_x0():
    points = rro_ng.create("IRROCSO", WIDE, 0, x0=[500, 500], step=2).ask()
    assert 1 < abs(points - 500).max() <= 2
