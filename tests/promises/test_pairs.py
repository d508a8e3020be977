"""Every pair of `minimize`'s features: the result and the log agree with what was evaluated."""

import collections
import itertools
import shutil

import numpy as np
import pytest
from helpers import bowl, fingerprint
from promises.common import AtOnce, rows_of

import rro_ng

BUDGET, STOP = 40, 23
PROBLEM = {
    "constrained": {"constraints": 2},
    "scipy's constraints": {"constraints": {"type": "ineq", "fun": lambda x: -limits(x)}},
    "integer": {"integrality": [False, True, False]},
    "noisy": {"noisy": True},
    "failing": {"on_error": "skip"},
    "with holes": {},
    "fixed": {"bounds": [(-5, 5), (-5, 5), (0.5, 0.5)]},
    "started": {"x0": [-1, 2, 0.5], "step": 2},
    "with args": {"args": (100,)},
    "vectorized": {"vectorized": True},
    "adaptive": {"method": "AdaptiveRRO", "options": {}},
}
WORKERS = {
    "threads": {"threads": 2},
    "executor": {"workers": AtOnce(), "concurrency": 3},
    "map": {"workers": map, "concurrency": 3},
    "fill_idle": {"workers": AtOnce(), "concurrency": 7, "fill_idle": True},
    "asynchronous": {"workers": AtOnce(), "concurrency": 4, "asynchronous": True},
}
ENDINGS = {"interrupted": {}, "killed": {}, "extended": {}}
FEATURES = PROBLEM | WORKERS | ENDINGS
#: A run has at most one feature of each of these groups.
EXCLUSIVE = [{"constrained", "scipy's constraints"}, set(WORKERS), set(ENDINGS)]
PAIRS = [
    pytest.param(pair, id=" and ".join(pair), marks=() if "killed" in pair else pytest.mark.slow)
    for pair in itertools.combinations(FEATURES, 2)
    if not any(set(pair) <= group for group in EXCLUSIVE)
]


def limits(x):
    """They cut off the bowl's bottom."""
    return np.array([x[0] - 1, x[1] + x[2] - 4])


class Run:
    """A call of `minimize` with some features, in a folder of its own."""

    def __init__(self, features, folder):
        self.features, self.folder, self.points = features, folder, []
        self.at_the_stop = None
        self.settings = {"bounds": [(-5, 5)] * 3, "method": "PHO", "options": {"population": 6}}
        for feature in features:
            self.settings |= FEATURES[feature]
        folder.mkdir(exist_ok=True)

    def fails(self, x):
        return "failing" in self.features and int(abs(x[0]) * 1e9) % 5 == 1

    def value(self, x):
        is_in_a_hole = "with holes" in self.features and int(abs(x[0]) * 1e9) % 5 == 2
        if is_in_a_hole or self.fails(x):
            return np.nan
        return bowl(x) + 100 * ("with args" in self.features)

    def violation(self, x):
        return max(0, *limits(x)) if "constraints" in self.settings else 0

    def fun(self, given, *args):
        assert args == self.settings.get("args", ())
        points = np.atleast_2d(given)
        if self.at_the_stop and len(self.points) + len(points) > STOP:
            action, self.at_the_stop = self.at_the_stop, None
            action()
        self.points += map(tuple, points)
        if any(map(self.fails, points)):
            raise RuntimeError("it diverged")
        rows = [self.value(x) for x in points]
        if "constrained" in self.features:
            rows = [(self.value(x), *limits(x)) for x in points]
        return np.array(rows) if "vectorized" in self.features else rows[0]

    def __call__(self, budget=BUDGET):
        log = self.folder / "log.csv"
        return rro_ng.minimize(self.fun, budget=budget, rng=1, log=log, **self.settings)


def interrupt():
    raise KeyboardInterrupt


def run_to_the_end(run, after_a_kill):
    """The last result. A copy of the files during an evaluation is what a kill would leave."""
    if "interrupted" in run.features:
        run.at_the_stop = interrupt
        with pytest.raises(KeyboardInterrupt):
            run()
    elif "killed" in run.features:
        without_locks = shutil.ignore_patterns(".*", "*.lock")
        run.at_the_stop = lambda: shutil.copytree(run.folder, after_a_kill, ignore=without_locks)
        run()
        run.folder = after_a_kill
        run.points = points_of(rows_of(after_a_kill / "log.csv"))
        assert len(run.points) > STOP / 2
    elif "extended" in run.features:
        assert run(STOP).nfev == STOP
    return run()


def points_of(rows):
    return [tuple(float(row[f"x{axis}"]) for axis in range(3)) for row in rows]


def check_the_log(run, rows):
    points = points_of(rows)
    assert sorted(int(row["id"]) for row in rows) == list(range(BUDGET))
    assert set(points) == set(run.points)
    repeats = collections.Counter(run.points) - collections.Counter(points)
    if not {"vectorized", "failing"} <= set(run.features):  # a failed batch is halved
        was_cut_short = "interrupted" in run.features and set(run.features) & set(WORKERS)
        assert repeats.total() <= (7 if was_cut_short else 0)
    for row, x in zip(rows, points, strict=True):
        assert row["status"] == ("failed" if run.fails(x) else "ok")
        assert np.array_equal(float(row["value"]), run.value(x), equal_nan=True)
        if "constraints" in run.settings and not np.isnan(run.value(x)):
            assert [float(row["constraint_0"]), float(row["constraint_1"])] == list(limits(x))


def check_the_space(run, points):
    low, high = np.transpose(run.settings["bounds"])
    assert ((low <= points) & (points <= high)).all()
    assert "integer" not in run.features or (points[:, 1] % 1 == 0).all()
    assert "started" not in run.features or np.isclose(points, [-1, 2, 0.5]).all(axis=1).any()


def check_the_result(run, points, result):
    feasible = [x for x in points if not run.violation(x) and not np.isnan(run.value(x))]
    best = min(map(run.value, feasible))
    assert (result.nfev, result.nfail) == (BUDGET, sum(map(run.fails, points)))
    assert result.history[-1, 1] == best
    assert set(result.history[:, 1]) <= set(map(run.value, feasible))
    assert (np.diff(result.history[:, 0]) > 0).all() and (np.diff(result.history[:, 1]) <= 0).all()
    if "noisy" not in run.features:
        assert tuple(result.x) in feasible and result.fun == run.value(result.x) == best
        assert result.success and result.constr_violation == 0


@pytest.mark.parametrize("features", PAIRS)
def test_the_result_and_the_log_agree_with_what_was_evaluated(features, tmp_path):
    run = Run(features, tmp_path / "run")
    result = run_to_the_end(run, tmp_path / "killed")
    rows = rows_of(run.folder / "log.csv")
    check_the_log(run, rows)
    check_the_space(run, np.array([*points_of(rows), result.x]))
    check_the_result(run, points_of(rows), result)

    plans_by_the_budget = {"adaptive", "extended"} <= set(features)
    kept = [name for name in features if name in PROBLEM or name == "fill_idle"]
    if len(kept) < 2 and "asynchronous" not in features and not plans_by_the_budget:
        plain = Run(kept, tmp_path / "plain")
        assert fingerprint(result) == fingerprint(plain())
