"""Ask for one point at a time, and tell the results in any order, late or never."""

import math
import numbers
import reprlib
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.asynchronous import AsynchronousOptimizer
from rro_ng.errors import InputError, OrderError
from rro_ng.models.lag import Lag
from rro_ng.optimizer import Optimizer
from rro_ng.spaces.box import Box
from rro_ng.spaces.feasibility import read_constraints
from rro_ng.spaces.goals import SeveralTerms
from rro_ng.state import Stateful, stream

from .open_batch import OpenBatch

#: A batch waits for this many mean lags, which covers most results when times are uneven.
_PATIENCE_IN_LAGS = 1.5
#: A point is overdue only after this many later results, however few the workers.
_OVERDUE_RESULTS = 1000
#: Beyond those, each worker may finish this many evaluations while it is out.
_OVERDUE_ROUNDS = 10
#: The algorithm gets this many tries to give a spare point that is not out already.
_OWN_TRIES = 4
#: Uniform points follow, up to this many tries in all. A small space may have none left.
_ALL_TRIES = 24

#: The value of a point, or its `(m,)` terms if the goal has several.
Terms = float | Floats


@dataclass
class _Outstanding(Stateful):
    """A point that is out. It is held as text, so that a thousand do not make a thousand arrays.

    Attributes:
        key: Equal for points that have one value.
        left: How many results were in when it went out.
        issued: The handle by which an asynchronous optimiser knows it.
    """

    point: str
    key: str
    left: int
    issued: int | None


