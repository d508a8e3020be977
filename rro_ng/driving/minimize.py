"""`minimize`: the front door for a function with one value."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

from numpy.typing import ArrayLike

from .result import Result
from .run import run
from .settings import Settings


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    method: str = "RRO",
    budget: float | None = None,
    rng: Any = None,
    vectorized: bool = False,
    workers: int | Executor | Callable[..., Any] = 1,
    x0: ArrayLike | None = None,
    options: Mapping[str, Any] | None = None,
    target: float | None = None,
    max_iterations: int | None = None,
    max_time: float | None = None,
    callback: Callable[[Result], Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    on_error: str = "raise",
    progress: bool = False,
    *,
    threads: int = 1,
    fill_idle: bool = False,
    checkpoint_interval: float = 5.0,
    asynchronous: bool = False,
    concurrency: int | None = None,
    timeout: float | None = None,
    log: str | os.PathLike[str] | None = None,
    step: ArrayLike | None = None,
    constraints: Any = None,
    integrality: ArrayLike | None = None,
    noisy: bool = False,
    args: Any = (),
    warm_start: str | os.PathLike[str] | tuple[ArrayLike, ArrayLike] | None = None,
    retries: int = 0,
    patience: int | None = None,
) -> Result:
    """Minimise `fun` within `bounds`.

    One seed gives one result, however the points are evaluated, unless `asynchronous` or
    `fill_idle` is set.

    Args:
        fun: Takes a `(D,)` point and returns a number. NaN counts as the worst value.
        bounds: `(low, high)` pairs, a `(D, 2)` array or `scipy.optimize.Bounds`.
        method: One of `algorithm_names()`. "AdaptiveRRO" is the one to solve problems with.
        budget: Evaluations, met exactly. 50,000 if no limit on iterations or time is given.
        rng: Whatever `numpy.random.default_rng` takes.
        vectorized: `fun` takes `(n, D)`, one point a row, and returns `(n,)`.
        workers: A count of processes (-1: one a core), a `concurrent.futures.Executor`, or a
            `map`-like callable.
        x0: One starting point, or an `(n, D)` starting population.
        options: Changes to the algorithm's parameters.
        target: Stop after the batch in which a feasible value is at or below this.
        max_iterations: Stop after this many iterations (days, for ravens).
        max_time: Start no evaluation after this many seconds of this call.
        callback: Gets a `Result` after each batch, or asynchronously after each evaluation.
            Returning True or raising `StopIteration` ends the run.
        checkpoint: A file to save to, and to resume from if it exists.
        on_error: "raise", or "skip" to count a point where `fun` raises, crashes or times out
            as the worst value. If the first evaluations all fail, the run still stops early.
        progress: Show a bar on standard error, or with no terminal a line now and then.
        threads: Threads in each process, for an objective that releases the GIL.
        fill_idle: Let the algorithm size its batches for the workers, and give spare points to
            those that a batch leaves idle. The result then depends on the number of workers.
        checkpoint_interval: Seconds between saves.
        asynchronous: Give each worker a new point as soon as it falls free. The result then
            depends on timing.
        concurrency: How many points an executor or a `map` takes at once.
        timeout: Seconds for one evaluation, after which it is killed and counts as failed.
        log: A CSV file that gets a row for each evaluation, and to resume from if it exists.
            With no `checkpoint`, the run's state is kept beside it, under its name and ".state".
        step: How far from `x0` to look first: a number, or one for each coordinate.
        constraints: scipy's `LinearConstraint`, `NonlinearConstraint` or SLSQP's dict, or a list
            of them. `fun` never gets a point that breaks one with `keep_feasible=True`. Or a count
            `k`: `fun` then returns its value and `k` more numbers, each feasible at or below 0.
        integrality: Which coordinates are whole numbers, as in scipy.
        noisy: The same point can give different values. `x` and `fun` are then estimates.
        args: Further arguments for `fun`, after the point.
        warm_start: Earlier evaluations, which the budget leaves out: the path of a run's log, or
            `(points, values)`, with each value as `fun` returned it.
        retries: How often a point whose evaluation failed is tried again. Its attempts count as
            one evaluation.
        patience: Stop after this many evaluations in a row that find no better point.

    Raises:
        InputError: For a refused argument, objective value, checkpoint or log.
        ObjectiveError: If `fun` fails or times out in another process. In this one, its own
            exception. Any exception that ends a run, Ctrl-C too, has the `result` so far, and
            one from `fun` has the `points` that it was given.
    """
    return run(Settings.of(**locals())).result  # the only locals are the arguments
