"""libEnsemble: every algorithm as a generator of the gest standard (docs/guides/libensemble.md)."""

import math
import numbers
import reprlib
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.driving.any_order import AnyOrder
from rro_ng.errors import InputError
from rro_ng.registry import create
from rro_ng.spaces import Choice, Integer, Real, Space
from rro_ng.spaces.goals import TradeOff

try:
    from gest_api import vocs as gest
    from gest_api.generator import Generator
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "RavenGenerator needs the gest interface: pip install gest-api", name="gest_api"
    ) from error

__all__ = ["RavenGenerator"]

#: Numbers that agree to this share are taken as equal, since single precision may have held them.
_ROUNDING = 1e-6

_SIGNS = {gest.MinimizeObjective: 1.0, gest.MaximizeObjective: -1.0}


class RavenGenerator(Generator):
    """A generator for libEnsemble, and for whatever else follows the gest standard. ::

        generator = RavenGenerator(VOCS(variables={"x": [0, 1]}, objectives={"f": "MINIMIZE"}))

    Args:
        vocs: The variables, objectives, constraints and constants.
        seed: The same seed and the same calls give the same points.
        algorithm: One of `rro_ng.algorithm_names()`. Only AdaptiveRRO takes several objectives.
        budget: A hint: how many results there will be in all.
        noisy: Whether one point can give different values.
        options: Changes to the algorithm's parameters.

    Raises:
        InputError: For a part of `vocs` that cannot be searched. It is a `ValueError`.
    """

    returns_id = True

    def __init__(
        self,
        vocs: gest.VOCS,
        seed: int | None = None,
        *,
        algorithm: str = "AdaptiveRRO",
        budget: int | None = None,
        noisy: bool = False,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        self._variables = [_VariableAxis(name, field) for name, field in vocs.variables.items()]
        self._space = Space([variable.axis for variable in self._variables])
        self._signs = {name: _SIGNS[type(field)] for name, field in vocs.objectives.items()}
        self._limits = [each for item in vocs.constraints.items() for each in _limits(*item)]
        optimizer = create(
            algorithm,
            self._space,
            rng=None if seed is None else checks.whole("seed", seed, 0),
            budget=budget,
            x0=self._start(),
            constraints=len(self._limits),
            noisy=noisy,
            goal=TradeOff(len(self._signs)) if len(self._signs) > 1 else None,
            **checks.mapping("options", options),
        )
        self._search = AnyOrder(optimizer)
        self._suggested = 0

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Give this many new points, or else one. This never waits for a result."""
        count = 1 if num_points is None else checks.whole("num_points", num_points, 0)
        self._search.optimizer.workers = max(count, 1)  # nothing else says how many there are
        constants = {name: field.value for name, field in self.vocs.constants.items()}
        suggestions = []
        for _ in range(count):
            ticket, point = self._search.ask()
            row = zip(self._variables, self._space.values(point[None])[0], strict=True)
            values = {variable.name: variable.external(number) for variable, number in row}
            suggestions.append(values | constants | {"_id": ticket})
        self._suggested += count
        return suggestions

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Take results in any order, with or without `_id`. NaN or None marks a failure.

        Raises:
            InputError: For a missing or malformed entry, or an unknown `_id`. Nothing changes.
        """
        readings = [self._read(result) for result in results]
        for result, (ticket, row, losses, constraints) in zip(results, readings, strict=True):
            if ticket is None or not self._search.is_out(ticket):
                ticket = self._pending_at(row)
            if ticket is not None:
                self._search.tell(ticket, losses, constraints)
            elif name := self._other_constant(result):
                warnings.warn(f"results with another constant {name!r} are not used", stacklevel=2)
            elif not np.isnan(row).any():
                self._search.inject(self._space.coordinates(row), losses, constraints)
            else:
                name = self._variables[np.isnan(row).argmax()].name
                warnings.warn(f"results with {name!r} out of its domain are not used", stacklevel=2)

    def _validate_vocs(self, vocs: gest.VOCS) -> None:
        if not isinstance(vocs, gest.VOCS):
            raise InputError(f"vocs must be a gest_api.vocs.VOCS, got {reprlib.repr(vocs)}")
        if not vocs.objectives:
            raise InputError("vocs has no objective: give one to MINIMIZE or MAXIMIZE")
        for name, field in vocs.objectives.items():
            if type(field) not in _SIGNS:
                raise InputError(
                    f"objective {name!r} is an {type(field).__name__}: RavenGenerator can only "
                    f"MINIMIZE or MAXIMIZE, so make it an observable"
                )
        for name, field in [
            *vocs.variables.items(),
            *vocs.objectives.items(),
            *vocs.constraints.items(),
        ]:
            if isinstance(field.dtype, tuple):
                raise InputError(
                    f"{name!r} is an array: give each of its numbers a name of its own"
                )

    def _start(self) -> Floats | None:
        """The default values, if there are any, with the middle of its range for each other one."""
        box = self._space.box
        middle = self._space.values((box.low + box.width / 2)[None])[0]
        defaults = np.array([variable.default for variable in self._variables])
        if np.isnan(defaults).all():
            return None
        return self._space.coordinates(np.where(np.isnan(defaults), middle, defaults))

    def _read(self, result: Mapping[str, Any]) -> tuple[int | None, Floats, Any, Floats]:
        """A result's ticket, its variables as numbers, its losses and its constraint values."""
        if not isinstance(result, Mapping):
            raise InputError(f"results must be a list of dicts, and holds {reprlib.repr(result)}")
        ticket: Any = result.get("_id")
        if ticket is None or ticket != ticket or ticket == -1:  # a table has NaN or -1 for none
            ticket = None
        elif not 0 <= _number(result, "_id") < self._suggested:
            raise InputError(
                f"_id {ticket} is unknown: in a result from elsewhere, leave it out or make it -1"
            )
        row = np.array([variable.internal(result) for variable in self._variables])
        losses = np.array([sign * _number(result, name) for name, sign in self._signs.items()])
        excesses = [each.sign * (_number(result, each.name) - each.bound) for each in self._limits]
        return (
            None if ticket is None else int(ticket),
            row,
            losses if len(losses) > 1 else float(losses[0]),
            np.array(excesses),
        )

    def _other_constant(self, result: Mapping[str, Any]) -> str | None:
        """The name of a numeric constant that had another value in this result."""
        for name, field in self.vocs.constants.items():
            value = result.get(name)
            if not (isinstance(value, numbers.Real) and isinstance(field.value, numbers.Real)):
                continue
            if not math.isclose(value, field.value, rel_tol=_ROUNDING):
                return str(name)
        return None

    def _pending_at(self, row: Floats) -> int | None:
        """The ticket of the suggestion that has these values and no result yet, if there is one."""
        pending = self._search.pending
        if not pending:
            return None
        gaps = np.abs(self._space.values(np.array(list(pending.values()))) - row)
        allowed = (
            np.array([variable.is_real for variable in self._variables]) * _ROUNDING * abs(row)
        )
        distances = np.where((gaps <= allowed).all(axis=1), gaps.sum(axis=1), np.inf)
        return list(pending)[distances.argmin()] if distances.min() < np.inf else None


class _VariableAxis:
    """One variable as an axis of a `Space`. The number for a value of a set is its index.

    A set of numbers is searched in their order. Any other set has no order.

    Attributes:
        default: The number for its `default_value`, or NaN.
    """

    def __init__(self, name: str, field: gest.BaseVariable) -> None:
        self.name = name
        self.axis: Real | Integer | Choice
        self._values: list[Any] = []
        if isinstance(field, gest.DiscreteVariable):
            is_ordered = all(isinstance(value, numbers.Real) for value in field.values)
            # The order of a set of texts differs from one process to the next.
            self._values = sorted(field.values, key=float if is_ordered else repr)
            count = len(self._values)
            self.axis = Integer(0, count - 1) if is_ordered else Choice(count)
        elif isinstance(field, gest.ContinuousVariable) and not isinstance(
            field, gest.ContextualVariable
        ):
            try:
                is_whole = np.issubdtype(field.dtype or float, np.integer)
                self.axis = Integer(*field.domain) if is_whole else Real(*field.domain)
            except (InputError, TypeError) as error:
                raise InputError(f"variable {name!r}: {error}") from None
        else:
            raise InputError(
                f"variable {name!r} is a {type(field).__name__}: RavenGenerator searches ranges "
                f"and sets of values, so make it one of those, a constant or an observable"
            )
        self.is_real = isinstance(self.axis, Real)
        self.default = math.nan
        if field.default_value is not None:
            self.default = self.internal({name: field.default_value})
            if math.isnan(self.default):
                raise InputError(f"variable {name!r} has a default_value outside its domain")

    def external(self, number: float) -> Any:
        if self._values:
            return self._values[int(number)]
        return float(number) if self.is_real else int(number)

    def internal(self, result: Mapping[str, Any]) -> float:
        """The number for this variable in a result. NaN for a value that it cannot take."""
        if isinstance(self.axis, Choice):
            value = _entry(result, self.name)
            return self._values.index(value) if value in self._values else math.nan
        number = _number(result, self.name)
        if self._values:
            index = int(np.abs(np.array(self._values, dtype=float) - number).argmin())
            is_near = math.isclose(self._values[index], number, rel_tol=_ROUNDING)
            return index if is_near else math.nan
        nearest = np.clip(
            number if self.is_real else np.rint(number), self.axis.low, self.axis.high
        ).item()
        return float(nearest) if math.isclose(nearest, number, rel_tol=_ROUNDING) else math.nan


class _OutputBound(NamedTuple):
    """It is met where `sign * (output - bound) <= 0`, for the output of this name."""

    name: str
    sign: float
    bound: float


def _limits(name: str, field: gest.BaseConstraint) -> list[_OutputBound]:
    """The standard's LESS_THAN and GREATER_THAN are strict, and its BOUNDS include their ends."""
    if isinstance(field, gest.LessThanConstraint):
        low, high = -math.inf, math.nextafter(field.value, -math.inf)
    elif isinstance(field, gest.GreaterThanConstraint):
        low, high = math.nextafter(field.value, math.inf), math.inf
    elif isinstance(field, gest.BoundsConstraint):
        low, high = field.range
    else:
        raise InputError(
            f"constraint {name!r} is a {type(field).__name__}: "
            f"use LESS_THAN, GREATER_THAN or BOUNDS"
        )
    sides = [_OutputBound(name, -1.0, low), _OutputBound(name, 1.0, high)]
    return [side for side in sides if not math.isinf(side.bound)]


def _entry(result: Mapping[str, Any], name: str) -> Any:
    if name not in result:
        raise InputError(f"a result lacks {name!r}, and has only {reprlib.repr(list(result))}")
    return result[name]


def _number(result: Mapping[str, Any], name: str) -> float:
    value = _entry(result, name)
    return math.nan if value is None else float(checks.values_for(repr(name), [value], 1)[0])
