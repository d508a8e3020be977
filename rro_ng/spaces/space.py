"""Reals, log scales, integers and choices as one box of real coordinates."""

import itertools
import math
import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rro_ng import checks
from rro_ng.arrays import Floats, Ints, Mask
from rro_ng.errors import InputError
from rro_ng.state import Stateful

from .axes import Choice, Integer, Real, Scale, joined
from .box import Box

#: The keys of a snapped choice lie midway in the upper and the lower half of their range.
_CHOSEN_KEY = 0.75
_OTHER_KEY = 0.25
#: A little more than the gap between those, so that a key moved this far changes the winner.
_KEY_SPACING = 0.6


class Space(Stateful):
    """Maps the coordinates that an algorithm searches to the values that an objective takes.

    A number has one coordinate, and a choice has one for each option, in the order of `axes`.
    A cell is the set of points that give the same values. All values of an integer have cells
    of one width: the box reaches half a step beyond the first and the last.

    Args:
        axes: The parameters, in order.
        box: Other limits for the coordinates, for a framework that has its own.

    Attributes:
        box: The limits of the `D` coordinates.
        discrete: `(D,)`, the coordinates of integers and choices.
        parameters: How many values a point has, `P`.
    """

    def __init__(self, axes: Sequence[Real | Integer | Choice], box: Box | None = None) -> None:
        if not axes:
            raise InputError("there is nothing to search: give at least one parameter")
        self._choices: list[_Keys] = []
        places: list[int] = []
        columns: list[int] = []
        dimension = self.parameters = 0
        for axis in axes:
            if isinstance(axis, Choice):
                self._choices.append(_Keys(axis, start=dimension, column=self.parameters))
                dimension += axis.count * axis.repeats
                self.parameters += axis.repeats
            else:
                places += range(dimension, dimension + len(axis.low))
                columns += range(self.parameters, self.parameters + len(axis.low))
                dimension += len(axis.low)
                self.parameters += len(axis.low)

        # These have one entry for each real or integer.
        numbers = [axis for axis in axes if not isinstance(axis, Choice)]
        self._places = np.array(places, dtype=np.int64)
        self._columns = np.array(columns, dtype=np.int64)
        self._low = joined([axis.low for axis in numbers])
        self._high = joined([axis.high for axis in numbers])
        self._step = joined([axis.step for axis in numbers])
        self._scale = Scale.joined([axis.scale for axis in numbers])

        self.discrete = np.ones(dimension, dtype=bool)
        self.discrete[self._places] = self._step > 0
        self.box = box or self._natural_box()

    @classmethod
    def of(cls, bounds: Any, integrality: ArrayLike | None = None) -> "Space":
        """The space of scipy's `bounds` and `integrality`. Its snapped points are their values."""
        box = Box.of(bounds)
        is_whole = _read_integrality(integrality, box.dimension)
        empty = np.flatnonzero(is_whole & (np.ceil(box.low) > np.floor(box.high)))
        if len(empty):
            raise InputError(
                f"bounds[{empty[0]}] is {tuple(box.pairs[empty[0]].tolist())}, which holds no "
                f"whole number: widen it, or take that coordinate out of integrality"
            )
        edges = [0, *(np.flatnonzero(np.diff(is_whole)) + 1), box.dimension]
        axes: list[Real | Integer | Choice] = []
        for start, stop in itertools.pairwise(edges):
            kind = Integer if is_whole[start] else Real
            axes.append(kind(box.low[start:stop], box.high[start:stop]))
        return cls(axes)

    @property
    def choices(self) -> list[slice]:
        """For each choice, the coordinates of its keys."""
        return [
            slice(start, start + keys.options)
            for keys in self._choices
            for start in range(keys.places.start, keys.places.stop, keys.options)
        ]

    @property
    def rounded(self) -> Mask:
        """`(D,)`, the coordinates that `snap` moves. Here these are the discrete ones."""
        return self.discrete

    @property
    def discrete_values(self) -> Mask:
        """`(P,)`, the values that belong to integers and choices."""
        discrete = np.ones(self.parameters, dtype=bool)
        discrete[self._columns] = self.discrete[self._places]
        return discrete

    @property
    def size(self) -> float:
        """How many distinct points there are, or `inf`."""
        varies = self._low < self._high
        if not self._step[varies].all():
            return math.inf
        counts = np.rint((self._high - self._low)[varies] / self._step[varies]) + 1
        options = [float(keys.stop - keys.start) for keys in self.choices]
        return float(math.prod([*counts.tolist(), *options]))

    def snap(self, points: Floats) -> Floats:
        """New `(n, D)` points, each standing for its cell. Equal rows have equal values."""
        snapped = points.copy()
        if self._step.any():
            given = points[:, self._places]
            centres = self._scale.coordinates(self._numbers(given))
            snapped[:, self._places] = np.where(self._step, centres + 0.0, given)  # no -0.0
            self.box.clip(snapped)
        for keys in self._choices:
            snapped[:, keys.places] = keys.standing_for(keys.winners(points))
        return snapped

    def values(self, points: Floats) -> Floats:
        """The `(n, P)` values at `(n, D)` points. A choice's value is its option's index."""
        values = np.empty((len(points), self.parameters))
        values[:, self._columns] = self._numbers(points[:, self._places])
        for keys in self._choices:
            values[:, keys.columns] = keys.winners(points)
        return values

    def coordinates(self, values: ArrayLike) -> Floats:
        """The snapped `(n, D)` points nearest to `(n, P)` values."""
        rows = np.atleast_2d(np.asarray(values, dtype=float))
        points = np.empty((len(rows), self.box.dimension))
        points[:, self._places] = self._scale.coordinates(rows[:, self._columns])
        for keys in self._choices:
            chosen = np.rint(rows[:, keys.columns]).clip(0, keys.options - 1)
            points[:, keys.places] = keys.standing_for(chosen.astype(np.int64))
        return self.snap(self.box.clip(points))

    def spacing(self, point: Floats) -> Floats:
        """`(D,)`: how far each coordinate of a snapped point must move to reach the next value.

        It is 0 where the coordinate is continuous.
        """
        spacing = np.full(self.box.dimension, _KEY_SPACING)
        here = self._numbers(point[self._places])
        centres = self._scale.coordinates(here).clip(*self.box.pairs[self._places].T)
        gaps = np.abs(self._scale.coordinates(here + self._step) - centres)
        spacing[self._places] = np.where(self._step, gaps, 0)
        np.minimum(spacing, self.box.width, out=spacing)
        return spacing

    def slopes(self, point: Floats) -> Floats:
        """`(D,)`: how fast each coordinate's number grows with it, before any rounding."""
        slopes, scale = np.ones(len(point)), self._scale
        growth = scale.rate * (scale.numbers(point[self._places]) - scale.offset)
        slopes[self._places] = np.where(scale.rate, growth, scale.factor)
        return slopes

    def resolution(self, point: Floats) -> Floats:
        """`(D,)`: like `spacing`, for the coordinates that are rounded but searched as reals."""
        return np.zeros(len(point))

    def _numbers(self, coordinates: Floats) -> Floats:
        """The values of the reals and integers, from their own coordinates."""
        numbers = self._scale.numbers(coordinates)
        if self._scale.rate.any():  # exp(log(x)) is not always x, but a wall must give its bound
            for bound in (self._low, self._high):
                numbers = np.where(coordinates == self._scale.coordinates(bound), bound, numbers)
        if self._step.any():
            step = np.where(self._step, self._step, 1.0)
            origin = np.where(step == 1, self._low % 1, self._low)
            rounded = origin + step * np.rint((numbers - origin) / step)
            numbers = np.where(self._step, rounded, numbers)
        return numbers.clip(self._low, self._high)

    def _natural_box(self) -> Box:
        margin = np.where(self._low < self._high, self._step / 2, 0)
        first = self._low - margin
        # On a log scale half a step below the first value may be 0 or less.
        first = np.where(self._scale.rate, np.maximum(first, self._low / 2), first)
        ends = self._scale.coordinates(np.array([first, self._high + margin]))
        low, high = np.zeros(len(self.discrete)), np.ones(len(self.discrete))
        low[self._places], high[self._places] = np.sort(ends, axis=0)
        for keys in self._choices:
            if keys.options == 1:
                low[keys.places] = high[keys.places] = _CHOSEN_KEY
        return Box(low, high)


