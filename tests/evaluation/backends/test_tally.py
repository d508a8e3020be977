"""What a parent can read of a worker's progress."""

import tempfile

import numpy as np
import pytest

from rro_ng.evaluation.backends.tally import Tally
from rro_ng.evaluation.objective import Objective, join


@pytest.fixture
def tally():
    with tempfile.TemporaryFile() as file:
        yield Tally(file)


def test_plain_values_and_failures_are_kept_with_their_reasons(tally):
    tally.begin()
    objective = Objective(lambda x: 1 / float(x[0]), vectorized=False)
    objective.run(np.array([[2.0], [0], [4]]), skip=True, on_result=tally.add)
    kept = join(tally.salvage())
    np.testing.assert_array_equal(kept.values, [0.5, np.nan, 0.25])
    ((row, status, reason),) = kept.failures
    assert (row, status) == (1, "failed") and "ZeroDivisionError" in reason


def test_wide_rows_are_kept_and_do_not_outlast_their_task(tally):
    wide, points = np.arange(100_000.0), np.array([[1.0], [2]])
    tally.begin()
    objective = Objective(lambda x: x[0] * wide, vectorized=False, outputs=len(wide))
    objective.run(points, skip=False, on_result=tally.add)
    assert np.array_equal(join(tally.salvage()).values, points * wide)
    tally.clear()
    assert not tally.has_begun and tally.salvage() == []
    tally.begin()
    tally.add(7.0)
    assert join(tally.salvage()).values.tolist() == [7]
