"""Columns of a table of numbers among other text."""

import array
import collections
import math
import re
from collections.abc import Sequence

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.errors import InputError

from ..printed_numbers import read_cell, read_row, read_rows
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
from .table_headings import RULE, column_index, csv_cells, csv_widths

#: A series is held in memory, sent to the root and stored, at 8 bytes a row.
MAX_ROWS = 5_000_000

#: Headings are sought this far above the first row, past rules and a line of units.
_LINES_ABOVE = 6
#: Many lines that may well be rows of plain numbers, or else a few lines of any kind.
_STRETCH = re.compile(
    r'(?P<plain>(?:[ \t"]*[-+.]*\d[-+.\deEdD \t,;"]*\n){8,4096})|(?:.*\n){1,16}|.+'
)
_STARS_OR_EMPTY_CELLS = re.compile(r"[\s*,;|\"]*")
_CELL = re.compile(r"[^\s;|]+")
#: What stands in a row in place of a number, such as `(2.25)`, `<0.1`, `2.25-` or `--`.
_IN_PLACE_OF_A_NUMBER = re.compile(r"[-+(\[<>~]*\d*[.,]?\d+(e[-+]?\d+)?[-)\]*%]*|-+|n/a", re.I)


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
        places = [] if self._label is None else list(places_of(self._label, text))
        done = 0
        # An earlier place matters only if its table goes on after a page break.
        for place in places if "\f" in text else places[-1:]:
            if place.start() < done:  # The label stands twice on this line.
                continue
            line = first_line + text.count("\n", done, place.end())
            end_of_line = text.find("\n", place.end()) + 1 or len(text)
            self._read(text[done:end_of_line], first_line)
            self._begin_table(line_at(text, place.end()), line)
            done, first_line = end_of_line, line + 1
        self._read(text[done:], first_line)

    def reading(self, output: Output) -> Reading:
        if self._table is None or not self._table.columns:
            raise Missing(self._where)
        return self._table.columns[output.name].reading()

    def _read(self, text: str, first_line: int) -> None:
        if self._table is not None and not self._table.has_ended:
            self._table.read(text, first_line)

    def _begin_table(self, title: str, line: int) -> None:
        self._where = f"no table of results follows line {line}, {quote(title)}"
        if is_error_message(title, self._label or ""):
            self._table = None
        else:
            self._table = _PrintedTable(self._outputs, title, before=self._table)


