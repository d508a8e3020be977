"""A run in progress: the optimiser with its counts and history. A checkpoint holds this."""

import contextlib
import itertools
import math
import sys
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.evaluation.evaluators import Evaluator
from rro_ng.evaluation.objective import Piece
from rro_ng.evaluation.returned import WrongCount
from rro_ng.optimizer import Optimizer
from rro_ng.spaces.feasibility import violations
from rro_ng.spaces.goals import SeveralTerms
from rro_ng.state import Stateful
from rro_ng.storage.log_writer import LogMark

from .any_order import AnyOrder
from .result import History, Result
from .signals import Interrupts
from .stopping import Rules


class RunState(Stateful, stored_as="Search"):
    """An optimiser, with the counts, history and ids of the run that drives it.

    The result of a point is a row: the terms that the goal reads, and then the `k` constraint
    values. A goal with several terms takes one NaN for all those of a point that failed.

    Attributes:
        spares: Points that fill up the current batch, and follow its own.
        known: How many of the optimiser's evaluations came from before this run.
        last_gain: How many evaluations were done when the best point last changed.
        first_reason, first_trace: Of the first failure, as one line and in full.
        first_id: The id of the first point of the batch that has no result yet.
        early: By id, the rows that have come back ahead of an earlier point of the batch.
        rejected: How many points in a row have broken a free constraint.
        any_order: Holds the optimiser once the run is asynchronous. Its tickets are the ids.
        capacity: How many points an asynchronous run keeps out.
        log_mark: How much of the log this state has taken in.
    """

    _stored_names: ClassVar = {"_optimizer": "optimizer"}

    def __init__(self, optimizer: Optimizer[Any]) -> None:
        self._optimizer: Optimizer[Any] | None = optimizer
        self.history = History()
        self.spares: Floats = np.empty((0, optimizer.bounds.dimension))
        self.known = 0
        self.last_gain = 0
        self.failed = 0
        self.first_reason = ""
        self.first_trace = ""
        self.first_id = optimizer.evaluations
        self.early: dict[str, Floats] = {}
        self.rejected = 0
        self.any_order: AnyOrder | None = None
        self.capacity = 1
        self.log_mark = LogMark()

    @property
    def optimizer(self) -> Optimizer[Any]:
        if self._optimizer is not None:
            return self._optimizer
        assert self.any_order is not None
        return self.any_order.optimizer

    @property
    def evaluations(self) -> int:
        return self.optimizer.evaluations - self.known

    @property
    def left(self) -> int:
        """How many more evaluations the optimiser's budget allows."""
        optimizer = self.optimizer
        return sys.maxsize if optimizer.budget is None else optimizer.budget - optimizer.evaluations

    @property
    def best_feasible(self) -> float:
        optimizer = self.optimizer
        return math.inf if optimizer.best_violation > 0 else optimizer.best_f

    @property
    def between_batches(self) -> bool:
        return self.any_order is not None or not (self.optimizer.pending or len(self.spares))

    def plan(self, budget: int | None, workers: int) -> None:
        """Tell the optimiser this run's budget, and how many points to have ready at once."""
        self.optimizer.budget = None if budget is None else budget + self.known
        self.optimizer.workers = workers

    def warm_start(self, points: Floats, terms: Floats, constraints: Floats | None) -> None:
        """Take results from before this run, which its counts and budget leave out."""
        self.optimizer.inject(points, terms, constraints)
        self.known += len(points)
        self.history.add(0, np.array([self.best_feasible]))

    def become_asynchronous(self) -> None:
        """From now on points go out one at a time. No batch may be open."""
        self.any_order = AnyOrder(self.optimizer, remember=sys.maxsize)
        self.any_order.skip_to(self.first_id)
        self._optimizer = None

    def evaluate_batch(
        self,
        evaluator: Evaluator,
        interrupts: Interrupts,
        carry_on: Callable[[], bool],
        skip: bool,
        fill: int = 1,
        most: int | None = None,
    ) -> None:
        """Evaluate the rest of the batch, within the optimiser's budget and `most` points.

        Values are absorbed as they come in, so an error or a signal loses none that precede it.
        `carry_on` is called after each piece. A new batch is filled to a multiple of `fill`.
        """
        pieces = evaluator.pieces(self.open_points(fill)[:most], skip)
        try:
            while (piece := interrupts.next_of(pieces)) is not None:
                if len(piece.values):
                    self.absorb(piece.values.reshape(len(piece.values), -1))
                if piece.failed:
                    self.note_failures(piece.failed, piece.first_reason, piece.trace)
                if piece.error is not None:
                    raise error_of(piece)
                if not carry_on():
                    return
        finally:
            pieces.close()

    def open_points(self, fill: int) -> Floats:
        """The rest of the batch within the budget, or a new one of a multiple of `fill`."""
        optimizer = self.optimizer
        limit = None if optimizer.budget is None else self.left
        if len(self.spares) and not optimizer.pending:
            return self.spares[:limit]
        fresh = not optimizer.pending
        points = optimizer.ask(limit)
        if fresh and fill > 1:
            self.spares = optimizer.spare(-optimizer.pending % fill)
        return np.vstack([points, self.spares])[:limit] if len(self.spares) else points

    def checked(self, values: Floats) -> Floats:
        """An evaluator's values for `n` points as `n` rows.

        Raises:
            InputError: If the goal has another number of terms.
        """
        rows = values.reshape(len(values), -1)
        optimizer = self.optimizer
        goal, count = optimizer.goal, optimizer.constraints
        if not isinstance(goal, SeveralTerms):
            return rows
        if rows.shape[1] == 1 and np.isnan(rows).all():
            return np.full((len(rows), 1 + count), np.nan)
        width = rows.shape[1] - count
        has_failed = width == 1 and np.isnan(rows[:, 0]).all()
        if width < 1 or (count and not has_failed and goal.size not in (None, width)):
            then = f" and then {count} constraint value(s)" if count else ""
            raise WrongCount(
                f"the function must return {goal.size or 'its'} {goal.noun}{then}, got "
                f"{rows.shape[1]} number(s)"
            )
        goal.read("what the function returns", self.split(rows)[0], len(rows))
        return rows

    def split(self, rows: Floats) -> tuple[Floats, Floats | None]:
        """The terms, as the goal reads them, and the `(n, k)` constraint values if `k > 0`."""
        optimizer = self.optimizer
        width = rows.shape[1] - optimizer.constraints
        terms = rows[:, :width] if isinstance(optimizer.goal, SeveralTerms) else rows[:, 0]
        return terms, rows[:, width:] if optimizer.constraints else None

    def absorb(self, rows: Floats) -> None:
        """Take the rows of leading `open_points`."""
        before = _best_of(self.optimizer)
        self._accept(rows)
        self.first_id += len(rows)
        self.rejected = 0
        if _best_of(self.optimizer) != before:
            self._note_gain(rows)

    def absorb_each(self, rows: Sequence[Floats]) -> None:
        """`absorb`, for rows of which the failed ones may be narrower."""
        for _, alike in itertools.groupby(rows, key=len):
            self.absorb(np.array(list(alike)))

    def reject(self, constraints: Floats) -> None:
        """Tell, uncounted, that leading `open_points` break free constraints: `(n, k)` values."""
        self.optimizer.uncount(len(constraints))
        self._accept(np.column_stack([np.full(len(constraints), np.nan), constraints]))
        self.rejected += len(constraints)

    def tell(self, id: int, row: Floats) -> None:
        """Take one result of an asynchronous run."""
        assert self.any_order is not None
        optimizer = self.any_order.optimizer
        before = _best_of(optimizer)
        if len(row) == 1 and optimizer.goal.name == "value":  # the usual case needs no arrays
            self.any_order.tell(id, row.item())
        else:
            terms, constraints = self.split(row[None])
            self.any_order.tell(id, terms[0], constraints)
        if _best_of(optimizer) != before:
            self._note_gain(row[None])

    def inject(self, point: Floats, row: Floats) -> None:
        """Count a result of this run that no open point stands for."""
        before = _best_of(self.optimizer)
        terms, constraints = self.split(row[None])
        (self.any_order or self.optimizer).inject(point, terms[0], constraints)
        if _best_of(self.optimizer) != before:
            self._note_gain(row[None])

    def note_failures(self, count: int, reason: str, trace: str) -> None:
        self.failed += count
        self.first_reason = self.first_reason or reason
        self.first_trace = self.first_trace or trace

    def result(self, rules: Rules, rule: str) -> Result:
        x, fun, violation = self.optimizer.recommend()
        figures = Result(
            x=np.full(self.spares.shape[1], np.nan) if x is None else x,
            fun=fun,
            nfev=self.evaluations,
            nit=self.optimizer.iteration,
            success=False,
            message="",
            history=self.history.through(self.evaluations),
            nfail=self.failed,
            constr_violation=violation,
        )
        return rules.judged(figures, rule, self.first_reason, self.optimizer.goal)

    def _accept(self, rows: Floats) -> None:
        optimizer, own = self.optimizer, self.optimizer.pending
        if own:
            terms, constraints = self.split(rows[:own])
            optimizer.accept(terms, constraints=constraints)
        for row in rows[own:]:  # one at a time, so that no cut into pieces matters
            optimizer.inject(self.spares[0], *self.split(row[None]))
            self.spares = self.spares[1:]

    def _note_gain(self, rows: Floats) -> None:
        """Note where in the latest rows the new best point is, and put them in the history."""
        optimizer, before = self.optimizer, self.evaluations - len(rows)
        terms, constraints = self.split(rows)
        values = optimizer.goal.values(terms)
        violation = np.zeros(len(rows)) if constraints is None else violations(constraints)
        is_best = (values == optimizer.best_f) & (violation == optimizer.best_violation)
        self.last_gain = before + int(is_best.argmax()) + 1
        if self.best_feasible < self.history.best:
            self.history.add(before, np.where(violation > 0, np.nan, values))


def _best_of(optimizer: Optimizer[Any]) -> tuple[float, float]:
    return optimizer.best_violation if optimizer.constraints else 0.0, optimizer.best_f


def error_of(piece: Piece) -> BaseException:
    """The piece's error, with the `points` that the objective had."""
    assert piece.error is not None
    if piece.culprits is not None and not hasattr(piece.error, "points"):
        with contextlib.suppress(AttributeError):  # a frozen exception
            piece.error.points = piece.culprits  # type: ignore[attr-defined]
    return piece.error
