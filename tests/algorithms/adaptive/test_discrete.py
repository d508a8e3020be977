"""AdaptiveRRO with integers. Each optimum is known by construction."""

import numpy as np
import pytest
from drives import in_any_order, in_batches

pytestmark = pytest.mark.usefixtures("no_model_first")

BOUNDS = [(-20, 20)] * 4 + [(-5, 5)] * 2
WHOLE = [True] * 4 + [False] * 2
BEST = np.array([7, -3, 12, 0, 1.3, -0.7])


def valley(x):
    """No single integer can move without a loss, unless the others move with it."""
    gap = x - BEST
    return 100 * (np.diff(gap) ** 2).sum() + gap.sum() ** 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drive", "workers"), [(in_batches, 1), (in_batches, 16), (in_any_order, 8)]
)
def test_integers_that_must_move_together_are_found(drive, workers):
    found = drive(valley, BOUNDS, 1200, workers=workers, integrality=WHOLE)
    assert found.best_x == pytest.approx(BEST, abs=1e-4)


@pytest.mark.slow
def test_reals_on_rough_ground_are_finished_before_the_budget_ends():
    def ridges(x):
        gap = x - BEST
        return (gap[:4] ** 2).sum() + np.sqrt(abs(gap[4] + gap[5]) + 5 * abs(gap[4] - gap[5]))

    assert in_batches(ridges, BOUNDS, 2400, integrality=WHOLE).best_f < 1e-3


@pytest.mark.slow
def test_an_integer_is_still_tried_after_the_reals_have_converged():
    tried = []

    def fun(x):
        tried.append(x)
        return ((x - 1) ** 2).sum()

    found = in_batches(fun, [(-5, 5)] * 4, 1500, integrality=[True, False, False, False])
    assert found.best_f < 1e-12 and len({x[0] for x in tried[-500:]}) > 2


@pytest.mark.slow
@pytest.mark.parametrize("spoilt", [np.nan, 1e308])
def test_regions_with_no_useful_value_are_left(spoilt):
    found = in_batches(lambda x: valley(x) if x[0] > 4 else spoilt, BOUNDS, 1200, integrality=WHOLE)
    assert found.best_f < 1e-6


@pytest.mark.slow
def test_a_dump_changes_nothing():
    plain, dumped = (
        in_batches(lambda x: valley(x) ** 0.3, BOUNDS, 1300, dump_every=n, integrality=WHOLE)
        for n in (0, 3)
    )
    assert np.array_equal(plain.best_x, dumped.best_x) and plain.iteration == dumped.iteration
