"""Array types, and the limit on how large a batch may be."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

MAX_BATCH_BYTES = 2 * 1024**3

#: The relative rounding error of a double.
EPS = float(np.finfo(float).eps)


def warm_heap(rows: int, columns: int) -> None:
    """Keep the C library from handing a batch's temporary arrays back to the system each time.

    Fetching those pages again can cost more than the arithmetic. glibc holds on to freed memory
    in proportion to the largest block, of up to 32 MiB, that it has seen freed. This one is never
    touched, so it costs nothing.
    """
    np.empty(min(8 * rows * columns, 30 * 1024**2 // 8))


def check_size(rows: int, columns: int, remedy: str) -> None:
    """Refuse a `(rows, columns)` array of doubles past the limit, before it is allocated."""
    if 8 * rows * columns > MAX_BATCH_BYTES:
        raise InputError(
            f"a batch of {rows:,} x {columns:,} numbers would take "
            f"{8 * rows * columns // 1024**2:,} MiB, and the limit is 2 GiB: {remedy}"
        )


def half_difference(values: Any, reference: Any) -> Any:
    """Half of `values - reference`. The whole could overflow, as values may span all doubles."""
    return values / 2 - reference / 2
