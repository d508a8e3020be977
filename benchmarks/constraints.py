"""AdaptiveRRO beside its peers under constraints. Run: python benchmarks/constraints.py

The peers take about eight minutes, once. A point costs one evaluation, for its value and all its
constraints. Instances 1 to 5 of bbob-constrained were used for tuning, so it uses none of them.
"""

import contextlib
import functools
import os
import tempfile
import warnings
from typing import NamedTuple

import cma
import cocoex
import numpy as np
import runs
from common import Bars
from designs import DESIGNS, HELD_OUT
from peers import Finished
from runs import OURS
from scipy import optimize

import rro_ng
from rro_ng.models.blas import one_blas_thread
from rro_ng.report.tables import as_text

PER_DIMENSION = 500
DIMENSIONS = (2, 3, 5, 10)
INSTANCES = (6,)
SEEDS, FEWER_SEEDS = (101, 102, 103, 104, 105), (101,)
TARGETS = np.logspace(2, -6, 41)  # COCO's, for the error plus the sum of the violations
SOLVED = 1e-5  # a design's relative error
PEER_TOLERANCE = 1e-6  # peers end a hair outside the feasible region, and we may not


class Simulation:
    """A problem that pays once for each point, and keeps the error that `judge` gives each."""

    def __init__(self, outputs, bounds, start, judge, enough):
        self.low, self.high = np.array(bounds, dtype=float).T
        self.bounds, self.start = bounds, start
        self.budget = PER_DIMENSION * len(bounds)
        self.count = len(outputs((self.low + self.high) / 2)) - 1
        self.errors = []
        self._outputs, self._judge, self._enough = outputs, judge, enough
        self._known = {}

    def evaluate(self, x):
        outputs = np.array(self._outputs(x), dtype=float)
        self.errors.append(self._judge(outputs))
        if len(self.errors) == self.budget or self.errors[-1] <= self._enough:
            raise Finished
        return outputs

    def run(self, solver, seed):
        with contextlib.suppress(Finished), warnings.catch_warnings(), one_blas_thread():
            warnings.simplefilter("ignore")
            SOLVERS[solver](self, np.random.default_rng(seed))
        return self

    def at(self, unit):
        """For the peers, which search the unit cube and ask for value and constraints apart."""
        key = np.asarray(unit).tobytes()
        if key not in self._known:
            x = self.low + np.clip(unit, 0, 1) * (self.high - self.low)
            self._known[key] = self.evaluate(x)
        return self._known[key]

    def value(self, unit):
        return self.at(unit)[0]

    def constraints(self, unit):
        return self.at(unit)[1:]

    def starts(self, rng):
        """In the unit cube: the problem's own if it has one, then random ones."""
        if self.start is not None:
            yield (self.start - self.low) / (self.high - self.low)
        while True:
            yield rng.random(len(self.low))


def ours(problem, rng):
    optimizer = rro_ng.create(
        OURS, problem.bounds, rng, problem.budget, x0=problem.start, constraints=problem.count
    )
    while True:
        outputs = np.array([problem.evaluate(x) for x in optimizer.ask()])
        optimizer.tell(outputs[:, 0], outputs[:, 1:])


def restarted(problem, rng, method, **options):
    for start in problem.starts(rng):
        scale = max(1.0, abs(problem.value(start))) if method == "SLSQP" else 1.0
        optimize.minimize(
            lambda unit, scale=scale: problem.value(unit) / scale,
            start,
            method=method,
            bounds=[(0, 1)] * len(start),
            constraints={"type": "ineq", "fun": lambda unit: -problem.constraints(unit)},
            options=options,
        )


def augmented_lagrangian(problem, rng):
    for start in problem.starts(rng):
        options = {"bounds": [0, 1], "verbose": -9, "seed": int(rng.integers(1, 2**30))}
        cma.fmin_con2(problem.value, start, 0.2, problem.constraints, options=options)


def evolution(problem, rng):
    for start in problem.starts(rng):
        optimize.differential_evolution(
            problem.value,
            [(0, 1)] * len(start),
            constraints=optimize.NonlinearConstraint(problem.constraints, -np.inf, 0),
            x0=start,
            rng=rng,
            tol=0,
            polish=False,
        )


SOLVERS = {
    OURS: ours,
    "COBYLA": functools.partial(restarted, method="COBYLA", rhobeg=0.2, tol=1e-10, maxiter=5000),
    "SLSQP": functools.partial(restarted, method="SLSQP", ftol=1e-14, maxiter=200),
    "fmin_con2": augmented_lagrangian,
    "scipy DE": evolution,
}


