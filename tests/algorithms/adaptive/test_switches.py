"""Each switch alone: a problem that is solved with it, and lost without it."""

import numpy as np
import pytest
from scipy import optimize, stats

import rro_ng
from rro_ng.algorithms.adaptive.parameters import AdaptiveParameters
from rro_ng.functions import formulas

pytestmark = pytest.mark.usefixtures("no_model_first")

TURN = stats.special_ortho_group.rvs(5, random_state=0)
PLACE = np.array([1.3, -2.1, 3.2, 0.7, -0.4])


def sphere(x):
    return formulas.sphere(x - PLACE)


def ellipsoid(x):
    return formulas.elliptic((x - PLACE) @ TURN)


def decoy(x):
    """Two basins, of which one has a floor at 1."""
    return np.minimum(np.maximum(1, formulas.sphere(x + PLACE)), sphere(x))


BASICS = ("moving_roost", "adapt_radius", "adapt_shape")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("repair", "beside", "fun", "budget"),
    [
        ("moving_roost", ["adapt_radius"], sphere, 1500),
        ("adapt_radius", ["moving_roost"], sphere, 1500),
        ("adapt_shape", BASICS[:2], ellipsoid, 4000),
        ("restarts", BASICS, decoy, 6000),
        ("model_flights", BASICS, ellipsoid, 200),
        (
            "gradient_flights",
            [*BASICS, "model_flights"],
            lambda x: optimize.rosen((x - PLACE).T),
            600,
        ),
        ("difference_flights", ["restarts"], sphere, 6000),
        ("axis_flights", [*BASICS, "restarts"], lambda x: formulas.rastrigin(x - PLACE), 1000),
    ],
)
def test_a_problem_is_solved_with_the_repair_and_not_without(repair, beside, fun, budget):
    def median_error(on):
        options = {name: name in on for name in AdaptiveParameters().as_dict()}
        run = {"x0": -PLACE, "options": options, "target": 1e-9, "vectorized": True}
        results = [
            rro_ng.minimize(fun, [(-5, 5)] * 5, "AdaptiveRRO", budget, s, **run) for s in range(5)
        ]
        return np.median([result.fun for result in results])

    assert median_error([repair, *beside]) < 1e-8
    assert median_error(beside) > 1e-3