class AnyOrder(Stateful):
    """Drives any algorithm one point at a time, for a scheduler of your own.

    `ask` never waits, and results may come in any order, late or never. An algorithm that works
    in batches gives spare points while its batch is out, and goes on without the results that are
    more than about one round late. Those still teach it when they come.

    The same calls in the same order give the same points. It can be pickled, with points out. It
    is not thread-safe.

    Args:
        optimizer: From `rro_ng.create`, with `workers` set to the usual number of points out.
            Do not call its own `ask` and `tell` while it is driven from here.
        remember: How many tickets are kept however long they have been out. Beyond these, the
            oldest is forgotten once it is overdue, by over 1,000 later results.

    Attributes:
        optimizer: Its `best_x`, `best_f`, `evaluations` and `recommend()` take in each result as
            soon as it is told.
    """

    #: Whether a batch is closed by its last result, and not only by the next `ask`.
    _closes_at_once: ClassVar[bool] = True

    def __init__(self, optimizer: Optimizer[Any], *, remember: int = 1000) -> None:
        if not isinstance(optimizer, Optimizer):
            raise InputError(
                f"optimizer must come from rro_ng.create(name, bounds), "
                f"got {reprlib.repr(optimizer)}"
            )
        self.optimizer = optimizer
        self._remember = checks.whole("remember", remember, 0)
        self._rng = stream(np.random.default_rng(0))  # only for spare points of last resort
        self._asks = 0
        self._results = 0
        self._lag = Lag()
        self._tickets: dict[str, _Outstanding] = {}
        self._keys_out: dict[str, int] = {}  # with the count of results when each left
        self._batch: OpenBatch | None = None

    @property
    def pending(self) -> dict[int, Floats]:
        """A new dict of the points that are out, by ticket, the oldest first."""
        return {int(ticket): self._point(out.point) for ticket, out in self._tickets.items()}

    @property
    def next_ticket(self) -> int:
        """For drivers: the ticket that the next `ask` gives."""
        return self._asks

    def skip_to(self, ticket: int) -> None:
        """For drivers: give no further ticket below this one."""
        self._asks = max(self._asks, ticket)

    def is_out(self, ticket: int) -> bool:
        """Whether `ticket` is in `pending`, without building that."""
        return str(ticket) in self._tickets

    def ask(self) -> tuple[int, Floats]:
        """Give a ticket and a new `(D,)` point. Tickets count from 0.

        A point that is out is not given again, unless the objective is noisy or a small discrete
        space has no other.
        """
        self._forget_the_overdue()
        issued, point = self._next_point()
        return self.hand_out(point, issued)

    def hand_out(self, point: Floats, issued: int | None = None) -> tuple[int, Floats]:
        """For drivers: `ask`, for a checked point of their own choice."""
        ticket, key = self._asks, self._key(point)
        self._asks += 1
        self._keys_out.setdefault(key, self._results)
        self._tickets[str(ticket)] = _Outstanding(self._text(point), key, self._results, issued)
        return ticket, point.copy()

    def tell(self, ticket: int, value: ArrayLike, constraints: ArrayLike | None = None) -> None:
        """Take the result for a ticket. Tell NaN for an evaluation that failed.

        Args:
            value: A number, or a row of them if the optimiser's goal has several terms.
            constraints: The point's `k` constraint values, if the search has any.

        Raises:
            InputError: If the ticket is not out or the result is malformed. Nothing changes.
        """
        out = self._find(ticket)
        number, row = self._read_result(value, constraints)
        del self._tickets[str(ticket)]
        self._take(self._point(out.point), out.key, number, row, issued=out.issued)

    def reject(self, ticket: int, constraints: ArrayLike | None = None) -> None:
        """For drivers: take back a ticket whose point breaks a constraint and is not evaluated.

        The search learns the `k` constraint values, which are NaN where unknown, and counts no
        evaluation. If the ticket was the latest, the next `ask` gives it again.
        """
        self._find(ticket)
        self.optimizer.uncount()
        self.tell(ticket, math.nan, constraints)
        if ticket == self._asks - 1:
            self._asks = ticket

    def lose(self, ticket: int) -> None:
        """Say that a ticket's result will never come. That says nothing about its point.

        Raises:
            InputError: If the ticket is not out.
        """
        out = self._find(ticket)
        self._drop(str(ticket))
        self._keys_out.pop(out.key, None)
        if self._batch is not None:
            self._batch.give_up(out.key)

    def inject(
        self, point: ArrayLike, value: ArrayLike, constraints: ArrayLike | None = None
    ) -> None:
        """Take a result that has no ticket: a warm start, or one whose ticket was given up.

        Raises:
            InputError: If the point is not in the search space or the result is malformed.
        """
        rows = self.optimizer.bounds.read_points("point", point)
        if len(rows) != 1:
            raise InputError(f"point must be one point, got {len(rows)}: inject them one by one")
        number, row = self._read_result(value, constraints)
        self._take(rows[0], self._key(rows[0]), number, row, issued=None)

    def _next_point(self) -> tuple[int | None, Floats]:
        """A point, after the optimiser's handle for it if it gives one."""
        closed = None
        if self._batch is not None:
            patience = max(1, self.optimizer.workers - 1, _PATIENCE_IN_LAGS * self._lag.mean)
            closed = self._close_batch() if self._batch.is_over(patience) else None
        self._prepare(closed)
        if self._is_stuck():
            return None, self._spare_point()
        if self._batch is None:
            assert isinstance(self.optimizer, AsynchronousOptimizer)
            return self.optimizer.issue()
        while self._batch.unsent:
            point = self._batch.next_point
            key = self._key(point)
            self._batch.advance(key)
            if key not in self._keys_out:  # else its slot shares the result that is on its way
                return None, point
        return None, self._spare_point()

    def _needs_batch(self) -> bool:
        """An asynchronous optimiser needs one only to finish what it began in whole batches."""
        by_batches = self.optimizer.pending or not isinstance(self.optimizer, AsynchronousOptimizer)
        return self._batch is None and bool(by_batches)

    def _prepare(self, closed: OpenBatch | None) -> None:
        """Get ready to give a point. `closed` is the batch that has just ended, if one has."""
        if self._needs_batch():
            self._batch = OpenBatch(self.optimizer)

    def _is_stuck(self) -> bool:
        """Whether to give a spare point, though the optimiser may have one of its own."""
        return False

    def _close_batch(self) -> OpenBatch:
        batch, self._batch = self._batch, None
        assert batch is not None
        batch.close(self.optimizer)
        return batch

    def _spare_point(self) -> Floats:
        space = self.optimizer.space
        for attempt in range(_ALL_TRIES):
            if attempt < _OWN_TRIES:
                points = self.optimizer.spare(1)
            else:
                points = self._spare_region(attempt / _ALL_TRIES).uniform(self._rng, 1)
                points = points if space is None else space.snap(points)
            point: Floats = points[0]
            if self._key(point) not in self._keys_out:
                break
        return point

    def _spare_region(self, tried: float) -> Box:
        """Where to look for a point that is not out, once this share of the tries has failed."""
        return self.optimizer.bounds

    def _take(
        self, point: Floats, key: str, terms: Terms, constraints: Floats | None, issued: int | None
    ) -> None:
        """Pass on a checked result."""
        if self._batch is not None and self._batch.fill(key, terms, constraints):
            table = None if constraints is None else constraints[None]
            self.optimizer.record(point[None], np.array([terms]), table)
        elif issued is not None:
            assert isinstance(self.optimizer, AsynchronousOptimizer)
            self.optimizer.settle(issued, point, terms, constraints)
        else:
            self._take_stray(point, terms, constraints)
        left = self._keys_out.pop(key, None)
        if left is not None:
            self._lag.observe(self._results - left)
        self._results += 1
        if self._closes_at_once and self._batch is not None and self._batch.is_over(math.inf):
            self._close_batch()

    def _take_stray(self, point: Floats, terms: Terms, constraints: Floats | None) -> None:
        """Pass on a result that nothing waits for."""
        self.optimizer.inject(point, terms, constraints)

    def _read_result(self, given: object, constraints: object) -> tuple[Terms, Floats | None]:
        goal = self.optimizer.goal
        value: Terms
        if isinstance(goal, SeveralTerms):
            value = goal.read("value", given, 1)[0]
        elif isinstance(given, float):
            value = given
        else:
            value = float(checks.values_for("value", [given], 1)[0])
        if constraints is None and not self.optimizer.constraints:
            return value, None
        table = read_constraints(constraints, np.array([value]), self.optimizer.constraints)
        return value, None if table is None else table[0]

    def _find(self, ticket: object) -> _Outstanding:
        if type(ticket) is int and (out := self._tickets.get(str(ticket))):
            return out  # the usual case, before the slower checks
        if isinstance(ticket, bool) or not isinstance(ticket, numbers.Integral):
            raise InputError(
                f"ticket must be the number from `ticket, point = ask()`, "
                f"got {reprlib.repr(ticket)}"
            )
        if str(ticket) in self._tickets:
            return self._tickets[str(ticket)]
        if not 0 <= int(ticket) < self._asks:
            raise OrderError(
                f"ticket {ticket} is unknown: ask() has given {self._asks} ticket(s), counting "
                f"from 0. For a point from elsewhere, call inject(point, value)"
            )
        raise OrderError(
            f"ticket {ticket} is no longer out: it was told or lost already, or forgotten as "
            f"overdue. If this result is new, call inject(point, value)"
        )

    def _forget_the_overdue(self) -> None:
        """Keep memory flat when results never come."""
        rounds = _OVERDUE_ROUNDS * max(self.optimizer.workers, self._lag.mean)
        oldest = self._results - _OVERDUE_RESULTS - rounds
        while self._keys_out:
            key = next(iter(self._keys_out))
            if self._keys_out[key] >= oldest:
                break
            del self._keys_out[key]
        while len(self._tickets) > self._remember:
            ticket = next(iter(self._tickets))
            if self._tickets[ticket].left >= oldest:
                break
            self._drop(ticket)

    def _drop(self, ticket: str) -> None:
        issued = self._tickets.pop(ticket).issued
        if issued is not None:
            assert isinstance(self.optimizer, AsynchronousOptimizer)
            self.optimizer.abandon(issued)

    def _key(self, point: Floats) -> str:
        """Equal for points that have one value."""
        return self._text(point)

    @staticmethod
    def _text(point: Floats) -> str:
        return point.tobytes().decode("latin-1")

    @staticmethod
    def _point(text: str) -> Floats:
        return np.frombuffer(text.encode("latin-1")).copy()
