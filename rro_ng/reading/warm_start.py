"""Earlier evaluations to start from: a run's log, or a user's table (docs/guides/warm-start.md)."""

import array
import collections
import math
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.errors import InputError
from rro_ng.spaces.fields import written
from rro_ng.storage.description import RunDescription, Setting, Variable, as_text
from rro_ng.storage.designs import Design
from rro_ng.storage.log import MAX_SAVED_BYTES
from rro_ng.storage.log_format import Layout
from rro_ng.storage.run_folder import FRONT, LOG, RunFolder, is_run_folder
from rro_ng.storage.series import RESIDUALS, read_series

from .expressions import CONSTANTS
from .headings import ChoiceFinder, find_columns
from .named_table import NamedTable, require_columns
from .scoring import Scoring
from .table_text import NUMBER, SUMMARY, TextRow, as_number
from .text import errors_about

#: A cell with no digit, or with a spreadsheet's error, stands for a value that is not known.
_HAS_VALUE = re.compile(r"^(?!#).*\d")
_FAILED = re.compile(r"fail(ed|ure)?|timeout|crash(ed)?|error", re.I)
#: A value within this share of a step from one of the steps is that step, but for rounding.
_ON_STEP = 1e-6
_NAME_THE_RESULTS = (
    "Rename a column, or name the results' columns in the problem file: "
    'warm_start = { file = "...", value = "...", constraints = ["..."] }'
)
_NAME_THE_OUTPUTS = "Its rows are scored anew, so it must have each output that this problem uses"


class Earlier(NamedTuple):
    """Evaluations from before a run, scored for its problem.

    Attributes:
        table: For each, its `P` parameters, with a choice as its index, and then its row.
        leaders: The best of them, or their front, with outputs. They may be the new run's answer.
        problem: That of the run which they are from, if they are from one.
    """

    table: Floats
    leaders: list[Design]
    problem: RunDescription | None


@dataclass(frozen=True)
class WarmStart:
    """A file of earlier evaluations or a run's folder, and the headings of its results.

    With no `constraints`, their columns are headed as in a log.
    """

    path: Path
    value: str = "value"
    constraints: tuple[str, ...] = ()

    def read(self, problem: RunDescription, scoring: Scoring) -> Earlier:
        """The rows that belong to this problem and have a result. A warning counts the others.

        Raises:
            InputError: With the cause, and for a bad cell its line and column.
        """
        path = self.path / LOG if is_run_folder(self.path) else self.path
        numbered = [f"constraint_{n}" for n in range(scoring.printed_constraints)]
        with errors_about(f"warm start {self.path}"):
            if path.is_dir():
                raise InputError("this folder holds no run: name a run's folder, or a CSV file")
            real = Path(os.path.realpath(path))
            is_of_a_run = real.name in (LOG, FRONT) and is_run_folder(real.parent)
            source = RunFolder(real.parent).description if is_of_a_run else None
            old = source if real.name == LOG else None
            if old is not None and scoring.printed and (old.objectives or old.fit):
                raise InputError("its values came from outputs: give this problem a minimize too")
            sheet = _Sheet(
                path,
                problem,
                scoring,
                results=[self.value, *(self.constraints or numbered)],
                fixed={} if old is None else old.fixed,
            )
            table, leaders = sheet.read()
        if sheet.passed_over:
            warnings.warn(f"warm start {self.path}: {sheet.passed_over}", stacklevel=2)
        if old is not None and old.earlier:
            warnings.warn(
                f"warm start {self.path}: that run began from {old.earlier} earlier evaluation(s), "
                f"which are not in its log and are left out. Its answer may have been one of them",
                stacklevel=2,
            )
        return Earlier(table, leaders, source)


class _PassOver(Exception):
    """A row is of no use, for the reason given, though nothing is wrong with the file."""


