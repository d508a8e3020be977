"""Real worker processes that crash, hang and are interrupted. None may leave a process behind."""

import csv
import os
import signal
import subprocess
import threading
import time
import uuid

import numpy as np
import psutil
import pytest
from helpers import BOX, bowl, fingerprint, finish, script, start, wait_until

from rro_ng import InputError, ObjectiveError, minimize
from rro_ng.errors import WorkerLost
from rro_ng.evaluation import choice

pytestmark = pytest.mark.slow

#: Only the third of these points is beyond x[0] = 4.
POINTS = np.column_stack([[0, 1, 4.5, 2, 3, -1, -2, -3], np.zeros(8), np.ones(8)])
RUN = {"bounds": BOX, "method": "RRO", "x0": POINTS, "budget": 8, "rng": 0}


@pytest.fixture
def mark(monkeypatch):
    """Every process started in the test inherits this, and must be gone soon after."""
    value = uuid.uuid4().hex
    monkeypatch.setenv("RRO_TEST_MARK", value)
    yield value
    deadline = time.monotonic() + 30
    while marked(value) and time.monotonic() < deadline:
        time.sleep(0.05)
    left = marked(value)
    for process in left:
        process.kill()
    assert not left


def marked(value):
    return [
        process
        for process in psutil.process_iter(["environ"])
        if (process.info["environ"] or {}).get("RRO_TEST_MARK") == value
        and process.pid != os.getpid()
    ]


def rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def simulator(calls, trouble):
    """Notes each call in a file. Beyond x[0] = 4 it starts a daemon, then crashes or hangs."""

    def fun(x):
        with open(calls, "a") as file:
            file.write("".join(f"{point[0]}\n" for point in np.atleast_2d(x)))
        if np.any(x[..., 0] > 4):
            subprocess.run("setsid sleep 600 &", shell=True, check=True)
            if trouble == "crash":
                os.kill(os.getpid(), signal.SIGKILL)
            sum(range(10**13))  # native code that holds the GIL
        return ((x - 1.25) ** 2).sum(axis=-1)

    return fun


def without_the_corner():
    return fingerprint(minimize(lambda x: np.nan if x[0] > 4 else bowl(x), **RUN))


@pytest.mark.parametrize(
    "way", [{}, {"asynchronous": True}, {"vectorized": True}, {"threads": 2}], ids=str
)
def test_a_crash_costs_only_its_own_point(way, mark, tmp_path):
    calls = tmp_path / "calls"
    result = minimize(simulator(calls, "crash"), **RUN, workers=2, on_error="skip", **way)
    assert not marked(mark)
    assert (result.nfev, result.nfail) == (8, 1) and "SIGKILL" in result.message
    assert fingerprint(result)[:3] == without_the_corner()[:3]
    if not way.keys() & {"vectorized", "threads"}:  # there the suspects are tried again alone
        assert sorted(map(float, calls.read_text().split())) == sorted(POINTS[:, 0])


def test_values_before_a_crash_in_the_same_chunk_are_kept(mark, tmp_path):
    many = np.column_stack([np.linspace(-3, 3, 40), np.zeros(40), np.ones(40)])
    many[5, 0] = 4.5
    calls = tmp_path / "calls"
    with pytest.raises(WorkerLost, match=r"SIGKILL.* at the point \[4.5, 0.0, 1.0\]") as caught:
        minimize(simulator(calls, "crash"), BOX, x0=many, workers=2)
    assert caught.value.points.tolist() == [[4.5, 0, 1]]
    assert caught.value.result.nfev == 5 and caught.value.result.fun == bowl(many[4])


@pytest.mark.parametrize("way", [{}, {"workers": 2, "asynchronous": True}], ids=str)
def test_a_hang_is_killed_with_all_its_children(way, mark, tmp_path):
    fun, log = simulator(tmp_path / "calls", "hang"), tmp_path / "log.csv"
    result = minimize(fun, **RUN, timeout=1.5, on_error="skip", log=log, **way)
    assert not marked(mark)
    assert (result.nfev, result.nfail) == (8, 1)
    (late,) = [row for row in rows(log) if row["status"] != "ok"]
    assert (late["status"], late["x0"], late["value"]) == ("timeout", "4.5", "nan")
    assert float(late["seconds"]) >= 1.5 and "1.5 s" in late["reason"]


def test_a_timeout_names_its_point_and_a_serial_objective_need_not_pickle(mark):
    lock = threading.Lock()
    with pytest.raises(ObjectiveError, match=r"(?s)\[4.5, 0.0, 1.0\].*timeout of 0.5 s") as caught:
        minimize(lambda x: time.sleep(600) if x[0] > 4 else lock.locked(), **RUN, timeout=0.5)
    assert caught.value.result.nfev == 2


