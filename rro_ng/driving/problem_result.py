"""The result of a problem file's run in the user's names (docs/reference/run-folder.md)."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.reading.expressions import CONSTANTS
from rro_ng.reading.problem import ProblemFile
from rro_ng.spaces.feasibility import violations
from rro_ng.storage.curves import Curve
from rro_ng.storage.description import Setting
from rro_ng.storage.designs import Design
from rro_ng.storage.log import read_log
from rro_ng.storage.run_folder import RunFolder
from rro_ng.storage.series import RESIDUALS, read_series

from .diagnostics import bound_side, constraint_states, progress, table_points
from .least_squares import fit_result
from .result import Result
from .run import Snapshot

#: A point of a warm start comes back from the search's coordinates within this share of itself.
_ROUNDING = 1e-9
#: With more numbers than this in all, the series of a front stay in the run's folder only.
_MOST_NUMBERS_OF_A_FRONT = 1_000_000


class NamedResult:
    """Finds a run's answer among its evaluations: first those of its warm start, then its log's.

    Attributes:
        summary: What `result.json` holds. JSON has no NaN or infinity, so they are None.
        curves: Of a fit, with the best point's values if they are known.
    """

    def __init__(self, problem: ProblemFile, folder: RunFolder, snapshot: Snapshot) -> None:
        self._problem = problem
        self._variables = problem.description.parameters
        self._gather(folder)
        result = snapshot.result
        self.curves: Mapping[str, Curve] = {}
        summary: dict[str, Any] = {
            "x": None,
            "fun": None,
            "constr_violation": result.constr_violation,
            "nfev": result.nfev,
            "nfail": result.nfail,
            "nit": result.nit,
            "success": result.success,
            "message": result.message,
            "outputs": {},
        }
        if len(problem.scoring.objectives) > 1:
            summary["front"] = self._front()
        elif not np.isnan(result.x).any():
            summary |= self._best(result) | self._progress()
            if problem.scoring.fit is not None:
                summary |= self._fit(snapshot, summary)
        self.summary: dict[str, Any] = as_json(summary)

    def _gather(self, folder: RunFolder) -> None:
        choices = [each.name for each in self._variables if each.choices]
        self._log = log = read_log(folder.log, text_columns=choices)
        self._series = read_series(folder.log)
        self._earlier = earlier = folder.earlier()
        values = log.objectives if log.objectives.shape[1] else log.values[:, None]
        self._points = np.vstack(
            [*(each.point for each in earlier), table_points(log, self._variables)]
        )
        self._values = np.vstack([*(each.values for each in earlier), values])
        self._constraints = np.vstack([*(each.constraints for each in earlier), log.constraints])
        self._losses = self._values[:, 0] * self._problem.scoring.signs[0]

    def _design(self, row: int) -> Design:
        """With its outputs in the order of the problem file."""
        logged = row - len(self._earlier)
        found = self._earlier[row].outputs if logged < 0 else self._logged_outputs(logged)
        names = [name for name in self._problem.description.outputs if name in found]
        outputs = {name: found[name] for name in [*names, *found] if name != RESIDUALS}
        return Design(self._points[row], self._values[row], self._constraints[row], outputs)

    def _logged_outputs(self, row: int) -> Mapping[str, float | Floats]:
        singles = {name: float(column[row]) for name, column in self._log.outputs.items()}
        return {**singles, **self._series.get(int(self._log.ids[row]), {})}

    def _settings(self, point: Floats) -> dict[str, Setting]:
        settings = self._problem.description.settings(point)
        return {name: settings[name] for name in self._problem.names}

    def _best(self, result: Result) -> dict[str, Any]:
        row = self._row_of(result)
        design = None if row is None else self._design(row)
        point = result.x if design is None else design.point
        settings, outputs = self._settings(point), {} if design is None else design.outputs
        sides = {
            each.name: bound_side(each, x) for each, x in zip(self._variables, point, strict=True)
        }
        return {
            "x": settings,
            "fun": result.fun,
            "outputs": outputs,
            "limits": [] if row is None else self._limits(row, {**outputs, **settings}),
            "on_bounds": {name: side for name, side in sides.items() if side is not None},
        }

    def _row_of(self, result: Result) -> int | None:
        """The evaluation that the result is. Under noise, it may be an estimate that is none."""
        has_value = ~np.isnan(self._losses)
        is_near = np.isclose(self._points, result.x, rtol=_ROUNDING, atol=0).all(axis=1)
        is_exact = (self._points == result.x).all(axis=1)
        is_equal = self._values[:, 0] == result.fun
        is_equal &= violations(self._constraints) == result.constr_violation
        for fits in (is_exact & is_equal, is_near & is_equal, is_equal, is_near & has_value):
            rows = np.flatnonzero(fits)
            if len(rows):
                return int(rows[np.abs(self._values[rows, 0] - result.fun).argmin()])
        return None

    def _limits(self, row: int, values: Mapping[str, Any]) -> list[dict[str, Any]]:
        conditions = self._problem.scoring.conditions
        states = constraint_states(
            self._variables, self._points, self._losses, self._constraints, row
        )
        limits = []
        for number, state in enumerate(states):
            text, sides = f"constraint_{number} <= 0", (state.value, 0.0)
            if conditions:
                limit = conditions[number].limit
                text, sides = limit.text, (limit.quantity_at(state.value), limit.bound)
                if set(conditions[number].names) <= {*values, *CONSTANTS}:
                    sides = conditions[number].sides(values)
            met = state.value <= 0
            limits.append(
                {
                    "text": text,
                    "value": sides[0],
                    "bound": sides[1],
                    "met": met,
                    "binds": state.binds,
                }
            )
        return limits

    def _progress(self) -> dict[str, Any]:
        """The best of a warm start counts as the level at which the run began."""
        losses = np.where(violations(self._constraints) > 0, np.nan, self._losses)
        course = progress(losses)
        return {
            "improving": course.improving,
            "last_gain": max(0, course.last_gain - len(self._earlier)),
        }

    def _front(self) -> list[dict[str, Any]]:
        rows = self._problem.scoring.leading(self._values, self._constraints)
        rows = [row for row in rows if violations(self._constraints[row]) == 0]
        front, room = [], _MOST_NUMBERS_OF_A_FRONT // max(1, len(rows))
        for design in map(self._design, rows):
            outputs = design.outputs
            if sum(map(np.size, outputs.values())) > room:
                outputs = {name: value for name, value in outputs.items() if not np.ndim(value)}
            front.append(
                {"x": self._settings(design.point), "fun": design.values, "outputs": outputs}
            )
        return front

    def _fit(self, snapshot: Snapshot, summary: Mapping[str, Any]) -> dict[str, Any]:
        data, outputs = self._problem.scoring.fit, summary["outputs"]
        assert data is not None
        if set(data.names) <= outputs.keys():
            self.curves = {
                name: curve._replace(fitted=data.simulated(name, outputs))
                for name, curve in data.curves.items()
            }
        fit = fit_result(snapshot, absolute_sigma=data.keys["sigma"] is not None)
        names = [each.name for each in self._variables]
        held = int((fit.on_bound & ~fit.undetermined).sum())
        freedom = data.size - len(names) + held + fit.redundant
        on_bound = zip(self._variables, fit.x, fit.on_bound, strict=True)
        sides = {each.name: bound_side(each, x, within=0.5) for each, x, is_on in on_bound if is_on}
        return {
            "on_bounds": summary["on_bounds"] | sides,
            "standard_errors": dict(zip(names, fit.standard_errors, strict=True)),
            "fit": {
                "residuals": data.size,
                "degrees_of_freedom": freedom,
                "reduced_chi_square": 2 * fit.cost / freedom if freedom > 0 else None,
                "correlations": [[names[i], names[j], r] for i, j, r in fit.correlations],
                "undetermined": [names[n] for n in np.flatnonzero(fit.undetermined)],
            },
        }


def as_json(value: Any) -> Any:
    """With plain lists and numbers, and None for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: as_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
