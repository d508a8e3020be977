"""Where a search begins: `x0`, and the `step` that says how far from it to look first."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.errors import InputError

from .box import Box


def read_start(x0: ArrayLike | None, box: Box) -> Floats:
    """`(n, D)` starting points inside the box. There are none for None."""
    if x0 is None:
        return np.empty((0, box.dimension))
    given = box.read_points("x0", x0)
    if not len(given):
        raise InputError("x0 is empty: give one point, a population or None")
    clamped = box.clip(given.copy())
    moved = int((clamped != given).any(axis=1).sum())
    if moved:
        warnings.warn(
            f"x0 has {moved} point(s) outside the bounds; they were clamped to the bounds",
            stacklevel=5,
        )
    return clamped


def read_step(step: ArrayLike, box: Box) -> Floats:
    """`(D,)` distances, each at most the box's width. That of a fixed coordinate may be 0."""
    given = checks.real_array("step", step)
    if given.shape not in ((), (box.dimension,)):
        raise InputError(
            f"step has shape {given.shape}, but the bounds have {box.dimension} coordinates: "
            f"give one number, or one for each"
        )
    steps = np.broadcast_to(given, box.dimension)
    allowed = (steps > 0) | ((steps == 0) & (box.width == 0))
    if not allowed.all():
        axis = int(allowed.argmin())
        name = f"step[{axis}]" if given.ndim else "step"
        raise InputError(f"{name} must be a number above 0, got {steps[axis]}")
    return np.minimum(steps, box.width)


def around(points: Floats, reach: Floats, box: Box) -> Box:
    """The part of the box that spans `(n, D)` points, and `(D,)` further on each side."""
    return Box(box.clip(points.min(axis=0) - reach), box.clip(points.max(axis=0) + reach))
