"""What a run has found: its best point, the limits that hold it there, and its failures."""

import os
import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rro_ng.arrays import Floats, Ints, Mask
from rro_ng.driving.diagnostics import (
    BOUND_NAMES,
    ConstraintState,
    Gains,
    bound_state,
    constraint_states,
    progress,
    table_points,
)
from rro_ng.errors import InputError
from rro_ng.spaces.feasibility import violations
from rro_ng.storage.description import Aim, Limit, RunDescription, Variable
from rro_ng.storage.files import user_path
from rro_ng.storage.log import EvaluationTable, read_log
from rro_ng.storage.run_folder import LOG, RunFolder, is_run_folder
from rro_ng.storage.series import RESIDUALS, read_series

#: A spreadsheet that saves the log leaves a number with at least this many digits.
_FEWEST_DIGITS = 3

_NUMBER = re.compile(r"0x[0-9a-f]+|[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?")


class ShownPoint(NamedTuple):
    """A point with its results, in the user's signs.

    Attributes:
        values: `(m,)` its objectives, or `(1,)` its value.
        row: Its place in the log, or None if it was never evaluated there.
        id: Likewise, its id.
    """

    point: Floats
    values: Floats
    violation: float
    row: int | None = None
    id: int | None = None

    @property
    def value(self) -> float:
        return float(self.values[0])


