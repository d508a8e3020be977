"""What a portfolio's table is made of: a row for each kind of solver."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from ..archive import Archive
from ..context import SearchContext
from ..solvers.base import BaseSolver, Status

#: A run goes through these in order. The first two end when their solvers have.
Phase = Literal["design", "opening", "main", "final"]

#: The slot of the solvers that follow up another's result. They wait for the design's end.
FOLLOW_UP = "follow-up"
#: The name in the outcome of results that no running solver asked for.
OUTSIDE = "outside"


class SolverEnd(NamedTuple):
    """How the solver of the row `name` has ended.

    Attributes:
        is_new: Whether its result beats those of all solvers that ended before it.
        is_best: Whether its result is the incumbent.
    """

    name: str
    status: Status
    is_new: bool
    is_best: bool


Condition = Callable[[SearchContext], bool]


def always(context: SearchContext) -> bool:
    return True


def never(context: SearchContext) -> bool:
    return False


class Row(NamedTuple):
    """One kind of solver: how it starts, when, and with what share of the evaluations.

    Attributes:
        slot: Solvers with the same slot run one after another.
        needs: Whether the problem and the switches allow this row at all.
        design, opening, final: Whether it is queued to run once, when that phase begins.
        main: Whether it may start, again and again, in the main and the final phase.
        after: Whether it is queued to run once, when a solver has ended like this.
        head_start: The evaluations for which a new solver goes before all others.
        parallel_slot: With many workers, this is its slot in the main phase. With none, it runs
            beside all other rows.
        parallel_bonus: With many workers, it gets this many times its share.
    """

    name: str
    start: Callable[[SearchContext, np.random.Generator], BaseSolver]
    slot: str
    share: float = 1.0
    needs: Condition = always
    design: Condition = never
    opening: Condition = never
    main: Condition = never
    final: Condition = never
    after: Callable[[SearchContext, SolverEnd], bool] | None = None
    head_start: Callable[[SearchContext], float] | None = None
    parallel_slot: str | None = None
    parallel_bonus: float = 1.0


class Portfolio(NamedTuple):
    """The rows for one kind of problem. Of two rows that are equally due, the earlier starts.

    Attributes:
        final_evaluations: The final phase begins when fewer evaluations than this are left.
    """

    rows: list[Row]
    final_evaluations: Callable[[SearchContext], float] = lambda context: 0.0
    archive: type[Archive] = Archive

    def row(self, name: str) -> Row:
        return next(row for row in self.rows if row.name == name)
