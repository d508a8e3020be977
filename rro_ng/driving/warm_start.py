"""The `warm_start` argument: evaluations from before a run, from a log or from arrays."""

import os
import reprlib
import warnings
from typing import Any, NamedTuple

import numpy as np

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.errors import InputError
from rro_ng.spaces.goals import Goal, SeveralTerms, SumOfSquares, TradeOff
from rro_ng.storage.files import file_path
from rro_ng.storage.log import read_log
from rro_ng.storage.series import RESIDUALS, read_series

from .formulation import Translator
from .given_constraints import GivenConstraints
from .settings import Settings


class Known(NamedTuple):
    """Evaluations from before a run: `(n, P)` values of the parameters, and their results.

    `values` are `(n,)`, or `(n, m)` for a goal with several terms, with the user's signs.
    """

    points: Floats
    values: Floats
    constraints: Floats | None = None


def read_warm_start(
    settings: Settings, translator: Translator, constraints: GivenConstraints
) -> Known | None:
    """The evaluations that belong to this problem and have a result. A warning counts the others.

    Raises:
        InputError: If they cannot be read, do not fit the problem, or none is of use.
    """
    given, goal = settings.algorithm.warm_start, settings.problem.goal
    if given is None or isinstance(given, Known):
        return given
    if isinstance(given, str | os.PathLike):
        log = settings.records.log
        if log is not None and file_path("log", log) == file_path("warm_start", given):
            raise InputError(
                "warm_start is this run's own log: leave it out to resume that run, or name "
                "another log to start a new one from it"
            )
        known = _from_log(given, goal, translator.box.dimension)
    elif isinstance(given, tuple | list) and len(given) == 2:
        counted = 0 if constraints.are_functions else constraints.count
        known = _from_arrays(given[0], given[1], goal, translator.box.dimension, counted)
    else:
        raise InputError(
            f"warm_start must be a log's path or (points, values), got {reprlib.repr(given)}"
        )
    points, values, table = _of_use(known, translator)
    values = goal.read("the values of warm_start", values, len(points))
    losses = None if isinstance(goal, TradeOff) else goal.values(values)
    return Known(points, values, constraints.values_at(points, table, losses))


def _from_log(path: str | os.PathLike[str], goal: Goal, dimension: int) -> Known:
    table = read_log(path)
    columns = list(table.parameters.values())
    for name, column in table.parameters.items():
        if isinstance(column, list):
            raise InputError(
                f"warm_start {path} has text in its column {name}, and this run takes only numbers"
            )
    if len(columns) != dimension:
        raise InputError(
            f"warm_start {path} has the parameters {reprlib.repr(list(table.parameters))}, and "
            f"this run needs {dimension}"
        )
    logged, wanted = table.objectives.shape[1] or 1, goal.size if isinstance(goal, TradeOff) else 1
    if logged != wanted:
        raise InputError(
            f"warm_start {path} is from a run with {logged} objective(s), and this one has "
            f"{wanted}: pass (points, values) with the values that this run needs"
        )
    values = table.objectives if isinstance(goal, TradeOff) else table.values
    if isinstance(goal, SumOfSquares):
        values = _residuals(path, table.ids.tolist())
    return Known(np.column_stack(columns), values, table.constraints)


def _residuals(path: str | os.PathLike[str], ids: list[int]) -> Floats:
    """`(n, m)`, with NaN for the evaluations that have none."""
    series, table = read_series(path), None
    for row, id in enumerate(ids):
        residuals = series.get(id, {}).get(RESIDUALS)
        if residuals is not None:
            table = np.full((len(ids), len(residuals)), np.nan) if table is None else table
            table[row] = residuals
    if table is None:
        raise InputError(
            f"warm_start {path} has no residuals: it must be the log of a fit, with its .series "
            f"file beside it"
        )
    return table


def _from_arrays(points: object, values: object, goal: Goal, dimension: int, count: int) -> Known:
    """Each of `values` is what the function returned: its terms, then `count` constraint values."""
    given = checks.real_array("the points of warm_start", points)
    is_flat = given.ndim < 2 and (dimension == 1 or given.size in (0, dimension))
    rows = given.reshape(-1, dimension) if is_flat else given
    if rows.ndim != 2 or rows.shape[1] != dimension:
        raise InputError(
            f"the points of warm_start must have shape (n, {dimension}), got {given.shape}"
        )
    if not len(rows):
        return Known(rows, np.empty(0), np.empty((0, count)))
    results = checks.real_array("the values of warm_start", values)
    has_rows = len(rows) == 1 or results.shape[:1] == (len(rows),)
    width = results.size // len(rows) - count
    is_several = isinstance(goal, SeveralTerms)
    if not has_rows or width < 1 or (width > 1 and not is_several):
        each = f"its {goal.noun}" if isinstance(goal, SeveralTerms) else "one value"
        then = f" and then {count} constraint value(s)" if count else ""
        raise InputError(
            f"the values of warm_start must have, for each of {len(rows)} point(s), {each}{then}, "
            f"got shape {results.shape}"
        )
    results = results.reshape(len(rows), -1)
    return Known(rows, results[:, :width] if is_several else results[:, 0], results[:, width:])


def _of_use(known: Known, translator: Translator) -> Known:
    points, values, constraints = known
    assert constraints is not None
    if not len(points):
        return known
    box, space = translator.box, translator.space
    reasons: dict[str, Any] = {
        "with no result": np.isnan(values.reshape(len(points), -1)).any(axis=1),
        "outside the bounds": ~((box.low <= points) & (points <= box.high)).all(axis=1),
    }
    if space is not None:
        reasons["with a fraction for a whole number"] = (space.snap(points) != points).any(axis=1)
    is_used, counts = np.ones(len(points), dtype=bool), []
    for reason, applies in reasons.items():
        if (is_used & applies).any():
            counts.append(f"{np.count_nonzero(is_used & applies)} point(s) {reason}")
        is_used &= ~applies
    if not is_used.any():
        raise InputError(f"warm_start has no evaluation to start from: {', '.join(counts)}")
    if counts:
        warnings.warn(f"warm_start: passed over {', '.join(counts)}", stacklevel=6)
    return Known(points[is_used], values[is_used], constraints[is_used])
