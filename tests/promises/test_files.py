"""The log and the checkpoint of `minimize`: what they hold, and what a resume makes of them."""

import json
import shutil
import time
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import BOX, bowl, fingerprint, tree
from promises.common import Watched, column, rows_of, scripted

import rro_ng
from rro_ng import EvaluationFailed, InputError, minimize

FILES = pytest.mark.parametrize("file", [{"checkpoint": "run.ckpt"}, {"log": "log.csv"}], ids=str)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def visible_files():
    return {name: content for name, content in tree(Path()).items() if not name.startswith(".")}


def test_a_row_has_the_time_at_which_it_began_and_how_long_it_took():
    times = []

    def fun(x):
        begun = time.time()
        time.sleep(0.02)
        times.append((begun, time.time()))
        return 0.0

    before = time.time()
    minimize(fun, BOX, budget=3, log="log.csv")
    rows, after = rows_of("log.csv"), time.time()
    assert list(rows[0]) == [
        *("id", "status", "value", "start", "seconds", "worker", "x0", "x1", "x2", "reason")
    ]
    starts, seconds = np.array([column(rows, "start"), column(rows, "seconds")])
    begun, ended = np.transpose(times)
    assert (np.r_[before, ended[:-1]] - 1e-3 < starts).all() and (starts < begun + 1e-3).all()
    assert (ended - 1e-3 < starts + seconds).all()
    assert (starts + seconds < np.r_[begun[1:], after] + 1e-3).all()


def test_the_points_of_a_vectorised_call_share_its_time():
    def fun(points):
        time.sleep(0.05)
        return bowl(points)

    before = time.time()
    minimize(fun, BOX, "UniformSearch", 10, vectorized=True, log="log.csv")
    seconds = column(rows_of("log.csv"), "seconds")
    assert len(set(seconds)) == 1 and 0.049 < sum(seconds) < time.time() - before


def test_a_failures_reason_is_one_line_of_at_most_500_characters_and_never_a_formula():
    words = ["no convergence", "two\nlines", "long " * 200, "=1+1", "+a", "-a", "@a", "'a"]
    fun = scripted([1.0, *map(EvaluationFailed, words)])
    result = minimize(fun, BOX, budget=9, on_error="skip", log="log.csv")
    rows = rows_of("log.csv")
    reasons = [row["reason"] for row in rows]
    assert reasons[:2] == ["", "no convergence"] and 400 < len(reasons[3]) <= 500
    assert reasons[4:] == ["'=1+1", "'+a", "'-a", "'@a", "''a"]
    assert len(Path("log.csv").read_text().splitlines()) == 10
    assert {(row["status"], row["value"]) for row in rows[1:]} == {("failed", "nan")}
    assert result.nfail == 8 and "no convergence" in result.message


@FILES
@pytest.mark.parametrize("asynchronous", [False, True])
def test_the_evaluation_that_raised_is_not_counted_and_is_tried_again(asynchronous, file):
    fun = scripted([5, 3, 4, RuntimeError("no licence"), 2, 6])
    with pytest.raises(RuntimeError) as stop:
        minimize(fun, BOX, budget=5, rng=0, asynchronous=asynchronous, **file)
    assert (stop.value.result.nfev, stop.value.result.nfail, stop.value.result.fun) == (3, 0, 3)
    assert stop.value.points.tolist() == [fun.points[3].tolist()]
    result = minimize(fun, BOX, budget=5, rng=0, asynchronous=asynchronous, **file)
    assert result.x.tolist() == fun.points[4].tolist() == fun.points[3].tolist()
    assert (result.nfev, result.nfail, len(fun)) == (5, 0, 6)


def test_a_log_keeps_its_checkpoint_beside_it_unless_one_is_named():
    minimize(bowl, BOX, budget=5, log="one.csv")
    minimize(bowl, BOX, budget=5, log="two.csv", checkpoint="two.ckpt")
    assert set(visible_files()) == {"one.csv", "one.csv.state", "two.csv", "two.ckpt"}


