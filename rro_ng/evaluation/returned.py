"""What an objective may return, checked and turned into arrays."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.errors import InputError

#: An evaluation's outputs by name, each a single number or a 1-D series.
NamedOutputs = Mapping[str, float | Floats]


class BadReturn(InputError):
    """The objective returned something other than numbers of the right shape."""


class WrongCount(BadReturn):
    """It returned too many or too few outputs: a mistake that skipping the point would hide."""


@dataclass(frozen=True)
class Evaluation:
    """What an objective of one point returns to have `outputs` kept beside its usual `row`."""

    row: Any
    outputs: NamedOutputs


def named_outputs(outputs: NamedOutputs) -> NamedOutputs:
    arrays = {name: _numbers(output) for name, output in outputs.items()}
    return {name: array.ravel() if array.ndim else array.item() for name, array in arrays.items()}


def point_outputs(returned: object, outputs: int | None) -> Any:
    """What the objective returned for one point: a float, or `(outputs,)` if there are more."""
    if outputs == 1:
        numbers = _numbers(returned)
        if numbers.size != 1:
            raise BadReturn(
                f"the objective must return 1 number for a point, got shape {numbers.shape}. If "
                f"it takes a whole batch, pass vectorized=True, and if the other numbers are "
                f"constraints, pass their count as constraints="
            )
        return numbers.item()
    numbers = _flat(returned)
    if numbers.size == 1 and not numbers[0] < np.inf:  # The simulation gave nothing at this point.
        return np.append(numbers, np.full(outputs - 1, np.nan)) if outputs else np.array([np.nan])
    if outputs is None:
        if not numbers.size:
            raise BadReturn("the function returned no number")
        return numbers
    if numbers.size != outputs:
        raise WrongCount(
            f"the objective must return {outputs} numbers for a point, got {numbers.size}. With "
            f"constraints={outputs - 1} they are its value, then one for each constraint"
        )
    return numbers


def _flat(returned: object) -> Floats:
    """The numbers of an array, or of a tuple or list of numbers and arrays."""
    if not isinstance(returned, tuple | list):
        return _numbers(returned).ravel()
    if all(isinstance(part, float) for part in returned):
        return np.array(returned, dtype=float)
    return np.concatenate([_numbers(part).ravel() for part in returned])


def batch_outputs(returned: object, points: Floats, outputs: int | None) -> Floats:
    """What a vectorised objective returned for `points`, as `(n,)` or `(n, outputs)`."""
    count = len(points)
    if outputs != 1 and isinstance(returned, tuple):  # the values, then columns of constraints
        columns = [np.atleast_1d(_numbers(part)) for part in returned]
        if {len(column) for column in columns} != {count}:
            raise WrongCount(
                f"the vectorized objective was given {count} points, so each part of the tuple "
                f"that it returns needs {count} rows, got shapes {[c.shape for c in columns]}"
            )
        returned = np.hstack([column.reshape(count, -1) for column in columns])
    numbers = _numbers(returned)
    width = outputs or max(1, numbers.size // count)
    shape = (count,) if outputs == 1 else (count, width)
    if numbers.size != count * width or (count > 1 and len(numbers) != count):
        wanted = shape if outputs else f"({count}, m)"
        columns_hint = "" if outputs == 1 else ", and gives a row of numbers for each"
        raise BadReturn(
            f"the vectorized objective was given shape {points.shape} and must return shape "
            f"{wanted}, got {numbers.shape}. It takes one point a row{columns_hint}, the "
            f"transpose of scipy's convention: reduce over axis=1, or pass vectorized=False"
        )
    return numbers.reshape(shape)


def _numbers(value: object) -> Floats:
    try:
        return checks.real_array("values", value)
    except InputError:
        hint = " Is a return statement missing?" if value is None else ""
        raise BadReturn(
            f"the objective returned {reprlib.repr(value)}, and must return real numbers.{hint}"
        ) from None
