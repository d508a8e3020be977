"""One evaluation by a program: make its folder, run it, read its numbers, and tidy up."""

import errno
import itertools
import re
import shlex
import signal
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.errors import EvaluationFailed, InputError, MachineFault
from rro_ng.reading.formats import field_text
from rro_ng.reading.outputs.output import Missing, Output, Reading
from rro_ng.reading.printed_numbers import read_numbers
from rro_ng.reading.scoring import Scoring
from rro_ng.spaces.feasibility import violations
from rro_ng.storage.description import Setting, as_text
from rro_ng.storage.evaluation_folders import EvaluationFolders, remove_tree

from ..objective import evaluation_id
from ..reasons import blames_full_disk
from ..returned import Evaluation
from . import disk
from .collector import Collector
from .command import Command
from .process import ProgramEnd, run_to_end
from .template import COMMAND, INPUT, Template

_LONGEST_QUOTE = 200
#: A scheduler that ends a job signals our programs too. Waiting this long lets our own signal
#: come first, so that their points are evaluated again after a resume and not counted as failed.
_JOB_END_SECONDS = 2.0
#: Only with these errors is the command itself the reason why it cannot be started.
_COMMANDS_FAULTS = (
    errno.ENOENT,
    errno.EACCES,
    errno.ENOEXEC,
    errno.ENOTDIR,
    errno.E2BIG,
    errno.ENAMETOOLONG,
    errno.ELOOP,
    errno.EPERM,
)
#: Numbers the evaluations in this process that have no id, because no log is kept.
_CALLS = itertools.count()


@dataclass
class Attempt:
    """What came of running the program once.

    Attributes:
        words: The command as it was run.
        line: The last line of its standard output that is not blank.
        found: For each output, what was read or why nothing was.
        row: The objectives or residuals and the constraints' values, or none after a failure.
        status: "ok", "failed", "timeout" or "crashed".
        reason: Why it failed.
    """

    words: list[str]
    line: str = ""
    found: Mapping[str, Reading | Missing] = field(default_factory=dict)
    row: Floats = field(default_factory=lambda: np.empty(0))
    status: str = "ok"
    reason: str = ""

    @property
    def outputs(self) -> dict[str, float | Floats]:
        return {name: each.value for name, each in self.found.items() if isinstance(each, Reading)}