def test_a_program_gets_sigterm_first_and_start_up_is_not_timed(mark, tmp_path):
    class SlowToLoad:
        def __reduce__(self):
            return time.sleep, (1.5,)

    def fun(x, _):
        if x[0] > 4:
            subprocess.run(
                ["sh", "-c", "trap 'touch asked; exit' TERM; sleep 600 & wait"], cwd=tmp_path
            )
        return 0.0

    run = RUN | {"budget": 3}
    assert minimize(fun, **run, args=SlowToLoad(), timeout=1, on_error="skip").nfail == 1
    assert (tmp_path / "asked").exists()


def test_an_objective_that_cannot_load_is_no_skipped_point():
    class Broken:
        def __reduce__(self):
            return __import__, ("no_such_module",)

    with pytest.raises(WorkerLost, match=r"(?s)could not load.*no_such_module"):
        minimize(lambda x, _: 0.0, BOX, args=Broken(), workers=2, on_error="skip")


@pytest.mark.parametrize(
    ("way", "where"), [({"threads": 2}, "on threads"), ({"workers": map}, "through a map")]
)
def test_a_timeout_that_cannot_be_enforced_is_refused(way, where, tmp_path):
    with pytest.raises(InputError, match=f"timeout cannot be enforced {where}.*count of processes"):
        minimize(bowl, BOX, timeout=1, log=tmp_path / "log.csv", **way)
    assert not list(tmp_path.iterdir())


def test_where_no_process_can_fork_a_plain_pool_serves(monkeypatch):
    monkeypatch.setattr(choice, "CAN_SUPERVISE", False)
    assert minimize(lambda x: x[0], **RUN, workers=2).fun == -3


STUCK = """
    import subprocess
    def fun(x):
        if x[0] > 4:
            subprocess.run("setsid sleep 600 >/dev/null 2>&1 &" * {daemon}, shell=True)
            open("stuck", "w").close()
            time.sleep(600)
        return float(x[0])
    try:
        rro_ng.minimize(fun, BOX, x0=[[-1, 0, 0], [-2, 0, 0], [4.5, 0, 0]], budget=3, {way},
                        callback=lambda result: result.nfev == 2 and open("two", "w").close())
    except KeyboardInterrupt as stop:
        print(stop.result.fun)
    """


@pytest.mark.parametrize(
    ("way", "number", "printed"),
    [
        ("workers=2", signal.SIGINT, "-2.0\n"),
        ("threads=2", signal.SIGINT, "-2.0\n"),
        ("workers=2", signal.SIGKILL, ""),
    ],
)
def test_a_signal_ends_a_stuck_run_and_leaves_no_orphan(way, number, printed, mark, tmp_path):
    code = STUCK.format(way=f"{way}, asynchronous=True", daemon="workers" in way)
    process = start(script(tmp_path, code), tmp_path)
    wait_until(lambda: (tmp_path / "stuck").exists() and (tmp_path / "two").exists(), process)
    os.killpg(process.pid, number)
    done = finish(process, seconds=60)
    assert (done.stdout, done.stderr) == (printed, "")


def test_workers_can_use_a_managers_proxies_and_shared_memory(tmp_path):
    code = """
        import multiprocessing
        from multiprocessing.shared_memory import SharedMemory
        with multiprocessing.get_context("fork").Manager() as manager:
            calls, block = manager.list(), SharedMemory(create=True, size=8)
            block.buf[0] = 7
            fun = lambda x: calls.append(1) or block.buf[0]
            print(rro_ng.minimize(fun, BOX, budget=4, workers=2).fun, len(calls))
            block.unlink()
        """
    done = finish(start(script(tmp_path, code), tmp_path))
    assert (done.stdout, done.stderr) == ("7.0 4\n", "")


def test_a_killed_campaigns_workers_end_too(mark, tmp_path):
    code = """
        from rro_ng.evaluation.processes import pool
        with pool(1) as workers:
            workers.submit(lambda: open("stuck", "w").close() or sum(range(10**13))).result()
        """
    process = start(script(tmp_path, code), tmp_path)
    wait_until((tmp_path / "stuck").exists, process)
    process.kill()
    assert finish(process, seconds=60).returncode == -signal.SIGKILL


def test_an_objective_may_use_a_pool_and_end_its_busy_processes(tmp_path):
    code = """
        import multiprocessing

        class Square:
            def __call__(self, number):
                return number * number

        def negated(number):
            return -number

        def loss(x):
            with multiprocessing.get_context("fork" if x[0] > 1 else "spawn").Pool(1) as pool:
                value = sum(pool.map(Square(), x)) + pool.apply(negated, [1])
                if x[0] > 1:  # a fork inherits the worker's signal handlers
                    pool.apply_async(time.sleep, [600])
                    time.sleep(0.05)
            return value

        if __name__ == "__main__":
            starts = [[2, 0, 0], [1, 1, 1]]
            print(rro_ng.minimize(loss, BOX, "RRO", 2, x0=starts, timeout=60).history[:, 1])
        """
    done = finish(start(script(tmp_path, code), tmp_path))
    assert (done.stdout, done.stderr) == ("[3. 2.]\n", "")
