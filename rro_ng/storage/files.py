"""Writing files so that a kill never leaves half of one."""

import contextlib
import hashlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from rro_ng.errors import InputError

#: So many hexadecimal digits of a SHA-256 digest are stored.
DIGEST_LENGTH = 32


def user_path(path: str | os.PathLike[str]) -> Path:
    """With `~` expanded. Unlike `Path.expanduser`, it leaves an unknown user's as it is."""
    return Path(os.path.expanduser(path))


def file_path(name: str, path: object) -> Path:
    """The argument `name` as an absolute path, which outlasts a change of directory."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"{name} must be a file's path, got {path!r}")
    return user_path(path).resolve()


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:DIGEST_LENGTH]


@contextlib.contextmanager
def atomic(path: Path, scratch: Path | None = None, sync: bool = True) -> Iterator[BinaryIO]:
    """Write to a temporary file in `scratch`, or beside `path`, then rename it to `path`.

    `sync` waits for the disk first, so that the file also survives a power cut.
    """
    temporary = (scratch or path.parent) / f".{path.name[:80]}.{uuid.uuid4().hex[:12]}.tmp"
    try:
        with temporary.open("xb") as file:
            yield file
            if sync:
                file.flush()
                os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
