"""`create` and `AnyOrder`, for people who run the loop themselves."""

import pickle

import numpy as np
import pytest
from helpers import BOX, bowl
from scipy.optimize import rosen

from rro_ng import AnyOrder, InputError, create

BOTH = pytest.mark.parametrize("name", ["RRO", "AdaptiveRRO"])


@pytest.mark.slow
@pytest.mark.parametrize("lost", [[0], [5], range(10, 25), range(3, 500, 20)], ids=str)
def test_the_search_goes_on_without_results_that_are_never_told(lost):
    """A search that waits for them leaves only its populations, which stay above 1."""
    start = [-1.2, 1, -1.2, 1, 0]
    search = AnyOrder(create("AdaptiveRRO", [(-5, 5)] * 5, rng=0, budget=500, x0=start))
    while search.optimizer.best_f > 1e-6:
        ticket, x = search.ask()
        assert ticket < 500
        if ticket not in lost:
            search.tell(ticket, rosen(x))
    assert set(search.pending) == {number for number in lost if number <= ticket}


@BOTH
def test_tickets_count_from_zero_and_are_pending_until_told_or_lost(name):
    search = AnyOrder(create(name, BOX, rng=0, workers=4))
    out = dict(search.ask() for _ in range(4))
    assert list(out) == [0, 1, 2, 3]
    search.tell(2, 7.0)
    search.lose(0)
    search = pickle.loads(pickle.dumps(search))
    assert [search.is_out(ticket) for ticket in range(5)] == [False, True, False, True, False]
    assert {ticket: x.tolist() for ticket, x in search.pending.items()} == {
        ticket: out[ticket].tolist() for ticket in (1, 3)
    }
    optimizer = search.optimizer
    assert (optimizer.evaluations, optimizer.best_f) == (1, 7.0)
    assert optimizer.best_x.tolist() == out[2].tolist()


def test_a_forgotten_tickets_result_is_refused_and_can_be_injected():
    search = AnyOrder(create("PHO", BOX, rng=0), remember=5)
    first, point = search.ask()
    for turn in range(1500):
        ticket, x = search.ask()
        if turn % 4:
            search.tell(ticket, bowl(x))
    with pytest.raises(InputError):
        search.tell(first, -1.0)
    search.inject(point, -1.0)
    assert search.optimizer.recommend()[1] == -1.0


@BOTH
def test_asking_again_gives_the_same_points_until_they_are_told(name):
    optimizer = create(name, BOX, rng=0, workers=4, constraints=1)
    assert optimizer.best_x is None
    points = optimizer.ask().copy()
    assert optimizer.pending == len(points) > 1
    assert optimizer.ask().tolist() == points.tolist()
    assert optimizer.ask(1).tolist() == points[:1].tolist()
    optimizer.tell([3.0], [[2.0]])
    assert optimizer.ask().tolist() == points[1:].tolist()
    x, value, violation = optimizer.recommend()
    assert (x.tolist(), value, violation) == (points[0].tolist(), 3.0, 2.0)


@pytest.mark.parametrize("name", ["RRO", "PHO", "BestOneDE"])
def test_hints_never_change_a_papers_parameters(name):
    plain, hinted = create(name, BOX, rng=0), create(name, BOX, rng=0, budget=10, workers=500)
    assert hinted.params == plain.params and np.array_equal(hinted.ask(), plain.ask())