class LimitState(NamedTuple):
    """One limit at the run's answer.

    Attributes:
        quantity: In the user's units.
        note: "violated", "binds", "nearly active" or "slack".
        logged: Its state at the best point that is in the log.
    """

    limit: Limit
    quantity: float | None
    note: str
    logged: ConstraintState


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
        objective_names: One name for each objective, or for the one value.
        signs: For each objective, -1 if it is maximised and otherwise 1.
        losses: `(n,)` the values, with the sign that makes lower better.
        limits: One for each constraint. One that has no expression is named for its column.
        best: The run's answer, or until it has ended the best in the log. A front has none.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        path = user_path(path)
        if path.name == LOG and is_run_folder(path.parent):
            path = path.parent
        self.folder = RunFolder(path) if path.is_dir() else None
        # The result is read first, so that the log has all that led to it.
        self.result = self.folder.result() if self.folder else None
        self.returned_limits = (self.result or {}).get("limits", [])
        self.kept = self.folder.kept() if self.folder else {}
        self.table, self.description = _of_folder(self.folder) if self.folder else _of_log(path)
        self.log = self.folder.log if self.folder else path
        self.parameters = self.description.parameters
        self.points = table_points(self.table, self.parameters)
        self.succeeded: Mask = ~np.isnan(self.table.values)
        self.violation = violations(self.table.constraints)
        aims = self.description.objectives or self._plain_aims()
        self.objective_names = [aim.text for aim in aims]
        self.signs = np.array([-1 if aim.maximize else 1 for aim in aims])
        self.sign = int(self.signs[0])
        self.losses: Floats = self.sign * self.table.values
        self.limits = self.description.limits or _plain_limits(self.description.constraints)
        self.best_logged = None if self.is_front else self._best_logged()
        self.best = None if self.is_front else self._returned() or self.best_logged

    @property
    def is_front(self) -> bool:
        return len(self.signs) > 1

    @property
    def value_name(self) -> str:
        return self.objective_names[0]

    @property
    def best_in_log(self) -> ShownPoint | None:
        """`best`, or `best_logged` if `best` has no row."""
        return self.best if self.best and self.best.row is not None else self.best_logged

    @property
    def feasible(self) -> Mask:
        return np.asarray(self.succeeded & (self.violation == 0))

    def best_so_far(self, order: Ints) -> Floats:
        """The best feasible value after each evaluation in `order`, or NaN before there is one."""
        losses = np.where(self.feasible, self.losses, np.nan)
        return np.asarray(self.sign * np.fmin.accumulate(losses[order]))

    def gains(self) -> Gains:
        """The best of a warm start counts as the level at which the run began."""
        earlier = self.folder.earlier() if self.folder else []
        level = [self.sign * each.values[0] for each in earlier if (each.constraints <= 0).all()]
        gains = progress(np.append(level, np.where(self.feasible, self.losses, np.nan)))
        return gains._replace(last_gain=max(gains.last_gain - len(level), 0))

    def bound_notes(self) -> dict[str, str]:
        """By name, such as "on the lower bound", or nothing.

        The result has the last word, since a fit judges by the size of each parameter.
        """
        if self.folder is None or self.best is None:
            return {}
        pairs = zip(self.parameters, self.best.point, strict=True)
        notes = {each.name: bound_state(each, number) for each, number in pairs}
        returned = (self.result or {}).get("on_bounds", {})
        return notes | {name: f"on the {BOUND_NAMES[side]}" for name, side in returned.items()}

    def limit_states(self) -> list[LimitState]:
        """By the run's result if that has them, since its answer may not be in the log."""
        states = []
        for number, logged in enumerate(self.constraint_states()):
            limit = self.limits[number]
            quantity = limit.quantity_at(logged.value)
            note = "binds" if logged.binds else logged.state
            if self.best is not self.best_in_log and self.returned_limits:
                returned = self.returned_limits[number]
                known = None not in (returned["value"], returned["bound"])
                quantity = returned["value"] - returned["bound"] + limit.bound if known else None
                note = "binds" if returned["binds"] else "slack" if returned["met"] else "violated"
            elif self.returned_limits and self.returned_limits[number]["binds"]:
                note = "binds"  # A point of the warm start may show that.
            states.append(LimitState(limit, quantity, note, logged))
        return states

    def constraint_states(self) -> list[ConstraintState]:
        """At `best_in_log`."""
        best = self.best_in_log
        if best is None or best.row is None:
            return []
        constraints = self.table.constraints
        return constraint_states(self.parameters, self.points, self.losses, constraints, best.row)

    def best_outputs(self) -> dict[str, Any]:
        """By name, a number or a list of them."""
        if self.result is not None and self.result.get("outputs"):
            return dict(self.result["outputs"])
        if self.best is None or self.best.row is None:
            return {}
        numbers = {name: float(each[self.best.row]) for name, each in self.table.outputs.items()}
        series = self.series(self.best)
        return numbers | {name: each.tolist() for name, each in series.items() if name != RESIDUALS}

    def series(self, point: ShownPoint | None) -> dict[str, Floats]:
        """By name, the series that are stored beside the log for a point."""
        if point is None or point.id is None:
            return {}
        return read_series(self.log).get(point.id, {})

    def logged(self, row: int) -> ShownPoint:
        values = self._all_values()[row]
        return self._design(self.points[row], values, float(self.violation[row]), row)

    def returned_front(self) -> list[ShownPoint]:
        """The result's front, which may have points of a warm start. It is empty until the end."""
        entries = (self.result or {}).get("front", [])
        rows = {point.tobytes(): row for row, point in enumerate(self.points)} if entries else {}
        designs = []
        for entry in entries:
            point, values = self._point(entry["x"]), np.array(entry["fun"], dtype=np.float64)
            if np.isfinite(values).all():
                row = rows.get(point.tobytes())
                row = self._row_of(point, values) if row is None else row
                designs.append(self._design(point, values, 0.0, row))
        return designs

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

    def _plain_aims(self) -> list[Aim]:
        if count := self.table.objectives.shape[1]:
            return [Aim(f"objective_{number}") for number in range(count)]
        return [Aim("cost" if self.description.fit else "value", self.description.maximize)]

    def _all_values(self) -> Floats:
        return self.table.objectives if self.is_front else self.table.values[:, None]

    def _best_logged(self) -> ShownPoint | None:
        rows = np.flatnonzero(self.succeeded)
        if not len(rows):
            return None
        return self.logged(int(rows[np.lexsort((self.losses[rows], self.violation[rows]))[0]]))

    def _returned(self) -> ShownPoint | None:
        """Under noise, or after a warm start, the result may not be the log's best."""
        if self.result is None or self.result["fun"] is None:
            return None
        point, values = self._point(self.result["x"]), np.array([self.result["fun"]])
        violation = self.result["constr_violation"]
        violation = np.inf if violation is None else violation
        return self._design(point, values, violation, self._row_of(point, values))

    def _point(self, settings: dict[str, Any]) -> Floats:
        numbers = [each.number(settings[each.name]) for each in self.parameters]
        return np.array(numbers, dtype=np.float64)

    def _design(
        self, point: Floats, values: Floats, violation: float, row: int | None
    ) -> ShownPoint:
        number = None if row is None else int(self.table.ids[row])
        return ShownPoint(point, values, violation=violation, row=row, id=number)

    def _row_of(self, point: Floats, values: Floats) -> int | None:
        """The row that has these numbers to the most digits, since the log may have lost some."""
        rows, digits = np.arange(len(self.points)), np.zeros(len(self.points), dtype=int)
        columns = [*self.points.T, *self._all_values().T]
        for column, number in zip(columns, [*point, *values], strict=True):
            forms = {float(f"{number:.{count}g}"): count for count in range(_FEWEST_DIGITS, 18)}
            rows = rows[np.isin(column[rows], list(forms))]
            digits[rows] += np.array([forms[cell] for cell in column[rows]], dtype=int)
        return int(rows[digits[rows].argmax()]) if len(rows) else None


def _plain_limits(count: int) -> tuple[Limit, ...]:
    names = [f"constraint_{number}" for number in range(count)]
    return tuple(Limit(f"{name} <= 0", name, bound=0.0, upper=True) for name in names)


def _of_folder(folder: RunFolder) -> tuple[EvaluationTable, RunDescription]:
    description = folder.description
    names = [parameter.name for parameter in description.parameters]
    if not folder.log.exists() or not folder.log.stat().st_size:
        return _empty_table(names, description), description
    choices = [parameter.name for parameter in description.parameters if parameter.choices]
    table = read_log(folder.log, text_columns=choices)
    if list(table.parameters) != names or table.constraints.shape[1] != description.constraints:
        raise InputError(f"{folder.log} is not this run's log: its columns are another problem's")
    return table, description


def _empty_table(names: list[str], description: RunDescription) -> EvaluationTable:
    nothing = np.empty(0)
    return EvaluationTable(
        ids=np.empty(0, dtype=np.int64),
        statuses=[],
        values=nothing,
        starts=nothing,
        seconds=nothing,
        workers=[],
        constraints=np.empty((0, description.constraints)),
        parameters=dict.fromkeys(names, nothing),
        reasons=[],
        objectives=np.empty((0, len(description.objectives))),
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
