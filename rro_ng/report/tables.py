"""Rows of named cells as CSV, Markdown or plain text."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

from tabulate import tabulate

Rows = Sequence[Mapping[str, Any]]


def as_csv(rows: Rows) -> bytes:
    """Numbers keep all their digits. Text that a spreadsheet would run gets a leading quote."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, rows[0] if rows else []))
    writer.writerows(map(_inert, row.values()) for row in rows)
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


def as_text(rows: Rows, style: str = "simple") -> str:
    """A table for a terminal, or with `style="github"` for Markdown."""
    cells = [[show(cell) for cell in row.values()] for row in rows]
    return tabulate(cells, list(rows[0]) if rows else [], tablefmt=style, disable_numparse=True)
