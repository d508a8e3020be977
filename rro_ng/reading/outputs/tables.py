"""Columns of a table of numbers among other text."""

import array
import collections
import difflib
import re
from collections.abc import Iterator, Sequence

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.errors import InputError

from ..headings import find_columns
from ..printed_numbers import read_row, read_rows
from ..table_text import TextLine, cells_in
from .output import (
    Missing,
    Output,
    OutputReader,
    Reading,
    is_error_message,
    line_at,
    places_of,
    quote,
)

#: A series is held in memory, sent to the root and stored, at 8 bytes a row.
MAX_ROWS = 5_000_000

#: Headings are sought this far above the first row, past rules and a line of units.
_LINES_ABOVE = 6
#: Several lines that may well be rows of plain numbers, or else any one line.
_PLAIN_LINES = re.compile(r'(?P<plain>(?:[ \t"]*[-+.]*\d[-+.\deEdD \t,;"]*\n){8,4096})|.*\n?')
_STARS_OR_EMPTY_CELLS = re.compile(r"[\s*,;|\"]*")
_RULE = re.compile(r"[-=_+|\s]*")
_COMMENT_MARK = re.compile(r"^\s*[#%!]+")
#: A word, with the unit in brackets that may follow it.
_WORD_AND_UNIT = re.compile(r'"[^"]*"|\S+(?: [(\[][^()\[\]]*[)\]])?')
_LIST_IN_BRACKETS = re.compile(r"\(([^()]*,[^()]*)\)")


class TableReader(OutputReader):
    """Reads the first table, or the first after the last place of a label, for several outputs."""

    def __init__(self, label: str | None, outputs: Sequence[Output]) -> None:
        self._label = label
        self._outputs = outputs
        self._table = None if label else _PrintedTable(outputs, title="")
        self._where = "it has no table of numbers"
        if label:
            self._where = f"{label!r} does not stand there"

    def feed(self, text: str, first_line: int) -> None:
        last = collections.deque(places_of(self._label, text) if self._label else (), maxlen=1)
        if last:
            position = last[0].end()
            title, line = line_at(text, position), first_line + text.count("\n", 0, position)
            is_error = is_error_message(title, self._label or "")
            self._table = None if is_error else _PrintedTable(self._outputs, title)
            self._where = f"no table of results follows line {line}, {quote(title)}"
            text, first_line = text[position:].partition("\n")[2], line + 1
        if self._table is not None and not self._table.has_ended:
            self._table.read(text, first_line)

    def reading(self, output: Output) -> Reading:
        if self._table is None or not self._table.columns:
            raise Missing(self._where)
        return self._table.columns[output.name].reading()


class _PrintedTable:
    """One table: the text above it, and its rows up to the first line of other text.

    Blank lines do not end it. Nor does a page break, with the headings repeated after it.
    """

    def __init__(self, outputs: Sequence[Output], title: str) -> None:
        self.columns: dict[str, _Column] = {}
        self.has_ended = False
        self._outputs = outputs
        self._above = collections.deque([title], maxlen=_LINES_ABOVE)
        self._width = 0
        self._has_labels = False
        self._is_new_page = False
        self._csv_widths: dict[str, int] | None = None

    def read(self, text: str, first_line: int) -> None:
        for found in _PLAIN_LINES.finditer(text):
            lines = found[0].removesuffix("\n").split("\n")
            rows = read_rows(found[0]) if found["plain"] else None
            if rows is not None:
                self._add(rows, lines, first_line)
            for number, line in enumerate(lines if rows is None else (), first_line):
                self._read_line(line, number)
                if self.has_ended:
                    return
            first_line += len(lines)

    def _read_line(self, line: str, number: int) -> None:
        if "\f" in line:
            self._is_new_page = True
        if not _STARS_OR_EMPTY_CELLS.fullmatch(line):
            cells = self._csv_cells(line) or read_row(line)
        elif "*" not in line:
            return
        else:  # This is a rule, but within a table of one column a field that has overflowed.
            cells = [np.nan] if self._width == 1 else None
        if cells:
            self._add(np.array([cells]), [line], number)
        elif not self.columns:
            self._above.append(line)
            self._csv_widths = None
        elif not self._is_page_heading(line):
            self.has_ended = True

    def _csv_cells(self, line: str) -> list[float] | None:
        """Under the headings of a CSV file, a cell that is empty or has text is NaN.

        A row with text in its first cell, such as a total, ends a table that began without.
        """
        if self._csv_widths is None:
            self._csv_widths = _csv_widths(self._above[-1])
        for separator, width in self._csv_widths.items():
            texts = _split(line, separator)
            if len(texts) < width or any(texts[width:]):
                continue
            numbers = [_cell_number(text) for text in texts[:width]]
            if not self.columns:
                self._has_labels = numbers[0] is None
            if set(numbers) != {None} and (numbers[0] is not None or self._has_labels):
                return [np.nan if number is None else number for number in numbers]
        return None

    def _is_page_heading(self, line: str) -> bool:
        if not self._is_new_page:
            return False
        return bool(_RULE.fullmatch(line)) or line.split() in map(str.split, self._above)

    def _add(self, rows: Floats, lines: list[str], first_line: int) -> None:
        self._is_new_page = False
        if not self.columns:
            self._width = width = rows.shape[1]
            self.columns = {each.name: _Column(each, self._above, width) for each in self._outputs}
        for column in self.columns.values():
            column.add(rows, lines, first_line)


