"""What the tests of the manual's promises share.

They use the public interface alone, and compare each result with what the objective itself saw.
"""

import csv
import itertools
from concurrent.futures import Executor, Future
from pathlib import Path

import numpy as np
from helpers import bowl


class Watched:
    """An objective that keeps each point that it was given, and what it answered."""

    def __init__(self, fun=bowl):
        self.fun, self.points, self.values = fun, [], []

    def __call__(self, x, *args):
        self.points.append(np.array(x))
        self.values.append(self.fun(x, *args))
        return self.values[-1]

    def __len__(self):
        return len(self.points)


def scripted(values):
    """An objective that gives these values in turn, whatever the point, and raises exceptions."""
    values = iter(values)

    def fun(x):
        value = next(values)
        if isinstance(value, BaseException):
            raise value
        return value

    return Watched(fun)


class AtOnce(Executor):
    """An executor that evaluates in `submit`, so that any number of workers is repeatable."""

    def submit(self, fun, /, *args, **keywords):
        future = Future()
        try:
            future.set_result(fun(*args, **keywords))
        except Exception as error:
            future.set_exception(error)
        return future


def rows_of(log):
    with Path(log).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return [float(row[name]) for row in rows]


def write_problem(keys, parameters="x = { low = -5, high = 5 }", solver='echo "$1"', given="{x}"):
    """Write problem.toml in the current folder. Its program is the shell script `solver`."""
    Path("solver.sh").write_text(solver + "\n")
    Path("problem.toml").write_text(
        f'command = "sh solver.sh {given}"\n{keys}\n[parameters]\n{parameters}\n'
    )


def non_dominated(rows):
    """The different rows that no other is as low as in every column, sorted."""
    rows = set(map(tuple, rows))
    beaten = {row for row in rows for other in rows - {row} if np.less_equal(other, row).all()}
    return sorted(map(list, rows - beaten))


def mixtures(features):
    """Six lists of up to ten features. Any two are seen together, apart, and both absent.

    Each feature is in its own three of the last five lists, and two such triples must overlap.
    """
    triples = list(itertools.combinations(range(1, 6), 3))[: len(features)]
    places = dict(zip(features, triples, strict=True))
    return [[feature for feature in features if run in places[feature]] for run in range(6)]


def remove_locks(folder):
    """They name this process, which a real kill would have ended."""
    for lock in folder.glob(".*.lock"):
        lock.unlink()
