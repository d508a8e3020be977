"""Results in any order, late or never: every one counts at once, and the search goes on."""

import pickle

import numpy as np
import pytest
from helpers import BOX, bowl

import rro_ng
from rro_ng.driving.any_order import AnyOrder

#: A day of this flock is 202 evaluations, so that a short run has many.
SMALL = {"population": 10, "perceptions": 3, "steps": 5}


def make(name="RRO", bounds=BOX, seed=0, **options):
    return AnyOrder(rro_ng.create(name, bounds, seed, **options))


def drive(search, asks, out=1, silent=0.0, seed=0):
    """Keep `out` points in flight, which end in random order or never. Gives the told values."""
    rng, flying, values = np.random.default_rng(seed), [], []
    for _ in range(asks):
        flying.append(search.ask())
        if len(flying) == out:
            ticket, point = flying.pop(rng.integers(out))
            if rng.random() >= silent:
                values.append(bowl(point))
                search.tell(ticket, values[-1])
    return values


@pytest.mark.parametrize("name", rro_ng.algorithm_names())
def test_every_result_counts_at_once_and_a_pickle_goes_on_exactly(name):
    search = make(name, workers=4)
    values = drive(search, 50, out=4, silent=0.2)
    optimizer = search.optimizer
    assert (optimizer.evaluations, optimizer.best_f) == (len(values), min(values))
    assert bowl(optimizer.best_x) == min(values)
    assert len(search.pending) == 50 - len(values)

    def go_on(search):
        for ticket, point in search.pending.items():
            search.tell(ticket, bowl(point))
        return drive(search, 40, out=3)

    assert go_on(pickle.loads(pickle.dumps(search))) == go_on(search)


@pytest.mark.parametrize("name", ["RRO", "IRRO", "PHO", "IRROCSO", "ChickenSwarm"])
def test_one_point_at_a_time_gives_the_run_of_whole_batches(name):
    search = make(name, budget=700)
    drive(search, 700)
    whole = rro_ng.minimize(bowl, BOX, name, 700, 0)
    optimizer = search.optimizer
    assert (optimizer.best_x.tolist(), optimizer.iteration) == (whole.x.tolist(), whole.nit)


@pytest.mark.parametrize("disturbance", [{"out": 8}, {"silent": 0.1}, {"out": 8, "silent": 0.1}])
def test_late_and_missing_results_do_not_stall_the_batches(disturbance):
    calm, disturbed = make(**SMALL), make(**SMALL)
    drive(calm, 2000)
    drive(disturbed, 2000, **disturbance)
    assert disturbed.optimizer.iteration >= 0.5 * calm.optimizer.iteration > 3


@pytest.mark.usefixtures("no_model_first")
def test_adaptive_rro_converges_with_late_and_missing_results():
    assert min(drive(make("AdaptiveRRO", workers=8), 800, out=8, silent=0.1)) < 1e-8


def test_a_lost_ticket_is_not_waited_for_and_counts_for_nothing():
    search = make("BestOneDE", population=5, workers=100)
    for _ in range(4):
        (lost, _), *others = (search.ask() for _ in range(5))
        search.lose(lost)
        for ticket, point in others:
            search.tell(ticket, bowl(point))
    assert (search.optimizer.evaluations, search.pending) == (16, {})
    assert not search.optimizer.pending and search.optimizer.iteration >= 3


@pytest.mark.parametrize("name", ["RRO", "AdaptiveRRO"])
def test_points_that_are_out_are_whole_and_all_different(name):
    search = make(name, [(1, 20)] * 2, integrality=True, workers=100)
    points = np.array([search.ask()[1] for _ in range(100)])
    assert len(np.unique(points, axis=0)) == 100 and np.array_equal(points, points.round())


@pytest.mark.parametrize("name", ["RRO", "AdaptiveRRO"])
def test_a_space_that_is_used_up_still_gives_points(name):
    search = make(name, [(0, 1)], integrality=True)
    asked = [search.ask() for _ in range(50)]
    for ticket, point in asked:
        search.tell(ticket, point[0])
    assert (search.optimizer.evaluations, search.optimizer.best_f) == (50, 0)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["PHO", "AdaptiveRRO"])
def test_constraint_values_steer_the_search(name):
    search = make(name, constraints=1, workers=3)
    for _ in range(800):
        for ticket, point in reversed([search.ask() for _ in range(3)]):
            search.tell(ticket, bowl(point), [point[0]])
    assert search.optimizer.best_violation == 0
    assert search.optimizer.best_f == pytest.approx(1.25**2, rel=0.02)


@pytest.mark.parametrize("name", ["RRO", "AdaptiveRRO"])
def test_a_batch_that_was_begun_is_finished_first(name):
    optimizer = rro_ng.create(name, BOX, 0, workers=6)
    first, *rest = optimizer.ask()
    optimizer.ask(1)
    optimizer.tell([bowl(first)])
    search = AnyOrder(optimizer)
    rest = list(dict.fromkeys(map(tuple, rest)))  # equal points share one evaluation
    asked = [search.ask() for _ in rest]
    assert [tuple(point) for _, point in asked] == rest
    for ticket, point in asked[1:]:
        search.tell(ticket, bowl(point))
    assert len(drive(search, 60)) + len(rest) == optimizer.evaluations


@pytest.mark.slow
@pytest.mark.usefixtures("no_model_first")
@pytest.mark.parametrize("name", ["UniformSearch", "AdaptiveRRO"])
def test_memory_stays_flat_when_results_never_come(name):
    search = AnyOrder(rro_ng.create(name, BOX, 0), remember=10)
    first, point = search.ask()
    drive(search, 6000, silent=0.5)
    assert 900 < len(search.pending) < 1300  # of 3,000: those that 1,000 results have not passed
    with pytest.raises(rro_ng.InputError, match=r"forgotten.*inject\(point, value\)"):
        search.tell(first, -1.0)
    search.inject(point, -1.0)
    assert search.optimizer.best_f == -1


def test_one_slow_result_is_taken_however_late():
    search = make("UniformSearch")
    slow, point = search.ask()
    drive(search, 2500)
    search.tell(slow, -1.0)
    assert np.array_equal(search.optimizer.best_x, point)


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda search: search.tell(0, 1.0), "ticket 0 is no longer out"),
        (lambda search: search.lose(0), "ticket 0 is no longer out"),
        (lambda search: search.tell(2, 1.0), "ticket 2 is unknown"),
        (lambda search: search.tell(np.zeros(3), 1.0), "ticket must be the number"),
        (lambda search: search.tell(1, None), "value must be real"),
        (lambda search: search.tell(1, [1.0, 2.0]), "one number"),
        (lambda search: search.tell(1, 1.0, [0.0]), "no constraints"),
        (lambda search: search.inject([9, 0, 0], 1.0), "outside the bounds"),
        (lambda search: AnyOrder("RRO"), "rro_ng.create"),
    ],
)
def test_misuse_is_named_and_changes_nothing(misuse, cause):
    search = make()
    search.tell(search.ask()[0], 3)
    search.ask()
    before = pickle.dumps(search)
    with pytest.raises(rro_ng.InputError, match=cause):
        misuse(search)
    assert pickle.dumps(search) == before
