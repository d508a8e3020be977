"""The base of an algorithm that can also take its results one at a time, in any order."""

from abc import abstractmethod
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats
from .optimizer import Optimizer
from .parameters import Parameters
from .spaces.feasibility import read_constraints
from .spaces.goals import SeveralTerms

P = TypeVar("P", bound=Parameters)


class AsynchronousOptimizer(Optimizer[P]):
    """An optimiser that always has a useful point, however many others are still out.

    Its three methods are for drivers, and check nothing. Users reach them through `AnyOrder`.
    A batch that `ask` has opened must be told before the next `issue`.
    """

    def issue(self) -> tuple[int, Floats]:
        """Give a ticket and a `(D,)` point. This never waits."""
        ticket, point = self._issue()
        return ticket, self._for_caller(self._box.clip(point[None]))[0]

    def settle(
        self, ticket: int, point: Floats, value: ArrayLike, constraints: ArrayLike | None = None
    ) -> None:
        """Take the result of a ticket, however late, with the point as `issue` gave it."""
        points, values = point[None, self._free], np.array([value], dtype=float)
        if isinstance(self.goal, SeveralTerms):
            values = self.goal.read("value", values, 1)
        rows = None if constraints is None else np.reshape(constraints, (1, -1))
        table = read_constraints(rows, values, self.constraints)
        seen = self._record(points, values, table)
        self._constraint_values = table
        self._settle(ticket, points, seen)
        self._constraint_values = None

    @abstractmethod
    def abandon(self, ticket: int) -> None:
        """Stop waiting for a ticket. If its result comes after all, it may still be settled."""

    @abstractmethod
    def _issue(self) -> tuple[int, Floats]:
        """Give a ticket and a new, finite point in free coordinates. It is then clipped."""

    @abstractmethod
    def _settle(self, ticket: int, points: Floats, values: Floats) -> None:
        """Take one result as `(1, D)` and `(1,)` arrays. The ticket may be long forgotten."""
