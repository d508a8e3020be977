import numpy as np
import pytest

from rro_ng.models.residuals import UNKNOWN_SLOPE, Neighbourhood, ResidualModel, compressed

RNG = np.random.default_rng(0)
SLOPES = RNG.normal(size=(5, 3))
BENDS = RNG.normal(size=(5, 3, 3))


def quadratic(step):
    return 1 + SLOPES @ step + BENDS @ step @ step


def model_of(fun, steps, noise=1e-10):
    neighbourhood = Neighbourhood(steps, np.eye(3), noise, np.zeros(len(steps)))
    centre = fun(np.zeros(3))
    return ResidualModel(neighbourhood, centre, np.array([fun(step) for step in steps]) - centre)


def test_one_neighbour_for_each_axis_gives_forward_differences():
    steps = 0.01 * np.eye(3)
    model = model_of(quadratic, steps)
    differences = np.array([(quadratic(step) - 1) / 0.01 for step in steps]).T
    assert model.jacobian == pytest.approx(differences, rel=1e-6)
    assert np.linalg.norm(model.neighbourhood.slope_root, axis=0) == pytest.approx(0.01, rel=0.01)


def test_further_neighbours_teach_it_the_curvature():
    model = model_of(quadratic, 1e-3 * np.random.default_rng(1).normal(size=(13, 3)))
    step = np.array([0.01, -0.02, 0.015])
    outputs, jacobian = model.predict(step)
    assert outputs == pytest.approx(quadratic(step), abs=1e-6)  # A plane is off by 1e-3.
    assert jacobian == pytest.approx(SLOPES + (BENDS + BENDS.swapaxes(1, 2)) @ step, abs=1e-4)


def test_a_direction_with_no_neighbour_is_known_to_be_unknown():
    model = model_of(quadratic, 0.01 * np.eye(3)[:2])
    assert np.linalg.norm(model.neighbourhood.slope_root[:, 2]) == pytest.approx(UNKNOWN_SLOPE)


def test_the_likelihood_is_highest_near_the_true_noise():
    rng = np.random.default_rng(2)
    steps = rng.normal(size=(20, 3)) * np.logspace(-5, -1, 20)[:, None]
    table = {
        step.tobytes(): quadratic(step) + 1e-5 * rng.normal(size=5)
        for step in [*steps, np.zeros(3)]
    }
    noises = [1e-9, 1e-7, 1e-5, 1e-3]
    misfits = [
        model_of(lambda step: table[step.tobytes()], steps, noise).misfit for noise in noises
    ]
    assert noises[np.argmin(misfits)] == 1e-5


@pytest.mark.parametrize(
    "rows", [RNG.normal(size=(4, 1000)), np.outer([0.1, 0, 1 / 3, 0.7], np.ones(100_000))]
)
def test_compressed_rows_keep_their_products(rows):
    short = compressed(rows)
    assert short.shape == (4, 4)
    assert short @ short.T == pytest.approx(rows @ rows.T)
