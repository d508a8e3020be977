"""Finished runs in a file that only grows, so that a kill costs at most the line being written."""

import json
import os
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rro_ng.errors import InputError

#: The journal waits for the disk this often, so a power cut loses only the latest records.
_SYNC_SECONDS = 5.0


class Journal:
    """A header line, then for each record its CRC-32 and its JSON (docs/reference/formats.md).

    `version` is the newest format of this `kind` of journal that the caller can read.
    """

    def __init__(self, path: Path, kind: str, version: int = 1) -> None:
        self.path = path
        self._kind = kind
        self._version = version
        self._header = f"rro-ng {kind} {version}".encode()
        self._outdated = False  # whether `read` met an older header
        self._synced = time.monotonic()

    def read(self) -> Iterator[Any]:
        """Every whole record. A torn or damaged line is passed over, so its run is done again."""
        if not self.path.exists() or not self.path.stat().st_size:
            return
        with self.path.open("rb") as file:
            self._check_header(file.readline(1000))
            for line in file:
                checksum, _, body = line.rstrip().partition(b" ")
                if checksum == b"%08x" % zlib.crc32(body):
                    yield json.loads(body)

    def append(self, record: Any) -> None:
        if self._outdated:
            self._raise_format()
        body = json.dumps(record, separators=(",", ":")).encode()
        with self.path.open("ab") as file:
            header = b"" if file.tell() else self._header
            # A record begins with its newline, so that none continues a torn one.
            file.write(b"%s\n%08x %s" % (header, zlib.crc32(body), body))
            if time.monotonic() > self._synced + _SYNC_SECONDS:
                file.flush()
                os.fsync(file.fileno())
                self._synced = time.monotonic()

    def _raise_format(self) -> None:
        """Have an older rro-ng refuse the newer records by name. Only one digit changes."""
        with self.path.open("r+b") as file:
            file.write(self._header)
        self._outdated = False

    def _check_header(self, line: bytes) -> None:
        mark, _, version = line.decode(errors="replace").strip().rpartition(" ")
        if mark != f"rro-ng {self._kind}" or not version.isdecimal():
            raise InputError(
                f"{self.path} is not a journal of an rro-ng {self._kind}: "
                f"move it away, or choose another folder"
            )
        if int(version) > self._version:
            raise InputError(
                f"{self.path} has format {version}, and this rro-ng reads up to format "
                f"{self._version}: upgrade rro-ng"
            )
        self._outdated = int(version) < self._version
