"""Finding a column of a program's table, from the lines that stand above its first row."""

import csv
import difflib
import itertools
import re
from collections.abc import Iterator, Sequence

from ..headings import find_columns
from ..printed_numbers import read_row
from .output import Missing, quote

#: A line that only sets the headings apart from the rows.
RULE = re.compile(r"[-=_+|\s]*")

_COMMENT_MARK = re.compile(r"^\s*[#%!]+")
#: A word, with the unit in brackets that may follow it.
_WORD_AND_UNIT = re.compile(r'"[^"]*"|\S+(?: [(\[][^()\[\]]*[)\]])?')
_LIST_IN_BRACKETS = re.compile(r"\(([^()]*,[^()]*)\)")
#: A whole number, such as a node's, and after it only numbers with decimals.
_NUMBERED_ROW = re.compile(r"\s*\d+(\s+[^\s.]*\.\S*)+\s*")


def column_index(column: int | str, above: Sequence[str], first_row: str, width: int) -> int:
    """The place of a column in a row of `width` cells, from 0, or from the end if negative.

    Raises:
        Missing: If the table has no such column.
    """
    if isinstance(column, int):
        if abs(column) > width:
            raise Missing(f"there are only {width} column(s): {quote(first_row)}")
        return column - 1 if column > 0 else column
    seen: list[str] = []
    for headings in _possible_headings(above, first_row):
        if len(headings) == width:
            found = find_columns(dict(enumerate(headings)), [column])
            if found:
                return found[column]
            seen += headings
    near = difflib.get_close_matches(column, seen, n=1)
    hint = f"Is it {near[0]!r}?" if near else f"Give its number, from 1 to {width}"
    nearest = next((line for line in reversed(above) if not RULE.fullmatch(line)), "")
    shown = f" under {quote(nearest)}" if nearest and not near else ""
    raise Missing(f"no column is headed {column!r}. {hint}{shown}")


def csv_widths(line: str) -> dict[str, int]:
    """For each separator with which this line is a CSV file's headings, their count."""
    widths = {}
    for separator in ";,\t":
        cells = csv_cells(line.rstrip().removesuffix(separator), separator)
        is_only_aligned = separator == "\t" and not all(cells)
        if cells and not is_only_aligned and not any(map(read_row, cells)):
            widths[separator] = len(cells)
    return widths


def csv_cells(line: str, separator: str) -> list[str]:
    """The trimmed cells of a line, or none if it does not have the separator."""
    if separator not in line:
        return []
    if '"' not in line:
        return list(map(str.strip, line.split(separator)))
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # A cell is far too long.
        return []
    return list(map(str.strip, cells))


def _possible_headings(above: Sequence[str], first_row: str) -> Iterator[list[str]]:
    """Each line, from the nearest up, split in each way in which programs write headings."""
    rule = ""
    for line in reversed(above):
        if RULE.fullmatch(line):
            rule = line
            continue
        text = _COMMENT_MARK.sub("", line).strip(" \t\f|")
        for separator in ",;\t|":
            yield csv_cells(text, separator)
            yield csv_cells(text.removesuffix(separator), separator)
        yield re.split(r"\s{2,}", text)
        yield [word.strip('"') for word in _WORD_AND_UNIT.findall(text)]
        yield text.split()
        yield _over_dashes(line, rule)
        for listed in _LIST_IN_BRACKETS.findall(text):
            yield csv_cells(listed, ",")
            if _NUMBERED_ROW.fullmatch(first_row):  # CalculiX does not list the node's column.
                yield ["", *csv_cells(listed, ",")]


def _over_dashes(line: str, rule: str) -> list[str]:
    """The text above each stretch of a rule that has a gap between the columns."""
    starts = [stretch.start() for stretch in re.finditer(r"\S+", rule)]
    return [line[start:stop].strip() for start, stop in itertools.pairwise([*starts, len(line)])]
