"""Earlier evaluations to start from: a log, or a user's own table (docs/guides/warm-start.md)."""

import collections
import difflib
import math
import re
import reprlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.errors import InputError
from rro_ng.storage.description import RunDescription, Setting, Variable, as_text
from rro_ng.storage.run_folder import LOG, RunFolder, is_run_folder

from .headings import ChoiceFinder, find_columns, find_header
from .table_text import (
    NUMBER,
    SUMMARY,
    DecimalMarks,
    TextLine,
    TextRow,
    as_number,
    counts_up,
    filled_lines,
    is_remark,
    split_rows,
)
from .text import decode, read_bytes

#: Room for the log of 100,000 evaluations of 40 parameters.
MAX_BYTES = 128 * 1024**2

_LOG_OPENS_WITH = ["id", "status", "value", "start", "seconds", "worker"]
_FAILED = re.compile(r"fail(ed|ure)?|timeout|crash(ed)?|error", re.I)
#: A cell with no digit, or with a spreadsheet's error, stands for an evaluation with no result.
_HAS_RESULT = re.compile(r"^(?!#).*\d")
_NAME_THE_RESULTS = (
    "Rename a column, or name the results' columns in the problem file: "
    'warm_start = { file = "...", value = "...", constraints = ["..."] }'
)


class Earlier(NamedTuple):
    """Evaluations as `(n, P)` points, with a choice as its index, `(n,)` and `(n, k)` results."""

    points: Floats
    values: Floats
    constraints: Floats


