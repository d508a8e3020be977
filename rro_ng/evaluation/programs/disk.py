"""Telling whether a program has run out of disk, which is seldom its point's fault."""

import errno
import os
import re
import tempfile
from pathlib import Path

#: With less free than this, a disk counts as full.
_FULL_BYTES = 2**16
#: If removing an evaluation's folder frees this much of a full disk, it was that folder's doing.
_ROOM_BYTES = 2**20
_SYSTEMS_WORDS = re.compile("No space left on device|Disk quota exceeded", re.IGNORECASE)


def is_full(folder: Path, thorough: bool) -> bool:
    """Only a `thorough` test, which writes a file, can see that a quota is used up."""
    return not _can_take(folder, _FULL_BYTES, thorough)


def has_room(folder: Path) -> bool:
    return _can_take(folder, _ROOM_BYTES, thorough=True)


def is_blamed_in(reason: str) -> bool:
    """Whether a program's last words speak of a full disk, which may have been cleared since."""
    return bool(_SYSTEMS_WORDS.search(reason))


def _can_take(folder: Path, size: int, thorough: bool) -> bool:
    try:
        disk = os.statvfs(folder)
        # Some file systems report no sizes, and some keep blocks for privileged users.
        seems_full = disk.f_blocks > 0 and disk.f_bavail * disk.f_frsize < size
        if thorough or seems_full:
            with tempfile.TemporaryFile(dir=folder) as probe:
                probe.write(bytes(size))
    except OSError as error:
        return error.errno not in (errno.ENOSPC, errno.EDQUOT)
    return True
