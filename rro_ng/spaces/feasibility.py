"""Constraint values: how far a point is from feasible, and a ranking with feasible points first.

A point has `k` constraint values, and is feasible if each is at or below 0.
"""

import numpy as np

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.errors import InputError

# The ranking is one double for each point, the same at any time, so that an algorithm may compare
# it with those that it remembers. These limits leave room to add and square such numbers.
HIGHEST_FEASIBLE = 1e50
_PER_VIOLATION = 1e100
_VIOLATION_RANGE = (1e-49, 1e49)

#: Stands in for a constraint value of `-inf`, which no model could take.
_AMPLY_MET = -1.0


def violations(constraints: Floats) -> Floats:
    """The largest of each point's `(..., k)` values: 0 if it is feasible, and `inf` for NaN."""
    return np.asarray(np.fmin(constraints.max(axis=-1, initial=0.0), np.inf))


def feasible_first(values: Floats, violation: Floats) -> Floats:
    """One number for each point: feasible ones by their value, then the rest by their violation.

    Last, at `inf`, come those with a NaN constraint, and feasible ones with no value.
    """
    feasible = np.where(values < np.inf, np.minimum(values, HIGHEST_FEASIBLE), np.inf)
    infeasible = _PER_VIOLATION * np.clip(violation, *_VIOLATION_RANGE)
    infeasible = np.where(violation < np.inf, infeasible, np.inf)
    return np.where(violation > 0, infeasible, feasible)


def read_constraints(given: object, values: Floats, count: int) -> Floats | None:
    """The `count` constraint values of each of `values` as a new `(n, count)` array.

    None if there are no constraints. They may be left out for points whose value is NaN.
    """
    rows = len(values)
    if given is None:
        if count and not np.isnan(values).all():
            raise InputError(
                f"constraints is missing: this search has {count}, so give an array of shape "
                f"({rows}, {count}) with the values"
            )
        return np.full((rows, count), np.nan) if count else None
    array = checks.real_array("constraints", given)
    if not count:
        if array.size:
            raise InputError(
                "constraint values were given, but this search has no constraints: "
                "make it with constraints=k, for k values a point"
            )
        return None
    is_flat = array.ndim < 2 and array.size == rows * count and min(rows, count) <= 1
    if array.shape != (rows, count) and not is_flat:
        raise InputError(
            f"constraints must have shape ({rows}, {count}), one row for each point, "
            f"got {array.shape}"
        )
    return np.where(array == -np.inf, _AMPLY_MET, array).reshape(rows, count)
