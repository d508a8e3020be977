"""The log of a run in progress: checked, locked, then appended to (docs/guides/resuming.md)."""

import contextlib
import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

from rro_ng.errors import InputError
from rro_ng.state import Stateful

from .files import file_path
from .locks import locked_file
from .log_format import Columns, LogRow, cells_of, quoted, read_header, reserved, whole_rows


@dataclass
class LogMark(Stateful):
    """How far a log had come. A checkpoint keeps this, to know its log and what is new in it.

    Attributes:
        first_start: When the first row's evaluation began, which tells one run from another.
        last_line: So that it can be put back if it is torn.
    """

    rows: int = 0
    first_start: float = 0.0
    last_line: str = ""


class LogWriter:
    """One run's log. Nothing is written before `begin`, so a file that is refused stays as it is.

    Attributes:
        mark: Of the rows that the file has now.

    Raises:
        InputError: If the file has other columns, is damaged, or is in use.
    """

    def __init__(self, path: str | os.PathLike[str], columns: Columns) -> None:
        self.path = file_path("log", path)
        self.mark = LogMark()
        self._columns = columns
        self._header = _encoded(",".join(map(quoted, columns.header)) + "\n")
        self._file: BinaryIO | None = None
        self._lock = contextlib.ExitStack()
        self._end = 0  # of the last whole line
        self._unwritten = b""
        self._has_warned = False

    def __enter__(self) -> "LogWriter":
        self._lock.enter_context(locked_file("log", self.path))
        try:
            if self.path.exists():
                with self._refusing():
                    self._open()
                    self._survey()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            if self._file is not None:
                self._file.close()

    def rows_after(self, count: int) -> Iterator[LogRow]:
        """The rows that were in the file, but for the first `count`."""
        if count >= self.mark.rows:
            return
        assert self._file is not None
        with self._refusing():
            self._file.seek(0)
            read_header(self._file)
            for number, (cells, _) in enumerate(whole_rows(self._file, len(self._columns.header))):
                if number >= count:
                    yield self._columns.row(cells)

    def restore(self, line: str) -> None:
        """Have `begin` put back a last line that was torn."""
        self._note([line], start=self._columns.row(cells_of(_encoded(line))).start)

    def begin(self) -> None:
        """Make the file, or cut a torn last line from it."""
        with self._refusing():
            if self._file is None:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._open()
            assert self._file is not None
            self._file.seek(max(0, self._end - 1))
            if not self._end:
                self._unwritten = self._header + self._unwritten
            elif self._file.read(1) != b"\n":
                self._unwritten = b"\n" + self._unwritten
            self._file.truncate(self._end)
            self._write()

    def append(self, rows: Sequence[LogRow]) -> None:
        """A full disk must not end a run that is going well: the rows then wait in memory."""
        lines = [self._columns.line(row) for row in rows]
        self._note(lines, start=rows[0].start)
        try:
            self._write()
        except OSError as error:
            if not self._has_warned:
                warnings.warn(f"could not write to the log {self.path}: {error}", stacklevel=2)
            self._has_warned = True

    def sync(self) -> None:
        """Wait for the disk, so that no checkpoint gets there before the rows that it counts."""
        assert self._file is not None
        with contextlib.suppress(OSError):
            self._write()
            os.fsync(self._file.fileno())

    def refusal(self, cause: str) -> InputError:
        return InputError(
            f"cannot use the log {self.path}: {cause}. "
            f"The file was left as it is; name another one to start afresh"
        )

    def _note(self, lines: list[str], start: float) -> None:
        """Count new lines, the first of which has this `start`, and queue them for writing."""
        if not self.mark.rows:
            self.mark.first_start = float(f"{start:.6f}")
        self.mark.rows += len(lines)
        self.mark.last_line = lines[-1]
        self._unwritten += _encoded("".join(lines))

    def _write(self) -> None:
        assert self._file is not None
        while self._unwritten:
            written = os.write(self._file.fileno(), self._unwritten)
            self._unwritten = self._unwritten[written:]

    @contextlib.contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self.refusal(f"it cannot be written ({error.strerror})") from None
        except ValueError as error:
            raise self.refusal(str(error)) from None

    def _open(self) -> None:
        if self.path.exists() and not self.path.is_file():
            raise InputError("it is not a plain file")
        self._file = self.path.open("a+b")

    def _survey(self) -> None:
        """Check the header and every row, and find where they end."""
        assert self._file is not None
        self._file.seek(0)
        opening = self._file.read(len(self._header))
        if len(opening) < len(self._header) and self._header.startswith(opening):
            return  # empty, or torn in its header
        self._file.seek(0)
        header = read_header(self._file)
        if header != self._columns.header:
            raise InputError(_difference(header, self._columns.header))
        self._end = self._file.tell()
        for cells, end in whole_rows(self._file, len(header)):
            if not self.mark.rows:
                self.mark.first_start = self._columns.row(cells).start
            self.mark.rows += 1
            self._end, last = end, cells
        if self.mark.rows:
            self.mark.last_line = self._columns.line(self._columns.row(last))


def _encoded(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


def _difference(found: list[str], wanted: list[str]) -> str:
    if found[:3] != wanted[:3] or found[-1] != wanted[-1]:
        return "it is not an evaluation log as rro-ng writes it, in UTF-8 with commas"
    had, has = (sum(map(reserved, header)) for header in (found, wanted))
    if had != has:
        return f"it is from a run with {had} constraint(s), and this one has {has}"
    if len(found) != len(wanted):
        more = "more" if len(found) > len(wanted) else "fewer"
        return f"its points have {abs(len(found) - len(wanted))} {more} coordinate(s) than ours"
    was, now = next(pair for pair in zip(found, wanted, strict=True) if pair[0] != pair[1])
    return f"it has a column {was!r} where this run has {now!r}"