@dataclass(frozen=True)
class WarmStart:
    """A file of earlier evaluations or a run's folder, and the headings of its results.

    With no `constraints`, their columns are headed as in a log.
    """

    path: Path
    value: str = "value"
    constraints: tuple[str, ...] = ()

    def read(self, problem: RunDescription) -> Earlier:
        """The rows that belong to this problem and have a result. A warning counts the others.

        Raises:
            InputError: With the cause, and for a bad cell its line and column.
        """
        columns = self.constraints or [f"constraint_{n}" for n in range(problem.constraints)]
        path = self.path / LOG if is_run_folder(self.path) else self.path
        try:
            is_of_a_run = path.name == LOG and is_run_folder(path.parent)
            fixed = RunFolder(path.parent).description.fixed if is_of_a_run else {}
            text = decode(read_bytes(path, MAX_BYTES))
            if "\0" in text:
                raise InputError("it is not text: save it as CSV")
            sheet = _Sheet(filled_lines(text), problem, results=[self.value, *columns], fixed=fixed)
            numbers = sheet.numbers()
        except (InputError, OSError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise InputError(f"warm start {self.path}: {cause}") from None
        if sheet.passed_over:
            warnings.warn(f"warm start {self.path}: {sheet.passed_over}", stacklevel=2)
        count = len(problem.parameters)
        return Earlier(numbers[:, :count], numbers[:, count], numbers[:, count + 1 :])


class _PassOver(Exception):
    """A row is of no use, for the reason given, though nothing is wrong with the file."""


class _Sheet:
    """A table whose columns are found by their headings.

    Args:
        results: The headings of the value and the constraints.
        fixed: For a run's log, the parameters that it has no columns for. They are added.
    """

    def __init__(
        self,
        lines: list[TextLine],
        problem: RunDescription,
        *,
        results: list[str],
        fixed: Mapping[str, Setting],
    ) -> None:
        self._problem = problem
        names = [variable.name for variable in problem.parameters]
        header = find_header(lines, [*names, *results])
        self._width = len(header.cells)
        self._header = [*header.cells, *fixed]
        self._added = [as_text(value) for value in fixed.values()]
        self._is_log = header.cells[: len(_LOG_OPENS_WITH)] == _LOG_OPENS_WITH
        self._marks = DecimalMarks(header.separator)
        self._unused: dict[str, list[int]] = collections.defaultdict(list)

        headings = self._parameters_headings()
        found = find_columns(headings, [*names, *problem.fixed])
        _require(names, found, headings, remedy="Each parameter that varies needs a column")
        self._columns = [found[name] for name in names]
        self._choices = {
            found[each.name]: ChoiceFinder(each.choices)
            for each in problem.parameters
            if each.choices
        }
        self._fixed = {
            found[name]: ChoiceFinder([value])
            for name, value in problem.fixed.items()
            if name in found
        }

        taken = set(found.values())
        others = {column: text for column, text in enumerate(self._header) if column not in taken}
        found = find_columns(others, [*results, "status"])
        _require(results, found, others, remedy=_NAME_THE_RESULTS)
        self._results = [found[name] for name in results]
        self._status = found.get("status")
        self._has_labels = 0 in others and 0 not in self._results

        below = lines[header.place + 1 :]
        data = [line for line in below if self._is_data(line.text, header.separator)]
        self._rows = split_rows(data, header.separator)

    @property
    def passed_over(self) -> str:
        """What to say of the rows that were of no use, or nothing."""
        counts = [
            f"{len(lines)} row(s) {reason} (the first on line {lines[0]})"
            for reason, lines in self._unused.items()
        ]
        return f"passed over {', '.join(counts)}" if counts else ""

    def numbers(self) -> Floats:
        """For each row of use: the parameters, the value and the constraints."""
        width = self._width
        has_row_names = len(self._rows) > 1 and counts_up([row.cells[0] for row in self._rows])
        has_row_names &= all(len(row.cells) == width + 1 and row.cells[-1] for row in self._rows)
        table = np.empty((len(self._rows), len(self._columns) + len(self._results)))
        count = 0
        for row in self._rows:
            cells = row.cells[1:] if has_row_names else row.cells  # as R writes them
            if any(cells[width:]):
                raise InputError(
                    f"line {row.line} has {len(cells)} cells, and the header has {width}: put "
                    f"quotes around a cell that has the separator in it"
                )
            is_torn = self._is_log and row is self._rows[-1] and len(cells) < width
            row = TextRow(row.line, cells[:width] + [""] * (width - len(cells)) + self._added)
            if is_torn or self._is_heading(row):
                continue
            try:
                table[count] = self._read(row)
                count += 1
            except _PassOver as reason:
                self._unused[str(reason)].append(row.line)
        self._marks.check()
        if not count:
            raise InputError(f"it has no evaluation to start from. {self.passed_over}".strip())
        return table[:count]

    def _parameters_headings(self) -> dict[int, str]:
        """In a log a parameter may be named like one of the log's own columns, so those are out."""
        headings = dict(enumerate(self._header))
        if self._is_log:
            for column in (*range(len(_LOG_OPENS_WITH)), self._width - 1):
                headings.pop(column, None)
        return headings

    def _is_data(self, line: str, separator: str) -> bool:
        """A choice in the first column may open with #, as a comment does."""
        if not is_remark(line):
            return True
        return 0 in self._choices and self._choices[0].find(line.split(separator)[0]) is not None

    def _is_heading(self, row: TextRow) -> bool:
        """The header again, as in files that were joined, or a row of units under it."""
        if row.cells[: self._width] == self._header[: self._width]:
            return True
        used = [row.cells[column] for column in self._columns + self._results]
        has_choice = any(each.find(row.cells[n]) is not None for n, each in self._choices.items())
        is_first = row.line == self._rows[0].line
        return is_first and not has_choice and not any(map(NUMBER.match, used))

    def _read(self, row: TextRow) -> list[float]:
        cells = row.cells
        if self._status is not None and _FAILED.fullmatch(cells[self._status]):
            raise _PassOver("that failed")
        if self._has_labels and SUMMARY.fullmatch(cells[0]):
            raise _PassOver("that sum up the others")
        if not any(cells[column] for column in self._columns):
            raise _PassOver("with no point")
        if not all(_HAS_RESULT.search(cells[column]) for column in self._results):
            raise _PassOver("with no result")
        results = [self._number(row, column) for column in self._results]
        variables = zip(self._columns, self._problem.parameters, strict=True)
        point = [self._parameter(row, column, variable) for column, variable in variables]
        for column, value in self._fixed.items():
            if cells[column] and value.find(cells[column]) is None:
                raise _PassOver(f"with another value of the fixed {self._header[column]}")
        return point + results

    def _parameter(self, row: TextRow, column: int, variable: Variable) -> float:
        if variable.choices:
            index = self._choices[column].find(row.cells[column])
            if index is None and not row.cells[column]:
                raise self._bad_cell(row, column)
            if index is None:
                raise _PassOver(f"whose {variable.name} is none of its choices")
            return index
        number = self._number(row, column)
        if not variable.low <= number <= variable.high:
            raise _PassOver(f"whose {variable.name} is outside its range")
        if variable.integer and not number.is_integer():
            raise _PassOver(f"whose {variable.name} is not a whole number")
        return number

    def _number(self, row: TextRow, column: int) -> float:
        number = as_number(row.cells[column])
        if not math.isfinite(number):
            raise self._bad_cell(row, column)
        self._marks.see([row.cells[column]], row.line)
        return number

    def _bad_cell(self, row: TextRow, column: int) -> InputError:
        cell = row.cells[column]
        cause = f"{reprlib.repr(cell)} is not a finite number" if cell else "the cell is empty"
        return InputError(f"line {row.line}, column {column + 1} ({self._header[column]}): {cause}")


def _require(
    names: Sequence[str], found: Mapping[str, int], headings: Mapping[int, str], *, remedy: str
) -> None:
    """Refuse a table in which one of these names has no column."""
    free = [text for column, text in headings.items() if column not in found.values()]
    for name in names:
        if name not in found:
            near = difflib.get_close_matches(name, free, n=1)
            hint = f"Is it {near[0]!r}?" if near else f"The other headings are {free[:30]}."
            raise InputError(f"no column is headed {name!r}. {hint} {remedy}")
