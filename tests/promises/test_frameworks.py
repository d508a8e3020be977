"""What scipy, Nevergrad, Optuna and ioh get back from us, and when their runs end."""

import math

import ioh
import nevergrad as ng
import numpy as np
import optuna
import pytest
from helpers import bowl
from promises.common import Watched, scripted
from scipy import optimize

from rro_ng.adapters.ioh import Solver
from rro_ng.adapters.optuna import RavenSampler
from rro_ng.adapters.scipy import ravens


def through_scipy(fun, maxfev=400, options=None, **arguments):
    options = {"maxfev": maxfev, "rng": 0, "algorithm": "PHO", "population": 5} | (options or {})
    return optimize.minimize(fun, [0.5, 0.5], method=ravens, options=options, **arguments)


@pytest.mark.parametrize(
    ("level", "gain", "stops"),
    [(1e-5, 1e-8, True), (0, 1e-5, False), (1e6, 1e-2, True), (-1e6, 1e-2, True), (1e6, 9, False)],
)
def test_scipys_tol_is_absolute_below_one_and_relative_above(level, gain, stops):
    """Each evaluation gains as much, and 50 (D + 1) = 150 must gain 1e-4 * max(1, |level|)."""
    result = through_scipy(scripted(level - gain * np.arange(400)), tol=1e-4)
    assert (result.status, result.success) == (0, True)
    assert 150 < result.nfev < 170 if stops else result.nfev == 400


def test_scipys_tol_waits_for_a_feasible_point():
    never = {"type": "ineq", "fun": lambda x: -3}
    result = through_scipy(lambda x: 1.0, tol=1e-4, constraints=never)
    assert (result.nfev, result.status, result.maxcv, result.constr_violation) == (400, 1, 3, 3)


@pytest.mark.parametrize("maxfev", [1, 13])
def test_scipys_result_is_the_best_feasible_point_that_was_evaluated(maxfev):
    fun = Watched()
    limits = {
        "bounds": [(0, None), (None, 1)],
        "constraints": {"type": "ineq", "fun": lambda x: 1 - x[0]},
    }
    result = through_scipy(fun, maxfev, **limits)
    assert result.nfev == len(fun) == maxfev and fun.points[0] == pytest.approx([0.5, 0.5])
    assert all(x[0] >= 0 and x[1] <= 1 for x in fun.points)
    assert result.fun == bowl(result.x) == min(bowl(x) for x in fun.points if x[0] <= 1)


def test_an_iteration_of_scipys_is_one_evaluation_more_than_the_variables():
    seen = []
    options = {"maxiter": 4, "rng": 0}
    result = optimize.minimize(bowl, [0, 0], method=ravens, callback=seen.append, options=options)
    assert (result.nit, result.nfev, len(seen)) == (4, 12, 4)


def nevergrad_study(name="AdaptiveRRO", budget=50):
    space = ng.p.Array(shape=(3,), lower=-5, upper=5)
    space.random_state.seed(0)
    return ng.optimizers.registry[name](space, budget=budget)


@pytest.mark.parametrize(
    "results",
    [
        [(9, [-1]), (5, [-1, -2]), (1, [-3, 0.5]), (2, [0.1, -1, -1]), (7, [0])],
        [(9, [3]), (5, [2, 1.9]), (1, [0.1, 4]), (2, [5, -1, -1])],
        [(1, [-1, math.nan]), (5, [0, 0]), (2, [1e-9, -1]), (6, [-1, -1])],
        [(1, [3, 0]), (2, [0, 2.5]), (5, [2, 2])],
    ],
    ids=["lengths vary", "lengths vary, none feasible", "NaN", "none feasible"],
)
def test_nevergrads_largest_violation_decides(results):
    """The loss of 5 is the lowest that is feasible, or else the least violating."""
    optimizer = nevergrad_study()
    for loss, violations in results:
        optimizer.tell(optimizer.ask(), loss, violations)
    assert optimizer.recommend().loss == 5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Lambda as constraint")
@pytest.mark.parametrize("name", ["PHO", "AdaptiveRRO"])
def test_a_cheap_constraint_costs_no_budget_and_the_best_candidate_is_recommended(name):
    optimizer, fun = nevergrad_study(name), Watched()
    optimizer.parametrization.register_cheap_constraint(lambda x: x[0] <= 0)
    optimizer.suggest([-1, 2, 3])
    best = optimizer.minimize(fun)
    assert len(fun) == 50 and all(x[0] <= 0 for x in fun.points)
    assert fun.points[0] == pytest.approx([-1, 2, 3])
    assert best.loss == min(fun.values) == pytest.approx(bowl(best.value))


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["minimize", "maximize"])
def test_a_new_sampler_goes_on_from_a_studys_best_feasible_trial_in_its_direction(direction):
    """The needle at (3, -2) is too narrow to find by chance. A better one is infeasible."""
    sign = -1 if direction == "maximize" else 1

    def objective(trial):
        x, y = (trial.suggest_float(name, -5, 5) for name in "xy")
        return sign * min(1, 100 * ((abs(x) - 3) ** 2 + (y + 2) ** 2) - (x < 0))

    def sampler(seed):
        return RavenSampler(seed=seed, constraints_func=lambda trial: [-trial.params["x"]])

    storage = optuna.storages.InMemoryStorage()
    study = optuna.create_study(storage=storage, direction=direction, sampler=sampler(0))
    for x in (0.5, 3.05, -3, 4.5):
        study.enqueue_trial({"x": x, "y": -2})
    study.optimize(objective, n_trials=4)
    study = optuna.load_study(study_name=study.study_name, storage=storage, sampler=sampler(1))
    study.optimize(objective, n_trials=80)
    assert min(sign * trial.value for trial in study.trials if trial.params["x"] > 0) < 0.05


def test_iohs_maximised_problem_keeps_its_sign_and_its_count():
    problem = ioh.get_problem("OneMax", 1, 8, problem_class=ioh.ProblemClass.PBO)
    result = Solver("PHO", budget=7, rng=0)(problem)
    assert result.fun == problem.state.current_best.y == result.x.sum()
    assert result.nfev == problem.state.evaluations
