"""`warm_start`: evaluations from before a run, from arrays or from a log."""

import json

import numpy as np
import pytest
from helpers import BOX, bowl
from scipy.optimize import LinearConstraint, NonlinearConstraint

from rro_ng import InputError, minimize, pareto_front
from rro_ng.storage.log import read_log

POINTS = np.array([[1.25, 1.25, 1.25], [0, 0, 0], [-2, 1, 1]])


def test_earlier_results_are_known_but_neither_run_counted_nor_logged(tmp_path):
    run = {"bounds": BOX, "rng": 0, "warm_start": (POINTS, bowl(POINTS)), "log": tmp_path / "a.csv"}
    for budget in (5, 8):
        result = minimize(bowl, **run, budget=budget)
        assert (result.fun, result.nfev) == (0, budget)
        assert read_log(run["log"]).ids.tolist() == list(range(budget))
    with pytest.raises(InputError, match="warm_start"):
        minimize(bowl, **run | {"warm_start": (POINTS[:2], [1, 2])})


def test_a_log_gives_what_its_points_and_values_give(tmp_path):
    def patchy(x):
        return (bowl(x), x[0]) if x[1] < 3 else 1 / 0

    run = {"bounds": BOX, "budget": 30, "constraints": 1, "on_error": "skip"}
    first = minimize(patchy, **run, rng=0, log=tmp_path / "log.csv")
    table = read_log(tmp_path / "log.csv")
    arrays = np.column_stack([*table.parameters.values()]), np.c_[table.values, table.constraints]
    with pytest.warns(UserWarning, match=rf"{first.nfail} point\(s\) with no result"):
        results = [
            minimize(lambda x: (99, 0), **run, rng=1, warm_start=given)
            for given in (tmp_path / "log.csv", arrays)
        ]
    assert [each.x.tolist() for each in results] == [first.x.tolist()] * 2


def test_scipys_constraints_are_judged_as_they_are_now(tmp_path):
    def at_most(limit):
        return {"bounds": BOX, "constraints": LinearConstraint([[1, 0, 0]], ub=limit)}

    minimize(bowl, **at_most(2), x0=POINTS, budget=3, log=tmp_path / "log.csv")
    for given in (tmp_path / "log.csv", (POINTS, bowl(POINTS))):
        tighter = minimize(lambda x: 99.0, **at_most(1), budget=1, warm_start=given)
        assert tighter.x.tolist() == [0, 0, 0]


@pytest.mark.parametrize("is_front", [False, True])
def test_a_limit_that_changed_only_where_it_is_broken_is_noticed(is_front, tmp_path):
    def run(fun, limit, **keywords):
        excess = NonlinearConstraint(lambda x: max(x[0] - limit, 0), -np.inf, 0)
        if is_front:
            return pareto_front(lambda x: [fun(x)] * 2, BOX, constraints=excess, **keywords).x[0]
        return minimize(fun, BOX, constraints=excess, **keywords).x

    points, log = POINTS[::-1], tmp_path / "log.csv"
    assert run(bowl, 2, x0=points, budget=3, log=log).tolist() == [1.25] * 3
    assert run(lambda x: 99.0, 1, budget=1, warm_start=log).tolist() == [0, 0, 0]


def test_points_that_do_not_belong_are_counted_in_a_warning():
    given = ([[9, 0, 0], [0.5, 0, 0], [1, 0, 0]], [-3, -2, -1])
    with pytest.warns(UserWarning, match="1 point.s. outside the bounds, 1 point.s. with a frac"):
        assert minimize(bowl, BOX, budget=1, integrality=True, warm_start=given).fun == -1
    assert minimize(bowl, BOX, budget=1, warm_start=([], [])).nfev == 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"warm_start": POINTS}, r"a log's path or \(points, values\)"),
        ({"warm_start": (POINTS[:, :2], [1, 2, 3])}, r"shape \(n, 3\)"),
        ({"warm_start": (POINTS, [1, 2])}, "each of 3 point.s., one value"),
        ({"warm_start": (POINTS, [1, 2, 3]), "constraints": 1}, "and then 1 constraint"),
        ({"warm_start": (POINTS + 20, [1, 2, 3])}, "no evaluation to start from: 3 point"),
        ({"warm_start": "missing.csv"}, "cannot read the log missing.csv"),
        ({"warm_start": "log.csv", "log": "log.csv"}, "this run's own log"),
        ({"warm_start": "log.csv", "bounds": BOX[:2]}, "this run needs 2"),
        ({"warm_start": "log.csv", "constraints": 2}, "has 0 constraint value"),
    ],
)
def test_a_warm_start_that_does_not_fit_is_refused(changes, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    header = "id,status,value,start,seconds,worker,x0,x1,x2,reason"
    (tmp_path / "log.csv").write_text(f"{header}\n0,ok,1,0,0,main,0,0,0,\n")
    with pytest.raises(InputError, match=cause):
        minimize(lambda x: 1 / 0, **{"bounds": BOX} | changes)


def test_the_command_has_the_flags(cli):
    command = "minimize sphere --dim 2 -q --json"
    first = json.loads(cli(command, "--budget 200 --log a.csv").out)
    second = json.loads(cli(command, "--seed 1 --warm-start a.csv --patience 3 --retries 1").out)
    assert (second["fun"], second["nfev"]) == (first["fun"], 3)
