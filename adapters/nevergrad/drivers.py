"""A study run on a vectorised objective or an evaluator: by whole batches, or asynchronously."""

import reprlib
import warnings
from collections.abc import Callable
from typing import Any

import nevergrad as ng
import numpy as np
from nevergrad.optimization import base
from nevergrad.parametrization import parameter as p

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.driving.stopping import EarlyFailures
from rro_ng.errors import InputError
from rro_ng.evaluation import calls
from rro_ng.evaluation.evaluators import Evaluator
from rro_ng.evaluation.objective import skips_failures

from .losses import plain_loss
from .optimizer import RavenOptimizer

#: Any wait will do between looks for outcomes, since each one ends it.
_WAIT_SECONDS = 1.0


def minimize_in_batches(
    optimizer: base.Optimizer,
    fun: Callable[..., Any],
    batch_size: int | None = None,
    *,
    constraints: int = 0,
) -> p.Parameter:
    """Spend an optimiser's budget by asking a batch, evaluating it in one call and telling it.

    Args:
        optimizer: Any Nevergrad optimiser with a budget.
        fun: A vectorised objective or an `MPIEvaluator`. A vectorised objective takes the usual
            arguments, each with one entry a candidate: an array with a leading axis of `n` for
            numbers and arrays, otherwise a list. It returns `(n,)` losses, or `(n, k)` for `k`
            objectives.
        batch_size: By default `optimizer.num_workers`, or one of our algorithms' own batches if
            that is larger.
        constraints: How many further numbers `fun` gives after a candidate's loss. They are told
            as its `constraint_violation`, and are feasible at or below 0.

    Returns:
        The recommendation, as from `optimizer.minimize`.
    """
    study = _BudgetedStudy(optimizer, fun, constraints)
    size = optimizer.num_workers if batch_size is None else checks.whole("batch_size", batch_size)
    if optimizer.no_parallelization:
        size = 1
    while study.can_ask:
        candidates = study.ask(size)
        while batch_size is None and study.can_ask and _is_mid_batch(optimizer):
            candidates += study.ask(1)
        if candidates:
            for candidate, outputs in zip(candidates, _evaluate(fun, candidates), strict=True):
                study.tell(candidate, outputs)
    return study.recommendation()


def minimize_asynchronously(
    optimizer: base.Optimizer,
    evaluator: Evaluator,
    *,
    constraints: int = 0,
    on_error: str = "raise",
    timeout: float | None = None,
) -> p.Parameter:
    """Spend an optimiser's budget, giving each worker a new candidate as soon as it falls free.

    The result depends on the order in which evaluations end. After an exception the optimiser
    has every result that had arrived.

    Args:
        optimizer: Any Nevergrad optimiser with a budget, and `num_workers=evaluator.workers`.
        evaluator: An `MPIEvaluator`, on its root rank. For several objectives, make it with
            `outputs` set to the count of all the numbers that it returns.
        constraints: As in `minimize_in_batches`.
        on_error: "raise", or "skip" to tell NaN for an evaluation that fails.
        timeout: Seconds for one evaluation, after which it is killed and counts as failed.

    Returns:
        The recommendation, as from `optimizer.minimize`.
    """
    if not isinstance(evaluator, Evaluator):
        raise InputError(
            f"evaluator must be an MPIEvaluator, got {reprlib.repr(evaluator)}. For a plain "
            f"function on one machine, call optimizer.minimize(fun, executor=...)"
        )
    study = _BudgetedStudy(optimizer, evaluator, constraints)
    skip = skips_failures(on_error)
    seconds = None if timeout is None else checks.positive("timeout", timeout)
    early_failures = EarlyFailures(optimizer.budget, evaluator.workers)
    arrived, failed, first_trace = 0, 0, ""
    with evaluator.dispatcher(skip=skip, timeout=seconds) as dispatcher:
        capacity = 1 if optimizer.no_parallelization else dispatcher.capacity
        if optimizer.num_workers < min(capacity, evaluator.workers):
            warnings.warn(
                f"the optimiser plans for {optimizer.num_workers} worker(s), and will have "
                f"{evaluator.workers}: make it with num_workers=evaluator.workers",
                stacklevel=2,
            )
        out: dict[int, p.Parameter] = {}
        ticket = optimizer.num_ask
        while study.can_ask or out:
            while len(out) < capacity and study.can_ask:
                for candidate in study.ask(1):
                    out[ticket] = candidate
                    dispatcher.submit([ticket], _as_batch([candidate]))
                    ticket += 1
            outcomes = dispatcher.collect(_WAIT_SECONDS) if out else []
            for outcome in outcomes:
                for done, outputs in zip(outcome.ids, outcome.piece.values, strict=False):
                    study.tell(out.pop(done), outputs)
            for outcome in outcomes:
                if outcome.piece.error is not None:
                    raise outcome.piece.error
                arrived, failed = arrived + 1, failed + outcome.piece.failed
                first_trace = first_trace or outcome.piece.trace
                if early_failures.left(arrived, failed) == 0:
                    early_failures.warn(first_trace)
                    study.stop()
    return study.recommendation()


