"""The loop of a run: points out, results in, until a rule ends it."""

import contextlib
import math
import sys
import warnings
from collections import deque

import numpy as np

from rro_ng.evaluation.dispatch import Dispatcher, Outcome
from rro_ng.evaluation.evaluators import Evaluator
from rro_ng.storage.log_format import LogRow

from .feeds import BatchFeed, Feed, TicketFeed
from .formulation import Translator
from .keeper import Keeper
from .progress import Progress
from .result import Result
from .search import Search, error_of
from .signals import Interrupts
from .stopping import Rules

#: While no result comes, the clock, the bar and the checkpoint are looked after this often.
_TICK_SECONDS = 0.2
#: Idle workers are warned of after this many batches, once their usual size shows.
_TELLING_BATCHES = 12
#: An estimate under noise is costly, so a target is tested against it once in this share of a run.
_ESTIMATE_SHARE = 0.01
#: From fewer evaluations than this, an estimate may be little more than one lucky value.
_FEWEST_FOR_ESTIMATE = 30


class Driver:
    """Drives one call of `minimize`, in whole batches or asynchronously.

    With no `dispatcher` the evaluator gets each batch whole, which costs least. With one, each
    point has an id, a time limit and a row in the log.
    """

    def __init__(
        self,
        search: Search,
        evaluator: Evaluator,
        dispatcher: Dispatcher | None,
        *,
        rules: Rules,
        translator: Translator,
        keeper: Keeper | None,
        skip: bool,
        points_share_tasks: bool,
    ) -> None:
        self._search = search
        self._evaluator = evaluator
        self._dispatcher = dispatcher
        self._rules = rules
        self._translator = translator
        self._keeper = keeper
        self._skip = skip
        self._points_share_tasks = points_share_tasks
        self._log = None if keeper is None else keeper.log
        self._interrupts = Interrupts(enabled=keeper is not None)
        self._bar = Progress(False, None, "")
        self._busy = 0  # points that the dispatcher has
        self._tasks: set[int] = set()  # the last id of each task that it has
        self._has_news = False  # since the last save
        self._failures_allowed = rules.failures_allowed(evaluator.at_once) if skip else None
        self._before = (self._arrived, search.failed)

    def run(self, *, asynchronous: bool, progress: bool) -> Result:
        search = self._search
        if asynchronous and self._dispatcher is not None:
            search.capacity = self._dispatcher.capacity
        if self._keeper is not None:
            self._keeper.begin(search)
        self._bar = Progress(progress, self._rules.budget, "eval", search.evaluations)
        try:
            with self._interrupts, self._bar:
                try:
                    rule = self._in_batches(until_between=asynchronous)
                    rule = rule or self._asynchronously()
                    self._show()
                finally:
                    self._save()
        except BaseException as error:
            with contextlib.suppress(Exception):  # Ctrl-C may have left the state half updated
                BatchFeed(search).count_early()
                attach_result(error, self._result("error"))
            raise
        if rule == "failures":
            warnings.warn(
                f"the run stopped early, because its first {self._failures_allowed} evaluations "
                f"all failed. The first failure:\n{search.first_trace.rstrip()}",
                stacklevel=3,
            )
        return self._result(rule)

    def _in_batches(self, until_between: bool) -> str:
        """The rule that ended the run, or "" if it is to go on asynchronously."""
        search = self._search
        rule, batches, start = self._rule_met(), 0, search.evaluations
        while not rule and not (until_between and search.between_batches):
            if self._dispatcher is None:
                self._batch_whole()
            else:
                self._batch_by_tasks(self._dispatcher)
            rule = self._rule_met() or self._out_of_time_or_luck()
            if not rule and not search.between_batches:
                continue  # it was cut short, in case everything fails
            batches += 1
            if batches == _TELLING_BATCHES and search.optimizer.workers == 1:
                _warn_if_idle((search.evaluations - start) / batches, self._evaluator.workers)
            if self._callback_stops():
                rule = rule or "callback"
        return rule

    def _batch_whole(self) -> None:
        def carry_on() -> bool:
            self._has_news = True
            self._tick()
            return not self._rules.out_of_time()

        self._search.evaluate_batch(
            self._evaluator,
            self._interrupts,
            carry_on,
            skip=self._skip,
            fill=self._search.optimizer.workers,
            most=self._failures_left(),
        )

    def _batch_by_tasks(self, dispatcher: Dispatcher) -> None:
        feed = BatchFeed(self._search)
        waiting = deque(feed.refill())
        size = math.ceil(len(waiting) / self._evaluator.at_once) if self._points_share_tasks else 1
        self._send(dispatcher, feed, waiting, size)
        while self._busy:
            for outcome in self._collect(dispatcher):
                self._take(feed, outcome)
            if not self._rules.out_of_time():
                self._send(dispatcher, feed, waiting, size)
            self._tick()

    def _asynchronously(self) -> str:
        search, dispatcher = self._search, self._dispatcher
        assert dispatcher is not None
        if search.any_order is None:
            search.become_asynchronous()
            self._save()
        feed = TicketFeed(search)
        waiting = deque([*feed.open, *feed.refill()])
        self._send(dispatcher, feed, waiting)
        rule = ""
        while self._busy and not (rule and dispatcher.kills):
            for outcome in self._collect(dispatcher):
                self._take(feed, outcome)
                rule = rule or self._rule_met()
                if rule != "callback" and self._callback_stops():
                    rule = rule or "callback"
                if not rule and not self._rules.out_of_time():
                    waiting.extend(feed.refill())
                    self._send(dispatcher, feed, waiting)
            rule = rule or self._out_of_time_or_luck()
            self._tick()
        return rule

    def _send(self, dispatcher: Dispatcher, feed: Feed, waiting: deque[int], size: int = 1) -> None:
        """Submit waiting ids in tasks of `size` points, while workers and the budget allow."""
        allowed = self._failures_left()
        room = min(self._search.left, sys.maxsize if allowed is None else allowed)
        while waiting and len(self._tasks) < dispatcher.capacity and self._busy < room:
            ids = [waiting.popleft() for _ in range(min(size, len(waiting), room - self._busy))]
            points = np.array([feed.open[number] for number in ids])
            dispatcher.submit(ids, self._translator.values(points))
            self._tasks.add(ids[-1])
            self._busy += len(ids)

    def _collect(self, dispatcher: Dispatcher) -> list[Outcome]:
        """With errors last, so that the results that came with them are kept."""
        outcomes = self._interrupts.during(dispatcher.collect, _TICK_SECONDS)
        if len(outcomes) > 1:
            outcomes.sort(key=lambda outcome: outcome.piece.error is not None)
        return outcomes

    def _take(self, feed: Feed, outcome: Outcome) -> None:
        """Log an outcome, give it to the search, and raise its error if it has one."""
        piece, search = outcome.piece, self._search
        self._tasks.discard(outcome.ids[-1])
        self._busy -= len(outcome.ids)
        ids = outcome.ids[: len(piece.values)]
        if ids:
            outputs = piece.values.reshape(len(ids), -1).tolist()
            is_first = self._log is not None and not self._log.mark.rows
            if self._log is not None:
                self._log.append(self._rows(feed, outcome, outputs))
            for row in outputs:
                row[0] *= self._translator.sign
            feed.settle(ids, outputs)
            if piece.failed:
                search.note_failures(piece.failed, piece.trace)
            self._has_news = True
            if is_first:
                self._save()  # from now on the checkpoint knows its log
        if piece.error is not None:
            raise error_of(piece)

    def _rows(self, feed: Feed, outcome: Outcome, outputs: list[list[float]]) -> list[LogRow]:
        """The points of one task share its time evenly."""
        ids = outcome.ids[: len(outputs)]
        points = self._translator.values(np.array([feed.open[number] for number in ids])).tolist()
        failures = {failure.row: failure for failure in outcome.piece.failures}
        seconds = outcome.seconds / len(ids)
        return [
            LogRow(
                id=number,
                status=failures[row].status if row in failures else "ok",
                value=outputs[row][0],
                start=outcome.start + row * seconds,
                seconds=seconds,
                worker=outcome.worker,
                constraints=outputs[row][1:],
                point=points[row],
                reason=failures[row].reason if row in failures else "",
            )
            for row, number in enumerate(ids)
        ]

    @property
    def _arrived(self) -> int:
        return self._search.evaluations + len(self._search.early)

    def _failures_left(self) -> int | None:
        """How many more may fail before the run gives up. None once an evaluation has worked."""
        if self._failures_allowed is None:
            return None
        arrived, failed = self._arrived - self._before[0], self._search.failed - self._before[1]
        if arrived > failed:
            self._failures_allowed = None
            return None
        return self._failures_allowed - failed

    def _out_of_time_or_luck(self) -> str:
        if self._failures_allowed is not None and self._failures_left() == 0:
            return "failures"
        return "max_time" if self._rules.out_of_time() else ""

    def _rule_met(self) -> str:
        search, optimizer = self._search, self._search.optimizer
        best, evaluations = search.best_feasible, search.evaluations
        if optimizer.noisy and self._rules.reached(best):
            period = 1 if search.any_order is None else math.ceil(_ESTIMATE_SHARE * evaluations)
            is_due = evaluations >= _FEWEST_FOR_ESTIMATE and evaluations % period == 0
            best = self._estimate() if is_due else math.inf
        return self._rules.met(evaluations, optimizer.iteration, best, search.between_batches)

    def _estimate(self) -> float:
        estimate = self._search.optimizer.recommend()
        return math.inf if estimate.violation > 0 else estimate.fun

    def _callback_stops(self) -> bool:
        return self._rules.callback is not None and self._rules.callback_stops(self._result(""))

    def _result(self, rule: str) -> Result:
        return self._translator.result(self._search.result(self._rules, rule))

    def _tick(self) -> None:
        if self._bar.shown:
            self._show()
        if self._keeper is not None and self._has_news and self._keeper.due:
            self._save()

    def _show(self) -> None:
        search, optimizer = self._search, self._search.optimizer
        workers = self._evaluator.at_once
        busy = len(self._tasks) if self._dispatcher else optimizer.pending + len(search.spares)
        self._bar.show(
            self._arrived,
            self._translator.sign * optimizer.best_f,
            violation=optimizer.best_violation,
            failed=search.failed,
            busy=(min(busy, workers, max(0, search.left)), workers),
        )

    def _save(self) -> None:
        if self._keeper is not None:
            self._keeper.save(self._search)
        self._has_news = False


def attach_result(error: BaseException, result: Result) -> None:
    """Give the user what the run had found: as `error.result`, and under the traceback."""
    if isinstance(getattr(error, "result", result), Result):  # else the name is the error's own
        error.result = result  # type: ignore[attr-defined]
    notes = []
    points = getattr(error, "points", None)
    if isinstance(points, np.ndarray) and len(points) == 1:
        notes.append(f"rro-ng was evaluating the point {points[0].tolist()}.")
    if not np.isnan(result.x).any():
        notes.append(
            f"rro-ng's best of {result.nfev} evaluation(s) is {result.fun!r} at "
            f"{result.x.tolist()}. This exception's `result` has it."
        )
    if notes:
        error.__notes__ = [*getattr(error, "__notes__", []), *notes]


def _warn_if_idle(batch: float, workers: int) -> None:
    if workers > 4 and batch < workers / 2:
        warnings.warn(
            f"batches of about {batch:.0f} points leave most of {workers} workers idle: pass "
            f"asynchronous=True (--asynchronous) or fill_idle=True (--fill-idle) to use them all",
            stacklevel=5,
        )
