"""Patience, the user's own handling of signals, and lines of progress."""

import itertools
import signal
import subprocess

import numpy as np
import pytest
from helpers import BOX, bowl

from rro_ng import InputError, minimize
from rro_ng.driving import progress


def gains_at(*counts):
    """A function whose value falls at these evaluations, counted from 1, and at no other."""
    calls = itertools.count(1)

    def fun(x):
        call = next(calls)
        return -float(sum(call >= count for count in counts))

    return fun


@pytest.mark.parametrize("method", ["RRO", "PHO"])
@pytest.mark.parametrize("way", [{}, {"retries": 1}, {"asynchronous": True}], ids=str)
def test_patience_counts_from_the_last_gain(method, way):
    result = minimize(gains_at(7, 19, 31, 44), BOX, method, 500, rng=0, patience=12, **way)
    assert (result.nfev, result.fun, result.success) == (31 + 12, -3, True)
    assert "patience" in result.message


def test_patience_ends_a_run_at_the_same_point_for_any_workers(tmp_path):
    run = {"bounds": BOX, "rng": 0, "patience": 40}
    serial = minimize(bowl, **run)
    assert serial.nfev == serial.history[-2, 0] + 40
    assert minimize(bowl, **run, vectorized=True).nfev == serial.nfev
    assert minimize(bowl, **run, threads=4, log=tmp_path / "log.csv").nfev == serial.nfev


def test_a_smaller_violation_is_a_gain():
    violation = gains_at(5, 12)
    assert minimize(lambda x: (0, 9 + violation(x)), BOX, constraints=1, patience=8).nfev == 20


def test_patience_is_remembered_on_resuming(tmp_path):
    run = {"bounds": BOX, "checkpoint": tmp_path / "ckpt", "patience": 20}
    minimize(gains_at(5), **run, budget=15)
    assert minimize(lambda x: 0.0, **run).nfev == 25
    assert minimize(lambda x: 1 / 0, **run).nfev == 25
    with pytest.raises(InputError, match="patience must be a positive whole number"):
        minimize(bowl, BOX, patience=0)


@pytest.fixture(params=[signal.SIGINT, signal.SIGTERM], ids=["SIGINT", "SIGTERM"])
def signalled(request, tmp_path):
    """Runs three evaluations under a handler, each of which sends the signal."""
    number, before = request.param, signal.getsignal(request.param)

    def run(handler):
        signal.signal(number, handler)
        files = {"checkpoint": tmp_path / "ckpt", "on_error": "skip"}
        result = minimize(lambda x: signal.raise_signal(number) or 1.0, BOX, budget=3, **files)
        assert signal.getsignal(number) is handler
        return result

    yield run
    signal.signal(number, before)


def test_an_ignored_signal_stays_ignored(signalled):
    assert signalled(signal.SIG_IGN).nfev == 3


def test_an_ignored_sigint_stays_ignored_in_a_workers_programs():
    def status_after_sigint(x):
        return subprocess.run(["sh", "-c", "kill -INT $$; exit 7"], check=False).returncode

    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        assert minimize(status_after_sigint, BOX, budget=1, timeout=30).fun == 7
    finally:
        signal.signal(signal.SIGINT, before)


def test_the_users_handler_is_called_and_decides(signalled):
    def leave(*_):
        raise SystemExit(7)

    with pytest.raises(SystemExit) as caught:
        signalled(leave)
    assert (caught.value.code, caught.value.result.nfail) == (7, 0)
    heard = []
    assert signalled(lambda *_: heard.append(1)).nfev == len(heard) == 3


def test_with_no_terminal_progress_is_a_line_now_and_then(capsys, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    with progress.Progress(True, 86_400, "eval") as shown:
        for second in range(1, 86_401):
            clock[0] = float(second)
            shown.show(second, 1 / second, failed=0)
    text = capsys.readouterr().err
    counts = [int(line.partition("/")[0]) for line in text.splitlines()]
    assert text.startswith("2/86400 evals after 0:00:02, best 0.5, 0 failed\n") and "\r" not in text
    assert np.diff(counts).max() == 600 and len(counts) < 200 and counts[-1] == 86_400
