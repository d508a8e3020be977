"""Bayesian optimisation of the hypervolume with local models, after MORBO (Daulton and others).

Each step draws a centre on the front: an end, or a point beside a large gap. It fits a Gaussian
process to each output at the results nearest to the centre, and evaluates the points among those
results that are expected to add most to the hypervolume.
"""

import numpy as np

from rro_ng.arrays import Floats, Ints, Mask
from rro_ng.models.hypervolume import OpenRegion
from rro_ng.spaces.box import Box
from rro_ng.spaces.front_marks import ends, scaled

from ...context import SearchContext
from ...front_archive import FrontArchive
from ..base import Plan
from ..bayesian.surrogates import Surrogates
from .acquisition import HypervolumeGain
from .base import FrontSolver, archive_of, gap_weights, vary

#: The models need this many results.
_FEWEST_RESULTS = 4
#: They are fitted to this many neighbours for each variable, and `_MORE_NEIGHBOURS` more.
_NEIGHBOURS_PER_VARIABLE = 7
_MORE_NEIGHBOURS = 45
#: A fit costs the cube of the count of neighbours, so there are at most this many.
_MOST_NEIGHBOURS = 120
#: The search reaches beyond the neighbours by this share of their extent.
_REACH = 0.25
#: The reference point lies this share of the front's extent beyond its worst values.
_MARGIN = 0.1
#: To find an end it lies this far in the other objectives, so that they hardly count.
_FAR_MARGIN = 100.0
#: In the end's own objective it then lies this far above the best value.
_SLIVER = 1e-3
#: One step in so many looks for an end.
_END_INTERVAL = 5
#: So does the step after an end has moved by this share of the front's extent.
_END_GAIN = 0.1
#: Such a step multiplies the objectives' deviations by this, to explore.
_END_DOUBT = 1.2
#: The other steps multiply them by this, to trust the models.
_GAP_DOUBT = 0.4
#: A best value that this many results share is taken for the lowest there can be.
_TIES = 3
#: Values count as the same within this share of the front's extent.
_TIE = 1e-9
#: One step in so many looks below such a value all the same.
_FLOOR_INTERVAL = 15
#: Scaled objectives stay within plus and minus this.
_LARGEST = 1e30
#: The candidates in each generation of the search on the models.
_CANDIDATES = (100, 60, 60)
#: The first generation also has this many that are uniform in the region.
_UNIFORM = 20
#: Each generation has this many parents.
_PARENTS = 8
#: One step chooses as many points as this share of all results so far.
_BATCH_SHARE = 0.02
#: One step serves at least this share of the workers, so that none waits long for a point.
_WORKERS_SHARE = 1 / 8
#: The points of a step are chosen from this many of the best candidates.
_SHORTLIST = 100


class HypervolumeSearch(FrontSolver):
    """It ends once the archive has had `last` results."""

    def __init__(self, context: SearchContext, last: int) -> None:
        super().__init__(context)
        self._last = last
        self._steps = context.archive.results  # A search that is built anew takes turns too.
        self._lowest: Floats | None = None  # This holds each objective's best at the last step.
        self._surrogates = Surrogates(context.dimension, is_rough=context.noisy)

    def advance(self, context: SearchContext) -> None:
        super().advance(context)
        self.done = context.archive.results >= self._last

    def _plan(self, context: SearchContext, rng: np.random.Generator, count: int) -> Plan:
        archive = archive_of(context)
        is_usable = _usable(archive)
        if is_usable.sum() < _FEWEST_RESULTS:
            return self._nothing()
        self._steps += 1
        end = self._next_end(archive)
        centre = archive.points[_centre(archive, rng, end)]
        size = _NEIGHBOURS_PER_VARIABLE * context.dimension + _MORE_NEIGHBOURS
        size = min(size, _MOST_NEIGHBOURS)
        rows = archive.nearest(centre, len(archive), context.scales)
        near, failed = rows[is_usable[rows]][:size], rows[~is_usable[rows]][:size]

        gain = self._gain(context, near, failed, end)
        if len(pending := archive.pending):
            distances = np.linalg.norm((pending - centre) / context.scales, axis=1)
            gain.expect(pending[np.argsort(distances)[:size]])
        box = _trust_region(context, archive.points[near], is_whole=len(near) < size)
        parents = archive.survivors(near, _PARENTS, len(near))
        if end is not None:
            parents = parents[np.argsort(archive.terms[parents, end], kind="stable")[:_PARENTS]]
        batch = max(1, _BATCH_SHARE * archive.results, _WORKERS_SHARE * context.workers)
        candidates, forecasts = _evolve(context, rng, gain, box, archive.points[parents])
        points = _choose(context, gain, candidates, forecasts, int(batch))
        return points, np.arange(len(points))

    def _next_end(self, archive: FrontArchive) -> int | None:
        """The objective whose end this step is to improve, or None if it is to fill a gap."""
        moving = None
        if len(archive.front):
            if self._lowest is not None:
                gains = scaled(self._lowest[None], _frame(archive))[0]
                moving = int(gains.argmax()) if gains.max() > _END_GAIN else None
            self._lowest = archive.objectives(archive.front).min(axis=0)
        turn, rest = divmod(self._steps, _END_INTERVAL)
        return moving if rest else turn % archive.terms.shape[1]

    def _gain(
        self, context: SearchContext, near: Ints, failed: Ints, end: int | None
    ) -> HypervolumeGain:
        """What models of the rows `near` expect. The first of those is the centre."""
        archive, region, terms = archive_of(context), None, {}
        if len(archive.front):
            frame = _frame(archive)
            front = scaled(archive.objectives(archive.front), frame)
            values = scaled(archive.objectives(near), frame).clip(-_LARGEST, _LARGEST)
            values[archive.terms[near] == np.inf] = np.inf
            terms = {f"objective {n}": (column, column.min()) for n, column in enumerate(values.T)}
            has_floor = _has_floor(archive, frame) & (self._steps % _FLOOR_INTERVAL > 0)
            low = np.where(has_floor, front.min(axis=0), -np.inf)
            high = front.max(axis=0) + (_MARGIN if end is None else _FAR_MARGIN)
            if end is not None:
                high[end] = front[:, end].min() + _SLIVER
            region = OpenRegion.around(values[0], front, low, high)
        models = self._surrogates.models(context, near, terms)
        return HypervolumeGain(
            region,
            models[: len(terms)],
            models[len(terms) :],
            doubt=_GAP_DOUBT if end is None else _END_DOUBT,
            succeeded=archive.points[near],
            failed=archive.points[failed],
        )


