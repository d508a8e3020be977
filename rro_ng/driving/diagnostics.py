"""What holds a run's best point where it is, and whether the run was still improving.

A run's result and its report both judge by these rules (docs/reference/run-report.md). A *loss* is
a value with the sign that makes lower better, and NaN where an evaluation failed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.errors import InputError
from rro_ng.storage.description import Variable, as_text
from rro_ng.storage.log import EvaluationTable

#: A parameter within this share of its range from one end is on that bound.
ON_BOUND = 1e-6
#: Within this share it is near the bound.
NEAR_BOUND = 1e-3
#: The words for each side that `bound_side` gives.
BOUND_NAMES = {"low": "lower bound", "high": "upper bound"}
#: A constraint within this share of its usual size from 0 is active.
ACTIVE_SHARE = 1e-3
#: Within this share it is nearly active.
NEARLY_ACTIVE_SHARE = 0.05
#: That size is taken at points at least this share of a range away from the best one. Those of a
#: converged search are nearer, and would make any active constraint's size look tiny.
_AWAY_SHARE = 1e-2
#: A run is still improving if this last share of its evaluations brought a gain that matters.
RECENT_SHARE = 0.2
#: A gain matters above this share of the best loss, or of the run's whole gain if that is less.
_GAIN_SHARE = 1e-3
#: Below this share of the whole gain it never matters, or a loss that nears 0 would always improve.
_NEGLIGIBLE_SHARE = 1e-12


class ConstraintState(NamedTuple):
    """One constraint at the best point.

    Attributes:
        state: "violated", "active", "nearly active" or "slack".
        violated_share: The share of the evaluations that violated it.
        ruled_out: How many better points met all other constraints, but not this one.
    """

    value: float
    state: str
    violated_share: float
    ruled_out: int

    @property
    def binds(self) -> bool:
        """Among catalogue sizes, a limit can decide the design and still have some room."""
        return self.state == "active" or (self.ruled_out > 0 and self.state != "violated")


class Gains(NamedTuple):
    """How a run's best loss fell.

    Attributes:
        last_gain: The count of evaluations at which it last fell, or 0 if it never had one.
        recent_gain: By how much it fell in the last fifth of them. It is infinite if the first
            feasible point came then.
    """

    last_gain: int
    recent_gain: float
    improving: bool


def progress(losses: Floats) -> Gains:
    """From `(n,)` losses in the order of the log, with NaN for each point that is not feasible."""
    best = np.minimum.accumulate(np.where(np.isfinite(losses), losses, np.inf))
    found = best[np.isfinite(best)].tolist()
    if not found:
        return Gains(last_gain=0, recent_gain=0.0, improving=False)
    earlier = int((1 - RECENT_SHARE) * len(best))
    recent_gain = float(best[earlier - 1]) - found[-1] if earlier else np.inf
    whole_gain = found[0] - found[-1]
    least = max(_GAIN_SHARE * min(abs(found[-1]), whole_gain), _NEGLIGIBLE_SHARE * whole_gain)
    return Gains(int(best.argmin()) + 1, recent_gain, improving=recent_gain > least)


def constraint_states(
    parameters: Sequence[Variable], points: Floats, losses: Floats, constraints: Floats, row: int
) -> list[ConstraintState]:
    """Each constraint at `row` of a log's `(n, D)` points, `(n,)` losses and `(n, k)` values."""
    away = np.zeros(len(points), dtype=bool)
    for parameter, column in zip(parameters, points.T, strict=True):
        shares = share_of_range(parameter, column)
        away |= abs(shares - shares[row]) >= _AWAY_SHARE
    broken = ~(constraints <= 0)
    better_but_for_one = (losses < losses[row]) & (broken.sum(axis=1) == 1)
    states = []
    for column, is_broken in zip(constraints.T, broken.T, strict=True):
        sizes = abs(column[away & np.isfinite(column)])
        usual_size = np.quantile(sizes, 0.75) if len(sizes) else 0.0
        state = ConstraintState(
            value=float(column[row]),
            state=_constraint_state(column[row], usual_size),
            violated_share=float(is_broken[~np.isnan(losses)].mean()),
            ruled_out=int((better_but_for_one & (column > 0)).sum()),
        )
        states.append(state)
    return states


def _constraint_state(value: float, usual_size: float) -> str:
    if not value <= 0:
        return "violated"
    if -value <= ACTIVE_SHARE * usual_size:
        return "active"
    return "nearly active" if -value <= NEARLY_ACTIVE_SHARE * usual_size else "slack"


def share_of_range(parameter: Variable, numbers: Floats) -> Floats:
    """0 at the lower bound and 1 at the upper, on the parameter's own scale."""
    scale = np.log if parameter.log else np.asarray
    low, high = scale([parameter.low, parameter.high])
    return np.asarray((scale(numbers) - low) / (high - low or 1.0))


def bound_side(parameter: Variable, number: float, within: float = ON_BOUND) -> str | None:
    """Which bound a parameter is on: "low", "high" or None. Choices in no order have none."""
    if parameter.choices and not parameter.ordered:
        return None
    share = float(share_of_range(parameter, np.array(number)))
    tolerance = 0.0 if parameter.integer or parameter.choices else within
    if share <= tolerance:
        return "low"
    return "high" if 1 - share <= tolerance else None


def bound_state(parameter: Variable, number: float) -> str:
    """Such as "on the lower bound" or "near the upper bound", or nothing."""
    for word, within in (("on", ON_BOUND), ("near", NEAR_BOUND)):
        if side := bound_side(parameter, number, within):
            return f"{word} the {BOUND_NAMES[side]}"
    return ""


def table_points(table: EvaluationTable, parameters: Sequence[Variable]) -> Floats:
    """`(n, D)` the parameters' values in a log, a choice as its index."""
    points = np.empty((len(table.ids), len(parameters)), order="F")
    for axis, parameter in enumerate(parameters):
        column = table.parameters[parameter.name]
        try:
            if parameter.choices:
                places = {as_text(choice): place for place, choice in enumerate(parameter.choices)}
                points[:, axis] = [places[text] for text in column]
            else:
                points[:, axis] = column
        except (KeyError, ValueError) as error:
            raise InputError(
                f"the log has a value that {parameter.name} cannot take ({error}): was it edited?"
            ) from None
    return points
