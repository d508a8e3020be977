"""`rro-ng run --check`: one evaluation of the start, shown in full."""

import tempfile
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.driving.formulation import Translator
from rro_ng.driving.free_constraints import AllowedRegion
from rro_ng.driving.problem_objective import ByName, row_width, runner_for
from rro_ng.driving.problem_result import as_json
from rro_ng.driving.problem_run import formulation_of, free_constraints, read_earlier, start_of
from rro_ng.evaluation.choice import open_evaluator
from rro_ng.evaluation.launcher import launcher_hidden
from rro_ng.reading.digests import with_digests
from rro_ng.reading.outputs.output import Reading
from rro_ng.reading.problem import ProblemFile
from rro_ng.reading.scoring import Condition
from rro_ng.storage import description
from rro_ng.storage.folders import Folder


def check(problem: ProblemFile, out: Path | None) -> dict[str, Any]:
    """Read the warm start, and evaluate the start in a new folder under `out` or the system's."""
    earlier = None if problem.warm_start is None else read_earlier(problem, with_digests(problem))
    wanted = start_of(problem)
    start = _allowed(problem, wanted)
    settings = problem.description.settings(start)
    findings: dict[str, Any] = {"x": {name: settings[name] for name in problem.names}}
    if start is not wanted:
        findings["start_breaks"] = _broken_limits(problem, wanted)
    if problem.command is None:
        findings |= _call_function(problem, start)
    else:
        findings |= _run_program(problem, settings, out)
    row = findings.pop("row")
    findings |= {"fun": None, "constraints": [], "limits": []}
    if findings["status"] == "ok":
        findings |= _scores(problem, row, findings["outputs"] | settings)
    findings["budget"] = problem.description.budget
    findings["earlier"] = 0 if earlier is None else len(earlier.table)
    return dict(as_json(findings))


def _allowed(problem: ProblemFile, start: Floats) -> Floats:
    """The start itself, or if it breaks a limit on parameters alone, a point that does not."""
    free = free_constraints(problem)
    if free is None or (free.fun(start[None]) <= 0).all():
        return start
    translator = Translator(formulation_of(problem), None)
    region = AllowedRegion(free, translator, problem.description.constraints, start=None)
    point = region.repaired(translator.coordinates(start[None])[0], id=0)
    return np.asarray(translator.values(point[None])[0])


def _broken_limits(problem: ProblemFile, point: Floats) -> list[dict[str, Any]]:
    settings = problem.description.settings(point)
    limits = [_limit(each, settings) for each in problem.scoring.conditions if each.limit.free]
    return [limit for limit in limits if not limit["met"]]


def _limit(condition: Condition, values: Mapping[str, Any]) -> dict[str, Any]:
    value, bound = condition.sides(values)
    met = condition.excess(values) <= 0
    return {"text": condition.limit.text, "value": value, "bound": bound, "met": met}


def _scores(problem: ProblemFile, row: Floats, named: Mapping[str, Any]) -> dict[str, Any]:
    scoring = problem.scoring
    (values,), (constraints,) = scoring.split(row[None])
    scores = {
        "fun": values if len(values) > 1 else values[0],
        "objectives": [each.text for each in scoring.objectives],
        "constraints": constraints,
        "limits": [_limit(each, named) for each in scoring.conditions],
    }
    if scoring.fit is not None:
        scores["measurements"] = {
            name: len(each.measured) for name, each in scoring.fit.curves.items()
        }
    if np.isnan(row).any():
        scores |= {"status": "failed", "reason": "NaN stands for a number, and counts as worst"}
    return scores


def _run_program(
    problem: ProblemFile, settings: Mapping[str, description.Setting], out: Path | None
) -> dict[str, Any]:
    parent = None if out is None else Folder(out).path
    folder = Path(tempfile.mkdtemp(prefix="rro-ng-check-", dir=parent)).absolute()
    stamps = _stamps(problem.sources)
    began = time.perf_counter()
    attempt = runner_for(problem, folders=None).run_in(folder, settings, number=0)
    seconds = time.perf_counter() - began
    for name, stamp in _stamps(problem.sources).items():
        if stamp != stamps[name]:
            warnings.warn(
                f"the program changed {problem.sources[name]}, which all evaluations share. If "
                f"{name} is its output, move that file away, and each will write its own",
                stacklevel=2,
            )
    places: dict[str, dict[str, Any]] = {}
    for output in problem.outputs if attempt.found else ():
        found, place = attempt.found[output.name], {"file": output.source}
        if isinstance(found, Reading):
            places[output.name] = place | {"line": found.line, "text": found.text}
        else:
            places[output.name] = place | {"missing": str(found)}
    findings = {
        "command": attempt.words,
        "folder": str(folder),
        "last_line": attempt.line,
        "reads_last_line": problem.scoring.printed > 0,
        "outputs": attempt.outputs,
        "places": places,
        "row": attempt.row,
    }
    return findings | {"seconds": seconds, "status": attempt.status, "reason": attempt.reason}


def _stamps(files: Mapping[str, Path]) -> dict[str, int | None]:
    return {
        name: file.stat().st_mtime_ns if file.exists() else None for name, file in files.items()
    }


def _call_function(problem: ProblemFile, start: Floats) -> dict[str, Any]:
    """In a process of its own, as in a run, so that a crash or a hang is reported."""
    objective = ByName(problem, out=Path())
    outputs = row_width(problem)
    with (
        launcher_hidden(),
        open_evaluator(objective, vectorized=False, outputs=outputs, killable=True) as evaluator,
        evaluator.dispatcher(skip=True, timeout=problem.description.timeout) as dispatcher,
    ):
        dispatcher.submit([0], start[None])
        outcomes = dispatcher.collect(1)
        while not outcomes:
            outcomes = dispatcher.collect(1)
    piece = outcomes[0].piece
    if piece.error is not None:
        raise piece.error
    findings: dict[str, Any] = {
        "objective": problem.description.objective,
        "seconds": outcomes[0].seconds,
    }
    findings |= {"row": piece.values.ravel(), "outputs": dict(*piece.named)}
    if not piece.failures:
        return findings | {"status": "ok", "reason": ""}
    failure = piece.failures[0]
    reason = _own_frames(piece.trace) if failure.status == "failed" else ""
    return findings | {"status": failure.status, "reason": reason or failure.reason}


def _own_frames(trace: str) -> str:
    """A traceback from the user's function on, or nothing if it did not get that far."""
    package = f'  File "{Path(description.__file__).parent.parent}'
    adapters = f'  File "{Path(__file__).parent.parent}'
    lines = trace.splitlines()
    for number, line in enumerate(lines):
        if line.startswith('  File "') and not line.startswith((package, adapters)):
            return "\n".join(lines[number:]).strip()
    return ""
