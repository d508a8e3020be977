"""Numbers as programs print them, from C, Fortran, Python and R."""

import contextlib
import math
import re

import numpy as np

from rro_ng.arrays import Floats

from .table_text import ungrouped

#: One number. `field_value` reads its groups.
FIELD = re.compile(
    r"""
      (?P<missing> \*+ | [+-]?(?: [qs]?nan[qs]?(?:\(\w*\))? | na | 1\.\#(?:[qs]nan|ind)0* ) )
    | (?P<sign> [+-]? ) (?: inf(?:inity)? | 1\.\#inf0* )
    # Fortran drops the letter before an exponent of three digits.
    | (?P<short> [+-]?\d*\.\d+ ) (?P<power> [+-]\d{3} ) (?![\d.])
    | (?P<plain> [+-]?(?: \d+(?:\.\d*)? | \.\d+ ) (?: [edq][+-]?\d+ )? )
    """,
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)

_SEPARATOR = re.compile(r"\s*[,;]\s*|\s+")
_AS_PYTHON = str.maketrans("dDqQ", "eeee")
#: The sign that opens a field of fixed width, where it touches the number before it.
_TOUCHING = re.compile(r"[+-](?<=\d.)(?=\d*\.\d)")
_DECIMAL_COMMA_CELL = re.compile(r"[+-]?\d+(,\d+)?([eEdD][+-]?\d+)?")


def read_cell(text: str) -> float | None:
    """The one number in a cell, whose comma is a decimal mark, or None for other text."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        field = FIELD.fullmatch(ungrouped(text).replace(",", ".") if "," in text else text)
        return None if field is None else field_value(field)


def read_row(line: str) -> list[float] | None:
    """The numbers in a row of a table, with NaN for an empty cell, or None for other text."""
    line = line.replace('"', "").strip(" \t|").removesuffix(";").removesuffix(",")
    plain, separator = _as_python(line.replace("|", " "))
    try:
        return [float(cell.strip() or "nan") for cell in plain.split(separator)] or None
    except ValueError:
        return read_numbers(line.replace(",", ".") if ";" in line else line)


def read_rows(lines: str) -> Floats | None:
    """Many such rows at once, which is several times quicker, or None if one is unusual."""
    with contextlib.suppress(ValueError):
        return np.loadtxt(lines.splitlines(), comments=None, ndmin=2)
    plain, separator = _as_python(lines.replace('"', ""))
    try:
        return np.loadtxt(plain.splitlines(), delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None


def _as_python(text: str) -> tuple[str, str | None]:
    """The text with its numbers as `float` reads them, and their separator, or None for blanks."""
    if ";" in text or _has_decimal_commas(text):
        text = text.replace(",", ".").replace(";", ",")
    text = text.translate(_AS_PYTHON)
    return (text, ",") if "," in text else (_TOUCHING.sub(r" \g<0>", text), None)


def _has_decimal_commas(line: str) -> bool:
    """Whether blanks part the numbers of a row, so that its commas are decimal marks."""
    if "," not in line or "." in line:
        return False
    cells = line.partition("\n")[0].split()
    return len(cells) > 1 and all(map(_DECIMAL_COMMA_CELL.fullmatch, cells))


def read_numbers(line: str) -> list[float] | None:
    """The numbers of a line, or None if it has anything else, such as `error in step 12`."""
    line = line.removeprefix("[1] ")  # R's print
    if line[:1] + line[-1:] in ("[]", "()"):
        line = line[1:-1]
    numbers: list[float] = []
    for word in _SEPARATOR.split(line.strip().removesuffix(",").removesuffix(";").strip()):
        fields = _read_fields(word)
        if not fields:
            return None
        numbers += fields
    return numbers


def _read_fields(word: str) -> list[float] | None:
    """One number, or several whose fixed-width fields touch, as in `1.50-2.25` or `1.50*****`."""
    fields: list[re.Match[str]] = []
    position = 0
    while position < len(word):
        field = FIELD.match(word, position)
        if field is None:
            return None
        is_apart = not fields or field[0][0] in "+-*" or fields[-1][0][0] == "*"
        if not is_apart:
            return None
        fields.append(field)
        position = field.end()
    is_whole = [bool(field["plain"]) and "." not in field[0] for field in fields]
    if len(fields) > 1 and any(is_whole):
        return None  # a date, a range or a repeat count
    return [field_value(field) for field in fields]


def field_value(field: re.Match[str]) -> float:
    if field["missing"]:
        return math.nan
    if field["short"]:
        return float(f"{field['short']}e{field['power']}")
    if field["plain"]:
        return float(field["plain"].translate(_AS_PYTHON))
    return float(f"{field['sign']}inf")
