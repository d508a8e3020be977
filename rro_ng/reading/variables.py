"""The `[parameters]` of a problem file, and the space that they span."""

import math
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any

from rro_ng import checks
from rro_ng.errors import InputError, unknown
from rro_ng.evaluation.programs.placeholders import BUILT_IN
from rro_ng.spaces import Choice, Integer, Real, Space
from rro_ng.spaces.fields import WrittenSpace
from rro_ng.storage.description import Setting, Variable, as_text
from rro_ng.storage.log_format import reserved

from .toml_values import check_keys, switch

_RANGE_KEYS = ("low", "high", "start", "log", "integer", "step")
_KEYS = (*_RANGE_KEYS, "choices", "values", "value", "format")
#: What other tools call them.
_OTHER_NAMES = {
    **dict.fromkeys(("min", "lower", "lb", "lo"), "low"),
    **dict.fromkeys(("max", "upper", "ub", "hi"), "high"),
    **dict.fromkeys(("init", "initial", "x0", "default", "guess"), "start"),
    **dict.fromkeys(("options", "categories"), "choices"),
    **dict.fromkeys(("catalogue", "catalog", "sizes", "levels"), "values"),
    **dict.fromkeys(("increment", "stepsize", "q"), "step"),
    "fmt": "format",
    **dict.fromkeys(("fixed", "constant"), "value"),
    "int": "integer",
}
_FORMS = (
    '{ low = 0, high = 1 }, { values = [10, 12, 15] }, { choices = ["a", "b"] } or a fixed value'
)


def read_parameter(name: str, entry: Any) -> Variable | Setting:
    """One entry of `[parameters]`: a variable, or the value at which it is fixed."""
    check_name(name)
    if isinstance(entry, list):
        raise InputError(f"a list could be a range or choices: write {_FORMS}")
    if not isinstance(entry, dict):
        return _setting("a fixed value", entry)
    check_keys(entry, _KEYS, _OTHER_NAMES)
    entry = {key: value for key, value in entry.items() if key != "format"}
    if "value" in entry:
        _only(entry, "value")
        return _setting("value", entry["value"])
    listed = next((key for key in ("choices", "values") if key in entry), None)
    variable = _range(name, entry) if listed is None else _choice(name, entry, listed)
    return variable.setting(variable.low) if variable.low == variable.high else variable


def space_of(variables: Iterable[Variable], formats: Mapping[str, str] | None = None) -> Space:
    """With `formats`, the values are those that a program reads from its deck."""
    variables = list(variables)
    rounding = {}
    for column, variable in enumerate(variables):
        if variable.choices or variable.integer:
            continue
        if variable.step is not None:
            rounding[column] = f".{_decimals(variable)}f"  # Three steps of 0.1 are not quite 0.3.
        elif formats is not None:
            rounding[column] = formats.get(variable.name, "")
    return WrittenSpace([_axis(variable) for variable in variables], rounding)


def _axis(variable: Variable) -> Real | Integer | Choice:
    if variable.choices and not variable.ordered:
        return Choice(len(variable.choices))
    if variable.ordered or variable.step is not None:
        step = variable.step or 1
        return Integer(variable.low, variable.high, log=variable.log, step=step, from_low=True)
    kind = Integer if variable.integer else Real
    return kind(variable.low, variable.high, log=variable.log)


def check_name(name: str) -> None:
    if name in BUILT_IN or reserved(name):
        raise InputError("rro-ng uses this name itself: choose another")
    if not name or name != name.strip() or not name.isprintable() or set(name) & set("{}"):
        raise InputError("a name needs letters, and no braces, line breaks or blanks at its ends")


def _only(entry: dict[str, Any], *keys: str) -> None:
    others = [key for key in entry if key not in keys]
    if others:
        raise InputError(f"{keys[0]} does not go with {' and '.join(others)}: leave one out")