class ProgramRunner:
    """Evaluates parameters, given by name, with a checked command and template.

    Args:
        folders: Where it runs. With None, in temporary folders of which none is kept.
        formats: The format of each parameter that has one. Other numbers then fit 20 characters.
            With None, all have all their digits.
    """

    def __init__(
        self,
        command: Command,
        template: Template,
        scoring: Scoring,
        *,
        timeout: float | None,
        folders: EvaluationFolders | None,
        outputs: Sequence[Output] = (),
        formats: Mapping[str, str] | None = None,
    ) -> None:
        self._command = command
        self._template = template
        self._scoring = scoring
        self._timeout = timeout
        self._folders = folders
        self._outputs = outputs
        self._formats = formats

    def __call__(self, settings: Mapping[str, Setting]) -> Evaluation:
        """The row and the outputs.

        Raises:
            EvaluationFailed: If the program gave none.
            MachineFault: If a full disk or the like is to blame, and not the point.
        """
        number = evaluation_id()
        if number is None:
            number = next(_CALLS)
        folders = self._folders
        folder = (
            Path(tempfile.mkdtemp(prefix="rro-ng-")) if folders is None else folders.make(number)
        )
        discard = remove_tree if folders is None else folders.discard
        try:
            attempt = self.run_in(folder, settings, number)
        except BaseException:
            discard(folder)
            raise
        if disk.is_full(folder, thorough=attempt.status != "ok"):
            discard(folder)
            if not disk.has_room(folder.parent):
                raise MachineFault(f"the disk of {folder.parent} is full")
            if attempt.status != "ok" or any(output.file for output in self._outputs):
                raise EvaluationFailed(_with("the program filled the disk", attempt.reason))
        elif blames_full_disk(attempt.reason):
            discard(folder)
            raise MachineFault(f"a disk was full: {attempt.reason}")
        elif folders is None:
            discard(folder)
        else:
            self._keep_or_remove(folders, folder, attempt)
        if attempt.status != "ok":
            raise EvaluationFailed(attempt.reason, status=attempt.status)
        return Evaluation(attempt.row, attempt.outputs)

    def run_in(self, folder: Path, settings: Mapping[str, Setting], number: int) -> Attempt:
        """Fill an empty folder, and run the program there."""
        attempt = Attempt(self._prepare(folder, settings, number))
        collector = Collector(self._outputs, self._template)
        try:
            ending = self._run(attempt.words, folder, collector)
            attempt.line = ending.last_line
            self._check_status(ending)
            attempt.found = collector.finish(folder)
            self._check_outputs(attempt.found)
            attempt.row = self._scoring.row({**attempt.outputs, **settings}, self._printed(ending))
        except EvaluationFailed as failure:
            attempt.status, attempt.reason = failure.status, str(failure)
        except InputError as error:
            attempt.status, attempt.reason = "failed", str(error)
        return attempt

    def _prepare(self, folder: Path, settings: Mapping[str, Setting], number: int) -> list[str]:
        """Write the folder's files, and return the command's words."""
        values = {name: self._text(name, setting) for name, setting in settings.items()}
        values |= {"id": str(number), "input": str(folder / INPUT)}
        words = self._command.filled(values)
        self._template.copy_to(folder, values)
        stdin = self._command.stdin
        redirection = "" if stdin is None else f" < {shlex.quote(stdin)}"
        _write_line(folder / COMMAND, shlex.join(words) + redirection)
        if "input" in self._command.used | self._template.used:
            fields = [_field(settings[name], values[name]) for name in self._command.parameters]
            _write_line(folder / INPUT, " ".join(fields))
        return words

    def _text(self, name: str, setting: Setting) -> str:
        if self._formats is None:
            return as_text(setting)
        return field_text(setting, self._formats.get(name, ""))

    def _run(self, words: list[str], folder: Path, collector: Collector) -> ProgramEnd:
        stdin, listeners = self._command.stdin, collector.listeners
        try:
            return run_to_end(words, folder, self._timeout, stdin=stdin, listeners=listeners)
        except OSError as error:
            kind = EvaluationFailed if error.errno in _COMMANDS_FAULTS else MachineFault
            raise kind(f"the program could not be run: {error}") from None

    def _keep_or_remove(self, folders: EvaluationFolders, folder: Path, attempt: Attempt) -> None:
        if attempt.status != "ok":
            folders.failed(folder, _cause(attempt.reason))
        elif np.isnan(attempt.row).any():
            folders.failed(folder, "NaN")
        else:
            values, constraints = self._scoring.split(attempt.row[None])
            loss = values[0, 0] * self._scoring.signs[0]
            folders.succeeded(folder, value=loss, violation=violations(constraints)[0])

    def _check_status(self, ending: ProgramEnd) -> None:
        if ending.status is None:
            raise EvaluationFailed(f"no result within {self._timeout:g} s", "timeout")
        if ending.status in (-signal.SIGTERM, 128 + signal.SIGTERM):
            time.sleep(_JOB_END_SECONDS)
        if ending.status < 0:
            cause = f"killed by {_signal_name(-ending.status)}"
            raise EvaluationFailed(_with(cause, ending.last_words), "crashed")
        if ending.status > 0:
            raise EvaluationFailed(_with(f"exit status {ending.status}", ending.last_words))

    def _check_outputs(self, found: Mapping[str, Reading | Missing]) -> None:
        missing = [output for output in self._outputs if isinstance(found[output.name], Missing)]
        if missing:
            first, others = missing[0], [f"{each.name} from {each.source}" for each in missing[1:]]
            also = f". Also missing: {', '.join(others)}" if others else ""
            cause = f"the output {first.name} is missing from {first.source}"
            raise EvaluationFailed(_with(cause, str(found[first.name])) + also)

    def _printed(self, ending: ProgramEnd) -> list[float]:
        """The numbers of the last line, if the row begins with them."""
        wanted = self._scoring.printed
        if not wanted:
            return []
        if not ending.last_line:
            raise EvaluationFailed(
                _with("no number: the standard output is empty", ending.last_words)
            )
        numbers = read_numbers(ending.last_line)
        if not numbers:
            cause = "no number, or other text too, on the last line"
            raise EvaluationFailed(_with(cause, ending.last_line))
        if len(numbers) != wanted:
            needed = f"constraints = {wanted - 1} calls for {wanted}"
            cause = f"the last line has {len(numbers)} number(s), but {needed}"
            raise EvaluationFailed(_with(cause, ending.last_line))
        return numbers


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


def _field(setting: Setting, text: str) -> str:
    """A choice with blanks or quotes in it is quoted, so that it stays one field."""
    if not isinstance(setting, str):
        return text
    return text if re.fullmatch(r"""[^\s'"]+""", text) else shlex.quote(text)


def _write_line(file: Path, line: str) -> None:
    file.write_bytes(f"{line}\n".encode(errors="surrogateescape"))
