"""Portfolios for few evaluations: a model-based search goes first, and the usual rows wait."""

import math
from collections.abc import Callable

from numpy.random import Generator

from ..context import SearchContext
from ..solvers.bayesian.solver import BayesianTrustRegion
from ..solvers.initial_design import InitialDesign
from .table import Ending, Portfolio, Row, always, never

#: With a larger budget for each variable, the model would cost more time than it is worth.
_MOST_BUDGET_PER_VARIABLE = 150
#: With more variables than this, a model of some hundred points knows too little.
_MOST_VARIABLES = 100
#: The model hands over after this many evaluations a variable.
_LIFE_PER_VARIABLE = 60
#: It does not hand over before this many evaluations.
_SHORTEST_LIFE = 100
#: Nor does it go on beyond this many.
_LONGEST_LIFE = 1000

#: These rows follow up what the initial design has found, so they need not wait for the model.
_AFTER_DESIGN = ("scale search", "descent from start")


def has_few_evaluations(budget: float | None, dimension: int) -> bool:
    """A run with no budget may end at any time, so it starts as if it had few."""
    is_small = budget is None or budget <= _MOST_BUDGET_PER_VARIABLE * dimension
    return is_small and dimension <= _MOST_VARIABLES


def model_first(portfolio: Portfolio) -> Portfolio:
    """The same table, opened by the initial design and the model side by side."""
    design = portfolio.row("initial design")
    rows = [
        design._replace(start=_design, design=never, opening=design.design, head_start=_no_end),
        Row("Bayesian optimisation", _model, "population", opening=always),
        *(_waiting(row) for row in portfolio.rows if row is not design),
    ]

    def final_evaluations(context: SearchContext) -> float:
        return portfolio.final_evaluations(context) if context.is_model_done else 0.0

    return portfolio._replace(rows=rows, final_evaluations=final_evaluations)


def _design(context: SearchContext, rng: Generator) -> InitialDesign:
    return InitialDesign(context, rng, before_model=True)


def _model(context: SearchContext, rng: Generator) -> BayesianTrustRegion:
    life = min(max(_LIFE_PER_VARIABLE * context.dimension, _SHORTEST_LIFE), _LONGEST_LIFE)
    return BayesianTrustRegion(context, life)


def _no_end(context: SearchContext) -> float:
    return math.inf


def _waiting(row: Row) -> Row:
    """The row, with no follow-up before the model has ended."""
    if row.after is None or row.name in _AFTER_DESIGN:
        return row
    after: Callable[[SearchContext, Ending], bool] = row.after
    if row.name == "axis search":
        return row._replace(
            after=lambda context, ending: context.lattice is None and after(context, ending),
            head_start=None,
        )
    return row._replace(
        after=lambda context, ending: context.is_model_done and after(context, ending)
    )
