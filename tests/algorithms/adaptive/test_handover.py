"""With a small budget the model goes first, and the run still ends as precisely as without it."""

import numpy as np
import pytest
from drives import in_any_order, in_batches
from scipy import optimize, stats

pytestmark = pytest.mark.slow

TURN = stats.special_ortho_group.rvs(3, random_state=1) * np.geomspace(1, 30, 3)
PLACE = np.array([1.3, -2.1, 3.2])


def valley(x):
    return (((x - PLACE) @ TURN) ** 2).sum()


@pytest.mark.parametrize(
    ("times", "plus", "stretch", "shift"),
    [(1e-300, 0, 1e-200, 0), (1e295, 0, np.geomspace(1e-9, 1e200, 3), 0), (1, -1e5, 1, 1e6)],
)
def test_the_sizes_of_the_values_and_the_box_do_not_matter(times, plus, stretch, shift):
    bounds = (np.array([[-5.0] * 3, [5.0] * 3]) * stretch + shift).T
    found = in_batches(lambda x: times * valley((x - shift) / stretch) + plus, bounds, 240)
    assert valley((found.best_x - shift) / stretch) < 1e-8


def test_a_curved_constraint_is_solved_in_a_hundred_evaluations_a_variable():
    """A plane with a gradient of length 3, on a ball of radius 2 around 1."""
    found = in_batches(
        lambda x: [x @ [1, 2, 2], ((x - 1) ** 2).sum() - 4], [(-5, 5)] * 3, 300, constraints=1
    )
    assert found.best_violation == 0 and found.best_f == pytest.approx(5 - 6, abs=1e-7)


def test_a_start_in_a_vast_box_is_followed():
    assert in_batches(optimize.rosen, [(-3e5, 1e6)] * 2, 300, x0=[0.3, 0.3]).best_f < 1e-8


def test_uneven_times_cost_no_precision():
    assert in_any_order(valley, [(-5, 5)] * 3, 400, workers=8).best_f < 1e-8
