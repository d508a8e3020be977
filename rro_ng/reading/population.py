"""Population files: one point a row, as text or `.npy` (docs/reference/tables.md)."""

import io
import math
import os
from typing import Any

import numpy as np

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.errors import InputError
from rro_ng.storage.files import user_path

from .matrix_text import parse_matrix
from .text import decode, errors_about, read_bytes

MAX_BYTES = 64 * 1024**2


def read_population(path: str | os.PathLike[str], dimension: int | None = None) -> Floats:
    """The `(n, D)` points of a file. `dimension`, if known, settles what would be ambiguous.

    Raises:
        InputError: With the cause, and for a bad cell its line and column.
    """
    with errors_about(f"population file {os.fspath(path)}"):
        content = read_bytes(user_path(path), MAX_BYTES)
        if content.startswith(b"\x93NUMPY"):
            points = _from_npy(content)
        else:
            points = _from_text(decode(content), dimension)
        if dimension not in (None, points.shape[1]):
            raise InputError(
                f"its rows have {points.shape[1]} numbers, but the dimension is {dimension}"
            )
    return points


def _from_text(text: str, dimension: int | None) -> Floats:
    if "\0" in text:
        raise InputError("it is neither text nor .npy: save it as CSV, or with numpy.save")
    return parse_matrix(text, dimension)


def _from_npy(content: bytes) -> Floats:
    file = io.BytesIO(content)
    npy: Any = np.lib.format
    try:
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        if dtype.kind not in "fiu" or math.prod(shape) * dtype.itemsize > len(content):
            raise ValueError(f"its header gives shape {shape} of {dtype}")
        points = checks.real_array("its content", np.load(io.BytesIO(content), allow_pickle=False))
    except Exception as error:
        raise InputError(f"it is not a whole .npy file of real numbers ({error})") from None
    if points.ndim != 2 or not points.size:
        raise InputError(f"it has shape {points.shape}: save (n, D), one raven a row")
    if not np.isfinite(points).all():
        row, column = np.argwhere(~np.isfinite(points))[0]
        raise InputError(f"row {row + 1}, column {column + 1} is {points[row, column]}")
    return points
