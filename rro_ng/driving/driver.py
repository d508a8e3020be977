"""The loop of a run: points out, results in, until a rule ends it."""

import contextlib
import math
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rro_ng.errors import MachineFault
from rro_ng.evaluation.dispatch import Dispatcher, Outcome
from rro_ng.evaluation.evaluators import Evaluator
from rro_ng.optimizer import Optimizer
from rro_ng.spaces.goals import TradeOff

from .formulation import Translator
from .free_constraints import AllowedRegion
from .pending import PendingBatch, PendingPoints, PendingSingles
from .progress import Progress
from .result import Result, attach_result
from .retries import Backoff, warn_of
from .run_state import RunState, error_of
from .run_store import RunStore
from .settings import Settings
from .signals import Interrupts
from .stopping import ABANDONING_RULES, EarlyFailures

#: While no result comes, the clock, the bar and the checkpoint are looked after this often.
_TICK_SECONDS = 0.2
#: With no log to write, quick points share a task of about this length, to save messages.
_TASK_SECONDS = 0.02
#: Idle workers are warned of after this many batches, once their usual size shows.
_BATCHES_BEFORE_WARNING = 12
#: With no more workers than this, too few are idle to be worth a warning.
_FEW_WORKERS = 4
#: An estimate under noise is costly, so a target is tested against it once in this share of a run.
_ESTIMATE_SHARE = 0.01
#: From fewer evaluations than this, an estimate may be little more than one lucky value.
_FEWEST_FOR_ESTIMATE = 30


class Snapshot(NamedTuple):
    """A run at one moment.

    Attributes:
        result: In the user's terms. Its `fun` is the goal's one number, such as a fit's cost.
        optimizer: The run's own, and no copy. It minimises, over coordinates.
        translator: Gives the user's values for its points, and the signs of its terms.
    """

    result: Result
    optimizer: Optimizer[Any]
    translator: Translator


