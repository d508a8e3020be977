"""A worker's progress through a task, in a file that its parent can read after a crash."""

import mmap
import pickle
from typing import IO

import numpy as np

from ..objective import Piece

#: The most points in one task. It fixes the size of the shared memory.
MOST_POINTS = 4096

#: The count of finished points, until the worker has read its task.
_NOT_BEGUN = -1
#: The shared memory holds that count and a value for each point, at 8 bytes each.
_SHARED_BYTES = 8 * (1 + MOST_POINTS)


class Tally:
    """The results so far of the task in hand. Parent and worker each make one on the same `file`.

    A plain value goes into shared memory, which costs far less than a message for each point.
    Any other result, such as a row of any width or a failure, is pickled behind that memory.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        file.truncate(_SHARED_BYTES)
        memory = memoryview(mmap.mmap(file.fileno(), _SHARED_BYTES))
        self._done = memory[:8].cast("q")
        self._values = memory[8:].cast("d")
        self._has_pickles = False

    @property
    def has_begun(self) -> bool:
        return self._done[0] != _NOT_BEGUN

    def clear(self) -> None:
        """In the parent, before it sends a task."""
        self._done[0] = _NOT_BEGUN

    def begin(self) -> None:
        """In the worker, when it has read a task."""
        if self._has_pickles:
            self._file.truncate(_SHARED_BYTES)
            self._has_pickles = False
        self._done[0] = 0

    def add(self, result: float | Piece) -> None:
        """In the worker: keep the result of the task's next point."""
        row = self._done[0]
        if isinstance(result, Piece):
            if not self._has_pickles:
                self._file.seek(_SHARED_BYTES)
                self._has_pickles = True
            pickle.dump((row, result), self._file)
            self._file.flush()
        else:
            self._values[row] = result
        self._done[0] = row + 1

    def salvage(self) -> list[Piece]:
        """In the parent, once the worker is dead: a piece for each point that it had finished."""
        pieces = [Piece(np.array([self._values[row]])) for row in range(self._done[0])]
        self._file.seek(_SHARED_BYTES)
        while True:
            try:
                row, piece = pickle.load(self._file)
            except (EOFError, pickle.UnpicklingError):  # the last one may be torn
                return pieces
            if row < len(pieces):
                pieces[row] = piece

    def close(self) -> None:
        self._file.close()