def test_a_checkpoint_takes_no_new_seed_start_or_step():
    file = {"checkpoint": "run.ckpt"}
    whole = minimize(bowl, BOX, "PHO", 150, 0)
    minimize(bowl, BOX, "PHO", 35, 0, **file)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        minimize(bowl, BOX, "PHO", 45, 0, **file)
    with pytest.warns(match="seed|rng"):
        resumed = minimize(bowl, BOX, "PHO", 150, 1, x0=[1.25] * 3, step=0.1, **file)
    assert fingerprint(resumed) == fingerprint(whole)


@FILES
def test_a_lower_budget_at_a_resume_loses_nothing(file):
    fun = Watched()
    first = minimize(fun, BOX, budget=30, rng=0, **file)
    again = minimize(fun, BOX, budget=10, rng=0, **file)
    assert fingerprint(again) == fingerprint(first) and len(fun) == 30


@FILES
@pytest.mark.parametrize(
    "change",
    [
        {"method": "IRRO"},
        {"options": {"population": 7}},
        {"bounds": [(-5, 5), (-5, 5), (-5, 5.001)]},
        {"bounds": [(-5.001, 5), (-5, 5), (-5, 5)]},
        {"constraints": {"type": "ineq", "fun": lambda x: x[0]}},
        {"integrality": [True, False, False]},
        {"noisy": True},
    ],
    ids=lambda change: next(iter(change)),
)
def test_another_problem_is_refused_and_its_files_are_left_as_they_are(change, file):
    fun, settings = Watched(), {"bounds": BOX, "method": "RRO", "rng": 0, **file}
    minimize(fun, budget=5, **settings)
    before = visible_files()
    with pytest.raises(InputError):
        minimize(fun, budget=9, **settings | change)
    assert visible_files() == before and len(fun) == 5


def test_a_checkpoint_is_a_zip_with_no_pickle_and_a_newer_one_is_refused():
    minimize(bowl, BOX, "AdaptiveRRO", 20, 0, checkpoint="run.ckpt")
    with zipfile.ZipFile("run.ckpt") as archive, zipfile.ZipFile("newer.ckpt", "w") as newer:
        header = json.loads(archive.read("checkpoint.json"))
        arrays = [f"{number}.npy" for number in range(header["arrays"])]
        assert sorted(archive.namelist()) == sorted([*arrays, "checkpoint.json"])
        newer.writestr("checkpoint.json", json.dumps(header | {"format": header["format"] + 1}))
        for name in arrays:
            np.load(archive.open(name), allow_pickle=False)
            newer.writestr(name, archive.read(name))
    assert (header["algorithm"], header["written_by"]) == ("AdaptiveRRO", rro_ng.__version__)
    before = visible_files()
    with pytest.raises(InputError, match="format"):
        minimize(bowl, BOX, "AdaptiveRRO", 30, 0, checkpoint="newer.ckpt")
    assert visible_files() == before


def test_a_log_with_a_damaged_row_is_refused_and_left_as_it_is():
    minimize(bowl, BOX, budget=9, rng=0, log="log.csv")
    Path("log.csv.state").unlink()
    Path("log.csv").write_text(Path("log.csv").read_text().replace("\n4,ok,", "\n4,ok,x"))
    before = visible_files()
    with pytest.raises(InputError):
        minimize(bowl, BOX, budget=20, rng=0, log="log.csv")
    assert visible_files() == before


def test_deleting_the_log_starts_afresh():
    minimize(bowl, BOX, budget=9, rng=0, log="log.csv")
    Path("log.csv").unlink()
    fun = Watched(lambda x: 1000 + bowl(x))
    result = minimize(fun, BOX, budget=5, rng=0, log="log.csv")
    assert result.fun == min(fun.values) and result.nfev == len(rows_of("log.csv")) == 5


def test_a_short_interval_saves_the_checkpoint_while_the_run_goes_on():
    def fun(x):
        time.sleep(0.005)
        if Path("run.ckpt").exists():
            shutil.copy("run.ckpt", "copy.ckpt")
        return bowl(x)

    def has_saved(now):
        if not Path("copy.ckpt").exists():
            return False
        return minimize(bowl, BOX, "UniformSearch", 1, checkpoint="copy.ckpt", **few).nfev > 4

    few = {"options": {"population": 2}}
    often = {"checkpoint": "run.ckpt", "checkpoint_interval": 0.01}
    assert minimize(fun, BOX, "UniformSearch", 500, callback=has_saved, **often, **few).nfev < 500
