"""Bayesian optimisation of the hypervolume with local models, after MORBO (Daulton and others).

Each step draws a point of the front, the likelier the more it contributes. It fits a Gaussian
process to each output at the results nearest to that point, and evaluates the points among those
results that are expected to add most to the hypervolume.
"""

import numpy as np

from rro_ng.arrays import Floats, Mask
from rro_ng.models.gaussian_process import GaussianProcess, Kernel
from rro_ng.models.hypervolume import OpenRegion, contributions
from rro_ng.spaces.box import Box
from rro_ng.spaces.front_marks import scaled

from ...archive import keys_of
from ...context import SearchContext
from ...front_archive import FrontArchive
from ..base import Plan
from ..bayesian.surrogates import _binding as binding
from .acquisition import HypervolumeGain, ObjectiveModel
from .base import FrontSolver, archive_of, vary

#: The models are fitted to this many neighbours for each variable, and `_MORE_NEIGHBOURS` more.
_NEIGHBOURS_PER_VARIABLE = 7
_MORE_NEIGHBOURS = 25
#: A fit costs the cube of the count of neighbours, so there are at most this many.
_MOST_NEIGHBOURS = 120
#: The steps of a kernel's first fit.
_FIRST_STEPS = 15
#: The steps of each later fit.
_LATER_STEPS = 5
#: A kernel is fitted at every so many plans.
_FIT_INTERVAL = 3
#: The search reaches beyond the neighbours by this share of their extent.
_REACH = 0.25
#: The reference point lies this share of the front's extent beyond its worst values.
_MARGIN = 0.15
#: To find the ends it lies this far, where a better end outweighs any gap between them.
_FAR_MARGIN = 3.0
#: This share of the steps look for the ends.
_END_SHARE = 0.25
#: A best value that this many results share is taken for the lowest there can be.
_TIES = 3
#: The gain is counted among at most this many points of the front, over its count of objectives.
_MOST_NUMBERS = 120
#: The candidates of each round of the search on the models.
_CANDIDATES = (120, 60, 60)
#: Each later round varies this many of the best so far.
_PARENTS = 8
#: One step chooses as many points as this share of all results so far.
_BATCH_SHARE = 0.025
#: Scaled objectives stay within plus and minus this.
_LARGEST = 1e30


class HypervolumeSearch(FrontSolver):
    """It keeps only a kernel for each output, and ends once the archive has had `last` results."""

    def __init__(self, context: SearchContext, rng: np.random.Generator, last: int) -> None:
        super().__init__(context, rng)
        self._last = last
        self._kernels: dict[str, Kernel] = {}
        self._steps = 0

    def advance(self, context: SearchContext) -> None:
        self.done = context.archive.results >= self._last

    def _plan(self, context: SearchContext, rng: np.random.Generator, count: int) -> Plan:
        archive = archive_of(context)
        is_usable = _usable(archive)
        if is_usable.sum() < min(context.dimension + 2, 10):
            return self._nothing()
        self._steps += 1
        seeks_ends = rng.random() < _END_SHARE
        frame = _frame(archive)
        front = scaled(archive.objectives(archive.front), frame)
        if not len(front):
            centre = int(archive.values.argmin())
        elif seeks_ends:
            centre = archive.front[rng.choice(front.argmin(axis=0))]
        else:
            weights = np.sqrt(contributions(scaled(front, front))) + 1e-100
            centre = rng.choice(archive.front, p=weights / weights.sum())

        size = min(
            _NEIGHBOURS_PER_VARIABLE * context.dimension + _MORE_NEIGHBOURS, _MOST_NEIGHBOURS
        )
        rows = archive.nearest(archive.points[centre], len(archive), context.scales)
        near, failed = rows[is_usable[rows]][:size], rows[~is_usable[rows]][:size]
        points = archive.points[near]
        region, objectives = None, []
        if len(front):
            values = scaled(archive.objectives(near), frame).clip(-_LARGEST, _LARGEST)
            is_known = np.isfinite(archive.terms[near].clip(min=0)).all(axis=1)
            known, values = points[is_known], values[is_known]
            for axis, column in enumerate(values.T):
                kernel = self._kernel(context, f"objective {axis}", known, column, column.min())
                objectives.append(ObjectiveModel(known, column, kernel))
            low = np.where(_has_floor(archive) & (not seeks_ends), front.min(axis=0), -np.inf)
            high = front.max(axis=0) + (_FAR_MARGIN if seeks_ends else _MARGIN)
            region = _open_region(front, values[0], low, high)
        constraints = []
        for name, column in binding(archive.constraints[near]).items():
            is_known = np.isfinite(column)
            if is_known.any():
                known, column = points[is_known], column[is_known]
                kernel = self._kernel(context, name, known, column, 0.0)
                constraints.append(GaussianProcess(known, column, kernel, 0.0))
        gain = HypervolumeGain(
            region, objectives, constraints, succeeded=points, failed=archive.points[failed]
        )
        if len(pending := archive.pending):
            distances = np.square((pending - points[0]) / context.scales).sum(axis=1)
            gain.expect(pending[np.argsort(distances)[:size]])

        box = _trust_region(context, points, is_whole=len(near) < size)
        parents = archive.points[archive.survivors(near, _PARENTS, len(near))]
        candidates, predictions = _candidates(context, rng, gain, box, parents)
        batch = max(
            1,
            int(_BATCH_SHARE * archive.results * (0.5 if seeks_ends else 1)),
            context.workers // 8,
        )
        chosen = _choose(archive, gain, candidates, predictions, batch)
        return chosen, np.arange(len(chosen))

    def _kernel(
        self, context: SearchContext, name: str, points: Floats, values: Floats, origin: float
    ) -> Kernel:
        """The kernel of one output, fitted further if that is due."""
        is_new = name not in self._kernels
        kernel = self._kernels.setdefault(name, Kernel(context.dimension, noisy=context.noisy))
        kernel.scales = context.scales.copy()
        if is_new or len(values) < 4 * context.dimension or self._steps % _FIT_INTERVAL == 0:
            kernel.fit(points, values, _FIRST_STEPS if is_new else _LATER_STEPS, origin)
        return kernel


