"""AdaptiveRRO beside its peers under noise. Run: python benchmarks/noise.py

The figure is the true error of the point that a solver puts forward after 500 D evaluations, on
BBOB functions with noise added. Instances 1 to 5 were used for tuning.
"""

import functools
import itertools
import warnings
from typing import NamedTuple

import cma
import ioh
import numpy as np
import runs
from common import Bars
from runs import OURS

import rro_ng
from rro_ng.models.blas import one_blas_thread
from rro_ng.report.tables import as_text

FUNCTIONS = (1, 2, 6, 7, 8, 10, 13, 14, 15, 17, 20, 21)
DIMENSIONS = (2, 5, 10)
INSTANCES = (6,)
FLOOR = 1e-8  # smaller errors count as this
NOISES = {
    "additive": lambda error, normal: error + normal,
    "relative": lambda error, normal: error * (1 + 0.3 * normal),
}


class NoisyProblem:
    """A BBOB function, moved to an optimum of 0, with noise."""

    def __init__(self, function, dimension, instance, noise):
        self._problem = ioh.get_problem(function, instance, dimension)
        self._noise = NOISES[noise]
        self._rng = np.random.default_rng([function, dimension, instance, 1])
        self.dimension, self.budget = dimension, 500 * dimension
        self.left = self.budget
        self.answer = None

    def error(self, x):
        return self._problem(np.asarray(x, dtype=float)) - self._problem.optimum.y

    def __call__(self, x):
        self.left -= 1
        return self._noise(self.error(x), self._rng.standard_normal())


def ours(problem, rng):
    bounds = [(-5, 5)] * problem.dimension
    optimizer = rro_ng.create(OURS, bounds, rng, problem.budget, noisy=True)
    while problem.left:
        optimizer.tell([problem(x) for x in optimizer.ask(problem.left)])
    problem.answer = optimizer.recommend().x


def pycma(problem, rng, factor=1, handled=False):
    """The mean of CMA-ES, with `factor` times its usual population or with its noise handler."""
    n = problem.dimension
    options = {"bounds": [-5, 5], "verbose": -9, "seed": int(rng.integers(1, 2**30))}
    options["popsize"] = factor * (4 + int(3 * np.log(n)))
    strategy = cma.CMAEvolutionStrategy(rng.uniform(-4, 4, n), 2.0, options)
    handler = cma.NoiseHandler(n, maxevals=[1, 1, 30])
    while problem.left > 0:
        if handled:
            repeats = handler.evaluations
            points, values = strategy.ask_and_eval(problem, evaluations=repeats)
            strategy.tell(points, values)
            strategy.sigma *= handler(points, values, problem, strategy.ask)
        else:
            points = strategy.ask()
            strategy.tell(points, [problem(x) for x in points])
    problem.answer = strategy.result.xfavorite


def tbpsa(problem, rng):
    import nevergrad as ng

    space = ng.p.Array(shape=(problem.dimension,), lower=-5, upper=5)
    space.random_state.seed(int(rng.integers(2**30)))
    problem.answer = ng.optimizers.TBPSA(space, budget=problem.budget).minimize(problem).value


SOLVERS = {
    OURS: ours,
    "pycma, 3 x population": functools.partial(pycma, factor=3),
    "pycma, 8 x population": functools.partial(pycma, factor=8),
    "pycma, noise handler": functools.partial(pycma, handled=True),
    "TBPSA": tbpsa,
}


class Task(NamedTuple):
    """One run."""

    solver: str
    function: int
    dimension: int
    instance: int
    noise: str


def score(task):
    problem = NoisyProblem(*task[1:])
    with warnings.catch_warnings(), one_blas_thread():
        warnings.simplefilter("ignore")
        SOLVERS[task.solver](problem, np.random.default_rng(task[1:4]))
    return max(problem.error(problem.answer), FLOOR)


def tasks_of(solver, instances=INSTANCES):
    cases = itertools.product(FUNCTIONS, DIMENSIONS, instances, NOISES)
    return [Task(solver, *case) for case in cases]


def geometric_mean(numbers):
    return float(np.exp(np.mean(np.log(numbers))))


def publish(scores):
    bars, tasks = Bars(), tasks_of(OURS)
    errors = {solver: np.array([scores[task] for task in tasks_of(solver)]) for solver in SOLVERS}
    kinds = {noise: np.array([task.noise == noise for task in tasks]) for noise in NOISES}
    rows = [
        {"true error": solver} | {noise: geometric_mean(own[of]) for noise, of in kinds.items()}
        for solver, own in errors.items()
    ]
    print(as_text(rows, "github"), end="\n\n")
    own = errors.pop(OURS)
    hindsight = np.min(list(errors.values()), axis=0)
    for noise, of in kinds.items():
        best = min(geometric_mean(theirs[of]) for theirs in errors.values())
        bars.at_least(f"{noise}: best peer's error over ours", best / geometric_mean(own[of]), 1.5)
        bars.note(
            "... with the best peer picked for each run", geometric_mean((hindsight / own)[of])
        )
    bars.finish()


if __name__ == "__main__":
    tasks = [task for solver in SOLVERS for task in tasks_of(solver)]
    publish(runs.scores_of(tasks, score, "noise", runs.arguments(__doc__)))
