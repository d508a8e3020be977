"""A run with a log, killed at any moment, repeats only the evaluations that were in flight."""

import contextlib
import os
import shutil
import signal
import warnings

import numpy as np
import pytest
from helpers import BOX, bowl, fingerprint, finish, script, start, wait_until

from rro_ng import InputError, minimize
from rro_ng.evaluation.dispatch import Dispatcher, run_task
from rro_ng.evaluation.evaluators import InTurn
from rro_ng.evaluation.objective import Objective
from rro_ng.storage.log import read_log


def patchy(x):
    if x[1] > 4:
        raise ArithmeticError("no mesh")
    return bowl(x)


class Shuffled(InTurn, Dispatcher):
    """Workers whose tasks end in an order that depends only on their ids.

    At its `snapshot`-th result it copies the run's folder, which is what a kill would leave.
    """

    def __init__(self, workers, folder=None, snapshot=None):
        super().__init__(Objective(patchy, vectorized=False))
        self.workers = self.capacity = workers
        self.out, self.done, self.in_flight = {}, [], {}
        self.folder, self.snapshot = folder, snapshot

    def dispatcher(self, *, skip, timeout):
        return contextlib.nullcontext(self)

    def submit(self, tickets, points):
        self.out[tickets[0]] = points
        assert len(self.out) <= self.workers

    def collect(self, seconds):
        if len(self.done) == self.snapshot:
            shutil.copytree(self.folder, f"{self.folder}-killed")
            self.in_flight = dict(self.out)
        ticket = min(self.out, key=lambda number: number + number * 7919 % 13)
        self.done.append(ticket)
        return [run_task(self._objective, [ticket], self.out.pop(ticket), skip=True)]


def run_in(folder, evaluator, checkpoint=True, **changes):
    files = {"log": folder / "log.csv", "checkpoint": folder / "ckpt" if checkpoint else None}
    settings = {"method": "RRO", "budget": 150, "rng": 0, "on_error": "skip", **files}
    return minimize(evaluator, BOX, **settings | changes)


def killed(tmp_path, at=70, **changes):
    """The whole run's result and workers, and the folder as a kill would have left it."""
    workers = Shuffled(4, tmp_path / "run", snapshot=at)
    changes.setdefault("checkpoint_interval", 1000)
    return run_in(tmp_path / "run", workers, **changes), workers, tmp_path / "run-killed"


def points_by_id(folder):
    table = read_log(folder / "log.csv")
    points = np.column_stack(list(table.parameters.values())).tolist()
    assert len(set(table.ids)) == len(table.ids)
    return dict(zip(table.ids.tolist(), points, strict=True))


MODES = [{}, {"fill_idle": True}, {"asynchronous": True}]


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES, ids=str)
@pytest.mark.parametrize("method", ["RRO", "AdaptiveRRO"])
@pytest.mark.parametrize(
    "files",
    [{}, {"checkpoint_interval": 0}, {"checkpoint": False, "rng": None}],
    ids=["old checkpoint", "new checkpoint", "log alone, no seed"],
)
def test_a_resumed_run_is_the_uninterrupted_one(mode, method, files, tmp_path):
    settings = {"method": method, "budget": 60, **mode, **files}
    whole, first, folder = killed(tmp_path, at=31, **settings)
    second = Shuffled(4)
    resumed = run_in(folder, second, **settings)
    assert sorted(second.done) == sorted(first.done[31:])
    assert fingerprint(resumed) == fingerprint(whole) and resumed.nfail == whole.nfail
    assert points_by_id(folder) == points_by_id(tmp_path / "run")


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES, ids=str)
@pytest.mark.parametrize(("workers", "budget"), [(1, 150), (7, 200), (4, 72)])
def test_workers_and_budget_may_change(mode, workers, budget, tmp_path):
    settings = {"method": "AdaptiveRRO", "options": {"model_flights": False}, **mode}
    _, first, folder = killed(tmp_path, **settings)
    before = points_by_id(folder)
    second = Shuffled(workers)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of idle workers
        resumed = run_in(folder, second, **settings, budget=budget)
    after = points_by_id(folder)
    assert resumed.nfev == len(after) == budget and len(second.done) == budget - 70
    assert before.items() <= after.items()
    assert resumed.fun == np.nanmin(read_log(folder / "log.csv").values)
    if budget > 100:
        assert all(after[number] == point[0].tolist() for number, point in first.in_flight.items())


@pytest.mark.parametrize(("was", "now"), [(False, True), (True, False)])
def test_the_mode_may_change(was, now, tmp_path):
    _, _, folder = killed(tmp_path, at=20, asynchronous=was)
    with pytest.warns(match="goes on asynchronously") if was else contextlib.nullcontext():
        run_in(folder, Shuffled(4, folder, snapshot=50), asynchronous=now)
    again = tmp_path / "run-killed-killed"
    assert run_in(again, Shuffled(4), asynchronous=True).nfev == 150
    assert points_by_id(again) == points_by_id(folder) and len(points_by_id(again)) == 150


