"""AdaptiveRRO as a whole, on awkward objectives and boxes."""

import helpers
import numpy as np
import pytest
import threadpoolctl
from helpers import batches, bowl, fingerprint
from scipy import stats

import rro_ng

pytestmark = pytest.mark.usefixtures("no_model_first")

TURN = stats.special_ortho_group.rvs(6, random_state=1) * np.geomspace(1, 30, 6)
PLACE = np.array([1.3, -2.1, 3.2, 0.7, -0.4, 4.4])


def valley(x):
    return (((x - PLACE) @ TURN) ** 2).sum(axis=-1)


def solve(fun, budget, seed, bounds=((-5, 5),) * 6, **more):
    return rro_ng.minimize(fun, bounds, "AdaptiveRRO", budget, seed, True, **more)


@pytest.mark.slow
@pytest.mark.parametrize("descents", [True, False])
@pytest.mark.parametrize(
    ("times", "plus", "stretch", "shift"),
    [(1, 0, 1, 0), (1e-300, 0, 1, 0), (1e295, 0, 1, 0), (1, 1e5, 1, 0), (1, -1e5, 1, 0),
     (1, 0, 1e-200, 0), (1, 0, np.geomspace(1e-9, 1e200, 6), 0), (1, 0, 1, 1e6)],
)  # fmt: skip
def test_scaling_or_shifting_the_values_or_the_box_changes_no_quality(
    times, plus, stretch, shift, descents
):
    bounds = (np.array([[-5.0] * 6, [5.0] * 6]) * stretch + shift).T
    options = {"gradient_flights": descents, "difference_flights": descents}
    for seed in range(2):
        result = solve(
            lambda x: times * valley((x - shift) / stretch) + plus,
            300,
            seed,
            bounds,
            options=options,
        )
        assert valley((result.x - shift) / stretch) < 1e-8


@pytest.mark.parametrize("seed", range(3))
class TestAwkwardObjectives:
    def test_a_corner_is_hit_exactly(self, seed):
        result = solve(lambda x: np.exp(x.sum(axis=1)), 200, seed, [(0.1, 0.7), (-3, 11)] * 3)
        assert result.x.tolist() == [0.1, -3] * 3

    def test_an_optimum_on_two_walls(self, seed):
        def pressed(x):
            return valley(x) + 50 * (x[:, :2] - PLACE[:2]).sum(axis=1)

        assert solve(pressed, 600, seed, [(1.3, 5), (-2.1, 5)] + [(-5, 5)] * 4).fun < 1e-8

    @pytest.mark.slow
    def test_plateaus(self, seed):
        assert solve(lambda x: np.floor(valley(x)), 2000, seed).fun == 0

    @pytest.mark.slow
    def test_a_nan_region_that_touches_the_optimum(self, seed):
        assert (
            solve(lambda x: np.where(x[:, 0] > PLACE[0], np.nan, valley(x)), 3000, seed).fun < 1e-8
        )

    @pytest.mark.slow
    def test_noise(self, seed):
        rng = np.random.default_rng(seed)
        assert (
            valley(solve(lambda x: valley(x) * rng.lognormal(0, 0.3, len(x)), 3000, seed).x) < 1e-8
        )
        assert bowl(solve(lambda x: bowl(x) + rng.standard_normal(len(x)), 3000, seed).x) < 1

    def test_one_dimension(self, seed):
        def ripples(x):
            return bowl(x) + 10 * np.sin(3 * (x[:, 0] - 1.25)) ** 2

        assert solve(ripples, 100, seed, [(-5, 5)]).fun < 1e-8


@pytest.mark.parametrize(
    ("dimension", "budget", "left"), [(200, 8000, 1e-6), (1000, 6000, 0.01), (1500, 3000, 0.9)]
)
def test_many_dimensions(dimension, budget, left):
    def chain(x):
        return ((x - 1) ** 2).sum(axis=1) + (np.diff(x, axis=1) ** 2).sum(axis=1)

    result = solve(chain, budget, 0, [(-5, 5)] * dimension)
    assert result.fun < left * result.history[0, 1]


@pytest.mark.slow
@pytest.mark.parametrize("workers", [2, 7, 32, 256])
def test_every_batch_fills_the_workers(workers):
    optimizer = rro_ng.create("AdaptiveRRO", [(-5, 5)] * 6, 0, 100 * workers, workers)
    sizes = {len(batch) for batch in batches(optimizer, valley, 100)}
    assert all(size % workers == 0 for size in sizes) and optimizer.best_f < 1e-8
    assert workers < 32 or sizes == {workers}


def test_x0_is_the_first_mean():
    switches = {"gradient_flights": False, "difference_flights": False}
    optimizer = rro_ng.create("AdaptiveRRO", [(-50, 50)] * 6, 0, x0=PLACE, **switches)
    batches(optimizer, valley, 1)
    optimizer.ask()
    assert optimizer._scheduler.running["wide strategy"].solver.mean * 100 == pytest.approx(PLACE)


def test_a_known_point_on_a_wall_is_not_taken_for_a_new_one():
    optimizer = rro_ng.create("AdaptiveRRO", [(0, 0.7), (-3, 11)], 0)
    optimizer.inject([[0, 11]], [1.0])
    context = optimizer.context
    corner, other = context.limits.clip(np.array([[-9.0, 9.0], [9.0, 9.0]]))
    assert context.new_rows(np.array([corner, other, other])) == [1]


def test_scipys_own_blas_is_held_to_one_thread_though_it_is_loaded_later(tmp_path):
    source = """
        import threadpoolctl
        from rro_ng.models.blas import one_blas_thread

        with one_blas_thread():
            import scipy.linalg

            libraries = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
        print({library["num_threads"] for library in libraries})
    """
    done = helpers.run(helpers.script(tmp_path, source), tmp_path, OPENBLAS_NUM_THREADS="2")
    assert done.stdout.strip() == "{1}"


def test_the_number_of_blas_threads_changes_no_bit_and_is_restored():
    def run(threads):
        with threadpoolctl.threadpool_limits(threads, "blas"):
            result = solve(
                lambda x: abs(x.cumsum(axis=1) - 1).sum(axis=1), 1500, 0, [(-5, 5)] * 150
            )
            assert {
                lib["num_threads"]
                for lib in threadpoolctl.threadpool_info()
                if lib["user_api"] == "blas"
            } == {threads}
        return fingerprint(result)

    assert run(1) == run(2)
