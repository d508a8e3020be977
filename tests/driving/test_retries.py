"""Points that are evaluated again: after their own failure, and after a fault of the machine."""

import collections
import errno
import os
import subprocess
import time

import numpy as np
import pytest
from helpers import BOX, bowl, fingerprint
from promises.common import scripted

from rro_ng import EvaluationFailed, InputError, least_squares, minimize
from rro_ng.driving import retries
from rro_ng.errors import MachineFault
from rro_ng.storage.log import read_log

RUN = {"bounds": BOX, "budget": 40, "rng": 0}
WAYS = [{}, {"vectorized": True}, {"threads": 3}, {"asynchronous": True}]


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(retries, "_SHORTEST_PAUSE_SECONDS", 0.001)
    monkeypatch.setattr("rro_ng.driving.driver._TICK_SECONDS", 0.002)


def failing_at_first(times):
    """A bowl that fails so often at each point with `x[0] > 0`, and its count of calls."""
    calls = collections.Counter()

    def fun(x):
        keys = [tuple(point) for point in np.atleast_2d(x) if point[0] > 0]
        calls.update(keys)
        if any(calls[key] <= times for key in keys):
            raise RuntimeError("no licence is free")
        return bowl(x)

    return fun, calls


@pytest.mark.parametrize("on_error", ["skip", "raise"])
@pytest.mark.parametrize("way", WAYS, ids=str)
def test_a_point_that_works_when_tried_again_is_one_good_evaluation(way, on_error, tmp_path):
    fun, _ = failing_at_first(2)
    result = minimize(fun, **RUN, **way, retries=2, on_error=on_error, log=tmp_path / "log.csv")
    assert fingerprint(result) == fingerprint(minimize(bowl, **RUN, **way)) and not result.nfail
    table = read_log(tmp_path / "log.csv")
    assert sorted(table.ids) == list(range(40)) and set(table.statuses) == {"ok"}


def test_a_point_fails_once_its_retries_are_spent():
    fun, calls = failing_at_first(99)
    result = minimize(fun, **RUN | {"budget": 30}, retries=2, on_error="skip")
    assert set(calls.values()) == {3} and result.nfail == len(calls)
    fun, calls = failing_at_first(99)
    with pytest.raises(RuntimeError, match="licence") as caught:
        minimize(fun, **RUN, retries=1)
    assert calls == {tuple(caught.value.points[0]): 2}


def test_neither_nan_nor_a_mistake_is_tried_again():
    calls = []
    minimize(lambda x: calls.append(x) or np.nan, **RUN, retries=3)
    with pytest.raises(InputError, match="must return 2 numbers"):
        minimize(lambda x: calls.append(x) or 1.0, **RUN, retries=3, constraints=1)
    assert len(calls) == 41
    with pytest.raises(InputError, match="retries must be a whole number"):
        minimize(bowl, **RUN, retries=-1)


@pytest.mark.slow
@pytest.mark.parametrize("on_error", ["skip", "raise"])
def test_a_crash_is_tried_again(on_error, tmp_path):
    def fun(x):
        if not (tmp_path / "crashed").exists():
            (tmp_path / "crashed").touch()
            os._exit(1)
        return float(x @ x)

    result = minimize(fun, BOX, budget=2, retries=1, timeout=600, on_error=on_error)
    assert (result.nfev, result.nfail) == (2, 0) and (tmp_path / "crashed").exists()


@pytest.mark.parametrize("has_log", [False, True])
@pytest.mark.parametrize("way", WAYS, ids=str)
def test_a_full_disk_costs_no_evaluation(way, has_log, tmp_path):
    calls = []

    def fun(x):
        calls.append(1)
        if 1 < len(calls) < 7:
            raise OSError(errno.ENOSPC, "No space left on device")
        return bowl(x)

    log = tmp_path / "log.csv" if has_log else None
    with pytest.warns(UserWarning, match="waiting for the machine.*No space left"):
        result = minimize(fun, **RUN, **way, on_error="skip", log=log)
    assert fingerprint(result) == fingerprint(minimize(bowl, **RUN, **way)) and not result.nfail


def caused_by(cause):
    error = RuntimeError("the deck was not written")
    error.__cause__ = cause
    return error


