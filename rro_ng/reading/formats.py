"""The `format` of a parameter: checked against the values that it will have to write."""

import re
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

from rro_ng.errors import InputError
from rro_ng.spaces.fields import NUMBER_FORMAT, last_place, written
from rro_ng.storage.description import Setting, Variable, as_text

from .toml_values import text

_TEXT_FORMAT = re.compile(r"[<>^]?(?P<width>[1-9]\d?)s")
_FORTRAN_FORMAT = re.compile(r"\(?([FEGDI])S?(\d+(?:\.\d+)?)\)?", re.IGNORECASE)
#: Fortran's D and I are Python's e and d.
_FORTRAN_LETTERS = str.maketrans("di", "ed")


def field_text(setting: Setting, form: str) -> str:
    """A value as a problem file's program gets it."""
    if form.endswith("s"):
        return format(as_text(setting), form)
    if isinstance(setting, str | bool) or (isinstance(setting, int) and not form):
        return as_text(setting)
    return written(setting, form)


def read_format(value: object) -> str:
    """Python's form, which C's is with a percent sign before it."""
    form = text("format", value).removeprefix("%")
    is_for_numbers = NUMBER_FORMAT.fullmatch(form) and not re.search(r"\.\d+d", form)
    if is_for_numbers or _TEXT_FORMAT.fullmatch(form):
        return form
    fortran = _FORTRAN_FORMAT.fullmatch(form)
    example = '"10.4f", "12.5e", "5d" or for text "8s"'
    if fortran is not None:
        example = f'"{fortran[2]}{fortran[1].lower().translate(_FORTRAN_LETTERS)}"'
    raise InputError(f"format is a width, digits and a letter, as in Python: write {example}")


def fitted_to(form: str, entry: Variable | Setting) -> Variable | Setting:
    """The parameter with bounds and a start that this format can write.

    Raises:
        InputError: If a value is too long for the field, or a listed one would be changed.
    """
    if not isinstance(entry, Variable):
        _check_exact(form, entry)
    elif entry.choices:
        for choice in entry.choices:
            _check_exact(form, choice)
    elif entry.integer or entry.step is not None:
        for number in _outer_values(entry):
            _check_exact(form, entry.setting(number))
    else:
        return _fitted_range(form, entry)
    return entry


def _outer_values(variable: Variable) -> list[float]:
    """The first and the last values of a range in steps, which need the most digits.

    An end, or the value beside it, may happen to be round, so three are taken on each side.
    """
    low, high, step = (Decimal(repr(n)) for n in (variable.low, variable.high, variable.step or 1))
    values = [value for n in range(3) for value in (low + n * step, high - n * step)]
    return [float(value) for value in values if low <= value <= high]


def _fitted_range(form: str, variable: Variable) -> Variable:
    if form[-1] in "ds":
        raise InputError(
            f"format = {form!r} is not for real numbers: use f or e, or integer = true"
        )
    low = _rounded(variable.low, form, ROUND_CEILING)
    high = _rounded(variable.high, form, ROUND_FLOOR)
    if low >= high:
        raise InputError(f"format = {form!r} has too few digits for this range")
    _check_exact(form, low)
    _check_exact(form, high)
    start = variable.start
    if start is not None:
        start = min(max(float(written(float(start), form)), low), high)
    return replace(variable, low=low, high=high, start=start)


def _rounded(number: float, form: str, direction: str) -> float:
    """The nearest number on one side that the format writes exactly."""
    if float(format(number, form)) == number:
        return number
    unit = Decimal(1).scaleb(last_place(number, form))
    return float(Decimal(repr(number)).quantize(unit, direction))


def _check_exact(form: str, setting: Setting) -> None:
    if form.endswith("s"):
        field = field_text(setting, form)
    elif isinstance(setting, str | bool):
        raise InputError(
            f'format = {form!r} is for numbers: for {setting!r}, write one such as "8s"'
        )
    else:
        field = format(round(setting) if form.endswith("d") else setting, form)
        if float(field) != setting:
            raise InputError(f"format = {form!r} would write {setting} as {field.strip()}")
    parts = NUMBER_FORMAT.fullmatch(form) or _TEXT_FORMAT.fullmatch(form)
    if parts is not None and parts["width"] and len(field) > int(parts["width"]):
        raise InputError(
            f"format = {form!r} is too narrow for {field}, which has {len(field)} characters"
        )
