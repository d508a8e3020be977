"""The portfolio under noise: one strategy at a time, since descents and elitism trust luck."""

import numpy as np
from numpy.random import Generator

from ..context import SearchContext, default_population
from ..solvers.initial_design import DESIGN_POINTS
from ..solvers.noisy.strategy import NoisyStrategy
from .plain import PLAIN
from .table import Portfolio, Row, always

#: The first deviation, as a share of the window's width.
_DEVIATION = 0.2
#: The first population, in usual ones.
_POPULATION = 2
#: The population and the patience double with each restart, up to this many times.
_MOST_DOUBLINGS = 5
#: The budget must leave a strategy this many generations.
_FEWEST_GENERATIONS = 15
#: The first strategy gives way once noise has ruled it for this many evaluations a variable.
_PATIENCE = 400
#: Earlier results set the first distribution by this share of them, which are the best.
_EARLIER_SHARE = 0.25


def _strategy(context: SearchContext, rng: Generator) -> NoisyStrategy:
    """The first starts from the user's start or from earlier results, and larger ones anywhere."""
    n, archive, runs = context.dimension, context.archive, context.runs.get("noisy strategy", 0)
    sizes = context.scales ** max(0, 1 - runs / 2)  # The third run has the whole box.
    mean, deviations = archive.best_point, _DEVIATION * sizes
    earlier = int(_EARLIER_SHARE * (len(archive) - context.workers - DESIGN_POINTS))
    if not runs and earlier > 2 * n:
        points = archive.points[archive.best(earlier)]
        mean, deviations = points.mean(axis=0), np.maximum(points.std(axis=0), 1e-6 * sizes)
    elif runs or not len(context.starts):  # It keeps away from the walls, which clip its samples.
        window = context.window(sizes)
        mean = (window.uniform(rng, 1)[0] + (window.low + window.high) / 2) / 2
    usual, doubling = default_population(n), 2 ** min(runs, _MOST_DOUBLINGS)
    population = min(_POPULATION * usual * doubling, context.left / _FEWEST_GENERATIONS)
    return NoisyStrategy(
        context,
        mean,
        deviations,
        population=int(max(usual, population)),
        patience=_PATIENCE * n * doubling,
    )


NOISY = Portfolio(
    [PLAIN.row("initial design"), Row("noisy strategy", _strategy, "population", main=always)]
)
