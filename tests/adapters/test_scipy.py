"""`ravens` under the real `scipy.optimize.minimize`, in each form that scipy's users write."""

import numpy as np
import pytest
from helpers import bowl
from scipy import optimize

import rro_ng
from rro_ng.adapters.scipy import ravens


def solve(fun=bowl, x0=(0.5, 0.5, 0.5), maxfev=400, options=(), **arguments):
    """Unless `options` has them back, AdaptiveRRO goes without its models, which take time."""
    quick = {} if "algorithm" in options else {"model_flights": False}
    options = {"maxfev": maxfev, "rng": 0, **quick, **dict(options)}
    return optimize.minimize(fun, x0, method=ravens, options=options, **arguments)


@pytest.mark.slow
def test_rosenbrock_with_no_bounds():
    result = solve(optimize.rosen, np.zeros(5), 1500)
    assert isinstance(result, optimize.OptimizeResult)
    assert result.x == pytest.approx(np.ones(5), abs=1e-3)
    assert (result.fun, result.nfev) == (optimize.rosen(result.x), 1500)
    assert (result.success, result.status, result.constr_violation) == (True, 0, 0)


@pytest.mark.parametrize(
    ("bounds", "optimum"),
    [
        (None, [1.25] * 3),
        ([(None, 1), (0, None), (-np.inf, np.inf)], [1, 1.25, 1.25]),
        ([(None, 1)], [1] * 3),
        (np.array([[0, 1], [0.5, 0.5], [0, 9]]), [1, 0.5, 1.25]),
        (optimize.Bounds(-1, 1), [1] * 3),
        (optimize.Bounds([0, 0, -np.inf], [np.inf, 1, 0.5]), [1.25, 1, 0.5]),
    ],
)
def test_bounds_that_are_missing_half_open_or_scalar(bounds, optimum):
    assert solve(bounds=bounds, maxfev=200).x == pytest.approx(optimum, abs=1e-4)


@pytest.mark.parametrize("algorithm", ["AdaptiveRRO", "PHO"])
@pytest.mark.parametrize("step", [None, 0.01])
def test_it_begins_at_x0_and_passes_args(algorithm, step):
    seen = []
    options = {"algorithm": algorithm, "step": step}
    solve(lambda x, log: log.append(x) or bowl(x), [3, 4, 5], 3, options, args=(seen,))
    assert seen[0].tolist() == [3, 4, 5] and len(np.unique(seen, axis=0)) == 3
    assert (np.ptp(seen, axis=0).max() <= 0.0200001) == (step is not None)


def test_a_published_algorithm_finds_a_distant_optimum():
    options = {"algorithm": "PHO", "population": 20}
    result = solve(lambda x: bowl(x - 500), maxfev=3000, options=options)
    assert result.x == pytest.approx([501.25] * 3, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x, most: most - x.sum(), "args": (1.5,)},
        [optimize.LinearConstraint([[1, 1, 1]], ub=1.5)],
        optimize.NonlinearConstraint(lambda x: x @ x, 0, 0.75),
    ],
)
def test_constraints_in_both_of_scipys_forms(constraints):
    result = solve(x0=[2, 0, 3], maxfev=200, constraints=constraints)
    assert result.x == pytest.approx([0.5] * 3, abs=0.05)
    assert result.success and result.maxcv == 0


AT_MOST_1 = {"type": "ineq", "fun": lambda x: 1 - x.sum()}
BY_ARGS = {"type": "ineq", "fun": lambda x, most, weight: most - weight * x.sum()}
#: Each gives the arguments anew, since some are used up. The optimum is (0.5, 0.5) under all.
SLSQP_FORMS = {
    "bounds of arrays": lambda: {"bounds": [(None, np.array([0.5])), (np.zeros((1, 1)), 0.5)]},
    "bounds of text": lambda: {"bounds": [("0", "5e-1")] * 2},
    "bounds from zip": lambda: {"bounds": zip([0, None], [0.5, 0.5], strict=True)},
    "Bounds with NaN": lambda: {"bounds": optimize.Bounds([np.nan, 0], 0.5)},
    "pairs with NaN": lambda: {"bounds": np.array([(None, 0.5)] * 2, dtype=float)},
    "1e99 for no bound": lambda: {"bounds": [(-1e99, 0.5), (0, 1e99)], "constraints": AT_MOST_1},
    "Bounds to keep": lambda: {"bounds": optimize.Bounds(0, 0.5, keep_feasible=True)},
    "array of dicts": lambda: {"constraints": np.array([AT_MOST_1])},
    "values of a dict": lambda: {"constraints": {"sum": AT_MOST_1}.values()},
    "generator": lambda: {"constraints": (each for each in [AT_MOST_1])},
    "set": lambda: {"constraints": {optimize.LinearConstraint([1, 1], ub=1)}},
    "labelled dict": lambda: {"constraints": AT_MOST_1 | {"name": "sum", "jac": None}},
    "args in an array": lambda: {"constraints": BY_ARGS | {"args": np.array([2.0, 2.0])}},
    "args of a dict": lambda: {"constraints": BY_ARGS | {"args": {"a": 2, "b": 2}.values()}},
    "no values": lambda: {"constraints": [AT_MOST_1, {"type": "eq", "fun": lambda x: x[:0]}]},
}


@pytest.mark.slow
@pytest.mark.parametrize("form", SLSQP_FORMS.values(), ids=SLSQP_FORMS)
def test_it_takes_what_slsqp_takes(form):
    theirs = optimize.minimize(bowl, [0.1, 0.2], method="SLSQP", **form())
    assert theirs.x == pytest.approx([0.5, 0.5], abs=1e-4)
    assert solve(x0=[0.1, 0.2], maxfev=80, **form()).fun == pytest.approx(theirs.fun, abs=0.02)


