"""A problem file's run: its folder, its warm start, and the settings of the one run behind it."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.evaluation.evaluators import Evaluator
from rro_ng.reading.digests import with_digests
from rro_ng.reading.problem import ProblemFile
from rro_ng.reading.variables import space_of
from rro_ng.reading.warm_start import Earlier
from rro_ng.spaces import Space
from rro_ng.spaces.fields import written
from rro_ng.spaces.goals import Goal, SumOfSquares, TradeOff
from rro_ng.storage.description import RunDescription, as_text
from rro_ng.storage.files import digest_of
from rro_ng.storage.run_folder import RunFolder, RunWriter

from .formulation import Formulation, Translator
from .free_constraints import FreeConstraints
from .problem_result import NamedResult
from .run import Snapshot, run
from .settings import Settings
from .warm_start import Known

#: A warning names so many of the changes since the run of a warm start.
_MOST_CHANGES_NAMED = 10


def solve(
    problem: ProblemFile, evaluator: Evaluator, out: Path, *, progress: bool
) -> tuple[Snapshot, dict[str, Any]]:
    """Start or resume the run in `out`. Returns how it ended, and what `result.json` holds.

    An exception that ends it has as its `result` a function, which gives the latter so far.

    Args:
        evaluator: Evaluates `ByName(problem, out)`.
    """
    description, scoring = with_digests(problem), problem.scoring
    earlier = read_earlier(problem, description)
    if earlier is not None:
        digest = digest_of(earlier.table.tobytes())
        description = replace(description, warm_start=digest, earlier=len(earlier.table))
    _warn_if_exhausted(problem)
    writer = RunWriter(out)
    with writer.running(description) as folder:
        writer.write_inputs(
            earlier=None if earlier is None else earlier.leaders,
            curves=None if scoring.fit is None else scoring.fit.curves,
        )

        def so_far(snapshot: Snapshot) -> Callable[[], dict[str, Any]]:
            return lambda: NamedResult(problem, folder, snapshot).summary

        ended = run(_settings(problem, evaluator, folder, earlier, progress=progress), so_far)
        named = NamedResult(problem, folder, ended)
        writer.write_result(named.summary, named.curves)
    return ended, named.summary


def read_earlier(problem: ProblemFile, description: RunDescription) -> Earlier | None:
    """The warm start, with a warning if its model was not the one that `description` has."""
    if problem.warm_start is None:
        return None
    earlier = problem.warm_start.read(description, problem.scoring)
    changes = [] if earlier.problem is None else [*description.model_changes_since(earlier.problem)]
    if changes:
        warnings.warn(
            f"the model has changed since the run of the warm start {problem.warm_start.path}: "
            f"{'; '.join(changes[:_MOST_CHANGES_NAMED])}. Its results are taken as they are, and "
            f"one of them may be the answer. If they no longer hold, leave the warm start out",
            stacklevel=2,
        )
    return earlier


def _settings(
    problem: ProblemFile,
    evaluator: Evaluator,
    folder: RunFolder,
    earlier: Earlier | None,
    *,
    progress: bool,
) -> Settings:
    description = problem.description
    has_start = any(variable.start is not None for variable in description.parameters)
    return Settings.of(
        fun=evaluator,
        bounds=formulation_of(problem),
        goal=_goal(problem),
        constraints=description.constraints or None,
        free=free_constraints(problem),
        noisy=description.noisy,
        method=description.algorithm,
        options=description.options,
        rng=problem.seed,
        x0=start_of(problem) if has_start else None,
        warm_start=None if earlier is None else _known(problem, earlier),
        budget=description.budget,
        max_time=problem.max_time,
        target=problem.target,
        patience=problem.patience,
        timeout=description.timeout if problem.command is None else None,
        retries=problem.retries,
        asynchronous=evaluator.workers > 1,
        on_error="skip",
        log=folder.log,
        checkpoint=folder.checkpoint,
        progress=progress,
    )


def _warn_if_exhausted(problem: ProblemFile) -> None:
    size, description = _space(problem).size, problem.description
    if not description.noisy and size < (description.budget or 0):
        warnings.warn(
            f"the parameters have only {size:.0f} combinations, so a budget of "
            f"{description.budget} repeats points: lower it, or set noisy = true if their "
            f"values vary",
            stacklevel=3,
        )


def _space(problem: ProblemFile) -> Space:
    """A Python function gets its numbers as they are, and a program as they are written."""
    description = problem.description
    is_written = problem.command is not None or description.formats
    return space_of(description.parameters, description.formats if is_written else None)


def formulation_of(problem: ProblemFile) -> Formulation:
    variables, maximize = problem.description.parameters, problem.scoring.maximize
    return Formulation(
        _space(problem),
        names=[each.name for each in variables],
        choices={each.name: list(map(as_text, each.choices)) for each in variables if each.choices},
        maximize=maximize if len(maximize) > 1 else maximize[0],
    )


def _goal(problem: ProblemFile) -> Goal:
    scoring = problem.scoring
    if scoring.fit is not None:
        return SumOfSquares(scoring.fit.size)
    return TradeOff(len(scoring.objectives)) if len(scoring.objectives) > 1 else Goal()


def start_of(problem: ProblemFile) -> Floats:
    """The `(P,)` values of the first point, as the program gets them."""
    first = [each.number(each.first) for each in problem.description.parameters]
    if problem.command is not None:
        first = [float(written(number)) for number in first]
    translator = Translator(formulation_of(problem), None)
    start = translator.start(first)
    assert start is not None
    return np.asarray(translator.values(start)[0])


def free_constraints(problem: ProblemFile) -> FreeConstraints | None:
    conditions = problem.scoring.conditions
    columns = [number for number, each in enumerate(conditions) if each.limit.free]
    used = {name for column in columns for name in conditions[column].names}

    def excess(points: Floats) -> Floats:
        values: dict[str, Any] = dict(problem.description.fixed)
        for variable, column in zip(problem.description.parameters, points.T, strict=True):
            if variable.name in used and variable.choices:
                column = np.array(variable.choices, dtype=float)[column.astype(int)]
            values[variable.name] = column[:, None]
        return np.column_stack([conditions[column].excess(values) for column in columns])

    return FreeConstraints(columns, excess) if columns else None


def _known(problem: ProblemFile, earlier: Earlier) -> Known:
    description = problem.description
    ends = [len(description.parameters), earlier.table.shape[1] - description.constraints]
    points, terms, constraints = np.hsplit(earlier.table, ends)
    is_plain = type(_goal(problem)) is Goal
    return Known(
        points, terms[:, 0] if is_plain else terms, constraints if constraints.size else None
    )
