"""Telling whether a program has run out of disk, which is seldom its point's fault."""

import errno
import os
import tempfile
from pathlib import Path

#: With less free than this, a disk counts as full.
_FULL_BYTES = 2**16
#: If removing an evaluation's folder frees this much of a full disk, it was that folder's doing.
_ROOM_BYTES = 2**20


def is_full(folder: Path, thorough: bool) -> bool:
    """Only a `thorough` test, which writes a file, can see that a quota is used up."""
    return not _can_take(folder, _FULL_BYTES, thorough)


def has_room(folder: Path) -> bool:
    return _can_take(folder, _ROOM_BYTES, thorough=True)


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