@pytest.mark.parametrize("mode", MODES, ids=str)
def test_a_log_whose_checkpoint_is_gone_is_played_back_from_the_seed(mode, tmp_path):
    whole, _, folder = killed(tmp_path, **mode)
    (folder / "ckpt").unlink()
    before = (folder / "log.csv").read_bytes()
    with pytest.raises(InputError, match="another seed"):
        run_in(folder, Shuffled(4), **mode, rng=1)
    assert (folder / "log.csv").read_bytes() == before and not (folder / "ckpt").exists()
    second = Shuffled(4)
    assert fingerprint(run_in(folder, second, **mode)) == fingerprint(whole)
    assert len(second.done) == 80


@pytest.mark.parametrize("mode", MODES, ids=str)
def test_results_are_kept_when_another_processor_asks_for_other_points(mode, tmp_path):
    _, _, folder = killed(tmp_path, **mode)
    lines = (folder / "log.csv").read_text().splitlines(keepends=True)
    cells = lines[20].split(",")
    cells[2], cells[6] = "-1.0", repr(float(np.nextafter(float(cells[6]), 0)))
    (folder / "log.csv").write_text("".join([*lines[:20], ",".join(cells), *lines[21:]]))
    second = Shuffled(4)
    resumed = run_in(folder, second, **mode)
    assert (resumed.nfev, resumed.fun, len(second.done)) == (150, -1, 80)
    assert len(points_by_id(folder)) == 150


@pytest.mark.slow
@pytest.mark.parametrize("checkpoint", [True, False])
@pytest.mark.parametrize("interval", [0, 1000])
@pytest.mark.parametrize("cut", [1, 9, 60])
def test_a_torn_last_line_is_passed_over(checkpoint, interval, cut, tmp_path):
    settings = {"checkpoint": checkpoint, "checkpoint_interval": interval, "budget": 25}
    whole, _, folder = killed(tmp_path, at=12, **settings)
    os.truncate(folder / "log.csv", (folder / "log.csv").stat().st_size - cut)
    assert fingerprint(run_in(folder, Shuffled(4), **settings)) == fingerprint(whole)
    assert points_by_id(folder) == points_by_id(tmp_path / "run")
    assert (folder / "log.csv").read_text().count("\n") == 26


def test_a_log_alone_decides_what_has_been_done(tmp_path):
    log, calls = tmp_path / "log.csv", []

    def run():
        calls.clear()
        return minimize(lambda x: calls.append(1) or bowl(x), BOX, budget=40, rng=0, log=log)

    whole = run()
    log.write_text("".join(log.read_text().splitlines(keepends=True)[:11]))
    assert fingerprint(run()) == fingerprint(whole) and len(calls) == 30
    log.unlink()
    assert fingerprint(run()) == fingerprint(whole) and len(calls) == 40


def test_a_checkpoint_ahead_of_its_log_goes_on_with_a_warning(tmp_path):
    run_in(tmp_path, Shuffled(1), budget=20)
    (tmp_path / "log.csv").unlink()
    with pytest.warns(UserWarning, match="lacks 20 evaluations"):
        run_in(tmp_path, Shuffled(1), budget=30)
    assert list(points_by_id(tmp_path)) == list(range(20, 30))


def test_the_log_of_another_run_is_refused_beside_a_checkpoint(tmp_path):
    for name in ("a", "b"):
        run_in(tmp_path / name, Shuffled(1), budget=20)
    before = (tmp_path / "b" / "log.csv").read_bytes()
    with pytest.raises(InputError, match="not the log of the checkpoint's run"):
        run_in(tmp_path / "a", Shuffled(1), log=tmp_path / "b" / "log.csv")
    assert (tmp_path / "b" / "log.csv").read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_real_kill_with_real_workers(asynchronous, tmp_path):
    code = f"""
        def fun(x):
            if x[0] == 4.5 and not os.path.exists("second"):
                time.sleep(600)
            with open("calls", "a") as file:
                file.write(f"{{x.tolist()}}\\n")
            return float(x @ x)
        rro_ng.minimize(fun, BOX, budget=29, rng=0, x0=[4.5, 0, 0], workers=2, log="log.csv",
                        asynchronous={asynchronous})
        """
    job, log = script(tmp_path, code), tmp_path / "log.csv"
    process = start(job, tmp_path)
    wait_until(lambda: log.exists() and log.read_text().count("\n") == 29, process)
    with pytest.raises(InputError, match="another run is writing to it"):
        minimize(bowl, BOX, log=log)
    process.send_signal(signal.SIGKILL)
    finish(process, seconds=60)  # its pipes close only once the workers have gone too
    (tmp_path / "second").touch()
    assert finish(start(job, tmp_path)).returncode == 0
    calls = (tmp_path / "calls").read_text().splitlines()
    assert len(calls) == len(set(calls)) == 29 and calls[-1] == "[4.5, 0.0, 0.0]"
    assert sorted(points_by_id(tmp_path)) == list(range(29))
