"""Arithmetic in a problem file, and the constraints that are made of it."""

import math

import numpy as np
import pytest

from rro_ng import InputError
from rro_ng.reading.expressions import Expression, inequalities
from rro_ng.reading.scoring import Condition

VALUES = {"x": 3, "s": [1, -5, 2], "t": [1, 1, 4], "max": 2, "tip load": 8, "lambda": 4, "µ": 7}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("7850 * x - 1e3 / 4", 23300),
        ("-x^2 + 2**-1", -8.5),
        ("2^x^2", 512),
        ("7 // x + 7 % x", 3),
        ("max(abs(s))", 5),
        ("min(s) + sum(s) * mean(t)", -9),
        ("sum(max(s, t, 1.5))", 7),
        ("max(max, x) * max", 6),
        ("`tip load` / lambda + µ", 9),
        ("sqrt(sum((s - t)**2))", math.sqrt(40)),
        ("log(e) + cos(pi) + log10(100) + hypot(x, 4) + degrees(atan2(1, 1))", 52),
        ("2 \N{MULTIPLICATION SIGN}\n \N{MINUS SIGN}x", -6),
        ("1 / (x - 3)", math.inf),
        pytest.param(" + ".join(["x"] * 1500), 4500, id="a long sum"),
    ],
)
def test_its_value(text, value):
    assert Expression(text)(VALUES).tolist() == [pytest.approx(value)]


def test_a_name_hides_a_constant_and_nan_spreads():
    assert Expression("e")({"e": 5}) == 5
    assert np.isnan(Expression("max(s)")({"s": [1, math.nan]}))
    with pytest.raises(InputError, match="series of 2 and 3 rows"):
        Expression("s + u")(VALUES | {"u": [1, 2]})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sqtr(x)", "Did you mean 'sqrt'"),
        ("sqrt(x, 2)", "takes 1 argument"),
        ("max()", "takes 1 argument"),
        ("tip load", "backticks"),
        ("x.real", "backticks"),
        ("print('a')", "no meaning"),
        ("s[0]", "give the output a row"),
        ("{x}", "no braces"),
        ("x < 3", "under constraints"),
        ("np.sqrt(x)", "no module"),
        ("(x", "brackets do not match"),
        ("2(x)", "operator is missing"),
        ("1,5 * x", "comma"),
        ("max(*s)", "star"),
        ("9**9**9**9", "too large"),
        ("x**1e9", "too large"),
        ("x + 1e999", "too large"),
        ("x + 1/0", "no value"),
        pytest.param("(" * 51 + "x" + ")" * 51, "nested", id="brackets"),
        pytest.param("-" * 9000 + "x", "nested", id="signs"),
        pytest.param("x+" * 5000 + "x", "10,000 characters", id="length"),
    ],
)
def test_it_is_refused_with_the_remedy(text, message):
    with pytest.raises(InputError, match=message):
        Expression(text)


def conditions(text, discrete=()):
    known = {"fixed": {"allowed": 4}, "varied": ["x", "y"], "outputs": ["s"]}
    return [Condition(each, discrete=discrete, **known) for each in inequalities(text)]


@pytest.mark.parametrize(
    ("text", "excess", "free"),
    [
        ("1e9 * x <= 2e9", [0.5], [True]),
        ("1e-9 * x <= 2e-9", [0.5], [True]),
        ("allowed >= x", [-0.25], [True]),
        ("x >= -6", [-1.5], [True]),
        ("x >= y", [-2], [True]),
        ("s >= -allowed", [0.25], [False]),
        ("-10 \N{LESS-THAN OR EQUAL TO} s <= x", [-0.5, -1], [False, False]),
    ],
)
def test_a_constraint_is_its_excess_as_a_share_of_its_limit(text, excess, free):
    values = VALUES | {"y": 1, "allowed": 4}
    assert [each.excess(values) for each in conditions(text)] == pytest.approx(excess)
    assert [each.limit.free for each in conditions(text)] == free


def test_on_the_limit_itself():
    tenths = {"x": 0.1, "y": 0.2}
    assert conditions("x + y <= 0.3", discrete="xy")[0].excess(tenths) == 0
    assert conditions("x + y <= 0.3")[0].excess(tenths) > 0
    assert conditions("x <= 0.1")[0].excess(tenths) == 0 < conditions("x < 0.1")[0].excess(tenths)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x > 1 and y < 2", "each limit by itself"),
        ("x", "compares nothing"),
        ("x == 1", "tolerance"),
        ("allowed <= 5", "nothing in .* varies"),
    ],
)
def test_a_constraint_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        conditions(text)
