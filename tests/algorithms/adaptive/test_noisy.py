"""AdaptiveRRO under noise: the true error of its answer, and the honesty of its value."""

import numpy as np
import pytest
from drives import in_any_order, in_batches
from helpers import bowl

import rro_ng

pytestmark = pytest.mark.usefixtures("no_model_first")

CUBE = [(-5, 5)] * 4


def noisy(fun, deviation=1.0, seed=0):
    """The noise is added to the value, and not to any constraints."""
    rng = np.random.default_rng(seed)

    def draw(x):
        outputs = np.array(fun(x), dtype=float, ndmin=1)
        outputs[0] += deviation * rng.standard_normal()
        return outputs

    return draw


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drive", "workers"), [(in_batches, 1), (in_batches, 64), (in_any_order, 16)]
)
def test_the_error_falls_far_below_the_noise_and_the_value_is_honest(drive, workers):
    found = drive(noisy(bowl), CUBE, 2000, workers=workers, noisy=True)
    x, fun, _ = found.recommend()
    assert bowl(x) < 0.1 and abs(fun - bowl(x)) < 0.6 and found.best_f < -1.5


def test_relative_noise_does_not_stop_convergence_in_a_narrow_valley():
    rng = np.random.default_rng(0)

    def valley(x):
        return bowl(x) + 1e4 * (x[0] - x[1]) ** 2

    found = in_batches(lambda x: valley(x) * rng.lognormal(0, 0.3), CUBE, 2000, noisy=True)
    assert valley(found.recommend().x) < 1e-7


def test_an_objective_that_has_no_noise_after_all_is_solved():
    assert bowl(in_batches(bowl, CUBE[:2], 2500, noisy=True).recommend().x) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("band", [np.inf, 2e-6], ids=["inequality", "equality"])
def test_the_answer_is_feasible_and_near_the_constrained_optimum(band):
    """The point of the plane nearest to the bowl's centre is 0.25 in each coordinate."""

    def outputs(x):
        return [bowl(x), x.sum() - 1, max(-9e9, 1 - band - x.sum())]

    x, fun, violation = in_batches(
        noisy(outputs), CUBE, 3000, noisy=True, constraints=2
    ).recommend()
    assert violation == 0 and max(outputs(x)[1:]) <= 0
    assert bowl(x) < 4.1 and abs(fun - bowl(x)) < 0.7


def test_the_answer_lies_in_the_corner_that_the_samples_keep_away_from():
    found = in_batches(noisy(lambda x: [-x.sum(), *(x - 1)]), CUBE, 1500, noisy=True, constraints=4)
    x = found.recommend().x
    assert x.max() <= 1 and x.sum() > 3.9


@pytest.mark.parametrize("budget", [13, 40])
def test_an_early_answer_is_not_the_luckiest_value(budget):
    runs = [in_batches(noisy(lambda x: 0, seed=s), CUBE, budget, s, noisy=True) for s in range(8)]
    assert abs(np.mean([run.recommend().fun for run in runs])) < 0.5
    assert np.mean([run.best_f for run in runs]) < -1.2


def test_integers_are_told_apart_through_the_noise():
    x, _, _ = in_batches(noisy(bowl), CUBE, 2000, noisy=True, integrality=[1, 1, 0, 0]).recommend()
    assert x[:2].tolist() == [1, 1] and bowl(x[2:]) < 0.05


def test_a_long_run_restarts_and_keeps_the_better_basin():
    def two_basins(x):
        return min((x[0] + 1) ** 2, 100 * (x[0] - 4) ** 2 + 1)

    found = in_batches(noisy(two_basins, 0.1), CUBE[:1], 6000, x0=[4], step=0.1, noisy=True)
    assert two_basins(found.recommend().x) < 0.01


def test_a_dump_changes_nothing():
    options = {"noisy": True, "constraints": 1, "integrality": [1, 0, 0, 0]}
    plain, dumped = (
        in_batches(noisy(lambda x: [bowl(x), x[1]]), CUBE, 600, dump_every=n, **options).recommend()
        for n in (0, 3)
    )
    assert np.array_equal(plain.x, dumped.x) and plain.fun == dumped.fun


def test_noise_that_only_inflates_some_values_does_not_slow_the_way_down_a_valley():
    def error(seed):
        rng = np.random.default_rng(seed)

        def inflated(x):
            return valley(x) * (1 + 50 * rng.exponential() * (rng.random() < 0.4))

        return valley(in_batches(inflated, CUBE[:3], 2000, seed, noisy=True).recommend().x)

    def valley(x):
        return (x[0] - 1) ** 2 + 50 * ((x[1:] - np.sin(2 * x[:-1])) ** 2).sum()

    assert np.median([error(seed) for seed in range(3)]) < 1e-3


def test_results_of_0_or_1_give_a_low_chance_and_an_honest_estimate_of_it():
    def chance(x):
        return 0.3 + 0.6 * np.tanh(bowl(x) / 20)

    for seed in range(3):
        rng = np.random.default_rng(seed)
        found = in_batches(
            lambda x, rng=rng: float(rng.random() < chance(x)), CUBE[:2], 1500, seed, noisy=True
        )
        x, fun, _ = found.recommend()
        assert chance(x) < 0.38 and abs(fun - chance(x)) < 0.3


@pytest.mark.slow
def test_no_answer_lies_within_one_deviation_of_a_noisy_constraint():
    def margin(seed):
        noise = np.random.default_rng(seed).normal

        def outputs(x):
            return [bowl(x) + 0.1 * noise(), x.sum() - 1 + 0.2 * noise()]

        x = in_batches(outputs, CUBE[:2], 700, seed, noisy=True, constraints=1).recommend().x
        return (1 - x.sum()) / 0.2

    assert min(margin(seed) for seed in range(10)) > 1


def test_a_short_run_keeps_what_a_long_one_has_found():
    seen, fun = [], noisy(bowl, 0.5)
    first = in_batches(lambda x: seen.append([*x, *fun(x)]) or seen[-1][-1], CUBE, 700, noisy=True)
    later = rro_ng.create("AdaptiveRRO", CUBE, 1, 780, noisy=True)
    later.inject(np.array(seen)[:, :4], np.array(seen)[:, 4])
    while later.evaluations < 780:
        later.tell([fun(x)[0] for x in later.ask()])
    assert bowl(later.recommend().x) < 0.1 and bowl(first.recommend().x) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("seed", [6, 7, 11])
def test_the_margin_holds_when_the_last_samples_are_narrower_than_a_constraints_noise(seed):
    noise = np.random.default_rng(seed)

    def measure(x):
        return np.square(x - 1).sum() + 0.1 * noise.normal(), x[0] + 0.05 * noise.normal()

    box = [(-5, 5)] * 3
    result = rro_ng.minimize(measure, box, "AdaptiveRRO", 1500, seed, constraints=1, noisy=True)
    assert -3 < result.x[0] / 0.05 < -1.5
