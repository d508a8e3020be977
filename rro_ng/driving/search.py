"""A run in progress: the state machine with its records. This is what a checkpoint holds."""

import contextlib
import math
import sys
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.evaluation.evaluators import Evaluator
from rro_ng.evaluation.objective import Piece
from rro_ng.optimizer import Optimizer
from rro_ng.spaces.feasibility import violations
from rro_ng.state import Stateful
from rro_ng.storage.log_writer import LogMark

from .any_order import AnyOrder
from .result import History, Result
from .signals import Interrupts
from .stopping import Rules


class Search(Stateful):
    """An optimiser, with the counts, history and numbering of the run that drives it.

    Outputs are `(n,)` values, or with `k` constraints `(n, 1 + k)` rows that open with the value.

    Attributes:
        spares: Points that fill up the current batch, and follow its own.
        known: How many of the optimiser's evaluations came from before this run.
        first_id: The log's id for the first point of the batch that has no value yet. In an
            asynchronous run, the id of ticket 0.
        early: By id, the outputs that have come back ahead of an earlier point of the batch.
        any_order: Holds the optimiser, once the run is asynchronous.
        tickets: How many `any_order` has given.
        capacity: How many of them are kept out at once.
        log_mark: How much of the log this state has taken in.
    """

    _stored_names: ClassVar = {"_optimizer": "optimizer"}

    any_order: AnyOrder | None

    def __init__(self, optimizer: Optimizer[Any]) -> None:
        self._optimizer: Optimizer[Any] | None = optimizer
        self.history = History()
        self.failed = 0
        self.first_trace = ""
        self.spares: Floats = np.empty((0, optimizer.bounds.dimension))
        self._begin_numbering()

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

    def warm_start(self, points: Floats, values: Floats, constraints: Floats | None) -> None:
        """Take results from before this run, which its counts and budget leave out."""
        self.optimizer.inject(points, values, constraints)
        self.known += len(points)
        self.history.add(0, np.array([self.best_feasible]))

    def become_asynchronous(self) -> None:
        """From now on points go out one at a time. No batch may be open."""
        self.any_order = AnyOrder(self.optimizer, remember=sys.maxsize)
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
                self.absorb(piece.values)
                if piece.failed:
                    self.note_failures(piece.failed, piece.trace)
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

    def absorb(self, outputs: Floats) -> None:
        """Take the outputs of leading `open_points`."""
        if not len(outputs):
            return
        optimizer = self.optimizer
        best, own = optimizer.best_f, optimizer.pending
        values, constraints = self._split(outputs)
        if own:
            own_constraints = None if constraints is None else constraints[:own]
            optimizer.accept(values[:own], constraints=own_constraints)
        for row in range(own, len(values)):  # one at a time, so that no cut into pieces matters
            spare_constraints = None if constraints is None else constraints[row : row + 1]
            optimizer.inject(self.spares[0], values[row], spare_constraints)
            self.spares = self.spares[1:]
        self.first_id += len(values)
        if optimizer.best_f < best or constraints is not None:
            self._note_progress(values, constraints)

    def tell(self, ticket: int, outputs: list[float]) -> None:
        """Take one result of an asynchronous run."""
        assert self.any_order is not None
        self.any_order.tell(ticket, outputs[0], outputs[1:] or None)
        self._note_one(outputs)

    def inject(self, point: Floats, outputs: list[float]) -> None:
        """Count a result of this run that no open point stands for."""
        if self.any_order is None:
            self.optimizer.inject(point, outputs[0], outputs[1:] or None)
        else:
            self.any_order.inject(point, outputs[0], outputs[1:] or None)
        self._note_one(outputs)

    def note_failures(self, count: int, trace: str) -> None:
        self.failed += count
        self.first_trace = self.first_trace or trace

    def result(self, rules: Rules, rule: str) -> Result:
        x, fun, violation = self.optimizer.recommend()
        success, message = rules.verdict(
            rule, best=fun, failed=self.failed, trace=self.first_trace, violation=violation
        )
        return Result(
            x=np.full(self.spares.shape[1], np.nan) if x is None else x,
            fun=fun,
            nfev=self.evaluations,
            nit=self.optimizer.iteration,
            success=success,
            message=message,
            history=self.history.through(self.evaluations),
            nfail=self.failed,
            constr_violation=violation,
        )

    def _split(self, outputs: Floats) -> tuple[Floats, Floats | None]:
        if outputs.ndim == 1:
            return outputs, None
        return outputs[:, 0], outputs[:, 1:] if self.optimizer.constraints else None

    def _note_one(self, outputs: list[float]) -> None:
        if outputs[0] == self.optimizer.best_f:
            self._note_progress(*self._split(np.array([outputs])))

    def _note_progress(self, values: Floats, constraints: Floats | None) -> None:
        """Put the latest evaluations in the history, if a feasible one is the best so far."""
        if self.best_feasible < self.history.best:
            if constraints is not None:
                values = np.where(violations(constraints) > 0, np.nan, values)
            self.history.add(self.evaluations - len(values), values)

    def _begin_numbering(self) -> None:
        self.known = 0
        self.first_id = self.optimizer.evaluations
        self.early: dict[str, list[float]] = {}
        self.any_order = None
        self.tickets = 0
        self.capacity = 1
        self.log_mark = LogMark()

    def _upgrade(self, version: int) -> None:
        super()._upgrade(version)
        if version < 2:
            self._begin_numbering()


def error_of(piece: Piece) -> BaseException:
    """The piece's error, with the `points` that the objective had."""
    assert piece.error is not None
    if piece.culprits is not None and not hasattr(piece.error, "points"):
        with contextlib.suppress(AttributeError):  # a frozen exception
            piece.error.points = piece.culprits  # type: ignore[attr-defined]
    return piece.error
