"""A scale on which parameters of any magnitude move by factors, and can still reach or cross 0."""

import numpy as np

from rro_ng.arrays import Floats, Mask
from rro_ng.state import Stateful

from ...context import SearchContext

#: A parameter that keeps its sign moves by factors down to this share of its typical size.
_LINEAR_SHARE = 0.01
#: A limit of 0 may have been rounded outward by less than this.
_TINY = 1e-300
#: With no start to go by, a parameter's typical size is this share of its range.
_SHARE_OF_RANGE = 0.1
#: One that starts at 0 is taken to be of size 1, but between that share and this one.
_LEAST_SHARE_OF_RANGE = 1e-3
#: One step changes a parameter by at most e to this power.
_LONGEST_STEP = 2.0
#: A parameter is on a bound if a step this short would reach it.
_ON_BOUND = 1e-6
#: An integer's typical size is at least this many of its steps.
_INTEGER_STEPS = 4


class LogScale(Stateful):
    """Positions `asinh(x / linear) / units`, which are logarithms far from 0 and linear near it.

    Steps have an entry only for each of the `axes`, which is a mask of the coordinates.
    """

    def __init__(self, context: SearchContext, axes: Mask) -> None:
        self.axes = axes.copy()
        low, high = context.limits.low, context.limits.high
        keeps_sign = (low >= -_TINY) | (high <= _TINY)
        typical = _typical_sizes(context)
        self._linear = np.where(keeps_sign & ~context.discrete, _LINEAR_SHARE * typical, typical)
        # A step of 1 is a factor of about e, unless the bounds or the user's `step` allow less.
        self._units = np.minimum(1, context.scales / np.hypot(typical, self._linear))

    @property
    def dimension(self) -> int:
        return int(self.axes.sum())

    @property
    def longest_steps(self) -> Floats:
        """For each axis, the furthest that one step of a descent may go."""
        return np.asarray(_LONGEST_STEP / self._units[self.axes])

    def steps(self, centre: Floats, points: Floats) -> Floats:
        """The steps that lead from a point to `(..., D)` others."""
        gaps = np.arcsinh(points / self._linear) - np.arcsinh(centre / self._linear)
        return np.asarray(gaps / self._units)[..., self.axes]

    def points(self, context: SearchContext, centre: Floats, steps: Floats) -> Floats:
        """The `(n, D)` allowed points nearest to where n steps lead. A 0 keeps every digit."""
        whole = np.zeros((len(steps), len(centre)))
        whole[:, self.axes] = steps
        moved = self._linear * np.sinh(np.arcsinh(centre / self._linear) + whole * self._units)
        return context.snap(context.limits.clip(np.where(whole == 0, centre, moved)))

    def either_way(self, context: SearchContext, centre: Floats, steps: Floats) -> Floats:
        """`points`, but a step that a bound cuts short goes the other way if that is longer."""
        ahead = self.points(context, centre, steps)
        behind = self.points(context, centre, -steps)
        room_ahead = np.linalg.norm(self.steps(centre, ahead), axis=1, keepdims=True)
        room_behind = np.linalg.norm(self.steps(centre, behind), axis=1, keepdims=True)
        return np.where(room_ahead >= 0.9 * room_behind, ahead, behind)

    def is_on_bound(self, context: SearchContext, point: Floats) -> Mask:
        distances = abs(self.steps(point, context.limits.pairs.T))
        return np.asarray(distances.min(axis=0) < _ON_BOUND)

    def spacing(self, context: SearchContext, point: Floats) -> Floats:
        """The shortest step that changes each axis: to the next integer, or the next digit."""
        if context.lattice is None:
            return np.zeros(self.dimension)
        gaps = np.maximum(context.lattice.spacing(point), context.lattice.resolution(point))
        return np.asarray(gaps[self.axes] / self.sizes(point))

    def sizes(self, point: Floats) -> Floats:
        """How far each axis moves for each unit of a short step from this point."""
        return np.asarray(np.hypot(point, self._linear) * self._units)[self.axes]


def _typical_sizes(context: SearchContext) -> Floats:
    """`(D,)`: that of the start, or else the geometric mean of bounds that leave out 0."""
    low, high = context.home.low, context.home.high
    sizes = np.where(low * high > _TINY, np.sqrt(abs(low * high)), _SHARE_OF_RANGE * context.scales)
    if len(context.starts):
        start = abs(context.starts[0])
        near_one = np.clip(1 / context.units, _LEAST_SHARE_OF_RANGE * context.scales, sizes)
        sizes = np.where(start > 0, start, near_one)
    if context.lattice is not None:
        sizes = np.maximum(
            sizes, _INTEGER_STEPS * context.lattice.spacing(context.snap(low[None])[0])
        )
    return np.asarray(sizes)
