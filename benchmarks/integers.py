"""AdaptiveRRO beside its peers on bbob-mixint. Run: python benchmarks/integers.py

D = 10, of which 8 are integers, with 300 D evaluations. Instances 1 to 5 were used for tuning.
"""

import contextlib
import warnings
from typing import NamedTuple

import cmaes
import cocoex
import numpy as np
import runs
from common import Bars
from peers import Finished
from runs import OURS
from scipy import optimize

import rro_ng
from rro_ng.models.blas import one_blas_thread

INSTANCES = (6, 7, 8, 9)
TIE = 1e-8  # COCO's last target


class MixedProblem:
    """A problem of bbob-mixint that keeps its lowest value."""

    def __init__(self, function, instance, dimension=10):
        options = f"dimensions:{dimension} function_indices:{function}"
        self._suite = cocoex.Suite("bbob-mixint", f"instances:{instance}", options)
        self._problem = problem = self._suite[0]
        self.bounds = np.column_stack([problem.lower_bounds, problem.upper_bounds])
        self.whole = np.arange(dimension) < problem.number_of_integer_variables
        self.budget, self.lowest = 300 * dimension, np.inf

    def __call__(self, x):
        assert (x[self.whole] % 1 == 0).all()
        value = float(self._problem(x))
        self.lowest = min(self.lowest, value)
        if self._problem.evaluations == self.budget or self._problem.final_target_hit:
            raise Finished
        return value


def ours(problem, rng):
    optimizer = rro_ng.create(OURS, problem.bounds, rng, problem.budget, integrality=problem.whole)
    while True:
        optimizer.tell([problem(x) for x in optimizer.ask()])


def evolution(problem, rng):
    while True:
        optimize.differential_evolution(
            problem, problem.bounds, integrality=problem.whole, rng=rng, tol=0, polish=False
        )


def margin(problem, rng):
    """CMA-ES with margin, restarted with twice the population."""
    low, high = problem.bounds.T
    population = None
    while True:
        strategy = cmaes.CMAwM(
            mean=rng.uniform(low, high),
            sigma=1.0,
            cov=np.diag(((high - low + problem.whole) / 5) ** 2),
            bounds=problem.bounds,
            steps=problem.whole.astype(float),
            population_size=population,
            seed=int(rng.integers(2**30)),
        )
        while not strategy.should_stop():
            asked = [strategy.ask() for _ in range(strategy.population_size)]
            strategy.tell([(raw, problem(rounded)) for rounded, raw in asked])
        population = 2 * strategy.population_size


SOLVERS = {OURS: ours, "scipy DE": evolution, "CMAwM": margin}


class Task(NamedTuple):
    """One run."""

    solver: str
    function: int
    instance: int


def score(task):
    problem = MixedProblem(task.function, task.instance)
    with contextlib.suppress(Finished), warnings.catch_warnings(), one_blas_thread():
        warnings.simplefilter("ignore")
        SOLVERS[task.solver](problem, np.random.default_rng(task[1:]))
    return problem.lowest


def tasks_of(solver, instances=INSTANCES):
    return [Task(solver, function, each) for each in instances for function in range(1, 25)]


def publish(scores):
    bars = Bars()
    lowest = {solver: np.array([scores[task] for task in tasks_of(solver)]) for solver in SOLVERS}
    own = lowest.pop(OURS)
    for peer, theirs in lowest.items():
        wins, ties = np.mean(own < theirs - TIE), np.mean(abs(own - theirs) <= TIE)
        bars.at_least(f"runs won against {peer}, a tie as half", wins + ties / 2, 0.75)
        bars.note("... won outright", wins)
        bars.note("... tied", ties)
    bars.finish()


if __name__ == "__main__":
    tasks = [task for solver in SOLVERS for task in tasks_of(solver)]
    publish(runs.scores_of(tasks, score, "integers", runs.arguments(__doc__)))
