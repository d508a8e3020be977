"""Numbers in the fields of a deck, and searches among them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rro_ng.driving.formulation import Formulation
from rro_ng.driving.run import run
from rro_ng.driving.settings import Settings
from rro_ng.reading.variables import read_parameter, space_of
from rro_ng.spaces.fields import written


@given(st.floats(-1e300, 1e300))
def test_any_number_fits_20_characters_with_13_digits(number):
    text = written(number)
    assert len(text) <= 20 and float(text) == pytest.approx(number, rel=5e-13, abs=0)
    assert written(float(text)) == text


def test_the_slope_of_a_log_scale_is_the_value_whatever_the_format():
    entries = [{"low": 1, "high": 99, "log": True}, {"low": 1, "high": 99}]
    space = space_of([read_parameter("x", entry) for entry in entries], {"x": ".0f"})
    assert space.slopes(space.coordinates([22, 22])[0]) == pytest.approx([22, 1])


def test_a_number_near_0_gives_up_digits_to_keep_its_field():
    assert [written(x, "8.4g") for x in (1.23456, 1.23456e-5)] == ["   1.235", "1.23e-05"]


@pytest.mark.parametrize(
    ("entry", "values"),
    [
        ({"low": -0.3, "high": 0.35, "step": 0.1}, [-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3]),
        ({"low": 0.5, "high": 3, "step": 1}, [0.5, 1.5, 2.5]),
        ({"low": 10, "high": 40, "step": 15, "log": True}, [10, 25, 40]),
        ({"values": [47, 2.2, 10]}, [2.2, 10, 47]),
        ({"values": ["M8", "M10", "M12"]}, ["M8", "M10", "M12"]),
    ],
)
def test_steps_and_catalogues_have_one_ordered_coordinate(entry, values):
    variable = read_parameter("x", entry)
    space = space_of([variable])
    (line,) = space.values(np.linspace(space.box.low, space.box.high, 99)).T
    assert repr(list(dict.fromkeys(map(variable.setting, line)))) == repr(values)


@pytest.mark.parametrize("more", [{}, {"step": 1e-4}], ids=["format", "fine steps"])
def test_a_search_among_rounded_reals_converges_and_repeats_no_point(more):
    variables = [read_parameter(name, {"low": 0.1, "high": 12, **more}) for name in "ab"]
    problem = Formulation(space_of(variables, dict.fromkeys("ab", ".4f")), names="ab")
    seen = []

    def fence(x):
        """Around an area of 2, the shortest has both sides equal to the root of 2."""
        seen.append(tuple(x))
        return x.sum(), 2 - x.prod()

    keys = {"method": "AdaptiveRRO", "options": {"model_flights": False}, "budget": 120, "rng": 0}
    result = run(Settings.of(fun=fence, bounds=problem, constraints=1, **keys)).result
    assert len(set(seen)) == 120 and result.fun == pytest.approx(2 * 2**0.5, abs=3e-4)
