"""How SQP descents start. They take constraints into account, and move integers too."""

import importlib

import numpy as np
from numpy.random import Generator

from rro_ng.arrays import Floats, Mask
from rro_ng.spaces.subspace import Subspace

from ..context import SearchContext
from ..solvers.sqp.descent import MOST_AXES, SequentialQuadratic
from .starts import global_sizes, local_sizes

#: The first trust radius, in scales, of a descent that starts afresh.
_WIDE_RADIUS = 0.2
#: The range of the first radius near the incumbent, as powers of ten.
_HOP_RADII = (-1.7, -0.5)
#: The range of the first radius at the incumbent itself, as powers of ten.
_POLISH_RADII = (-4, -0.5)
#: Probes are one of these shares of a step. Short ones suit narrow features, and long ones ripples.
_PROBE_SHARES = (0.01, 0.3, 1.0)
#: The chance of each of those shares. The first descent of a run takes the middle one.
_PROBE_CHANCES = (0.1, 0.3, 0.6)
#: The share of basin hops that leave the real coordinates at the incumbent's.
_STAY = 0.4
#: Each further integer that a basin hop changes has this chance.
_ANOTHER_INTEGER = 0.4
#: Sizes are nearly convex in their logarithms, which suit positive limits this ratio apart.
_LOG_RATIO = 30
#: After the first descent, such axes are logarithmic with this chance.
_LOG_CHANCE = 0.5


def has_slopes(context: SearchContext) -> bool:
    """Whether descents are allowed, and some coordinate is no choice."""
    importlib.import_module("scipy.optimize")  # Later, every worker would wait for this import.
    return context.params.gradient_flights and bool(_sloped_axes(context).any())


def from_incumbent(context: SearchContext, rng: Generator) -> SequentialQuadratic:
    """Or from where a strategy has ended, which may be a little outside the feasible region."""
    start = context.archive.best_point if context.last_mean is None else context.last_mean
    context.last_mean = None
    is_first = "polish" not in context.runs
    radius = _WIDE_RADIUS if is_first else 10 ** rng.uniform(*_HOP_RADII)
    return _descent(context, rng, start, context.scales, radius, is_first=is_first)


def from_anywhere(context: SearchContext, rng: Generator) -> SequentialQuadratic:
    sizes = global_sizes(context, rng)
    return _descent(context, rng, context.window(sizes).uniform(rng, 1)[0], sizes, _WIDE_RADIUS)


def basin_hop(context: SearchContext, rng: Generator) -> SequentialQuadratic:
    lattice, best, sizes = context.lattice, context.archive.best_point, local_sizes(context, rng)
    start, is_held = best, np.zeros(len(best), dtype=bool)
    stays = rng.random() < _STAY or context.discrete.all()
    has_integers = context.discrete.any()
    radius = 10 ** rng.uniform(*(_POLISH_RADII if stays and not has_integers else _HOP_RADII))
    if not stays:
        start = context.limits.clip(start + radius * sizes * rng.standard_normal(len(start)))
    if lattice is not None and has_integers:
        start = lattice.neighbour(rng, start, changes=int(rng.geometric(1 - _ANOTHER_INTEGER)))
        if stays and not context.discrete.all():  # Its first step would otherwise lead back.
            is_held = start != lattice.snap(best[None])[0]
    return _descent(context, rng, start, sizes, radius, is_held=is_held)


def _sloped_axes(context: SearchContext) -> Mask:
    lattice = context.lattice
    return ~context.discrete if lattice is None else ~lattice.discrete | lattice.ordered


def _descent(
    context: SearchContext,
    rng: Generator,
    start: Floats,
    scales: Floats,
    radius: float,
    *,
    is_first: bool = False,
    is_held: Mask | None = None,
) -> SequentialQuadratic:
    limits, moves = context.limits, _sloped_axes(context)
    if is_held is not None:
        moves = moves & ~is_held
    is_size = (limits.low > 0) & (limits.high > _LOG_RATIO * limits.low) & ~context.discrete
    subspace = Subspace(
        limits,
        start,
        axes=np.sort(rng.permutation(np.flatnonzero(moves))[:MOST_AXES]),
        scales=scales,
        is_logarithmic=is_size & (scales == 1) & (is_first or rng.random() < _LOG_CHANCE),
        lattice=context.lattice,
    )
    share = _PROBE_SHARES[1] if is_first else rng.choice(_PROBE_SHARES, p=_PROBE_CHANCES)
    return SequentialQuadratic(
        limits, subspace, radius=radius, probe_share=float(share), constraints=context.constraints
    )
