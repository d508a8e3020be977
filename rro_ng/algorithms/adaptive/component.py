"""What the searches of AdaptiveRRO have in common. Each is one component of a portfolio."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rro_ng.arrays import Floats, Mask
from rro_ng.spaces.box import Box
from rro_ng.state import Stateful

EPS = float(np.finfo(float).eps)

#: One row for each point, by which a component knows what the point was for.
Tags = NDArray[Any]
#: `(n, D)` points and their tags. There are none while a component waits for results.
Plan = tuple[Floats, Tags]


class Feedback(NamedTuple):
    """Results for some points that a component planned in its round number `round`.

    Attributes:
        values: Under constraints, a ranking with feasible points first.
        outputs: Under constraints, `(n, 1 + k)`: each point's own value and constraint values.
    """

    round: int
    tags: Tags
    points: Floats
    values: Floats
    outputs: Floats | None = None

    @property
    def table(self) -> Floats:
        """The outputs, which with no constraints are the values as a column."""
        return self.values[:, None] if self.outputs is None else self.outputs


class Component(Stateful, ABC):
    """One search from its start to its end, in coordinates where the box has sides of 1.

    It hands out points, collects their results in any order, and moves on by itself.

    Attributes:
        kind: How it was started, which decides the account that it spends from.
        point, value: The best that it knows.
        round: Goes up whenever it moves on, so that late results can be told from fresh ones.
        done: Whether it has ended.
    """

    def __init__(self, kind: str, limits: Box, point: Floats, value: float = np.inf) -> None:
        self.kind = kind
        self.limits = limits
        self.point = point.copy()
        self.value = value
        self.round = 0
        self.evaluations = 0
        self.done = False
        self._unsent, self._unsent_tags = self._nothing()

    def ask(self, rng: np.random.Generator, room: int, limit: int | None = None) -> Plan:
        """The points that it needs next, at most `limit`. It has about `room` workers."""
        if not len(self._unsent):
            with np.errstate(all="ignore"):
                self._unsent, self._unsent_tags = self._plan(rng, room)
        points, tags = self._unsent[:limit], self._unsent_tags[:limit]
        self._unsent = self._unsent[len(points) :]
        self._unsent_tags = self._unsent_tags[len(points) :]
        return points, tags

    def hedge(self, rng: np.random.Generator, room: int) -> Plan:
        """One more point that could stand in for a straggler, if there is a use for one."""
        return self._nothing()

    def tell(self, feedback: Feedback) -> None:
        """Collect results. Call `advance` once all that have arrived are told."""
        self.evaluations += len(feedback.values)
        best = feedback.values.argmin()
        if feedback.values[best] < self.value:
            self.point = feedback.points[best].copy()
            self.value = float(feedback.values[best])
        self._collect(feedback)

    @abstractmethod
    def advance(self, record: float) -> None:
        """Move on if enough results are in. `record` is the best value of all components."""

    def give_up(self) -> None:
        """Stop waiting for the points that are out."""

    @abstractmethod
    def _plan(self, rng: np.random.Generator, room: int) -> Plan:
        """New points within the limits. All that it planned before in this round are out."""

    @abstractmethod
    def _collect(self, feedback: Feedback) -> None:
        """Keep results for `advance`. Values may be anything but NaN."""

    def _next_round(self) -> None:
        self.round += 1
        self._unsent, self._unsent_tags = self._nothing()

    def _nothing(self) -> Plan:
        return np.empty((0, len(self.point))), np.arange(0)


class RoundBased(Component):
    """A component that plans some points, waits for them all, and then plans the next."""

    def __init__(self, kind: str, limits: Box, point: Floats, value: float = np.inf) -> None:
        super().__init__(kind, limits, point, value)
        self._points: Floats = np.empty((0, len(point)))
        self._values: Floats = np.empty(0)  # NaN until they come
        self._is_overdue = False

    def advance(self, record: float) -> None:
        lost = np.isnan(self._values)
        if len(self._values) and (self._is_overdue or not lost.any()):
            points, values = self._points, np.where(lost, np.inf, self._values)
            self._values, self._is_overdue = np.empty(0), False
            self._next_round()
            self._learn(points, values, lost)

    def give_up(self) -> None:
        self._is_overdue = len(self._values) > 0

    @abstractmethod
    def _design(self, rng: np.random.Generator) -> Floats:
        """The `(n, D)` points of the next round."""

    @abstractmethod
    def _learn(self, points: Floats, values: Floats, lost: Mask) -> None:
        """Take a whole round. Its values are `inf` where `lost`."""

    def _plan(self, rng: np.random.Generator, room: int) -> Plan:
        if len(self._values):
            return self._nothing()
        self._points = self.limits.clip(self._design(rng))
        self._values = np.full(len(self._points), np.nan)
        return self._points.copy(), np.arange(len(self._points))

    def _collect(self, feedback: Feedback) -> None:
        if feedback.round == self.round:
            self._values[feedback.tags] = feedback.values


def parabola(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Where the parabola through three points is lowest, and how far below the middle one.

    `x` and `y` are `(3, ...)`. The place is NaN if the parabola has no lowest point.
    """
    left_slope = (y[1] - y[0]) / (x[1] - x[0])
    right_slope = (y[2] - y[1]) / (x[2] - x[1])
    bend = (right_slope - left_slope) / (x[2] - x[0])
    slope = left_slope + bend * (x[1] - x[0])
    step = np.where(bend > 0, -slope / (2 * bend), np.nan)
    return x[1] + step, -slope * step / 2


def half_difference(values: Any, reference: Any) -> Any:
    """Half of `values - reference`. The whole could overflow, as values may span all doubles."""
    return values / 2 - reference / 2
