"""Speed-up on ranks and processes. Run, on idle cores: python benchmarks/cluster.py [PART]

PART is `batches` or `asynchronous`, and both by default. It starts mpiexec itself. The second
part ends with the many-ranks table of docs/methods/performance.md, modelled from its costs.
"""

import functools
import heapq
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import Bars, fastest, seconds

import rro_ng
from rro_ng.adapters.mpi import MPIEvaluator, minimize_sharded, runtime, scaling
from rro_ng.functions import get_function
from rro_ng.report.tables import as_text
from rro_ng.storage.log import read_log

BOX = [(-5, 5)] * 20
ROUNDS = 5
MEAN_NAP = 0.05
#: For each rank, in the model.
MODEL_EVALUATIONS = 100


def busy(x):
    """A millisecond of this thread's own processor time."""
    end = time.thread_time() + 1e-3
    while time.thread_time() < end:
        pass
    return float(x @ x)


def solve(fun, budget, **more):
    return rro_ng.minimize(fun, BOX, "RRO", budget, 0, **more)


def cpu_bound():
    with MPIEvaluator(busy) as evaluate:
        if evaluate.is_root:
            works = {"one": lambda: solve(busy, 2000), "all": lambda: solve(evaluate, 2000)}
            times = fastest(works, 3)
            return times["one"] / times["all"]
    return None


def sleeping(sigma):
    """The time that one process would take for all ranks' naps, over the time that they had."""
    world, slept = runtime.communicator(None), []
    rng = np.random.default_rng(world.rank)

    def nap(x):
        slept.append(log_normal(rng, 0.01, sigma))
        time.sleep(slept[-1])
        return float(x @ x)

    with MPIEvaluator(nap) as evaluate:
        # What a nap takes beyond its length, in one process.
        extra = (
            seconds(lambda: [time.sleep(0.01) for _ in range(50 * evaluate.is_root)]) / 50 - 0.01
        )
        wall = seconds(lambda: solve(evaluate, 6600)) if evaluate.is_root else 1
    total, count = world.allreduce(sum(slept)), world.allreduce(len(slept))
    return (total + count * extra) / (wall * world.size)


def sharded():
    world, function = runtime.communicator(None), get_function("griewank", 100)
    run = (function, function.bounds, "RRO", 2 * 10**6, 0, True)
    options, alone, together = {"population": 128}, [], []
    for _ in range(ROUNDS):
        alone.append(seconds(lambda: world.rank or rro_ng.minimize(*run, options=options)))
        runtime.finish(world.Ibarrier())
        together.append(seconds(lambda: minimize_sharded(*run, options=options)))
    return [min(alone) / min(together), min(alone) / 2]


def messages():
    """Microseconds: the root's for a message out and back, and the delay of a whole batch."""
    points = np.zeros((2, 20))
    with MPIEvaluator(lambda x: 0.0, schedule="even") as evaluate:
        if evaluate.is_root:
            exchange = seconds(lambda: [evaluate(points) for _ in range(2000)]) / 2000
    with MPIEvaluator(lambda x: time.sleep(0.02) or 0.0) as evaluate:
        if evaluate.is_root:
            delay = seconds(lambda: [evaluate(points) for _ in range(50)]) / 50 - 0.02
            return [exchange * 1e6, delay * 1e6]
    return None


def log_normal(rng, mean, sigma, size=None):
    return mean * rng.lognormal(-(sigma**2) / 2, sigma, size)


def kinked(x):
    """Kinked and ill-conditioned, so that the search is still learning when it ends."""
    return float(np.abs(np.cumsum(x - 1)) @ np.logspace(0, 3, len(x)))


def solve_as_recommended(evaluate, budget, **more):
    """The wall-clock seconds of a run with a log and a checkpoint, and its log."""
    with tempfile.TemporaryDirectory() as folder:
        files = {"log": Path(folder, "log.csv"), "checkpoint": Path(folder, "run.ckpt")}
        run = {"method": "AdaptiveRRO", "budget": budget, "rng": 0, **files, **more}
        wall = seconds(lambda: rro_ng.minimize(evaluate, BOX, **run))
        return wall, read_log(files["log"])


def uneven_times(each, computes=False, mean=MEAN_NAP, **more):
    """The share of all ranks' time spent evaluating, and a rank's median wait for a point.

    The share counts each nap at the length asked for, and includes the run's start and end.
    """
    world = runtime.communicator(None)

    def length(x):  # a function of the point, so that the root can add up all ranks' naps
        return log_normal(np.random.default_rng(x.view(np.uint64)), mean, 1.0)

    def evaluation(x):
        end = time.perf_counter() + length(x)
        value = kinked(x)
        while computes and time.perf_counter() < end:
            pass
        time.sleep(max(0, end - time.perf_counter()))
        return value

    with MPIEvaluator(evaluation) as evaluate:
        if not evaluate.is_root:
            return None
        wall, log = solve_as_recommended(evaluate, each * world.size, **more)
    points = np.column_stack(list(log.parameters.values()))
    own = np.array(log.workers) == "rank 1"
    waits = log.starts[own][1:] - (log.starts + log.seconds)[own][:-1]
    return sum(map(length, points)) / (wall * world.size), float(np.median(waits))


def root_time():
    """The root's processor seconds for a result, when results come as fast as it takes them."""
    rank, budget = runtime.communicator(None).rank, 4000

    def instant(x):  # but on the root, whose own evaluations must stay out of the figure
        time.sleep(0 if rank else MEAN_NAP)
        return kinked(x)

    with MPIEvaluator(instant) as evaluate:
        if not evaluate.is_root:
            return None
        solve_as_recommended(evaluate, 100, asynchronous=True)  # for its imports
        began = time.thread_time()
        solve_as_recommended(evaluate, budget, asynchronous=True)
        return (time.thread_time() - began) / budget


