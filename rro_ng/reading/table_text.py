"""Lines, cells and numbers of a table, as people and spreadsheets save them."""

import csv
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from rro_ng.errors import InputError

NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
#: Turns a `NUMBER` into what `float` reads.
AS_PYTHON = str.maketrans(",dD", ".ee")
#: Undoes what word processors and spreadsheets put in place of plain letters.
PLAIN_LETTERS = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{NO-BREAK SPACE}": " ", "\ufeff": None}
)
#: The label of a row that sums up the others.
SUMMARY = re.compile(r"(total|sum|mean|average)s?:?", re.I)

#: With both marks, as in 1,234.5 or 1.234,5 or 1 234,5, the first can only separate thousands.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:(,)\d{3})+\.\d+|[+-]?[1-9]\d{0,2}(?:([. ])\d{3})+,\d+")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
#: A row that opens with a spreadsheet's error, such as #DIV/0! or ####, and not with a comment.
_OPENS_WITH_ERROR = re.compile(
    r"#[^\sa-z,;]*[!?/][^\sa-z]*$|#([A-Z¡¿][^\sa-z,;]*|##+)[\s,;]+[-+.\d#][^a-df-z]*$"
)
#: A quote that stays open for longer than this is a slip, and no note of several lines.
_MOST_LINES_IN_A_CELL = 20
_LINE = re.compile(r".*\n?")
_WORD = re.compile(r"[^\W\d_]{2}")
#: In a cell that is no number, this is a sign that the line was split at the wrong places.
_TWO_NUMBERS = re.compile(r"\d[,;\t ]+[+-]?\.?\d|[,;\t]\s*[+-]?\.?\d|\d[,;\t]")


class TextLine(NamedTuple):
    """A line of a file, with its number from 1."""

    number: int
    text: str


class TextRow(NamedTuple):
    """The trimmed cells of a row, with the number of its first line."""

    line: int
    cells: list[str]


def filled_lines(text: str) -> Iterator[TextLine]:
    """The lines that have more than blanks and separators."""
    for number, found in enumerate(_LINE.finditer(text), 1):
        line = found[0].removesuffix("\n")
        if not line.isascii():
            line = line.translate(PLAIN_LETTERS)
        if line.strip(' \t,;"'):
            yield TextLine(number, line)


def is_remark(line: str) -> bool:
    """A comment, a code fence or Excel's note of the separator. A lone # may head an index."""
    line = line.strip()
    if line.startswith("#"):
        return not (line[1:2] in (",", ";", "\t") or _OPENS_WITH_ERROR.match(line))
    return bool(re.fullmatch(r"sep=.?|```\w*", line))


def find_separator(
    sample: Sequence[TextLine], count_names: Callable[[str], int] = lambda separator: 0
) -> str:
    """The separator that gives the most of the headings sought, and then the cleanest numbers.

    If the lines have none, it is a semicolon, so that a comma is a decimal mark.

    Args:
        sample: Some lines of the table. Those at its top may be titles.
        count_names: How many of the headings a separator gives.
    """
    with_digits = [line for line in sample if re.search(r"\d", line.text)]
    without_words = [line for line in with_digits if not _WORD.search(line.text)]
    data = without_words or with_digits[len(with_digits) // 2 :]

    def merit(separator: str) -> tuple[int, int, int]:
        rows = [cells_in(line, separator) for line in data]
        with_numbers = sum(any(map(_is_number, row)) for row in rows)
        others = (cell for row in rows for cell in row if not _is_number(cell))
        unsplit = sum(len(_TWO_NUMBERS.findall(cell)) for cell in others)
        return count_names(separator), with_numbers, -unsplit

    return max(";\t ,", key=merit)


def _is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell)) and not cell.endswith(",")


def cells_in(line: TextLine, separator: str) -> list[str]:
    """The cells of one line, or none if this separator leaves one that is far too long."""
    try:
        return next(split_rows([line], separator)).cells
    except InputError:
        return []


def split_rows(lines: Iterable[TextLine], separator: str) -> Iterator[TextRow]:
    """A row for each line, or for several where a quoted cell has line breaks in it."""
    rest = iter(lines)
    ahead: list[TextLine] = []
    while ahead := ahead or list(itertools.islice(rest, 1)):
        cells, length = _cells(ahead[:1], separator), 1
        if _is_open(cells):
            ahead += itertools.islice(rest, _MOST_LINES_IN_A_CELL - len(ahead))
            for longer in range(2, len(ahead) + 1):
                joined = _cells(ahead[:longer], separator)
                if not _is_open(joined):
                    cells, length = joined, longer
                    break
        cells = [ungrouped(cell.strip()) if "," in cell else cell.strip() for cell in cells]
        yield TextRow(ahead[0].number, cells)
        del ahead[:length]


def _cells(lines: Sequence[TextLine], separator: str) -> list[str]:
    texts = [" ".join(line.text.split()) if separator == " " else line.text for line in lines]
    reader = csv.reader([f"{text}\n" for text in texts], delimiter=separator, skipinitialspace=True)
    try:
        return next(reader) or [""]
    except csv.Error as error:
        raise InputError(f"line {lines[0].number} cannot be split into cells ({error})") from None


def ungrouped(cell: str) -> str:
    """Without the marks between thousands, where those cannot be decimal marks."""
    found = _GROUPED.fullmatch(cell)
    return cell.replace(found[1] or found[2], "") if found else cell


def _is_open(cells: list[str]) -> bool:
    """Whether the last cell's quote was never closed, so that it took in the line's end."""
    return cells[-1].endswith("\n")


def as_number(cell: str) -> float:
    """The number in a cell, or NaN if it has none."""
    return float(cell.translate(AS_PYTHON)) if NUMBER.fullmatch(cell) else math.nan


def counts_up(cells: Sequence[str]) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..., as a program numbers rows and columns."""
    return any(all(cell == str(n) for n, cell in enumerate(cells, first)) for first in (0, 1))


class DecimalMarks:
    """Watches a table's numbers for commas and points that could separate thousands."""

    def __init__(self, separator: str) -> None:
        self._separator = separator
        self._first_comma = ""
        self._line_with_point = 0
        self._may_be_thousands = True

    def see(self, numbers: Sequence[str], line: int) -> None:
        joined = "".join(numbers)
        if "." in joined:
            self._line_with_point = self._line_with_point or line
        if "," in joined:
            commas = [number for number in numbers if "," in number]
            self._first_comma = self._first_comma or commas[0]
            self._may_be_thousands &= all(map(_THOUSANDS.fullmatch, commas))

    def check(self) -> None:
        """Refuse a table whose numbers can be read in two ways."""
        if self._first_comma and self._line_with_point:
            raise InputError(
                f"it has a comma in {self._first_comma!r} and a point on line "
                f"{self._line_with_point}, so one of them may separate thousands: use one decimal "
                f"mark throughout"
            )
        if self._first_comma and self._may_be_thousands and self._separator != ";":
            raise InputError(
                f"the comma in {self._first_comma!r} may mark decimals or thousands: "
                f"write decimal points"
            )