class _BudgetedStudy:
    """An optimiser's asks and tells, until its budget is spent or a callback stops it."""

    def __init__(self, optimizer: base.Optimizer, fun: object, constraints: int) -> None:
        if optimizer.budget is None:
            raise InputError("optimizer.budget is None: give the optimiser a budget")
        self._optimizer = optimizer
        self._budget = optimizer.budget
        self._constraints = checks.whole("constraints", constraints, 0)
        self._stopped = False
        if (
            isinstance(fun, Evaluator)
            and fun.outputs is not None
            and fun.outputs <= self._constraints
        ):
            fun.expect_outputs(1 + self._constraints)

    @property
    def can_ask(self) -> bool:
        return not self._stopped and self._optimizer.num_ask < self._budget

    def stop(self) -> None:
        self._stopped = True

    def ask(self, most: int) -> list[p.Parameter]:
        candidates: list[p.Parameter] = []
        try:
            while self.can_ask and len(candidates) < most:
                candidates.append(self._optimizer.ask())
        except ng.errors.NevergradEarlyStopping:
            self.stop()
        return candidates

    def tell(self, candidate: p.Parameter, outputs: Floats) -> None:
        if not self._constraints:
            self._optimizer.tell(candidate, plain_loss(outputs))
            return
        if outputs.size <= self._constraints:
            raise InputError(
                f"fun gave {outputs.size} number(s) for a candidate. With "
                f"constraints={self._constraints} it must give its loss, then one for each"
            )
        loss, violations = np.split(outputs, [-self._constraints])
        self._optimizer.tell(candidate, plain_loss(loss), np.fmin(violations, np.inf))

    def recommendation(self) -> p.Parameter:
        has_one = self._optimizer.num_objectives <= 1
        return self._optimizer.recommend() if has_one else p.Constant(None)


def _is_mid_batch(optimizer: base.Optimizer) -> bool:
    return isinstance(optimizer, RavenOptimizer) and optimizer.is_mid_batch


def _as_batch(candidates: list[p.Parameter]) -> Floats:
    first = candidates[0]
    if isinstance(first, p.Array) and first.value.ndim == 1 and first.value.dtype == float:
        return np.array([candidate.value for candidate in candidates])
    return calls.as_batch([calls.Call(each.args, each.kwargs) for each in candidates])


def _evaluate(fun: Callable[..., Any], candidates: list[p.Parameter]) -> Floats:
    batch = _as_batch(candidates)
    returned = fun.whole(batch) if isinstance(fun, Evaluator) else calls.apply(fun, batch)
    losses, count = np.atleast_1d(checks.real_array("losses", returned)), len(candidates)
    if len(losses) != count or losses.ndim > 2:
        raise InputError(
            f"fun was given {count} candidates and must return shape ({count},), or ({count}, k) "
            f"for k objectives, got {losses.shape}: keep the leading axis of its arguments"
        )
    return losses
