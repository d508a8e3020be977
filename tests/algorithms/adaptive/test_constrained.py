"""AdaptiveRRO under constraints. Each optimum is derived from the KKT conditions."""

import numpy as np
import pytest
from drives import in_any_order, in_batches
from scipy import optimize

from rro_ng.algorithms.adaptive.solvers.sqp.probes import derivatives
from rro_ng.models.quadratic_program import QuadraticProgram

pytestmark = pytest.mark.usefixtures("no_model_first")

CUBE = [(-5, 5)] * 4
WEIGHTS = np.array([1.0, 2, 2, 4])  # of length 5


def on_a_ball(x):
    """A plane on a ball of radius 2 around 1 has its minimum at 9 - 2 * 5. The second is slack."""
    return [WEIGHTS @ x, ((x - 1) ** 2).sum() - 4, x[0] - 3]


def solves(optimizer, optimum, within):
    assert optimizer.best_violation == 0
    assert optimizer.best_f == pytest.approx(optimum, abs=within)


@pytest.mark.parametrize("seed", range(3))
def test_a_curved_constraint_is_solved_in_a_hundred_evaluations_a_variable(seed):
    solves(in_batches(on_a_ball, CUBE, 400, seed, constraints=2), -1, 1e-7)


@pytest.mark.parametrize("scales", [(1e-9, 1e9, 1e-6), (1e12, 1e-12, 1)])
def test_the_outputs_units_do_not_matter(scales):
    found = in_batches(lambda x: np.multiply(on_a_ball(x), scales), CUBE, 400, constraints=2)
    solves(found, -scales[0], 1e-7 * scales[0])


def test_a_tiny_region_is_found_from_an_infeasible_start():
    def speck(x):
        return [WEIGHTS @ x, ((x - 1) ** 2).sum() - 1e-8]

    solves(in_batches(speck, CUBE, 800, x0=[-4] * 4, constraints=1), 9 - 5e-4, 1e-7)


def test_a_start_in_a_generous_box_is_used():
    found = in_batches(on_a_ball, [(-1e6, 1e6)] * 4, 500, x0=[0] * 4, constraints=2)
    solves(found, -1, 1e-6)


def test_an_equality_is_met_within_its_band():
    def on_a_sphere(x):
        gap = ((x - 1) ** 2).sum() - 4
        return [WEIGHTS @ x, gap - 1e-6, -gap - 1e-6]

    solves(in_batches(on_a_sphere, CUBE, 500, constraints=2), -1, 3e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "within"),
    [
        (lambda y: [y[0], *np.maximum(y[1:], 0)], 1e-6),
        (lambda y: [float(f"{value:.6g}") for value in y], 3e-5),
        (lambda y: [y[0] if max(y[1:]) <= 0 else np.nan, *y[1:]], 1e-4),
        (lambda y: y if y[1] < 3 else [np.nan] * 3, 1e-6),
        (lambda y: [*y[:2], -np.inf], 1e-6),
    ],
    ids=["clipped at 0", "six digits", "no value outside", "nothing far outside", "-inf"],
)
def test_outputs_as_simulations_give_them(spoil, within):
    found = in_batches(lambda x: spoil(on_a_ball(x)), CUBE, 1000, x0=[1] * 4, constraints=2)
    solves(found, -1, within)


@pytest.mark.parametrize("seed", range(3))
def test_a_corner_is_reached_though_the_objective_has_no_value_beyond_it(seed):
    """Balls through 1, whose normals there balance the objective's gradient."""
    normals = np.eye(4) + np.random.default_rng(seed).uniform(-0.8, 0.8, (4, 4))

    def guarded(x):
        excess = normals[:3] @ (x - 1) + ((x - 1) ** 2).sum() / 8
        return [-WEIGHTS[:3] @ normals[:3] @ (x - 1) if excess.max() <= 0 else np.nan, *excess]

    solves(in_batches(guarded, CUBE, 400, seed, constraints=3), 0, 1e-6)


def test_sizes_that_span_decades_are_found_in_a_hundred_evaluations_a_variable():
    """By the inequality of the means, the four terms are equal at the optimum."""
    sizes = np.array([1e-2, 1, 30, 1e3])

    def sizing(x):
        return [((x / sizes) ** 2).sum(), 1 / np.prod(x / sizes) - 1]

    solves(in_batches(sizing, [(1e-4, 1e5)] * 4, 400, constraints=1), 4, 1e-4)


