"""The first points of a search for a front: the user's starts, and a Latin hypercube."""

import numpy as np

from rro_ng.arrays import Floats, Mask

from ...context import SearchContext
from ..base import RoundBased
from .base import within

#: With many variables, the design has this many points, and not 2 D + 2.
_LARGEST_DESIGN = 30


def missing_points(context: SearchContext) -> int:
    """How many points the design needs beside the starts and any earlier results."""
    wanted = max(min(2 * context.dimension + 2, _LARGEST_DESIGN), context.workers)
    return max(0, wanted - len(context.archive) - len(context.starts))


class LatinHypercube(RoundBased):
    """Cuts each axis into as many parts as there are points, and puts one point in each."""

    def __init__(self, context: SearchContext, rng: np.random.Generator) -> None:
        super().__init__(context.limits, context.archive.best_point)
        count, window = missing_points(context), context.window(context.scales)
        parts = rng.random((count, context.dimension)).argsort(axis=0)
        shares = (parts + rng.random(parts.shape)) / max(1, count)
        self._wanted = np.vstack([context.starts, window.low + shares * window.width])
        self.is_slow = True  # The others need not wait for its last results.

    def _design(self, rng: np.random.Generator) -> Floats:
        return within(self.limits, self._wanted)

    def _learn(self, context: SearchContext, points: Floats, values: Floats, lost: Mask) -> None:
        self.done = True
