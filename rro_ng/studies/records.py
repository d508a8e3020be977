"""A study's journal: each finished run, with the version and the machine that made it."""

import contextlib
import functools
import os
import platform
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rro_ng._version import __version__
from rro_ng.storage.journal import Journal

from .protocol import Cell, Measures, Replicate

#: Format 2 added each run's provenance.
_FORMAT = 2


class Provenance(NamedTuple):
    """What made a run. The defaults describe format 1, which only one version wrote."""

    rro_ng: str = "0.1.0"
    numpy: str = ""
    machine: str = ""
    host: str = ""

    def __str__(self) -> str:
        """For pages that people publish, so without the host's name."""
        if not self.machine:
            return f"rro-ng {self.rro_ng} on a machine that was not recorded"
        return f"rro-ng {self.rro_ng} with numpy {self.numpy} on {self.machine}"


def current_provenance() -> Provenance:
    machine = f"{_processor()} ({os.cpu_count()} cores, {platform.system()})"
    return Provenance(__version__, numpy=np.__version__, machine=machine, host=platform.node())


@functools.cache
def _processor() -> str:
    with contextlib.suppress(OSError):  # on Linux, `platform` knows only the architecture
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


class StudyJournal:
    """The file in which a study keeps its runs (docs/reference/formats.md)."""

    def __init__(self, path: Path) -> None:
        self._journal = Journal(path, "study", version=_FORMAT)

    def read(self) -> Iterator[tuple[Replicate, Measures, Provenance]]:
        """Every run, oldest first."""
        for (cell, *identity), measures, *rest in self._journal.read():
            provenance = Provenance(**rest[0]) if rest else Provenance()
            yield Replicate(Cell(*cell), *identity), measures, provenance

    def append(self, run: Replicate, measures: Measures, provenance: Provenance) -> None:
        self._journal.append([run, measures, provenance._asdict()])