def _usable(archive: FrontArchive) -> Mask:
    """The rows that did not fail, and did not get a flat penalty: the worst of every objective."""
    is_finite = np.isfinite(archive.terms).all(axis=1)
    is_worst = (archive.terms == archive.terms[is_finite].max(axis=0, initial=-np.inf)).all(axis=1)
    is_penalty = is_worst & (1 < is_worst.sum() < is_finite.sum())
    is_penalty[archive.front] = False
    return np.asarray(~archive.failed & ~is_penalty)


def _centre(archive: FrontArchive, rng: np.random.Generator, end: int | None) -> int:
    """The row of an end, or a random one beside a gap. With no front, the least infeasible."""
    if not len(archive.front):
        return int(archive.values.argmin())
    front = archive.objectives(archive.front)
    if end is not None:
        return int(archive.front[ends(front)[end]])
    return int(rng.choice(archive.front, p=gap_weights(front)))


def _frame(archive: FrontArchive) -> Floats:
    """The objectives by whose range all are scaled: the front's, unless it is only a few points."""
    rows, fewest = archive.front, archive.terms.shape[1] + 1
    if len(rows) < fewest:
        rows = archive.survivors(np.arange(len(archive)), fewest, fewest)
    return archive.objectives(rows[archive.is_feasible(rows)])


def _has_floor(archive: FrontArchive, frame: Floats) -> Mask:
    """For each objective, whether its best value keeps coming back, as a violation of 0 does."""
    is_best = abs(scaled(archive.terms, frame)) < _TIE
    return np.asarray(is_best.sum(axis=0) >= _TIES)


def _trust_region(context: SearchContext, neighbours: Floats, *, is_whole: bool) -> Box:
    """A little more than the box around the neighbours, within which the models hold."""
    low, high = neighbours.min(axis=0), neighbours.max(axis=0)
    extent = 1.0 if is_whole else ((high - low) / context.scales).mean()
    reach = _REACH * np.maximum(high - low, extent * context.scales)
    if context.lattice is not None:
        reach = np.maximum(reach, context.lattice.spacing(neighbours[0]))
    return Box(context.limits.clip(low - reach), context.limits.clip(high + reach))


def _evolve(
    context: SearchContext, rng: np.random.Generator, gain: HypervolumeGain, box: Box, known: Floats
) -> tuple[Floats, Floats]:
    """A short evolution on the models. Gives its points, best first, and their forecasts."""
    first, *later = _CANDIDATES
    trials = vary(context, rng, known, rng.choice(known, first), box.width)
    points = context.snap(box.clip(np.vstack([trials, box.uniform(rng, _UNIFORM)])))
    forecasts = gain.forecasts(points)
    scores = gain.scores(forecasts)
    for count in later:
        best = points[np.argsort(-scores, kind="stable")[:_PARENTS]]
        members = np.vstack([best, known[:_PARENTS]])
        trials = vary(context, rng, members, rng.choice(best, count), box.width)
        points = np.vstack([points, context.snap(box.clip(trials))])
        forecasts = np.vstack([forecasts, gain.forecasts(points[-count:])])
        scores = np.r_[scores, gain.scores(forecasts[-count:])]
    order = np.argsort(-scores, kind="stable")
    return points[order], forecasts[order]


def _choose(
    context: SearchContext, gain: HypervolumeGain, points: Floats, forecasts: Floats, count: int
) -> Floats:
    """Up to `count` new ones of sorted candidates, each the best given those before it."""
    left = context.new_rows(points)[:_SHORTLIST]
    chosen, left = left[:1], left[1:]
    while left and len(chosen) < count:
        gain.claim(forecasts[chosen[-1]], optimism=1.0)
        chosen.append(left.pop(gain.scores(forecasts[left]).argmax()))
    return points[chosen]