@pytest.mark.slow
def test_a_constraint_with_no_value_far_from_the_start_is_violated_there():
    def slacks(x):
        return [1.1 - x[0], 1.2 - x[1]] if abs(x - 1).max() < 0.3 else np.nan

    result = solve(x0=[1, 1], maxfev=150, constraints={"type": "ineq", "fun": slacks})
    assert result.success and result.x == pytest.approx([1.1, 1.2], abs=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the starting point breaks")
@pytest.mark.parametrize("x0", [[0.1, 0.2], [2, 2]], ids=["allowed start", "forbidden start"])
@pytest.mark.parametrize("algorithm", ["AdaptiveRRO", "BestOneDE"])
def test_fun_never_gets_a_point_that_breaks_a_limit_to_keep(algorithm, x0):
    seen, limit = [], optimize.LinearConstraint([1, 1], ub=1, keep_feasible=True)
    options = {"algorithm": algorithm}
    result = solve(lambda x: seen.append(x) or bowl(x), x0, 30, options, constraints=limit)
    assert len(seen) == result.nfev == 30 and np.sum(seen, axis=1).max() <= 1
    assert result.success and result.fun == min(map(bowl, seen))
    assert algorithm != "AdaptiveRRO" or result.fun == pytest.approx(2 * 0.75**2, abs=0.01)


@pytest.mark.slow
def test_limits_to_keep_that_allow_no_point_are_refused_before_fun_is_called():
    limit = optimize.LinearConstraint([1, 1], ub=-1, keep_feasible=True)
    with pytest.raises(rro_ng.InputError, match="no allowed point"):
        solve(lambda x: 1 / 0, [1, 1], bounds=[(0, 1)], constraints=limit)


def test_a_small_maxfev_gets_the_model_based_search():
    options = {"model_flights": True}
    # Differences cannot see the slope of a value with two digits, and a model can.
    result = solve(lambda x: round(bowl(x), 1), [-3, 4, 0], 30, options, bounds=[(-5, 5)])
    assert result.fun <= 0.1


@pytest.mark.slow
def test_an_infeasible_point_is_no_success():
    result = solve(constraints={"type": "ineq", "fun": lambda x: -1 - x @ x})
    assert not result.success and "feasible" in result.message
    assert result.constr_violation == 1 + result.x @ result.x < 1.1


def test_no_finite_value_is_no_success():
    result = solve(lambda x: np.nan, maxfev=20)
    assert (result.success, result.x.tolist(), result.nfev) == (False, [0.5] * 3, 20)


@pytest.mark.slow
def test_the_default_maxfev_tol_and_maxiter(capsys):
    assert solve(x0=[0.0], maxfev=None).nfev == 1000
    early = solve(maxfev=None, tol=1e-6, options={"disp": True})
    assert early.success and early.fun < 1e-6 and 200 < early.nfev < 600
    assert "tol" in early.message and early.message in capsys.readouterr().out
    options = {"algorithm": "BestOneDE", "population": 10, "maxiter": 3}
    counted = solve(bounds=[(-5, 5)], options=options)
    assert counted.nit == 3 and counted.nfev < 50
    assert solve(options={"maxiter": 10}).nfev == 40


@pytest.mark.slow
def test_both_callback_signatures():
    points, results = [], []
    plain = solve(callback=points.append)
    solve(callback=lambda intermediate_result: results.append(intermediate_result))
    assert len(points) > 2 and np.array_equal(points[-1], plain.x)
    assert [result.fun for result in results] == [bowl(point) for point in points]


def test_a_callback_stops_the_run():
    def enough(intermediate_result):
        if intermediate_result.fun < 0.01:
            raise StopIteration

    result = solve(callback=enough)
    assert (result.success, result.status) == (False, 99)
    assert result.fun < 0.01 and result.nfev < 400


@pytest.mark.slow
def test_under_noise_the_result_is_an_estimate():
    rng = np.random.default_rng(0)
    result = solve(
        lambda x: bowl(x) + rng.normal(), maxfev=1000, options={"noisy": True}, bounds=[(-5, 5)]
    )
    assert bowl(result.x) < 1 and abs(result.fun - bowl(result.x)) < 1  # the luckiest is near -3


def test_what_is_not_used_as_given_is_pointed_out():
    with pytest.warns(UserWarning, match="jac is not used"):
        assert solve(lambda x: (bowl(x), 2 * (x - 1.25)), jac=True).fun < 1e-8
    with pytest.warns(UserWarning, match="x0 is outside"):
        assert solve(bounds=[(2, None)], maxfev=1).x.tolist() == [2] * 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"bounds": [(0, 1)] * 2}, "2 pairs, and x0 has 3"),
        ({"bounds": [(1, 0)]}, "holds no number"),
        ({"bounds": (0, 1)}, r"\(low, high\) pairs"),
        ({"x0": [np.nan]}, "x0 must be"),
        ({"fun": lambda x: x}, "one number"),
        ({"maxfev": 0}, "maxfev"),
        ({"tol": -1}, "tol"),
        ({"options": {"step": 0}}, "step"),
        ({"options": {"algorithm": "Adaptive"}}, "Did you mean 'AdaptiveRRO'"),
        ({"options": {"xatol": 1e-3}}, "xatol"),
        ({"options": {"maxfun": 10}}, "Did you mean 'maxfev'"),
        ({"options": {"seed": 0}}, "Known: maxfev, maxiter, rng"),
    ],
)
def test_bad_input_is_refused_by_cause(arguments, cause):
    with pytest.raises(rro_ng.InputError, match=cause):
        solve(**arguments)
