"""The scheduler on tables of toy solvers, and which rows of the real tables get the budget."""

from collections import Counter

import numpy as np
import pytest
from drives import in_any_order
from helpers import KINKED_BOX, kinked

import rro_ng
from rro_ng.algorithms.adaptive.portfolios import PORTFOLIOS
from rro_ng.algorithms.adaptive.portfolios.table import FOLLOW_UP, Portfolio, Row, always
from rro_ng.algorithms.adaptive.solvers.base import BaseSolver

pytestmark = pytest.mark.usefixtures("no_model_first")


class Toy(BaseSolver):
    """Asks for one random point at a time, until it has had its `life`."""

    def __init__(self, context, life, slow_after):
        super().__init__(context.limits, context.archive.best_point)
        self.life, self.slow_after = life, slow_after

    def advance(self, context):
        self.done = self.evaluations >= self.life
        self.is_slow = self.evaluations >= self.slow_after

    def _plan(self, context, rng, count):
        return context.limits.uniform(rng, 1), np.arange(1)


def row(name, slot=None, life=np.inf, slow_after=np.inf, **columns):
    return Row(name, lambda context, rng: Toy(context, life, slow_after), slot or name, **columns)


def owners(optimizer, fun, evaluations):
    """The row that asked for each point. `fun` gets that name and the point."""
    names = []
    while len(names) < evaluations:
        points = optimizer.ask()
        asked = [part.name for part in optimizer._parts for _ in part.points]
        optimizer.tell([fun(name, x) for name, x in zip(asked, points, strict=True)])
        names += asked
    return names


@pytest.fixture
def run(monkeypatch):
    """Runs a table. The first point of the row `best` is the best of all."""

    def run(rows, evaluations, best="", budget=None, workers=1, **portfolio):
        monkeypatch.setitem(PORTFOLIOS, "plain", Portfolio(rows, **portfolio))
        optimizer = rro_ng.create("AdaptiveRRO", [(0, 1)], 0, budget, workers)
        optimizer.inject([0.5], [1.0])
        values = {best: 0.0}
        return owners(optimizer, lambda name, x: values.pop(name, 2 + x[0]), evaluations)

    return run


def test_with_many_workers_only_a_parallel_slot_makes_a_row_wait(run):
    rows = [
        row("first", "shared", main=always, parallel_slot="one", parallel_bonus=3),
        row("second", "shared", main=always, parallel_slot="one"),
        row("beside", "shared", main=always),
    ]
    counts = Counter(run(rows, 400, workers=8))
    assert counts == pytest.approx({"first": 300, "beside": 100}, abs=1)


def test_turns_follow_the_shares(run):
    taken = Counter(run([row("a", share=1.8, main=always), row("b", main=always)], 280))
    assert taken["a"] == pytest.approx(180, abs=1)


def test_the_row_that_found_the_incumbent_gets_three_times_its_share(run):
    rows = [row("a", life=1, main=always), row("b", main=always)]
    assert Counter(run(rows, 400, best="a"))["a"] == pytest.approx(300, abs=2)


def test_a_solver_that_holds_the_incumbent_gets_four_times_more_until_it_is_slow(run):
    names = run([row("a", slow_after=240, main=always), row("b", main=always)], 340, best="a")
    assert Counter(names[:131])["b"] == pytest.approx(10, abs=1)  # 12 to 1
    assert Counter(names[-80:])["b"] == pytest.approx(20, abs=1)  # 3 to 1


def test_rows_of_one_slot_take_turns_unless_the_running_one_is_slow(run):
    rows = [row("a", "one", life=5, main=always), row("b", "one", life=2, main=always)]
    assert "".join(run(rows, 16)) == "aaaaabbbbbbaaaaa"
    rows[0] = row("a", "one", slow_after=5, main=always)
    assert "".join(run(rows, 7)) == "aaaaabb"


def test_a_follow_up_runs_alone_for_its_head_start_and_then_takes_turns(run):
    def after_a(context, ending):
        return ending.name == "a" and ending.is_new

    rows = [
        row("f", FOLLOW_UP, after=after_a, head_start=lambda context: 9),
        row("a", life=20, opening=always),
        row("b", main=always),
    ]
    names = "".join(run(rows, 49, best="a"))
    assert names[:29] == 20 * "a" + 9 * "f" and Counter(names[29:]) == {"f": 10, "b": 10}


def test_the_phases_come_in_order_and_run_their_rows_once(run):
    rows = [
        row("z", life=2, final=always, head_start=lambda context: 2),
        row("m", life=1, main=always),
        row("o", "opening", life=2, opening=always),
        row("p", "opening", life=1, opening=always),
        row("d", life=3, design=always),
        row("x", main=always, needs=lambda context: False),
    ]
    names = run(rows, 13, budget=14, final_evaluations=lambda context: 4)
    assert "".join(names) == "dddoopmmmmzzm"


def spent(fun, bounds, budget):
    optimizer = rro_ng.create("AdaptiveRRO", bounds, 0, budget)
    return Counter(owners(optimizer, lambda name, x: fun(x), budget))


def test_a_small_budget_goes_to_the_population_where_descents_fail():
    taken = spent(lambda x: kinked(x) ** 0.5 + np.sin(1e4 * x).sum(), KINKED_BOX, 1100)
    assert taken["short evolution"] > 1100 * 2 / 3 and not taken["wide strategy"]


@pytest.mark.slow
def test_a_large_budget_gives_every_restart_a_turn():
    def ripples(x):
        return np.sum(np.cumsum(x - 1) ** 2) + 9 * np.sin(5 * np.cumsum(x)).sum()

    restarts = [row.name for row in PORTFOLIOS["plain"].rows if row.main is always]
    taken = spent(ripples, [(-5, 5)] * 2, 4000)
    assert len(restarts) == 5 and all(taken[name] for name in [*restarts, "differential evolution"])


@pytest.mark.slow
@pytest.mark.parametrize("workers", [4, 16, 64])
def test_uneven_times_cost_no_precision(workers):
    def valley(x):
        return float(np.cumsum(x - 1.25) ** 2 @ np.logspace(0, 3, 5))

    assert in_any_order(valley, [(-5, 5)] * 5, 400 + 40 * workers, workers=workers).best_f < 1e-8


def test_the_design_is_waited_for_while_many_other_results_overtake_it():
    def separable(x):
        return float(((x - 1.25) ** 2 + 9 * np.sin(3 * (x - 1.25)) ** 2).sum())

    search = rro_ng.AnyOrder(rro_ng.create("AdaptiveRRO", [(-5, 5)] * 8, 0, 50_000, workers=64))
    design = [search.ask() for _ in range(6)]
    others = [search.ask() for _ in range(58)]
    for ticket, point in [*others, *design]:
        search.tell(ticket, separable(point))
        search.ask()
    assert "axis search" in search.optimizer._scheduler.running


@pytest.mark.slow
def test_multistart_gets_more_among_a_few_smooth_basins_than_on_ripples():
    rng = np.random.default_rng(0)
    places, depths = rng.uniform(-4, 4, (30, 4)), rng.uniform(0.9, 1, 30)

    def basins(x):
        return -(depths / (1 + ((x - places) ** 2).sum(axis=1))).max()

    def ripples(x):
        return np.sum((x - 1) ** 2) + np.sin(20 * np.cumsum(x)).sum()

    smooth, rough = (spent(fun, [(-5, 5)] * 4, 4000)["multistart"] for fun in (basins, ripples))
    assert smooth > 3 * rough
