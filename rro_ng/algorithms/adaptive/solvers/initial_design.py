"""The initial design: the starting points, and tests of the box and for a sum over coordinates."""

import numpy as np

from rro_ng.arrays import Floats, Mask, half_difference
from rro_ng.spaces.feasibility import HIGHEST_FEASIBLE

from ..context import Sample, SearchContext
from .base import RoundBased

#: Two points, and two pairs in which they have swapped half of their coordinates.
DESIGN_POINTS = 6
#: The pairs' totals count as equal if they differ by this share of the range of the values.
_TOLERANCE = 1e-3
#: From the user's start, a probe goes this share of the way to each of two far points.
_PROBE_SHARE = 1e-3
#: The box is generous if the far points differ from the start this many times more than the probes.
_VAST = 2e4
#: Under noise or constraints, a problem's scale is guessed as this many times its start's size.
_START_SIZES = 20
#: The box is generous along an axis on which that guess is less than this share of it.
_GENEROUS = 0.05
#: Before a model, a run with no start begins in this middle share of each variable's range.
_MIDDLE = 0.2
#: A Latin hypercube has D + 1 points, but no more than this.
_LARGEST_HYPERCUBE = 20


def swaps(rng: np.random.Generator, one: Floats, other: Floats) -> Floats:
    points = [one, other]
    while len(points) < DESIGN_POINTS:
        is_swapped = rng.permutation(len(one)) % 2 == 0
        points += [np.where(is_swapped, other, one), np.where(is_swapped, one, other)]
    return np.array(points)


def looks_separable(values: Floats) -> bool:
    """In a sum over coordinates, every pair from `swaps` has the same total."""
    totals = (values / 2).reshape(-1, 2).sum(axis=1)
    return bool(np.ptp(totals) < _TOLERANCE * np.ptp(values / 2))


class InitialDesign(RoundBased):
    """Evaluates the starts, the last one's `swaps` with a random point, and two probes near it.

    A box is generous if it is far wider than the problem: then the value grows much faster than
    in a straight line away from the start, or is missing out there, or reaches a plateau.
    """

    # Its tests need every result, and are made only once.
    patience = 8.0

    def __init__(
        self, context: SearchContext, rng: np.random.Generator, starts: Floats | None = None
    ) -> None:
        super().__init__(context.limits, context.archive.best_point)
        given = context.starts if starts is None else starts
        is_plain = not (context.noisy or context.constraints)
        if len(given) and not is_plain and not context.is_box_generous:
            _guess_scales(context)
        starts = given if len(given) else self._own_start(context)[None]
        far = self._far_points(context, rng, starts[-1])
        self._has_given_start = len(given) > 0
        self._tests_start = is_plain and self._has_given_start
        probes = far[0] + _PROBE_SHARE * (far[2:4] - far[0])
        self._starts = len(starts)
        self._wanted = np.vstack([starts[:-1], far, probes if self._tests_start else probes[:0]])

    def _own_start(self, context: SearchContext) -> Floats:
        return self.point

    def _far_points(
        self, context: SearchContext, rng: np.random.Generator, start: Floats
    ) -> Floats:
        """The start, and then points throughout the window."""
        return swaps(rng, start, context.window(context.scales).uniform(rng, 1)[0])

    def _design(self, rng: np.random.Generator) -> Floats:
        return self._wanted.copy()

    def _learn(self, context: SearchContext, points: Floats, values: Floats, lost: Mask) -> None:
        self.done = True
        far = slice(self._starts - 1, self._starts - 1 + DESIGN_POINTS)
        context.is_separable = context.dimension == 1 or looks_separable(values[far])
        best = values[: self._starts].argmin()
        if context.constraints and self._has_given_start:
            start = Sample(points[best].copy(), float(values[best]))
            context.good_start = start if start.value <= HIGHEST_FEASIBLE else None
        if not (self._tests_start and np.isfinite(values[best])):
            return
        came = far.start + np.flatnonzero(~lost[far])
        distinct = values[came[np.unique(context.snap(points[came]), axis=0, return_index=True)[1]]]
        changes = abs(half_difference(values, values[far.start]))
        near = max(changes[far.stop :].max(), context.precision.noise(values[far.start]))
        is_vast = half_difference(distinct.max(), values[far.start]) > _VAST * near
        context.is_box_generous |= bool(is_vast or len(np.unique(distinct)) < len(distinct))
        if context.is_box_generous or values[best] <= values[: far.stop].min():
            context.good_start = Sample(points[best].copy(), float(values[best]))


class LatinDesign(InitialDesign):
    """The design for a model: the starts or a point near the middle, and a Latin hypercube.

    A model copes with holes and plateaus. So the start is handed to a descent only if the box is
    vast, or is one plateau.
    """

    def _own_start(self, context: SearchContext) -> Floats:
        if len(context.archive):
            return self.point
        middle = (context.home.low + context.home.high) / 2
        return middle + _MIDDLE * (self.point - middle)

    def _far_points(
        self, context: SearchContext, rng: np.random.Generator, start: Floats
    ) -> Floats:
        n, window = context.dimension, context.window(context.scales)
        count = int(np.clip(n + 1, 3, _LARGEST_HYPERCUBE))
        cells = rng.permuted(np.tile(np.arange(count), (n, 1)), axis=1).T
        shares = (cells + rng.random((count, n))) / count
        return np.vstack([start, window.low + shares * window.width])

    def _learn(self, context: SearchContext, points: Floats, values: Floats, lost: Mask) -> None:
        self.done = True
        best, last = values[: self._starts].argmin(), values[self._starts - 1]
        if not (self._tests_start and np.isfinite(values[best])):
            return
        far, probes = values[self._starts : -2], values[-2:]
        near = max(abs(half_difference(probes, last)).max(), context.precision.noise(last))
        known = far[far < np.inf]
        is_flat = len(known) > 2 and known.min() == known.max()
        if is_flat or half_difference(known.max(initial=last), last) > _VAST * near:
            context.is_box_generous = True
            context.good_start = Sample(points[best].copy(), float(values[best]))


def _guess_scales(context: SearchContext) -> None:
    """This stands in for the search for scales, which noise and constraints would mislead."""
    sizes = _START_SIZES * np.maximum(abs(context.starts[0]), 1 / context.units)
    is_generous = (sizes < _GENEROUS) & ~context.discrete
    context.scales = np.where(is_generous, sizes, 1.0)
    context.is_box_generous = bool(is_generous.any())