def modelled(ranks, mean, sigma, *, service, delay, asynchronous=True):
    """The share of time spent evaluating, on a simulated clock.

    The root takes `service` seconds for each point, one after the other, and a point reaches its
    rank `delay` later. A whole batch has one point for each rank.
    """
    lengths = log_normal(np.random.default_rng(0), mean, sigma, (MODEL_EVALUATIONS, ranks))
    if not asynchronous:
        starts = delay + service * np.arange(1, ranks + 1)
        return lengths.sum() / (ranks * (starts + lengths).max(axis=1).sum())
    free, root = [0.0] * ranks, 0.0
    for length in lengths.ravel().tolist():
        root = max(root, free[0]) + service
        heapq.heapreplace(free, root + delay + length)
    return lengths.sum() / (ranks * max(free))


def model_table(service, delay):
    cases = {
        "10 ms": (0.01, 0, True),
        "1 s": (1, 0, True),
        "1 min": (60, 0, True),
        "1 min, log-normal with sigma 0.5": (60, 0.5, True),
        "1 min, log-normal with sigma 1": (60, 1, True),
        "The same in whole batches": (60, 1, False),
    }
    rows = []
    for name, (mean, sigma, asynchronous) in cases.items():
        row = {"An evaluation takes": name}
        for ranks in (16, 100, 1000):
            costs = {"service": service, "delay": delay, "asynchronous": asynchronous}
            row[f"{ranks:,} ranks"] = f"{modelled(ranks, mean, sigma, **costs):.0%}"
        rows.append(row)
    return as_text(rows, "github")


#: A short run would otherwise open with a model, whose own time two further jobs measure.
NO_MODEL = {"model_flights": False}
JOBS = {
    "free": functools.partial(uneven_times, 300, asynchronous=True),
    "killable": functools.partial(uneven_times, 200, asynchronous=True, timeout=60),
    "whole": functools.partial(uneven_times, 30, fill_idle=True, options=NO_MODEL),
    "computing": functools.partial(
        uneven_times, 120, computes=True, asynchronous=True, options=NO_MODEL
    ),
    "model": functools.partial(uneven_times, 120, computes=True, asynchronous=True),
    "slow model": functools.partial(uneven_times, 30, mean=1.0, asynchronous=True),
    "root": root_time,
    "cpu": cpu_bound,
    "even": functools.partial(sleeping, 0.0),
    "uneven": functools.partial(sleeping, 0.5),
    "sharded": sharded,
    "messages": messages,
}


def on_ranks(ranks, job):
    command = [*scaling.launcher(ranks), sys.executable, __file__, job]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def on_processes(count):
    """The seconds after the first batch, and until it is done."""
    marks = [time.perf_counter()]
    solve(busy, 4000, workers=count, callback=lambda _: marks.append(time.perf_counter()))
    return marks[-1] - marks[1], marks[1] - marks[0]


def batches(bars):
    bars.at_least("1 ms of computing, 2 ranks: speed-up", on_ranks(2, "cpu"), 1.8)
    (one, first), (two, start) = (on_processes(count) for count in (1, 2))
    bars.at_least("The same on 2 processes, 4,000 evaluations", (one + first) / (two + start), 1.8)
    bars.note("... once they have started", one / two)
    bars.note("... seconds to start them", start)
    bars.at_least("10 ms of sleep, 16 ranks: efficiency", on_ranks(16, "even"), 0.85)
    bars.at_least("The same with log-normal times", on_ranks(16, "uneven"), 0.85)
    speedup, alone = on_ranks(2, "sharded")
    bars.at_least("Sharded Griewank, 128 ravens, D = 100, 2 ranks: speed-up", speedup, 1.8)
    bars.note("... microseconds a point in one process", alone)
    work, delay = on_ranks(2, "messages")
    bars.note("Microseconds for one chunk, out and back", work)
    bars.note("Microseconds that a batch adds to its evaluations", delay)


def asynchronous(bars):
    share, wait = on_ranks(16, "free")
    bars.at_least("50 ms of sleep, sigma 1, 16 ranks: share of time evaluating", share, 0.85)
    bars.at_least("The same with a timeout, so in children", on_ranks(16, "killable")[0], 0.85)
    bars.note("The same in whole batches", on_ranks(16, "whole")[0])
    bars.at_least("The same times in Python code, 2 ranks", on_ranks(2, "computing")[0], 0.85)
    bars.note("The same while a model chooses the points", on_ranks(2, "model")[0])
    waited = on_ranks(16, "slow model")[1]
    bars.note("1 s of sleep, 16 ranks and a model: a rank's median wait in seconds", waited)
    service = on_ranks(2, "root")
    delay = max(0, wait - service)
    bars.note("Microseconds of the root's for a result, with messages and log", service * 1e6)
    bars.note("Microseconds more that a rank waits for its next point", delay * 1e6)
    print(f"{model_table(service, delay)}\n")


def main(parts):
    bars = Bars()
    for part in parts:
        PARTS[part](bars)
    bars.finish()


PARTS = {"batches": batches, "asynchronous": asynchronous}

if __name__ == "__main__":
    if len(sys.argv) == 1 or sys.argv[1] in PARTS:
        main(sys.argv[1:] or PARTS)
    figure = JOBS[sys.argv[1]]()
    if runtime.speaks():
        print(json.dumps(figure))
