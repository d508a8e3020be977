"""What a program prints: stored within a cap, and passed on to whatever reads it."""

import re
from collections.abc import Callable
from pathlib import Path

from rro_ng.reading.text import COLOUR, decode

#: How much of the beginning of a stream is stored, and how much of its end.
KEPT_BYTES = 1024**2

#: How much of a stream's end is searched for the cause of a failure.
_LAST_WORDS_BYTES = 2**14
_WORD = re.compile(r"[^\W\d_]{2}")
_RULE = re.compile(r"^[ \t]*[-=]{10,}[ \t]*$", re.MULTILINE)
#: MPI launchers add a notice between rules, which says only that the program has ended.
_LAUNCHERS_NOTICE = re.compile(r"mpirun|mpiexec|prterun|MPI_ABORT|Primary job|BAD TERMINATION")


class Transcript:
    """Writes a stream to a file, leaving out the middle of a long one. Its memory is bounded.

    Args:
        listener: Gets all of the stream, the middle too.
    """

    def __init__(self, path: Path, listener: Callable[[bytes], None] | None = None) -> None:
        self._listener = listener
        self._file = path.open("wb", buffering=0)
        self._length = 0
        self._end = bytearray()
        self._is_cut = False

    def add(self, chunk: bytes) -> None:
        if self._listener is not None:
            self._listener(chunk)
        if self._length < KEPT_BYTES:
            self._file.write(chunk[: KEPT_BYTES - self._length])
        elif chunk.isspace() and self._end.endswith((b"\n", b"\r")):
            return  # blank lines must not push the result out
        self._length += len(chunk)
        self._end += chunk
        if len(self._end) > KEPT_BYTES:
            del self._end[:-KEPT_BYTES]
            self._is_cut = True

    def close(self) -> None:
        with self._file:
            unwritten = self._length - KEPT_BYTES
            if unwritten > KEPT_BYTES:
                self._file.write(f"\n[{unwritten - KEPT_BYTES:,} bytes left out]\n".encode())
            if unwritten > 0:
                self._file.write(self._end[-unwritten:])

    def last_line(self) -> str:
        """The last line that is not blank. One whose beginning is lost opens with dots."""
        rest = self._end.decode(errors="replace")
        while rest:
            rest = rest.rstrip()
            start = max(rest.rfind("\n"), rest.rfind("\r")) + 1
            line = COLOUR.sub("", rest[start:]).strip()
            if line:
                return f"... {line}" if self._is_cut and start == 0 else line
            rest = rest[:start]
        return ""

    def last_words(self) -> str:
        """The last line with words in it. The program's own go before its launcher's."""
        sections = _RULE.split(COLOUR.sub("", decode(bytes(self._end[-_LAST_WORDS_BYTES:]))))
        sections.sort(key=lambda section: not _LAUNCHERS_NOTICE.search(section))
        lines = "\n".join(sections).split("\n")
        return next((line.strip() for line in reversed(lines) if _WORD.search(line)), "")
