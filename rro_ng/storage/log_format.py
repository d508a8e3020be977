"""The columns and cells of the evaluation log (docs/guides/resuming.md)."""

import csv
import functools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import BinaryIO, NamedTuple

from rro_ng.errors import InputError

LEADING = ("id", "status", "value", "start", "seconds", "worker")
STATUSES = ("ok", "failed", "timeout", "crashed")

#: A spreadsheet takes a cell that opens with one of these for a formula. The last is the guard.
_FORMULA_MARKS = ("=", "+", "-", "@", "'")
_CONTROL = re.compile("[\x00-\x1f\x7f\x85\u2028\u2029]")
_NEEDS_QUOTES = re.compile('[,;"]')
_NEGATIVE_NUMBER = re.compile(r"-\d+\.?\d*([eE][-+]?\d+)?")
_FIRST_LOOK_BYTES = 100


class LogRow(NamedTuple):
    """One evaluation. `point` has the values that the objective got, a choice as its index."""

    id: int
    status: str
    value: float
    start: float
    seconds: float
    worker: str
    constraints: Sequence[float]
    point: Sequence[float]
    reason: str


class Columns:
    """The columns of one run's log, and how a row is written in them.

    Args:
        names: Of the parameters.
        constraints: How many there are.
        choices: The options of each parameter that is a choice.
        integers: The names of those that are written with no decimals when they have none.
    """

    def __init__(
        self,
        names: Sequence[str],
        constraints: int,
        choices: Mapping[str, Sequence[str]],
        integers: Collection[str],
    ) -> None:
        self.header = [*LEADING, *constraint_names(constraints), *map(guarded, names), "reason"]
        self._constraints = constraints
        self._options = {
            column: [guarded(option) for option in choices[name]]
            for column, name in enumerate(names)
            if name in choices
        }
        self._integers = [column for column, name in enumerate(names) if name in integers]

    def line(self, row: LogRow) -> str:
        point = list(map(repr, row.point))
        for column in self._integers:
            point[column] = point[column].removesuffix(".0")
        for column, options in self._options.items():
            point[column] = quoted(options[int(row.point[column])])
        numbers = ",".join([*map(repr, row.constraints), *point])
        worker, reason = _text_cell(row.worker), _text_cell(row.reason)
        return (
            f"{row.id},{row.status},{row.value!r},{row.start:.6f},{row.seconds:.6f},{worker},"
            f"{numbers},{reason}\n"
        )

    def row(self, cells: list[str]) -> LogRow:
        """Undo `line`. Raises `ValueError` for a cell that does not fit its column."""
        number, status, value, start, seconds, worker, *rest, reason = cells
        point = [
            self._options[column].index(cell) if column in self._options else cell
            for column, cell in enumerate(rest[self._constraints :])
        ]
        return LogRow(
            id=int(number),
            status=status,
            value=float(value),
            start=float(start),
            seconds=float(seconds),
            worker=plain_text(worker),
            constraints=[float(cell) for cell in rest[: self._constraints]],
            point=[float(cell) for cell in point],
            reason=plain_text(reason),
        )


def constraint_names(count: int) -> list[str]:
    return [f"constraint_{number}" for number in range(count)]


def reserved(name: str) -> bool:
    """Whether a parameter of this name would be taken for a constraint."""
    return bool(re.fullmatch(r"constraint_\d+", name))


@functools.lru_cache(maxsize=4096)  # the same workers and reasons come again and again
def _text_cell(text: str) -> str:
    return quoted(guarded(text))


def guarded(text: str) -> str:
    """On one line, and behind an apostrophe if a spreadsheet would take it for a formula."""
    text = _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)
    is_formula = text.lstrip().startswith(_FORMULA_MARKS) and not _NEGATIVE_NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else text


def plain_text(cell: str) -> str:
    """Take off the apostrophe of `guarded`."""
    is_guarded = cell.startswith("'") and cell[1:].lstrip().startswith(_FORMULA_MARKS)
    return cell[1:] if is_guarded else cell


def quoted(text: str) -> str:
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text


def cells_of(line: bytes) -> list[str]:
    """None at all, if the line is not UTF-8 or leaves a quotation open."""
    try:
        text = line.decode().rstrip("\r\n")
        return next(csv.reader([text], strict=True)) if '"' in text else text.split(",")
    except (UnicodeDecodeError, csv.Error):
        return []


def read_header(file: BinaryIO) -> list[str]:
    """The cells of the first line. Another kind of file is not read to its end."""
    line = file.readline(_FIRST_LOOK_BYTES).removeprefix(b"\xef\xbb\xbf")
    if line.lstrip(b'"').startswith(b"id") and not line.endswith(b"\n"):
        line += file.readline()
    return cells_of(line)


def whole_rows(file: BinaryIO, width: int) -> Iterator[tuple[list[str], int]]:
    """After the header: the cells of each row, and where in the file it ends.

    A torn last line is passed over.

    Raises:
        InputError: If an earlier line is no row.
    """
    end, torn = file.tell(), 0
    for number, line in enumerate(file, start=2):
        end += len(line)
        if not line.strip(b", \t\r\n"):
            continue
        if torn:
            raise InputError(
                f"line {torn} is not a row of {width} cells in UTF-8, with an id and a status"
            )
        cells = cells_of(line)
        if len(cells) == width and cells[0].isdecimal() and cells[1] in STATUSES:
            yield cells, end
        else:
            torn = number
        if not line.endswith(b"\n"):  # the rest of it may be on its way
            return
