"""One run for every goal: rows of several terms, and named outputs, in the log and on resuming."""

import csv
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import BOX, bowl, fingerprint

from rro_ng import InputError, minimize
from rro_ng.driving.formulation import Formulation
from rro_ng.driving.run import run
from rro_ng.driving.settings import Settings
from rro_ng.evaluation.objective import evaluation_id
from rro_ng.evaluation.returned import Evaluation
from rro_ng.spaces import Real, Space
from rro_ng.spaces.goals import SumOfSquares, TradeOff
from rro_ng.storage.log import read_log
from rro_ng.storage.series import RESIDUALS, read_series


@pytest.fixture
def log(tmp_path):
    return tmp_path / "run" / "log.csv"


def solve(fun, goal, **changes):
    keywords = {"bounds": BOX, "method": "AdaptiveRRO", "budget": 14, "rng": 0} | changes
    return run(Settings.of(fun=fun, goal=goal, **keywords)).result


def points_of(table):
    return np.column_stack(list(table.parameters.values()))


def residuals(x):
    return np.r_[x - 1, x[0] * x[1]]


def objectives(x):
    return bowl(x), bowl(-x)


GOALS = {"fit": (residuals, SumOfSquares), "front": (objectives, lambda: TradeOff(2))}


@pytest.mark.slow
@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("kind", GOALS)
def test_a_killed_fit_or_front_resumes_with_its_rows(kind, asynchronous, log, tmp_path):
    terms, goal = GOALS[kind]
    calls = []

    def fun(x):
        calls.append(evaluation_id())
        if evaluation_id() == 9 and not (tmp_path / "killed").exists():
            shutil.copytree(log.parent, tmp_path / "killed")
        if evaluation_id() in (0, 5):  # the first fails before the width of a row is known
            raise ArithmeticError
        return terms(x), x[2] - 3

    settings = {"asynchronous": asynchronous, "constraints": 1, "on_error": "skip"}
    whole = solve(fun, goal(), log=log, checkpoint_interval=1000, **settings)
    calls.clear()
    resumed = solve(fun, goal(), log=tmp_path / "killed/log.csv", **settings)
    assert calls == list(range(9, 14)) and resumed.nfail == 2
    assert fingerprint(resumed) == fingerprint(whole)
    table, series = read_log(tmp_path / "killed/log.csv"), read_series(tmp_path / "killed/log.csv")
    for id, x in enumerate(points_of(table)):
        if id in (0, 5):
            assert np.isnan(table.objectives[id]).all() and id not in series
        elif kind == "fit":
            assert series[id][RESIDUALS].tolist() == residuals(x).tolist()
            assert table.values[id] == pytest.approx(residuals(x) @ residuals(x) / 2)
        else:
            assert tuple(table.objectives[id]) == objectives(x)


@pytest.mark.parametrize("kind", GOALS)
def test_a_fit_or_front_starts_warm_from_a_log(kind, log):
    terms, goal = GOALS[kind]
    first = solve(terms, goal(), log=log, budget=6)
    worse = solve(lambda x: np.full(len(terms(x)), 1e6), goal(), budget=1, warm_start=log)
    assert worse.fun == first.fun


@pytest.mark.slow
@pytest.mark.parametrize("way", ["threads", "executor", "vectorized", "processes"])
def test_wide_rows_come_through_any_workers(way):
    def wide(x):
        return np.repeat(x - 1.0, 33_334, axis=-1)[..., :100_000]

    with ThreadPoolExecutor(2) as executor:
        ways = {"threads": {"threads": 2}, "executor": {"workers": executor}}
        ways |= {"vectorized": {"vectorized": True}, "processes": {"timeout": 600}}
        result = solve(wide, SumOfSquares(), budget=3, **ways[way])
    assert result.fun == pytest.approx(wide(result.x) @ wide(result.x) / 2) and result.nfev == 3


def test_each_objective_keeps_the_users_sign(log):
    bounds = Formulation(Space([Real(1, 2)]), ["w"], maximize=[True, False])
    result = solve(lambda x: (x[0], x[0] ** 2), TradeOff(2), bounds=bounds, log=log)
    table = read_log(log)
    assert table.objectives.tolist() == [[w, w**2] for w in table.parameters["w"]]
    assert result.fun == table.parameters["w"].max()


