"""How exact the objective's values are: read off their digits, or else measured."""

import copy
import math
from decimal import Decimal

import numpy as np

from rro_ng.arrays import EPS, Floats
from rro_ng.state import Stateful

#: This many different values must agree on their digits, since one may be round by chance.
_FEWEST_VALUES = 5
#: With this many digits a value is as good as a double, and no more are looked at.
_FULL_DIGITS = 14
#: The standard deviation of rounding, as a share of the last digit: that of a uniform number.
_ROUNDING_SHARE = 1 / math.sqrt(12)
#: A measurement holds for values within this factor of the one at which it was made.
_SAME_SIZE = 100.0
#: Two measurements found the same noise if they are within this factor.
_SAME_NOISE = 10.0


class Precision(Stateful):
    """Estimates the standard deviation of the error in a value.

    Printed digits, fixed decimals and single precision show in the values themselves. Any other
    error, such as a solver's tolerance, is known from what a descent has measured.
    """

    def __init__(self) -> None:
        self._seen: list[float] = []
        self._digits = 0
        self._last_place = math.inf  # the finest power of ten that any value has used
        self._is_single = True
        self._sizes: list[float] = []  # of the values at the last two measurements
        self._noises: list[float] = []

    def copy(self) -> "Precision":
        return copy.deepcopy(self)

    def observe(self, values: Floats) -> None:
        """Learn from the digits of some values."""
        if self._digits >= _FULL_DIGITS and not self._is_single:
            return
        for value in values[np.isfinite(values) & (values != 0)][:_FEWEST_VALUES].tolist():
            _, digits, place = Decimal(repr(value)).normalize().as_tuple()
            self._digits = max(self._digits, len(digits))
            self._last_place = min(self._last_place, int(place))
            self._is_single &= (math.frexp(value)[0] * 2**24).is_integer()
            if len(self._seen) < _FEWEST_VALUES and value not in self._seen:
                self._seen.append(value)

    def is_measured_near(self, value: float) -> bool:
        return any(_are_alike(size, abs(value)) for size in self._sizes)

    def note_measurement(self, value: float, noise: float) -> None:
        """Keep it, beside the latest one that was made at values of another size."""
        size = abs(value)
        if self._sizes and _are_alike(self._sizes[-1], size):
            del self._sizes[-1], self._noises[-1]
        self._sizes = [*self._sizes[-1:], size]
        self._noises = [*self._noises[-1:], noise]

    def noise(self, value: float) -> float:
        """The error to expect in values near this one."""
        size = abs(value)
        return max(EPS * size, self._rounding(size), self._measured(size))

    def _rounding(self, size: float) -> float:
        if len(self._seen) < _FEWEST_VALUES or not size < math.inf:
            return 0.0
        last_digit = 2.0**-23 * size if self._is_single else 0.0
        if self._digits < _FULL_DIGITS:
            significant = math.floor(math.log10(size)) + 1 - self._digits if size else -math.inf
            last_digit = max(last_digit, 10.0 ** max(significant, self._last_place))
        return _ROUNDING_SHARE * last_digit

    def _measured(self, size: float) -> float:
        """The noise counts as relative, unless two measurements show that it is absolute."""
        if not self._noises:
            return 0.0
        noises = self._noises
        is_absolute = len(noises) > 1 and _are_alike(noises[0], noises[1], factor=_SAME_NOISE)
        if is_absolute or not self._sizes[-1]:
            return self._noises[-1]
        return self._noises[-1] * min(size / self._sizes[-1], _SAME_SIZE)


def _are_alike(one: float, other: float, factor: float = _SAME_SIZE) -> bool:
    return one <= factor * other and other <= factor * one
