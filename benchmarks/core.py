"""RRO's own cost, and how time and memory grow. Run: python benchmarks/core.py"""

import functools
import tracemalloc

import numpy as np
from common import Bars, fastest
from scipy.optimize import differential_evolution

import rro_ng
from rro_ng.functions import get_function

NOISE = np.random.default_rng(0).random(400_000)


def free_values(count: int, done: int) -> np.ndarray:
    """Values at no cost. They are random, so improvements and stops thin out as in a real run."""
    return NOISE[done : done + count]


def fly(ravens: int, dimension: int, budget: int) -> None:
    optimizer = rro_ng.create("RRO", [(-5, 5)] * dimension, rng=0, population=ravens)
    while optimizer.evaluations < budget:
        points = optimizer.ask(budget - optimizer.evaluations)
        optimizer.tell(free_values(len(points), optimizer.evaluations))


def draw(rows: int, dimension: int, budget: int) -> None:
    rng = np.random.default_rng(0)
    for _ in range(budget // rows):
        rng.standard_normal((rows, dimension))


def evolve(dimension: int, budget: int) -> None:
    """scipy's default population of 15 D, which is near RRO's batch of 330."""
    done = 0

    def objective(points: np.ndarray) -> np.ndarray:
        nonlocal done
        done += points.shape[1]
        return free_values(points.shape[1], done)

    options = {"tol": 0, "polish": False, "vectorized": True, "updating": "deferred"}
    generations = budget // (15 * dimension) - 1
    differential_evolution(objective, [(-5, 5)] * dimension, maxiter=generations, **options)
    assert done == budget


def solve(ravens: int = 30, dimension: int = 20, budget: int = 100_000) -> None:
    function = get_function("sphere", dimension)
    options = {"population": ravens}
    rro_ng.minimize(function, function.bounds, "RRO", budget, 0, True, options=options)


def peak_memory(budget: int) -> int:
    tracemalloc.start()
    solve(budget=budget)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> None:
    bars, part = Bars(), functools.partial
    t = fastest({"rro": part(fly, 30, 20, 330_000), "normal": part(draw, 330, 20, 330_000)})
    t |= fastest({"scipy": part(evolve, 20, 330_000)}, 2)
    bars.note("30 ravens, D = 20: microseconds a point", t["rro"] / 0.33)
    bars.at_most("... over numpy's normal numbers", t["rro"] / t["normal"], 2)
    bars.at_most("... over scipy's differential_evolution", t["rro"] / t["scipy"], 0.1)
    t = fastest({"rro": part(fly, 128, 100, 281_600), "normal": part(draw, 1408, 100, 281_600)})
    bars.note("128 ravens, D = 100: microseconds a point", t["rro"] / 0.2816)
    bars.at_most("... over numpy's normal numbers", t["rro"] / t["normal"], 1.3)
    larger = {
        "budget": part(solve, budget=10**6),
        "flock (and budget)": part(solve, ravens=300, budget=10**6),
        "dimension": part(solve, dimension=200),
    }
    t = fastest({"base": solve, **larger})
    for name in larger:
        bars.at_most(f"time for ten times the {name}", t[name] / t["base"], 12)
    bars.at_most(
        "peak memory for ten times the budget", peak_memory(10**6) / peak_memory(10**5), 1.1
    )
    bars.finish()


if __name__ == "__main__":
    main()
