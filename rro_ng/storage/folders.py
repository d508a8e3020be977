"""An output folder in which we replace only what we wrote ourselves."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from rro_ng.errors import InputError

from . import locks
from .files import atomic, digest_of, user_path

_LEDGER = ".rro-ng-written"


class Folder:
    """An output folder, with a ledger of the digest and name of every file that we write there.

    A file counts as ours only while its content is in the ledger, so one that the user has put
    there or edited is never replaced. An entry is added before its file, so a kill loses none.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not os.fspath(path):
            raise InputError("the output folder's name is empty")
        self.path = user_path(path)
        self._known: set[str] = set()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot use {self.path} as a folder: {error.strerror}") from error
        self._read_ledger()

    def is_ours(self, name: str) -> bool:
        file = self.path / name
        return file.is_file() and _entry(name, file.read_bytes()) in self._known

    def has_written_in(self, name: str) -> bool:
        """Whether the subfolder `name` exists, and we have ever written a file in it."""
        written = (entry.partition(" ")[2] for entry in self._known)
        return (self.path / name).is_dir() and any(file.startswith(f"{name}/") for file in written)

    def check(self, name: str) -> None:
        """Refuse now what `write` would refuse later."""
        if os.path.lexists(self.path / name) and not self.is_ours(name):
            raise InputError(
                f"{self.path / name} was not written by rro-ng, or was changed since, so it is "
                f"not replaced: move it away, or choose another folder"
            )

    def write(self, name: str, content: bytes) -> Path:
        """Write `name`, a path under this folder with forward slashes, whole or not at all."""
        file, entry = self.path / name, _entry(name, content)
        if entry in self._known and file.is_file() and file.read_bytes() == content:
            return file
        self.check(name)
        if entry not in self._known:
            with (self.path / _LEDGER).open("a", encoding="utf-8") as ledger:
                ledger.write(f"\n{entry}")
            self._known.add(entry)
        file.parent.mkdir(parents=True, exist_ok=True)
        with atomic(file, scratch=self.path, sync=False) as stream:
            stream.write(content)
        return file

    @contextlib.contextmanager
    def locked(self, purpose: str) -> Iterator[None]:
        """Keep a second writer of `purpose` out."""
        refusal = f"another {purpose} is writing to {self.path}: wait, or choose another folder"
        with locks.locked(self.path / f".{purpose}.lock", refusal):
            self._read_ledger()
            yield

    def _read_ledger(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._known = set((self.path / _LEDGER).read_text("utf-8", "replace").splitlines())


def _entry(name: str, content: bytes) -> str:
    return f"{digest_of(content)} {name}"
