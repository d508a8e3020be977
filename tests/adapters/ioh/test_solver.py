"""`Solver` on real ioh problems."""

import json

import ioh
import numpy as np
import pytest

import rro_ng
from rro_ng.adapters.ioh import Solver


def test_it_meets_the_budget_and_its_seed_repeats_the_run():
    problem, solver = ioh.get_problem(8, 2, 5), Solver("RRO", budget=777, rng=0)
    result = solver(problem)
    assert (result.nfev, result.fun) == (
        777,
        problem.state.current_best.y,
    ) and problem.state.evaluations == 777
    again = ioh.get_problem(8, 2, 5)
    assert rro_ng.minimize(again, again.bounds, "RRO", 777, solver.seed, True).fun == result.fun


def test_it_stops_at_the_final_target():
    problem = ioh.get_problem(1, 1, 5)
    assert Solver("AdaptiveRRO", 5000, 0)(problem).nfev < 100 and problem.state.final_target_found


def test_a_maximised_problem():
    problem = ioh.get_problem(1104, 1, 2, ioh.ProblemClass.CEC2013)
    assert problem.meta_data.optimization_type == ioh.OptimizationType.MAX
    result = Solver("AdaptiveRRO", 2000, 0)(problem)
    assert result.fun == problem.state.current_best.y == pytest.approx(problem.optimum.y, abs=1e-6)
    assert (np.diff(result.history[:, 1]) >= 0).all()


@pytest.mark.parametrize("name", ["AdaptiveRRO", "RRO", "BestOneDE"])
def test_bits_are_maximised(name):
    problem = ioh.get_problem("OneMax", 1, 8, ioh.ProblemClass.PBO)
    result = Solver(name, 3000, 0)(problem)
    assert (result.x.tolist(), result.fun) == ([1] * 8, 8)
    assert result.nfev == problem.state.evaluations < 3000 and problem(result.x) == 8


@pytest.mark.slow
def test_a_wrapped_integer_problem_is_minimised_up_to_its_bounds():
    seen = []

    def distance(x):
        seen.append(list(x))
        return float(np.abs(np.array(x) - [-4, 2, 9]).sum())

    problem = ioh.wrap_problem(distance, "distance", ioh.ProblemClass.INTEGER, 3, lb=-4, ub=9)
    result = Solver("AdaptiveRRO", 400, 0)(problem)
    assert (result.x.tolist(), result.fun) == ([-4, 2, 9], 0)
    assert (np.min(seen), np.max(seen)) == (-4, 9)


def test_refusals():
    with pytest.raises(rro_ng.InputError, match="ioh problem"):
        Solver()(sum)
    with pytest.raises(rro_ng.InputError, match="unknown parameter"):
        Solver("RRO", ravens=3)


def test_in_an_experiment_each_run_has_its_own_repeatable_stream(tmp_path):
    def best_points(folder):
        solver = Solver("RRO", budget=1, rng=0, shape="cube")
        ioh.Experiment(
            solver,
            [1],
            [1, 2],
            [2],
            reps=2,
            output_directory=str(tmp_path / folder),
            zip_output=False,
        )()
        (index,) = (json.loads(file.read_text()) for file in (tmp_path / folder).rglob("*.json"))
        assert index["algorithm"]["name"] == "RRO(shape=cube)"
        return [tuple(run["best"]["x"]) for run in index["scenarios"][0]["runs"]]

    first = best_points("a")
    assert len(set(first)) == 4 and best_points("b") == first
