"""What the solvers for several objectives share: their archive, and how they vary points."""

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.models.hypervolume import contributions
from rro_ng.spaces.box import Box
from rro_ng.spaces.front_marks import scaled

from ...context import SearchContext
from ...front_archive import FrontArchive
from ..base import BaseSolver, Feedback
from ..differential.moves import coordinate_mutation, current_to_pbest

#: The factor of a difference is between 1 and this, evenly in its logarithm.
_SMALLEST_FACTOR = 0.25
#: This share of the differences move all coordinates. The others move a random share of them.
_WHOLE_SHARE = 0.45
#: This share of the trials are mutations of a coordinate or two.
_MUTATION_SHARE = 0.4
#: This share instead leap far along one axis, which finds the other pieces of a broken front.
_LEAP_SHARE = 0.15
#: A trial moves this many integers or choices on average, however short its step.
_DISCRETE_MOVES = 0.3


class FrontSolver(BaseSolver):
    """It reads all results from the archive, and so never waits for one.

    Its `value` stays `inf`, since leading in the first objective must not earn it a larger share.
    """

    def __init__(self, context: SearchContext) -> None:
        super().__init__(context.limits, context.archive.best_point)

    def advance(self, context: SearchContext) -> None:
        archive = archive_of(context)
        if context.scales.min() < 1:
            context.widen_scales(archive.points[archive.front])

    def _collect(self, feedback: Feedback) -> None:
        self.value = np.inf


def archive_of(context: SearchContext) -> FrontArchive:
    assert isinstance(context.archive, FrontArchive)
    return context.archive


def gap_weights(front: Floats) -> Floats:
    """For each point of an `(n, m)` front, a chance that is higher beside a larger gap."""
    weights = np.sqrt(contributions(scaled(front, front)).clip(min=1e-100))
    return np.asarray(weights / weights.sum())


def vary(
    context: SearchContext,
    rng: np.random.Generator,
    members: Floats,
    parents: Floats,
    sizes: Floats,
) -> Floats:
    """A trial for each of `(n, D)` parents, by the moves of differential evolution.

    Args:
        members: At least two points, whose differences are the steps.
        sizes: `(D,)`, the widths of the region to search.
    """
    count = len(parents)
    trials = current_to_pbest(
        rng,
        rng.permutation(members),  # No member of a front is better than another.
        parents,
        archive=members[:0],
        factors=_SMALLEST_FACTOR ** rng.random(count),
        rates=np.where(rng.random(count) < _WHOLE_SHARE, 1, rng.random(count)),
    )
    is_mutated = rng.random(count) < _MUTATION_SHARE
    trials[is_mutated] = coordinate_mutation(rng, members, parents[is_mutated], sizes=sizes)
    leaps = np.flatnonzero(rng.random(count) < _LEAP_SHARE)
    axes = rng.integers(len(sizes), size=len(leaps))
    trials[leaps] = parents[leaps]
    trials[leaps, axes] += sizes[axes] * rng.triangular(-1, 0, 1, len(leaps))
    if context.lattice is not None and context.discrete.any():
        jumps = rng.random(trials.shape) < _DISCRETE_MOVES / context.discrete.sum()
        trials += jumps * rng.choice([-1, 1], trials.shape) * context.lattice.spacing(parents[0])
    return within(context.limits, trials)


def within(limits: Box, points: Floats) -> Floats:
    """Points in the limits. One that is a last digit from a wall goes onto it, to be exact."""
    points = np.where(points <= np.nextafter(limits.low, np.inf), limits.low, points)
    return np.where(points >= np.nextafter(limits.high, -np.inf), limits.high, points)
