"""The portfolio for one value, with no constraints and no noise. The others borrow its rows."""

from functools import partial

import numpy as np
from numpy.random import Generator

from ..context import SearchContext
from ..solvers import brent_step
from ..solvers.brent_step import BrentStep
from ..solvers.cma.strategy import EvolutionStrategy, RefiningStrategy
from ..solvers.coordinate_search import CoordinateSearch
from ..solvers.initial_design import DESIGN_POINTS, InitialDesign
from ..solvers.quasi_newton.line_search import MOST_TRIALS_AT_ONCE
from ..solvers.scale_search import ScaleSearch
from . import starts
from .table import FOLLOW_UP, Portfolio, Row, SolverEnd, always

#: Above this many evaluations a variable, CMA-ES starts at once, with no differential evolution.
_AMPLE_BUDGET_PER_VARIABLE = 1400
#: Up to this many variables a differential evolution is worth going first, whatever the budget.
_FEW_VARIABLES = 3
#: The head start of a descent in steps, which is enough for most smooth basins.
_HEAD_STEPS = 60
#: A basin that the search found by itself may be poor, so its head start is at most this share.
_HEAD_SHARE = 0.1
#: However small the budget, a descent has this many steps to show whether it pays.
_FEWEST_HEAD_STEPS = 8
#: The evaluations a variable in which a strategy converges in a basin.
_BASIN_EVALUATIONS = 120
#: The same on the edge of a region with no values, where half of its samples are lost.
_EDGE_EVALUATIONS = 400
#: The final phase has at most this share of the budget.
_FINAL_SHARE = 0.15
#: The final phase has at most this many evaluations for each real variable.
_FINAL_EVALUATIONS = 140
#: The share of a follow-up once its head start is spent.
_FOLLOW_UP_SHARE = 1.5
#: With many workers there are few generations, and a wide strategy makes the most of large ones.
_WIDE_BONUS = 1.8

#: The rows whose solvers are descents, and so leave nothing to polish.
DESCENTS = ("descent from start", "polish", "multistart", "basin hop", "final polish")
#: The rows whose solvers are populations.
_POPULATIONS = ("short evolution", "differential evolution", "wide strategy")


def descends(context: SearchContext) -> bool:
    return context.params.gradient_flights and not context.discrete.all()


def restarts(context: SearchContext) -> bool:
    return context.params.restarts


def evolves(context: SearchContext) -> bool:
    return context.params.difference_flights


def _descends_often(context: SearchContext) -> bool:
    return descends(context) and restarts(context)


def _searches_axes(context: SearchContext) -> bool:
    return context.params.axis_flights


def needs_design(context: SearchContext) -> bool:
    """Earlier results stand in for the design, but the user's starts are always evaluated."""
    return len(context.starts) > 0 or len(context.archive) < DESIGN_POINTS


def is_ample(context: SearchContext) -> bool:
    n = context.dimension
    is_long = context.budget > _AMPLE_BUDGET_PER_VARIABLE * n
    return is_long and n > _FEW_VARIABLES and not context.is_parallel


def _opens_with_evolution(context: SearchContext) -> bool:
    return not is_ample(context) and not context.is_parallel


def has_had_no_evolution(context: SearchContext) -> bool:
    """With many workers there is no opening, and the short evolution runs beside the rest."""
    return not is_ample(context) and "short evolution" not in context.runs


def _has_had_evolution(context: SearchContext) -> bool:
    return not has_had_no_evolution(context)


def _after_good_start(context: SearchContext, ending: SolverEnd) -> bool:
    return ending.name == "initial design" and context.good_start is not None


def _after_separable_design(context: SearchContext, ending: SolverEnd) -> bool:
    is_small = context.dimension <= brent_step.MOST_AXES
    return ending.name == "initial design" and context.is_separable and is_small


def _after_new_incumbent(context: SearchContext, ending: SolverEnd) -> bool:
    if ending.name == "initial design":
        return context.good_start is None
    if ending.name == "descent from start":
        return not ending.is_best
    return ending.is_new and ending.name not in (*DESCENTS, "axis search", "refining strategy")


def _after_flat_descent(context: SearchContext, ending: SolverEnd) -> bool:
    """Integers and choices are flat axes too."""
    if ending.name == "initial design":
        return bool(context.discrete.all())
    has_flat_axes = len(context.flat_axes) > 0 or bool(context.discrete.any())
    return ending.name in DESCENTS and ending.is_new and has_flat_axes


def _after_unfinished_search(context: SearchContext, ending: SolverEnd) -> bool:
    """The short evolution has no time to converge, and a descent may get stuck."""
    if ending.name == "short evolution":
        return True
    is_stuck_at_start = ending.name == "descent from start" and ending.status != "converged"
    is_stuck_at_edge = ending.status == "blocked" and context.leader in DESCENTS
    return ending.is_new and ending.is_best and (is_stuck_at_start or is_stuck_at_edge)


