"""`minimize(asynchronous=True)`: no worker waits, and every rule still ends the run."""

import threading
import time

import pytest
from helpers import BOX, bowl

from rro_ng import minimize


@pytest.mark.parametrize("method", ["RRO", "AdaptiveRRO", "PHO"])
def test_one_slow_evaluation_holds_up_no_other(method):
    calls, rest_is_done = [], threading.Event()

    def fun(x):
        calls.append(x)
        if x is calls[0]:
            assert rest_is_done.wait(60)
        elif len(calls) == 400:
            rest_is_done.set()
        return bowl(x)

    result = minimize(fun, BOX, method, 400, rng=0, threads=3, asynchronous=True)
    assert result.nfev == len(calls) == 400 and result.fun == min(map(bowl, calls))
    assert result.history[-1].tolist() == [400, result.fun] and result.fun < 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "word"),
    [
        ({"target": 3}, "target was reached"),
        ({"max_iterations": 1}, "max_iterations"),
        ({"max_time": 0.05}, "max_time"),
        ({"callback": lambda result: result.nfev == 7}, "callback"),
    ],
)
def test_a_rule_ends_the_run_and_threads_are_waited_for(rule, word):
    calls = []
    run = {"budget": 10**5, "rng": 0, "threads": 3, "asynchronous": True}
    result = minimize(lambda x: calls.append(1) or bowl(x), BOX, **run, **rule)
    assert word in result.message and result.nfev == len(calls) < 10**5


@pytest.mark.slow
def test_processes_are_not_waited_for_once_the_target_is_reached():
    run = {"x0": [[0], [1]], "target": 1, "workers": 2, "asynchronous": True}
    result = minimize(lambda x: x[0] or time.sleep(600), [(0, 1)], **run)
    assert result.success and result.nfev == 1


def test_the_callback_sees_each_evaluation():
    seen = []
    minimize(bowl, BOX, budget=20, threads=2, asynchronous=True, callback=seen.append)
    assert [result.nfev for result in seen] == list(range(1, 21))


def test_the_bar_shows_the_best_value_failures_and_busy_workers(capsys):
    run = {"x0": [[0], [1], [2]], "budget": 3, "on_error": "skip", "progress": True}
    minimize(lambda x: 3 / int(x[0]), [(0, 2)], **run, threads=2, asynchronous=True)
    assert "best 1.5, 1 failed, 0/2 busy" in capsys.readouterr().err
