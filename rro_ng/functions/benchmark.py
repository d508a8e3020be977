"""A test function with its box and its known optimum."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.errors import InputError
from rro_ng.spaces.box import Box


@dataclasses.dataclass(frozen=True, eq=False)
class Benchmark:
    """A test function with its box and its known optimum.

    Call it on `(n, D)` points for `(n,)` values, or on one `(D,)` point for a number.

    Attributes:
        name: As `get_function` takes it.
        bounds: `(D, 2)`.
        optimum: `(D,)`, a place of the lowest value in the box.
        minimum: That value.
    """

    name: str
    bounds: Floats = dataclasses.field(repr=False)
    optimum: Floats = dataclasses.field(repr=False)
    minimum: float
    _formula: Callable[[Floats], Floats] = dataclasses.field(repr=False)
    #: Whether the formula has lower values outside the box, which a shift must not bring in.
    _confined: bool = dataclasses.field(default=False, repr=False)

    @property
    def dimension(self) -> int:
        return len(self.bounds)

    def __call__(self, x: ArrayLike) -> Any:
        points = np.ascontiguousarray(x, dtype=np.float64)
        if points.ndim > 2 or points.shape[-1] != self.dimension:
            raise InputError(
                f"{self.name} takes shape ({self.dimension},) or (n, {self.dimension}), "
                f"got {points.shape}"
            )
        return self._formula(points) if points.ndim == 2 else float(self._formula(points[None])[0])

    def shifted(self, offset: ArrayLike) -> "Benchmark":
        """The function moved by `offset`, one number or `(D,)`, in the same box."""
        numbers = checks.real_array("shift", offset)
        if numbers.shape not in ((), (1,), (self.dimension,)):
            raise InputError(
                f"shift must be one number or {self.dimension}, got shape {numbers.shape}"
            )
        optimum, box = self.optimum + numbers, Box.of(self.bounds)
        if not box.holds(optimum):
            raise InputError(
                f"shift={numbers.tolist()} moves the optimum of {self.name} out of its box: "
                f"use a smaller one"
            )
        formula = _Shifted(self._formula, offset=numbers, domain=box if self._confined else None)
        return dataclasses.replace(self, optimum=optimum, _formula=formula)

    def shifted_at_random(self, rng: Any = None) -> "Benchmark":
        """The function with its optimum at a uniform place in the middle 80% of each axis."""
        low, high = self.bounds.T
        place = low + (high - low) * checks.generator(rng).uniform(0.1, 0.9, self.dimension)
        return self.shifted(place - self.optimum)


@dataclasses.dataclass(frozen=True, eq=False)
class _Shifted:
    """A formula moved by `offset`, which sees only points of `domain` if there is one."""

    formula: Callable[[Floats], Floats]
    offset: Floats
    domain: Box | None

    def __call__(self, x: Floats) -> Floats:
        moved = x - self.offset
        return self.formula(moved if self.domain is None else self.domain.clip(moved))
