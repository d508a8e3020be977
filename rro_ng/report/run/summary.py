"""What a run has found: its best point, the limits that hold it there, and its failures."""

import os
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rro_ng.arrays import Floats, Ints, Mask
from rro_ng.driving.diagnostics import ConstraintState, bound_state, constraint_states, table_points
from rro_ng.errors import InputError
from rro_ng.spaces.feasibility import violations
from rro_ng.storage.description import RunDescription, Variable
from rro_ng.storage.files import user_path
from rro_ng.storage.log import EvaluationTable, read_log
from rro_ng.storage.run_folder import LOG, RunFolder, is_run_folder

_NUMBER = re.compile(r"0x[0-9a-f]+|[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?")


class BestPoint(NamedTuple):
    """A run's answer. `row` is its place in the log, or None if it was never evaluated there."""

    point: Floats
    value: float
    violation: float
    row: int | None


class FailureGroup(NamedTuple):
    """The failures with one status whose reasons differ only in numbers. `reason` is the first."""

    status: str
    reason: str
    ids: list[int]


class RunSummary:
    """A run as its report shows it, from a folder of `rro-ng run` or from a log alone.

    Attributes:
        folder: None for a log alone, which tells neither the bounds nor the direction.
        table: The log.
        result: What the run returned, or None if it has not ended.
        kept: The evaluations' folders that still exist, by id.
        points: `(n, D)` the parameters' values, a choice as its index.
        succeeded: `(n,)` whether an evaluation gave a value.
        violation: `(n,)` the largest constraint value, or 0 where feasible.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        path = user_path(path)
        if path.name == LOG and is_run_folder(path.parent):
            path = path.parent
        self.folder = RunFolder(path) if path.is_dir() else None
        # The result is read first, so that the log has all that led to it.
        self.result = self.folder.result() if self.folder else None
        self.kept = self.folder.kept() if self.folder else {}
        self.table, self.description = _of_folder(self.folder) if self.folder else _of_log(path)
        self.parameters = self.description.parameters
        self.points = table_points(self.table, self.parameters)
        self.succeeded: Mask = ~np.isnan(self.table.values)
        self.violation = violations(self.table.constraints)
        self.sign = -1 if self.description.maximize else 1
        self.best_logged = self._best_logged()
        self.best = self._returned() or self.best_logged

    @property
    def feasible(self) -> Mask:
        return np.asarray(self.succeeded & (self.violation == 0))

    def best_so_far(self, order: Ints) -> Floats:
        """The best feasible value after each evaluation in `order`, or NaN before there is one."""
        losses = np.where(self.feasible, self.sign * self.table.values, np.nan)
        return np.asarray(self.sign * np.fmin.accumulate(losses[order]))

    def bound_states(self) -> list[str]:
        """For each parameter of the best point: such as "on the lower bound", or nothing."""
        if self.best is None or self.folder is None:
            return [""] * len(self.parameters)
        pairs = zip(self.parameters, self.best.point, strict=True)
        return [bound_state(parameter, number) for parameter, number in pairs]

    def constraint_states(self) -> list[ConstraintState]:
        """At `best`, or at `best_logged` if `best` has no row."""
        if self.best is None or self.best_logged is None:
            return []
        row = self.best_logged.row if self.best.row is None else self.best.row
        assert row is not None
        losses = self.sign * self.table.values
        return constraint_states(self.parameters, self.points, losses, self.table.constraints, row)

    def failures(self) -> list[FailureGroup]:
        """The commonest first."""
        table = self.table
        rows: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for row, (status, reason) in enumerate(zip(table.statuses, table.reasons, strict=True)):
            if status != "ok":
                kind, _, detail = reason.partition(": ")  # an exit status is part of the kind
                rows[status, kind, _NUMBER.sub("#", detail)].append(row)
        return [
            FailureGroup(table.statuses[own[0]], table.reasons[own[0]], table.ids[own].tolist())
            for own in sorted(rows.values(), key=len, reverse=True)
        ]

    def _best_logged(self) -> BestPoint | None:
        rows = np.flatnonzero(self.succeeded)
        if not len(rows):
            return None
        order = np.lexsort((self.sign * self.table.values[rows], self.violation[rows]))
        row = int(rows[order[0]])
        value, violation = float(self.table.values[row]), float(self.violation[row])
        return BestPoint(self.points[row], value=value, violation=violation, row=row)

    def _returned(self) -> BestPoint | None:
        """Under noise, or after a warm start, the result may not be the log's best."""
        if self.result is None or self.result["fun"] is None:
            return None
        point = np.array([each.number(self.result["x"][each.name]) for each in self.parameters])
        value, violation = self.result["fun"], self.result["constr_violation"]
        same = np.flatnonzero((self.points == point).all(axis=1) & (self.table.values == value))
        return BestPoint(
            point,
            value=value,
            violation=np.inf if violation is None else violation,
            row=int(same[0]) if len(same) else None,
        )


def _of_folder(folder: RunFolder) -> tuple[EvaluationTable, RunDescription]:
    description = folder.description
    names = [parameter.name for parameter in description.parameters]
    if not folder.log.exists() or not folder.log.stat().st_size:
        return _empty_table(names, description.constraints), description
    choices = [parameter.name for parameter in description.parameters if parameter.choices]
    table = read_log(folder.log, text_columns=choices)
    if list(table.parameters) != names or table.constraints.shape[1] != description.constraints:
        raise InputError(f"{folder.log} is not this run's log: its columns are another problem's")
    return table, description


def _empty_table(names: list[str], constraints: int) -> EvaluationTable:
    nothing = np.empty(0)
    return EvaluationTable(
        ids=np.empty(0, dtype=np.int64),
        statuses=[],
        values=nothing,
        starts=nothing,
        seconds=nothing,
        workers=[],
        constraints=np.empty((0, constraints)),
        parameters=dict.fromkeys(names, nothing),
        reasons=[],
    )


def _of_log(log: Path) -> tuple[EvaluationTable, RunDescription]:
    """With ranges that just hold the logged points."""
    table, parameters = read_log(log), []
    for name, column in table.parameters.items():
        if isinstance(column, list):
            choices = tuple(sorted(set(column)))
            parameters.append(Variable(name, low=0, high=len(choices) - 1, choices=choices))
        else:
            low, high = (column.min(), column.max()) if len(column) else (0, 0)
            parameters.append(Variable(name, low=float(low), high=float(high)))
    return table, RunDescription(
        name=log.name,
        objective="",
        parameters=tuple(parameters),
        constraints=table.constraints.shape[1],
        algorithm="",
    )
