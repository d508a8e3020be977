"""Running one of AdaptiveRRO's solvers alone, for their tests."""

import numpy as np

import rro_ng
from rro_ng.algorithms.adaptive.archive import keys_of, ranked
from rro_ng.algorithms.adaptive.solvers.base import Feedback
from rro_ng.spaces.box import Box


def cube(dimension, reach=1.0):
    return Box(np.full(dimension, -reach), np.full(dimension, reach))


def context_for(limits, workers=1, start=None, budget=10_000, **settings):
    """A context whose coordinates are those of the box itself."""
    optimizer = rro_ng.create("AdaptiveRRO", [(0, 1)] * limits.dimension, 0, **settings)
    context = optimizer.context
    context.box = context.limits = context.home = limits
    context.workers, context.budget, context.left = workers, budget, budget
    if start is not None:
        context.starts, context.archive.best_point = start[None], start.copy()
    return context


def tell(solver, context, round_, tags, points, outputs):
    """Put `(n, m + k)` outputs into the archive and hand them over, as the optimiser does."""
    width = outputs.shape[1] - context.constraints
    outputs = np.hstack([np.fmin(outputs[:, :width], np.inf), outputs[:, width:]])
    terms = outputs[:, 0] if context.goal.name == "value" else outputs[:, :width]
    values = ranked(context.goal, terms, outputs[:, width:] if context.constraints else None)
    evaluated = context.as_evaluated(points)
    context.archive.add(keys_of(evaluated), evaluated, outputs, values)
    context.precision.observe(values)
    context.left = max(1, context.left - len(points))
    solver.tell(Feedback(round_, tags, points, values, outputs))


def run_alone(solver, fun, budget=10_000, seed=0, room=1, context=None):
    """Until it ends or has spent `budget`. Gives the points that it asked for."""
    rng, seen = np.random.default_rng(seed), []
    context = context or context_for(solver.limits, workers=room)
    while not solver.done and len(seen) < budget:
        with np.errstate(all="ignore"):
            points, tags = solver.ask(context, rng, None)
            seen += points.tolist()
            outputs = np.array([np.atleast_1d(fun(point)) for point in points], dtype=float)
            tell(solver, context, solver.round, tags, points, outputs)
            solver.advance(context)
    return np.array(seen)
