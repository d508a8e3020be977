"""Array types, and the limit on how large a batch may be."""

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

MAX_BATCH_BYTES = 2 * 1024**3


def check_size(rows: int, columns: int, remedy: str) -> None:
    """Refuse a `(rows, columns)` array of doubles past the limit, before it is allocated."""
    if 8 * rows * columns > MAX_BATCH_BYTES:
        raise InputError(
            f"a batch of {rows:,} x {columns:,} numbers would take "
            f"{8 * rows * columns // 1024**2:,} MiB, and the limit is 2 GiB: {remedy}"
        )