class _Sheet:
    """Finds a problem's parameters, outputs and results in a table, and scores its rows.

    Args:
        results: The headings of the value and the constraints that a program would print.
        fixed: For a run's log, the parameters that it has no columns for. They are added.
    """

    def __init__(
        self,
        path: Path,
        problem: RunDescription,
        scoring: Scoring,
        *,
        results: list[str],
        fixed: Mapping[str, Setting],
    ) -> None:
        self._problem = problem
        self._scoring = scoring
        self._added = [as_text(value) for value in fixed.values()]
        self._unused: collections.Counter[str] = collections.Counter()
        self._first_unused: dict[str, int] = {}
        names = [variable.name for variable in problem.parameters]
        self._table = NamedTable(path, [*names, *results, *scoring.names], MAX_SAVED_BYTES)
        self._headings = [*self._table.headings, *fixed]
        self._layout = Layout.of(self._table.headings)
        self._series = {} if self._layout is None else read_series(path)
        others = self._find_parameters()
        self._find_results(others, results)

    @property
    def passed_over(self) -> str:
        """What to say of the rows that were of no use, or nothing."""
        counts = [
            f"{count} row(s) {reason} (the first on line {self._first_unused[reason]})"
            for reason, count in self._unused.items()
        ]
        return f"passed over {', '.join(counts)}" if counts else ""

    def read(self) -> tuple[Floats, list[Design]]:
        """The `table` and the `leaders` of `Earlier`."""
        numbers, lines = array.array("d"), array.array("q")
        for count, row in enumerate(self._table.rows(self._is_choice)):
            is_torn = self._layout is not None and len(row.cells) < len(self._table.headings) - 1
            row = self._filled(row)
            if is_torn or (count == 0 and self._is_units(row)):
                continue
            try:
                numbers.extend(self._scored(row))
                lines.append(row.line)
            except _PassOver as reason:
                self._unused[str(reason)] += 1
                self._first_unused.setdefault(str(reason), row.line)
        self._table.marks.check()
        if not lines:
            raise InputError(f"it has no evaluation to start from. {self.passed_over}".strip())
        table = np.frombuffer(numbers).reshape(len(lines), -1)
        return table, self._leaders(table, lines)

    def _find_parameters(self) -> dict[int, str]:
        """Returns the other columns. In a log, a parameter may be named like one of those."""
        headings = dict(enumerate(self._headings))
        if self._layout is not None:
            headings = {n: text for n, text in headings.items() if n >= len(self._table.headings)}
            headings |= {column: name for name, column in self._layout.parameters.items()}
        variables, fixed = self._problem.parameters, self._problem.fixed
        remedy = "Each parameter that varies needs a column"
        found = require_columns([each.name for each in variables], headings, remedy, list(fixed))
        self._columns = [found[each.name] for each in variables]
        self._choices = {
            found[each.name]: ChoiceFinder(each.choices) for each in variables if each.choices
        }
        self._fixed = {found[name]: ChoiceFinder([fixed[name]]) for name in fixed if name in found}
        return {n: text for n, text in enumerate(self._headings) if n not in found.values()}

    def _find_results(self, others: dict[int, str], results: list[str]) -> None:
        problem = self._problem
        parameters = {*problem.fixed, *(each.name for each in problem.parameters)}
        if self._layout is None:
            wanted = dict.fromkeys([*self._scoring.names, *problem.outputs])
            self._outputs = find_columns(
                others, [name for name in wanted if name not in parameters]
            )
        else:
            self._outputs = self._layout.outputs
        series = next(iter(self._series.values()), {})
        at_hand = {*parameters, *self._outputs, *series, *CONSTANTS.keys() - problem.outputs.keys()}
        others = {n: text for n, text in others.items() if n not in self._outputs.values()}
        found = find_columns(others, [*results, "status"])
        self._status = found.get("status")

        objectives = self._scoring.objectives
        lacks_outputs = len(objectives) == 1 and not at_hand.issuperset(objectives[0].names)
        if lacks_outputs and self._layout is None and results[0] in found:
            # The user has worked out the objective, and put it in a column of its own.
            self._scoring = replace(self._scoring, printed=1, objectives=())
        lacking = [name for name in self._scoring.names if name not in at_hand]
        if lacking and self._layout is not None:
            raise InputError(f"it has no output {lacking[0]}. {_NAME_THE_OUTPUTS}")
        require_columns(lacking, others, _NAME_THE_OUTPUTS)
        printed = results if self._scoring.printed else []
        found = require_columns(printed, others, _NAME_THE_RESULTS)
        self._printed = [found[name] for name in printed]
        self._needed = [name for name in self._scoring.names if name not in parameters]
        self._needed = [name for name in self._needed if name in self._outputs or name in series]
        self._has_labels = 0 in others and 0 not in self._printed

    def _is_choice(self, first_cell: str) -> bool:
        """A choice in the first column may open with #, as a comment does."""
        return 0 in self._choices and self._choices[0].find(first_cell) is not None

    def _filled(self, row: TextRow) -> TextRow:
        lacking = len(self._table.headings) - len(row.cells)
        return TextRow(row.line, row.cells + [""] * lacking + self._added)

    def _is_units(self, row: TextRow) -> bool:
        used = [*self._columns, *self._printed, *self._outputs.values()]
        has_choice = any(each.find(row.cells[n]) is not None for n, each in self._choices.items())
        return not has_choice and not any(NUMBER.match(row.cells[column]) for column in used)

    def _scored(self, row: TextRow) -> list[float]:
        """The point, and then its row."""
        cells = row.cells
        if self._status is not None and _FAILED.fullmatch(cells[self._status]):
            raise _PassOver("that failed")
        if self._has_labels and SUMMARY.fullmatch(cells[0]):
            raise _PassOver("that sum up the others")
        if not any(cells[column] for column in self._columns):
            raise _PassOver("with no point")
        results = [self._result(row, column) for column in self._printed]
        outputs = self._needed_outputs(row)
        variables = zip(self._columns, self._problem.parameters, strict=True)
        point = [self._parameter(row, column, variable) for column, variable in variables]
        for column, value in self._fixed.items():
            if cells[column] and value.find(cells[column]) is None:
                raise _PassOver(f"with another value of the fixed {self._headings[column]}")
        if len(results) < 1 + self._scoring.constraints:
            results = self._scoring.row(outputs | self._problem.settings(point), results).tolist()
        if any(map(math.isnan, results)):
            raise _PassOver("with no result")
        return point + results

    def _result(self, row: TextRow, column: int | None) -> float:
        if column is None or not _HAS_VALUE.search(row.cells[column]):
            raise _PassOver("with no result")
        return self._table.number(row, column)

    def _needed_outputs(self, row: TextRow) -> dict[str, Setting | Floats]:
        series = self._series_of(row) if set(self._needed) - self._outputs.keys() else {}
        return {
            name: series[name] if name in series else self._result(row, self._outputs.get(name))
            for name in self._needed
        }

    def _series_of(self, row: TextRow) -> dict[str, Floats]:
        series = self._series.get(int(row.cells[0]), {}) if row.cells[0].isdecimal() else {}
        return {name: numbers for name, numbers in series.items() if name != RESIDUALS}

    def _parameter(self, row: TextRow, column: int, variable: Variable) -> float:
        name = variable.name
        if variable.choices:
            index = self._choices[column].find(row.cells[column])
            if index is None and not row.cells[column]:
                raise self._table.bad_cell(row, column)
            if index is None:
                raise _PassOver(f"whose {name} is none of its choices")
            return index
        number = self._table.number(row, column)
        if not variable.low <= number <= variable.high:
            raise _PassOver(f"whose {name} is outside its range")
        if variable.integer and not number.is_integer():
            raise _PassOver(f"whose {name} is not a whole number")
        steps = 0.0 if variable.step is None else (number - variable.low) / variable.step
        if abs(steps - round(steps)) > _ON_STEP:
            raise _PassOver(f"whose {name} lies between its steps")
        form = "" if variable.integer or variable.step else self._problem.formats.get(name, "")
        if form and float(written(number, form)) != number:
            raise _PassOver(f"whose {name} has more digits than its format")
        return number

    def _leaders(self, table: Floats, lines: "array.array[int]") -> list[Design]:
        """A second pass gets their outputs, so that the first need keep none."""
        points, rows = np.hsplit(table, [len(self._columns)])
        values, constraints = self._scoring.split(rows)
        leading = self._scoring.leading(values, constraints)
        places = {lines[place]: place for place in leading}
        has_outputs = bool(self._outputs or self._series)
        outputs: dict[int, dict[str, float | Floats]] = {place: {} for place in leading}
        for row in self._table.rows(self._is_choice) if has_outputs else ():
            if row.line in places:
                cells = self._filled(row).cells
                singles = {name: as_number(cells[column]) for name, column in self._outputs.items()}
                outputs[places[row.line]] = {**singles, **self._series_of(row)}
        return [Design(points[n], values[n], constraints[n], outputs[n]) for n in leading]
