"""Differential evolution: its moves, its memory of successes, its screen and its life."""

import numpy as np
import pytest
from scipy import stats
from solvers import context_for, cube, run_alone

from rro_ng.algorithms.adaptive.archive import keys_of
from rro_ng.algorithms.adaptive.solvers.base import Feedback
from rro_ng.algorithms.adaptive.solvers.differential import moves
from rro_ng.algorithms.adaptive.solvers.differential.history import SuccessHistory
from rro_ng.algorithms.adaptive.solvers.differential.population import (
    DifferentialEvolution,
    _expected_ranks,
)

PLACE = np.array([0.31, -0.62, 0.13, 0.84])


def cone(x):
    return float(np.abs(np.cumsum(x - PLACE)).sum())


def population(seed=0, size=30, lifetime=2000, is_greedy=False):
    return DifferentialEvolution(
        cube(4),
        members=cube(4).uniform(np.random.default_rng([seed, 1]), size),
        values=np.empty(0),
        sizes=np.full(4, 2.0),
        lifetime=lifetime,
        left=10_000,
        is_greedy=is_greedy,
    )


def test_the_history_keeps_shades_means_weighted_by_the_rank_of_the_gain():
    history = SuccessHistory()
    for factor, rate, gain in [(1, 0.9, 1e9), (0.2, 0.1, 1), (0.4, 0.3, 2), (0.5, 0.5, 3)]:
        history.note_success(factor, rate, gain)
    history.update()
    assert history.factors[-1] == pytest.approx((0.04 + 0.32 + 0.75 + 4) / (0.2 + 0.8 + 1.5 + 4))
    assert history.rates.tolist() == pytest.approx([0.5] * 4 + [(0.1 + 0.6 + 1.5 + 3.6) / 10])


def test_factors_are_cauchy_above_zero_and_rates_normal():
    factors, rates = SuccessHistory().draw(np.random.default_rng(0), 20_000)
    cauchy, levels = stats.cauchy(0.5, 0.1), np.array([0.1, 0.5, 0.8])
    expected = cauchy.ppf(cauchy.cdf(0) + levels * cauchy.sf(0))
    assert np.quantile(factors, levels) == pytest.approx(expected, abs=0.01)
    assert factors.min() > 0 and factors.max() == 1
    assert stats.kstest(rates, stats.norm(0.5, 0.1).cdf).pvalue > 0.01


def test_current_to_pbest_heads_for_the_leaders_and_crosses_over_at_its_rate():
    rng, count = np.random.default_rng(0), 20_000
    members = np.repeat(np.arange(20.0)[:, None], 4, axis=1)  # the leaders are 0, 1 and 2
    parents, halves = np.full((count, 4), 11.01), np.full(count, 0.5)
    trials = moves.current_to_pbest(
        rng, members, parents, archive=members[:0], factors=halves, rates=halves
    )
    is_crossed = trials != parents
    assert trials[is_crossed].mean() == pytest.approx((11.01 + 1) / 2, abs=0.1)
    assert is_crossed.any(axis=1).all() and is_crossed.mean() == pytest.approx(0.625, abs=0.01)


def test_a_downhill_difference_leads_from_a_worse_member_to_a_better():
    members, parents = np.arange(9.0)[:, None], np.zeros((500, 1))
    assert (moves.downhill_difference(np.random.default_rng(0), members, parents) < 0).all()


def test_the_screen_ranks_new_points_in_spite_of_outliers_and_units():
    rng, units = np.random.default_rng(0), np.array([1, 3, 0.5, 2]) * 1e-9
    points = rng.uniform(-1, 1, (200, 4))
    values = ((points - PLACE) ** 2).sum(axis=1)
    archive, known = context_for(cube(4)).archive, np.where(values[:100] > 5, np.inf, values[:100])
    archive.add(keys_of(points[:100]), points[:100] * units, known[:, None], known)
    ranks = _expected_ranks(archive, points[100:] * units)
    assert stats.spearmanr(ranks, values[100:]).statistic > 0.95


def test_the_population_shrinks_in_a_straight_line_to_four():
    search = population(size=44)
    run_alone(search, cone, budget=1000)
    assert len(search._alive) == pytest.approx(24, abs=1)
    run_alone(search, cone)
    assert search.done and len(search._alive) == 4 and search.value < 1e-3


@pytest.mark.slow
def test_greed_and_the_screen_each_pay_in_a_short_life():
    def median_error(screens=False, **settings):
        searches = [population(seed, lifetime=300, **settings) for seed in range(15)]
        for seed, search in enumerate(searches):
            context = context_for(cube(4), model_flights=screens)
            seen = run_alone(search, cone, seed=seed, context=context)
            assert cube(4).holds(np.abs(seen).max(axis=0))
        return np.median([search.value for search in searches])

    patient, greedy = median_error(), median_error(is_greedy=True)
    assert median_error(is_greedy=True, screens=True) < greedy / 1.5 < patient / 2


def test_a_late_trial_replaces_its_parent_only_if_it_is_no_worse():
    search = population()
    run_alone(search, cone, budget=30)
    before = search._values.copy()
    tags = np.array([[3, 0.5, 0.5], [7, 0.5, 0.5]])
    values = before[[3, 7]] + [-0.01, 0.01]
    search.tell(Feedback(search.round, tags, np.zeros((2, 4)), values, values[:, None]))
    assert np.flatnonzero(search._values != before).tolist() == [3]


def test_the_population_ends_with_the_budget_whatever_its_share_of_it():
    search, context = population(size=44), context_for(cube(4))
    run_alone(search, cone, budget=100, context=context)
    context.left = 500  # Other solvers have spent the rest of the 10,000.
    run_alone(search, cone, budget=40, context=context)
    assert len(search._alive) == pytest.approx(4 + 40 * 0.05, abs=1)
