"""One run of a program, from its start to the end of its whole process group."""

import contextlib
import errno
import math
import os
import selectors
import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, NamedTuple

from rro_ng.errors import Terminated

from ..launcher import launcher_free_environment
from ..objective import is_abandoned
from ..orphans import WATCHER, end_groups, signal_group
from .template import STDERR, STDOUT
from .transcript import Transcript

#: How soon we notice that a program has ended while a child of it holds its output open.
_POLL_SECONDS = 0.05
#: A program closes its output some tens of microseconds before its status can be had.
_FIRST_PAUSE_SECONDS = 2e-5
#: A program that was just copied cannot start while another thread's new child, for a moment,
#: shares the descriptor that it was written through.
_RETRIES_WHILE_BUSY = 10
#: A pipe holds this much.
_CHUNK_BYTES = 2**16


class ProgramEnd(NamedTuple):
    """How a program ended.

    Attributes:
        status: Its exit status, minus the signal that killed it, or None after a timeout.
        last_line: The last line of its standard output that is not blank.
        last_words: The last line with words in its standard error, or else in its output.
    """

    status: int | None
    last_line: str
    last_words: str


def run_to_end(
    words: Sequence[str],
    folder: Path,
    timeout: float | None,
    *,
    stdin: str | None,
    listeners: Mapping[str, Callable[[bytes], None]],
) -> ProgramEnd:
    """Run a command in `folder`, and store its output there. It leaves no process behind.

    Args:
        stdin: The file there that it reads, or None for an empty input.
        listeners: What else gets a stream, by the name of the stream's file.

    Raises:
        OSError: If it cannot be started.
    """
    with (
        contextlib.closing(Transcript(folder / STDOUT, listeners.get(STDOUT))) as stdout,
        contextlib.closing(Transcript(folder / STDERR, listeners.get(STDERR))) as stderr,
        selectors.PollSelector() as streams,
        open(os.devnull if stdin is None else folder / stdin, "rb") as source,
    ):
        with _start(words, folder, source) as process:
            try:
                WATCHER.started(str(folder), process.pid)
                assert process.stdout is not None and process.stderr is not None
                streams.register(process.stdout, selectors.EVENT_READ, stdout)
                streams.register(process.stderr, selectors.EVENT_READ, stderr)
                status = _follow(process, streams, math.inf if timeout is None else timeout)
            finally:
                if process.returncode is None:
                    end_groups([process.pid])
                else:
                    signal_group(process.pid, signal.SIGKILL)
                WATCHER.ended(str(folder))
            if status is None:
                _copy(streams, 0)  # its last words
        return ProgramEnd(status, stdout.last_line(), stderr.last_words() or stdout.last_words())


def _start(words: Sequence[str], folder: Path, stdin: IO[bytes]) -> "subprocess.Popen[bytes]":
    WATCHER.starting(str(folder))
    try:
        for _ in range(_RETRIES_WHILE_BUSY):
            try:
                return _popen(words, folder, stdin)
            except OSError as error:
                if error.errno != errno.ETXTBSY:
                    raise
            time.sleep(_POLL_SECONDS)
        return _popen(words, folder, stdin)
    except OSError:
        WATCHER.ended(str(folder))
        raise


def _popen(words: Sequence[str], folder: Path, stdin: IO[bytes]) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [_as_bytes(word) for word in words],
        bufsize=0,
        cwd=folder,
        env={**launcher_free_environment(), "PWD": str(folder)},
        stdin=stdin,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
    )


def _as_bytes(word: str) -> bytes:
    """In the locale's encoding, or in UTF-8, like the template, if that lacks a letter."""
    try:
        return os.fsencode(word)
    except UnicodeEncodeError:
        return word.encode(errors="surrogateescape")


def _follow(
    process: "subprocess.Popen[bytes]", streams: selectors.BaseSelector, timeout: float
) -> int | None:
    """Copy the output until the program ends. Returns its status, or None if time ran out."""
    deadline = time.monotonic() + timeout
    pause = _FIRST_PAUSE_SECONDS
    while process.poll() is None:
        if is_abandoned():  # on a thread, which no signal reaches
            raise Terminated
        left = deadline - time.monotonic()
        if left <= 0:
            return None
        if streams.get_map():
            _copy(streams, min(left, _POLL_SECONDS))
        else:
            time.sleep(min(left, pause))
            pause = min(2 * pause, _POLL_SECONDS)
    # A filter such as tee may still be passing on the last lines.
    deadline = time.monotonic() + _POLL_SECONDS
    while streams.get_map() and time.monotonic() < deadline:
        _copy(streams, _POLL_SECONDS)
    _copy(streams, 0)  # what is left in the pipes, if this process was held up meanwhile
    return process.returncode


def _copy(streams: selectors.BaseSelector, seconds: float) -> None:
    for stream, _ in streams.select(seconds):
        chunk = os.read(stream.fd, _CHUNK_BYTES)
        if chunk:
            stream.data.add(chunk)
        else:
            streams.unregister(stream.fileobj)
