"""The outputs that are too long for a cell of the log, in a binary file beside it.

The file only grows, and a record is written before its row of the log. So a kill costs at most
the record of an evaluation that will be repeated. See docs/reference/formats.md.
"""

import json
import os
import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.errors import InputError

from .files import file_path

#: The name of a fit's residuals. The brackets keep it apart from the names of outputs.
RESIDUALS = "(residuals)"

_OPENING = b"rro-ng series 1\n"
#: A record opens with its evaluation's id, the length of its body, and the body's CRC-32.
_HEAD = struct.Struct("<qQI")
_NUMBER = np.dtype("<f8")


def series_path(log: str | os.PathLike[str]) -> Path:
    return Path(f"{file_path('log', log)}.series")


def read_series(log: str | os.PathLike[str]) -> Mapping[int, dict[str, Floats]]:
    """By id, the series of the evaluations in a log, each read when it is looked up.

    Raises:
        InputError: If the file cannot be read, is of another kind, or has a damaged record.
    """
    return _StoredSeries(series_path(log))


class _StoredSeries(Mapping[int, dict[str, Floats]]):
    """Knows where each record is. Of two with one id, the later one counts."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._places: dict[int, int] = {}
        try:
            with path.open("rb") as file:
                self._places = {id: place for id, place, _ in _records(file)}
        except FileNotFoundError:
            pass
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None

    def __len__(self) -> int:
        return len(self._places)

    def __iter__(self) -> Iterator[int]:
        return iter(self._places)

    def __getitem__(self, id: int) -> dict[str, Floats]:
        place = self._places[id]
        with self._path.open("rb") as file:
            file.seek(place)
            _, size, checksum = _HEAD.unpack(file.read(_HEAD.size))
            body = file.read(size)
        if zlib.crc32(body) != checksum:
            raise InputError(f"{self._path} is damaged at the evaluation {id}")
        line, _, content = body.partition(b"\n")
        lengths = json.loads(line)
        numbers = np.frombuffer(content, _NUMBER).astype(float)
        parts = np.split(numbers, np.cumsum(list(lengths.values()))[:-1])
        return dict(zip(lengths, parts, strict=True))


class SeriesWriter:
    """The series of a run in progress. The file is made when the first one comes.

    Raises:
        InputError: If another kind of file is in its place.
    """

    def __init__(self, log: Path) -> None:
        self._path = series_path(log)
        self._file: BinaryIO | None = None
        self._unwritten = bytearray()
        self._end = 0  # of the last whole record
        if self._path.exists():
            with self._path.open("rb") as file:
                self._end = max((end for _, _, end in _records(file)), default=0)

    def begin(self, *, afresh: bool) -> None:
        """Cut off a torn record, or remove what an earlier run under this name left."""
        if afresh or not self._end:
            self._path.unlink(missing_ok=True)
        else:
            os.truncate(self._path, self._end)

    def add(self, id: int, series: Mapping[str, Floats]) -> None:
        """Queue a record: a line of JSON with the length of each series, and then the numbers."""
        lengths = json.dumps({name: len(numbers) for name, numbers in series.items()})
        content = np.concatenate(list(series.values())).astype(_NUMBER).tobytes()
        body = lengths.encode() + b"\n" + content
        self._unwritten += _HEAD.pack(id, len(body), zlib.crc32(body)) + body

    def write(self) -> None:
        """Write what is queued. After an `OSError`, the next call goes on where this one ended."""
        if self._unwritten and self._file is None:
            self._file = self._path.open("ab")
            if not self._file.tell():
                self._unwritten[:0] = _OPENING
        while self._unwritten:
            assert self._file is not None
            del self._unwritten[: os.write(self._file.fileno(), self._unwritten)]

    def sync(self) -> None:
        if self._file is not None:
            os.fsync(self._file.fileno())

    def close(self) -> None:
        if self._file is not None:
            self._file.close()


def _records(file: BinaryIO) -> Iterator[tuple[int, int, int]]:
    """The id of each whole record, with where it begins and ends."""
    opening = file.read(len(_OPENING))
    if not _OPENING.startswith(opening):
        raise InputError(
            f"{file.name} is not a file of series that this rro-ng can read: move it away, or "
            f"upgrade rro-ng"
        )
    place, last = len(opening), os.fstat(file.fileno()).st_size
    while place + _HEAD.size <= last:
        file.seek(place)
        id, size, _ = _HEAD.unpack(file.read(_HEAD.size))
        end = place + _HEAD.size + size
        if not size or end > last:  # a power cut can leave zeros, and a kill half a record
            return
        yield id, place, end
        place = end
