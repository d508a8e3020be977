"""How far each parameter can move from the start before the residuals stop following linearly.

For most that is about their own size. For a peak's position, or a frequency, it is far less.
"""

import numpy as np

from rro_ng.arrays import Floats, Mask

from ...context import SearchContext
from ..base import RoundBased
from .log_scale import LogScale

#: The length of a long probe on the `LogScale`. The first descent takes its slopes from these.
_LONG = 0.04
#: The length of a short probe, which still shows in five printed digits.
_SHORT = 1e-3
#: Two slopes disagree if they differ by more than this share.
_MISMATCH = 0.2
#: They must also differ by this many times their noise.
_NOISES = 3.0


class LinearityTest(RoundBased):
    """Compares a long difference along each axis with one short difference along all at once.

    If they disagree, a short difference along each axis shows which are to blame, and those get
    smaller `scales`. This replaces the user's `step`, unless a probe fails or a start is 0.
    """

    def __init__(self, context: SearchContext, rng: np.random.Generator) -> None:
        start = context.as_evaluated(context.starts[:1])[0]
        super().__init__(context.limits, start)
        self._given_scales = context.scales
        context.scales = np.where(start == 0, context.scales, 1.0)
        self._scale = scale = LogScale(context, ~context.discrete)
        steps = np.diag(_LONG * rng.choice([-1, 1], scale.dimension))
        long = scale.either_way(context, start, steps)
        short_steps = np.diag(_SHORT * np.sign(scale.steps(start, long).diagonal()))
        diagonal = scale.points(context, start, short_steps.sum(axis=0, keepdims=True))
        short = scale.points(context, start, short_steps)
        self._all_points = np.vstack([start, long, diagonal, short])
        # A lone worker first sees whether the start fails, and idle ones save a round.
        ends = [1] if context.workers == 1 else []
        if context.workers < len(self._all_points):
            ends.append(len(self._all_points) - len(short))
        self._ends = [0, *ends, len(self._all_points)]

    def _design(self, rng: np.random.Generator) -> Floats:
        return self._all_points[self._ends[self.round] : self._ends[self.round + 1]].copy()

    def _learn(self, context: SearchContext, points: Floats, values: Floats, lost: Mask) -> None:
        points = self._all_points[: self._ends[self.round]]
        rows = [row for row in map(context.find, points) if row is not None]
        terms = context.archive.terms[rows]
        if len(rows) < len(points) or not np.isfinite(terms).all():
            context.scales = self._given_scales
            self.done = True
        elif len(points) > 1:
            self._compare(context, self._scale.steps(points[0], points[1:]), terms[1:] - terms[0])

    def _compare(self, context: SearchContext, steps: Floats, changes: Floats) -> None:
        """Take the steps from the start to the other points so far, and the residuals' changes."""
        n, scale = self._scale.dimension, self._scale
        long = changes[:n] / steps[:n].diagonal()[:, None]
        error = np.linalg.norm(changes[n] - steps[n] @ long)
        self.done = not error > _MISMATCH * np.linalg.norm(changes[n])
        if self.done or len(steps) == n + 1:
            return
        short = changes[n + 1 :] / steps[n + 1 :].diagonal()[:, None]
        noise = float(np.linalg.norm(changes[n] - steps[n] @ short) / (_SHORT * np.sqrt(n)))
        sizes = _linear_lengths(long, short, noise) * scale.sizes(self._all_points[0])
        context.scales[scale.axes] = np.fmin(context.scales[scale.axes], sizes)
        self.done = True


def _linear_lengths(long: Floats, short: Floats, noise: float) -> Floats:
    """For each axis, the step in which its slopes change by their own size, or else `inf`."""
    gaps = np.linalg.norm(long - short, axis=1)
    sizes = np.minimum(np.linalg.norm(long, axis=1), np.linalg.norm(short, axis=1))
    is_bent = (gaps > _MISMATCH * sizes) & (gaps > _NOISES * noise) & (sizes > 0)
    return np.where(is_bent, _LONG * sizes / (2 * gaps), np.inf)
