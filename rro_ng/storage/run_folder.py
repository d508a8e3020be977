"""The output folder of `rro-ng run` (docs/reference/run-folder.md)."""

import contextlib
import json
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from rro_ng._version import __version__
from rro_ng.errors import InputError

from .curves import Curve, curves_text, parse_curves
from .description import RunDescription
from .designs import Design, front_table, table_text
from .evaluation_folders import EvaluationFolders
from .files import user_path
from .folders import Folder

FORMAT = 2
DESCRIPTION = "run.json"
LOG = "log.csv"
CHECKPOINT = "checkpoint.zip"
RESULT = "result.json"
FRONT = "front.csv"
CURVES = "fit.csv"
EARLIER = "earlier.json"
EVALUATIONS = "evaluations"

_KIND = "rro-ng run"


def is_run_folder(path: str | os.PathLike[str]) -> bool:
    """Whether `rro-ng run` has written here. Another program's `run.json` does not count."""
    try:
        with (user_path(path) / DESCRIPTION).open("rb") as file:
            return _KIND.encode() in file.read(100)
    except OSError:
        return False


class RunFolder:
    """Reads a run's folder, also while the run is going.

    Raises:
        InputError: If its description is missing, damaged or of a newer format.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = user_path(path)
        self.log = self.path / LOG
        self.checkpoint = self.path / CHECKPOINT
        self.description = _read_description(self.path / DESCRIPTION)

    def kept(self) -> dict[int, Path]:
        """The evaluations' folders that were kept, by id."""
        return EvaluationFolders(self.path / EVALUATIONS).by_id()

    def result(self) -> dict[str, Any] | None:
        """What `--json` prints, or None while the run is going or after it was cut short."""
        try:
            return dict(json.loads((self.path / RESULT).read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def curves(self) -> dict[str, Curve]:
        """A fit's measurements by output, with the fitted values once the run has ended."""
        try:
            return parse_curves((self.path / CURVES).read_text("utf-8-sig"))
        except (OSError, ValueError):
            return {}

    def earlier(self) -> list[Design]:
        """The best evaluation of the warm start, or its front."""
        try:
            return list(map(Design.from_dict, json.loads((self.path / EARLIER).read_bytes())))
        except (OSError, ValueError, KeyError, TypeError):
            return []


class RunWriter:
    """Starts or resumes a run in a folder, replacing nothing that rro-ng did not write."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._folder = Folder(path)
        self.path = self._folder.path

    @contextlib.contextmanager
    def running(self, description: RunDescription) -> Iterator[RunFolder]:
        """Hold the folder for a run of this problem.

        If the run ends in an error before it has logged anything, as when its log or checkpoint
        is refused, the folder is left as it was.

        Raises:
            InputError: If it is in use, holds another problem, or has files in our places.
        """
        with self._folder.locked("run"):
            if is_run_folder(self.path):
                description = self._resumed(description)
            else:
                self._check_unused()
            results = [RESULT, FRONT] if len(description.objectives) > 1 else [RESULT]
            inputs = {CURVES: description.fit, EARLIER: description.warm_start}
            names = [*results, *filter(inputs.get, inputs)]
            for name in names:
                self._folder.check(name)
            with self._undone_if_refused([DESCRIPTION, *names]):
                stored = {"kind": _KIND, "format": FORMAT, "written_by": __version__}
                self._write(DESCRIPTION, stored | {"problem": description.as_dict()})
                for name in results:
                    (self.path / name).unlink(missing_ok=True)
                evaluations = EvaluationFolders(self.path / EVALUATIONS)
                evaluations.discard_unfinished()
                yield RunFolder(self.path)
            evaluations.discard_unfinished()  # A run that meets its target kills the others.

    def write_inputs(
        self, earlier: Sequence[Design] | None, curves: Mapping[str, Curve] | None
    ) -> None:
        """Keep what the result and the report will need of a warm start, and of a fit's data."""
        if earlier is not None:
            self._folder.write(EARLIER, json.dumps([each.as_dict() for each in earlier]).encode())
        if curves:
            self._folder.write(CURVES, curves_text(curves).encode())

    def write_result(
        self, result: Mapping[str, Any], curves: Mapping[str, Curve] | None = None
    ) -> None:
        if curves:
            self._folder.write(CURVES, curves_text(curves).encode())
        if "front" in result:
            columns = front_table(result["front"], RunFolder(self.path).description)
            self._folder.write(FRONT, table_text(columns).encode())
        self._write(RESULT, result)

    def _write(self, name: str, content: Mapping[str, Any]) -> None:
        self._folder.write(name, f"{json.dumps(content, indent=2)}\n".encode())

    @contextlib.contextmanager
    def _undone_if_refused(self, names: list[str]) -> Iterator[None]:
        files = [self.path / name for name in names]
        before = {file: file.read_bytes() for file in files if file.is_file()}
        logged = self._log_size()
        try:
            yield
        except BaseException:
            if self._log_size() == logged:
                for file in files:
                    if file in before:
                        self._folder.write(file.name, before[file])
                    elif logged is None:
                        file.unlink(missing_ok=True)
            raise

    def _log_size(self) -> int | None:
        log = self.path / LOG
        return log.stat().st_size if log.exists() else None

    def _check_unused(self) -> None:
        for name in (DESCRIPTION, LOG, CHECKPOINT, EVALUATIONS):
            if os.path.lexists(self.path / name):
                raise InputError(
                    f"{self.path / name} is in the way, and belongs to no run that can be "
                    f"resumed: move it away, or choose another folder"
                )

    def _resumed(self, new: RunDescription) -> RunDescription:
        old = RunFolder(self.path).description
        changes = "".join(f"\n  {change}" for change in new.changes_since(old))
        if changes:
            raise InputError(
                f"{self.path} holds a run of another problem, and was left as it is:{changes}\n"
                f"Undo that to resume, or choose another --out. If the old values still hold, "
                f"a new run can start from them with --warm-start {self.path / LOG}"
            )
        for name in new.changed_sources(old):
            warnings.warn(
                f"{name} has changed since this run was last started. If it now gives other "
                f"values, start a new run with another --out",
                stacklevel=2,
            )
        return replace(new, warm_start=old.warm_start, earlier=old.earlier)


def _read_description(file: Path) -> RunDescription:
    try:
        stored = json.loads(file.read_bytes())
        if stored["format"] <= FORMAT:
            return RunDescription.from_dict(stored["problem"])
        cause = f"it has format {stored['format']}, from rro-ng {stored['written_by']}: upgrade"
    except OSError as error:
        cause = str(error.strerror)
    except (ValueError, KeyError, TypeError) as error:
        cause = f"it is damaged ({type(error).__name__}: {error})"
    raise InputError(f"cannot read the run's description {file}: {cause}")
