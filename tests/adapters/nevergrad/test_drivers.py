"""Studies run by whole batches and asynchronously, and in other processes."""

import os
import time

import nevergrad as ng
import numpy as np
import pytest
from helpers import bowl
from joblib.externals.loky import ProcessPoolExecutor

import rro_ng
from rro_ng.adapters.nevergrad import RavenFamily, minimize_asynchronously, minimize_in_batches
from rro_ng.evaluation.choice import open_evaluator

registry = ng.optimizers.registry


#: Its models take most of AdaptiveRRO's time, and these tests are not about them.
NO_MODELS = RavenFamily("AdaptiveRRO", model_flights=False)


def make(name=None, **options):
    space = ng.p.Array(shape=(3,), lower=-5, upper=5)
    space.random_state.seed(0)
    return (NO_MODELS if name is None else registry[name])(space, **options)


def on_threads(fun, threads=4, **options):
    return open_evaluator(fun, vectorized=False, threads=threads, **options)


class Tensor:
    """Like a tensor on a GPU: `float` takes it, and numpy does not."""

    def __init__(self, number):
        self.number = number

    def __float__(self):
        return float(self.number)

    def __array__(self, *args, **kwargs):
        raise RuntimeError("it is on another device")


@pytest.mark.slow
def test_a_loss_that_only_float_converts():
    serial = make(budget=100).minimize(lambda x: Tensor(bowl(x)))
    batched = minimize_in_batches(make(budget=100), lambda x: [Tensor(v) for v in bowl(x)])
    assert max(bowl(serial.value), bowl(batched.value)) < 1e-8
    several = make(budget=20)
    several.minimize(lambda x: [Tensor(bowl(x)), Tensor(bowl(-x))])
    first = several.pareto_front()[0]
    assert first.losses.tolist() == [bowl(first.value), bowl(-first.value)]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "batches"), [("PHO", False), ("TwoPointsDE", True)])
def test_nan_among_several_objectives_acts_as_infinity(name, batches):
    def front(failure):
        def losses(x):
            both = np.stack([bowl(x), bowl(-x)], axis=-1)
            return np.where(x[..., :1] < -2, failure, both)

        optimizer = make(name, budget=100)
        minimize_in_batches(optimizer, losses) if batches else optimizer.minimize(losses)
        return sorted(candidate.losses.tolist() for candidate in optimizer.pareto_front())

    assert front(np.nan) == front(np.inf) and len(front(np.nan)) >= 3


@pytest.mark.slow
def test_no_worker_waits_for_a_slow_one():
    calls = []

    def loss(x, kind):
        calls.append(kind)
        if len(calls) == 1:  # it ends only when the others have spent the budget
            deadline = time.monotonic() + 60
            while len(calls) < 300:
                assert time.monotonic() < deadline
                time.sleep(0.01)
        return bowl(x) + 5 * (kind == "bad")

    space = ng.p.Instrumentation(
        ng.p.Array(shape=(2,), lower=-5, upper=5), kind=ng.p.Choice(["bad", "good"])
    )
    space.random_state.seed(0)
    optimizer = NO_MODELS(space, budget=300, num_workers=4)
    with on_threads(loss) as evaluator:
        best = minimize_asynchronously(optimizer, evaluator)
    assert best.loss < 0.01 and len(calls) == optimizer.num_tell == 300


@pytest.mark.slow
@pytest.mark.parametrize("driver", [minimize_in_batches, minimize_asynchronously])
def test_further_outputs_are_constraints(driver):
    optimizer = make(budget=300, num_workers=2)
    with on_threads(lambda x: (bowl(x) - 99, x[0]), threads=2, outputs=2) as evaluator:
        best = driver(optimizer, evaluator, constraints=1)
    assert best.value[0] <= 0 and bowl(best.value) == pytest.approx(1.25**2, rel=0.02)


def fails_on_the_left(x):
    if x[0] < -2:
        raise ZeroDivisionError("the mesh folded")
    return bowl(x)


@pytest.mark.filterwarnings("ignore:Clipping")
def test_a_failure_is_raised_or_skipped_and_the_study_can_go_on():
    optimizer = make("TwoPointsDE", budget=200, num_workers=4)
    with on_threads(fails_on_the_left) as evaluator:
        with pytest.raises(ZeroDivisionError):
            minimize_asynchronously(optimizer, evaluator)
        best = minimize_asynchronously(optimizer, evaluator, on_error="skip")
    assert optimizer.num_ask == 200 and 196 <= optimizer.num_tell < 200 and best.loss < 3


@pytest.mark.filterwarnings("ignore:Clipping")
def test_a_study_whose_evaluations_all_fail_stops_early():
    optimizer = make(budget=500, num_workers=4)
    with on_threads(lambda x: 1 / 0) as evaluator, pytest.warns(match="(?s)first 50.*ZeroDivision"):
        minimize_asynchronously(optimizer, evaluator, on_error="skip")
    assert optimizer.num_ask == optimizer.num_tell < 60


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Clipping")
def test_a_hang_and_a_crash_cost_only_their_own_points():
    def loss(x):
        if x[0] == 4:
            time.sleep(600)
        return os.abort() if x[0] == -4 else float(x @ x)

    optimizer, losses = make(budget=8, num_workers=2), []
    optimizer.register_callback("tell", lambda _, candidate, loss: losses.append(loss))
    for first in (4, -4):
        optimizer.suggest([first, 0, 0])
    with open_evaluator(loss, vectorized=False, workers=2) as evaluator:
        minimize_asynchronously(optimizer, evaluator, on_error="skip", timeout=2)
    assert [loss < 100 for loss in sorted(losses)] == [True] * 6 + [False] * 2


def test_early_stopping_waits_for_what_is_out():
    optimizer = make(budget=500, num_workers=4)
    optimizer.register_callback("ask", ng.callbacks.EarlyStopping(lambda opt: opt.num_ask >= 12))
    with on_threads(bowl) as evaluator:
        minimize_asynchronously(optimizer, evaluator)
    assert optimizer.num_tell == 12


def test_misuse_is_named():
    with pytest.raises(rro_ng.InputError, match=r"optimizer.minimize\(fun, executor"):
        minimize_asynchronously(make(budget=9), bowl)
    with pytest.raises(rro_ng.InputError, match="then one for each"):
        minimize_in_batches(make(budget=9), bowl, constraints=1)
    with on_threads(bowl) as evaluator, pytest.warns(match="num_workers=evaluator.workers"):
        minimize_asynchronously(make(budget=9), evaluator)


@pytest.mark.slow
def test_another_process_needs_its_own_import_or_the_family_itself():
    def given(family):
        return family(2, budget=9).minimize(np.linalg.norm).loss

    def by_name(name):
        return given(ng.optimizers.registry[name])

    def importing(name):
        import rro_ng  # noqa: F401

        return by_name(name)

    with ProcessPoolExecutor(1) as worker:  # joblib's own kind of worker
        with pytest.raises(KeyError, match="AdaptiveRRO"):
            worker.submit(by_name, "AdaptiveRRO").result()
        assert worker.submit(importing, "AdaptiveRRO").result() == 0
    with ProcessPoolExecutor(1) as worker:
        assert worker.submit(given, registry["AdaptiveRRO"]).result() == 0