def _range(name: str, entry: dict[str, Any]) -> Variable:
    for key in ("low", "high"):
        if key not in entry:
            raise InputError(f"{key} is missing: write {_FORMS}")
    variable = Variable(
        name,
        low=_number("low", entry["low"]),
        high=_number("high", entry["high"]),
        log=switch("log", entry.get("log", False)),
        integer=switch("integer", entry.get("integer", False)),
    )
    _axis(variable)  # it checks the range
    if variable.integer:
        variable = replace(variable, low=math.ceil(variable.low), high=math.floor(variable.high))
    if "step" in entry:
        variable = _stepped(variable, entry)
    if "start" not in entry:
        return variable
    start = _number("start", entry["start"])
    if not variable.low <= start <= variable.high:
        raise InputError(
            f"start = {entry['start']} is outside the range from {entry['low']} to {entry['high']}"
        )
    if variable.integer and not start.is_integer():
        raise InputError(f"start = {start} is not a whole number, but integer is true")
    offset = _decimal(start) - _decimal(variable.low)
    if variable.step is not None and offset % _decimal(variable.step):
        raise InputError(f"start = {entry['start']} is not low and a whole number of steps")
    return replace(variable, start=variable.setting(start))


def _stepped(variable: Variable, entry: dict[str, Any]) -> Variable:
    """With `high` as the last value. If `low` and `step` are integers, so are the values."""
    step = checks.positive("step", _number("step", entry["step"]))
    if variable.integer and not step.is_integer():
        raise InputError(f"step = {step} is not a whole number, but integer is true")
    if 0 < variable.high - variable.low < step * (1 - 1e-9):
        raise InputError(f"step = {entry['step']} is wider than the range")
    is_whole = variable.integer or type(entry["low"]) is type(entry["step"]) is int
    variable = replace(variable, step=step, integer=is_whole)
    _axis(variable)  # It refuses more steps than can be told apart.
    steps = (_decimal(variable.high) - _decimal(variable.low)) // _decimal(step)
    return replace(variable, high=float(_decimal(variable.low) + steps * _decimal(step)))


def _decimal(number: float) -> Decimal:
    """The number as it was typed."""
    return Decimal(repr(number))


def _decimals(variable: Variable) -> int:
    """How many digits the values of a stepped range have after the point."""
    numbers = (variable.low, variable.step or 1)
    return max(0, *(-int(_decimal(number).normalize().as_tuple().exponent) for number in numbers))


def _choice(name: str, entry: dict[str, Any], key: str) -> Variable:
    """`choices`, or the catalogue `values`, in which numbers are put in order of size."""
    _only(entry, key, "start")
    if not isinstance(entry[key], list) or not entry[key]:
        example = '["steel", "titanium"]' if key == "choices" else "[10, 12, 15]"
        raise InputError(f"{key} must be a list, such as {example}")
    listed = [_setting("a choice", choice) for choice in entry[key]]
    if key == "values" and not any(isinstance(choice, str) for choice in listed):
        listed.sort(key=float)
    choices = {as_text(choice): choice for choice in listed}
    if len(choices) < len(listed) or (key == "values" and len(set(listed)) < len(listed)):
        raise InputError("a choice is given twice: keep one")
    if not all(map(str.isprintable, choices)):
        raise InputError("a choice has a line break or another control character")
    variable = Variable(
        name, low=0, high=len(choices) - 1, choices=tuple(listed), ordered=key == "values"
    )
    if "start" not in entry:
        return variable
    start = _setting("start", entry["start"])
    if as_text(start) in choices:
        return replace(variable, start=choices[as_text(start)])
    for choice in variable.choices:
        if choice == start:  # 2 and 2.0
            return replace(variable, start=choice)
    raise unknown("choice for start:", start, choices)


def _number(name: str, value: object) -> float:
    if isinstance(value, str):
        raise InputError(f"{name} must be a number with no quotes, got {reprlib.repr(value)}")
    return checks.between(name, value, -math.inf, math.inf)


def _setting(name: str, value: object) -> Setting:
    if isinstance(value, int | float) and abs(value) < math.inf:
        return value
    if isinstance(value, str) and "\0" not in value:
        return value
    raise InputError(f"{name} must be a finite number, text, true or false, got {value}")
