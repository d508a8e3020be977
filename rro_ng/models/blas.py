"""Linear algebra that gives the same bits on any number of cores."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any


@functools.cache
def _blas_libraries() -> list[Any]:
    """Those of numpy and of scipy. Each brings its own, which is found only once it is loaded."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """For an algorithm's own linear algebra, whose last bits would vary with the thread count."""
    before = [(library, library.get_num_threads()) for library in _blas_libraries()]
    changed = [(library, count) for library, count in before if count != 1]
    for library, _ in changed:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, count in changed:
            library.set_num_threads(count)
