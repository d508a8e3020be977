"""The kinds of parameter that a `Space` is made of. Each checks its own range."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rro_ng import checks
from rro_ng.arrays import Floats, Mask
from rro_ng.errors import InputError
from rro_ng.state import Stateful

from .box import LARGEST_BOUND

#: Doubles hold every whole number up to 2**53, a little more than this.
LARGEST_INTEGER = 9e15


@dataclass(frozen=True)
class Scale(Stateful):
    """How coordinates become numbers, with one entry a coordinate.

    A number is `offset + factor * c` where `rate` is 0, and `offset + factor * exp(rate * c)`
    elsewhere.
    """

    offset: Floats
    factor: Floats
    rate: Floats

    @classmethod
    def plain(cls, count: int, log: bool = False) -> "Scale":
        """Each coordinate is its number, or with `log` that number's natural logarithm."""
        return cls(offset=np.zeros(count), factor=np.ones(count), rate=np.full(count, float(log)))

    @classmethod
    def joined(cls, scales: list["Scale"]) -> "Scale":
        return cls(
            offset=joined([scale.offset for scale in scales]),
            factor=joined([scale.factor for scale in scales]),
            rate=joined([scale.rate for scale in scales]),
        )

    def numbers(self, coordinates: Floats) -> Floats:
        if self.rate.any():
            with np.errstate(over="ignore", under="ignore"):
                coordinates = np.where(self.rate, np.exp(self.rate * coordinates), coordinates)
        return self.offset + self.factor * coordinates

    def coordinates(self, numbers: Floats) -> Floats:
        """A number that no exponential reaches gets an infinite coordinate."""
        linear = (numbers - self.offset) / self.factor
        if not self.rate.any():
            return linear
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.rate, np.log(np.maximum(linear, 0)) / self.rate, linear)


class Real:
    """A real number from `low` to `high`, or one for each entry if those are arrays.

    With `log` it is searched evenly in its logarithm. `low == high` fixes it.
    """

    def __init__(self, low: ArrayLike, high: ArrayLike, log: bool = False) -> None:
        self.low, self.high = _read_range(low, high, log)
        self.step = np.zeros(len(self.low))
        self.scale = Scale.plain(len(self.low), log)


class Integer:
    """A whole number from `low` to `high`, or one for each entry if those are arrays.

    Args:
        log: Search evenly in the logarithm.
        step: With a step other than 1, the values are `low`, `low + step` and so on, whole or not.
        scale: In place of `log`, for a framework that has coordinates of its own.
        from_low: Begin at `low` also if the step is 1.

    Attributes:
        low, high: The first value and the last.
    """

    def __init__(
        self,
        low: ArrayLike,
        high: ArrayLike,
        log: bool = False,
        step: float = 1,
        *,
        scale: Scale | None = None,
        from_low: bool = False,
    ) -> None:
        start, stop = _read_range(low, high, log)
        self.step = np.full(len(start), checks.positive("step", step))
        self.scale = scale or Scale.plain(len(start), log)
        if step == 1 and not from_low:
            self.low, self.high = np.ceil(start), np.floor(stop)
        else:
            steps = np.floor((stop - start) / step + 1e-9)  # 0.3 / 0.1 is a hair under 3
            self.low, self.high = start, np.minimum(start + steps * step, stop)
        _refuse(self.low > self.high, start, stop, "holds no whole number: widen it")
        too_large = np.maximum(-start, stop) > LARGEST_INTEGER * step
        _refuse(too_large, start, stop, "has values too large to tell apart: keep within +-9e15")


class Choice:
    """One of `count` options, among which there is no order. `repeats` makes several such choices.

    Each option has a coordinate of its own, a key from 0 to 1, and the largest key wins.
    """

    def __init__(self, count: int, repeats: int = 1) -> None:
        self.count = checks.whole("the number of options", count)
        self.repeats = checks.whole("repeats", repeats)


def joined(parts: list[Floats]) -> Floats:
    """The parts end to end, of which there may be none."""
    return np.concatenate([np.empty(0), *parts])


def _read_range(low: ArrayLike, high: ArrayLike, log: bool) -> tuple[Floats, Floats]:
    ends = np.broadcast_arrays(checks.real_array("low", low), checks.real_array("high", high))
    start, stop = (end.flatten() for end in ends)
    finite = np.maximum(np.abs(start), np.abs(stop)) <= LARGEST_BOUND
    _refuse(~finite, start, stop, "is not finite: give limits within +-1e301")
    _refuse(start > stop, start, stop, "is reversed: swap low and high")
    if log:
        _refuse(start <= 0, start, stop, "cannot have a log scale: make low greater than 0")
    return start, stop


def _refuse(wrong: Mask, low: Floats, high: Floats, why: str) -> None:
    if wrong.any():
        first = wrong.argmax()
        raise InputError(f"the range from {low[first]:g} to {high[first]:g} {why}")
