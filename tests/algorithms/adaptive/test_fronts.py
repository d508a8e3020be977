"""The search for a front, on problems whose fronts are known."""

import moocore
import numpy as np
import pytest

import rro_ng
from rro_ng.algorithms.adaptive import archive as archives
from rro_ng.algorithms.adaptive.front_archive import FrontArchive
from rro_ng.spaces.goals import TradeOff

POPULATION = {"model_flights": False}


def concave(x):
    """ZDT2. Its front is f2 = 1 - f1**2, which dominates a third of the unit square."""
    g = 1 + 9 * x[1:].mean()
    return x[0], g - x[0] ** 2 / g


def volume(values):
    return moocore.hypervolume(values, ref=np.ones(values.shape[1]))


def add(archive, terms):
    points = np.arange(archive.results, archive.results + len(terms), dtype=float)[:, None]
    archive.add(archives.keys_of(points), points, terms, archives.ranked(TradeOff(2), terms, None))


def test_a_full_archive_keeps_an_old_front_and_thins_a_large_one(monkeypatch):
    monkeypatch.setattr(archives, "_MOST_ROWS", 200)
    archive, rng = (
        FrontArchive(np.zeros(1), constraints=0, is_discrete=False),
        np.random.default_rng(0),
    )
    line = np.linspace([0, 1], [1, 0], 150)
    add(archive, rng.permutation(line))
    assert len(archive.front) == 150
    for _ in range(20):
        add(archive, rng.uniform([-0.0, 1], [1, 2], (50, 2)))
        front = archive.terms[archive.front]
    front = front[np.isclose(front.sum(axis=1), 1)]
    assert len(archive) <= 200 and len(front) == 30
    assert front.min(axis=0).tolist() == [0, 0]
    assert np.diff(np.sort(front[:, 0])).max() < 2.5 / 29


@pytest.mark.slow
@pytest.mark.parametrize(("budget", "options"), [(50, None), (1500, POPULATION)])
def test_a_concave_front_is_found_whatever_the_sizes_of_the_objectives(budget, options):
    sizes, offsets = np.array([1e-9, 1e12]), np.array([1e-6, -1e13])
    front = rro_ng.pareto_front(
        lambda x: concave(x) * sizes + offsets, [(0, 1)] * 3, 2, budget, 0, options=options
    )
    assert volume((front.fun - offsets) / sizes) > 0.9 / 3


@pytest.mark.slow
@pytest.mark.parametrize(("budget", "options", "count"), [(80, None, 4), (1000, POPULATION, 5)])
def test_the_pieces_of_a_broken_front_are_found(budget, options, count):
    """The last is narrow and far off, and the models alone find it in about half of all runs."""

    def pieces(x):  # ZDT3, whose front has five pieces.
        g = 1 + 9 * x[1]
        return x[0], g - np.sqrt(x[0] * g) - x[0] * np.sin(10 * np.pi * x[0])

    front = rro_ng.pareto_front(pieces, [(0, 1)] * 2, 2, budget, 0, options=options)
    on_front = front.x[front.x[:, 1] < 0.01, 0]
    spans = [(0, 0.083), (0.182, 0.258), (0.409, 0.454), (0.618, 0.653), (0.823, 0.852)]
    for low, high in spans[:count]:
        assert ((low <= on_front) & (on_front <= high)).any()


@pytest.mark.slow
def test_the_far_end_is_reached_from_the_other_with_a_small_step():
    def bowls(x):
        return np.square(x - 1).sum(), np.square(x + 1).sum()

    front = rro_ng.pareto_front(bowls, [(-3.1, 3.3)] * 2, 2, 50, 0, x0=[1, 1], step=0.1)
    assert front.fun.min(axis=0) == pytest.approx([0, 0], abs=0.05)


@pytest.mark.slow
def test_five_objectives_each_get_their_end():
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1], [0.5, 1.5]])
    front = rro_ng.pareto_front(
        lambda x: np.square(x - corners).sum(axis=1), [(-3, 3)] * 2, 5, budget=70, rng=0
    )
    assert front.fun.min(axis=0).max() < 0.03


@pytest.mark.slow
def test_a_flat_end_on_a_bound_and_a_constraint_is_reached():
    def dosing(x):  # The most frequent doses have the lowest peak, which falls ever more slowly.
        peak = x[0] / 30 / -np.expm1(-0.15 * x[1])
        return peak, 24 / x[1], 2 - peak * np.exp(-0.15 * x[1])

    front = rro_ng.pareto_front(dosing, [(10, 600), (3, 16)], budget=80, rng=0, constraints=1)
    assert front.fun[:, 1].min() < 1.52 and front.fun[:, 1].max() > 7.5


@pytest.mark.slow
def test_the_models_keep_out_of_a_region_that_fails_or_gives_a_penalty():
    for bad in (np.nan, 1e9):
        seen = []

        def fun(x, bad=bad, seen=seen):
            seen.append(x[0] > 0.5)
            return (bad, bad) if seen[-1] else concave(x)

        front = rro_ng.pareto_front(fun, [(0, 1)] * 2, budget=50, rng=0)
        assert np.mean(seen[10:]) < 0.35
        assert volume(front.fun) > 0.85 * (0.5**3 / 3 + 0.5**3)


@pytest.mark.slow
def test_late_and_lost_results_still_give_a_spread_front():
    optimizer = rro_ng.create("AdaptiveRRO", [(0, 1)] * 3, 0, workers=8, goal=TradeOff(2))
    search, rng, told = rro_ng.AnyOrder(optimizer), np.random.default_rng(0), []
    pending = [search.ask() for _ in range(8)]
    for _ in range(80):
        ticket, point = pending.pop(rng.integers(8))
        if rng.random() < 0.9:
            told.append(concave(point))
            search.tell(ticket, told[-1])
        pending.append(search.ask())
    assert volume(np.array(told)) > 0.9 / 3


def test_a_front_grows_from_one_working_design_among_failures():
    def needle(x):
        return (x[0], -x[0]) if abs(x - 0.3).max() < 0.02 else np.nan

    front = rro_ng.pareto_front(needle, [(0, 1)] * 4, 2, 200, 0, x0=[0.3] * 4, options=POPULATION)
    assert np.ptp(front.fun[:, 0]) > 0.03
