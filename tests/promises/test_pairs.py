"""Every pair of a run's features: the result and the log agree with what was evaluated."""

import collections
import itertools
import shutil

import numpy as np
import pytest
from helpers import bowl
from promises.common import AtOnce, non_dominated, rows_of
from scipy.optimize import NonlinearConstraint

import rro_ng

BUDGET, STOP = 32, 19
START = (-1, 2, 0.5)
#: A warm start's points. Under the limits, the first is as good as any with x[2] = 0.5.
EARLIER = [(1.0, 1.0, 0.5), (-4.0, 3.0, 0.5)]


def limits(x):
    """They cut off the bowl's bottom."""
    return np.array([x[0] - 1, x[1] + x[2] - 4])


GOALS = {"adaptive": {"method": "AdaptiveRRO"}, "fit": {}, "front": {}}
LIMITS = {
    "constrained": {"constraints": 2},
    "scipy's constraints": {"constraints": {"type": "ineq", "fun": lambda x: -limits(x)}},
    "kept feasible": {"constraints": NonlinearConstraint(limits, -np.inf, 0, keep_feasible=True)},
}
PROBLEM = {
    "integer": {"integrality": [False, True, False]},
    "noisy": {"noisy": True},
    "failing": {"on_error": "skip"},
    "retried": {"retries": 1},
    "with holes": {},
    "fixed": {"bounds": [(-5, 5), (-5, 5), (0.5, 0.5)]},
    "started": {"x0": START, "step": 2},
    "warm": {},
    "with args": {"args": (100,)},
    "vectorized": {"vectorized": True},
}
WORKERS = {
    "threads": {"threads": 2},
    "map": {"workers": map, "concurrency": 3},
    "fill_idle": {"workers": AtOnce(), "concurrency": 7, "fill_idle": True},
    "asynchronous": {"workers": AtOnce(), "concurrency": 4, "asynchronous": True},
}
ENDINGS = {"interrupted": {}, "killed": {}, "extended": {}}
FEATURES = GOALS | LIMITS | PROBLEM | WORKERS | ENDINGS
#: A run has at most one feature of each of these groups.
EXCLUSIVE = [set(GOALS), set(LIMITS), set(WORKERS), set(ENDINGS), {"fit", "front", "noisy"}]


def are_compatible(features):
    return all(len(group.intersection(features)) < 2 for group in EXCLUSIVE)


def cases():
    """Sets of features among which every compatible pair occurs.

    To save runs, a pair takes a third feature that makes two more new pairs. Pairs with noise or
    a warm start stay pairs, since each of those can hide a wrong best point.
    """
    unseen = list(filter(are_compatible, itertools.combinations(FEATURES, 2)))
    while unseen:
        case = unseen[0]
        for third in FEATURES:
            triple = tuple(name for name in FEATURES if name in (*case, third))
            is_new = set(itertools.combinations(triple, 2)) <= set(unseen)
            if len(triple) == 3 and is_new and not {"noisy", "warm"} & set(triple):
                case = triple
                break
        unseen = [pair for pair in unseen if not set(pair) <= set(case)]
        marks = () if "killed" in case else pytest.mark.slow
        yield pytest.param(case, id=", ".join(case), marks=marks)


def digit(x):
    """As good as random, but set by the point. It is 0 for the start and the earlier points."""
    return round(abs(x[0]) * 1e9) % 5


class Run:
    """A call of `minimize`, `least_squares` or `pareto_front` with some features."""

    def __init__(self, features, folder):
        self.features, self.folder = set(features), folder
        self.points, self.tried = [], set()
        self.at_the_stop = None
        self.settings = {"bounds": [(-5, 5)] * 3}
        if not self.features & set(GOALS):
            self.settings |= {"method": "PHO", "options": {"population": 6}}
        for feature in features:
            self.settings |= FEATURES[feature]
        self.earlier = EARLIER if "warm" in features else []
        if self.earlier:
            self.settings["warm_start"] = (EARLIER, [self.row(x) for x in EARLIER])
        folder.mkdir()

    def fails(self, x):
        return "failing" in self.features and digit(x) == 1

    def terms(self, x):
        """The value, the residuals or the objectives."""
        level = 100 * ("with args" in self.features)
        terms = [bowl(x) + level]
        if "fit" in self.features:
            terms = [*np.subtract(x, 1.25), x[0] - x[1], level]
        elif "front" in self.features:
            terms.append(bowl(np.add(x, 3)))
        is_in_a_hole = "with holes" in self.features and digit(x) == 2
        return np.array(terms) * (np.nan if is_in_a_hole or self.fails(x) else 1)

    def value(self, x):
        terms = self.terms(x)
        return terms @ terms / 2 if "fit" in self.features else terms[0]

    def is_feasible(self, x):
        return not np.isnan(self.value(x)) and not (self.features & set(LIMITS) and breaks(x))

    def row(self, x):
        return np.r_[self.terms(x), limits(x) if "constrained" in self.features else []].squeeze()

    def fun(self, given, *args):
        assert args == self.settings.get("args", ())
        points = list(map(tuple, np.atleast_2d(given)))
        if self.at_the_stop and len(self.points) + len(points) > STOP:
            action, self.at_the_stop = self.at_the_stop, None
            action()
        unlucky = {x for x in points if digit(x) == 3} - self.tried
        if unlucky and "retried" in self.features:
            self.tried |= unlucky
            raise RuntimeError("no licence was free")
        self.points += points
        if any(map(self.fails, points)):
            raise RuntimeError("it diverged")
        rows = np.array([self.row(x) for x in points])
        return rows if "vectorized" in self.features else rows[0]

    def __call__(self, budget=BUDGET):
        solve = rro_ng.least_squares if "fit" in self.features else rro_ng.minimize
        solve = rro_ng.pareto_front if "front" in self.features else solve
        return solve(self.fun, budget=budget, rng=1, log=self.folder / "log.csv", **self.settings)


