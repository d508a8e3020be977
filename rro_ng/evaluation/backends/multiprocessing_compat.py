"""What `multiprocessing` hands down to its own children, and objectives rely on in ours."""

import multiprocessing
import os
import sys
from multiprocessing import resource_tracker


def authentication_key() -> bytes:
    """Without it, a worker could not use the proxies of the user's `multiprocessing.Manager`."""
    return bytes(multiprocessing.current_process().authkey)


def tracker_descriptor() -> int | None:
    """The pipe to the process that tracks shared memory, if there may be any.

    A worker without it would start its own, which destroys the user's blocks when the worker ends.
    """
    return resource_tracker.getfd() if "multiprocessing.shared_memory" in sys.modules else None


def inherit(key: bytes, tracker: int | None) -> None:
    """In a fresh worker."""
    process = multiprocessing.current_process()
    process.authkey = key
    process.name = f"RavenWorker-{os.getpid()}"
    if tracker is not None:
        # The standard library's own way, in multiprocessing.spawn, has no public name.
        resource_tracker._resource_tracker._fd = tracker  # type: ignore[attr-defined]
