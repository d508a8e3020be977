"""The problems, in a part to tune on and a part to report on, and the record of one run.

The RE and RWA sets are kept for independent judging. Do not add them, or copies of their problems.
"""

from collections.abc import Callable
from typing import NamedTuple

import moocore
import numpy as np

from . import designs

#: On a scale from the best to the worst value of a long run's front, the hypervolume ends here.
REFERENCE = 1.1


class Problem(NamedTuple):
    fun: Callable
    bounds: np.ndarray
    objectives: int = 2
    constraints: int = 0
    integers: tuple = ()

    @property
    def is_whole(self):
        return np.isin(np.arange(len(self.bounds)), self.integers)


def design(fun, bounds, *sizes, **more):
    return lambda: Problem(fun, np.array(bounds, dtype=float), *sizes, **more)


def from_pymoo(name, **sizes):
    def make():
        from pymoo.problems import get_problem

        made = get_problem(name, **sizes)

        def fun(x):
            return np.concatenate(made.evaluate(x, return_values_of=["F", "G"]))

        return Problem(fun, np.column_stack(made.bounds()), made.n_obj, made.n_ieq_constr)

    return make


def from_coco(function, dimension):
    def make():
        import cocoex

        chosen = f"function_indices:{function} dimensions:{dimension}"
        suite = cocoex.Suite("bbob-biobj", "instances:1", chosen)
        return Problem(suite.get_problem(0), np.array([(-5.0, 5.0)] * dimension))

    return make


TUNING = {
    "ZDT1": from_pymoo("zdt1", n_var=6),
    "ZDT3": from_pymoo("zdt3", n_var=4),
    "DTLZ2": from_pymoo("dtlz2", n_var=5, n_obj=3),
    "WFG4": from_pymoo("wfg4", n_var=6, n_obj=2, k=4),
    "OSY": from_pymoo("osy"),
    "bbob-biobj f2": from_coco(2, 5),
    "bbob-biobj f31": from_coco(31, 3),
    "cooler": design(
        designs.cooler, [(5, 200), (0.008, 0.04), (0.5, 6), (1e-3, 2e-2)], 2, 2, integers=(0,)
    ),
    "amplifier": design(
        designs.amplifier, [(1e-5, 2e-3), (1e-6, 2e-4), (2e-7, 2e-6), (5e2, 3e4), (1e-5, 2e-3)], 3
    ),
    "drone": design(
        designs.drone, [(0.06, 0.35), (0.1, 4), (0.02, 0.3), (0.1, 0.6), (3e-4, 3e-3)], 3
    ),
    "isolator": design(designs.isolator, [(2e4, 1e6), (2e4, 1e6), (2, 80), (20, 3e3)]),
}
REPORTING = {
    "ZDT2": from_pymoo("zdt2", n_var=8),
    "DTLZ7": from_pymoo("dtlz7", n_var=5, n_obj=3),
    "WFG6": from_pymoo("wfg6", n_var=6, n_obj=5, k=4),
    "WFG9": from_pymoo("wfg9", n_var=6, n_obj=2, k=4),
    "C2-DTLZ2": from_pymoo("c2dtlz2", n_var=4, n_obj=3),
    "bbob-biobj f14": from_coco(14, 5),
    "bbob-biobj f23": from_coco(23, 3),
    "bbob-biobj f10": from_coco(10, 5),
    "converter": design(
        designs.converter,
        [(5e4, 1e6), (2, 30), (2e-5, 3e-4), (2e-4, 3e-3), (1e-5, 5e-4), (0.3, 6)],
        2,
        2,
        integers=(1,),
    ),
    "flywheel": design(
        designs.flywheel, [(0.1, 0.6), (0.1, 0.9), (0.03, 0.4), (100, 1500), (0.02, 0.15)], 3
    ),
    "reactor": design(designs.reactor, [(310, 400), (200, 1e4), (200, 4e3), (0.05, 1)], 4),
    "wall": design(
        designs.wall, [(1, 4), (0, 10), (1, 4), (0.1, 0.8), (0, 1)], 2, 2, integers=(0, 1, 2)
    ),
}
PARTS = {"tuning": TUNING, "reporting": REPORTING}


class Run:
    """Evaluates a problem, and keeps the rows. `size` is the evaluations for each variable."""

    def __init__(self, problem, size):
        self.problem = problem
        self.budget = size * len(problem.bounds)
        self.rows = []

    def __call__(self, x):
        x = np.where(self.problem.is_whole, np.round(x), x)
        self.rows.append(np.array(self.problem.fun(x), dtype=float))
        return self.rows[-1]

    def front(self, size):
        """That of all the feasible results among the first `size` for each variable."""
        rows = np.array(self.rows[: size * len(self.problem.bounds)])
        values, limits = np.hsplit(rows, [self.problem.objectives])
        values = values[np.isfinite(values).all(axis=1) & (limits <= 0).all(axis=1)]
        return moocore.filter_dominated(values) if len(values) else values

    def hypervolume(self, size, best, worst):
        front = (self.front(size) - best) / (worst - best)
        return moocore.hypervolume(front, ref=[REFERENCE] * len(best)) if len(front) else 0.0
