"""One evaluation by a program: make its folder, run it, read its numbers, and tidy up."""

import itertools
import math
import re
import shlex
import signal
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rro_ng.errors import EvaluationFailed
from rro_ng.spaces.feasibility import violations
from rro_ng.storage.description import Setting, as_text
from rro_ng.storage.evaluation_folders import EvaluationFolders, remove_tree

from ..objective import evaluation_id
from .command import Command
from .output import read_numbers
from .process import Ending, run_to_end
from .template import COMMAND, INPUT, Template

_LONGEST_QUOTE = 200
#: A scheduler that ends a job signals our programs too. Waiting this long lets our own signal
#: come first, so that their points are evaluated again after a resume and not counted as failed.
_JOB_END_SECONDS = 2.0
#: Numbers the evaluations in this process that have no id, because no log is kept.
_CALLS = itertools.count()


class Attempt(NamedTuple):
    """What came of running the program once.

    Attributes:
        words: The command as it was run.
        line: The last line of its standard output that is not blank.
        numbers: The value and the constraints' values, or none after a failure.
        status: "ok", "failed", "timeout" or "crashed".
        reason: Why it failed.
    """

    words: list[str]
    line: str
    numbers: list[float]
    status: str = "ok"
    reason: str = ""


class ProgramRunner:
    """Evaluates parameters, given by name, with a checked command and template.

    Args:
        constraints: How many numbers the program prints after the value.
        folders: Where it runs. With None, in temporary folders of which none is kept.
        maximize: The best point, whose folder is kept, has the highest value.
    """

    def __init__(
        self,
        command: Command,
        template: Template,
        *,
        constraints: int,
        timeout: float | None,
        folders: EvaluationFolders | None,
        maximize: bool = False,
    ) -> None:
        self._command = command
        self._template = template
        self._outputs = 1 + constraints
        self._timeout = timeout
        self._folders = folders
        self._sign = -1.0 if maximize else 1.0

    def __call__(self, settings: Mapping[str, Setting]) -> float | list[float]:
        """The value, or a list of it and the constraints' values.

        Raises:
            EvaluationFailed: If the program gave none.
        """
        number = evaluation_id()
        if number is None:
            number = next(_CALLS)
        if self._folders is None:
            attempt = self._in_temporary_folder(settings, number)
        else:
            attempt = self._in_own_folder(self._folders, settings, number)
        if attempt.status != "ok":
            raise EvaluationFailed(attempt.reason, status=attempt.status)
        return attempt.numbers if self._outputs > 1 else attempt.numbers[0]

    def run_in(self, folder: Path, settings: Mapping[str, Setting], number: int) -> Attempt:
        """Fill an empty folder, and run the program there."""
        values = {name: as_text(setting) for name, setting in settings.items()}
        values |= {"id": str(number), "input": str(folder / INPUT)}
        words = self._command.filled(values)
        self._template.copy_to(folder, values)
        _write_line(folder / COMMAND, shlex.join(words))
        if "input" in self._command.used | self._template.used:
            fields = [_field(values[name]) for name in self._command.parameters]
            _write_line(folder / INPUT, " ".join(fields))
        try:
            ending = run_to_end(words, folder, self._timeout)
        except OSError as error:
            return Attempt(words, "", [], "failed", f"the program could not be run: {error}")
        numbers = read_numbers(ending.stdout) or []
        status, reason = self._judge(ending, numbers)
        return Attempt(words, ending.stdout, numbers if status == "ok" else [], status, reason)

    def _in_temporary_folder(self, settings: Mapping[str, Setting], number: int) -> Attempt:
        folder = Path(tempfile.mkdtemp(prefix="rro-ng-"))
        try:
            return self.run_in(folder, settings, number)
        finally:
            remove_tree(folder)

    def _in_own_folder(
        self, folders: EvaluationFolders, settings: Mapping[str, Setting], number: int
    ) -> Attempt:
        folder = folders.make(number)
        try:
            attempt = self.run_in(folder, settings, number)
        except BaseException:
            folders.discard(folder)
            raise
        if attempt.status != "ok":
            folders.failed(folder, _cause(attempt.reason))
        elif any(map(math.isnan, attempt.numbers)):
            folders.failed(folder, "NaN")
        else:
            value, *constraints = attempt.numbers
            violation = float(violations(np.array(constraints)))
            folders.succeeded(folder, value=self._sign * value, violation=violation)
        return attempt

    def _judge(self, ending: Ending, numbers: list[float]) -> tuple[str, str]:
        """The status and the reason."""
        if ending.status is None:
            return "timeout", f"no result within {self._timeout:g} s"
        if ending.status in (-signal.SIGTERM, 128 + signal.SIGTERM):
            time.sleep(_JOB_END_SECONDS)
        if ending.status < 0:
            return "crashed", _with(f"killed by {_signal_name(-ending.status)}", ending.stderr)
        if ending.status > 0:
            return "failed", _with(f"exit status {ending.status}", ending.stderr or ending.stdout)
        if not ending.stdout:
            return "failed", _with("no number: the standard output is empty", ending.stderr)
        if not numbers:
            return "failed", _with("no number, or other text too, on the last line", ending.stdout)
        if len(numbers) != self._outputs:
            wanted = f"constraints = {self._outputs - 1} calls for {self._outputs}"
            cause = f"the last line has {len(numbers)} number(s), but {wanted}"
            return "failed", _with(cause, ending.stdout)
        return "ok", ""


def _with(cause: str, line: str) -> str:
    """A cause, and a short printable quote of the program's own words."""
    quote = "".join(letter if letter.isprintable() else " " for letter in line[:_LONGEST_QUOTE])
    if len(line) > _LONGEST_QUOTE:
        quote += "..."
    return f"{cause}: {quote}" if quote else cause


def _cause(reason: str) -> str:
    """A reason without the numbers in the program's words, which differ from point to point."""
    ours, _, quote = reason.partition(": ")
    return ours + re.sub(r"[-+\d.]+([eEdD][-+]?\d+)?", "", quote)


def _signal_name(number: int) -> str:
    try:
        return signal.Signals(number).name
    except ValueError:
        return f"signal {number}"


def _field(text: str) -> str:
    """A choice with blanks or quotes in it is quoted, so that it stays one field."""
    return text if re.fullmatch(r"""[^\s'"]+""", text) else shlex.quote(text)


def _write_line(file: Path, line: str) -> None:
    file.write_bytes(f"{line}\n".encode(errors="surrogateescape"))
