"""Rows of a width that nobody has stated, with named outputs, through each kind of worker."""

import contextlib
import os
from concurrent.futures import ThreadPoolExecutor

import loky
import numpy as np
import pytest

from rro_ng.evaluation.choice import open_evaluator
from rro_ng.evaluation.objective import join
from rro_ng.evaluation.returned import Evaluation

WIDTH = 100_000
POINTS = np.arange(12.0)[:, None]
#: The first point fails, so the width is unknown when it comes back.
FAILING = [0, 2]


def simulation(can_crash):
    def simulate(x):
        if x[0] == 2 and can_crash:
            os._exit(1)
        if x[0] in (0, 2):
            raise ValueError("diverged")
        return Evaluation(x[0] + np.arange(100_000), {"mass": 2 * x[0], "level": [1, x[0]]})

    return simulate


def one_by_one(evaluator):
    pieces = {}
    with evaluator.dispatcher(skip=True, timeout=None) as dispatcher:
        for number, point in enumerate(POINTS, start=70):
            dispatcher.submit([number], point[None])
        while len(pieces) < len(POINTS):
            pieces |= {outcome.ids[0]: outcome.piece for outcome in dispatcher.collect(1)}
    return [pieces[number] for number in range(70, 82)]


WORKERS = {
    "thread pool": lambda: ThreadPoolExecutor(2),
    "process pool": lambda: loky.ProcessPoolExecutor(1),
    "map": lambda: contextlib.nullcontext(map),
    "threads": lambda: contextlib.nullcontext(1),
    "processes": lambda: contextlib.nullcontext(1),
}
SLOW = [pytest.param(kind, marks=pytest.mark.slow) for kind in ("process pool", "processes")]


@pytest.mark.parametrize("kind", ["thread pool", "map", "threads", *SLOW])
def test_rows_and_outputs_arrive_whole_in_batches_and_by_their_ids(kind):
    is_ours = kind == "processes"
    way = {"threads": 2 if kind == "threads" else 1, "killable": is_ours, "outputs": None}
    with (
        WORKERS[kind]() as workers,
        open_evaluator(simulation(is_ours), vectorized=False, workers=workers, **way) as evaluator,
    ):
        results = [join(list(evaluator.pieces(POINTS, True))), join(one_by_one(evaluator))]
    expected = POINTS + np.arange(WIDTH)
    expected[FAILING] = np.nan
    for whole in results:
        assert np.array_equal(whole.values, expected, equal_nan=True)
        statuses = [(failure.row, failure.status) for failure in whole.failures]
        assert statuses == [(0, "failed"), (2, "crashed" if is_ours else "failed")]
        named = [(each["mass"], list(each["level"])) for each in whole.named if each]
        assert named == [(2 * x, [1, x]) for x in range(12) if x not in FAILING]
