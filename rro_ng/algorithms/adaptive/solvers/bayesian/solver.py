"""Bayesian optimisation in a trust region, after TuRBO and SCBO (Eriksson and others).

Each step takes the best minimum that is not finished, fits a Gaussian process to each output at its
nearest results, and evaluates the point of the region that promises most.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from rro_ng.arrays import Floats

from ...context import SearchContext
from ..base import BaseSolver, Plan
from .acquisition import Acquisition
from .optimum import optimum
from .region import Region, best_neighbourhood, open_minimum, usable
from .surrogates import Surrogates

#: With many variables, the search begins after this many results, and not after D + 2.
_LARGEST_DESIGN = 20
#: A point of the design is the one of this many random points that is furthest from all others.
_DESIGN_TRIES = 4
#: The optimum of the models keeps this many deviations away from each constraint's limit.
_MARGIN = 0.7
#: The random candidates near that optimum.
_NEAR_CANDIDATES = 40
#: The random candidates throughout the region.
_WIDE_CANDIDATES = 120
#: This many of the best candidates are varied.
_REFINED = 3
#: They give this many more candidates in each round.
_VARIATIONS = 60
#: The steps of each round, as shares of the best candidate's distance from the centre.
_REFINEMENTS = (0.4, 0.15)
#: Every second step is greedy, as is one after a gain: it multiplies the value's deviation by this.
_GREEDY_DOUBT = 0.1
#: A greedy step teaches little, and is left out, if it is shorter than this share of the region.
_SHORTEST_GREEDY_STEP = 0.1
#: Once the best minimum is finished or its model is lost, this share of the steps look wider.
_WIDE_SHARE = 0.5
#: The radii of those looks, as powers of ten.
_WIDE_RADII = (-1.3, -0.3)
#: A wider look that is not greedy picks one of this many moves along the axes.
_POLL_CANDIDATES = 20
#: The models allow for at most this many pending points, which are the nearest.
_MOST_PENDING = 100
#: While nearly all points fail, each failure shrinks the design toward the best by this factor.
_DESIGN_SHRINKING = 0.7
#: It shrinks at most this many times, so that its points stay distinct.
_MOST_SHRINKINGS = 60
#: One fit serves this share of the workers, so that none of them waits long for a point.
_WORKERS_SHARE = 1 / 16
#: While pending points are over this share of the results, they explore, and each step is greedy.
_PENDING_SHARE = 1 / 3
#: While points are pending, the design keeps to this share of the window, around the best point.
_PENDING_WINDOW = 0.5
#: It ends early after this many steps a variable that have not bettered a finished minimum.
_PATIENCE_PER_VARIABLE = 8
#: It does so only if this many evaluations a variable are left, as other solvers need them.
_HANDOVER_PER_VARIABLE = 50
#: Two constraints are an equality if they cancel at this many results.
_EQUALITY_ROWS = 5
#: They cancel if their sum is under this share of their range.
_THIN_BAND = 1e-3


class BayesianTrustRegion(BaseSolver):
    """It learns from the whole archive, and ends after at most `life` evaluations of its own."""

    def __init__(self, context: SearchContext, life: int) -> None:
        super().__init__(context.limits, context.archive.best_point, context.archive.best_value)
        self._life = life
        self._idle_steps = 0
        self._close = Surrogates(context.dimension, is_rough=context.noisy)
        self._wide = Surrogates(context.dimension, is_rough=True)

    def advance(self, context: SearchContext) -> None:
        context.widen_scales(context.archive.best_point[None])
        is_idle = self._idle_steps >= _PATIENCE_PER_VARIABLE * context.dimension
        has_room = context.left >= _HANDOVER_PER_VARIABLE * context.dimension
        if self.evaluations >= self._life or (is_idle and has_room) or _has_equality(context):
            self.done = context.is_model_done = True

    def _plan(self, context: SearchContext, rng: np.random.Generator, count: int) -> Plan:
        region, surrogates = self._region(context, rng)
        if region is None:
            return _far_point(context, rng), np.arange(1)
        acquisition = surrogates.acquisition(context, region)
        if len(pending := context.archive.pending):
            distances = np.linalg.norm(region.coordinates(pending), axis=1)
            acquisition.expect(pending[np.argsort(distances)[:_MOST_PENDING]])

        optima = _optima(context, region, acquisition)
        has_gained = region.row == len(context.archive) - 1
        is_far = region.distance(optima[-1]) > _SHORTEST_GREEDY_STEP
        is_greedy = (has_gained or surrogates.uses % 2 == 1) and is_far and not context.noisy
        is_greedy |= len(pending) > _PENDING_SHARE * len(context.archive) and not context.noisy
        doubt = _GREEDY_DOUBT if is_greedy else 1.0
        if surrogates is self._wide and not is_greedy:
            candidates = region.poll(rng, _POLL_CANDIDATES)
            scores = acquisition(candidates)
        else:
            candidates, scores = _candidates(rng, region, partial(acquisition, doubt=doubt), optima)
        new = context.new_rows(candidates)
        candidates, scores = candidates[new], scores[new]
        chosen: list[Floats] = []
        while len(candidates) and len(chosen) < max(1, _WORKERS_SHARE * context.workers):
            if chosen:
                acquisition.expect(chosen[-1][None])
                scores = acquisition(candidates, doubt)
            best = scores.argmax()
            chosen.append(candidates[best])
            candidates = np.delete(candidates, best, axis=0)
        points = np.array(chosen) if chosen else _far_point(context, rng)
        return points, np.arange(len(points))

    def _region(
        self, context: SearchContext, rng: np.random.Generator
    ) -> tuple[Region | None, Surrogates]:
        """Where to look, if the archive shows a place, and the models for a look of that width."""
        if not _has_enough_results(context):
            return None, self._close
        if context.noisy:
            return Region(context, best_neighbourhood(context), self._close.shape), self._close
        row, best = open_minimum(context), int(context.archive.values.argmin())
        self._idle_steps = 0 if row == best else self._idle_steps + 1
        if (row != best or self._close.is_lost) and rng.random() < _WIDE_SHARE:
            radius = 10 ** rng.uniform(*_WIDE_RADII)
            return Region(context, best, self._wide.shape, radius), self._wide
        return None if row is None else Region(context, row, self._close.shape), self._close


def _has_enough_results(context: SearchContext) -> bool:
    return bool(usable(context).sum() >= min(context.dimension + 2, _LARGEST_DESIGN))


def _has_equality(context: SearchContext) -> bool:
    """Whether two constraints leave only a thin band between them, which SQP follows better."""
    if context.constraints < 2 or not context.params.gradient_flights or context.discrete.any():
        return False
    table = context.archive.constraints[usable(context)][:_EQUALITY_ROWS]
    bands = abs(table[:, :, None] + table[:, None, :]).max(axis=0, initial=0)
    return len(table) == _EQUALITY_ROWS and bool((bands < _THIN_BAND * np.ptp(table, axis=0)).any())


def _optima(context: SearchContext, region: Region, acquisition: Acquisition) -> Floats:
    """The centre, the models' optimum, and that again with its integers fixed and a margin."""
    optima, is_real = [region.centre], ~context.discrete
    is_sloped = is_real if context.lattice is None else is_real | context.lattice.ordered
    if is_sloped.any():
        optima.append(optimum(region, acquisition.models, region.centre, is_sloped))
    if is_real.any() and (context.constraints or not is_real.all()):
        optima.append(optimum(region, acquisition.models, optima[-1], is_real, _MARGIN))
    return np.array(optima)


