"""How populations and quasi-Newton descents start: restarts after BIPOP, and basin hopping."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from rro_ng.arrays import Floats
from rro_ng.spaces.subspace import Subspace

from ..context import SearchContext, default_population
from ..solvers.cma.strategy import EvolutionStrategy
from ..solvers.differential.population import LEAST_POPULATION, DifferentialEvolution
from ..solvers.quasi_newton.descent import Multistart, QuasiNewton

#: The first deviation of a strategy that covers a window, as a share of its width.
_WIDE_DEVIATION = 0.25
#: The first deviation of a strategy that refines the incumbent, in the problem's scales.
_REFINING_DEVIATION = 0.07
#: A small strategy would stall in noise above this share of the incumbent's value.
_MUCH_NOISE = 0.01
#: In such noise, a refining strategy has this many times the usual population.
_NOISY_GROWTH = 2.5
#: Populations double in size or in lifetime with each restart, up to this many times.
_MOST_DOUBLINGS = 9
#: The budget must leave the first wide strategy this many times the usual generations.
_FIRST_LIVES = 3
#: A generation holds at most this many numbers.
_MOST_NUMBERS = 2e6
#: Where the budget is too small for two gradients, a descent still moves this many axes.
_FEWEST_AXES = 100
#: The length of the first step from the user's start, in the problem's scales.
_START_STEP = 0.05
#: The evaluations a variable that the short differential evolution lives for.
_SHORT_LIFE = 45
#: The evaluations a variable that the first long differential evolution lives for.
_LONG_LIFE = 400
#: A differential evolution is greedy if it lives for fewer evaluations a variable than this.
_GREEDY_LIFE = 200
#: A population's size over the square root of its life.
_SIZE_FACTOR = 0.6
#: The same for a greedy population, which loses its variety sooner.
_GREEDY_SIZE_FACTOR = 1.7

Strategy = type[EvolutionStrategy]


def local_sizes(context: SearchContext, rng: Generator) -> Floats:
    """Widths between the problem's own scales and the box, and mostly near the first."""
    widening = rng.random() ** (3 if context.is_box_generous else 1)
    return np.asarray(context.scales ** (1 - widening))


def global_sizes(context: SearchContext, rng: Generator) -> Floats:
    """The widths of the region in which a restart may begin."""
    return local_sizes(context, rng) if context.is_box_generous else np.ones(context.dimension)


def descent(
    context: SearchContext,
    rng: Generator,
    start: Floats,
    value: float = math.inf,
    scales: Floats | None = None,
    kind: type[QuasiNewton] = QuasiNewton,
    **settings: Any,
) -> QuasiNewton:
    """A descent on the real coordinates, or on as many as the budget can pay two gradients for."""
    axes = np.flatnonzero(~context.discrete)
    affordable = max(int(context.left / 2), _FEWEST_AXES)
    if len(axes) > affordable:
        axes = np.sort(rng.permutation(axes)[:affordable])
    scales = context.scales if scales is None else scales
    subspace = Subspace(context.limits, start, axes=axes, scales=scales, lattice=context.lattice)
    return kind(context.limits, subspace, value, context.precision.copy(), **settings)


def descent_from_incumbent(context: SearchContext, rng: Generator) -> QuasiNewton:
    return descent(context, rng, context.archive.best_point, context.archive.best_value)


def descent_from_start(context: SearchContext, rng: Generator) -> QuasiNewton:
    """The user chose the start, so this descent is followed to its end."""
    start = context.good_start
    assert start is not None
    return descent(context, rng, start.point, start.value, step_length=_START_STEP, persists=True)


def descent_from_anywhere(context: SearchContext, rng: Generator) -> QuasiNewton:
    sizes = global_sizes(context, rng)
    start = context.window(sizes).uniform(rng, 1)[0]
    return descent(context, rng, start, scales=sizes, kind=Multistart)


def basin_hop(context: SearchContext, rng: Generator) -> QuasiNewton:
    """It starts a normal step away, on anything from one coordinate to all, further on fewer."""
    n, sizes = context.dimension, local_sizes(context, rng)
    length = 10 ** rng.uniform(-2, -0.7)
    is_moved = rng.permutation(n) < n ** rng.random()
    step = is_moved * rng.standard_normal(n) * (n / is_moved.sum()) ** 0.25
    start = context.limits.clip(context.archive.best_point + length * sizes * step)
    return descent(context, rng, start, scales=sizes, step_length=length / 3)


