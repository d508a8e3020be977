"""The descent and its phases, against calculus and scipy."""

import numpy as np
import pytest
from scipy import optimize
from solvers import context_for, cube, run_alone

from rro_ng.algorithms.adaptive.context import Sample
from rro_ng.algorithms.adaptive.solvers.quasi_newton.descent import QuasiNewton
from rro_ng.algorithms.adaptive.solvers.quasi_newton.line_search import LineSearch
from rro_ng.algorithms.adaptive.solvers.quasi_newton.stencils import DenseStencil, stencil_for
from rro_ng.algorithms.adaptive.solvers.scale_search import ScaleSearch
from rro_ng.models.bfgs import DenseCurvature, LimitedCurvature
from rro_ng.models.precision import Precision
from rro_ng.spaces.subspace import Subspace

RNG = np.random.default_rng(0)
ROOT = RNG.standard_normal((4, 4))
HESSIAN = ROOT @ ROOT.T + np.eye(4)
STEPS = RNG.standard_normal((3, 4))
SLOPES = np.array([3.0, -1.0, 0.5, 2.0])
ALL = np.ones(4, dtype=bool)


def descent_from(start, fun, reach=5.0):
    n = len(start)
    subspace = Subspace(cube(n, reach), start, axes=np.arange(n), scales=np.ones(n))
    return QuasiNewton(cube(n, reach), subspace, fun(start), Precision())


def test_the_dense_update_is_scipys_bfgs():
    ours, theirs = DenseCurvature(np.eye(4) / 100), optimize.BFGS(init_scale=0.01)
    theirs.initialize(4, "hess")
    ours.update(STEPS[0], HESSIAN @ STEPS[0], is_first=False)
    theirs.update(STEPS[0], HESSIAN @ STEPS[0])
    assert ours.hessian == pytest.approx(theirs.get_matrix())


def test_the_dense_model_stays_positive_definite_on_negative_curvature():
    curvature = DenseCurvature(np.eye(4))
    curvature.update(STEPS[0], -STEPS[0], is_first=False)
    assert np.linalg.eigvalsh(curvature.hessian) == pytest.approx([0.2, 1, 1, 1])


def test_the_limited_model_is_scipys_two_loop_recursion():
    curvature, changes = LimitedCurvature(), STEPS @ HESSIAN
    for step, change in zip(STEPS, changes, strict=True):
        curvature.update(step, change, is_first=False)
    gamma = STEPS[-1] @ changes[-1] / (changes[-1] @ changes[-1])  # scipy starts from the identity
    expected = gamma * optimize.LbfgsInvHessProduct(STEPS, gamma * changes).matvec(SLOPES)
    assert curvature.newton_step(SLOPES, ALL) == pytest.approx(-expected)


def test_central_differences_correct_the_curvature_along_each_probe():
    curvature = DenseCurvature(np.eye(4))
    stencil = stencil_for(curvature, np.zeros(4), 0.0, cube(4), 0.01, True, shortest=np.zeros(4))
    points, tags = stencil.plan(RNG, room=1)
    stencil.take(tags, points, points @ SLOPES + np.einsum("ij,ij->i", points @ HESSIAN, points))
    curvature.correct(*stencil.second_differences(unit=1.0))
    assert curvature.hessian == pytest.approx(np.diag(HESSIAN.diagonal()))


def test_hedges_stand_in_for_probes_that_never_come():
    rng = np.random.default_rng(1)
    stencil = DenseStencil(np.zeros(4), 0.0, cube(4), basis=ROOT / 1e3, is_central=False)
    points, tags = stencil.plan(rng, room=12)
    stencil.take(tags[:2], points[:2], points[:2] @ SLOPES)
    stencil.review()
    assert not stencil.is_over
    for _ in range(5):
        points, tags = stencil.hedge(rng, room=12)
        stencil.take(tags, points, points @ SLOPES)
    stencil.review()
    assert stencil.is_complete and 2 * stencil.gradient(1.0, None) == pytest.approx(SLOPES)