@pytest.mark.parametrize(
    ("fun", "goal", "changes", "cause"),
    [
        (bowl, TradeOff(2), {}, "2 objectives for each point, got 1"),
        (objectives, TradeOff(2), {"constraints": 2}, "objectives and then 2 constraint"),
        (lambda x: np.ones(2 + evaluation_id()), SumOfSquares(), {}, "2 residuals.*got 3"),
        (objectives, TradeOff(2), {"target": 0}, "target needs one best value"),
        (objectives, TradeOff(2), {"budgett": 9}, "unknown argument 'budgett'.*'budget'"),
    ],
)
def test_a_mistake_is_refused_and_never_skipped(fun, goal, changes, cause, log):
    with pytest.raises(InputError, match=cause):
        solve(fun, goal, on_error="skip", log=log, **changes)


def with_outputs(x):
    if evaluation_id() == 0:
        raise ArithmeticError('a "tangled", mesh')
    outputs = {"=gain": x[0], "value": 2, "x1": 3, "wave": np.linspace(0, x[0], evaluation_id())}
    return Evaluation(bowl(x), outputs | ({"late": 7} if evaluation_id() > 2 else {}))


def test_single_outputs_are_columns_and_series_lie_beside_the_log(log):
    for budget in (2, 5):
        minimize(with_outputs, BOX, budget=budget, rng=0, on_error="skip", log=log)
    with log.open(newline="") as file:
        header = next(csv.reader(file))
    assert header[2:8] == ["value", "'=gain", "output.value", "output.x1", "late", "start"]
    table, series = read_log(log), read_series(log)
    assert list(table.outputs) == ["=gain", "value", "x1", "late"]
    assert table.reasons[0] == 'ArithmeticError: a "tangled", mesh'
    np.testing.assert_array_equal(table.outputs["late"], [np.nan, np.nan, np.nan, 7, 7])
    np.testing.assert_array_equal(table.outputs["=gain"][1:], table.parameters["x0"][1:])
    assert list(series) == [1, 2, 3, 4]
    assert series[4]["wave"].tolist() == np.linspace(0, table.parameters["x0"][4], 4).tolist()


def test_a_torn_record_is_cut_off_and_a_fresh_run_drops_the_old_series(log):
    run = {"bounds": BOX, "rng": 0, "on_error": "skip", "log": log}
    minimize(with_outputs, **run, budget=4)
    side = log.with_name("log.csv.series")
    with side.open("ab") as file:
        file.write(side.read_bytes()[16:40])
    assert list(read_series(log)) == [1, 2, 3]
    minimize(with_outputs, **run, budget=6)
    assert [len(each["wave"]) for each in read_series(log).values()] == [1, 2, 3, 4, 5]
    side.write_bytes(side.read_bytes()[:-4] + b"oops")
    with pytest.raises(InputError, match="damaged at the evaluation 5"):
        read_series(log)[5]
    log.unlink()
    minimize(bowl, **run, budget=1)
    assert not read_series(log)
    side.write_text("mine")
    with pytest.raises(InputError, match="not a file of series"):
        minimize(bowl, **run, budget=2)


def test_outputs_wait_in_memory_while_the_disk_is_full(log, monkeypatch):
    def full_for_a_while(real):
        def call(*args):
            if 2 <= len(calls) <= 4:
                raise OSError(28, "No space left on device")
            return real(*args)

        return call

    calls = []
    for name in ("write", "fsync"):
        monkeypatch.setattr(os, name, full_for_a_while(getattr(os, name)))
    with pytest.warns(UserWarning, match="No space left"):
        minimize(
            lambda x: calls.append(1) or with_outputs(x), BOX, budget=6, on_error="skip", log=log
        )
    assert read_log(log).outputs["late"][3:].tolist() == [7] * 3 and len(read_series(log)) == 5


def test_no_heading_stands_twice_and_a_log_that_has_one_twice_resumes(log):
    names = ["value", "reason", "parameter.value", "objective_0"]
    run = {"bounds": Formulation(Space([Real(0, 1)] * 4), names), "rng": 0, "log": log}
    minimize(np.sum, **run, budget=3)
    header, _, rows = log.read_text().partition("\n")
    assert len(set(header.split(","))) == 11 and list(read_log(log).parameters) == names
    log.write_text(header.replace("parameter.reason", "reason") + "\n" + rows)  # as in format 1
    assert minimize(np.sum, **run, budget=4).nfev == 4
    assert log.read_text().startswith(f"{header}\n{rows}")
