"""The objective of a problem file: its program or its Python function, called by name."""

import difflib
import reprlib
from collections.abc import Mapping
from pathlib import Path

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.errors import EvaluationFailed, InputError
from rro_ng.evaluation.programs.runner import ProgramRunner
from rro_ng.evaluation.returned import Evaluation, NamedOutputs, WrongCount, point_outputs
from rro_ng.reading.expressions import CONSTANTS
from rro_ng.reading.problem import ProblemFile
from rro_ng.storage.description import Setting
from rro_ng.storage.evaluation_folders import EvaluationFolders
from rro_ng.storage.run_folder import EVALUATIONS


class ByName:
    """Takes the search's numbers, and passes on the parameters by name."""

    def __init__(self, problem: ProblemFile, out: Path) -> None:
        self._description = problem.description
        self._function = problem.function
        self._scoring = problem.scoring
        self._runner = None
        if problem.command is not None:
            folders = EvaluationFolders(
                out.absolute() / EVALUATIONS,
                failures=problem.keep_failures,
                keep_all=problem.keep_all,
            )
            self._runner = runner_for(problem, folders)

    def __call__(self, numbers: Floats) -> Evaluation:
        settings = self._description.settings(numbers)
        if self._runner is not None:
            return self._runner(settings)
        assert self._function is not None
        returned = self._function(**settings)
        printed = self._scoring.printed
        outputs: NamedOutputs = {}
        if isinstance(returned, Mapping) and printed:
            raise WrongCount(
                f"the objective returned a dict with {reprlib.repr(list(returned))}, so the "
                f'problem file must say what to make of it: write minimize = "..."'
            )
        if not printed:
            outputs, returned = self._outputs(returned, settings), []
        else:
            returned = checks.real_array("values", point_outputs(returned, printed)).ravel()
        self._check_names({**outputs, **settings})
        try:
            return Evaluation(self._scoring.row({**outputs, **settings}, returned), outputs)
        except InputError as error:
            raise EvaluationFailed(str(error)) from None

    def _outputs(self, returned: object, settings: Mapping[str, Setting]) -> NamedOutputs:
        """The numbers and series of a dict. Its other entries, such as notes, are left out."""
        if not isinstance(returned, Mapping):
            raise EvaluationFailed(
                f"the objective must return a dict of outputs, got {reprlib.repr(returned)}"
            )
        outputs: dict[str, float | Floats] = {}
        for name, value in returned.items():
            if not isinstance(name, str) or not name or name in settings:
                continue
            try:
                numbers = checks.real_array(name, value)
            except InputError:
                continue
            if numbers.size:
                outputs[name] = numbers.ravel() if numbers.ndim else numbers.item()
        return outputs

    def _check_names(self, known: Mapping[str, object]) -> None:
        for name in self._scoring.names:
            if name not in known and name not in CONSTANTS:
                near = difflib.get_close_matches(name, known, n=1)
                hint = f"Did you mean {near[0]}?" if near else f"Known: {', '.join(known)}"
                raise EvaluationFailed(
                    f"the output {name} is missing from what {self._description.objective} "
                    f"returned. {hint}"
                )


def runner_for(problem: ProblemFile, folders: EvaluationFolders | None) -> ProgramRunner:
    assert problem.command is not None
    return ProgramRunner(
        problem.command,
        problem.template,
        problem.scoring,
        timeout=problem.description.timeout,
        folders=folders,
        outputs=problem.outputs,
        formats=problem.description.formats,
    )


def row_width(problem: ProblemFile) -> int | None:
    """The `outputs` of its evaluator: None if the goal has several terms."""
    scoring = problem.scoring
    return None if scoring.fit or len(scoring.objectives) > 1 else 1 + scoring.constraints
