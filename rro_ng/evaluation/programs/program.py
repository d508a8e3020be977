"""`Program`: an external program as an objective for `minimize`."""

import os
import reprlib
from collections.abc import Collection, Sequence
from pathlib import Path

from numpy.typing import ArrayLike

from rro_ng import checks
from rro_ng.errors import InputError, unknown
from rro_ng.reading.scoring import Scoring
from rro_ng.storage.description import Setting
from rro_ng.storage.evaluation_folders import KEPT_FAILURES, EvaluationFolders
from rro_ng.storage.files import user_path

from .command import Command, misspelt_in_decks, unused_parameters
from .placeholders import BUILT_IN, Placeholders
from .runner import ProgramRunner
from .template import Template


class Program:
    """An objective that runs an external program, in a fresh folder for each point.

    The last line of the program's standard output that is not blank holds the value, and then
    the constraints' values. A non-zero exit, no number or a timeout raises `EvaluationFailed`,
    which `minimize(..., on_error="skip")` counts as a failure.

    Args:
        command: A list of words, or text that is split into words. No shell runs it. `{name}`
            stands for a parameter, `{id}` for the evaluation's number, and `{input}` for a file
            with all values on one line. Paths are relative to the current folder.
        names: The name of each coordinate of a point.
        integers: The names whose values are written as whole numbers.
        template: A folder that is copied for each evaluation. Files that end in `.in` have their
            placeholders filled, and lose that ending.
        constraints: How many numbers follow the value. Give `minimize` the same count.
        timeout: Seconds after which the program is killed, with all that it started.
        folder: Where to run, and to keep the folders of failures and of the best point. Use one
            for each problem. By default temporary folders are used, and none is kept.
        keep_failures: How many folders of failures are kept in `folder`.
        keep_all: Keep every evaluation's folder in `folder`.

    Raises:
        InputError: For a missing program, a misspelt placeholder or a name that nothing uses.
    """

    def __init__(
        self,
        command: str | Sequence[str | os.PathLike[str]],
        names: Sequence[str],
        *,
        integers: Collection[str] = (),
        template: str | os.PathLike[str] | None = None,
        constraints: int = 0,
        timeout: float | None = None,
        folder: str | os.PathLike[str] | None = None,
        keep_failures: int = KEPT_FAILURES,
        keep_all: bool = False,
    ) -> None:
        self._names = _checked_names(names)
        self._integers = set(integers)
        for name in self._integers - set(self._names):
            raise unknown("name in integers:", name, self._names)

        placeholders = Placeholders(self._names)
        files = Template(None if template is None else _absolute(template), placeholders)
        line = Command(_words(command), placeholders, base=Path.cwd(), template=files)
        mistakes = [*line.mistakes, *files.mistakes, *misspelt_in_decks(line, files)]
        mistakes += unused_parameters(line, files).values()
        if mistakes:
            raise InputError("\n".join(mistakes))

        failures = checks.whole("keep_failures", keep_failures, minimum=0)
        folders = None
        if folder is not None:
            files.check_outside(_absolute(folder))
            folders = EvaluationFolders(
                _absolute(folder), failures=failures, keep_all=checks.flag("keep_all", keep_all)
            )
        elif keep_all or failures != KEPT_FAILURES:
            raise InputError("keep_all and keep_failures need a place to keep folders: give folder")
        self._runner = ProgramRunner(
            line,
            files,
            Scoring(printed=1 + checks.whole("constraints", constraints, minimum=0)),
            timeout=None if timeout is None else checks.positive("timeout", timeout),
            folders=folders,
        )

    def __call__(self, x: ArrayLike) -> float | list[float]:
        """The value at a point, or with constraints a list of it and their values."""
        point = checks.real_array("x", x)
        if point.shape != (len(self._names),):
            raise InputError(
                f"the program has {len(self._names)} names, but got a point of shape {point.shape}"
            )
        settings: dict[str, Setting] = dict(zip(self._names, point.tolist(), strict=True))
        for name in self._integers:
            if not float(settings[name]).is_integer():
                raise InputError(
                    f"{name} is among the program's integers, but got {settings[name]}: "
                    f"pass integrality to minimize"
                )
            settings[name] = int(settings[name])
        row = self._runner(settings).row.tolist()
        return row if len(row) > 1 else float(row[0])


def _checked_names(names: Sequence[str]) -> list[str]:
    listed = [] if isinstance(names, str) else list(names)
    are_text = all(isinstance(name, str) and name for name in listed)
    if not listed or not are_text or len(set(listed)) < len(listed):
        raise InputError(f"names must be a list of distinct names, got {reprlib.repr(names)}")
    for name in set(listed) & set(BUILT_IN):
        raise InputError(f"{{{name}}} is a placeholder of rro-ng's own: choose another name")
    return listed


def _words(command: str | Sequence[str | os.PathLike[str]]) -> str | list[str]:
    if isinstance(command, str):
        return command
    try:
        return [os.fsdecode(word) for word in command]
    except TypeError:
        raise InputError(
            f"command must be text, or a list of texts and paths, got {reprlib.repr(command)}"
        ) from None


def _absolute(path: str | os.PathLike[str]) -> Path:
    return user_path(path).absolute()
