"""`minimize`: one call that reads its arguments, and has a `Driver` run the ask/tell loop."""

import contextlib
import hashlib
import os
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rro_ng import checks
from rro_ng.errors import InputError
from rro_ng.evaluation.backends.executors import ThroughMap
from rro_ng.evaluation.choice import open_evaluator
from rro_ng.evaluation.evaluators import Evaluator
from rro_ng.evaluation.objective import skips_failures
from rro_ng.registry import lookup, parameters_for
from rro_ng.storage.checkpoint import Checkpoint
from rro_ng.storage.log_writer import LogWriter

from .driver import Driver
from .formulation import Translator
from .given_constraints import GivenConstraints
from .keeper import Keeper, state_path
from .result import Result
from .search import Search
from .stopping import Rules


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
        max_time: Stop after about this many seconds of this call.
        callback: Gets a `Result` after each batch, or asynchronously after each evaluation.
            Returning True or raising `StopIteration` ends the run.
        checkpoint: A file to save to, and to resume from if it exists.
        on_error: "raise", or "skip" to count a point where `fun` raises, crashes or times out
            as the worst value. If the first evaluations all fail, the run still stops early.
        progress: Show a bar on standard error.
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
        constraints: scipy's `LinearConstraint` or `NonlinearConstraint`, or a list of them. Or a
            count `k`: `fun` then returns its value and `k` more numbers, each feasible at or
            below 0.
        integrality: Which coordinates are whole numbers, as in scipy.
        noisy: The same point can give different values. `x` and `fun` are then estimates.
        args: Further arguments for `fun`, after the point.

    Raises:
        InputError: For a refused argument, objective value, checkpoint or log.
        ObjectiveError: If `fun` fails or times out in another process. In this one, its own
            exception. Any exception that ends a run, Ctrl-C too, has the `result` so far, and
            one from `fun` has the `points` that it was given.
    """
    translator, entry = Translator(bounds, integrality), lookup(method)
    rules = Rules(
        budget=budget,
        target=target,
        max_iterations=max_iterations,
        max_time=max_time,
        callback=callback,
    )
    if rules.target is not None:
        rules.target *= translator.sign
    skip = skips_failures(on_error)
    asynchronous = checks.flag("asynchronous", asynchronous)
    fills = checks.flag("fill_idle", fill_idle) or asynchronous
    timeout = None if timeout is None else checks.positive("timeout", timeout)
    start, changes = translator.start(x0), checks.mapping("options", options)
    params = parameters_for(entry, translator.box, start, changes)
    limits = GivenConstraints(constraints, translator, fun, vectorized)

    with contextlib.ExitStack() as stack:
        evaluator = stack.enter_context(
            open_evaluator(
                limits.beside(fun),
                vectorized=vectorized,
                workers=workers,
                threads=threads,
                outputs=1 + limits.count,
                concurrency=concurrency,
                killable=timeout is not None,
            )
        )
        evaluator.expect_outputs(1 + limits.count)
        evaluator.pass_args(args if isinstance(args, tuple) else (args,))
        # Under a log an executor is given only as many points as it is thought to take.
        needs_size = fills or (log is not None and isinstance(workers, Executor))
        _check_workers(evaluator, asynchronous=asynchronous, needs_size=needs_size)
        width = evaluator.at_once if asynchronous else evaluator.workers if fills else 1
        optimizer = entry.algorithm(
            translator.box,
            params,
            rng=rng,
            budget=rules.budget,
            workers=width,
            x0=start,
            step=step,
            constraints=limits.count,
            space=translator.space,
            noisy=noisy,
        )
        search = translator.warm_started(Search(optimizer))
        search.plan(rules.budget, workers=width)

        # Opening a dispatcher starts nothing, but it refuses a timeout before any file is made.
        dispatcher = None
        if asynchronous or timeout or log is not None or translator.formulation:
            dispatcher = stack.enter_context(evaluator.dispatcher(skip=skip, timeout=timeout))
        if asynchronous and dispatcher is not None:
            search.become_asynchronous()
            search.capacity = dispatcher.capacity

        keeper = None
        if checkpoint is not None or log is not None:
            problem = translator.identity() | limits.identity(optimizer.noisy)
            if checkpoint is None:  # a checkpoint outranks the start, but a log must match it
                problem |= {"x0": _digest(start), "step": _digest(step)}
            store = Checkpoint(
                state_path(checkpoint, log),
                interval=checkpoint_interval,
                algorithm=method,
                parameters=params,
                box=translator.box,
                rng=rng,
                problem=problem,
                seed_must_match=checkpoint is None,
            )
            writer = None
            if log is not None:
                writer = stack.enter_context(LogWriter(log, translator.columns(limits.count)))
            keeper = Keeper(store, writer, translator, serves_log=checkpoint is None)
            search = keeper.resume(search)

        if search.any_order is not None and not asynchronous:
            _stay_asynchronous(evaluator)
            asynchronous, width = True, evaluator.at_once
        if dispatcher is None and (asynchronous or search.early):
            dispatcher = stack.enter_context(evaluator.dispatcher(skip=skip, timeout=None))
        search.plan(rules.budget, workers=width)
        driver = Driver(
            search,
            evaluator,
            dispatcher,
            rules=rules,
            translator=translator,
            keeper=keeper,
            skip=skip,
            points_share_tasks=evaluator.vectorized and timeout is None,
        )
        return driver.run(asynchronous=asynchronous, progress=progress)


def _check_workers(evaluator: Evaluator, *, asynchronous: bool, needs_size: bool) -> None:
    if asynchronous and isinstance(evaluator, ThroughMap):
        raise InputError(
            "a map takes whole batches, so it cannot run asynchronously: pass the executor "
            "itself as workers, or a count of processes"
        )
    if needs_size and not evaluator.knows_size:
        warnings.warn(
            f"the number of workers is unknown, and is taken to be {evaluator.workers}: "
            f"pass concurrency= to keep them all busy",
            stacklevel=3,
        )


def _stay_asynchronous(evaluator: Evaluator) -> None:
    """A run with tickets out has no batch to go back to."""
    _check_workers(evaluator, asynchronous=True, needs_size=True)
    if evaluator.at_once > 1:
        warnings.warn("this run was asynchronous, so it goes on asynchronously", stacklevel=3)


def _digest(array: ArrayLike | None) -> str | None:
    if array is None:
        return None
    return "digest " + hashlib.sha256(np.asarray(array, dtype=float).tobytes()).hexdigest()[:12]
