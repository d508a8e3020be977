"""`pareto_front`: the front door for a function with several objectives."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rro_ng import checks
from rro_ng.algorithms.adaptive.optimizer import AdaptiveRavens
from rro_ng.algorithms.adaptive.solvers.front.base import archive_of
from rro_ng.arrays import Floats
from rro_ng.errors import InputError
from rro_ng.spaces.goals import TradeOff

from .run import Snapshot, run
from .settings import Settings

#: The keywords that a front has no use for, with the reason. The run refuses more.
_REFUSED = {
    "noisy": "it reports the values as they were measured, so average repeats within fun",
    "maximize": "negate each objective that you want high",
}


@dataclass(frozen=True, eq=False)
class Front:
    """The best trade-offs of a run: the feasible points that no other dominates.

    Attributes:
        x: `(n, D)`, in the order of the first objective. It has no rows if no point was feasible.
        fun: `(n, m)`, their objectives.
        nfev, nfail, nit, success, message: As in `Result`.
        constr_violation: 0, or the least violation if no point was feasible.
    """

    x: Floats = field(repr=False)
    fun: Floats
    nfev: int
    nit: int
    success: bool
    message: str
    nfail: int = 0
    constr_violation: float = 0.0


def pareto_front(
    fun: Callable[..., Any],
    bounds: Any,
    objectives: int = 2,
    budget: float | None = None,
    rng: Any = None,
    **keywords: Any,
) -> Front:
    """Find the best trade-offs between several objectives, each of which is minimised.

    The objectives need no weights, scaling or reference point.

    Args:
        fun: Takes a `(D,)` point and returns its objectives. With `constraints=k`, the `k`
            constraint values follow them. A point is left out unless all objectives are finite.
        bounds, budget, rng: As for `minimize`.
        objectives: How many there are. The search is made for two to five.
        keywords: Those of `minimize`, apart from `method`, `noisy`, `target` and `patience`.
            A `callback` gets a `Front`.

    Raises:
        InputError, ObjectiveError: As for `minimize`. An exception's `result` is a `Front`.
    """
    count = checks.whole("objectives", objectives)
    if count < 2:
        raise InputError(f"objectives must be at least 2, got {count}: for one, use minimize")
    keywords |= {"fun": fun, "bounds": bounds, "budget": budget, "rng": rng}
    settings = Settings.for_goal(TradeOff(count), keywords, caller="pareto_front", refused=_REFUSED)
    return _front_of(run(settings, present=_front_of))


def _front_of(snapshot: Snapshot) -> Front:
    result, optimizer = snapshot.result, snapshot.optimizer
    assert isinstance(optimizer, AdaptiveRavens)
    archive = archive_of(optimizer.context_so_far())
    rows = archive.front[np.lexsort(archive.terms[archive.front].T[::-1])]
    return Front(
        x=_as_evaluated(optimizer, archive.points[rows]),
        fun=archive.terms[rows].reshape(-1, optimizer.goal.size or 1),
        nfev=result.nfev,
        nit=result.nit,
        success=result.success,
        message=result.message,
        nfail=result.nfail,
        constr_violation=result.constr_violation,
    )


def _as_evaluated(optimizer: AdaptiveRavens, points: Floats) -> Floats:
    """The archive's points as the function got them. Rounding must not move one off its bound."""
    bounds, units = optimizer.bounds, optimizer.context.units
    is_free = bounds.width > 0
    is_free[0] |= not is_free.any()  # An optimiser always has a coordinate.
    free = points * units
    for wall in (bounds.low[is_free], bounds.high[is_free]):
        free = np.where(points == wall / units, wall, free)
    whole = np.tile(bounds.low, (len(points), 1))
    whole[:, is_free] = free
    return whole if optimizer.space is None else optimizer.space.snap(whole)
