"""Constraints, integers, noise, steps and further arguments, on their way through `minimize`."""

import json

import numpy as np
import pytest
from helpers import BOX, bowl, fingerprint, tree
from scipy.optimize import LinearConstraint, NonlinearConstraint

from rro_ng import InputError, minimize
from rro_ng.driving.formulation import Formulation
from rro_ng.driving.warm_start import Known
from rro_ng.evaluation.evaluators import InTurn
from rro_ng.evaluation.objective import Objective
from rro_ng.spaces import Choice, Integer, Real, Space
from rro_ng.storage.log import read_log

RUN = {"bounds": BOX, "budget": 100, "rng": 0}
AT_MOST_0 = NonlinearConstraint(lambda x: x[..., 0], -np.inf, 0)


def both(x):
    return bowl(x), x[..., 0]


def evaluator(fun, outputs=1):
    return InTurn(Objective(fun, vectorized=False, outputs=outputs))


@pytest.mark.parametrize("mode", [{}, {"asynchronous": True}, {"log": "log.csv"}], ids=str)
@pytest.mark.parametrize(
    ("fun", "form"),
    [
        (both, {"constraints": 1}),
        (lambda x: [bowl(x), [x[0]]], {"constraints": 1}),
        (both, {"constraints": 1, "vectorized": True}),
        (bowl, {"constraints": AT_MOST_0}),
        (bowl, {"constraints": [AT_MOST_0], "vectorized": True}),
        (bowl, {"constraints": LinearConstraint([1, 0, 0], ub=0)}),
        (evaluator(both, outputs=2), {"constraints": 1}),
        (evaluator(bowl), {"constraints": AT_MOST_0}),
    ],
)
def test_every_form_gives_the_best_feasible_point(fun, form, mode, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    points = []
    plain = {name: value for name, value in mode.items() if name != "log"}
    expected = minimize(lambda x: points.append(x) or both(x), **RUN, constraints=1, **plain)
    result = minimize(fun, **RUN, **form, **mode)
    assert fingerprint(result) == fingerprint(expected)
    feasible = np.minimum.accumulate([bowl(x) if x[0] <= 0 else np.inf for x in points])
    assert min(map(bowl, points)) < result.fun == feasible[-1]
    assert result.success and result.constr_violation == 0
    assert all(best == feasible[int(count) - 1] for count, best in result.history)


@pytest.mark.slow
def test_scipys_constraints_run_on_the_workers():
    assert fingerprint(minimize(bowl, **RUN, constraints=AT_MOST_0, workers=2)) == fingerprint(
        minimize(both, **RUN, constraints=1)
    )


@pytest.mark.parametrize("asynchronous", [False, True])
def test_with_no_feasible_point_no_target_counts(asynchronous):
    points = []
    run = {"constraints": 1, "target": 1000, "asynchronous": asynchronous}
    result = minimize(lambda x: points.append(x) or (bowl(x), x[0] + 6), **RUN, **run)
    assert result.nfev == 100 and not result.success and "no feasible point" in result.message
    assert result.constr_violation == min(x[0] for x in points) + 6 == result.x[0] + 6


def test_a_nan_constraint_is_infeasible():
    result = minimize(lambda x: (bowl(x), np.nan if x[0] > 0 else -1), **RUN, constraints=1)
    assert result.x[0] <= 0 and result.success


@pytest.mark.parametrize("fun", [bowl, evaluator(bowl)])
def test_a_constraint_that_raises_fails_its_point(fun, tmp_path):
    fussy = NonlinearConstraint(lambda x: 1 // int(x[0] < 3), 0, 2)
    result = minimize(fun, **RUN, constraints=fussy, on_error="skip", log=tmp_path / "log.csv")
    table = read_log(tmp_path / "log.csv")
    assert np.array_equal(np.isnan(table.values), table.parameters["x0"] >= 3)
    assert result.nfail == table.statuses.count("failed") > 0
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(fun, **RUN, constraints=fussy)
    assert caught.value.points[0, 0] >= 3


CHANGING = NonlinearConstraint(lambda x: x[: 1 + (x[0] > 3)], -np.inf, 0)


@pytest.mark.parametrize(
    ("fun", "arguments", "message"),
    [
        (bowl, {"constraints": 2}, "must return 3 numbers for a point, got 1"),
        (both, {"constraints": 2, "on_error": "skip"}, "must return 3 numbers for a point, got 2"),
        (both, {}, "pass their count as constraints="),
        (both, {"constraints": 2, "vectorized": True}, r"must return shape \(30, 3\)"),
        (both, {"constraints": AT_MOST_0}, "must return 1 number"),
        (bowl, {"constraints": CHANGING, "on_error": "skip"}, "as many at every point"),
        (evaluator(bowl), {"constraints": CHANGING}, "as many at every point"),
        (evaluator(both), {"constraints": 1}, "outputs=2"),
        (bowl, {"constraints": LinearConstraint([1, 0], ub=0)}, r"shape \(1, 2\)"),
        (bowl, {"constraints": True}, "constraints must be"),
        (bowl, {"constraints": "x<1"}, "constraints must be"),
        (bowl, {"bounds": [(0.2, 0.8)], "integrality": True}, "holds no whole number"),
        (bowl, {"integrality": [1, 0]}, "each of the 3 coordinates"),
        (bowl, {"step": [1, 1]}, "step has shape"),
        (bowl, {"noisy": "yes"}, "noisy must be"),
        (bowl, {"asynchronous": 4}, "asynchronous must be"),
        (bowl, {"timeout": 0}, "timeout must be"),
        (bowl, {"log": 5}, "log must be a file's path"),
    ],
)
def test_bad_input_is_refused_by_its_cause(fun, arguments, message):
    with pytest.raises(InputError, match=message):
        minimize(fun, **RUN | arguments)


@pytest.mark.parametrize(
    ("was", "now", "cause"),
    [
        ({}, {"constraints": AT_MOST_0}, "constraints: none"),
        (
            {"constraints": AT_MOST_0},
            {"constraints": LinearConstraint([1, 0, 0], 0)},
            "constraints",
        ),
        ({"integrality": [1, 0, 0]}, {"integrality": [0, 1, 0]}, r"integers.*\[0\].*\[1\]"),
        ({"noisy": True}, {}, "noisy: True"),
    ],
)
def test_a_checkpoint_of_another_problem_is_refused(was, now, cause, tmp_path):
    first = minimize(bowl, **RUN, **was, checkpoint=tmp_path / "ckpt")
    before = tree(tmp_path)
    with pytest.raises(InputError, match=cause):
        minimize(bowl, **RUN, **now, checkpoint=tmp_path / "ckpt")
    assert tree(tmp_path) == before
    again = minimize(lambda x: 1 // 0, **RUN, **was, checkpoint=tmp_path / "ckpt")
    assert fingerprint(again) == fingerprint(first)


@pytest.mark.parametrize("mode", [{}, {"fill_idle": True}, {"asynchronous": True}], ids=str)
def test_the_objective_sees_whole_numbers_only(mode):
    points = []
    run = {"integrality": [1, 0, 0], "x0": [4.6, 0, 0], "threads": 4, **mode}
    result = minimize(lambda x: points.append(x) or bowl(x), **RUN, **run)
    assert {x[0] for x in [*points, result.x]} <= set(range(-5, 6))


def test_step_keeps_the_first_points_near_x0():
    points = []
    minimize(lambda x: points.append(x) or 0.0, BOX, budget=30, x0=[1, 1, 1], step=[0.1, 0.1, 2])
    reach = np.abs(np.array(points) - 1).max(axis=0)
    assert (reach <= [0.1, 0.1, 2]).all() and reach[2] > 1


@pytest.mark.slow
@pytest.mark.parametrize("asynchronous", [False, True])
def test_under_noise_no_lucky_value_reaches_the_target(asynchronous):
    noise, values = np.random.default_rng(0), []

    def fun(x):
        values.append(noise.normal())
        return values[-1]

    run = {"budget": 400, "noisy": True, "target": -2, "asynchronous": asynchronous}
    result = minimize(fun, **RUN | run)
    assert min(values) < -2 < result.fun and result.nfev == 400 and not result.success


@pytest.mark.parametrize(
    "way",
    [{}, {"vectorized": True}, {"workers": map}, {"constraints": AT_MOST_0}],
    ids=["plain", "vectorized", "map", "constraints"],
)
def test_args_follow_the_point(way):
    def fun(x, scale, shift=0):
        return scale * bowl(x) + shift

    plain = minimize(bowl, **RUN, **way).fun
    assert minimize(fun, **RUN, **way, args=(2, 1)).fun == 2 * plain + 1
    assert minimize(fun, **RUN, **way, args=4).fun == 4 * plain


def test_a_formulation_is_run_and_logged_in_its_own_terms(tmp_path):
    def formulation(log=True, **changes):
        space = Space([Real(1e-3, 1, log=log), Choice(2), Integer(1, 5)])
        terms = {"choices": {"alloy": ["a,b", "=c"]}, "maximize": True}
        return Formulation(space, ["rate", "alloy", "layers"], **terms | changes)

    run = {"log": tmp_path / "log.csv", "checkpoint": tmp_path / "ckpt", "rng": 0}
    run |= {"method": "AdaptiveRRO", "warm_start": Known(np.array([[0.5, 1, 5]]), np.array([6.5]))}
    first = minimize(np.sum, formulation(), budget=1, x0=[0.03, 0, 2], **run)
    assert (first.nfev, first.fun, *first.x) == pytest.approx((1, 6.5, 0.5, 1, 5))
    result = minimize(np.sum, formulation(), budget=3000, x0=[0.03, 0, 2], target=6.6, **run)
    table = read_log(run["log"])
    assert 6.6 <= result.fun == table.values.max() == result.x.sum() == result.history[-1, 1]
    assert result.success and result.nfev == len(table.ids) < 3000
    assert set(table.parameters["alloy"]) == {"a,b", "=c"}
    start = minimize(np.sum, formulation(), budget=1, x0=[0.03, 0, 2]).x
    assert start.tolist() == [0.03, 0, 2]
    for changes, cause in (({"log": False}, "parameter rate"), ({"maximize": False}, "maximize")):
        with pytest.raises(InputError, match=cause):
            minimize(np.sum, formulation(**changes), **run)


MODEL = """
def beam(x, limit, word="none"):
    assert word == "none" or x[0] < 4, word
    return float(x @ x), limit - x[0]
"""


def test_the_command_carries_them_all(cli, tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    command = "minimize model.py:beam --bounds=-5:5 --dim 2 --budget 60 -q --constraints 1"
    flags = "--integrality 1,0 --step 3 --asynchronous --threads 2 --log log.csv --json"
    found = json.loads(cli(command, flags, "--arg 1.5").out)
    assert found["x"][0] == 2 and found["constr_violation"] == 0
    assert np.abs(read_log("log.csv").parameters["x1"][:30]).max() <= 3
    assert "no feasible point" in cli(command, "--arg 9 --noisy", status=1).out
    failed = cli(command, "--arg -9 --arg too_far --seed 1", status=1).err
    assert "best value" in failed and "failed at the point [4." in failed and "too_far" in failed
    assert "on threads" in cli(command, "--timeout 1 --threads 2", status=2).err
    assert "built in" in cli("minimize sphere --constraints 1", status=2).err
    assert "cannot read --step" in cli("minimize sphere --step wide", status=2).err


def test_a_lone_nan_stands_for_the_value_and_its_constraints():
    def patchy(x):
        return np.nan if x[1] < 0 else (bowl(x), x[0])

    result = minimize(patchy, BOX, "UniformSearch", 60, 0, constraints=1)
    assert result.nfail == 0 and result.x[0] <= 0 <= result.x[1] and result.fun == bowl(result.x)