def breaks(x):
    return limits(x).max() > 0


def interrupt():
    raise KeyboardInterrupt


def run_to_the_end(run, after_a_kill):
    """The last result. A copy of the files during an evaluation is what a kill would leave."""
    if "interrupted" in run.features:
        run.at_the_stop = interrupt
        with pytest.raises(KeyboardInterrupt):
            run()
    elif "killed" in run.features:
        without_locks = shutil.ignore_patterns(".*")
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
    if run.features & set(GOALS):  # the penguins' rule evaluates their best again
        assert not set(points) & set(run.earlier)
    repeats = collections.Counter(run.points) - collections.Counter(points)
    if {"failing", "retried"} <= run.features:
        assert repeats >= collections.Counter(filter(run.fails, points))
        repeats = collections.Counter(x for x in repeats.elements() if not run.fails(x))
    if not {"failing", "vectorized"} <= run.features:  # a failed batch is halved
        was_cut_short = "interrupted" in run.features and run.features & set(WORKERS)
        assert repeats.total() <= (7 if was_cut_short else 0)
    for row, x in zip(rows, points, strict=True):
        assert row["status"] == ("failed" if run.fails(x) else "ok")
        assert float(row["value"]) == pytest.approx(run.value(x), rel=1e-14, nan_ok=True)
        if run.features & set(LIMITS) and not np.isnan(run.value(x)):
            assert [float(row["constraint_0"]), float(row["constraint_1"])] == list(limits(x))


def check_the_space(run, points):
    low, high = np.transpose(run.settings["bounds"])
    assert ((low <= points) & (points <= high)).all()
    assert "integer" not in run.features or (points[:, 1] % 1 == 0).all()
    assert "kept feasible" not in run.features or not any(map(breaks, points))
    assert "started" not in run.features or np.isclose(points, START).all(axis=1).any()


def check_the_front(run, feasible, front):
    assert front.fun.tolist() == non_dominated(run.terms(x).tolist() for x in feasible)
    assert front.fun == pytest.approx(np.array([run.terms(x) for x in front.x]))
    assert front.success and all(map(run.is_feasible, front.x))


def check_the_best_point(run, feasible, result):
    best = pytest.approx(min(map(run.value, feasible)), rel=1e-14)
    assert result.history[-1, 1] == best
    assert (np.diff(result.history[:, 0]) > 0).all() and (np.diff(result.history[:, 1]) <= 0).all()
    if "noisy" in run.features:
        return
    assert tuple(result.x) in feasible and run.value(result.x) == best
    assert result.success and result.constr_violation == 0
    if "fit" in run.features:
        assert result.cost == best and result.fun.tolist() == run.terms(result.x).tolist()
    else:
        assert result.fun == best


@pytest.mark.parametrize("features", list(cases()))
def test_the_result_and_the_log_agree_with_what_was_evaluated(features, tmp_path):
    run = Run(features, tmp_path / "run")
    result = run_to_the_end(run, tmp_path / "killed")
    rows = rows_of(run.folder / "log.csv")
    points = points_of(rows)
    check_the_log(run, rows)
    check_the_space(run, np.vstack([points, result.x]))
    assert (result.nfev, result.nfail) == (BUDGET, sum(map(run.fails, points)))
    check = check_the_front if "front" in features else check_the_best_point
    check(run, list(filter(run.is_feasible, points + run.earlier)), result)

    # These features leave the search as it is, bit for bit. AdaptiveRRO plans by its budget.
    neutral = {"threads", "map", "retried", "interrupted", "killed"}
    neutral |= set() if run.features & set(GOALS) else {"extended"}
    if run.features & neutral and "asynchronous" not in features:
        plain = Run(run.features - neutral, tmp_path / "plain")
        assert plain().x.tolist() == result.x.tolist()
        assert sorted(points_of(rows_of(plain.folder / "log.csv"))) == sorted(points)