def _candidates(
    rng: np.random.Generator, region: Region, score: Callable[[Floats], Floats], optima: Floats
) -> tuple[Floats, Floats]:
    """The optima, random points, and variations of the best of those, with their scores."""

    def around(points: Floats, count: int, size: float, decades: float) -> Floats:
        sizes = size * 10 ** rng.uniform(-decades, 0, count)
        return region.sample(rng, np.resize(points, (count, optima.shape[1])), sizes)

    near = around(optima[-1], _NEAR_CANDIDATES, region.distance(optima[-1]), decades=2)
    points = np.vstack([optima, near, around(region.centre, _WIDE_CANDIDATES, 1.0, decades=1)])
    scores = score(points)
    for share in _REFINEMENTS:
        best = points[np.argsort(-scores)[:_REFINED]]
        varied = around(best, _VARIATIONS, share * region.distance(best[0]), decades=0.7)
        points, scores = np.vstack([points, varied]), np.r_[scores, score(varied)]
    return points, scores


def _far_point(context: SearchContext, rng: np.random.Generator) -> Floats:
    """`(1, D)`, a random point. One worker keeps it away from the others, as Mitchell does."""
    archive = context.archive
    sizes, good = context.scales, int(usable(context).sum())
    if good and not _has_enough_results(context):
        failures = min(len(archive) - 2 * good, _MOST_SHRINKINGS)
        sizes = sizes * min(1, 2 * _DESIGN_SHRINKING**failures)
    if len(archive.pending):
        share = _PENDING_WINDOW if good or len(context.starts) else 1.0
        return context.snap(context.window(share * sizes).uniform(rng, 1))
    tries = context.snap(context.window(sizes).uniform(rng, _DESIGN_TRIES))
    squares = (((tries[:, None] - archive.points) / context.scales) ** 2).sum(axis=2)
    return np.asarray(tries[[squares.min(axis=1, initial=np.inf).argmax()]])
