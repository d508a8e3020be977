"""A matrix of numbers from text, with the headers, indices and separators that people save."""

import re
import reprlib
import warnings

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.errors import InputError

from .table_text import (
    AS_PYTHON,
    NUMBER,
    SUMMARY,
    DecimalMarks,
    TextLine,
    TextRow,
    counts_up,
    filled_lines,
    find_separator,
    is_remark,
    split_rows,
)
from .text_columns import INDEX_HEADING, MEANT_AS_NUMBER, without_text_columns

_MOST_HEADINGS = 20
#: The separator is judged from so many lines at each end of the file.
_SAMPLE = 40


def parse_matrix(text: str, dimension: int | None) -> Floats:
    lines = [line for line in filled_lines(text) if not is_remark(line.text)]
    if not lines:
        raise InputError("it has no numbers")
    separator = _separator(lines, dimension)
    rows = list(split_rows(lines, separator))
    if _ends_in_a_separator(rows):
        rows = [TextRow(row.line, row.cells[:-1]) if not row.cells[-1] else row for row in rows]
    if SUMMARY.fullmatch(rows[-1].cells[0]):
        raise InputError(
            f"line {rows[-1].line} is labelled {rows[-1].cells[0]!r}, so it may sum up the others "
            f"or be a raven: delete it, or change its label"
        )
    rows, text_columns = without_text_columns(rows, dimension)
    heading, rows = _take_headings(rows)
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            have, want = len(row.cells), len(rows[0].cells)
            raise InputError(
                f"{_place(row, min(have, want), text_columns)}: this row has {have} cells, "
                f"and line {rows[0].line} has {want}"
            )
    skipped = 1 if _has_index(heading, rows, dimension) else 0
    return _numbers(rows, skipped=skipped, separator=separator, text_columns=text_columns)


def _place(row: TextRow, column: int, text_columns: set[int]) -> str:
    """Where a cell is in the file, which still has its columns of text."""
    for removed in sorted(text_columns):
        if removed <= column:
            column += 1
    return f"line {row.line}, column {column + 1}"


def _separator(lines: list[TextLine], dimension: int | None) -> str:
    """Lines such as `1,5` are one number or two, which only the dimension or a header can tell."""
    sample = lines[:_SAMPLE] + lines[_SAMPLE:][-_SAMPLE:]
    separator = find_separator(sample)
    data = [line.text.strip() for line in sample if re.match(r'\s*"?[+-]?[.,]?\d', line.text)]
    if separator != ";" or not data or any(";" in line for line in data):
        return separator
    if dimension == 1 or not any("," in line for line in data):
        return " "
    is_doubtful = dimension is None and all(map(NUMBER.fullmatch, data))
    if is_doubtful and not re.search(r"[^\W\d].*,.*[^\W\d]", lines[0].text):
        raise InputError(
            f"{data[0]!r} may be two whole numbers, or one with a decimal comma: "
            f"give the dimension, or write decimal points"
        )
    return ","


def _ends_in_a_separator(rows: list[TextRow]) -> bool:
    """Whether the last column is empty throughout, and has no heading either."""
    width = len(rows[-1].cells)
    return width > 1 and not any(row.cells[-1] for row in rows if len(row.cells) == width)


def _has_fractions(rows: list[TextRow], first: int = 0) -> bool:
    return any("." in cell or "," in cell for row in rows[:100] for cell in row.cells[first:])


def _is_title(cells: list[str], width: int) -> bool:
    """Whether these are words, and not a row of `width` numbers with a slip in it."""
    if len(cells) == 1 < width and re.search(r"\s[^\W\d_]{3}", cells[0]):
        return True  # such as "30 ravens"
    numbers = [cell for cell in cells if MEANT_AS_NUMBER.fullmatch(cell)]
    if not cells or cells[0] in numbers:
        return False
    mostly_words = 2 * len(numbers) < len(cells) and not re.search("[.,]", "".join(numbers))
    return mostly_words or (len(cells) != width and len(numbers) < width - 1)


def _take_headings(rows: list[TextRow]) -> tuple[list[str], list[TextRow]]:
    """Split off titles and a header. Returns the header's cells, and the rows of data."""
    heading: list[str] = []
    width, count = len(rows[-1].cells), 0
    for row in rows[:_MOST_HEADINGS]:
        numbered = len(row.cells) == width > 1 and counts_up(row.cells[1:])
        numbered = numbered and bool(INDEX_HEADING.fullmatch(row.cells[0]))
        if not (numbered or _is_title([cell for cell in row.cells if cell], width)):
            break
        if numbered or not any(map(NUMBER.fullmatch, row.cells)):
            heading = row.cells
        count += 1
    rows = rows[count:]
    if not rows:
        raise InputError("it has no row of numbers")
    first = rows[0]
    if counts_up(first.cells) and not heading and len(rows) > 1:
        if len(first.cells) == width - 1 > 1 and _has_fractions(rows[1:]):
            return first.cells, rows[1:]
        doubt = f"line {first.line} counts up, so it may be a header or a raven"
        unlike_the_rest = width > 1 and all(_has_fractions([row]) for row in rows[1:100])
        if first.cells[0] == "0" and unlike_the_rest:
            raise InputError(f"{doubt}: delete it, or write its numbers with decimals")
        if first.cells[0] == "0" or unlike_the_rest:
            warnings.warn(f"{doubt}. It was taken as a raven", stacklevel=4)
    return heading, rows


def _has_index(heading: list[str], rows: list[TextRow], dimension: int | None) -> bool:
    first, width = [row.cells[0] for row in rows], len(rows[0].cells)
    if width == 1:
        return False
    whole = not any("." in cell or "," in cell for cell in first)
    if len(heading) == width and INDEX_HEADING.fullmatch(heading[0]):
        return whole or bool(heading[0])
    unheaded = len(heading) == width - 1 and whole and len(set(first)) == len(first)  # as from R
    if not (unheaded or counts_up(first)):
        return False
    if dimension is not None:
        return dimension == width - 1
    if len(heading) == width and re.sub(r"\d", "", heading[0]) == re.sub(r"\d", "", heading[1]):
        return False  # x1, x2, ...
    if unheaded and width > 2 and counts_up(first):
        return True
    if unheaded or len(rows) > 2 or (len(rows) == 2 and _has_fractions(rows, 1)):
        raise InputError(
            f"column 1 {'has no heading' if unheaded else 'counts up'}, so it may be an index or a "
            f"coordinate: give the dimension, head the column 'index', or write it with decimals"
        )
    return False


def _numbers(
    rows: list[TextRow], *, skipped: int, separator: str, text_columns: set[int]
) -> Floats:
    points = np.empty((len(rows), len(rows[0].cells) - skipped))
    marks = DecimalMarks(separator)
    for index, row in enumerate(rows):
        cells = row.cells[skipped:]
        if all(map(NUMBER.fullmatch, cells)):
            points[index] = " ".join(cells).translate(AS_PYTHON).split()
            marks.see(cells, row.line)
            wrong = np.flatnonzero(~np.isfinite(points[index])).tolist()
        else:
            wrong = [n for n, cell in enumerate(cells) if not NUMBER.fullmatch(cell)]
        if wrong:
            cell = cells[wrong[0]]
            cause = f"{reprlib.repr(cell)} is not a finite number" if cell else "the cell is empty"
            raise InputError(f"{_place(row, wrong[0] + skipped, text_columns)}: {cause}")
    marks.check()
    return points
