"""Which limits bind, and whether a run was still improving, on numbers worked out on paper."""

import numpy as np
import pytest

from rro_ng.driving.diagnostics import constraint_states, progress
from rro_ng.storage.description import Variable

NAN = float("nan")


@pytest.mark.parametrize(
    ("losses", "last_gain", "improving"),
    [
        ([9, 8, 7, 6, 5], 5, True),
        ([9, 8, 7, 5, 6], 4, False),
        ([9, 8, 7, 5, 4.999], 5, False),  # under a thousandth of the whole gain
        ([1e9 + 9, 1e9 + 8, 1e9 + 7, 1e9 + 6, 1e9 + 5], 5, True),  # an offset hides nothing
        ([1e6, 9, 7, 4, 3], 5, True),  # nor does a terrible start
        ([1, 1e-9, 1e-15, 1e-20, 1e-25], 5, False),
        ([NAN, NAN, NAN, NAN, 5], 5, True),
        ([NAN, np.inf], 0, False),
        ([], 0, False),
    ],
)
def test_a_run_improves_while_its_last_fifth_brings_a_gain(losses, last_gain, improving):
    found = progress(np.array(losses, dtype=float))
    assert (found.last_gain, found.improving) == (last_gain, improving)


def test_a_limit_with_room_binds_if_it_alone_rules_out_a_better_design():
    sizes = np.array([[1.0], [2], [3], [4]])
    constraints = np.array([[0.9, 0.2], [0.4, -0.5], [-0.3, -0.7], [-0.6, 0.1]])
    stress, sag = constraint_states([Variable("size", 1, 4)], sizes, sizes[:, 0], constraints, 2)
    assert (stress.state, stress.ruled_out, stress.binds) == ("slack", 1, True)
    assert (sag.state, sag.ruled_out, sag.binds) == ("slack", 0, False)
