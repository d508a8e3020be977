"""The one run behind `minimize`, `least_squares`, `pareto_front` and a problem file."""

import contextlib
import hashlib
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.errors import InputError
from rro_ng.evaluation.backends.executors import ThroughMap
from rro_ng.evaluation.choice import open_evaluator
from rro_ng.evaluation.dispatch import Dispatcher
from rro_ng.evaluation.evaluators import Evaluator, InTurn
from rro_ng.registry import lookup, parameters_for
from rro_ng.spaces.goals import SeveralTerms, TradeOff
from rro_ng.storage.checkpoint import Checkpoint
from rro_ng.storage.locks import locked_file
from rro_ng.storage.log_writer import LogWriter

from .driver import Driver, Snapshot
from .formulation import Translator
from .free_constraints import AllowedRegion
from .given_constraints import GivenConstraints
from .retries import Retrying
from .run_state import RunState
from .run_store import RunStore, state_path
from .settings import Settings
from .warm_start import read_warm_start

__all__ = ["Snapshot", "run"]


def run(settings: Settings, present: Callable[[Snapshot], Any] | None = None) -> Snapshot:
    """Start or resume a run, and drive it to its end.

    Args:
        present: Makes what the callback and an exception's `result` get. By default, the `Result`.
    """
    with contextlib.ExitStack() as stack:
        return _Assembly(settings, stack).driver(present).run()