def coco_problem(function, dimension, instance):
    suite = cocoex.Suite(
        "bbob-constrained",
        f"instances:{instance}",
        f"dimensions:{dimension} function_indices:{function}",
    )
    problem, before = suite[0], os.getcwd()
    with tempfile.TemporaryDirectory() as folder:  # COCO tells its optimum only in a file
        os.chdir(folder)
        problem._best_parameter("print")
        optimum = problem(np.loadtxt("._bbob_problem_best_parameter.txt"))
        os.chdir(before)
    return Simulation(
        outputs=lambda x, suite=suite: [problem(x), *problem.constraint(x)],
        bounds=[(-5, 5)] * dimension,
        start=problem.initial_solution,
        judge=lambda outputs: max(outputs[0] - optimum, 0) + outputs[1:].clip(0).sum(),
        enough=TARGETS[-1],
    )


def coco_scores(problem):
    """The share of targets reached at the end, and its mean over the budget."""
    errors = np.fmin.accumulate(problem.errors)
    reached = (errors[:, None] <= TARGETS).mean(axis=1)
    whole = np.pad(reached, (0, problem.budget - len(reached)), mode="edge")
    return [whole[-1], whole.mean()]


def design_problem(name, tolerance=0.0):
    design = DESIGNS[name]

    def judge(outputs):
        feasible = outputs[1:].max() <= tolerance
        return (outputs[0] - design.optimum) / abs(design.optimum) if feasible else np.inf

    return Simulation(design.outputs, design.bounds, start=None, judge=judge, enough=SOLVED)


def evaluations_to_solve(problem):
    """For each variable."""
    return len(problem.errors) / len(problem.low) if problem.errors[-1] <= SOLVED else np.inf


class Task(NamedTuple):
    """A run on a design by its name, or on a function of bbob-constrained by its number."""

    solver: str
    problem: str | int
    instance: int  # for a design, the seed

    @property
    def dimension(self):
        """They rotate with the function and the instance, so all kinds meet all sizes."""
        turn = self.problem + (self.problem - 1) // 12 + self.instance
        return DIMENSIONS[turn % len(DIMENSIONS)]


def score(task):
    if task.problem in DESIGNS:
        problem = design_problem(task.problem, 0.0 if task.solver == OURS else PEER_TOLERANCE)
        return evaluations_to_solve(problem.run(task.solver, task.instance))
    which = (task.problem, task.dimension, task.instance)
    return coco_scores(coco_problem(*which).run(task.solver, which))


def coco_tasks(solver, instances=INSTANCES):
    return [Task(solver, number, each) for each in instances for number in range(1, 55)]


def design_tasks(solver):
    seeds = SEEDS if solver in (OURS, "SLSQP") else FEWER_SEEDS  # the others are slow
    return [Task(solver, name, seed) for seed in seeds for name in DESIGNS]


def publish_coco(scores, bars):
    dimensions = np.array([task.dimension for task in coco_tasks(OURS)])
    rows, final = [], {}
    for solver in SOLVERS:
        at_the_end, on_average = np.array([scores[task] for task in coco_tasks(solver)]).T
        final[solver] = at_the_end.mean()
        row = {"bbob-constrained": solver}
        row |= {f"D = {each}": at_the_end[dimensions == each].mean() for each in DIMENSIONS}
        rows.append(row | {"all": final[solver], "mean over the budget": on_average.mean()})
    print(as_text(rows, "github"), end="\n\n")
    own = final.pop(OURS)
    bars.at_least("bbob-constrained, over the best peer", own / max(final.values()), 0.9)
    for peer in ("fmin_con2", "scipy DE"):
        bars.at_least(f"bbob-constrained, over {peer}", own / final[peer], 1)


def publish_designs(scores, bars):
    held_out = {
        each: np.array([task.problem in HELD_OUT for task in design_tasks(each)])
        for each in SOLVERS
    }
    costs = {each: np.array([scores[task] for task in design_tasks(each)]) for each in SOLVERS}
    rows = [
        {
            "designs": solver,
            "runs": len(own),
            "solved in 500 D": np.mean(own <= 500),
            "in 100 D": np.mean(own <= 100),
            "held out, 500 D": np.mean(own[held_out[solver]] <= 500),
            "held out, 100 D": np.mean(own[held_out[solver]] <= 100),
            "median evaluations / D": np.median(own),
        }
        for solver, own in costs.items()
    ]
    print(as_text(rows, "github"), end="\n\n")
    bars.at_least("designs solved in 500 D", np.mean(costs[OURS] <= 500), 0.9)
    bars.at_least("held-out designs solved", np.mean(costs[OURS][held_out[OURS]] <= 500), 0.9)


PARTS = {"coco": (coco_tasks, publish_coco), "designs": (design_tasks, publish_designs)}

if __name__ == "__main__":
    flags, bars = runs.arguments(__doc__, list(PARTS)), Bars()
    for tasks_of, publish in map(PARTS.get, flags.parts):
        tasks = [task for solver in SOLVERS for task in tasks_of(solver)]
        publish(runs.scores_of(tasks, score, "constraints", flags), bars)
    bars.finish()
