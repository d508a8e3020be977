"""What every solver of every portfolio must do, whatever becomes of its points."""

import pickle

import numpy as np
import pytest
from solvers import tell

import rro_ng
from rro_ng.algorithms.adaptive.context import Sample
from rro_ng.algorithms.adaptive.portfolios import PORTFOLIOS
from rro_ng.spaces.goals import SumOfSquares, TradeOff

PLACE = np.array([0.1, -0.2, 0.13])


def residuals(x):
    return np.cumsum(x - PLACE)


def bowl(x):
    return [residuals(x) @ residuals(x)]


#: For each portfolio, the settings that choose it and the outputs at a point of the unit box.
PROBLEMS = {
    "plain": (dict, bowl),
    "constrained": (lambda: {"constraints": 1}, lambda x: [*bowl(x), x[0] + x[1] + 0.2]),
    "integer": (lambda: {"integrality": [True, True, False]}, bowl),
    "noisy": (lambda: {"noisy": True}, lambda x: [bowl(x)[0] * (1 + np.sin(1e9 * x.sum()) / 9)]),
    "fit": (lambda: {"goal": SumOfSquares(3)}, residuals),
    "front": (lambda: {"goal": TradeOff(2)}, lambda x: [*bowl(x), *bowl(-x)]),
}
#: A solver that several tables for one kind of problem share is tested once.
_STARTS = {
    (name.partition(",")[0], row.start): (name, row.name)
    for name, portfolio in reversed(PORTFOLIOS.items())
    for row in portfolio.rows
}
ROWS = sorted(_STARTS.values())
WORKERS = 3


def start(portfolio, name):
    """A solver, and its context with a dozen earlier results."""
    settings, fun = PROBLEMS[portfolio.partition(",")[0]]
    optimizer = rro_ng.create("AdaptiveRRO", [(-5, 5)] * 3, 0, x0=[3, 2, -4], **settings())
    context, rng = optimizer.context, np.random.default_rng(1)
    points = context.snap(rng.uniform(0.1, 0.5, (12, 3)))
    outputs = np.array([fun(point) for point in points])
    terms = outputs.shape[1] - context.constraints
    optimizer.inject(points * context.units, outputs[:, :terms], outputs[:, terms:])
    context.workers, context.budget, context.left = WORKERS, 150, 138
    context.is_asynchronous, context.flat_axes = True, np.arange(2)
    context.good_start = Sample(context.archive.best_point.copy(), context.archive.best_value)
    return PORTFOLIOS[portfolio].row(name).start(context, rng), context, fun


def drive(portfolio, name, *, lost=0.0, failed=0.0, checkpoints=False, evaluations=50):
    """Results come in a random order. Gives the points, the solver and its context."""
    solver, context, fun = start(portfolio, name)
    rng, fate = np.random.default_rng(2), np.random.default_rng(3)
    seen, pending, waits = [], [], 0
    while not solver.done and len(seen) < evaluations:
        if checkpoints:
            solver, context = pickle.loads(pickle.dumps([solver, context]))
        with np.errstate(all="ignore"):
            points, tags = solver.ask(context, rng, 1)
            assert points.shape == (len(tags), 3) and len(points) <= 1
            if len(points):
                assert context.limits.holds(points[0])
                seen.append(points[0])
                pending.append((solver.round, tags, points))
                waits = 0
            if pending and (len(pending) >= WORKERS or not len(points)):
                round_, tags, points = pending.pop(fate.integers(len(pending)))
                outputs = np.array([fun(context.snap(points)[0])])
                if fate.random() >= lost:
                    outputs *= np.nan if fate.random() < failed else 1
                    tell(solver, context, round_, tags, points, outputs)
            elif not len(points):
                waits += 1
                assert waits < 4, "it neither asks for a point nor ends"
                solver.give_up()
            solver.advance(context)
    return np.array(seen), solver, context


def test_every_portfolio_has_a_problem_that_chooses_it():
    for name in PORTFOLIOS:
        kind, _, for_few = name.partition(",")
        budget = 30 if for_few else 3000
        optimizer = rro_ng.create("AdaptiveRRO", [(-5, 5)] * 3, 0, budget, **PROBLEMS[kind][0]())
        assert optimizer._scheduler._portfolio == name


@pytest.mark.parametrize(("portfolio", "name"), ROWS)
class TestEverySolver:
    def test_it_goes_on_when_results_are_late_lost_or_failed(self, portfolio, name):
        seen, solver, context = drive(portfolio, name, lost=0.15, failed=0.15)
        assert len(seen) and (solver.done or len(seen) == 50)
        assert context.archive.best_value <= solver.value

    def test_it_never_waits_for_ever_when_all_are_lost_or_all_fail(self, portfolio, name):
        for fate in ({"lost": 1.0}, {"failed": 1.0}):
            seen, solver, _ = drive(portfolio, name, evaluations=25, **fate)
            assert solver.done or len(seen) == 25

    @pytest.mark.slow
    def test_a_checkpoint_at_any_moment_changes_no_point(self, portfolio, name):
        fate = {"lost": 0.05, "failed": 0.05, "evaluations": 30}
        plain, restored = (drive(portfolio, name, checkpoints=on, **fate)[0] for on in (0, 1))
        assert np.array_equal(plain, restored)
