"""The records by which results find their way back to the solver that asked for them."""

from dataclasses import dataclass, field, replace

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.models.lag import Lag
from rro_ng.state import Stateful

from .portfolios.table import OUTSIDE
from .solvers.base import BaseSolver, Tags


@dataclass(eq=False)
class Proposal(Stateful):
    """Points that a solver has asked for.

    Attributes:
        name, number: The solver's row, and which of that row's solvers it is.
        round: The solver's round when it asked.
        sent_at: The count of results when it asked.
        keys: The points' keys in the archive.
    """

    points: Floats
    tags: Tags
    name: str
    number: int
    round: int
    sent_at: int
    keys: list[str] = field(default_factory=list)

    @classmethod
    def outside(cls, points: Floats, *, sent_at: int) -> "Proposal":
        """Points that no solver has asked for."""
        return cls(points, np.arange(len(points)), OUTSIDE, number=0, round=0, sent_at=sent_at)

    def part(self, rows: list[int]) -> "Proposal":
        keys = [self.keys[row] for row in rows]
        return replace(self, points=self.points[rows], tags=self.tags[rows], keys=keys)


@dataclass(eq=False)
class SolverRun(Stateful):
    """A running solver. Times are counts of results.

    Attributes:
        head_start: The evaluations for which it still goes before all others.
        is_waiting: Whether it had no points when it was last asked.
        has_news: Whether it has been told something since it last advanced.
    """

    solver: BaseSolver
    slot: str
    number: int
    head_start: float
    lag: Lag
    is_waiting: bool = False
    has_news: bool = False
    last_sent_at: int = 0

    def is_overdue(self, now: int) -> bool:
        """Whether even its latest point has been pending for too long."""
        if not (self.solver.pending or self.is_waiting):
            return False
        return now - self.last_sent_at >= self.solver.patience * (self.lag.mean + 1)

    def give_up(self) -> None:
        self.is_waiting = False
        self.has_news = True
        self.solver.give_up()
