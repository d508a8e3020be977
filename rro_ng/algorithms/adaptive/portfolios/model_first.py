"""Portfolios for few evaluations: a model-based search goes first, and the usual rows wait."""

import math

from numpy.random import Generator

from ..context import SearchContext
from ..solvers.bayesian.solver import BayesianTrustRegion
from ..solvers.initial_design import InitialDesign, LatinDesign
from .plain import needs_design
from .table import Portfolio, Row, SolverEnd, always, never

#: With a larger budget for each variable, the other solvers end as low and take far less time.
_MOST_BUDGET_PER_VARIABLE = 100
#: With more variables than this, a model of some hundred points knows too little.
_MOST_VARIABLES = 100
#: The model hands over after this many evaluations a variable.
_LIFE_PER_VARIABLE = 60
#: It does not hand over before this many evaluations.
_SHORTEST_LIFE = 100
#: Nor does it go on beyond this many.
_LONGEST_LIFE = 1000

_DESIGN = "Latin hypercube"
_MODEL = "Bayesian optimisation"


def has_few_evaluations(budget: float | None, dimension: int) -> bool:
    """A run with no budget may end at any time, so it starts as if it had few."""
    is_small = budget is None or budget <= _MOST_BUDGET_PER_VARIABLE * dimension
    return is_small and dimension <= _MOST_VARIABLES


def model_first(portfolio: Portfolio) -> Portfolio:
    """The same table, opened by a Latin hypercube and the model side by side."""
    rows = [
        Row(_DESIGN, LatinDesign, "design", opening=needs_design, head_start=_no_end),
        Row(_MODEL, _model, "population", opening=always),
        *map(_waiting, portfolio.rows),
    ]

    def final_evaluations(context: SearchContext) -> float:
        return portfolio.final_evaluations(context) if context.is_model_done else 0.0

    return portfolio._replace(rows=rows, final_evaluations=final_evaluations)


def _model(context: SearchContext, rng: Generator) -> BayesianTrustRegion:
    life = min(max(_LIFE_PER_VARIABLE * context.dimension, _SHORTEST_LIFE), _LONGEST_LIFE)
    return BayesianTrustRegion(context, life)


def _design_at_incumbent(context: SearchContext, rng: Generator) -> InitialDesign:
    return InitialDesign(context, rng, starts=context.starts[:0])


def _no_end(context: SearchContext) -> float:
    return math.inf


def _after_model(context: SearchContext, ending: SolverEnd) -> bool:
    return ending.name == _MODEL


def _in_vast_box(context: SearchContext, ending: SolverEnd) -> bool:
    return ending.name == _DESIGN and context.good_start is not None


def _waiting(row: Row) -> Row:
    """A row of the usual table, as it runs behind the model."""
    if row.name == "initial design":
        return row._replace(start=_design_at_incumbent, design=never, after=_after_model)
    if row.name in ("scale search", "descent from start"):
        return row._replace(after=_in_vast_box)
    if (after := row.after) is None:
        return row

    def is_due(context: SearchContext, ending: SolverEnd) -> bool:
        if row.name == "polish" and ending.name == _MODEL:
            return True
        return context.is_model_done and after(context, ending)

    return row._replace(after=is_due)
