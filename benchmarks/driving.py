"""What `minimize` itself costs with a log and a checkpoint on. Run: python benchmarks/driving.py

All times are this process's CPU time, which is what caps the number of workers.
"""

import contextlib
import resource
import tempfile
import time
from collections import deque
from pathlib import Path

import cma
import numpy as np
from common import Bars

import rro_ng
from rro_ng.driving.any_order import AnyOrder
from rro_ng.evaluation.dispatch import Dispatcher, Outcome
from rro_ng.evaluation.evaluators import Evaluator
from rro_ng.evaluation.objective import Piece
from rro_ng.evaluation.processes import pool
from rro_ng.models.blas import one_blas_thread

DIMENSION = 20
BOX = [(-5, 5)] * DIMENSION
WORKERS = 64


def rastrigin(x):
    """Shifted. It has too many minima for the search to finish, so restarts go on."""
    z = x - 1.25
    return float(z @ z + 10 * (len(z) - np.cos(2 * np.pi * z).sum()))


class InstantWorkers(Evaluator, Dispatcher):
    """Workers whose results are ready when asked for. The objective's own time is counted apart."""

    workers = capacity = WORKERS

    def __init__(self):
        self.objective_seconds = 0.0
        self._out = deque()

    def pieces(self, points, skip):
        raise NotImplementedError("every run here goes through the dispatcher")

    def dispatcher(self, *, skip, timeout):
        return contextlib.nullcontext(self)

    def submit(self, tickets, points):
        self._out.append((tickets, points))

    def collect(self, seconds):
        began = time.process_time()
        tickets, points = self._out.popleft()
        piece = Piece(np.array([rastrigin(points[0])]))
        outcome = Outcome(tickets, piece, time.time(), seconds=0.0, worker="rank 1")
        self.objective_seconds += time.process_time() - began
        return [outcome]


def measure(budget, stored=True, **mode):
    """Microseconds a result, the process's peak MB, and the checkpoint's kB."""
    workers = InstantWorkers()
    with tempfile.TemporaryDirectory() as folder, one_blas_thread():
        files = {"log": Path(folder, "log.csv"), "checkpoint": Path(folder, "ckpt")}
        began = time.process_time()
        rro_ng.minimize(
            workers, BOX, "AdaptiveRRO", budget, rng=0, **mode, **(files if stored else {})
        )
        own = time.process_time() - began - workers.objective_seconds
        size = files["checkpoint"].stat().st_size if stored else 0
    return own / budget * 1e6, peak_megabytes(), size / 1e3


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def in_a_fresh_process(budget, **mode):
    with pool(1) as executor:
        return executor.submit(measure, budget, **mode).result()


def algorithm_alone(budget):
    """Microseconds a result in `AnyOrder` and the algorithm, with as many points out."""
    search = AnyOrder(rro_ng.create("AdaptiveRRO", BOX, 0, budget, WORKERS))
    out, spent = deque(search.ask() for _ in range(WORKERS)), 0.0
    with one_blas_thread():
        for _ in range(budget):
            ticket, point = out.popleft()
            value = rastrigin(point)
            began = time.process_time()
            search.tell(ticket, value)
            out.append(search.ask())
            spent += time.process_time() - began
    return spent / budget * 1e6


def with_processes(budget):
    """Microseconds a result in the parent of real workers, messages included."""
    with tempfile.TemporaryDirectory() as folder, one_blas_thread():
        run = {"rng": 0, "workers": 2, "asynchronous": True, "log": Path(folder, "log.csv")}
        began = time.process_time()
        rro_ng.minimize(rastrigin, BOX, "AdaptiveRRO", budget, **run)
        return (time.process_time() - began) / budget * 1e6


def root_over_pycma(budget=4000, rounds=5):
    """An asynchronous evaluation at D = 10 over pycma's ask and tell, with 1 and with 2 workers.

    The three take turns, and each counts with its best round. The objective's time is left out.
    """

    def timed(x):
        began = time.process_time()
        value = rastrigin(x)
        in_objective[0] += time.process_time() - began
        return value

    def pycma():
        done = 0
        while done < budget:
            strategy = cma.CMAEvolutionStrategy(np.zeros(10), 2, {"seed": done + 1, "verbose": -9})
            for _ in range(100):  # generations, well short of convergence
                points = strategy.ask()
                strategy.tell(points, [timed(point) for point in points])
            done += strategy.countevals

    def ours(fun, workers):
        rro_ng.minimize(fun, BOX[:10], "AdaptiveRRO", budget, 0, workers=workers, asynchronous=True)

    def own_seconds(work, *args):
        in_objective[0], began = 0.0, time.process_time()
        work(*args)
        return time.process_time() - began - in_objective[0]

    in_objective, works = [0.0], [(pycma,), (ours, timed, 1), (ours, rastrigin, 2)]
    with one_blas_thread():
        theirs, *both = np.min([[own_seconds(*each) for each in works] for _ in range(rounds)], 0)
    return np.array(both) / theirs


def main() -> None:
    bars = Bars()
    for name, mode in (("asynchronous", "asynchronous"), ("whole batches", "fill_idle")):
        short, long = (in_a_fresh_process(budget, **{mode: True}) for budget in (10**4, 10**5))
        bars.at_most(f"{name}, D = 20, log and checkpoint: microseconds a result", long[0], 300)
        bars.at_most("... at 100,000 evaluations over that at 10,000", long[0] / short[0], 1.25)
        bars.at_most("... peak memory, likewise", long[1] / short[1], 1.1)
        bars.note("... the checkpoint at 100,000, in kB", long[2])
    bare = in_a_fresh_process(10_000, stored=False, asynchronous=True)[0]
    bars.note("asynchronous with no files: microseconds a result", bare)
    bars.note("... of which the algorithm's own", algorithm_alone(10_000))
    bars.at_most("two real processes and a log: microseconds a result", with_processes(10**4), 300)
    alone, with_two = root_over_pycma()
    bars.at_most("the root's time for an evaluation at D = 10, over pycma's", alone, 2.5)
    bars.at_most("... with two worker processes", with_two, 4)
    bars.finish()


if __name__ == "__main__":
    main()