class _PrintedTable:
    """One table: the text above it, and its rows up to the first line of other text.

    Blank lines do not end it. Nor does a page break, with the headings repeated after it.

    Args:
        before: The table under the label's last place. If the label is among the headings that
            each page repeats, and the first column keeps rising, this is a further page of it.
    """

    def __init__(
        self, outputs: Sequence[Output], title: str, before: "_PrintedTable | None" = None
    ) -> None:
        self.columns: dict[str, _Column] = {}
        self.has_ended = False
        self._outputs = outputs
        self._before = before if before and before.columns and not before.has_ended else None
        self._above = collections.deque([title], maxlen=_LINES_ABOVE)
        self._csv_widths: dict[str, int] | None = None
        self._last_row: Floats = np.empty(0)
        self._has_labels = False
        self._is_new_page = False

    def read(self, text: str, first_line: int) -> None:
        for stretch in _STRETCH.finditer(text):
            lines = stretch[0].removesuffix("\n").split("\n")
            rows = self._rows_at_once(stretch, lines)
            if rows is not None:
                self._add(rows, lines, first_line)
            for number, line in enumerate(lines if rows is None else (), first_line):
                self._read_line(line, number)
                if self.has_ended:
                    return
            first_line += len(lines)

    def _rows_at_once(self, stretch: re.Match[str], lines: list[str]) -> Floats | None:
        """If each line is a row of the same width. This is several times quicker."""
        rows = read_rows(stretch[0]) if stretch["plain"] else None
        # Between tabs, a cell that is empty in each of these rows would go unnoticed.
        if rows is not None and rows.shape[1] >= self._widths().get("\t", 0):
            return rows
        if not self.columns:
            return None
        cells = [self._cells(line) for line in lines]
        is_regular = all(len(row) == len(self._last_row) for row in cells)
        return np.array(cells) if is_regular else None

    def _read_line(self, line: str, number: int) -> None:
        if "\f" in line:
            self._is_new_page = True
        if "*" not in line and _STARS_OR_EMPTY_CELLS.fullmatch(line):
            return
        cells = self._cells(line)
        if cells:
            self._add(np.array([cells]), [line], number)
        elif not self.columns:
            self._above.append(line)
            self._csv_widths = None
        elif not self._is_page_heading(line):
            self.has_ended = True

    def _cells(self, line: str) -> list[float]:
        """The numbers of a row, with NaN for a cell that has none. Other text gives nothing."""
        if _STARS_OR_EMPTY_CELLS.fullmatch(line):
            # This is a rule, but within a table of one column a field that has overflowed.
            return [math.nan] if "*" in line and len(self._last_row) == 1 else []
        return self._csv_row(line) or read_row(line) or _row_with_gaps(line, len(self._last_row))

    def _widths(self) -> dict[str, int]:
        if self._csv_widths is None:
            self._csv_widths = csv_widths(self._above[-1])
        return self._csv_widths

    def _csv_row(self, line: str) -> list[float]:
        """Under the headings of a CSV file, a cell that is empty or has text is NaN.

        A row with text in its first cell, such as a total, ends a table that began without.
        """
        for separator, width in self._widths().items():
            texts = csv_cells(line, separator)
            if len(texts) < width or any(texts[width:]):
                continue
            numbers = list(map(read_cell, texts[:width]))
            if not self.columns:
                self._has_labels = numbers[0] is None
            if numbers.count(None) < width and (numbers[0] is not None or self._has_labels):
                return [math.nan if number is None else number for number in numbers]
        return []

    def _is_page_heading(self, line: str) -> bool:
        if not self._is_new_page:
            return False
        return bool(RULE.fullmatch(line)) or line.split() in map(str.split, self._above)

    def _add(self, rows: Floats, lines: list[str], first_line: int) -> None:
        if not self.columns:
            self.columns = self._first_columns(rows[0], lines[0])
            self._before = None
        self._is_new_page = False
        self._last_row = rows[-1]
        for column in self.columns.values():
            column.add(rows, lines, first_line)

    def _first_columns(self, row: Floats, line: str) -> dict[str, "_Column"]:
        before = self._before
        if before is not None and before.goes_on_with(self._above, row):
            return before.columns
        return {each.name: _Column(each, self._above, line, len(row)) for each in self._outputs}

    def goes_on_with(self, headings: Sequence[str], row: Floats) -> bool:
        """Whether a page with these headings and this first row is a further one of it."""
        return all(map(self._is_page_heading, headings)) and bool(row[0] > self._last_row[0])


def _row_with_gaps(line: str, width: int) -> list[float]:
    """A line that would be a row but for some cells, so that the table does not end there unseen.

    Args:
        width: That of the row before it, or 0 if it would be the first.
    """
    for texts in (_CELL.findall(line), csv_cells(line, ",")):
        numbers = list(map(read_cell, texts))
        if not texts or width not in (0, len(texts)) or numbers.count(None) == len(texts):
            continue
        if numbers[0] is None and (not width or RULE.fullmatch(texts[0])):
            continue  # This is a title, such as `--- 2 ---`.
        others = (text for text, number in zip(texts, numbers, strict=True) if number is None)
        if all(map(_IN_PLACE_OF_A_NUMBER.fullmatch, others)):
            return [math.nan if number is None else number for number in numbers]
    return []


class _Column:
    """What one output keeps of a table: all of a column, or only the rows that it may need."""

    def __init__(self, output: Output, above: Sequence[str], first_row: str, width: int) -> None:
        self._row = output.row or 0
        self._width = width
        self._count = 0
        self._first = (0, "")
        self._series = array.array("d")
        self._kept: collections.deque[tuple[Floats, int, str]] = collections.deque(
            maxlen=max(1, -self._row)
        )
        self._fault = ""
        assert output.column is not None
        try:
            self._index = column_index(output.column, above, first_row, width)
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
