"""`step`: how far from the start a search looks first."""

import numpy as np
import pytest
from helpers import BOX

import rro_ng


@pytest.mark.parametrize("name", ["RRO", "PHO", "BestOneDE", "AntLifeCycle"])
def test_the_first_points_lie_within_a_step_of_the_start(name):
    points = rro_ng.create(name, BOX, 0, x0=[1, 2, 5], step=[0.1, 1, 0.5]).ask()
    assert (points >= [0.9, 1, 4.5]).all() and (points <= [1.1, 3, 5]).all()
    assert (np.ptp(points, axis=0) > [0.1, 1, 0.25]).all()


def test_with_no_start_the_step_counts_from_the_centre():
    assert abs(rro_ng.create("RRO", [(0, 10)] * 2, 0, step=0.5).ask() - 5).max() <= 0.5


@pytest.mark.parametrize(
    ("step", "message"),
    [(0, "step must be a number above 0"), ([1, np.nan, 1], r"step\[1\]"), ([1, 1], "3 coord")],
)
def test_a_bad_step_is_refused(step, message):
    with pytest.raises(rro_ng.InputError, match=message):
        rro_ng.create("RRO", BOX, x0=[0, 0, 0], step=step)