def _usable(archive: FrontArchive) -> Mask:
    """The rows that did not fail, and did not get the same worst value in every objective."""
    is_usable = ~archive.failed
    terms = archive.terms[is_usable]
    is_worst = (terms == terms.max(axis=0, initial=-np.inf)).all(axis=1) & (terms < np.inf).all(
        axis=1
    )
    if 1 < is_worst.sum() < len(terms):
        is_usable[is_usable] = ~is_worst
        is_usable[archive.front] = True
    return is_usable


def _frame(archive: FrontArchive) -> Floats:
    """The objectives by whose range all are scaled: the front's, unless it is only a few points."""
    rows, fewest = archive.front, archive.terms.shape[1] + 1
    if len(rows) < fewest:
        rows = archive.survivors(np.arange(len(archive)), fewest, fewest)
    return archive.objectives(rows)


def _has_floor(archive: FrontArchive) -> Mask:
    """For each objective, whether its best value keeps coming back, as a violation of 0 does."""
    return np.asarray(
        (archive.terms == archive.terms[archive.front].min(axis=0)).sum(axis=0) >= _TIES
    )


def _open_region(front: Floats, centre: Floats, low: Floats, high: Floats) -> OpenRegion:
    """What the front leaves open: all of it, or with a large front the part around `centre`."""
    import moocore

    radius = 1.0
    while len(front) * front.shape[1] > _MOST_NUMBERS:
        radius *= 0.8
        low = np.where(centre - radius > 0, centre - radius, low)
        high = np.where(centre + radius < 1, centre + radius, high)
        front = np.maximum(front[(front < high).all(axis=1)], low)
        front = front[moocore.is_nondominated(front)] if len(front) else front
    return OpenRegion(front, low, high)


def _trust_region(context: SearchContext, neighbours: Floats, *, is_whole: bool) -> Box:
    """A little more than the box around the neighbours, within which the models hold."""
    low, high = neighbours.min(axis=0), neighbours.max(axis=0)
    extent = 1.0 if is_whole else ((high - low) / context.scales).mean()
    reach = _REACH * np.maximum(high - low, extent * context.scales)
    if context.lattice is not None:
        reach = np.maximum(reach, context.lattice.spacing(neighbours[0]))
    return Box(context.limits.clip(low - reach), context.limits.clip(high + reach))


def _candidates(
    context: SearchContext,
    rng: np.random.Generator,
    gain: HypervolumeGain,
    box: Box,
    members: Floats,
) -> tuple[Floats, Floats]:
    """A few generations of an evolution on the models. Gives the best points and their predictions."""
    first, *later = _CANDIDATES
    points = vary(context, rng, members, rng.choice(members, first), box.width)
    points[: first // 6] = box.uniform(rng, first // 6)
    points = context.snap(box.clip(points))
    predictions = gain.predict(points)
    scores = gain.scores(predictions)
    for count in later:
        best = points[np.argsort(-scores, kind="stable")[:_PARENTS]]
        trials = vary(
            context, rng, np.vstack([best, members[:_PARENTS]]), rng.choice(best, count), box.width
        )
        trials = context.snap(box.clip(trials))
        predicted = gain.predict(trials)
        points, predictions = np.vstack([points, trials]), np.vstack([predictions, predicted])
        scores = np.r_[scores, gain.scores(predicted)]
    order = np.argsort(-scores, kind="stable")
    return points[order], predictions[order]


def _choose(
    archive: FrontArchive, gain: HypervolumeGain, points: Floats, predictions: Floats, count: int
) -> Floats:
    """Up to `count` new points of candidates that are sorted best first, chosen greedily."""
    rows = {
        key: row for row, key in reversed(list(enumerate(keys_of(points)))) if key not in archive
    }
    left = np.array(sorted(rows.values()), dtype=np.int64)[:100]
    chosen: list[int] = []
    while len(left) and len(chosen) < count:
        best = 0
        if chosen:
            gain.claim(predictions[chosen[-1]])
            best = int(gain.scores(predictions[left]).argmax())
        chosen.append(left[best])
        left = np.delete(left, best)
    return points[chosen]
