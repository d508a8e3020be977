"""The folders in which a program runs, and which of them are kept.

Many processes on many machines share one root, and cluster file systems may have no locks. So all
that they know of each other is in the names of empty marker files, which are made and renamed
atomically. A folder with no marker is never removed.
"""

import collections
import contextlib
import functools
import itertools
import os
import re
import shutil
import stat
from pathlib import Path
from typing import NamedTuple

from .files import digest_of
from .locks import this_machine

#: Enough to show each of several causes a few times, and few enough for a disk quota.
KEPT_FAILURES = 20

_NAME = re.compile(r"(\d+)(?:-(\d+))?", re.ASCII)
_BUSY = ".busy"  # markers: NAME HOST PID
_KEPT = ".kept"  # markers: the fields of a `_KeptFolder`
_BEST = "best"


class _KeptFolder(NamedTuple):
    """A folder's claim to be kept: as the best point's, or for a failure, with a cause."""

    name: str
    cause: str
    violation: float = 0.0
    value: float = 0.0
    content: str = "-"

    @classmethod
    def parse(cls, marker: str) -> "_KeptFolder":
        name, cause, violation, value, content = marker.split(" ")
        return cls(name, cause, float(violation), float(value), content)

    @property
    def marker(self) -> str:
        return " ".join(map(str, self))


class EvaluationFolders:
    """Makes a fresh folder for each evaluation, and keeps those of failures and of the best point.

    Args:
        root: Where the folders go, each named after its evaluation's id.
        failures: How many folders of failures are kept, shared evenly among their causes.
        keep_all: Remove no finished evaluation's folder.
    """

    def __init__(self, root: Path, failures: int = KEPT_FAILURES, keep_all: bool = False) -> None:
        self.root = root
        self._failures = failures
        self._keep_all = keep_all
        self._prepared_by: int | None = None

    def make(self, number: int) -> Path:
        """A new folder: `17`, or `17-2` if that name is taken."""
        if self._prepared_by != os.getpid():
            self._prepare()
        for attempt in itertools.count(1):
            folder = self.root / (f"{number}-{attempt}" if attempt > 1 else str(number))
            with contextlib.suppress(FileExistsError):
                folder.mkdir()
                break
        try:
            self._busy_marker(folder.name).touch()
        except OSError:  # The disk is full, and a folder with no marker would stay for ever.
            folder.rmdir()
            raise
        return folder

    def succeeded(self, folder: Path, value: float, violation: float) -> None:
        """Keep the folder if no point violates the constraints less, or as little and is lower."""
        self._close(_KeptFolder(folder.name, _BEST, float(violation), float(value)))

    def failed(self, folder: Path, cause: str) -> None:
        self._close(_KeptFolder(folder.name, _digest(cause)))

    def discard(self, folder: Path) -> None:
        """Remove a folder that this process has made or taken over."""
        remove_tree(folder)
        self._busy_marker(folder.name).unlink(missing_ok=True)

    def discard_unfinished(self) -> None:
        """Remove the folders of evaluations that were cut short. Call it when none is running."""
        for marker in _listing(self.root / _BUSY):
            name = marker.partition(" ")[0]
            if self._take(self.root / _BUSY / marker, name):
                self.discard(self.root / name)

    def by_id(self) -> dict[int, Path]:
        """The folders of finished evaluations. Of two for one id, the later."""
        busy = {marker.partition(" ")[0] for marker in _listing(self.root / _BUSY)}
        names = sorted(set(_listing(self.root)) - busy, key=_age)
        return {_age(name)[0]: self.root / name for name in names}

    def _prepare(self) -> None:
        """Make the root, and count as failures the folders of processes that died here."""
        import psutil

        for markers in (_BUSY, _KEPT):
            (self.root / markers).mkdir(parents=True, exist_ok=True)
        self._prepared_by = os.getpid()
        for marker in _listing(self.root / _BUSY):
            name, host, pid = marker.split(" ")
            is_dead = host == _host() and not psutil.pid_exists(int(pid))
            if is_dead and self._take(self.root / _BUSY / marker, name):
                self.failed(self.root / name, "its worker died")

    def _close(self, claim: _KeptFolder) -> None:
        folder = self.root / claim.name
        if self._keep_all:
            self._busy_marker(claim.name).unlink(missing_ok=True)
            return
        if claim in self._surplus([*self._claims(), claim]):
            self.discard(folder)
            return
        claim = claim._replace(content=_content_digest(folder))
        self._busy_marker(claim.name).rename(self.root / _KEPT / claim.marker)
        # Read the claims afresh: of two processes that add one at once, the later sees both.
        for loser in self._surplus(self._claims()):
            if self._take(self.root / _KEPT / loser.marker, loser.name):
                self._let_go(loser)

    def _let_go(self, claim: _KeptFolder) -> None:
        """Remove a kept folder, unless someone has changed or added to it since: it is theirs."""
        if _content_digest(self.root / claim.name) == claim.content:
            self.discard(self.root / claim.name)
        else:
            self._busy_marker(claim.name).unlink(missing_ok=True)

    def _claims(self) -> list[_KeptFolder]:
        return [_KeptFolder.parse(marker) for marker in _listing(self.root / _KEPT)]

    def _surplus(self, claims: list[_KeptFolder]) -> list[_KeptFolder]:
        """The claims past the cap. The first failure of every cause goes before any second one."""
        claims = sorted(claims, key=lambda claim: _age(claim.name))
        best = [claim for claim in claims if claim.cause == _BEST]
        best.sort(key=lambda claim: (claim.violation, claim.value))
        seen: collections.Counter[str] = collections.Counter()
        turn = {}
        for claim in claims:
            if claim.cause != _BEST:
                turn[claim] = seen[claim.cause]
                seen[claim.cause] += 1
        return best[1:] + sorted(turn, key=turn.__getitem__)[self._failures :]

    def _take(self, marker: Path, name: str) -> bool:
        """Make a folder this process's own. Of several that try at once, one succeeds."""
        try:
            marker.rename(self._busy_marker(name))
        except FileNotFoundError:
            return False
        return True

    def _busy_marker(self, name: str) -> Path:
        return self.root / _BUSY / f"{name} {_host()} {os.getpid()}"


