"""The user's own workers: executors of the standard library, loky and Dask, and maps."""

import os
import threading
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import loky
import numpy as np
import pytest
from helpers import BOX, bowl, fingerprint

from rro_ng import InputError, ObjectiveError, minimize
from rro_ng.errors import WorkerLost
from rro_ng.evaluation.backends.executors import size_of
from rro_ng.storage.log import read_log

RUN = {"bounds": BOX, "method": "PHO", "options": {"population": 10}, "budget": 30, "rng": 0}
SERIAL = fingerprint(minimize(bowl, **RUN))


class Opaque(Executor):
    """An executor that does not tell its size."""

    def __init__(self, inner):
        self.submit = inner.submit


@pytest.fixture
def pool():
    with ThreadPoolExecutor(8) as threads:
        yield threads


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("logged", [False, True])
def test_an_executor_and_a_map_give_the_serial_result(vectorized, logged, pool, tmp_path):
    for name, workers in (("executor", pool), ("map", pool.map)):
        log = tmp_path / name if logged else None
        result = minimize(bowl, **RUN, workers=workers, vectorized=vectorized, log=log)
        assert fingerprint(result) == SERIAL
        assert not logged or sorted(read_log(log).ids) == list(range(30))


@pytest.mark.parametrize("asynchronous", [False, True])
def test_concurrency_is_how_many_points_are_out(asynchronous, pool):
    three = threading.Barrier(3, timeout=60)
    running, seen = [], []

    def fun(x):
        running.append(1)
        three.wait()
        time.sleep(0.01)
        seen.append(len(running))
        running.pop()
        return 0.0

    minimize(fun, BOX, budget=12, workers=pool, concurrency=3, asynchronous=asynchronous)
    assert max(seen) == 3


def test_fill_idle_uses_concurrency_or_asks_for_it(pool):
    def batch_ends(**way):
        seen = []
        minimize(bowl, BOX, "RROv", 70, fill_idle=True, callback=seen.append, **way)
        return [result.nfev for result in seen]

    assert batch_ends(workers=pool) == batch_ends(workers=map, concurrency=8) == [32, 64, 70]
    for workers in (pool.map, Opaque(pool)):
        with pytest.warns(UserWarning, match="pass concurrency="):
            batch_ends(workers=workers)


@pytest.mark.parametrize(
    ("way", "message"),
    [
        ({"workers": map, "asynchronous": True}, "pass the executor itself"),
        ({"workers": 2, "concurrency": 2}, "concurrency describes an executor"),
        ({"workers": map, "concurrency": 0}, "concurrency must be"),
        ({"workers": Executor(), "timeout": 1}, "timeout cannot be enforced on an executor"),
    ],
)
def test_refusals(way, message):
    with pytest.raises(InputError, match=message):
        minimize(bowl, BOX, **way)


class KilledWorker(Exception):
    """Stands for Dask's."""


class OneWorker(Executor):
    """Runs its tasks together a moment after the first came. A point above 4 kills them all."""

    def __init__(self):
        self.running, self.lock = [], threading.Lock()

    def submit(self, function, *args):
        future = Future()
        with self.lock:
            if not self.running:
                threading.Timer(0.005, self.finish).start()
            self.running.append((future, function(*args)))
        return future

    def finish(self):
        with self.lock:
            running, self.running = self.running, []
        dies = any((outcome.piece.values > 4).any() for _, outcome in running)
        for future, outcome in running:
            future.set_exception(KilledWorker()) if dies else future.set_result(outcome)


@pytest.mark.parametrize("way", [{}, {"asynchronous": True}, {"vectorized": True}], ids=str)
def test_only_the_points_that_kill_a_worker_count_as_crashed(way, tmp_path):
    starts = np.array([[1], [4.5], [2], [3], [4.6], [4.7], [0], [-1]])
    run = {"x0": starts, "budget": 8, "on_error": "skip", "log": tmp_path / "log.csv", **way}
    minimize(lambda x: x[..., 0], [(-5, 5)], "RRO", **run, workers=OneWorker(), concurrency=3)
    table = read_log(tmp_path / "log.csv")
    expected = {number: "crashed" if x > 4 else "ok" for number, (x,) in enumerate(starts)}
    assert dict(zip(table.ids, table.statuses, strict=True)) == expected


@pytest.mark.slow
def test_a_broken_pool_names_its_points():
    with loky.ProcessPoolExecutor(1) as processes:
        assert size_of(processes) == 1
        with pytest.raises(WorkerLost, match=r"broken.*(?s:.*)\[1.0, 2.0, 3.0\]"):
            minimize(lambda x: os._exit(1), BOX, x0=[1, 2, 3], workers=processes, on_error="skip")


@pytest.mark.slow
def test_a_real_dask_cluster(tmp_path):
    import dask
    from distributed import Client, LocalCluster

    settings = {"distributed.scheduler.allowed-failures": 0, "temporary-directory": str(tmp_path)}
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    # With no dashboard Dask still serves its health page, by default on every interface.
    loopback["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(settings),
        LocalCluster(n_workers=1, threads_per_worker=2, **loopback) as cluster,
        Client(cluster) as client,
    ):
        executor = client.get_executor()
        assert size_of(executor) == 2
        with pytest.raises(InputError, match=r"client.get_executor\(\)"):
            minimize(bowl, **RUN, workers=client)
        batches = minimize(lambda x: float(x[0]), **RUN, workers=executor)
        assert fingerprint(batches) == fingerprint(minimize(lambda x: x[0], **RUN))

        log = tmp_path / "noise.csv"
        fixed = {"bounds": [(1, 1)], "budget": 12, "asynchronous": True, "noisy": True}
        minimize(lambda x: np.random.default_rng().random(), **fixed, workers=executor, log=log)
        assert len(set(read_log(log).values)) == 12  # no answer came from Dask's cache

        with pytest.raises(ObjectiveError, match="ZeroDivisionError"):
            minimize(lambda x: 1 // 0, **RUN, workers=executor, asynchronous=True)
        log = tmp_path / "crash.csv"
        beside = tmp_path / "beside"

        def deadly(x):
            """The first point kills its worker while the second is under way there."""
            if x[0] and not beside.exists():
                beside.touch()
                time.sleep(600)
            while not beside.exists():
                time.sleep(0.01)
            return x[0] or os._exit(1)

        both = {"x0": [[0, 0, 0], [1, 1, 1]], "budget": 2, "on_error": "skip", "log": log}
        minimize(deadly, BOX, "RRO", **both, workers=executor)
        table = read_log(log)
        assert dict(zip(table.ids, table.statuses, strict=True)) == {0: "crashed", 1: "ok"}
