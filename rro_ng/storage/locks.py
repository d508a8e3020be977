"""One writer at a time for a file or a folder, on any file system (docs/guides/clusters.md).

A lock is a file that names its owner, and that exists while it is held. One that a killed run has
left behind is taken over. Many cluster file systems have no `flock`, or one that other nodes do
not see. So the owner also shows that it lives by a heartbeat: the file's time keeps changing.
"""

import contextlib
import errno
import hashlib
import os
import re
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from rro_ng.errors import InputError

from .files import file_path

#: The time between two heartbeats.
HEARTBEAT_SECONDS = 0.5
#: An owner with no heartbeat for this long is dead. A busy file server can stall for seconds.
LEASE_SECONDS = 10.0
#: A lock file that stays empty for this long was left by release 0.2.0, which named no owner.
_EMPTY_LEASE_SECONDS = 2.0
#: The time between two looks at another run's heartbeat.
_POLL_SECONDS = 0.1
#: A lock is named after a digest of any name with more bytes, to stay under the limit of 255.
_LONGEST_NAME = 240
#: No more bytes than these are read from a lock file.
_LONGEST_OWNER = 1000

#: The heartbeat is a process, since an objective that holds the GIL would stop a thread. It ends
#: when its standard input closes, as it does when the owner dies, and not at a job's SIGTERM.
_HEARTBEAT = """
import _thread, os, signal, sys, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
def beat():
    while True:
        time.sleep(float(sys.argv[2]))
        try:
            os.utime(sys.argv[1])
        except OSError:
            pass
_thread.start_new_thread(beat, ())
sys.stdin.read()
"""


class _Sighting(NamedTuple):
    """What a lock file was like at one moment."""

    path: Path
    owner: str
    inode: int
    modified: int
    is_flocked: bool


#: When each state of another run's lock was first seen, by this machine's steady clock.
_first_seen: dict[_Sighting | None, float] = {}
#: The descriptors by which this process holds its locks.
_descriptors: set[int] = set()


@contextlib.contextmanager
def locked_file(kind: str, path: object) -> Iterator[None]:
    """Keep other runs from the file at `path`. `kind` is "log" or "checkpoint"."""
    file = file_path(kind, path)
    refusal = (
        f"cannot use the {kind} {file}: another run is writing to it. "
        f"Wait for that run, or name another file"
    )
    name = file.name
    if len(os.fsencode(name)) > _LONGEST_NAME:
        name = hashlib.sha256(os.fsencode(name)).hexdigest()
    with locked(file.parent / f".{name}.lock", refusal):
        yield


@contextlib.contextmanager
def locked(path: Path, refusal: str) -> Iterator[None]:
    """Hold the lock file `path`, making its folder if need be.

    Where no file can be made it holds nothing, and the caller's own writing names the cause.

    Raises:
        InputError: With the text `refusal`, if a live run holds it.
    """
    path = path.absolute()
    descriptor = _acquire(path, refusal)
    if descriptor is None:
        yield
        return
    holder, inode = os.getpid(), os.fstat(descriptor).st_ino
    _descriptors.add(descriptor)
    try:
        with contextlib.suppress(OSError):  # the heartbeat is enough on a full disk
            _flock(descriptor, exclusive=True)
            os.write(descriptor, f"{holder} {inode} {this_machine()}".encode())
            os.fsync(descriptor)
        with _heartbeat(path):
            yield
    finally:
        if os.getpid() == holder:  # a forked child must leave its parent's lock alone
            _release(path, descriptor)


def _acquire(path: Path, refusal: str) -> int | None:
    """Make the lock file, which only one run can do, and give its descriptor."""
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
    while True:
        try:
            return os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o666)
        except FileExistsError:
            found = _look(path)
        except OSError:
            return None
        if found is None:  # it was released meanwhile
            continue
        if _is_alive(found):
            raise InputError(refusal)
        # Of two runs that find it stale, the later must not remove the new lock of the earlier.
        with locked(path.with_name(f"{path.name}~"), refusal):
            if _look(path) == found:
                try:
                    path.unlink()
                except OSError as error:
                    raise InputError(f"cannot remove the old lock {path}: {error}") from error