class _Assembly:
    """Makes a run's parts from its settings. Every argument is checked before a file is written.

    `stack` closes the workers and the files.
    """

    def __init__(self, settings: Settings, stack: contextlib.ExitStack) -> None:
        self._settings, self._stack = settings, stack
        problem, algorithm, rules = settings.problem, settings.algorithm, settings.rules
        if isinstance(problem.goal, TradeOff):
            rules.refuse_for_a_front()
        self._translator = translator = Translator(problem.bounds, problem.integrality)
        if rules.target is not None:
            rules.target *= translator.sign
        self._entry = lookup(algorithm.method)
        self._start = translator.start(algorithm.x0)
        options = checks.mapping("options", algorithm.options)
        self._params = parameters_for(self._entry, translator.box, self._start, options)
        self._constraints = GivenConstraints(
            problem.constraints, translator, problem.fun, problem.vectorized, self._start
        )
        self._known = read_warm_start(settings, translator, self._constraints)
        free = problem.free or self._constraints.free
        self._region = None
        if free is not None:
            self._region = AllowedRegion(free, translator, self._constraints.count, self._start)
        self._evaluator = self._open_evaluator()

    def driver(self, present: Callable[[Snapshot], Any] | None) -> Driver:
        is_asynchronous = self._settings.execution.asynchronous
        state = self._fresh_state()
        # Opening a dispatcher starts nothing, but it refuses a timeout before any file is made.
        dispatcher = self._open_dispatcher() if self._needs_ids() else None
        if is_asynchronous and dispatcher is not None:
            state.become_asynchronous()
            state.capacity = dispatcher.capacity
        store = self._open_store()
        if store is not None:
            state = store.resume(state)
        if state.any_order is not None and not is_asynchronous:
            self._stay_asynchronous()
            is_asynchronous = True
        if dispatcher is None and (is_asynchronous or state.early):
            dispatcher = self._open_dispatcher()
        state.plan(self._settings.rules.budget, workers=self._points_at_once(is_asynchronous))
        return Driver(
            state,
            self._evaluator,
            dispatcher,
            settings=self._settings,
            translator=self._translator,
            region=self._region,
            store=store,
            asynchronous=is_asynchronous,
            present=present or (lambda snapshot: snapshot.result),
        )

    def _open_evaluator(self) -> Evaluator:
        problem, execution = self._settings.problem, self._settings.execution
        # Rows with several terms are checked by their goal, which may not know their width yet.
        terms = None if isinstance(problem.goal, SeveralTerms) else 1
        outputs = None if terms is None else terms + self._constraints.count
        evaluator = self._stack.enter_context(
            open_evaluator(
                self._constraints.beside(problem.fun, terms),
                vectorized=problem.vectorized,
                workers=execution.workers,
                threads=execution.threads,
                outputs=outputs,
                concurrency=execution.concurrency,
                killable=execution.timeout is not None,
            )
        )
        evaluator.expect_outputs(outputs)
        evaluator.pass_args(problem.args)
        # With ids, an executor is given only as many points as it is thought to take.
        is_rationed = isinstance(execution.workers, Executor) and self._needs_ids()
        needs_size = execution.asynchronous or execution.fill_idle or is_rationed
        _check_workers(evaluator, asynchronous=execution.asynchronous, needs_size=needs_size)
        return evaluator

    def _needs_ids(self) -> bool:
        """Whether points go to a dispatcher under their ids. Whole batches cost less."""
        settings, execution = self._settings, self._settings.execution
        is_serial = execution.workers == execution.threads == 1 and (
            isinstance(settings.problem.fun, InTurn)
            or not isinstance(settings.problem.fun, Evaluator)
        )
        return (
            execution.asynchronous
            or execution.timeout is not None
            or execution.retries > 0
            or settings.records.log is not None
            or self._region is not None
            or self._translator.formulation is not None
            or isinstance(settings.problem.goal, SeveralTerms)
            # Workers that share a whole batch could only be stopped by killing them.
            or (settings.rules.has_deadline and not is_serial)
        )

    def _open_dispatcher(self) -> Dispatcher:
        execution = self._settings.execution
        workers = self._stack.enter_context(
            self._evaluator.dispatcher(skip=execution.skip, timeout=execution.timeout)
        )
        if not (execution.skip or execution.retries):
            return workers
        return Retrying(workers, execution.retries, self._settings.rules.out_of_time)

    def _points_at_once(self, is_asynchronous: bool) -> int:
        """How many points the optimiser plans to have out."""
        if is_asynchronous:
            return self._evaluator.at_once
        return self._evaluator.workers if self._settings.execution.fill_idle else 1

    def _fresh_state(self) -> RunState:
        settings, translator = self._settings, self._translator
        workers = self._points_at_once(settings.execution.asynchronous)
        optimizer = self._entry.algorithm(
            translator.box,
            self._params,
            rng=settings.algorithm.rng,
            budget=settings.rules.budget,
            workers=workers,
            x0=self._start,
            step=settings.algorithm.step,
            constraints=self._constraints.count,
            space=translator.space,
            noisy=settings.problem.noisy,
            goal=settings.problem.goal,
        )
        state = RunState(optimizer)
        known = self._known
        if known is not None and len(known.points):
            points = translator.coordinates(known.points)
            state.warm_start(points, translator.signs * known.values, known.constraints)
        state.plan(settings.rules.budget, workers=workers)
        return state

    def _open_store(self) -> RunStore | None:
        records, algorithm = self._settings.records, self._settings.algorithm
        if records.checkpoint is None and records.log is None:
            return None
        serves_log = records.checkpoint is None
        checkpoint = Checkpoint(
            state_path(records.checkpoint, records.log),
            interval=records.checkpoint_interval,
            algorithm=algorithm.method,
            parameters=self._params,
            box=self._translator.box,
            rng=algorithm.rng,
            problem=self._identity(with_start=serves_log),
            seed_must_match=serves_log,
        )
        if not serves_log:  # the lock of a log covers the state beside it
            self._stack.enter_context(locked_file("checkpoint", records.checkpoint))
        log = None
        if records.log is not None:
            goal = self._settings.problem.goal
            objectives = (goal.size or 0) if isinstance(goal, TradeOff) else 0
            columns = self._translator.columns(self._constraints.count, objectives)
            log = self._stack.enter_context(LogWriter(records.log, columns))
        return RunStore(checkpoint, log, self._translator, self._region, serves_log=serves_log)

    def _identity(self, *, with_start: bool) -> dict[str, Any]:
        """What a stored run must share with this one. A named checkpoint outranks the start."""
        problem = self._settings.problem
        identity = self._translator.identity() | self._constraints.identity(problem.noisy)
        if isinstance(problem.goal, SeveralTerms):
            identity["goal"] = problem.goal.name
        if isinstance(problem.goal, TradeOff):
            identity["objectives"] = problem.goal.size
        if with_start:
            identity["x0"] = _digest(self._start)
            identity["step"] = _digest(self._settings.algorithm.step)
            identity["warm_start"] = None if self._known is None else _digest(self._known.points)
        return identity

    def _stay_asynchronous(self) -> None:
        """A run with single points out has no batch to go back to."""
        _check_workers(self._evaluator, asynchronous=True, needs_size=True)
        if self._evaluator.at_once > 1:
            warnings.warn("this run was asynchronous, so it goes on asynchronously", stacklevel=5)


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
            stacklevel=6,
        )


def _digest(array: Floats | ArrayLike | None) -> str | None:
    if array is None:
        return None
    return "digest " + hashlib.sha256(np.asarray(array, dtype=float).tobytes()).hexdigest()[:12]
