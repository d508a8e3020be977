"""A point that breaks a constraint with `keep_feasible=True` is never run, logged or counted."""

import numpy as np
import pytest
from helpers import BOX, bowl, fingerprint
from scipy.optimize import LinearConstraint, NonlinearConstraint

from rro_ng import InputError, minimize
from rro_ng.storage.log import read_log

#: The bowl's lowest point in this half of the box is (0, 0, 0), where it is 3 * 1.25^2.
HALF = LinearConstraint([[1, 1, 1]], ub=0, keep_feasible=True)
MODES = [{}, {"asynchronous": True}, {"threads": 4, "fill_idle": True}]


def watched(points):
    return lambda x: points.append(x) or bowl(x)


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES, ids=str)
@pytest.mark.parametrize("method", ["RRO", "AdaptiveRRO"])
def test_only_allowed_points_are_run_logged_and_counted(method, mode, tmp_path):
    points, log = [], tmp_path / "log.csv"
    result = minimize(watched(points), BOX, method, 60, 0, constraints=HALF, log=log, **mode)
    assert result.nfev == len(points) == 60 and np.sum(points, axis=1).max() <= 0
    table = read_log(log)
    assert sorted(table.ids) == list(range(60)) and result.fun == table.values.min()
    if method == "AdaptiveRRO":
        assert result.fun == pytest.approx(3 * 1.25**2, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES[:2], ids=str)
def test_the_log_alone_resumes_such_a_run(mode, tmp_path):
    run = {"bounds": BOX, "budget": 70, "rng": 0, "constraints": HALF, **mode}
    log, points = tmp_path / "log.csv", []
    whole = minimize(bowl, **run, log=log)
    log.write_text("".join(log.read_text().splitlines(keepends=True)[:41]))
    assert fingerprint(minimize(watched(points), **run, log=log)) == fingerprint(whole)
    assert len(points) == 30


@pytest.mark.parametrize("mode", MODES[:2], ids=str)
def test_a_region_that_the_algorithm_cannot_find_is_still_searched(mode):
    def distance(x):
        return ((x - 3) ** 2).sum()

    ball = NonlinearConstraint(distance, -np.inf, 0.01**2, keep_feasible=True)  # 4e-9 of the box
    costly = NonlinearConstraint(lambda x: x[0], 0, np.inf)
    points = []
    minimize(watched(points), BOX, "UniformSearch", 4, 0, constraints=[ball, costly], **mode)
    assert len({tuple(x) for x in points}) == 4 and max(map(distance, points)) <= 0.01**2


@pytest.mark.slow
def test_constraints_that_cannot_hold_are_refused_before_anything_is_run(tmp_path):
    other_half = LinearConstraint([[1, 1, 1]], lb=1, keep_feasible=True)
    with pytest.raises(InputError, match=r"no allowed point.*breaks one by 0\.5"):
        minimize(lambda x: 1 / 0, BOX, constraints=[HALF, other_half], log=tmp_path / "log.csv")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_rare_allowed_points_are_found_among_integers():
    falling = LinearConstraint(np.eye(7, 8) - np.eye(7, 8, k=1), lb=1, keep_feasible=True)
    points = []  # 495 of 12^8 are allowed, about one in a million
    minimize(watched(points), [(0, 11)] * 8, budget=3, constraints=falling, integrality=True)
    assert len(points) == 3 and np.diff(points).max() <= -1


def test_a_start_that_is_not_allowed_is_passed_over_with_a_warning():
    points = []
    with pytest.warns(UserWarning, match="starting point breaks"):
        minimize(watched(points), BOX, budget=5, x0=[1, 1, 1], constraints=HALF, integrality=True)
    assert np.sum(points, axis=1).max() <= 0 and len(points) == 5