class _Keys(Stateful):
    """Where the keys of a `Choice` lie in a point, and which of them win."""

    def __init__(self, choice: Choice, start: int, column: int) -> None:
        self.options = choice.count
        self._repeats = choice.repeats
        self._start = start
        self._column = column
        size = choice.count * choice.repeats
        self._mixers = np.random.default_rng(0).integers(2**64, size=size, dtype=np.uint64) | 1

    @property
    def places(self) -> slice:
        return slice(self._start, self._start + len(self._mixers))

    @property
    def columns(self) -> slice:
        return slice(self._column, self._column + self._repeats)

    def winners(self, points: Floats) -> Ints:
        """`(n, repeats)` indices of options."""
        keys = np.ascontiguousarray(points[:, self.places])
        # Keys tie on the walls. A hash of them breaks ties without favouring the first option.
        digest = keys.view(np.uint64).sum(axis=1, keepdims=True)
        jittered = keys + (digest * self._mixers) * 2.0**-104
        winners: Ints = jittered.reshape(-1, self._repeats, self.options).argmax(axis=2)
        return winners

    def standing_for(self, winners: Ints) -> Floats:
        is_chosen = winners[..., None] == np.arange(self.options)
        return np.where(is_chosen, _CHOSEN_KEY, _OTHER_KEY).reshape(-1, len(self._mixers))


def _read_integrality(integrality: ArrayLike | None, dimension: int) -> Mask:
    """A `(D,)` mask. As in scipy, one flag stands for all coordinates."""
    flags = checks.real_array("integrality", False if integrality is None else integrality)
    if flags.shape not in ((), (1,), (dimension,)) or not np.isin(flags, (0, 1)).all():
        raise InputError(
            f"integrality must be True or False for each of the {dimension} coordinates, "
            f"got {reprlib.repr(integrality)}"
        )
    return np.broadcast_to(flags == 1, dimension)