def remove_tree(folder: Path) -> None:
    """Remove a folder, also if a program has left parts of it read-only. Links are not followed."""
    shutil.rmtree(folder, ignore_errors=True)
    if folder.is_dir() and not folder.is_symlink():
        with contextlib.suppress(OSError):
            folder.chmod(stat.S_IRWXU)
            for parent, names, _ in os.walk(folder):
                for inner in (Path(parent, name) for name in names):
                    if not inner.is_symlink():
                        inner.chmod(stat.S_IRWXU)
        shutil.rmtree(folder, ignore_errors=True)


def _listing(folder: Path) -> list[str]:
    """The entries that open with a folder's name, without what file managers leave about."""
    try:
        return [name for name in os.listdir(folder) if _NAME.fullmatch(name.partition(" ")[0])]
    except (FileNotFoundError, NotADirectoryError):
        return []


def _age(name: str) -> tuple[int, int]:
    """The id and the attempt in a folder's name."""
    number, _, attempt = name.partition(" ")[0].partition("-")
    return int(number), int(attempt or 1)


@functools.cache
def _host() -> str:
    return _digest(this_machine())


def _digest(text: str) -> str:
    return digest_of(text.encode(errors="replace"))[:12]


def _content_digest(folder: Path) -> str:
    """Of the files' names, sizes and times, so that it is quick however large they are."""
    entries = []
    for parent, _, names in os.walk(folder):
        for file in (Path(parent, name) for name in names):
            with contextlib.suppress(OSError):
                status = file.lstat()
                entries.append(f"{file.relative_to(folder)} {status.st_size} {status.st_mtime_ns}")
    return _digest("\n".join(sorted(entries)))