@pytest.mark.filterwarnings("ignore:waiting for the machine")
@pytest.mark.parametrize(
    ("error", "failures"),
    [
        (caused_by(OSError(errno.ESTALE, "Stale file handle")), 0),
        (subprocess.CalledProcessError(1, "cfd", stderr=b"write: No space left on device\n"), 0),
        (caused_by(FileNotFoundError(errno.ENOENT, "No such file")), 1),
        (EvaluationFailed("the mesh is too fine: No space left on device"), 1),
    ],
)
def test_a_fault_of_the_machine_is_known_behind_the_objectives_error(error, failures):
    result = minimize(scripted([1.0, error, 2.0]), BOX, budget=2, on_error="skip")
    assert (result.nfev, result.nfail) == (2, failures)


def over_quota(x):
    raise OSError(errno.EDQUOT, "Disk quota exceeded")


@pytest.mark.filterwarnings("ignore:waiting for the machine")
@pytest.mark.parametrize("kind", ["log", "checkpoint"])
def test_a_lasting_fault_stops_a_run_that_goes_on_later(kind, tmp_path, monkeypatch):
    run = RUN | {"on_error": "skip", kind: tmp_path / "file"}
    late = minimize(over_quota, **run, max_time=0.05)
    assert (late.nfev, late.nfail) == (0, 0) and "max_time" in late.message
    monkeypatch.setattr(retries, "LONGEST_FAULT_SECONDS", 0.01)
    with pytest.raises(MachineFault, match=r"quota exceeded.*resumes from here"):
        minimize(over_quota, **run)
    assert fingerprint(minimize(bowl, **run)) == fingerprint(minimize(bowl, **RUN))


def test_without_skipping_the_objectives_own_error_is_raised():
    with pytest.raises(OSError, match="quota") as caught:
        minimize(over_quota, **RUN)
    assert caught.value.errno == errno.EDQUOT


class Mute(Exception):
    def __str__(self):
        raise TypeError


@pytest.mark.parametrize(
    ("error", "reason"),
    [
        (RuntimeError(f"{'-' * 600}\nmesh\ntangled\n{'-' * 70}"), "RuntimeError: mesh tangled"),
        (AssertionError(), "AssertionError"),
        (Mute(), "Mute"),
        (EvaluationFailed("=====", status="odd"), "EvaluationFailed"),
        (subprocess.CalledProcessError(3, "cfd", stderr=b"a\ntangled\n---\n"), "status 3. tangled"),
        (subprocess.CalledProcessError(3, "cfd " * 200, stderr="tangled"), "tangled"),
    ],
    ids=lambda each: type(each).__name__,
)
def test_a_reason_has_words_and_no_nan_is_made_up(error, reason, tmp_path):
    def fun(x):
        raise error

    result = minimize(fun, BOX, budget=2, on_error="skip", log=tmp_path / "log.csv")
    table = read_log(tmp_path / "log.csv")
    assert table.reasons[0].endswith(reason) and table.statuses == ["failed"] * 2
    assert result.message.endswith(reason) and "NaN" not in result.message


def test_the_message_speaks_of_nan_only_if_there_was_one():
    assert "every value was NaN" in minimize(lambda x: np.nan, **RUN).message
    infinite = minimize(lambda x: np.inf, **RUN)
    assert "NaN" not in infinite.message and not infinite.success
    assert "NaN" not in minimize(lambda x: np.inf, **RUN, constraints=2).message
    assert "NaN" not in least_squares(lambda x: np.inf, BOX, budget=3).message


@pytest.mark.slow
@pytest.mark.parametrize("asynchronous", [False, True])
def test_max_time_lets_evaluations_finish_and_starts_no_more(asynchronous, tmp_path, monkeypatch):
    def fun(x):
        (tmp_path / f"began {x[0]}").touch()
        while len(list(tmp_path.iterdir())) < 2:
            time.sleep(0.01)
        time.sleep(0.1 + x[0] / 4)
        return x[0]

    def both_began(_):
        return len(list(tmp_path.iterdir())) >= 2

    monkeypatch.setattr("rro_ng.driving.stopping.Rules.out_of_time", both_began)
    run = {"x0": [[0], [1]], "workers": 2, "max_time": 600, "asynchronous": asynchronous}
    result = minimize(fun, [(0, 1)], **run)
    assert result.nfev == len(list(tmp_path.iterdir())) == 2 and "max_time" in result.message
