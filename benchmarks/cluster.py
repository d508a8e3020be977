"""Speed-up on ranks and processes. Run, on idle cores: python benchmarks/cluster.py

It starts mpiexec itself. Each job times one process and then all of them, in turns.
"""

import functools
import json
import subprocess
import sys
import time

import numpy as np
from common import Bars, fastest, seconds
from rro_ng.adapters.mpi import MPIEvaluator, minimize_sharded, runtime, scaling

import rro_ng
from rro_ng.functions import get_function

BOX = [(-5, 5)] * 20
ROUNDS = 5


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
    """The time that all ranks slept, over the time that they had."""
    world, slept = runtime.communicator(None), []
    rng = np.random.default_rng(world.rank)

    def nap(x):
        slept.append(0.01 * rng.lognormal(-(sigma**2) / 2, sigma))
        time.sleep(slept[-1])
        return float(x @ x)

    with MPIEvaluator(nap) as evaluate:
        wall = seconds(lambda: solve(evaluate, 6600)) if evaluate.is_root else 1
    return world.allreduce(sum(slept)) / (wall * world.size)


def sharded():
    world, function = runtime.communicator(None), get_function("griewank", 100)
    run = (function, function.bounds, "RRO", 10**6, 0, True)
    options, alone, together = {"population": 128}, [], []
    for _ in range(ROUNDS):
        alone.append(seconds(lambda: world.rank or rro_ng.minimize(*run, options=options)))
        runtime.finish(world.Ibarrier())
        together.append(seconds(lambda: minimize_sharded(*run, options=options)))
    return [min(alone) / min(together), min(alone)]


def messages():
    """The root's processor time for each point that it hands out alone, in microseconds."""
    with MPIEvaluator(lambda x: time.sleep(1e-3) or 0.0, schedule="dynamic") as evaluate:
        if evaluate.is_root:
            points, start = np.zeros((2, 20)), time.process_time()
            wall = seconds(lambda: [evaluate(points) for _ in range(500)])
            return [(time.process_time() - start) / 500 * 1e6, (wall / 500 - 1e-3) * 1e6]
    return None


JOBS = {
    "cpu": cpu_bound,
    "even": functools.partial(sleeping, 0.0),
    "uneven": functools.partial(sleeping, 0.5),
    "sharded": sharded,
    "messages": messages,
}


def on_ranks(ranks, job):
    command = [*scaling.launcher(ranks), sys.executable, __file__, job]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def main():
    bars = Bars()
    bars.at_least("1 ms of computing, 2 ranks: speed-up", on_ranks(2, "cpu"), 1.8)
    works = {count: functools.partial(solve, busy, 10_000, workers=count) for count in (1, 2)}
    times = fastest(works, 1)
    bars.at_least("The same, 2 processes, with their start", times[1] / times[2], 1.8)
    bars.at_least("10 ms of sleep, 16 ranks: efficiency", on_ranks(16, "even"), 0.85)
    bars.at_least("The same with log-normal times", on_ranks(16, "uneven"), 0.85)
    speedup, alone = on_ranks(2, "sharded")
    bars.at_least("Sharded Griewank, 128 ravens, D = 100, 2 ranks: speed-up", speedup, 1.8)
    bars.note("... microseconds a point in one process", alone)
    work, delay = on_ranks(2, "messages")
    bars.note("Root's microseconds for one chunk, out and back", work)
    bars.note("Microseconds that a batch adds to its evaluations", delay)
    bars.finish()


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    figure = JOBS[sys.argv[1]]()
    if runtime.speaks():
        print(json.dumps(figure))
