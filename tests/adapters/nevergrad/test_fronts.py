"""Several objectives: the search, and the front that Nevergrad then shows."""

import logging
import pickle

import nevergrad as ng
import numpy as np
import pytest

import rro_ng  # noqa: F401


def make(**options):
    space = ng.p.Array(shape=(2,), lower=-5, upper=5)
    space.random_state.seed(0)
    return ng.optimizers.registry["AdaptiveRRO"](space, **options)


def losses(x):
    """The front is the line from (1, 2) to (3, 2). The objectives differ much in size."""
    return [(x[0] - 1) ** 2 + (x[1] - 2) ** 2, 1e6 * ((x[0] - 3) ** 2 + (x[1] - 2) ** 2)]


def widest_gap(optimizer, low, high):
    """Along the true front, between the points that were found near it."""
    points = np.array([candidate.value for candidate in optimizer.pareto_front()])
    near = points[abs(points[:, 1] - 2) < 0.2, 0]
    return np.diff(np.sort([low, *near.clip(low, high), high])).max()


def tell(optimizer, *results):
    for result in results:
        loss, violation = result if isinstance(result, tuple) else (result, None)
        optimizer.tell(optimizer.ask(), loss, violation)
    return sorted(candidate.losses.tolist() for candidate in optimizer.pareto_front())


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 4])
def test_the_front_is_found_with_no_setting(workers):
    optimizer = make()
    for _ in range(60 // workers):
        for candidate in [optimizer.ask() for _ in range(workers)]:
            optimizer.tell(candidate, losses(candidate.value))
    assert widest_gap(optimizer, 1, 3) < 0.4


@pytest.mark.slow
@pytest.mark.parametrize("how", ["violation", "cheap", "cheap, added later"])
def test_constraints_cut_the_front_short(how):
    optimizer = make(budget=70)
    if how == "cheap, added later":
        for _ in range(20):
            candidate = optimizer.ask()
            optimizer.tell(candidate, losses(candidate.value))
    if how != "violation":
        optimizer.parametrization.register_cheap_constraint(lambda x: x[0] <= 2)
    optimizer.minimize(losses, constraint_violation=[lambda x: x[0] - 2] * (how == "violation"))
    assert max(candidate.value[0] for candidate in optimizer.pareto_front()) <= 2
    assert widest_gap(optimizer, 1, 2) < 0.4


def test_the_front_has_all_that_is_feasible_complete_and_not_dominated():
    optimizer = make()
    assert tell(optimizer, ([0, 0], [2.0]), ([9, 9], [1.0])) == [[9, 9]]  # the least violating
    assert tell(optimizer, *[([5, 5], [-1.0])] * 15, ([4, 6], [0.0])) == [[4, 6], [5, 5]]
    failed = [([-1, np.nan], [0.0]), ([-1, -np.inf], [0.0]), np.nan]
    assert tell(optimizer, ([4, 5], [0.0]), ([1, 99], [0.0]), *failed) == [[1, 99], [4, 5]]


@pytest.mark.filterwarnings("ignore:Clipping very high value")
@pytest.mark.parametrize("reference", [None, [9, 9]])
def test_the_first_evaluations_may_fail_with_one_nan(reference):
    optimizer = make()
    if reference:
        optimizer.tell(ng.p.MultiobjectiveReference(), reference)
    assert tell(optimizer, np.nan, np.inf, [1, 2], np.nan, [2, 1], [3, 3]) == [[1, 2], [2, 1]]


def test_a_list_of_losses_after_a_single_one_is_refused():
    with pytest.raises(ValueError, match="Expected 1 loss"):
        tell(make(), 1.0, [1, 2])


def test_a_reference_subsets_callbacks_and_dumps_work_as_in_nevergrad(caplog):
    optimizer = make()
    optimizer.register_callback("tell", ng.callbacks.OptimizationLogger(log_level=logging.ERROR))
    optimizer.tell(ng.p.MultiobjectiveReference(), [4, 4])
    assert tell(optimizer, [0, 9], [1, 3.9], [2, 2], [3.9, 1]) == [[1, 3.9], [2, 2], [3.9, 1]]
    assert "[0. 1.]" in caplog.text
    (largest,) = optimizer.pareto_front(1, subset="hypervolume", subset_tentatives=30)
    assert largest.losses.tolist() == [2, 2]
    optimizer.remove_all_callbacks()
    loaded = pickle.loads(pickle.dumps(optimizer))
    assert loaded.ask().value.tolist() == optimizer.ask().value.tolist()
    assert tell(loaded, [1, 2]) == [[1, 2], [3.9, 1]]
