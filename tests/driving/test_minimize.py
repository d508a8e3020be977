"""`minimize`: its stopping rules, its records, and every way of evaluating on one machine."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import BOX, bowl, fingerprint

from rro_ng import InputError, ObjectiveError, create, minimize
from rro_ng.errors import WorkerLost
from rro_ng.evaluation.evaluators import even_sizes
from rro_ng.evaluation.processes import cores

SERIAL = fingerprint(minimize(bowl, BOX, budget=700, rng=0))


def fussy(x):
    if np.any(np.asarray(x)[..., 0] > 3):
        raise ZeroDivisionError("too far")
    return bowl(x)


def test_stopping_rules():
    hit, miss = (
        minimize(bowl, BOX, rng=0, budget=9000, target=t, vectorized=True) for t in (1, -1)
    )
    assert hit.success and hit.fun <= 1 and hit.nfev < 9000 and "target" in hit.message
    assert not miss.success and miss.nfev == 9000 and "not reached" in miss.message
    assert minimize(bowl, BOX, max_iterations=2, vectorized=True).nit == 2
    slow = minimize(lambda x: time.sleep(0.01) or 1.0, BOX, budget=10**6, max_time=0.05)
    assert "max_time" in slow.message and slow.nfev < 30


def test_the_callback_sees_each_batch_and_can_stop():
    seen = []
    result = minimize(bowl, BOX, rng=0, callback=lambda r: seen.append(r.nfev) or r.nfev > 100)
    assert seen == [30, 360] and result.nfev == 360 and not result.success


def test_the_history_lists_the_improvements():
    values = []
    result = minimize(lambda x: values.append(bowl(x)) or values[-1], BOX, budget=500, rng=0)
    best = np.minimum.accumulate(values)
    better = [0, *(np.flatnonzero(np.diff(best)) + 1), 499]
    assert result.history.tolist() == [[n + 1, best[n]] for n in better]


def test_progress_goes_to_standard_error(capsys):
    minimize(bowl, BOX, budget=50, progress=True)
    out, err = capsys.readouterr()
    assert not out and "50/50" in err


def test_an_objective_may_change_its_argument_or_return_an_array():
    def rough(x):
        value = np.array([bowl(x)])
        x[:] = np.nan
        return value

    assert fingerprint(minimize(rough, BOX, budget=700, rng=0)) == SERIAL


def test_no_value_at_all_is_no_success():
    result = minimize(lambda x: np.nan, BOX, budget=40)
    assert not result.success and np.isnan(result.x).all()


@pytest.mark.parametrize(
    ("fun", "options", "message"),
    [
        (lambda x: None, {}, "returned None.*return statement"),
        (lambda x: "1", {}, "returned '1'"),
        (lambda x: x, {}, r"shape \(3,\).*vectorized=True"),
        (lambda x: x.sum(axis=0), {"vectorized": True}, "transpose of scipy"),
        (5, {}, "fun must be a function"),
        (bowl, {"on_error": "ignore"}, "'raise' or 'skip'"),
        (bowl, {"workers": 0}, "workers must be"),
        (bowl, {"options": [1]}, "options must be a dict"),
        (bowl, {"target": np.nan}, "target must be"),
    ],
)
def test_refusals(fun, options, message):
    with pytest.raises(InputError, match=message):
        minimize(fun, BOX, budget=50, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "way",
    [
        {"workers": 2},
        {"threads": 3},
        {"workers": 2, "threads": 2, "vectorized": True},
        {"workers": map},
    ],
    ids=str,
)
def test_every_way_gives_the_same_bits(way):
    assert fingerprint(minimize(lambda x: bowl(x), BOX, budget=700, rng=0, **way)) == SERIAL


def test_a_transposed_objective_is_caught_on_square_batches_too():
    square = {"method": "PHO", "options": {"population": 3}, "budget": 30, "rng": 0}
    with pytest.raises(InputError, match="transpose of scipy"):
        minimize(lambda x: x.sum(axis=0), BOX, vectorized=True, **square)
    assert minimize(bowl, BOX, vectorized=True, **square).fun == minimize(bowl, BOX, **square).fun


def test_a_users_own_pool():
    with ThreadPoolExecutor(2) as pool:
        assert fingerprint(minimize(bowl, BOX, budget=700, rng=0, workers=pool.map)) == SERIAL


def test_threads_really_overlap():
    together = threading.Barrier(3, timeout=60)
    assert minimize(lambda x: together.wait(), BOX, budget=3, threads=3).nfev == 3


@pytest.mark.slow
def test_the_objective_is_sent_once_and_blas_is_shared_out():
    class Counted:
        sent = 0

        def __getstate__(self):
            type(self).sent += 1
            return {}

        def __call__(self, x):
            import threadpoolctl

            return -max(library["num_threads"] for library in threadpoolctl.threadpool_info())

    assert -minimize(Counted(), BOX, budget=400, workers=2).fun <= max(1, cores() // 2)
    assert Counted.sent == 1


@pytest.mark.slow
def test_failures_in_worker_processes():
    with pytest.raises(ObjectiveError, match=r"(?s)at the point \[[34].*ZeroDivisionError"):
        minimize(lambda x: 1 / int(x[0] <= 3), BOX, rng=0, workers=2)
    with pytest.raises(WorkerLost):
        minimize(lambda x: os._exit(3), BOX, workers=2)


@pytest.mark.parametrize("way", [{}, {"vectorized": True}, {"threads": 2}], ids=str)
def test_skipped_failures_are_the_worst_value_and_are_counted(way):
    failures = []
    as_nan = minimize(
        lambda x: failures.append(1) or np.nan if x[0] > 3 else bowl(x), BOX, budget=700, rng=0
    )
    skipped = minimize(fussy, BOX, budget=700, rng=0, on_error="skip", **way)
    assert fingerprint(skipped) == fingerprint(as_nan) and skipped.nfail == len(failures) > 0
    assert (
        f"{len(failures)} evaluation(s) failed" in skipped.message and "too far" in skipped.message
    )


def test_fill_idle_tops_batches_up_to_the_workers():
    seen = []
    minimize(
        bowl, BOX, "RROv", 200, threads=8, fill_idle=True, callback=lambda r: seen.append(r.nfev)
    )
    assert seen[:2] == [32, 64] and seen[-1] == 200


def test_the_even_split_is_flores():
    assert even_sizes(10, 4) == [3, 3, 2, 2] and even_sizes(2, 3) == [1, 1, 0]


class Tensor:
    """Like a tensor on a GPU: `float()` converts it, and numpy cannot."""

    def __init__(self, numbers):
        self.numbers, self.shape = numbers, np.shape(numbers)

    def __array__(self, *args, **kwargs):
        raise RuntimeError("copy it to the host first")

    def __float__(self):
        return np.asarray(self.numbers).item()

    def __len__(self):
        return len(self.numbers)

    def __getitem__(self, index):
        return Tensor(self.numbers[index])


@pytest.mark.parametrize(
    ("wrap", "vectorized"),
    [
        (Tensor, False),
        (lambda value: Tensor([value]), False),
        (Tensor, True),
        (lambda values: [Tensor(value) for value in values], True),
    ],
)
def test_a_loss_that_only_float_can_convert(wrap, vectorized):
    result = minimize(lambda x: wrap(bowl(x)), BOX, budget=700, rng=0, vectorized=vectorized)
    assert fingerprint(result) == SERIAL


def test_ask_and_tell_take_such_losses_too():
    optimizer = create("RRO", BOX, constraints=1)
    optimizer.ask(2)
    optimizer.tell([Tensor(2.0), Tensor(1.0)], Tensor([[-1.0], [1.0]]))
    optimizer.inject([0, 0, 0], Tensor(3.0), [Tensor(0.0)])
    assert (optimizer.best_f, optimizer.evaluations) == (2, 3)
    for wrong in ([Tensor(1.0), "2"], [Tensor(1.0), None], [Tensor(1.0), np.complex64(2)]):
        with pytest.raises(InputError, match="real numbers"):
            optimizer.inject([[0, 0, 0]] * 2, wrong, [0, 0])
