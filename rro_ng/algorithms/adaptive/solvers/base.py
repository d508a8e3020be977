"""The interface of a solver, and a base for those that wait for whole rounds of results."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rro_ng.arrays import Floats, Mask
from rro_ng.spaces.box import Box
from rro_ng.state import Stateful

from ..context import SearchContext

#: One row for each point, by which a solver knows what the point was for.
Tags = NDArray[Any]
#: `(n, D)` points and their tags. There are none while a solver waits for results.
Plan = tuple[Floats, Tags]
#: Why a solver has ended. One that is "blocked" has run into a region with no values.
Status = Literal["converged", "stalled", "blocked"]


class Feedback(NamedTuple):
    """Results for some points that a solver planned in its round number `round`.

    Attributes:
        points: As the solver gave them, before any rounding to integers.
        values, outputs: As in the archive.
    """

    round: int
    tags: Tags
    points: Floats
    values: Floats
    outputs: Floats


class BaseSolver(Stateful, ABC):
    """One run of one method. It hands out points, and takes their results in any order.

    A method implements `_plan` and `advance`. It can read all results from the archive, and may
    follow its own in `_collect`. A point that the archive has already costs no evaluation, and
    its result comes back at once. The attributes are the checkpoint, so they are plain data.

    Attributes:
        point, value: The best of its start and its own results.
        round: Goes up whenever it moves on, so that late results can be told from fresh ones.
        pending: How many of its points it is waiting for.
        is_slow: Whether it gains so slowly that other solvers should not wait for its end.
        was_promising: At its end, whether more solvers like it would pay. None if it cannot tell.
        done, status: Whether it has ended, and why.
    """

    #: It is told to `give_up` once its points have been pending this many times as long as usual.
    patience: ClassVar[float] = 2.0

    def __init__(self, limits: Box, point: Floats, value: float = np.inf) -> None:
        self.limits = limits
        self.point = point.copy()
        self.value = value
        self.round = 0
        self.evaluations = 0
        self.pending = 0
        self.is_slow = False
        self.was_promising: bool | None = None
        self.done = False
        self.status: Status = "stalled"
        self._unsent, self._unsent_tags = self._nothing()

    def ask(self, context: SearchContext, rng: np.random.Generator, limit: int | None) -> Plan:
        """The points that it needs next, at most `limit`."""
        if not len(self._unsent):
            self._unsent, self._unsent_tags = self._plan(context, rng, limit or context.workers)
        points, tags = self._unsent[:limit], self._unsent_tags[:limit]
        self._unsent = self._unsent[len(points) :]
        self._unsent_tags = self._unsent_tags[len(points) :]
        self.pending += len(points)
        return points, tags

    def tell(self, feedback: Feedback) -> None:
        """Collect results. The scheduler calls `advance` once all that have arrived are told."""
        self.evaluations += len(feedback.values)
        self.pending = max(0, self.pending - len(feedback.values))
        best = feedback.values.argmin()
        if feedback.values[best] < self.value:
            self.point = feedback.points[best].copy()
            self.value = float(feedback.values[best])
        self._collect(feedback)

    @abstractmethod
    def advance(self, context: SearchContext) -> None:
        """Move on if enough results are in, and set `done` at the end."""

    def give_up(self) -> None:
        """Stop waiting for the pending points. Their results may still come."""
        self.pending = 0

    @abstractmethod
    def _plan(self, context: SearchContext, rng: np.random.Generator, count: int) -> Plan:
        """New points within the limits. `count` workers are free, and further points are queued."""

    def _collect(self, feedback: Feedback) -> None:
        """Keep results for `advance`. Values may be anything but NaN."""

    def _next_round(self) -> None:
        self.round += 1
        self._unsent, self._unsent_tags = self._nothing()

    def _nothing(self) -> Plan:
        return np.empty((0, len(self.point))), np.arange(0)


class RoundBased(BaseSolver):
    """A solver that plans some points, waits for them all, and then plans the next."""

    def __init__(self, limits: Box, point: Floats, value: float = np.inf) -> None:
        super().__init__(limits, point, value)
        self._points: Floats = np.empty((0, len(point)))
        self._values: Floats = np.empty(0)  # These are NaN until they come.
        self._is_overdue = False

    def advance(self, context: SearchContext) -> None:
        lost = np.isnan(self._values)
        if len(self._values) and (self._is_overdue or not lost.any()):
            points, values = self._points, np.where(lost, np.inf, self._values)
            self._values, self._is_overdue = np.empty(0), False
            self._next_round()
            self._learn(context, points, values, lost)

    def give_up(self) -> None:
        super().give_up()
        self._is_overdue = len(self._values) > 0 and not len(self._unsent)

    @abstractmethod
    def _design(self, rng: np.random.Generator) -> Floats:
        """The `(n, D)` points of the next round."""

    @abstractmethod
    def _learn(self, context: SearchContext, points: Floats, values: Floats, lost: Mask) -> None:
        """Take a whole round. Its values are `inf` where `lost`."""

    def _plan(self, context: SearchContext, rng: np.random.Generator, count: int) -> Plan:
        if len(self._values):
            return self._nothing()
        self._points = self.limits.clip(self._design(rng))
        self._values = np.full(len(self._points), np.nan)
        return self._points.copy(), np.arange(len(self._points))

    def _collect(self, feedback: Feedback) -> None:
        if feedback.round == self.round:
            self._values[feedback.tags] = feedback.values
