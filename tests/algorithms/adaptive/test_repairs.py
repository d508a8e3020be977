"""Each repair alone: its arithmetic, and a problem that is lost without it."""

import numpy as np
import pytest
from scipy import optimize, stats

import rro_ng
from rro_ng.algorithms.adaptive import axes, model, roost, stall
from rro_ng.algorithms.adaptive.flock import perceptions
from rro_ng.algorithms.adaptive.gradient import Descent
from rro_ng.algorithms.adaptive.parameters import AdaptiveParameters
from rro_ng.algorithms.adaptive.radius import Radius
from rro_ng.algorithms.adaptive.restarts import DESCENTS, FLOCKS, SHARES, Planner
from rro_ng.algorithms.adaptive.shape import Shape
from rro_ng.algorithms.adaptive.terraces import Leaps
from rro_ng.box import Box
from rro_ng.functions import formulas

TURN = stats.special_ortho_group.rvs(5, random_state=0)
PLACE = np.array([1.3, -2.1, 3.2, 0.7, -0.4])
UNIT = Box(np.zeros(5), np.ones(5))


def sphere(x):
    return formulas.sphere(x - PLACE)


def ellipsoid(x):
    return formulas.elliptic((x - PLACE) @ TURN)


def decoy(x):
    """Two basins, of which one has a floor at 1."""
    return np.minimum(np.maximum(1, formulas.sphere(x + PLACE)), sphere(x))


BASICS = ("moving_roost", "adapt_radius", "adapt_shape")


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


def test_the_roosts_weights_are_the_tutorials():
    weights = roost.weights_for(6)
    assert weights.better == pytest.approx([0.63704, 0.28457, 0.07839], abs=1e-5)
    assert weights.mass == pytest.approx(2.0286, abs=1e-4) and weights.worse.sum() == pytest.approx(
        -1
    )
    assert roost.move(np.eye(6), weights) == pytest.approx([*weights.better, 0, 0, 0])


def test_perceptions_are_normal_and_orthogonal():
    points = perceptions(np.random.default_rng(0), 3000, 3)
    assert stats.kstest(points, "norm").pvalue.min() > 0.01
    assert np.triu(points[:3] @ points[:3].T, 1) == pytest.approx(0, abs=1e-12)


def test_the_radius_grows_on_a_straight_path_shrinks_on_a_zigzag_and_else_holds():
    def after(steps):
        radius = Radius(1.0, 10)
        for step in steps:
            radius.adapt(step, 1.0)
        return radius.size

    assert (
        after(np.ones((20, 10))) > 10
        and after(np.ones((20, 10)) * (-1.0) ** np.arange(20)[:, None]) < 0.3
    )
    noise = np.random.default_rng(0).standard_normal((200, 20, 10))
    assert np.log([after(steps) for steps in noise]).mean() == pytest.approx(0, abs=0.07)


@pytest.mark.parametrize("dimension", [4, 120])
def test_the_shape_narrows_along_an_axis_that_selection_punishes(dimension):
    shape, rng, weights = Shape(dimension), np.random.default_rng(0), roost.weights_for(20)
    for _ in range(150):
        steps = shape.stretch(rng.standard_normal((20, dimension)))
        steps = steps[np.argsort(abs(steps[:, 0]))]
        shape.adapt(steps, shape.whiten(steps), roost.move(steps, weights), weights, np.ones(20))
    spread = shape.stretch(rng.standard_normal((500, dimension))).std(axis=0)
    assert spread[0] < 0.3 * np.median(spread)
    assert shape.whiten(shape.stretch(np.eye(dimension))) == pytest.approx(
        np.eye(dimension), abs=1e-6
    )


def test_the_model_finds_a_quadratics_minimum_and_stays_within_reach_of_a_saddle():
    z = np.random.default_rng(0).standard_normal((32, 5))
    assert model.descend(*model.fit(z, 1e200 * ellipsoid(z), 21), 1) == pytest.approx(
        PLACE, abs=1e-2
    )
    step = model.descend(np.array([1.0, 1]), np.diag([1.0, -1]), 3)
    assert (step < 0).all() and np.linalg.norm(step) <= 3