@pytest.mark.parametrize("bottom", [0.1, 3.0])
def test_the_line_search_lands_on_the_bottom_of_a_parabola_at_its_second_trial(bottom):
    settings = {"step": np.ones(1), "slope": -bottom, "unit": 1.0, "first_length": 1.0}
    search = LineSearch(np.zeros(1), bottom**2, cube(1, 9), **settings)
    for _ in range(2):
        points, tags = search.plan(RNG, room=1)
        search.take(tags, points, (points[:, 0] - bottom) ** 2)
        search.review()
    assert search.best_length == pytest.approx(bottom)


@pytest.mark.parametrize("room", [1, 8])
def test_it_needs_no_more_gradients_than_scipys_bfgs_on_rosenbrock(room):
    start = np.array([0.2, -1, 0.5, 0.8, -0.1])
    descent = descent_from(start, optimize.rosen)
    theirs = optimize.minimize(optimize.rosen, start, method="BFGS")
    run_alone(descent, optimize.rosen, budget=(5 + 2 * room) * theirs.njev, room=room)
    assert descent.value < 1e-9


def test_it_ends_on_a_wall_with_the_free_coordinates_at_their_best():
    def fun(x):
        return (x - [9, 0, 0, 0]) @ HESSIAN @ (x - [9, 0, 0, 0])

    descent = descent_from(np.zeros(4), fun, reach=8.0)
    run_alone(descent, fun)
    free = np.linalg.solve(HESSIAN[1:, 1:], HESSIAN[1:, 0])
    assert descent.status == "converged" and descent.point == pytest.approx([8, *free], abs=1e-5)


def test_it_measures_noise_that_the_digits_do_not_show():
    rng = np.random.default_rng(0)

    def fun(x):
        return 10 + x @ HESSIAN @ x + 1e-6 * rng.standard_normal()

    descent = descent_from(np.ones(4), fun)
    run_alone(descent, fun)
    assert 2e-7 < descent.precision.noise(10.0) < 5e-6 and descent.value < 10 + 1e-4


@pytest.mark.parametrize(
    ("printed", "last_digit"),
    [
        (lambda value: float(f"{value:.6g}"), 1e-3),
        (lambda value: round(value, 1), 0.1),
        (lambda value: float(np.float32(value)), 500 * 2.0**-23),
    ],
)
def test_rounding_is_read_off_the_digits(printed, last_digit):
    precision = Precision()
    precision.observe(np.array([printed(value) for value in 100 * np.pi ** np.arange(0, 1, 0.2)]))
    assert precision.noise(500.0) == pytest.approx(last_digit / np.sqrt(12))


def test_one_round_value_does_not_pass_for_rounding():
    precision = Precision()
    precision.observe(np.full(9, 4.0))
    assert precision.noise(4.0) < 1e-15


def test_the_scales_are_those_of_the_axes_whatever_the_box():
    sizes = np.array([1e-12, 1e-7, 1e-2])

    def fun(x):
        return float(((x / sizes - 1) ** 2).sum())

    context = context_for(cube(3))
    context.good_start = Sample(np.zeros(3), 3.0)
    search = ScaleSearch(context, RNG)
    run_alone(search, fun, context=context)
    assert search.scales / sizes == pytest.approx(np.ones(3), rel=0.5)


def test_failures_that_strike_at_random_do_not_end_it():
    rng = np.random.default_rng(0)

    def flaky(x):
        return np.nan if rng.random() < 0.08 else optimize.rosen(x)

    descent = descent_from(np.array([0.2, -1, 0.5, 0.8, -0.1]), optimize.rosen)
    run_alone(descent, flaky, budget=900)
    assert descent.value < 1e-9


def test_it_ends_as_blocked_on_the_edge_of_a_region_with_no_values():
    def fun(x):
        return x @ x if x[0] + x[1] >= 1 else np.nan

    descent = descent_from(np.array([3.0, 1.0]), fun)
    assert len(run_alone(descent, fun)) < 100 and descent.status == "blocked"
