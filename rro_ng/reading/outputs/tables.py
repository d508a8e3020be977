"""Columns of a table of numbers among other text."""

import array
import collections
import difflib
import re
from collections.abc import Iterator, Sequence

import numpy as np

from rro_ng.errors import InputError

from ..headings import find_columns
from ..printed_numbers import read_row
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
#: Rows are held as lists only until there are this many.
_ROWS_AT_ONCE = 4096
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

    def read(self, text: str, first_line: int) -> None:
        rows: list[tuple[int, str, list[float]]] = []
        for number, line in enumerate(text.split("\n"), first_line):
            if "\f" in line:
                self._is_new_page = True
            cells = self._cells(line)
            if cells:
                self._begin(len(cells))
                rows.append((number, line, cells))
            elif cells is None and not self.columns:
                self._above.append(line)
            elif cells is None and not self._is_page_heading(line):
                self.has_ended = True
                break
            if len(rows) == _ROWS_AT_ONCE:
                self._add(rows)
        self._add(rows)

    def _cells(self, line: str) -> list[float] | None:
        """Stars alone are a rule, but within a table of one column a field that has overflowed."""
        if not _STARS_OR_EMPTY_CELLS.fullmatch(line):
            cells = read_row(line)
            is_whole = cells is not None and len(cells) == self._width
            return cells if is_whole else self._csv_cells(line) or cells
        if "*" not in line:
            return []
        return [np.nan] if self._width == 1 else None

    def _csv_cells(self, line: str) -> list[float] | None:
        """Under the headings of a CSV file, a cell that is empty or has text is NaN.

        A row with text in its first cell, such as a total, ends a table that began without.
        """
        for separator in ";,":
            headings, texts = (_split(each, separator) for each in (self._above[-1], line))
            if headings[-1:] == texts[-1:] == [""]:  # Each line ends with the separator.
                del headings[-1], texts[-1]
            if not 1 < len(headings) == len(texts) or any(map(read_row, headings)):
                continue
            numbers = [read_row(text.replace(",", ".")) or [] for text in texts]
            if not self.columns:
                self._has_labels = not numbers[0]
            if any(numbers) and (numbers[0] or self._has_labels):
                return [each[0] if len(each) == 1 else np.nan for each in numbers]
        return None

    def _begin(self, width: int) -> None:
        self._is_new_page = False
        if not self.columns:
            self._width = width
            self.columns = {each.name: _Column(each, self._above, width) for each in self._outputs}

    def _is_page_heading(self, line: str) -> bool:
        if not self._is_new_page:
            return False
        return bool(_RULE.fullmatch(line)) or line.split() in map(str.split, self._above)

    def _add(self, rows: list[tuple[int, str, list[float]]]) -> None:
        if rows:
            for column in self.columns.values():
                column.add(rows)
        rows.clear()


class _Column:
    """What one output keeps of a table: all of a column, or only the rows that it may need."""

    def __init__(self, output: Output, above: Sequence[str], width: int) -> None:
        self._row = output.row
        self._count = 0
        self._series = array.array("d")
        self._first = (0, "")
        self._kept: collections.deque[tuple[int, str, list[float]]] = collections.deque(
            maxlen=-output.row if output.row and output.row < 0 else 1
        )
        self._width = width
        self._fault = ""
        try:
            self._index = _index_of(output.column, above, width)
        except (Missing, InputError) as error:
            self._fault = str(error)

    def add(self, rows: list[tuple[int, str, list[float]]]) -> None:
        if not self._count:
            self._first = rows[0][:2]
        before, self._count = self._count, self._count + len(rows)
        if self._row is not None:
            self._kept.extend(rows if self._row < 0 else rows[: max(0, self._row - before)])
        elif self._count > MAX_ROWS:
            self._fault = f"a series may have {MAX_ROWS:,} rows at most"
        elif not self._fault:
            self._series.extend(self._values(rows))

    def reading(self) -> Reading:
        if self._row is not None and abs(self._row) > self._count:
            self._fault = self._fault or f"it has only {self._count} row(s)"
        values = [] if self._fault or self._row is None else self._values([self._kept[0]])
        if self._fault:
            raise Missing(f"in the table from line {self._first[0]}, {self._fault}")
        if self._row is None:
            return Reading(np.array(self._series), *self._first)
        return Reading(values[0], *self._kept[0][:2])

    def _values(self, rows: list[tuple[int, str, list[float]]]) -> list[float]:
        """A row of another width would shift the columns, or is torn."""
        for number, _, cells in rows:
            if len(cells) != self._width:
                self._fault = f"line {number} has {len(cells)} number(s), not {self._width}"
                return []
        return [cells[self._index] for _, _, cells in rows]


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
