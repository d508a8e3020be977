"""Running one of AdaptiveRRO's components alone, for their tests."""

import numpy as np

from rro_ng.algorithms.adaptive.component import Feedback
from rro_ng.spaces.box import Box


def cube(dimension, reach=1.0):
    return Box(np.full(dimension, -reach), np.full(dimension, reach))


def run_alone(component, fun, budget=10_000, seed=0, room=1):
    """Until it ends or has spent `budget`. Gives the points that it asked for."""
    rng, seen = np.random.default_rng(seed), []
    while not component.done and len(seen) < budget:
        points, tags = component.ask(rng, room)
        seen += points.tolist()
        values = np.array([fun(point) for point in points], dtype=float)
        with np.errstate(all="ignore"):
            component.tell(Feedback(component.round, tags, points, values))
            component.advance(component.value)
    return np.array(seen)
