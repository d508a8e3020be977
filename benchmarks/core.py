"""The algorithms' own cost, and how time and memory grow. Run: python benchmarks/core.py"""

import functools
import time
import tracemalloc

import cma
import ioh
import numpy as np
from common import Bars, fastest
from scipy.optimize import differential_evolution

import rro_ng
from rro_ng.functions import get_function
from rro_ng.models.blas import one_blas_thread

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


def own_time(optimizer, function: int, budget: int = 8000) -> float:
    """Seconds in ask and tell for each evaluation of a BBOB function."""
    problem, spent = ioh.get_problem(function, 6, 20), 0.0
    while problem.state.evaluations < budget and not problem.state.final_target_found:
        start = time.process_time()
        points = optimizer.ask()
        asked = time.process_time()
        values = problem(points)
        evaluated = time.process_time()
        optimizer.tell(points, values) if hasattr(optimizer, "sigma") else optimizer.tell(values)
        spent += time.process_time() - evaluated + asked - start
    return spent / problem.state.evaluations


def adaptive_and_pycma() -> np.ndarray:
    """pycma has no bounds here, which is its fastest. Both get one BLAS thread."""
    times = []
    for function in (6, 8, 10, 13, 15, 17, 21, 23):
        ours = rro_ng.create("AdaptiveRRO", [(-5, 5)] * 20, function, 8000)
        theirs = cma.CMAEvolutionStrategy(np.zeros(20), 2, {"seed": function, "verbose": -9})
        with one_blas_thread():
            times.append([own_time(ours, function), own_time(theirs, function)])
    return np.mean(times, axis=0)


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
    ours, theirs = adaptive_and_pycma()
    bars.note("AdaptiveRRO, D = 20: microseconds an evaluation", ours * 1e6)
    bars.at_most("... over pycma's", ours / theirs, 1.5)
    bars.finish()


if __name__ == "__main__":
    main()
