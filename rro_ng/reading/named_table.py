"""A table of the user's, whose columns are found by their headings (docs/reference/tables.md)."""

import difflib
import itertools
import math
import reprlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from rro_ng.errors import InputError

from .headings import find_columns, find_header
from .table_text import DecimalMarks, TextRow, as_number, filled_lines, is_remark, split_rows
from .text import decode, read_bytes

#: The header is among this many first lines.
_MOST_LINES_ABOVE = 80


class NamedTable:
    """A file's header, and its rows one at a time, so that only its text is held in memory.

    Args:
        names: The headings that are sought, which show the header among any titles.
        limit: The most bytes that the file may have.

    Attributes:
        marks: Has seen each cell that `number` has read. Check it after the last.
    """

    def __init__(self, path: Path, names: Sequence[str], limit: int) -> None:
        self._text = decode(read_bytes(path, limit))
        if "\0" in self._text:
            raise InputError("it is not text: save it as CSV")
        opening = list(itertools.islice(filled_lines(self._text), _MOST_LINES_ABOVE))
        self._place, self._separator, self.headings = find_header(opening, names)
        self.marks = DecimalMarks(self._separator)

    def rows(self, is_value: Callable[[str], bool] = lambda cell: False) -> Iterator[TextRow]:
        """The rows under the header, each as wide as it was written, but no wider than the header.

        Args:
            is_value: Whether a first cell that opens with # is a value, and no comment.
        """
        width = len(self.headings)
        has_row_names = self._has_row_names(self._split(is_value))
        for row in self._split(is_value):
            cells = row.cells[1:] if has_row_names else row.cells
            if any(cells[width:]):
                raise InputError(
                    f"line {row.line} has {len(cells)} cells, and the header has {width}: put "
                    f"quotes around a cell that has the separator in it"
                )
            if cells[:width] != self.headings:  # Files that were joined repeat the header.
                yield TextRow(row.line, cells[:width])

    def number(self, row: TextRow, column: int) -> float:
        number = as_number(row.cells[column])
        if not math.isfinite(number):
            raise self.bad_cell(row, column)
        self.marks.see([row.cells[column]], row.line)
        return number

    def bad_cell(self, row: TextRow, column: int) -> InputError:
        cell, heading = row.cells[column], "".join(self.headings[column : column + 1])
        cause = f"{reprlib.repr(cell)} is not a finite number" if cell else "the cell is empty"
        return InputError(f"line {row.line}, column {column + 1} ({heading}): {cause}")

    def _split(self, is_value: Callable[[str], bool]) -> Iterator[TextRow]:
        below = itertools.islice(filled_lines(self._text), self._place + 1, None)
        data = (
            line
            for line in below
            if not is_remark(line.text) or is_value(line.text.split(self._separator)[0])
        )
        return split_rows(data, self._separator)

    def _has_row_names(self, rows: Iterator[TextRow]) -> bool:
        """R numbers the rows in a first column that has no heading."""
        count, firsts = 0, {0, 1}
        for count, row in enumerate(rows, 1):
            firsts = {first for first in firsts if row.cells[0] == str(first + count - 1)}
            if not (firsts and len(row.cells) == len(self.headings) + 1 and row.cells[-1]):
                return False
        return count > 1


def require_columns(
    names: Sequence[str], headings: Mapping[int, str], remedy: str, optional: Sequence[str] = ()
) -> dict[str, int]:
    """The column of each name, and of each `optional` one that has a column.

    Raises:
        InputError: With the nearest heading and the remedy, if a name has no column.
    """
    found = find_columns(dict(headings), [*names, *optional])
    free = [text for column, text in headings.items() if column not in found.values()]
    for name in names:
        if name not in found:
            near = difflib.get_close_matches(name, free, n=1)
            hint = f"Is it {near[0]!r}?" if near else f"The other headings are {free[:30]}."
            raise InputError(f"no column is headed {name!r}. {hint} {remedy}")
    return found
