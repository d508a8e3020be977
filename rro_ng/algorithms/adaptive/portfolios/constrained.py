"""The portfolio under constraints, in which descents lead and populations take what stalls them.

No axis is searched alone, since constraints tie even a sum over coordinates together.
"""

from functools import partial

from ..context import SearchContext
from ..solvers.cma.lagrangian import LagrangianStrategy
from . import sqp_starts, starts
from .plain import PLAIN, restarts
from .table import FOLLOW_UP, Portfolio, Row, SolverEnd, always, never

#: The steps for which the first descent has the workers to itself.
_FIRST_HEAD_STEPS = 40
#: The same for each later descent from the incumbent.
_LATER_HEAD_STEPS = 12
#: A descent of these rows gets a second one from its end, if it stalls at a new result.
_SQP_ROWS = ("polish", "multistart", "basin hop")


def descends_often(context: SearchContext) -> bool:
    return sqp_starts.has_slopes(context) and restarts(context)


def _after_other_solver(context: SearchContext, ending: SolverEnd) -> bool:
    """A strategy is followed up even with no new result, since it may end a little outside."""
    is_sqp = ending.name in (*_SQP_ROWS, "second polish")
    return not is_sqp and (ending.is_new or ending.name.endswith("strategy"))


def _after_stall(context: SearchContext, ending: SolverEnd) -> bool:
    return ending.name in _SQP_ROWS and ending.is_new and ending.status != "converged"


def _after_second_stall(context: SearchContext, ending: SolverEnd) -> bool:
    return ending.name == "second polish" and not (ending.is_new and ending.status == "converged")


def _head_start(context: SearchContext) -> float:
    steps = _LATER_HEAD_STEPS if "polish" in context.runs else _FIRST_HEAD_STEPS
    return steps * (2 * context.dimension + 3)


_polish = partial(
    Row,
    start=sqp_starts.from_incumbent,
    slot=FOLLOW_UP,
    share=1.5,
    needs=sqp_starts.has_slopes,
    head_start=_head_start,
)

ROWS = [
    PLAIN.row("initial design"),
    PLAIN.row("scale search"),
    PLAIN.row("descent from start"),
    _polish("polish", after=_after_other_solver),
    _polish("second polish", after=_after_stall),
    PLAIN.row("refining strategy")._replace(
        start=partial(starts.refining_strategy, LagrangianStrategy), after=_after_second_stall
    ),
    PLAIN.row("wide strategy")._replace(
        start=partial(starts.wide_strategy, LagrangianStrategy), opening=never
    ),
    PLAIN.row("small strategy")._replace(start=partial(starts.small_strategy, LagrangianStrategy)),
    PLAIN.row("nearby strategy")._replace(
        start=partial(starts.nearby_strategy, LagrangianStrategy)
    ),
    PLAIN.row("short evolution")._replace(slot="evolution", opening=never),
    PLAIN.row("differential evolution")._replace(slot="evolution"),
    Row("multistart", sqp_starts.from_anywhere, "descent", 4.0, descends_often, main=always),
    Row("basin hop", sqp_starts.basin_hop, "descent", 2.5, descends_often, main=always),
]

CONSTRAINED = Portfolio(ROWS)
