"""Hypervolumes, against moocore's of whole sets and against sampling."""

import moocore
import numpy as np
import pytest

from rro_ng.models.hypervolume import OpenRegion, contributions, thinned


def sphere(count, size, seed=0):
    points = abs(np.random.default_rng(seed).normal(size=(count, size)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def gain(front, point, high):
    before = moocore.hypervolume(front, ref=high)
    return moocore.hypervolume(np.vstack([front, point]), ref=high) - before


@pytest.mark.parametrize("size", [2, 3, 4, 5])
@pytest.mark.parametrize("digits", [1, 15], ids=["ties", "no ties"])
def test_a_certain_outcome_gains_its_exact_hypervolume(size, digits):
    front, high = sphere(20, size).round(digits), np.full(size, 1.2)
    points = np.random.default_rng(1).uniform(-0.2, 0.9, (30, size)).round(digits)
    region = OpenRegion(front, np.full(size, -np.inf), high)
    found = region.expected_gain(points, np.full(points.shape, 1e-12))
    assert found == pytest.approx([gain(front, point, high) for point in points], abs=1e-9)


def test_an_uncertain_outcome_gains_the_mean_of_its_samples_above_the_floor():
    front, low, high = sphere(8, 3), np.array([0, -np.inf, 0]), np.full(3, 1.2)
    mean, deviation = np.array([[0.1, 0.6, 0.6]]), np.array([[0.4, 0.2, 0.1]])
    samples = np.random.default_rng(1).normal(mean, deviation, (2000, 3))
    gains = [gain(front, np.maximum(sample, low), high) for sample in samples]
    found = OpenRegion(front, low, high).expected_gain(mean, deviation)[0]
    assert found == pytest.approx(np.mean(gains), abs=3 * np.std(gains) / np.sqrt(len(gains)))


def test_a_large_front_gives_the_exact_gain_near_the_centre():
    front, high = sphere(2000, 2), np.full(2, 1.2)
    region = OpenRegion.around(front[0], front, np.full(2, -np.inf), high)
    point = front[:1] - 0.003
    found = region.expected_gain(point, np.full((1, 2), 1e-12))[0]
    assert found == pytest.approx(gain(front, point, high), rel=1e-6)


def test_with_many_objectives_a_contribution_is_a_cube_within_the_true_one():
    front = sphere(12, 4)
    found, exact = contributions(front), moocore.hv_contributions(front, ref=[2] * 4)
    assert (found > 0).all() and (found <= exact).all()


@pytest.mark.parametrize("size", [2, 3, 5])
def test_thinning_keeps_the_ends_and_one_of_each_close_pair(size):
    apart = sphere(30, size)
    close = apart + 1e-9 * sphere(30, size, seed=1)
    front = np.vstack([apart, close / np.linalg.norm(close, axis=1, keepdims=True)])
    rows = thinned(front, 30)
    assert sorted(rows % 30) == list(range(30))
    assert set(front.argmin(axis=0)) <= set(thinned(front, 8))
