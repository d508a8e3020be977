"""The ways to make trials. Each takes the `(N, D)` members, best first, and `(n, D)` parents."""

import numpy as np

from rro_ng.arrays import Floats, Mask

from ..cma.weights import weights_for

#: The share of the best members that current-to-pbest heads for, p.
_LEADER_SHARE = 0.15
#: A mutation's deviation is at least this share of the members' own.
_FINEST_SHARE = 0.3
#: A mutation's deviation is at most this share of the box.
_COARSEST = 0.4
#: A mutation moves by at least this share of the box, so it explores after the members have met.
_FINEST = 1e-3


def current_to_pbest(
    rng: np.random.Generator,
    members: Floats,
    parents: Floats,
    *,
    archive: Floats,
    factors: Floats,
    rates: Floats,
) -> Floats:
    """JADE's mutation (Zhang and Sanderson), with binomial crossover."""
    count, size = len(parents), len(members)
    leaders = members[rng.integers(max(2, round(_LEADER_SHARE * size)), size=count)]
    pool = np.concatenate([members, archive])
    first = rng.integers(size, size=count)
    second = (first + rng.integers(1, len(pool), size=count)) % len(pool)
    mutants = parents + factors[:, None] * (leaders - parents + pool[first] - pool[second])
    return np.where(_some_coordinates(rng, parents, rates), mutants, parents)


def downhill_difference(rng: np.random.Generator, members: Floats, parents: Floats) -> Floats:
    """Along the difference from one random member to a better one, as in BiteOpt (Vaneev)."""
    count, size = len(parents), len(members)
    one = rng.integers(size, size=count)
    other = (one + rng.integers(1, size, size=count)) % size
    differences = members[np.minimum(one, other)] - members[np.maximum(one, other)]
    return np.asarray(parents + rng.uniform(0.3, 1, (count, 1)) * differences)


def recombination(rng: np.random.Generator, members: Floats, parents: Floats) -> Floats:
    """Samples with the members' covariance, at and beyond the weighted mean of the better half.

    This is an estimation of distribution with an anticipated mean shift (Bosman).
    """
    count, size = len(parents), len(members)
    centre, better = members.mean(axis=0), weights_for(size).recombine(members)
    samples = rng.standard_normal((count, size)) @ (members - centre) / np.sqrt(size)
    shifts = rng.uniform(0, 2, (count, 1)) * (better - centre)
    return np.asarray(better + shifts + rng.uniform(0.5, 1.3, (count, 1)) * samples)


def coordinate_mutation(
    rng: np.random.Generator, members: Floats, parents: Floats, *, sizes: Floats
) -> Floats:
    """A normal step on a coordinate or two, at any scale up to `sizes`, the region's widths."""
    count, n = parents.shape
    finest = np.maximum(_FINEST_SHARE * members.std(axis=0), _FINEST * sizes)
    deviations = finest * (_COARSEST * sizes / finest) ** (rng.random((count, 1)) ** 0.7)
    is_moved = _some_coordinates(rng, parents, rng.random(count) / n)
    return np.asarray(parents + is_moved * deviations * rng.standard_normal(parents.shape))


def _some_coordinates(rng: np.random.Generator, points: Floats, rates: Floats) -> Mask:
    """Each coordinate with its row's rate, and at least one in every row."""
    count, n = points.shape
    is_chosen = rng.random((count, n)) < rates[:, None]
    is_chosen[np.arange(count), rng.integers(n, size=count)] = True
    return is_chosen