class _Column:
    """What one output keeps of a table: all of a column, or only the rows that it may need."""

    def __init__(self, output: Output, above: Sequence[str], width: int) -> None:
        self._row = output.row or 0
        self._width = width
        self._count = 0
        self._first = (0, "")
        self._series = array.array("d")
        self._kept: collections.deque[tuple[Floats, int, str]] = collections.deque(
            maxlen=max(1, -self._row)
        )
        self._fault = ""
        try:
            self._index = _index_of(output.column, above, width)
        except (Missing, InputError) as error:
            self._fault = str(error)

    def add(self, rows: Floats, lines: list[str], first_line: int) -> None:
        """Take `(n, w)` rows from consecutive lines."""
        if not self._count:
            self._first = first_line, lines[0]
        before, self._count = self._count, self._count + len(rows)
        if self._row:
            places = range(len(rows))
            wanted = (
                places[self._row :] if self._row < 0 else places[: max(0, self._row - before)][-1:]
            )
            self._kept.extend((rows[n], first_line + n, lines[n]) for n in wanted)
        elif self._count > MAX_ROWS:
            self._fault = f"a series may have {MAX_ROWS:,} rows at most"
        elif self._fits(rows[0], first_line):
            self._series.frombytes(rows[:, self._index].tobytes())

    def reading(self) -> Reading:
        if abs(self._row) > self._count:
            self._fault = self._fault or f"it has only {self._count} row(s)"
        elif self._row and self._fits(*self._kept[0][:2]):
            cells, number, line = self._kept[0]
            return Reading(float(cells[self._index]), number, line)
        if self._fault:
            raise Missing(f"in the table from line {self._first[0]}, {self._fault}")
        return Reading(np.array(self._series), *self._first)

    def _fits(self, cells: Floats, number: int) -> bool:
        """A row of another width would shift the columns, or is torn."""
        if len(cells) != self._width and not self._fault:
            self._fault = f"line {number} has {len(cells)} number(s), not {self._width}"
        return not self._fault


def _csv_widths(line: str) -> dict[str, int]:
    """For each separator with which this line is a CSV file's headings, their count."""
    splits = {each: _split(line.rstrip().removesuffix(each), each) for each in ";,"}
    return {
        each: len(cells)
        for each, cells in splits.items()
        if cells and not any(map(read_row, cells))
    }


def _cell_number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        numbers = read_row(text.replace(",", ".")) if re.match(r"[-+.\d*]", text) else None
    return numbers[0] if numbers and len(numbers) == 1 else None


def _index_of(column: int | str | None, above: Sequence[str], width: int) -> int:
    if isinstance(column, int):
        if abs(column) > width:
            raise Missing(f"there are only {width} column(s)")
        return column - 1 if column > 0 else column
    assert column is not None
    seen: list[str] = []
    for line in reversed(above):
        for headings in _ways_to_split(_COMMENT_MARK.sub("", line).strip(" \t\f|")):
            if len(headings) == width and not _RULE.fullmatch(line):
                found = find_columns(dict(enumerate(headings)), [column])
                if found:
                    return found[column]
                seen += headings
    near = difflib.get_close_matches(column, seen, n=1)
    hint = f"Is it {near[0]!r}?" if near else f"Give its number, from 1 to {width}"
    raise Missing(f"no column is headed {column!r}. {hint}")


def _split(line: str, separator: str) -> list[str]:
    return cells_in(TextLine(0, line), separator) if separator in line else []


def _ways_to_split(line: str) -> Iterator[list[str]]:
    """A line of headings, in the ways in which programs write one."""
    for separator in ",;\t|":
        yield _split(line, separator)
        yield _split(line.removesuffix(separator), separator)
    yield re.split(r"\s{2,}", line)
    yield [word.strip('"') for word in _WORD_AND_UNIT.findall(line)]
    yield line.split()
    for listed in _LIST_IN_BRACKETS.findall(line):
        yield [cell.strip() for cell in listed.split(",")]
