"""Numbers as they are written into the fields of a deck, and the space of such numbers."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from rro_ng.arrays import Floats

from .axes import Choice, Integer, Real
from .space import Space

#: CalculiX, Abaqus and many Fortran codes read no more of a field than this.
DEFAULT_WIDTH = 20
#: The part of Python's format specification that suits a number which a program must read.
NUMBER_FORMAT = re.compile(
    r"(?P<flags>[<>^]?[-+ ]?#?0?)(?P<width>[1-9]\d?)?(?:\.(?P<digits>\d{1,3}))?(?P<kind>[deEfFgG])"
)

#: A double has no more significant digits than this.
_MOST_DIGITS = 17
#: Python's precision for a format that names none.
_DEFAULT_DIGITS = 6


def written(number: float, form: str = "") -> str:
    """A number in a format such as `10.4f`, or with none in as many digits as fit 20 characters.

    A number that is too long for its field, as one very near 0 may be, loses digits.
    """
    if not form:
        return _shortened(number)
    parts = NUMBER_FORMAT.fullmatch(form)
    assert parts is not None
    if parts["kind"] == "d":
        return format(round(number), form)
    text = format(number, form)
    digits = int(parts["digits"] or _DEFAULT_DIGITS)
    while parts["width"] and len(text) > int(parts["width"]) and digits > 0:
        digits -= 1
        text = format(number, f"{parts['flags']}{parts['width']}.{digits}{parts['kind']}")
    return text


def _shortened(number: float) -> str:
    text, digits = repr(number), _MOST_DIGITS
    while len(text) > DEFAULT_WIDTH:
        digits -= 1
        text = repr(float(f"{number:.{digits}g}"))
    return text


class WrittenSpace(Space):
    """A space whose values are rounded just as they are when they are written.

    Args:
        formats: By the number of its axis, the format of each parameter that is rounded, as
            `written` takes it. Each axis must stand for one parameter.
    """

    def __init__(self, axes: Sequence[Real | Integer | Choice], formats: Mapping[int, str]) -> None:
        super().__init__(axes)
        self._rounded = list(formats)
        self._formats = list(formats.values())

    def values(self, points: Floats) -> Floats:
        values = super().values(points)
        for column, form in zip(self._rounded, self._formats, strict=True):
            values[:, column] = [float(written(each, form)) for each in values[:, column].tolist()]
        return np.asarray(values + 0.0)  # A value that is rounded to 0 loses its sign.
