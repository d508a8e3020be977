"""The points of a Pareto front that a reader looks at first. All objectives are minimised here."""

import numpy as np

from rro_ng.arrays import Floats

#: A knee's sum of scaled objectives is at least this far below that of every corner.
_LEAST_BULGE = 0.02


def scaled(losses: Floats, front: Floats) -> Floats:
    """`(n, m)` losses on a scale from the front's best, 0, to its worst, 1, in each objective."""
    low, high = front.min(axis=0) / 2, front.max(axis=0) / 2  # halves cannot overflow
    with np.errstate(over="ignore"):
        return np.asarray((losses / 2 - low) / np.where(high > low, high - low, 0.5))


def ends(front: Floats) -> list[int]:
    """For each objective of an `(n, m)` front, the row that is best in it."""
    shares = scaled(front, front)
    return [int(np.lexsort((shares.sum(axis=1), column))[0]) for column in shares.T]


def knee(front: Floats) -> int | None:
    """The row with the lowest sum of scaled objectives, if that is clearly below every corner's.

    A corner gives up one objective for all the others. With two objectives the corners are the
    ends, and the knee is the point farthest from the line between them. A front that is straight
    or concave has no knee.
    """
    shares = scaled(front, front)
    sums = shares.sum(axis=1)
    corners = [(sums - given_up).argmin() for given_up in shares.T]
    row = int(sums.argmin())
    return row if sums[row] <= sums[corners].min() - _LEAST_BULGE else None
