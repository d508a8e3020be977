"""The log of a run in progress: checked, locked, then appended to (docs/guides/resuming.md)."""

import contextlib
import os
import shutil
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from rro_ng.errors import InputError
from rro_ng.state import Stateful

from .files import atomic, file_path
from .locks import locked_file
from .log_format import Columns, Layout, LogRow, cells_of, quoted, read_header, whole_rows
from .series import SeriesWriter

#: Each new column rewrites the file. Further single outputs are kept as series of one number.
_MOST_OUTPUT_COLUMNS = 1000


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

    A single output gets a column when it first comes, and series go to a file beside the log.

    Attributes:
        mark: Of the rows that the file has now.

    Raises:
        InputError: If the file has other columns, is damaged, or is in use.
    """

    def __init__(self, path: str | os.PathLike[str], columns: Columns) -> None:
        self.path = file_path("log", path)
        self.mark = LogMark()
        self._columns = columns
        self._file: BinaryIO | None = None
        self._series: SeriesWriter | None = None
        self._lock = contextlib.ExitStack()
        self._end = 0  # of the last whole line
        self._is_outdated = False  # whether the file's header is not the one that we would write
        self._unformatted: list[LogRow] = []  # they wait for a new column
        self._unwritten = b""
        self._has_warned = False

    def __enter__(self) -> "LogWriter":
        self._lock.enter_context(locked_file("log", self.path))
        try:
            with self._refusing():
                if self.path.exists():
                    self._open()
                    self._survey()
                self._series = SeriesWriter(self.path)
                self._lock.callback(self._series.close)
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
        with self._refusing():
            self._count([self._columns.row(cells_of(_encoded(line)))])
        self._queue([line])

    def begin(self) -> None:
        """Make the file, or cut a torn last line from it."""
        with self._refusing():
            if self._file is None:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._open()
            assert self._file is not None and self._series is not None
            self._series.begin(afresh=not self.mark.rows)
            self._file.seek(max(0, self._end - 1))
            if not self._end:
                self._unwritten = self._header() + self._unwritten
            elif self._file.read(1) != b"\n":
                self._unwritten = b"\n" + self._unwritten
            self._file.truncate(self._end)
            self._write()
            if self._is_outdated:
                self._rewrite([])

    def append(self, rows: Sequence[LogRow]) -> None:
        """A full disk must not end a run that is going well: the rows then wait in memory."""
        self._count(rows)
        if self._unformatted or any(row.outputs for row in rows):
            self._unformatted += rows
        else:
            self._queue([self._columns.line(row) for row in rows])
        self.flush()

    def flush(self) -> bool:
        """Write the rows that wait, and say whether the disk took them."""
        try:
            self._write()
            if self._unformatted:
                self._format()
                self._write()
        except OSError as error:
            if self._unformatted:
                self.mark.last_line = self._columns.line(self._unformatted[-1])
            if not self._has_warned:
                self._has_warned = True
                warnings.warn(f"could not write to the log {self.path}: {error}", stacklevel=2)
            return False
        return True

    def sync(self) -> None:
        """Wait for the disk, so that no checkpoint gets there before the rows that it counts."""
        assert self._file is not None and self._series is not None
        self.flush()
        with contextlib.suppress(OSError):
            self._series.sync()
            os.fsync(self._file.fileno())

    def refusal(self, cause: str) -> InputError:
        return InputError(
            f"cannot use the log {self.path}: {cause}. "
            f"The file was left as it is; name another one to start afresh"
        )

    def _header(self) -> bytes:
        return _encoded(",".join(map(quoted, self._columns.header)) + "\n")

    def _count(self, rows: Sequence[LogRow]) -> None:
        if not self.mark.rows:
            self.mark.first_start = float(f"{rows[0].start:.6f}")
        self.mark.rows += len(rows)

    def _queue(self, lines: list[str]) -> None:
        self.mark.last_line = lines[-1]
        self._unwritten += _encoded("".join(lines))

    def _format(self) -> None:
        """Queue the lines and series of the rows with outputs, once the columns are there."""
        assert self._series is not None
        rows, known = self._unformatted, set(self._columns.outputs)
        new = {
            name: None
            for row in rows
            for name, output in row.outputs.items()
            if isinstance(output, float) and name not in known
        }
        added = list(new)[: _MOST_OUTPUT_COLUMNS - len(known)]
        if added:
            self._rewrite(added)
            known.update(added)
        for row in rows:
            series = {
                name: np.atleast_1d(output)
                for name, output in row.outputs.items()
                if not (isinstance(output, float) and name in known)
            }
            if series:
                self._series.add(row.id, series)
        self._queue([self._columns.line(row) for row in rows])
        self._unformatted = []

    def _rewrite(self, added: list[str]) -> None:
        """Replace the file with one that has today's header, and empty cells for `added`."""
        assert self._file is not None
        before = self._columns.outputs
        place = self._columns.header.index("start")
        self._columns.outputs = [*before, *added]
        try:
            with atomic(self.path) as new, self._file as old:
                shutil.copymode(self.path, new.name)
                new.write(self._header())
                old.seek(0)
                width = len(read_header(old))
                for cells, _ in whole_rows(old, width):
                    cells[place:place] = [""] * len(added)
                    new.write(_encoded(",".join(map(quoted, cells)) + "\n"))
        except OSError:
            self._columns.outputs = before
            raise
        finally:
            self._file.close()
            self._open()

    def _write(self) -> None:
        assert self._file is not None and self._series is not None
        self._series.write()  # first, so that no row is ever without its series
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
        wanted = self._header()
        opening = self._file.read(len(wanted))
        if len(opening) < len(wanted) and wanted.startswith(opening):
            return  # empty, or torn in its header
        self._file.seek(0)
        header = read_header(self._file)
        layout = Layout.of(header)
        if layout is None:
            raise InputError(
                "it is not an evaluation log as rro-ng writes it, in UTF-8 with commas"
            )
        self._columns.outputs = list(layout.outputs)
        _require_the_same(layout, Layout.of(self._columns.header))
        self._is_outdated = header != self._columns.header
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


def _require_the_same(found: Layout, wanted: Layout | None) -> None:
    assert wanted is not None
    had, has = len(found.constraints), len(wanted.constraints)
    if had != has:
        raise InputError(f"it is from a run with {had} constraint(s), and this one has {has}")
    had, has = len(found.objectives) or 1, len(wanted.objectives) or 1
    if len(found.objectives) != len(wanted.objectives):
        raise InputError(f"it is from a run with {had} objective(s), and this one has {has}")
    had, has = len(found.parameters), len(wanted.parameters)
    if had != has:
        more = "more" if had > has else "fewer"
        raise InputError(f"its points have {abs(had - has)} {more} coordinate(s) than ours")
    for was, now in zip(found.parameters, wanted.parameters, strict=True):
        if was != now:
            raise InputError(f"it has a column {was!r} where this run has {now!r}")
