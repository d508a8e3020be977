"""Bayesian optimisation in a trust region, after TuRBO and SCBO (Eriksson and others).

Each step takes the best minimum that is not finished, fits a Gaussian process to each output at its
nearest results, and evaluates the point of the region that promises most.
"""

import numpy as np

from rro_ng.arrays import Floats, Ints

from ...archive import keys_of
from ...context import SearchContext
from ..base import Plan, Solver
from .acquisition import Acquisition
from .region import Region, open_minimum, usable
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
#: The best candidates are varied by steps of these shares of their distance from the centre.
_REFINEMENTS = (0.4, 0.15)
#: The value's deviation is multiplied by each of these in turn, to explore and to exploit.
_DOUBTS = (1.0, 0.3)
_GMIN = 0.1
_WIDE_AFTER = 0.5
_WIDE_BEFORE = 0.0
_WIDE_RADII = (0.05, 0.5)
#: One fit serves this share of the workers, so that none of them waits long for a point.
_WORKERS_SHARE = 1 / 8


class BayesianTrustRegion(Solver):
    """It learns from the whole archive, and ends after `life` evaluations of its own."""

    def __init__(self, context: SearchContext, life: int) -> None:
        super().__init__(context.limits, context.archive.best_point, context.archive.best_value)
        self._life = life
        self._close = Surrogates(context.dimension, is_rough=context.noisy)
        self._wide = Surrogates(context.dimension, is_rough=True)

    def advance(self, context: SearchContext) -> None:
        if self.evaluations >= self._life:
            self.done = context.is_model_done = True

    def _plan(self, context: SearchContext, rng: np.random.Generator, count: int) -> Plan:
        is_ready = usable(context).sum() >= min(context.dimension + 2, _LARGEST_DESIGN)
        if not is_ready:
            return _far_point(context, rng), np.arange(1)
        row, best = open_minimum(context), int(context.archive.values.argmin())
        view = self._close
        region = None if row is None else Region(context, row, view.shape)
        if row != best:
            is_wide = rng.random() < _WIDE_AFTER
        else:
            is_wide = region.radius < _WIDE_RADII[0] and rng.random() < _WIDE_BEFORE
        if is_wide:
            view = self._wide
            region = Region(context, best, view.shape, np.exp(rng.uniform(*np.log(_WIDE_RADII))))
        if region is None:
            return _far_point(context, rng), np.arange(1)
        acquisition = view.acquisition(context, region)
        if len(pending := context.archive.pending):
            distances = np.linalg.norm(region.coordinates(pending), axis=1)
            acquisition.expect(pending[np.argsort(distances)[:_MOST_NEIGHBOURS]])

        doubt = _DOUBTS[view.uses % len(_DOUBTS)]
        candidates, scores, doubt = _candidates(context, rng, region, acquisition, doubt)
        chosen: list[Floats] = []
        while len(candidates) and len(chosen) < max(1, _WORKERS_SHARE * context.workers):
            if chosen:
                acquisition.expect(chosen[-1][None])
                scores = acquisition(candidates, doubt)
            best = _best_unknown(context, candidates, scores)
            if best is None:
                break
            chosen.append(candidates[best])
            candidates = candidates[(candidates != chosen[-1]).any(axis=1)]
        points = np.array(chosen) if chosen else _far_point(context, rng)
        return points, np.arange(len(points))


def _candidates(
    context: SearchContext,
    rng: np.random.Generator,
    region: Region,
    acquisition: Acquisition,
    doubt: float,
) -> tuple[Floats, Floats]:
    """The models' optimum, random points, and variations of the best of those, with scores."""

    def around(points: Floats, count: int, size: float, decades: float) -> Floats:
        sizes = size * 10 ** rng.uniform(-decades, 0, count)
        return region.sample(rng, np.resize(points, (count, context.dimension)), sizes)

    def distance(point: Floats) -> float:
        return float(np.sqrt(np.mean(region.coordinates(point) ** 2)))

    optima, is_real = [region.centre], ~context.discrete
    is_sloped = is_real if context.lattice is None else is_real | context.lattice.ordered
    if is_sloped.any():
        optima.append(acquisition.optimum(region.centre, is_sloped))
    if is_real.any() and (context.constraints or context.lattice is not None):
        optima.append(acquisition.optimum(optima[-1], is_real, _MARGIN))
    if distance(optima[-1]) < _GMIN:
        doubt = 1.0
    near = around(optima[-1], _NEAR_CANDIDATES, distance(optima[-1]), decades=2)
    points = np.vstack([optima, near, around(region.centre, _WIDE_CANDIDATES, 1.0, decades=1)])
    scores = acquisition(points, doubt)
    for share in _REFINEMENTS:
        best = points[np.argsort(-scores)[:3]]
        varied = around(best, 60, share * distance(best[0]), decades=0.7)
        points, scores = np.vstack([points, varied]), np.r_[scores, acquisition(varied, doubt)]
    return points, scores, doubt


def _best_unknown(context: SearchContext, points: Floats, scores: Floats) -> int | None:
    """The row with the highest score whose point is neither in the archive nor pending."""
    order: Ints = np.argsort(-scores, kind="stable")
    unknown = (row for row in order if keys_of(points[[row]])[0] not in context.archive)
    return next(map(int, unknown), None)


def _far_point(context: SearchContext, rng: np.random.Generator) -> Floats:
    """`(1, D)`, a random point that keeps away from the others: Mitchell's best candidate."""
    archive = context.archive
    tries = context.snap(context.window(context.scales).uniform(rng, _DESIGN_TRIES))
    others = np.vstack([archive.points, archive.pending])
    squares = (((tries[:, None] - others) / context.scales) ** 2).sum(axis=2)
    return np.asarray(tries[[squares.min(axis=1, initial=np.inf).argmax()]])