def wide_strategy(kind: Strategy, context: SearchContext, rng: Generator) -> EvolutionStrategy:
    """Descents take care of smooth basins, so even the first one is large, to suit rough ground."""
    runs, sizes = context.runs.get("wide strategy", 0), global_sizes(context, rng)
    growth = min(1 + math.sqrt(context.dimension), 6) * 2 ** min(runs, _MOST_DOUBLINGS)
    mean = context.window(sizes).uniform(rng, 1)[0] if runs else context.archive.best_point
    population = _population(context, growth, lives=1 if runs else _FIRST_LIVES)
    return _strategy(kind, context, mean, _WIDE_DEVIATION * sizes, sizes, population)


def small_strategy(kind: Strategy, context: SearchContext, rng: Generator) -> EvolutionStrategy:
    sizes = global_sizes(context, rng)
    mean = context.window(sizes).uniform(rng, 1)[0]
    deviations = _WIDE_DEVIATION * sizes * 10 ** rng.uniform(-2, 0)
    return _strategy(kind, context, mean, deviations, sizes, _population(context, 1))


def nearby_strategy(kind: Strategy, context: SearchContext, rng: Generator) -> EvolutionStrategy:
    sizes = local_sizes(context, rng)
    deviations = sizes * 10 ** rng.uniform(-2, -1)
    population = _population(context, 2 ** rng.uniform(0, 2))
    return _strategy(kind, context, context.archive.best_point, deviations, sizes, population)


def refining_strategy(
    kind: Strategy,
    context: SearchContext,
    rng: Generator,
    deviation: float = _REFINING_DEVIATION,
    growth: float = 1,
) -> EvolutionStrategy:
    """A strategy from the incumbent, for ground that descents cannot follow."""
    mean, sizes = context.archive.best_point, local_sizes(context, rng)
    best = context.archive.best_value
    if context.precision.noise(best) > _MUCH_NOISE * abs(best):
        growth = _NOISY_GROWTH
    population = _population(context, growth)
    return _strategy(kind, context, mean, deviation * context.scales, sizes, population)


def short_evolution(context: SearchContext, rng: Generator) -> DifferentialEvolution:
    """It lives to the end of a small budget. Its first members are the archive's best."""
    n = context.dimension
    lifetime = _SHORT_LIFE * n if context.left >= _GREEDY_LIFE * n else context.left
    return _evolution(context, rng, lifetime, is_seeded=True)


def long_evolution(context: SearchContext, rng: Generator) -> DifferentialEvolution:
    """Each lives twice as long as the one before, and the last to the end of the budget."""
    runs = context.runs.get("differential evolution", 0)
    lifetime: float = _LONG_LIFE * context.dimension * 2 ** min(runs, _MOST_DOUBLINGS)
    lifetime = context.left if context.left < 3 * lifetime else lifetime
    return _evolution(context, rng, lifetime, is_seeded=False)


def _population(context: SearchContext, growth: float, lives: int = 1) -> int:
    """`growth` times the usual size, if the budget leaves it enough generations to converge."""
    n, usual = context.dimension, default_population(context.dimension)
    generations = lives * (30 + 8 * n)
    return max(usual, int(min(growth * usual, context.left / generations, _MOST_NUMBERS / n)))


def _strategy(
    kind: Strategy,
    context: SearchContext,
    mean: Floats,
    deviations: Floats,
    sizes: Floats,
    population: int,
) -> EvolutionStrategy:
    region = float(sizes.max()) if context.is_box_generous else 1.0
    return kind(context, mean, deviations, population=population, region=region)


def _evolution(
    context: SearchContext, rng: Generator, lifetime: float, *, is_seeded: bool
) -> DifferentialEvolution:
    n, archive = context.dimension, context.archive
    lifetime = max(lifetime, 10 * n)
    is_greedy = lifetime < _GREEDY_LIFE * n
    size = (_GREEDY_SIZE_FACTOR if is_greedy else _SIZE_FACTOR) * math.sqrt(lifetime)
    count = max(int(min(size, _MOST_NUMBERS / n)), 2 * LEAST_POPULATION)
    sizes = global_sizes(context, rng)
    # Members are means of two uniform points, since most of a large box is near its walls.
    members = context.window(sizes).uniform(rng, 2 * count).reshape(2, count, n).mean(axis=0)
    seeds = archive.best_apart(count if is_seeded else 0, sizes)
    members[: len(seeds)] = archive.points[seeds]
    return DifferentialEvolution(
        context.limits,
        members=members,
        values=archive.values[seeds],
        sizes=sizes,
        lifetime=lifetime,
        left=context.left,
        is_greedy=is_greedy,
    )
