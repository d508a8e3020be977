"""The portfolio for a fit: a descent from the start, and then descents into other valleys.

Differences measure the Jacobian in the best valley, at the latest when the budget ends.
"""

import math

import numpy as np
from numpy.random import Generator

from rro_ng.arrays import Mask

from ..context import SearchContext
from ..solvers.gauss_newton.archive import FitArchive
from ..solvers.gauss_newton.descent import GaussNewton
from ..solvers.gauss_newton.jacobian import CentralDifferences, measured_jacobian
from ..solvers.gauss_newton.linearity import LinearityTest
from ..solvers.gauss_newton.log_scale import LogScale
from . import plain
from .table import FOLLOW_UP, Portfolio, Row, SolverEnd, always

#: A descent ends when it can gain less than this share of the cost. That is far inside the
#: parameters' standard errors.
_TOLERANCE = 1e-6
#: The best valley is then followed down to this share.
_POLISH_TOLERANCE = 1e-13
#: The first descent has the workers to itself for this many evaluations a variable, or rounds.
_HEAD_START = 40
#: A restart is a normal step on the log scale from the start, with a deviation between these.
_NEAREST_RESTART = 0.5
_FURTHEST_RESTART = 2.0
#: From this many evaluations a variable, the budget's end is kept for the Jacobian.
_JACOBIAN_BUDGET = 20
#: With less, that is done once D + 1 evaluations have gained under this share of the cost.
_REAL_GAIN = 0.01
#: A descent has taken its first steps after this many times D + 1 evaluations.
_FIRST_PROBES = 3
#: Differences wait for this many evaluations a variable, since an early valley may not last.
_JACOBIAN_DELAY = 30
#: After this many evaluations a variable, a population joins in, for residuals without slopes.
_POPULATION_DELAY = 100


def _ordered(context: SearchContext) -> Mask:
    """The reals and the integers, along which slopes mean something."""
    is_real = ~context.discrete
    return is_real if context.lattice is None else is_real | context.lattice.ordered


def _has_slopes(context: SearchContext) -> bool:
    return bool(_ordered(context).any())


def _has_reals(context: SearchContext) -> bool:
    return not context.discrete.all()


def _is_mixed(context: SearchContext) -> bool:
    return _has_reals(context) and bool(context.discrete.any())


def _restarts(context: SearchContext) -> bool:
    return _has_slopes(context) and plain.restarts(context)


def _from_start(context: SearchContext, rng: Generator) -> GaussNewton:
    """From the best of the user's starts and the earlier results, or else from anywhere."""
    starts = context.starts
    if context.archive.best_value < math.inf:
        starts = np.vstack([starts, context.archive.best_point])
    if not len(starts):
        return _from_anywhere(context, rng)
    return GaussNewton(context, rng, starts, LogScale(context, _ordered(context)), _TOLERANCE)


def _from_near_start(context: SearchContext, rng: Generator) -> GaussNewton:
    scale = LogScale(context, _ordered(context))
    start = context.starts[0] if len(context.starts) else context.archive.best_point
    deviation = rng.uniform(_NEAREST_RESTART, _FURTHEST_RESTART)
    steps = deviation * rng.standard_normal((1, scale.dimension))
    return GaussNewton(context, rng, scale.either_way(context, start, steps), scale, _TOLERANCE)


def _from_anywhere(context: SearchContext, rng: Generator) -> GaussNewton:
    """From the best of some points that are uniform on the log scale."""
    whole, home = LogScale(context, np.full(context.dimension, True)), context.home
    shares = rng.random((context.dimension + 2, context.dimension))
    starts = whole.points(context, home.low, shares * whole.steps(home.low, home.high))
    return GaussNewton(context, rng, starts, LogScale(context, _ordered(context)), _TOLERANCE)


def _basin_hop(context: SearchContext, rng: Generator) -> GaussNewton:
    """The reals are fitted anew, with one or two integers or choices changed, or else one real."""
    scale, start = LogScale(context, ~context.discrete), context.archive.best_point
    if context.lattice is None or not context.discrete.any():
        steps = np.diag(_FURTHEST_RESTART * rng.standard_normal(scale.dimension))
        starts = scale.either_way(context, start, rng.choice(steps, 1))
    else:
        starts = context.lattice.neighbour(rng, start, int(rng.integers(1, 3)))[None]
    return GaussNewton(context, rng, starts, scale, _TOLERANCE)


def _polish(context: SearchContext, rng: Generator) -> GaussNewton:
    start = context.archive.best_point[None]
    return GaussNewton(context, rng, start, LogScale(context, ~context.discrete), _POLISH_TOLERANCE)


def _has_one_start(context: SearchContext) -> bool:
    return len(context.starts) == 1 and not len(context.archive)


def _has_not_started(context: SearchContext) -> bool:
    return "descent from start" not in context.runs


def _lacks_jacobian(context: SearchContext) -> bool:
    archive = context.archive
    has_residuals = len(archive) and np.isfinite(archive.terms[archive.values.argmin()]).all()
    return bool(has_residuals) and measured_jacobian(context) is None


def _after_new_valley(context: SearchContext, ending: SolverEnd) -> bool:
    is_late = context.archive.results > _JACOBIAN_DELAY * context.dimension
    return is_late and ending.name != "jacobian" and _lacks_jacobian(context)


def _after_best_descent(context: SearchContext, ending: SolverEnd) -> bool:
    return ending.is_best and ending.is_new and ending.name not in ("jacobian", "polish")


def _wants_population(context: SearchContext) -> bool:
    is_late = context.archive.results > _POPULATION_DELAY * context.dimension
    return is_late or not _has_reals(context)


def _whole_descent(context: SearchContext) -> float:
    return _HEAD_START * max(context.dimension, context.workers)


def _jacobian_evaluations(context: SearchContext) -> float:
    """An attempt of the differences. A small budget goes to the descent, while that gains."""
    archive, dimension = context.archive, context.dimension
    earlier_best = archive.values[: -dimension - 1].min(initial=math.inf)
    has_stepped = archive.results > _FIRST_PROBES * (dimension + 1)
    is_gaining = not has_stepped or earlier_best > (1 + _REAL_GAIN) * archive.best_value
    if is_gaining and context.budget < _JACOBIAN_BUDGET * dimension:
        return 0
    # Another solver's batch may be up to D long, and the phase changes only after it. With many
    # workers, the pilot and the axes take a round each.
    return 2 * dimension + 4 + max(dimension + 2, 3 * context.workers - 2)


ROWS = [
    Row("linearity test", LinearityTest, "design", needs=_has_reals, design=_has_one_start),
    Row(
        "jacobian",
        CentralDifferences,
        FOLLOW_UP,
        needs=_has_reals,
        after=_after_new_valley,
        final=_lacks_jacobian,
        head_start=_whole_descent,
    ),
    Row("polish", _polish, "polish", needs=_has_reals, after=_after_best_descent),
    Row(
        "descent from start",
        _from_start,
        "descent",
        share=4.0,
        needs=_has_slopes,
        main=_has_not_started,
        head_start=_whole_descent,
    ),
    Row("basin hop", _basin_hop, "integers", 2.0, _is_mixed, main=always),
    Row("restart", _from_near_start, "restart", needs=_restarts, main=always),
    Row("multistart", _from_anywhere, "restart", share=0.3, needs=_restarts, main=always),
    plain.PLAIN.row("differential evolution")._replace(share=0.3, main=_wants_population),
]

FIT = Portfolio(ROWS, _jacobian_evaluations, FitArchive)