def test_the_model_rests_after_failures():
    surrogate, z = model.Model(5), np.random.default_rng(0).standard_normal((32, 5))
    surrogate.remember(z, sphere(z))
    for _ in range(3):
        surrogate.judge(9.0, np.arange(8.0))
    assert [surrogate.flight(z[0], 1, Shape(5)) is None for _ in range(5)] == [True] * 4 + [False]


def finish(party, fun):
    while not party.done:
        points = party.propose(np.random.default_rng(party.evaluations), 1)
        party.absorb(points, fun(points), np.zeros(len(points), bool), party.value)
    return party


def test_a_descent_ends_at_the_constrained_minimum_that_scipy_finds():
    def fun(x):
        return formulas.sphere((np.atleast_2d(x) - PLACE / 3) @ TURN * [1, 2, 4, 8, 16])

    expected = optimize.lsq_linear(
        (TURN * [1, 2, 4, 8, 16]).T, PLACE / 3 @ TURN * [1, 2, 4, 8, 16], (0, 1), "bvls"
    ).x
    descent = finish(Descent("", UNIT, np.full(5, 0.5), np.inf), fun)
    assert descent.point == pytest.approx(expected, abs=1e-6) and descent.evaluations < 300


def test_a_descent_gives_up_quickly_on_noise():
    noise = np.random.default_rng(0)
    assert (
        finish(
            Descent("", UNIT, np.full(5, 0.5), np.inf), lambda x: noise.random(len(x))
        ).evaluations
        < 80
    )


def test_swaps_tell_a_sum_over_coordinates_from_a_turned_one():
    rng = np.random.default_rng(0)
    for _ in range(20):
        points = axes.swaps(rng, *rng.uniform(-5, 5, (2, 5)))
        assert axes.looks_separable(formulas.rastrigin(points))
        assert not axes.looks_separable(formulas.rastrigin(points @ TURN))
    assert not axes.looks_separable(np.ones(6)) and not axes.looks_separable(np.full(6, np.inf))


def test_an_axis_search_ends_when_gains_do_not_add_up():
    def ridge(x):
        return (x.sum(axis=1) - 1) ** 2

    assert finish(axes.AxisSearch("", UNIT, np.full(5, 0.3), 0.25), ridge).evaluations < 50


def test_leaps_settle_the_flat_axes_and_leave_the_others():
    def terraces(x):
        return (np.round(8 * x[:, :3] - [0, 5, 8]) ** 2).sum(axis=1) + x[:, 3:].sum(axis=1)

    descent = finish(Descent("", UNIT, np.full(5, 0.3), np.inf), terraces)
    assert descent.flat_axes.tolist() == [0, 1, 2]
    leaps = finish(Leaps("", UNIT, descent.point, descent.value, descent.flat_axes), terraces)
    assert leaps.value == 0 < descent.value and leaps.evaluations < 60


def test_waiting_leaps_keep_their_axes_when_another_descent_ends_first():
    planner = Planner(UNIT, UNIT, np.zeros(5), AdaptiveParameters())
    terraced, smooth = (Descent("drop", UNIT, np.zeros(5), value) for value in (2, 1))
    terraced.flat_axes = np.array([1, 3])
    assert (planner.retire(terraced), planner.retire(smooth)) == (["leaps"], [])
    assert len(planner.errand("leaps").propose(np.random.default_rng(0), 1)) == 2


def test_a_flock_stalls_on_a_plateau_or_when_it_settles_above_the_record():
    def generations(ranked, record):
        watch = stall.Watch(5, 8)
        return next((g for g in range(200) if watch.stalled(ranked(g), record, 0.01)), None)

    def converging(generation):
        return 1 + 0.9**generation * np.arange(1, 9)

    assert generations(lambda _: np.ones(8), 0) == 2
    assert generations(converging, record=0) < 40 and generations(converging, record=1) is None


def test_restarts_double_the_wide_flock_and_keep_to_their_shares():
    planner, rng = Planner(UNIT, UNIT, np.zeros(5), AdaptiveParameters()), np.random.default_rng(0)
    assert [planner.flock("wide", rng, np.zeros(5), 1).population for _ in range(3)] == [
        25,
        51,
        103,
    ]
    kinds = []
    for _ in range(470):
        kinds.append(planner.next_kind(FLOCKS + DESCENTS))
        planner.note(np.zeros((1, 5)), np.ones(1), kinds[-1])
    assert {kind: kinds.count(kind) / 200 for kind in SHARES} == pytest.approx(SHARES, abs=0.01)
