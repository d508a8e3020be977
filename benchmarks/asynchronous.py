"""Search quality with uneven evaluation times, on a simulated clock.

Run: python benchmarks/asynchronous.py --workers 2

BBOB at D = 10 runs for 150 mean evaluation times, and the figure is AOCC over that time.
Instances 1 to 5 were used for tuning, so it uses none of them.
"""

import contextlib
import heapq
import itertools
import warnings
from typing import NamedTuple

import ioh
import numpy as np
import peers
import runs
from common import Bars

import rro_ng
from rro_ng.driving.seeds import run_seed
from rro_ng.models.blas import one_blas_thread
from rro_ng.report.comparison import BEST, WORST
from rro_ng.report.tables import as_text

DIMENSION, DURATION = 10, 150
FUNCTIONS = range(1, 25)
WORKERS = (16, 64, 256)
TIMES = ("equal", "sigma 0.5", "sigma 1", "slow near the optimum", "quick near the optimum")
#: What the bars are shares of: version 0.1.0 in whole batches with equal times, by workers. It is
#: this script's "AdaptiveRRO, batches" on instances 6 to 10 at commit 23146d7.
RELEASED = {16: 0.335, 64: 0.457, 256: 0.562}


class Task(NamedTuple):
    solver: str
    workers: int
    times: str
    function: int
    instance: int


class Simulation:
    """A problem whose evaluations take time, and the record of when each result came."""

    def __init__(self, task, seed):
        self.workers, self.budget = task.workers, task.workers * DURATION
        self._problem = ioh.get_problem(task.function, task.instance, DIMENSION)
        self._optimum = self._problem.optimum
        self._times = task.times
        self._rng = np.random.default_rng([seed, 1])
        self._best, self._area = np.inf, 0.0

    def start(self, point):
        """The value at a point, and how long it takes to come."""
        if self._times == "equal":
            return self._problem(point), 1.0
        sigma = 1.0 if self._times == "sigma 1" else 0.5
        seconds = self._rng.lognormal(-(sigma**2) / 2, sigma)
        if "optimum" in self._times:
            # A factor of 4 between the optimum and a typical point of the box, and 1 midway.
            remoteness = min(1.0, np.linalg.norm(point - self._optimum.x) / 12)
            seconds *= 4 ** ((0.5 - remoteness) * (1 if "slow" in self._times else -1))
        return self._problem(point), seconds

    def finish(self, now, value):
        """Note a result. They must come in the order of their times."""
        if now > DURATION:
            raise peers.Finished
        error = value - self._optimum.y
        if error < self._best:
            self._area += (_quality(error) - _quality(self._best)) * (DURATION - now)
            self._best = error
        if error <= BEST:
            raise peers.Finished

    @property
    def aocc(self):
        return float(self._area / DURATION)


def _quality(error):
    return np.log(WORST / np.clip(error, BEST, WORST)) / np.log(WORST / BEST)


def one_at_a_time(simulation, ask, tell):
    """Each worker gets a new point the moment that it falls free."""
    running, order = [], itertools.count()

    def hand_out(now):
        ticket, point = ask()
        value, seconds = simulation.start(point)
        heapq.heappush(running, (now + seconds, next(order), ticket, value))

    for _ in range(simulation.workers):
        hand_out(0.0)
    while True:
        now, _, ticket, value = heapq.heappop(running)
        simulation.finish(now, value)
        tell(ticket, value)
        hand_out(now)


class InBatches:
    """A vectorised objective on the clock: a batch ends when its slowest worker does."""

    low, high, dimension, x0 = np.full(DIMENSION, -5.0), np.full(DIMENSION, 5.0), DIMENSION, None
    bounds = np.column_stack([low, high])

    def __init__(self, simulation):
        self.budget = simulation.budget
        self._simulation, self._now = simulation, 0.0

    def __call__(self, points):
        free, results = [self._now] * self._simulation.workers, []
        for point in points:
            value, seconds = self._simulation.start(point)
            results.append((free[0] + seconds, value))
            heapq.heapreplace(free, results[-1][0])
        for now, value in sorted(results):
            self._simulation.finish(now, value)
        self._now = max(free)
        return [value for _, value in results]


def through_the_core(simulation, seed):
    bounds, hints = InBatches.bounds, {"budget": simulation.budget, "workers": simulation.workers}
    search = rro_ng.AnyOrder(rro_ng.create(runs.OURS, bounds, rng=seed, **hints))
    one_at_a_time(simulation, search.ask, search.tell)


def through_nevergrad(simulation, seed, name):
    import nevergrad as ng

    np.random.seed(seed)  # noqa: NPY002 (its CMA draws from the global generator)
    array = ng.p.Array(shape=(DIMENSION,), lower=-5, upper=5)
    array.random_state.seed(seed)
    optimizer = ng.optimizers.registry[name](array, simulation.budget, simulation.workers)

    def ask():
        candidate = optimizer.ask()
        return candidate, candidate.value

    one_at_a_time(simulation, ask, optimizer.tell)


def score(task):
    seed = run_seed(0, *task)
    simulation, name = Simulation(task, seed), task.solver
    with contextlib.suppress(peers.Finished), warnings.catch_warnings(), one_blas_thread():
        warnings.simplefilter("ignore")
        if name.startswith("ng:"):
            through_nevergrad(simulation, seed, name[3:])
        elif name == runs.OURS:
            through_the_core(simulation, seed)
        elif name == "pycma, batches":
            peers.pycma(InBatches(simulation), seed, population=task.workers)
        else:
            peers.ours(InBatches(simulation), seed, workers=task.workers)
    return simulation.aocc


def cells():
    """Each solver, count of workers and kind of times, with how many instances it gets.

    More workers mean more evaluations to simulate, so they get fewer runs. So does Nevergrad,
    whose own time is several times ours.
    """
    for workers, times in itertools.product(WORKERS, TIMES):
        instances = 4 if workers == 16 else 1
        is_few = workers == 16
        if times == "sigma 1" or (times != "equal" and workers < 256):
            yield runs.OURS, workers, times, instances
        if times == "equal" or (times == "sigma 1" and is_few):
            yield f"{runs.OURS}, batches", workers, times, instances
            yield "pycma, batches", workers, times, 1
        if (times == "sigma 1" and workers < 256) or (times != "equal" and is_few):
            yield f"ng:{runs.OURS}", workers, times, 2 if is_few else 1
        if times == "sigma 1" and is_few:
            yield "ng:TwoPointsDE", workers, times, 1
            yield "ng:CMA", workers, times, 1


def tasks_of(solver, workers, times, instances):
    return [Task(solver, workers, times, f, 6 + i) for f in FUNCTIONS for i in range(instances)]


def publish(scores):
    bars, rows = Bars(), {}
    for cell in cells():
        solver, workers, times, _ = cell
        mean = np.mean([scores[task] for task in tasks_of(*cell)])
        row = rows.setdefault((workers, solver), {"workers": workers, "solver": solver})
        row |= {name: row.get(name, "") for name in TIMES}
        row[times] = f"{mean:.3f} ({mean / RELEASED[workers]:.0%})"
        if solver.endswith(runs.OURS) and times != "equal":
            bars.at_least(f"{solver}, {workers} workers, {times}", mean / RELEASED[workers], 0.8)
    print(as_text(list(rows.values()), "github"), "\n")
    bars.finish()


def all_tasks():
    return [task for cell in cells() for task in tasks_of(*cell)]


if __name__ == "__main__":
    publish(runs.scores_of(all_tasks(), score, "asynchronous", runs.arguments(__doc__)))