@pytest.mark.slow
def test_with_no_feasible_point_the_least_violating_is_found():
    found = in_batches(lambda x: [x[1], x[0] + 1, 1 - x[0]], CUBE[:2], 1000, constraints=2)
    assert found.best_violation == pytest.approx(1, abs=1e-6)


@pytest.mark.slow
def test_a_kinked_objective_is_left_to_the_strategies():
    def kinked(x):
        return [abs(x - [3, 0, 0, 0]) @ WEIGHTS, x.sum() - 1]

    solves(in_batches(kinked, CUBE, 3000, constraints=1), 2, 1e-3)


@pytest.mark.slow
def test_integers_take_part():
    """With whole x0 and x1 at squared distance d from 1, the rest gain sqrt(20 (4 - d))."""
    whole = [True, True, False, False]
    found = in_batches(on_a_ball, CUBE, 1200, constraints=2, integrality=whole)
    solves(found, 9 - 2 - np.sqrt(60), 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("drive", "workers"), [(in_batches, 32), (in_any_order, 16)])
def test_many_workers(drive, workers):
    solves(drive(on_a_ball, CUBE, 2000, workers=workers, constraints=2), -1, 1e-6)


@pytest.mark.slow
def test_a_dump_changes_nothing():
    options = {"constraints": 2, "integrality": [True, False, False, False]}
    plain, dumped = (in_batches(on_a_ball, CUBE, 500, dump_every=n, **options) for n in (0, 7))
    assert np.array_equal(plain.best_x, dumped.best_x) and plain.iteration == dumped.iteration


@pytest.mark.parametrize("seed", range(5))
def test_the_quadratic_program_agrees_with_slsqp(seed):
    rng = np.random.default_rng(seed)
    root, gradient, rows = rng.normal(size=(4, 4)), 9 * rng.normal(size=4), rng.normal(size=(6, 4))
    hessian, rows = root @ root.T + np.eye(4), rows / np.linalg.norm(rows, axis=1)[:, None]
    limits = rows @ rng.uniform(-1, 1, 4) + rng.random(6)
    expected = optimize.minimize(
        lambda d: gradient @ d + d @ hessian @ d / 2,
        np.zeros(4),
        method="SLSQP",
        bounds=[(-1, 1)] * 4,
        constraints=optimize.LinearConstraint(rows, ub=limits),
        tol=1e-12,
    )
    found = QuadraticProgram(hessian, gradient, rows, limits, -np.ones(4), np.ones(4)).solve()
    assert found.step == pytest.approx(expected.x, abs=1e-5)
    stationary = gradient + hessian @ found.step + found.multipliers @ rows
    assert stationary[abs(found.step) < 1 - 1e-9] == pytest.approx(0, abs=1e-8)


def test_contradicting_rows_give_a_compromise():
    rows, one = np.array([[1.0], [-1.0]]), np.ones(1)
    program = QuadraticProgram(np.eye(1), one, rows, np.array([0.0, -0.5]), -one, one)
    assert program.solve() is None
    assert program.least_violating_step() == pytest.approx([0.25], abs=1e-5)


def test_differences_are_exact_for_a_parabola_and_pass_over_a_clipped_probe():
    def outputs(t):
        return [3 * t**2 + 2 * t, max(0, 1 + 5 * t)]

    slopes, curvatures = derivatives(
        np.array(outputs(0.0)),
        probed=np.array([[outputs(0.25)], [outputs(-0.5)]]),
        distances=np.array([[0.25], [-0.5]]),
        is_clipped=np.array([False, True]),
    )
    assert slopes.tolist() == [[2], [5]] and curvatures.tolist() == [[6], [0]]


def test_failures_that_strike_at_random_cost_only_time():
    def ends(seed):
        rng = np.random.default_rng(seed)

        def flaky(x):
            return [np.nan] * 3 if rng.random() < 0.2 else on_a_ball(x)

        return in_batches(flaky, CUBE, 250, seed, constraints=2, model_flights=False).best_f

    assert max(ends(seed) for seed in range(5)) < -1 + 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_a_constraint_that_is_far_from_active_does_not_spoil_a_narrow_basin(seed):
    def dip(x):
        return [-np.exp(-(((x - [0.02, 300]) / [0.01, 5]) ** 2).sum()), x[0] - 50]

    found = in_batches(dip, [(-3, 3), (-2000, 2000)], 400, seed, x0=[0.03, 306], constraints=1)
    solves(found, -1, 1e-9)