class Driver:
    """Drives one run, in whole batches or asynchronously.

    With no `dispatcher` the evaluator gets each batch whole, which costs least. With one, each
    point has an id, a time limit and a row in the log.
    """

    def __init__(
        self,
        state: RunState,
        evaluator: Evaluator,
        dispatcher: Dispatcher | None,
        *,
        settings: Settings,
        translator: Translator,
        region: AllowedRegion | None,
        store: RunStore | None,
        asynchronous: bool,
        present: Callable[[Snapshot], Any],
    ) -> None:
        self._state = state
        self._optimizer = state.optimizer
        self._evaluator = evaluator
        self._dispatcher = dispatcher
        self._settings = settings
        self._rules = settings.rules
        self._translator = translator
        self._region = region
        self._store = store
        self._asynchronous = asynchronous
        self._present = present
        self._interrupts = Interrupts(enabled=store is not None)
        self._bar = Progress(False, None, "")
        self._busy = 0  # points that the dispatcher has
        self._tasks: set[int] = set()  # the last id of each task that it has
        self._point_seconds = math.inf  # of the latest task
        self._has_news = False  # since the last save
        self._early_failures = EarlyFailures(self._rules.budget, evaluator.at_once)
        self._may_give_up = settings.execution.skip  # until an evaluation has worked
        self._before = (self._arrived, state.failed)

    def run(self) -> Snapshot:
        state = self._state
        if self._asynchronous and self._dispatcher is not None:
            state.capacity = self._dispatcher.capacity
        if self._store is not None:
            self._store.begin(state)
        shown = self._settings.records.progress
        self._bar = Progress(shown, self._rules.budget, "eval", state.evaluations)
        try:
            with self._interrupts, self._bar:
                try:
                    rule = self._in_batches() or self._asynchronously()
                    self._show()
                    if self._store is not None:
                        self._interrupts.during(self._store.wait_for_the_disk)
                finally:
                    self._save()
        except BaseException as error:
            with contextlib.suppress(Exception):  # Ctrl-C may have left the state half updated
                self._attach_result(error)
            raise
        if rule == "failures":
            self._early_failures.warn(state.first_trace)
        return self._snapshot(rule)

    def _in_batches(self) -> str:
        """The rule that ended the run, or "" if it is to go on asynchronously."""
        state = self._state
        rule, batches, start = self._rule_met(), 0, state.evaluations
        while not rule and not (self._asynchronous and state.between_batches):
            if self._dispatcher is None:
                self._batch_whole()
            else:
                self._batch_by_tasks(self._dispatcher)
            rule = self._rule_met() or self._reason_to_give_up()
            if not rule and not state.between_batches:
                continue  # it was cut short, in case a rule was about to end the run
            batches += 1
            if batches == _BATCHES_BEFORE_WARNING and self._optimizer.workers == 1:
                _warn_if_idle((state.evaluations - start) / batches, self._evaluator.workers)
            if self._callback_stops():
                rule = rule or "callback"
        return rule

    def _batch_whole(self) -> None:
        def carry_on() -> bool:
            self._has_news = True
            self._tick()
            return not self._rules.out_of_time()

        state, skip = self._state, self._settings.execution.skip
        backoff, faulted_at = Backoff(), None
        while True:
            most = min(self._failures_left(), self._patience_left())
            try:
                return state.evaluate_batch(
                    self._evaluator, self._interrupts, carry_on, skip, self._optimizer.workers, most
                )
            except MachineFault as fault:
                if skip and faulted_at != state.evaluations:
                    warn_of(fault)
                    backoff, faulted_at = Backoff(), state.evaluations
                pause = backoff.pause(fault) if skip else None
                if pause is None:
                    raise
            self._interrupts.during(time.sleep, pause)
            if not carry_on():
                return None

    def _batch_by_tasks(self, dispatcher: Dispatcher) -> None:
        pending = PendingBatch(self._state, self._region)
        waiting = deque(pending.refill())
        share = math.ceil(len(waiting) / self._evaluator.at_once)
        while True:
            if not self._rules.out_of_time():
                # Counting from the batch's first open point makes the end the same for any workers.
                horizon = self._state.first_id + self._patience_left()
                self._send(dispatcher, pending, waiting, self._task_size(share), horizon)
            if not self._busy:
                return
            for outcome in self._collect(dispatcher):
                self._take(pending, outcome)
            self._tick()

    def _asynchronously(self) -> str:
        state, dispatcher = self._state, self._dispatcher
        assert dispatcher is not None
        if state.any_order is None:
            state.become_asynchronous()
            self._save()
        pending = PendingSingles(state, self._region)
        waiting = deque([*pending.open, *pending.refill()])
        self._send(dispatcher, pending, waiting)
        rule, has_callback = "", self._rules.callback is not None
        while self._busy and not (rule in ABANDONING_RULES and dispatcher.kills):
            for outcome in self._collect(dispatcher):
                self._take(pending, outcome)
                if rule not in ABANDONING_RULES:
                    rule = self._rule_met() or (rule if rule != "patience" else "")
                if has_callback and rule != "callback" and self._callback_stops():
                    rule = rule or "callback"
                if not rule and not self._rules.out_of_time():
                    waiting.extend(pending.refill())
                    self._send(dispatcher, pending, waiting)
            rule = rule or self._reason_to_give_up()
            self._tick()
        return rule

    def _task_size(self, share: int) -> int:
        """How many points make one task, given a worker's even `share` of the batch."""
        execution = self._settings.execution
        if execution.timeout is not None:
            return 1
        if self._evaluator.vectorized:
            return share
        if execution.retries or self._settings.records.log is not None:
            return 1
        return max(1, int(min(share, _TASK_SECONDS / self._point_seconds)))

    def _send(
        self,
        dispatcher: Dispatcher,
        pending: PendingPoints,
        waiting: deque[int],
        size: int = 1,
        horizon: int = sys.maxsize,
    ) -> None:
        """Submit waiting ids below `horizon`, in tasks of `size`, while there is room for them."""
        room = min(self._state.left, self._failures_left())
        while waiting and len(self._tasks) < dispatcher.capacity:
            count = min(size, len(waiting), room - self._busy, horizon - waiting[0])
            if count <= 0:
                return
            ids = [waiting.popleft() for _ in range(count)]
            points = np.array([pending.open[id] for id in ids])
            dispatcher.submit(ids, self._translator.values(points))
            self._tasks.add(ids[-1])
            self._busy += count

    def _collect(self, dispatcher: Dispatcher) -> list[Outcome]:
        """With errors last, so that the results that came with them are kept."""
        outcomes = self._interrupts.during(dispatcher.collect, _TICK_SECONDS)
        if len(outcomes) > 1:
            outcomes.sort(key=lambda outcome: outcome.piece.error is not None)
        return outcomes

    def _take(self, pending: PendingPoints, outcome: Outcome) -> None:
        """Log an outcome, give it to the search, and raise its error if it has one."""
        piece, state, store = outcome.piece, self._state, self._store
        self._tasks.discard(outcome.ids[-1])
        self._busy -= len(outcome.ids)
        ids = outcome.ids[: len(piece.values)]
        if ids:
            rows = state.checked(piece.values)
            if store is not None:
                store.append(state, outcome, [pending.open[id] for id in ids], rows)
            pending.settle(ids, self._translator.minimized(rows, self._optimizer.constraints))
            if piece.failed:
                state.note_failures(piece.failed, piece.first_reason, piece.trace)
            self._point_seconds = outcome.seconds / len(ids) or math.inf
            self._has_news = True
            if store is not None and store.log is not None and not state.log_mark.rows:
                self._save()  # from now on the checkpoint knows its log
        if piece.error is not None:
            raise error_of(piece)

    @property
    def _arrived(self) -> int:
        return self._state.evaluations + len(self._state.early)

    def _failures_left(self) -> int:
        """How many more evaluations may start before the run gives up on its failures."""
        if not self._may_give_up:
            return sys.maxsize
        arrived, failed = self._arrived - self._before[0], self._state.failed - self._before[1]
        self._may_give_up = arrived == failed
        return self._early_failures.left(arrived, failed)

    def _patience_left(self) -> int:
        return self._rules.patience_left(self._state.evaluations - self._state.last_gain)

    def _reason_to_give_up(self) -> str:
        if self._may_give_up and self._failures_left() <= 0:
            return "failures"
        return "max_time" if self._rules.out_of_time() else ""

    def _rule_met(self) -> str:
        state, optimizer = self._state, self._optimizer
        if self._rules.only_counts:
            return "budget" if state.left <= 0 else ""
        best, evaluations = state.best_feasible, state.evaluations
        if optimizer.noisy and self._rules.reached(best):
            period = 1 if state.any_order is None else math.ceil(_ESTIMATE_SHARE * evaluations)
            is_due = evaluations >= _FEWEST_FOR_ESTIMATE and evaluations % period == 0
            best = self._estimate() if is_due else math.inf
        return self._rules.met(
            evaluations,
            optimizer.iteration,
            best,
            between=state.between_batches,
            without_gain=evaluations - state.last_gain,
        )

    def _estimate(self) -> float:
        estimate = self._optimizer.recommend()
        return math.inf if estimate.violation > 0 else estimate.fun

    def _callback_stops(self) -> bool:
        if self._rules.callback is None:
            return False
        return self._rules.callback_stops(self._present(self._snapshot("")))

    def _snapshot(self, rule: str) -> Snapshot:
        result = self._translator.result(self._state.result(self._rules, rule))
        return Snapshot(result, self._optimizer, self._translator)

    def _attach_result(self, error: BaseException) -> None:
        PendingBatch(self._state, self._region).count_early()
        snapshot = self._snapshot("error")
        has_best = not isinstance(snapshot.optimizer.goal, TradeOff)
        attach_result(error, self._present(snapshot), snapshot.result if has_best else None)

    def _tick(self) -> None:
        if self._bar.shown:
            self._show()
        if self._store is not None and self._has_news and self._store.due:
            self._save()

    def _show(self) -> None:
        state, optimizer = self._state, self._optimizer
        workers = self._evaluator.at_once
        busy = len(self._tasks) if self._dispatcher else optimizer.pending + len(state.spares)
        has_best = not isinstance(optimizer.goal, TradeOff)
        self._bar.show(
            self._arrived,
            self._translator.sign * optimizer.best_f if has_best else None,
            violation=optimizer.best_violation,
            failed=state.failed,
            busy=(min(busy, workers, max(0, state.left)), workers),
        )

    def _save(self) -> None:
        if self._store is not None:
            self._store.save(self._state)
        self._has_news = False


def _warn_if_idle(batch: float, workers: int) -> None:
    if workers > _FEW_WORKERS and batch < workers / 2:
        warnings.warn(
            f"batches of about {batch:.0f} points leave most of {workers} workers idle: pass "
            f"asynchronous=True (--asynchronous) or fill_idle=True (--fill-idle) to use them all",
            stacklevel=6,
        )
