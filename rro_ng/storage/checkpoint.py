"""Versioned state on disk: a zip of one JSON file and numpy arrays (docs/reference/formats.md)."""

import dataclasses
import io
import json
import os
import reprlib
import time
import warnings
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rro_ng import checks, state
from rro_ng._version import __version__
from rro_ng.errors import InputError
from rro_ng.parameters import Parameters
from rro_ng.spaces.box import Box

from .files import atomic, file_path

_HEADER = "checkpoint.json"
#: However large the state, a run goes on for this many times as long as a save took.
_WORK_PER_SAVE = 20


class RefusedCheckpoint(InputError):
    """A file that cannot be resumed from. Its arguments are its path and the cause."""

    def __str__(self) -> str:
        path, cause = self.args
        return (
            f"cannot resume from checkpoint {path}: {cause}. "
            f"The file was left as it is; name another one to start afresh"
        )


class Checkpoint:
    """The file of one run, which is refused if it was written for another.

    Args:
        interval: Seconds between saves.
        shards: The rank count of a sharded run, and otherwise 0.
        problem: What else must be the same, such as the constraints, as JSON by name.
        seed_must_match: Refuse a file from another seed, which otherwise gets a warning.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        interval: float,
        algorithm: str,
        parameters: Parameters,
        box: Box,
        rng: object,
        shards: int = 0,
        *,
        problem: Mapping[str, Any] | None = None,
        seed_must_match: bool = False,
    ) -> None:
        self._path = file_path("checkpoint", path)
        self._parameters = parameters
        self._seed_must_match = seed_must_match
        self._interval = checks.between("checkpoint_interval", interval, 0, np.inf)
        self._due = 0.0
        self._run: dict[str, Any] = {
            "algorithm": algorithm,
            "parameters": parameters.as_dict(),
            "bounds": box.pairs.tolist(),
            "seed": int(rng) if isinstance(rng, int | np.integer) else None,
            "shards": shards,
            "problem": json.loads(json.dumps(dict(problem or {}))),
        }

    def resume(self, fresh: Any) -> Any:
        """The stored state. With no file yet, store `fresh` to prove that we can, and return it.

        Raises:
            InputError: If the file is damaged or from another run. It is left as it is.
        """
        if self.exists:
            return self.load()
        self.create(fresh)
        return fresh

    def load(self) -> Any:
        """The stored state, or None if there is no file.

        Raises:
            RefusedCheckpoint: If the file is damaged or from another run.
        """
        if not self.exists:
            return None
        self._due = time.monotonic() + self._interval
        return self._read()

    def create(self, current: Any) -> None:
        """A first save, whose failure is an `InputError`."""
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._write(current)
        except OSError as error:
            raise InputError(f"cannot write checkpoint {self._path}: {error}") from error

    @property
    def exists(self) -> bool:
        return self._path.exists()

    @property
    def is_ours(self) -> bool:
        """Whether there is a file, and rro-ng wrote it, for whatever run."""
        try:
            with zipfile.ZipFile(self._path) as archive:
                return _HEADER in archive.namelist()
        except (OSError, zipfile.BadZipFile):
            return False

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, current: Any) -> None:
        """A full disk must not end a run that is going well, so failure only warns."""
        try:
            self._write(current)
        except OSError as error:
            self._due = time.monotonic() + self._interval
            warnings.warn(f"could not save checkpoint {self._path}: {error}", stacklevel=2)

    def _write(self, current: Any) -> None:
        started = time.monotonic()
        arrays: list[NDArray[Any]] = []
        header = {"format": state.FORMAT, "written_by": __version__, **self._run}
        header |= {"state": state.flatten(current, arrays), "arrays": len(arrays)}
        with atomic(self._path) as file, zipfile.ZipFile(file, "w") as archive:
            archive.writestr(_HEADER, json.dumps(header))
            for number, array in enumerate(arrays):
                with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)
        now = time.monotonic()
        pause = max(self._interval, _WORK_PER_SAVE * (now - started)) if self._interval else 0
        self._due = now + pause

    def _read(self) -> Any:
        try:
            with zipfile.ZipFile(self._path) as archive:
                header = json.loads(archive.read(_HEADER))
                if header["format"] <= state.FORMAT:
                    self._check_run(header)
                arrays = [
                    np.load(io.BytesIO(archive.read(f"{number}.npy")), allow_pickle=False)
                    for number in range(header.get("arrays", 0))
                ]
            return state.restore(header["format"], header.get("state"), arrays)
        except InputError as error:
            cause = str(error)
        except (PermissionError, IsADirectoryError) as error:
            cause = f"it cannot be read ({error.strerror})"
        except Exception as error:
            cause = f"it is damaged or not a checkpoint ({type(error).__name__}: {error})"
        raise RefusedCheckpoint(self._path, cause)

    def _check_run(self, stored: dict[str, Any]) -> None:
        run = self._run
        if stored["algorithm"] != run["algorithm"]:
            raise InputError(f"it holds algorithm {stored['algorithm']}, not {run['algorithm']}")
        self._check_problem(stored.get("problem", {}))
        if len(stored["bounds"]) != len(run["bounds"]):
            raise InputError(
                f"its bounds have {len(stored['bounds'])} coordinates, not {len(run['bounds'])}"
            )
        for axis, (was, now) in enumerate(zip(stored["bounds"], run["bounds"], strict=True)):
            if was != now:
                raise InputError(f"it has bounds[{axis}] = {tuple(was)}, not {tuple(now)}")
        self._check_parameters(stored["parameters"])
        if stored["shards"] != run["shards"]:
            was, now = (
                f"sharded over {count} rank(s)" if count else "not sharded"
                for count in (stored["shards"], run["shards"])
            )
            raise InputError(f"its run was {was}, and this one is {now}")
        if run["seed"] is not None and stored["seed"] != run["seed"]:
            if self._seed_must_match:
                raise InputError(f"it was started with seed {stored['seed']}, not {run['seed']}")
            warnings.warn(
                f"checkpoint {self._path} was started with seed {stored['seed']}, "
                f"so seed {run['seed']} has no effect",
                stacklevel=6,
            )
        run["seed"] = stored["seed"]

    def _check_problem(self, stored: dict[str, Any]) -> None:
        problem = self._run["problem"]
        for name in {**stored, **problem}:
            if stored.get(name) != problem.get(name):
                was, now = (_brief(each.get(name)) for each in (stored, problem))
                raise InputError(f"it has {name}: {was}, and this run has {now}")

    def _check_parameters(self, stored: dict[str, Any]) -> None:
        """A parameter that is newer than the file counts as having had its default."""
        for field in dataclasses.fields(self._parameters):
            was, now = stored.get(field.name, field.default), self._run["parameters"][field.name]
            if was != now:
                raise InputError(f"its algorithm has parameter {field.name}={was!r}, not {now!r}")


def _brief(value: object) -> str:
    shortener = reprlib.Repr()
    shortener.maxstring, shortener.maxlist = 200, 20
    return "none" if value is None else shortener.repr(value)
