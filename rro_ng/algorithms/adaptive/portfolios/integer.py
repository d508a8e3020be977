"""The portfolio for a problem of mostly integers and some reals, with no constraints or noise.

Its descents are SQP, which moves integers too. Its strategies end once they have settled on their
integers, and the end of the budget goes to the reals that they leave unfinished.
"""

import math
from functools import partial

from rro_ng.spaces.lattice import Lattice

from ..context import SearchContext
from ..solvers.cma.integers import RealsStrategy, SettlingStrategy
from . import plain, sqp_starts, starts
from .table import Portfolio, always

#: It takes problems in which at least this share of the coordinates are integers.
_LEAST_SHARE = 0.5
#: With more coordinates than this, the subproblems of SQP cost too much.
_MOST_COORDINATES = 40
#: The first deviation of a refining strategy in scales, which has to reach other integers.
_REFINING_DEVIATION = 0.25
#: From this many evaluations a variable, the other solvers need not wait for the short evolution.
_AMPLE_BUDGET_PER_VARIABLE = 200
#: The reals get at most this share of the budget at its end.
_FINAL_SHARE = 0.1


def is_mostly_integers(lattice: Lattice) -> bool:
    is_mixed = lattice.ordered.mean() >= _LEAST_SHARE and not lattice.discrete.all()
    return bool(is_mixed and len(lattice.ordered) <= _MOST_COORDINATES)


def _has_small_budget(context: SearchContext) -> bool:
    is_small = context.budget < _AMPLE_BUDGET_PER_VARIABLE * context.dimension
    return is_small and not context.is_parallel


def _rest_of_the_budget(context: SearchContext) -> float:
    return math.inf


_row = plain.PLAIN.row

ROWS = [
    _row("initial design"),
    _row("scale search"),
    _row("descent from start"),
    _row("axis search"),
    _row("polish")._replace(start=sqp_starts.from_incumbent, needs=sqp_starts.has_slopes),
    _row("coordinate search"),
    _row("refining strategy")._replace(
        start=partial(
            starts.refining_strategy, SettlingStrategy, deviation=_REFINING_DEVIATION, growth=2
        )
    ),
    _row("short evolution")._replace(opening=_has_small_budget),
    _row("wide strategy")._replace(start=partial(starts.wide_strategy, SettlingStrategy)),
    _row("differential evolution"),
    _row("small strategy")._replace(start=partial(starts.small_strategy, SettlingStrategy)),
    _row("nearby strategy"),
    _row("multistart")._replace(start=sqp_starts.from_anywhere),
    _row("basin hop")._replace(start=sqp_starts.basin_hop),
    _row("final polish")._replace(final=always, head_start=_rest_of_the_budget),
    _row("final polish")._replace(
        name="final strategy",
        start=RealsStrategy,
        needs=always,
        final=always,
        head_start=_rest_of_the_budget,
    ),
]

INTEGER = Portfolio(ROWS, partial(plain.final_evaluations, share=_FINAL_SHARE))
