"""The test functions, against the papers' formulas and minima, and against optproblems."""

import math
import pickle
import random
from itertools import pairwise

import numpy as np
import pytest
from optproblems import cec2005
from scipy import optimize

from rro_ng import InputError
from rro_ng.functions import function_names, get_function

PI, sin, cos = math.pi, math.sin, math.cos
STEADY = [name for name in function_names() if name != "cec2005_4"]


def u(x, a):
    return sum(100 * (abs(v) - a) ** 4 for v in x if abs(v) > a)


def penalized_1(x):
    y = 1 + (x + 1) / 4
    middle = sum((a - 1) ** 2 * (1 + 10 * sin(PI * b) ** 2) for a, b in pairwise(y))
    return PI / len(x) * (10 * sin(PI * y[0]) ** 2 + middle + (y[-1] - 1) ** 2) + u(x, 10)


def penalized_2(x):
    middle = sum((a - 1) ** 2 * (1 + sin(3 * PI * b) ** 2) for a, b in pairwise(x))
    last = (x[-1] - 1) ** 2 * (1 + sin(2 * PI * x[-1]) ** 2)
    return 0.1 * (sin(3 * PI * x[0]) ** 2 + middle + last) + u(x, 5)


AS_PRINTED = {
    "sphere": lambda x: sum(x**2),
    "dejong": lambda x: sum(x**2),
    "griewank": lambda x: (
        1 + sum(x**2) / 4000 - math.prod(cos(v / i**0.5) for i, v in enumerate(x, 1))
    ),
    "rastrigin": lambda x: 10 * len(x) + sum(v * v - 10 * cos(2 * PI * v) for v in x),
    "rosenbrock": optimize.rosen,
    "ackley": lambda x: (
        20
        + math.e
        - 20 * math.exp(-0.2 * np.mean(x**2) ** 0.5)
        - math.exp(np.mean(np.cos(2 * PI * x)))
    ),
    "schwefel_1_2": lambda x: sum(sum(x[: i + 1]) ** 2 for i in range(len(x))),
    "schwefel_2_21": lambda x: max(abs(x)),
    "schwefel_2_22": lambda x: sum(abs(x)) + math.prod(abs(x)),
    "schwefel_2_26": lambda x: -sum(v * sin(abs(v) ** 0.5) for v in x),
    "step": lambda x: sum(math.floor(v + 0.5) ** 2 for v in x),
    "different_powers": lambda x: sum(abs(v) ** (i + 1) for i, v in enumerate(x, 1)),
    "salomon": lambda x: 1 - cos(2 * PI * math.hypot(*x)) + 0.1 * math.hypot(*x),
    "penalized_1": penalized_1,
    "penalized_2": penalized_2,
}
MINIMA = {
    "six_hump_camel": -1.0316285,
    "branin": 0.39788736,
    "goldstein_price": 3,
    "easom": -1,
    "dekkers_aarts": -24776.51834,
    "shubert": -186.730908,
    "dejong_2": -3905.93,
    "easton_fenton": 1.744152,
    "schwefel_2_26": -12569.487,
    "shekel_5": -10.1532,
    "shekel_7": -10.4029,
    "shekel_10": -10.5364,
}


def inside(function, count):
    return np.random.default_rng(0).uniform(*function.bounds.T, (count, function.dimension))


@pytest.mark.parametrize("dimension", [2, 30, 100])
@pytest.mark.parametrize("name", AS_PRINTED)
def test_the_vectorised_form_equals_the_printed_formula(name, dimension):
    function = get_function(name, dimension)
    points = inside(function, 12) * np.geomspace(1, 1e-3, 12)[:, None]
    assert function(points) == pytest.approx([AS_PRINTED[name](x) for x in points], rel=1e-10)


@pytest.mark.parametrize(
    ("name", "x", "value"),
    [
        ("six_hump_camel", [1, 1], 4 - 2.1 + 1 / 3 + 1),
        ("goldstein_price", [0, 0], 20 * 30),
        ("beale", [1, 1], 1.5**2 + 2.25**2 + 2.625**2),
        ("easom", [PI, PI + 1], -cos(1) / math.e),
        ("dejong_2", [0, 1], 101 - 3905.93),
        ("martin_gaddy", [1, 0], 1 + 9),
        ("schaffer", [3, 4], 0.5 + (sin(5) ** 2 - 0.5) / 1.025**2),
        ("easton_fenton", [1, 1], (12 + 1 + 2 + 101) / 10),
        ("wood", [-3, -1, -3, -1], 19192),  # the usual starting points of these two
        ("powell", [3, -1, 0, 1], 215),
    ],
)
def test_values_worked_by_hand(name, x, value):
    assert get_function(name)(x) == pytest.approx(value)


@pytest.mark.parametrize("name", [name for name in function_names() if "cec" not in name])
def test_the_minimum_is_the_published_one_and_nothing_is_lower(name):
    function = get_function(name)
    assert function.minimum == pytest.approx(MINIMA.get(name, 0), rel=1e-5, abs=1e-15)
    for each in (function, function.shifted_at_random(0)):
        near = each.optimum + 1e-5 * np.random.default_rng(0).standard_normal((200, each.dimension))
        assert each(each.optimum) == pytest.approx(function.minimum, abs=1e-9)
        assert each(np.vstack([near, inside(each, 3000)])).min() >= function.minimum - 1e-9


@pytest.mark.parametrize("dimension", [2, 10, 30, 50])
@pytest.mark.parametrize("number", range(1, 15))
def test_cec_2005_equals_optproblems(number, dimension, monkeypatch):
    noise = np.random.default_rng(5)
    monkeypatch.setattr(random, "gauss", lambda *_: noise.standard_normal())
    function = get_function(f"cec2005_{number}", dimension, rng=5)
    theirs = getattr(cec2005, f"F{number}")(dimension)
    points = np.vstack([inside(function, 3), function.optimum])
    expected = [theirs.objective_function(list(x)) for x in points]
    assert function(points) == pytest.approx(expected, rel=1e-9)
    assert expected[-1] == pytest.approx(function.minimum, abs=1e-8)


@pytest.mark.parametrize("name", STEADY)
def test_a_points_value_has_the_same_bits_in_any_batch(name):
    function = get_function(name, 100 if name == "griewank" else None)
    points, copy = inside(function, 37), pickle.loads(pickle.dumps(function))
    assert function(points).tolist() == [copy(x) for x in points]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: get_function("sphear"), "Did you mean 'sphere'"),
        (lambda: get_function("branin", 3), "branin has 2 dimensions"),
        (lambda: get_function("rosenbrock", 1), "2 or more"),
        (lambda: get_function("cec2005_3", 7), "2, 10, 30 or 50"),
        (lambda: get_function("sphere", 2)([1, 2, 3]), r"got \(3,\)"),
        (lambda: get_function("sphere", 2).shifted(101), "out of its box"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
