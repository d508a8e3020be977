"""What simulators do and benchmarks do not: generous boxes, few digits, walls and holes."""

import nevergrad as ng
import numpy as np
import pytest
from drives import in_any_order, in_batches
from scipy import optimize, stats

import rro_ng

pytestmark = pytest.mark.usefixtures("no_model_first")

SEEDS = range(3)


def solve(fun, bounds, budget, seed=0, **more):
    return rro_ng.minimize(fun, bounds, "AdaptiveRRO", budget, seed, **more)


def spied(fun):
    """The function, and the list that gets its points."""
    seen = []

    def spy(x):
        seen.append(tuple(x))
        return fun(x)

    return spy, seen


@pytest.mark.parametrize("seed", SEEDS)
class TestAGoodStart:
    @pytest.mark.slow
    @pytest.mark.parametrize("reach", [1e2, 1e6, 1e15])
    def test_the_width_of_the_box_does_not_matter(self, reach, seed):
        result = solve(optimize.rosen, [(-reach / 3, reach)] * 4, 800, seed, x0=np.full(4, 0.3))
        assert result.fun < 1e-8

    def test_parameters_may_differ_by_many_powers_of_ten(self, seed):
        sizes = np.array([3e-7, 2.0, 5e5])

        def fun(x):
            return optimize.rosen(x / sizes)

        assert solve(fun, [(-1e8, 1e8)] * 3, 600, seed, x0=0.4 * sizes).fun < 1e-8

    def test_step_says_where_to_look_first(self, seed):
        fun, seen = spied(optimize.rosen)
        start, step = np.array([7.0, -20.0]), np.array([0.01, 3.0])
        solve(fun, [(-1e6, 1e6)] * 2, 6, seed, x0=start, step=step)
        reached = np.abs(seen - start).max(axis=0)
        assert (reached <= step).all() and (reached > 0).all()

    def test_a_nevergrad_sigma_says_where_to_look_first(self, seed):
        array = ng.p.Array(init=np.full(3, 40.0)).set_mutation(sigma=0.01)
        array.set_bounds(-1e4, 1e4, full_range_sampling=False).random_state.seed(seed)
        optimizer = ng.optimizers.registry["AdaptiveRRO"](array, budget=100)
        points = np.array([optimizer.ask().value for _ in range(6)])
        assert 0 < np.abs(points - 40).max() < 0.1


@pytest.mark.slow
def test_a_good_start_is_bettered_in_thousands_of_dimensions():
    rng = np.random.default_rng(0)
    place, weights = rng.uniform(-3, 3, 2000), rng.uniform(1, 3, 2000)

    def fun(x):
        return (x - place) ** 2 @ weights

    start = place + 0.01 * rng.standard_normal(2000)
    result = solve(fun, [(-5, 5)] * 2000, 6500, x0=start, vectorized=True)
    assert result.fun < 0.01 * fun(start)


@pytest.mark.slow
@pytest.mark.parametrize(
    "printed",
    [
        lambda value, x: float(f"{value:.6g}"),
        lambda value, x: round(value, 4),
        lambda value, x: float(np.float32(value)),
        lambda value, x: value * (1 + 1e-6 * np.sin(1e12 * x.sum())),
    ],
    ids=["six digits", "four decimals", "single precision", "a solver's tolerance"],
)
def test_few_digits_do_not_stop_the_descent(printed):
    def fun(x):
        return printed(optimize.rosen(x), x)

    ends = [solve(fun, [(-5, 5)] * 10, 1500, seed, x0=np.full(10, 0.2)).x for seed in SEEDS]
    assert np.median([optimize.rosen(x) for x in ends]) < 1e-3


@pytest.mark.parametrize("drive", [in_batches, in_any_order])
@pytest.mark.parametrize("dimension", [1, 3])
def test_no_point_is_paid_for_twice_with_the_optimum_in_a_corner(drive, dimension):
    fun, seen = spied(lambda x: x.sum())
    optimizer = drive(fun, [(0.5, 2)] * dimension, 400)
    assert optimizer.best_f == dimension / 2 and len(set(seen)) == len(seen)


def test_a_discrete_space_is_used_up_before_any_point_comes_again():
    fun, seen = spied(lambda x: abs(x - 2).sum())
    optimizer = in_batches(fun, [(0, 4)] * 2, 60, integrality=True)
    assert len(set(seen[:25])) == 25 and optimizer.evaluations == 60


@pytest.mark.slow
@pytest.mark.parametrize("outside", [np.nan, 1e6])
def test_an_optimum_on_the_edge_of_a_hole_is_found_precisely(outside):
    turn = stats.special_ortho_group.rvs(4, random_state=0)

    def fun(x):
        z = (x - [1.3, -0.6, 0.2, 2.1]) @ turn
        return z @ z - 1 if z[0] >= 1 else outside

    assert np.median([solve(fun, [(-5, 5)] * 4, 2000, seed).fun for seed in SEEDS]) < 1e-7


def test_a_start_with_a_value_near_zero_is_searched_like_any_other():
    start = np.array([2.2, -3.1])

    def ripples(x):
        z = np.cumsum(x - [-3, 2.5])
        return 3 * z @ z - 10 * np.cos(5 * z).sum()

    for offset in (0, 1e-4 - ripples(start)):
        found = in_batches(lambda x, c=offset: ripples(x) + c, [(-5, 5)] * 2, 400, x0=start)
        assert not found.context.is_box_generous and ripples(found.best_x) < -10


@pytest.mark.slow
def test_a_kinked_ridge_is_followed_to_its_end():
    def ends(seed):
        turn = stats.special_ortho_group.rvs(6, random_state=10 + seed)
        weights, place = np.logspace(0, 3, 6), np.linspace(-2, 3, 6)

        def ridge(x):
            return (abs(turn @ (x - place)) * weights).max()

        return solve(ridge, [(-5, 5)] * 6, 3000, seed, target=1e-7).fun

    assert np.median([ends(seed) for seed in range(5)]) <= 1e-7
