"""Rows of named cells as CSV, Markdown or plain text."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from tabulate import tabulate

Rows = Sequence[Mapping[str, Any]]


class Cells(NamedTuple):
    """Rows of cells under a header, in which a name may stand twice."""

    header: list[str]
    rows: list[list[Any]]


def as_cells(rows: Rows | Cells) -> Cells:
    if isinstance(rows, Cells):
        return rows
    return Cells(list(rows[0]) if rows else [], [list(row.values()) for row in rows])


def as_csv(rows: Rows | Cells) -> bytes:
    """Numbers keep all their digits. Text that a spreadsheet would run gets a leading quote."""
    header, cells = as_cells(rows)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in [header, *cells])
    return text.getvalue().encode()


def _inert(cell: Any) -> Any:
    if isinstance(cell, str):
        cell = printable(cell)
        return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    return "" if isinstance(cell, float) and math.isnan(cell) else cell


def printable(text: str) -> str:
    """Control characters, which could steer a terminal, as escapes."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def show(cell: Any) -> str:
    """A cell for people to read."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, float):
        return f"{cell:,.0f}" if 1e3 <= abs(cell) < 1e6 else f"{cell:.3g}"
    return printable(str(cell))


def as_text(rows: Rows | Cells, style: str = "simple") -> str:
    """A table for a terminal, or with `style="github"` for Markdown."""
    header, cells = as_cells(rows)
    shown = [[show(cell) for cell in row] for row in cells]
    return tabulate(shown, list(map(printable, header)), tablefmt=style, disable_numparse=True)
