"""Optuna's distributions as the axes of a `Space`. Values here are Optuna's internal floats."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from rro_ng.arrays import Floats
from rro_ng.errors import InputError
from rro_ng.spaces import Choice, Integer, Real, Space
from rro_ng.spaces.axes import LARGEST_INTEGER

_Range = FloatDistribution | IntDistribution

#: As in Optuna, a value counts as on a step within this share of the step.
_STEP_TOLERANCE = 1e-8


class NamedSpace:
    """Named distributions, and their values as points of a `Space`."""

    def __init__(self, distributions: Mapping[str, BaseDistribution]) -> None:
        self.distributions = dict(distributions)
        axes, shifts = zip(*map(_axis, distributions.values()), strict=True)
        self.space = Space(axes)
        self._shifts = np.array(shifts)

    def __contains__(self, name: str) -> bool:
        return name in self.distributions

    def values(self, point: Floats) -> dict[str, float]:
        row = self.space.values(point[None])[0] + self._shifts
        return dict(zip(self.distributions, row.tolist(), strict=True))

    def points(self, rows: list[dict[str, float]]) -> Floats:
        """The `(n, D)` points nearest to these values, of which none may be missing."""
        table = np.array([[row[name] for name in self.distributions] for row in rows])
        return self.space.coordinates(table - self._shifts)

    def other_ranges(
        self, distributions: Mapping[str, BaseDistribution]
    ) -> tuple[tuple[str, float, float], ...]:
        """The name and the ends of each of these ranges that is searched with other ends."""
        return tuple(
            (name, each.low, each.high)
            for name, each in distributions.items()
            if isinstance(each, _Range) and each != self.distributions.get(name, each)
        )

    def holds(self, values: Mapping[str, float]) -> bool:
        """Whether each value is allowed, as an enqueued or older one may not be."""
        return all(allows(self.distributions[n], value) for n, value in values.items() if n in self)


def allows(distribution: BaseDistribution, value: float) -> bool:
    """Whether a value is within the range, and on one of its steps."""
    if not isinstance(distribution, _Range):
        return True
    if not distribution.low <= value <= distribution.high:
        return False
    steps = (value - distribution.low) / distribution.step if distribution.step else 0
    return math.isclose(steps, round(steps), abs_tol=_STEP_TOLERANCE)


def draw(distribution: BaseDistribution, rng: np.random.Generator) -> float:
    alone = NamedSpace({"": distribution})
    return alone.values(alone.space.box.uniform(rng, 1)[0])[""]


def nearest(distribution: BaseDistribution, value: float) -> float:
    alone = NamedSpace({"": distribution})
    return alone.values(alone.points([{"": value}])[0])[""]


def external(distribution: BaseDistribution, value: float) -> Any:
    """What the objective gets, which no rounding takes out of the range or off its steps."""
    if isinstance(distribution, IntDistribution):
        low, high, step = distribution.low, distribution.high, distribution.step
        return low + (min(max(round(value), low), high) - low) // step * step
    if isinstance(distribution, FloatDistribution):  # steps may add up to a hair more
        value = min(value, distribution.high)
    return distribution.to_external_repr(value)


def covering(known: BaseDistribution, new: BaseDistribution) -> BaseDistribution:
    """A distribution with the values of both. Optuna sees to it that they are of one kind."""
    if known == new or not (isinstance(known, _Range) and isinstance(new, _Range)):
        return known
    low, high = min(known.low, new.low), max(known.high, new.high)
    step = known.step
    is_one_grid = step is not None and step == new.step and (known.low - new.low) % step == 0
    if isinstance(known, IntDistribution):
        whole_step = known.step if is_one_grid else 1
        return IntDistribution(int(low), int(high), log=known.log, step=whole_step)
    return FloatDistribution(low, high, log=known.log, step=step if is_one_grid else None)


def _axis(distribution: BaseDistribution) -> tuple[Real | Integer | Choice, float]:
    """The axis, and what to add to its values."""
    if isinstance(distribution, CategoricalDistribution):
        return Choice(len(distribution.choices)), 0.0
    if not isinstance(distribution, _Range):
        raise InputError(f"rro-ng cannot search {distribution}: use floats, integers or categories")
    low, high, step = distribution.low, distribution.high, distribution.step
    # Doubles cannot count that far, as for a 64-bit seed. `external` rounds such a value.
    is_vast = isinstance(distribution, IntDistribution) and max(-low, high) > LARGEST_INTEGER / 2
    if step is None or is_vast:
        return Real(float(low), float(high), log=distribution.log), 0.0
    if distribution.log:
        return Integer(low, high, log=True), 0.0
    # Counted from `low`, since an `Integer` with a step of 1 has only whole values.
    return Integer(0, round((high - low) / step) * step, step=step), low