def _population_leads(context: SearchContext) -> bool:
    return context.leader in _POPULATIONS


def _step_cost(context: SearchContext) -> int:
    """The evaluations of a gradient and a line search."""
    return context.dimension + 2 + min(context.workers, MOST_TRIALS_AT_ONCE)


def _whole_descent(context: SearchContext) -> float:
    return _HEAD_STEPS * _step_cost(context)


def _part_of_a_descent(context: SearchContext) -> float:
    affordable = max(_HEAD_SHARE * context.budget, _FEWEST_HEAD_STEPS * _step_cost(context))
    return min(_whole_descent(context), affordable)


def _few_steps(context: SearchContext) -> float:
    return 5 * _step_cost(context)


def _whole_strategy(context: SearchContext) -> float:
    return context.dimension * (
        _EDGE_EVALUATIONS if context.archive.has_holes else _BASIN_EVALUATIONS
    )


def final_evaluations(context: SearchContext, share: float = _FINAL_SHARE) -> float:
    reals = context.dimension if context.lattice is None else (~context.discrete).sum()
    return float(min(share * context.budget, _FINAL_EVALUATIONS * reals))


def _axis_search(context: SearchContext, rng: Generator) -> BrentStep:
    window = context.window(starts.global_sizes(context, rng))
    return BrentStep(window, context.archive.best_point, context.archive.best_value)


def _coordinate_search(context: SearchContext, rng: Generator) -> CoordinateSearch:
    archive = context.archive
    axes = np.union1d(context.flat_axes, np.flatnonzero(context.discrete))
    return CoordinateSearch(context.window(), archive.best_point, archive.best_value, axes=axes)


_follow_up = partial(Row, slot=FOLLOW_UP, share=_FOLLOW_UP_SHARE)

ROWS = [
    Row("initial design", InitialDesign, "design", design=needs_design),
    _follow_up(
        "scale search",
        ScaleSearch,
        needs=descends,
        after=_after_good_start,
        head_start=_whole_descent,
    ),
    _follow_up(
        "descent from start",
        starts.descent_from_start,
        needs=descends,
        after=_after_good_start,
        head_start=_whole_descent,
    ),
    _follow_up(
        "axis search",
        _axis_search,
        needs=_searches_axes,
        after=_after_separable_design,
        head_start=_whole_descent,
    ),
    _follow_up(
        "polish",
        starts.descent_from_incumbent,
        needs=descends,
        after=_after_new_incumbent,
        head_start=_part_of_a_descent,
    ),
    _follow_up(
        "coordinate search",
        _coordinate_search,
        needs=_searches_axes,
        after=_after_flat_descent,
        head_start=_part_of_a_descent,
    ),
    _follow_up(
        "refining strategy",
        partial(starts.refining_strategy, RefiningStrategy),
        needs=restarts,
        after=_after_unfinished_search,
        head_start=_whole_strategy,
    ),
    Row(
        "short evolution",
        starts.short_evolution,
        "population",
        needs=evolves,
        opening=_opens_with_evolution,
        main=has_had_no_evolution,
        parallel_slot="evolution",
    ),
    Row(
        "wide strategy",
        partial(starts.wide_strategy, EvolutionStrategy),
        "population",
        opening=is_ample,
        main=always,
        parallel_slot="strategy",
        parallel_bonus=_WIDE_BONUS,
    ),
    Row(
        "differential evolution",
        starts.long_evolution,
        "population",
        needs=evolves,
        main=_has_had_evolution,
        parallel_slot="evolution",
    ),
    Row(
        "small strategy",
        partial(starts.small_strategy, EvolutionStrategy),
        "population",
        share=0.4,
        needs=restarts,
        main=always,
        parallel_slot="strategy",
    ),
    Row(
        "nearby strategy",
        partial(starts.nearby_strategy, EvolutionStrategy),
        "population",
        share=0.4,
        needs=restarts,
        main=always,
        parallel_slot="strategy",
    ),
    Row(
        "multistart",
        starts.descent_from_anywhere,
        "descent",
        share=0.4,
        needs=_descends_often,
        main=always,
    ),
    Row("basin hop", starts.basin_hop, "descent", share=0.25, needs=_descends_often, main=always),
    Row(
        "final polish",
        starts.descent_from_incumbent,
        "final",
        share=_FOLLOW_UP_SHARE,
        needs=descends,
        final=_population_leads,
        head_start=_few_steps,
    ),
]

PLAIN = Portfolio(ROWS, final_evaluations)