def _release(path: Path, descriptor: int) -> None:
    """Remove the lock file, unless another run has taken it over."""
    is_ours = False
    with contextlib.suppress(OSError):
        is_ours = os.path.samestat(path.stat(), os.fstat(descriptor))
    with contextlib.suppress(OSError):
        _close(descriptor)
    if is_ours:
        with contextlib.suppress(OSError):
            path.unlink()


def _look(path: Path) -> _Sighting | None:
    """The state of a lock file, if there is one. Opening it makes NFS ask its server afresh."""
    try:
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            owner = file.read(_LONGEST_OWNER).decode(errors="replace")
            is_flocked = not _flock(file.fileno(), exclusive=False)
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ESTALE) and not path.is_symlink():
            return None
        raise InputError(
            f"cannot read the lock {path} ({error.strerror}): remove it if no run is under way"
        ) from error
    return _Sighting(path, owner, status.st_ino, status.st_mtime_ns, is_flocked)


def _is_alive(lock: _Sighting) -> bool:
    """Whether its owner lives. If this machine cannot tell, wait for a heartbeat."""
    if lock.is_flocked:
        return True
    if _is_known_stale(lock):
        return False
    # A run has up to three locks in a folder, and one wait should serve for all of them.
    for other in lock.path.parent.glob(".*.lock"):
        with contextlib.suppress(InputError):
            _first_seen.setdefault(_look(other), time.monotonic())
    lease = LEASE_SECONDS if lock.owner else _EMPTY_LEASE_SECONDS
    deadline = _first_seen.setdefault(lock, time.monotonic()) + lease
    while time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
        now = _look(lock.path)
        if now != lock:
            return now is not None
    return False


def _is_known_stale(lock: _Sighting) -> bool:
    """Whether it was made on this machine, and is a copy or has an owner that has ended."""
    import psutil

    owner = re.fullmatch(r"(\d{1,9}) (\d+) (.*)", lock.owner)
    if owner is None or owner[3] != this_machine():
        return False
    if int(owner[2]) != lock.inode:
        return True
    with contextlib.suppress(psutil.Error):
        return bool(psutil.Process(int(owner[1])).status() == psutil.STATUS_ZOMBIE)
    return not psutil.pid_exists(int(owner[1]))


def this_machine() -> str:
    """Equal for processes that see the same process ids. A container has ids of its own."""
    namespace = ""
    with contextlib.suppress(OSError):
        namespace = os.readlink("/proc/self/ns/pid")
    return f"{socket.gethostname()} {namespace}"


def _flock(descriptor: int, *, exclusive: bool) -> bool:
    """Take the system's lock, if it has any, and say False if another holds it.

    Unlike a heartbeat, it also protects a job that is suspended.
    """
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        # The owner of a new file waits only for another run's brief look at it.
        fcntl.flock(descriptor, fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


@contextlib.contextmanager
def _heartbeat(path: Path) -> Iterator[None]:
    reading, writing = os.pipe()
    _descriptors.add(writing)
    process = subprocess.Popen(
        [sys.executable, "-I", "-S", "-c", _HEARTBEAT, path, str(HEARTBEAT_SECONDS)],
        stdin=reading,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    os.close(reading)
    try:
        yield
    finally:
        if writing in _descriptors:  # it is not in a forked child
            _close(writing)
            process.kill()
            process.wait()


def _close(descriptor: int) -> None:
    if descriptor in _descriptors:
        _descriptors.remove(descriptor)
        os.close(descriptor)


def _close_all() -> None:
    """In a forked child, which would otherwise keep its parent's locks alive after a kill."""
    for descriptor in list(_descriptors):
        _close(descriptor)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_all)
