"""The solvers that the benchmarks compare. Each takes a `Watched` problem and a seed."""

import contextlib
import functools
import warnings

import numpy as np
from scipy import optimize

import rro_ng
from rro_ng.models.blas import one_blas_thread
from rro_ng.report.comparison import BEST, aocc

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import cma


class Finished(Exception):
    """The budget is spent, or the error is as low as the yardstick counts."""


class Watched:
    """A vectorised objective that records every value, and ends the run by raising `Finished`."""

    def __init__(self, fun, bounds, budget, minimum=-np.inf, x0=None):
        self.bounds = np.array(bounds, dtype=float)
        self.low, self.high = self.bounds.T
        self.dimension, self.budget, self.x0 = len(self.bounds), budget, x0
        self.values = []
        self._fun, self._minimum = fun, minimum

    @classmethod
    def of_ioh(cls, problem, budget):
        bounds = np.column_stack([problem.bounds.lb, problem.bounds.ub])
        return cls(problem, bounds, budget, problem.optimum.y)

    def evaluate(self, points):
        """Without the exception, for a solver in compiled code, which cannot pass it on."""
        values = np.fmin(self._fun(np.atleast_2d(points)), np.inf).tolist()
        self.values += values[: self.budget - len(self.values)]
        return values if np.ndim(points) == 2 else values[0]

    def __call__(self, points):
        values = self.evaluate(points)
        if len(self.values) == self.budget or np.min(values) <= self._minimum + BEST:
            raise Finished
        return values

    def run(self, solver, seed):
        with contextlib.suppress(Finished), warnings.catch_warnings(), one_blas_thread():
            warnings.simplefilter("ignore")
            solver(self, seed)
        return self

    @property
    def best(self):
        return min(self.values)

    @property
    def aocc(self):
        errors = np.minimum.accumulate(self.values) - self._minimum
        return aocc(np.arange(1, len(errors) + 1), errors, self.budget)


def ours(problem, seed, workers=1, **params):
    optimizer = rro_ng.create(
        "AdaptiveRRO",
        problem.bounds,
        seed,
        problem.budget,
        workers=workers,
        x0=problem.x0,
        **params,
    )
    while True:
        points = optimizer.ask()
        assert len(points) % workers == 0, "a round must use every worker"
        optimizer.tell(problem(points))


def pycma(problem, seed, population=None, surrogate=False):
    """BIPOP, restarts at a fixed `population`, or with `surrogate` lq-CMA-ES.

    It works in the unit cube, from a uniform point in the middle 80% with a step of 0.2.
    """
    rng = np.random.default_rng(seed)

    def start():
        return rng.uniform(0.1, 0.9, problem.dimension)

    def in_the_box(points):
        return problem(problem.low + np.array(points) * (problem.high - problem.low))

    while True:
        options = {"bounds": [0, 1], "verbose": -9, "seed": int(rng.integers(1, 2**30))}
        options |= {"tolx": 1e-12}
        if surrogate:
            cma.fmin_lq_surr2(in_the_box, start, 0.2, options, restarts=9)
        elif population:
            options["popsize"] = population
            cma.fmin2(None, start, 0.2, options, parallel_objective=in_the_box)
        else:
            cma.fmin2(
                None, start, 0.2, options, parallel_objective=in_the_box, restarts=9, bipop=True
            )


def biteopt(problem, seed):
    from fcmaes import bitecpp

    bitecpp.minimize(
        problem.evaluate,
        optimize.Bounds(problem.low, problem.high),
        max_evaluations=problem.budget,
        rg=np.random.default_rng(seed),
    )


def minion(problem, seed, name):
    import minionpy

    bounds = list(map(tuple, problem.bounds))
    minionpy.Minimizer(
        problem.evaluate, bounds, algo=name, maxevals=problem.budget, seed=seed % 2**31
    ).optimize()


def scipy_local(problem, seed, method):
    """From the problem's start, and again from where it ends."""
    start = problem.x0
    tolerances = {"ftol": 0, "gtol": 0} if method == "L-BFGS-B" else {"xatol": 0, "fatol": 0}
    while True:
        start = optimize.minimize(
            problem, start, method=method, bounds=problem.bounds, options=tolerances
        ).x


SOLVERS = {
    "AdaptiveRRO": ours,
    "BIPOP": pycma,
    "lq-CMA-ES": functools.partial(pycma, surrogate=True),
    "BiteOpt": biteopt,
    "ARRDE": functools.partial(minion, name="ARRDE"),
    "L-BFGS-B": functools.partial(scipy_local, method="L-BFGS-B"),
    "Nelder-Mead": functools.partial(scipy_local, method="Nelder-Mead"),
}
