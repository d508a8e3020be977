"""Numbers as they are written into the fields of a deck, and the space of such numbers."""

import re
from collections.abc import Mapping, Sequence
from decimal import Decimal

import numpy as np

from rro_ng.arrays import Floats, Mask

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
#: The searches for integers go a step at a time, which is slow in a range of more steps than this.
_MOST_STEPS = 200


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


def last_place(number: float, form: str) -> int:
    """The power of ten of the last digit that a format for reals writes of this number."""
    parts = NUMBER_FORMAT.fullmatch(form)
    assert parts is not None
    digits, leading = int(parts["digits"] or _DEFAULT_DIGITS), Decimal(repr(number)).adjusted()
    places = {"f": -digits, "e": leading - digits, "g": leading + 1 - max(digits, 1)}
    return places[parts["kind"].lower()]


class WrittenSpace(Space):
    """A space whose values are rounded just as they are when they are written.

    A real with a format, or a range of very many steps, is searched as a real with a resolution.

    Args:
        axes: One for each parameter.
        formats: By the number of its axis, the format of each parameter that is rounded, as
            `written` takes it. A range in steps needs one to count as a real.
    """

    def __init__(self, axes: Sequence[Real | Integer | Choice], formats: Mapping[int, str]) -> None:
        super().__init__(axes)
        self._written = list(formats)
        self._formats = list(formats.values())
        #: The format of each real that has one, or nothing, in the order of `_places`.
        self._real_formats = [""] * len(self._places)
        self._is_fine = np.zeros(len(self.discrete), dtype=bool)
        for number, column in enumerate(self._columns.tolist()):
            width, step = self._high[number] - self._low[number], self._step[number]
            if formats.get(column) and width > _MOST_STEPS * step:
                self._is_fine[self._places[number]] = True
                self._real_formats[number] = "" if step else formats[column]
        self.discrete &= ~self._is_fine

    @property
    def rounded(self) -> Mask:
        return np.asarray(self.discrete | self._is_fine)

    def values(self, points: Floats) -> Floats:
        values = super().values(points)
        for column, form in zip(self._written, self._formats, strict=True):
            values[:, column] = [float(written(each, form)) for each in values[:, column].tolist()]
        return np.asarray(values + 0.0)  # A value that is rounded to 0 loses its sign.

    def snap(self, points: Floats) -> Floats:
        snapped = super().snap(points)
        if any(self._real_formats):
            centres = self._scale.coordinates(self.values(snapped)[:, self._columns])
            has_format = np.array(self._real_formats) != ""
            snapped[:, self._places[has_format]] = centres[:, has_format]
        return self.box.clip(snapped)

    def spacing(self, point: Floats) -> Floats:
        return np.where(self._is_fine, 0.0, super().spacing(point))

    def resolution(self, point: Floats) -> Floats:
        resolution = np.where(self._is_fine, super().spacing(point), 0.0)
        here = self._numbers(point[self._places])
        pairs = zip(here.tolist(), self._real_formats, strict=True)
        gaps = np.array([10.0 ** last_place(number, form) if form else 0 for number, form in pairs])
        resolution[self._places] += self._scale.coordinates(here + gaps) - self._scale.coordinates(
            here
        )
        return resolution
