"""The problems for few evaluations, in a part for tuning and a part that is only reported."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import applications, simulators

#: The families, which are reported apart.
BBOB, APPLICATIONS, DESIGNS = "BBOB", "applications", "designs"


class Problem(NamedTuple):
    """`outputs` gives the value and then the constraints. The first `whole` variables are whole."""

    family: str
    outputs: Callable
    bounds: list
    constraints: int = 0
    whole: int = 0
    start: list | None = None


class Finished(Exception):
    """The budget is spent."""


class Run:
    """A problem that keeps the value of each evaluation, or infinity if it was not feasible."""

    def __init__(self, problem, per_variable):
        self.problem = problem
        self.low, self.high = np.array(problem.bounds, dtype=float).T
        self.dimension = len(self.low)
        self.budget = per_variable * self.dimension
        self.is_whole = np.arange(self.dimension) < problem.whole
        self.values = []

    def __call__(self, x):
        """The outputs, which are all NaN for a failure."""
        if len(self.values) == self.budget:
            raise Finished
        x = np.where(self.is_whole, np.round(x), x)
        try:
            outputs = np.atleast_1d(np.array(self.problem.outputs(x), dtype=float))
        except simulators.Failed:
            outputs = np.full(1 + self.problem.constraints, np.nan)
        feasible = np.isfinite(outputs[0]) and (outputs[1:] <= 0).all()
        self.values.append(float(outputs[0]) if feasible else math.inf)
        return outputs

    @property
    def start(self):
        """For a solver that needs one: the problem's start, or else the centre."""
        start = (self.low + self.high) / 2 if self.problem.start is None else self.problem.start
        return np.where(self.is_whole, np.round(start), start)

    def best(self, per_variable):
        return min(self.values[: per_variable * self.dimension])


def bbob(function, instance, dimension):
    def error(x):
        if not made:
            import ioh

            made.append(ioh.get_problem(function, instance, dimension))
        return max(made[0](x) - made[0].optimum.y, 1e-8)

    made = []
    return Problem(BBOB, error, [(-5, 5)] * dimension)


def part(instance, dimensions, models, simulated):
    """Every BBOB function once, with the `dimensions` in turn, and the other two families."""
    problems = {}
    for function in range(1, 25):
        dimension = dimensions[function % len(dimensions)]
        problems[f"f{function} i{instance} D{dimension}"] = bbob(function, instance, dimension)
    for name, (function, bounds, start) in models.items():
        problems[name] = Problem(APPLICATIONS, function, bounds, start=start)
    for name, fields in simulated.items():
        problems[name] = Problem(DESIGNS, *fields)
    return problems


PARTS = {
    "tuning": part(3, (5, 3, 6, 4), applications.TUNING, simulators.TUNING),
    "reporting": part(31, (3, 6, 4, 2, 5), applications.REPORTING, simulators.REPORTING),
}
PROBLEMS = PARTS["tuning"] | PARTS["reporting"]
