"""A campaign: many logged runs in one folder, which survives kills and can be added to.

The journal is the record. The logs and the zip are rebuilt from it (docs/reference/formats.md).
"""

import dataclasses
import functools
import itertools
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rro_ng.driving.progress import Progress
from rro_ng.driving.seeds import run_seed
from rro_ng.driving.signals import Interrupts
from rro_ng.errors import InputError
from rro_ng.reading.budgets import Budget
from rro_ng.registry import create
from rro_ng.storage.folders import Folder
from rro_ng.storage.journal import Journal

from . import log_files
from .contenders import Contender
from .logged_run import Job, Record
from .suites import Suite

MOST_RUNS = 10**6
ARCHIVE = "ioh_data.zip"
_REFRESH_SECONDS = 30.0
#: However many the runs, rebuilding their logs takes at most this share of the time.
_REFRESH_SHARE = 1 / 30

Runner = Callable[[list[Job]], Iterator[tuple[Job, Record]]]


@dataclasses.dataclass(frozen=True)
class Plan:
    """What to run. Making one checks all of it, before any run starts."""

    contenders: list[Contender]
    suite: Suite
    functions: list[int]
    dimensions: list[int]
    instances: list[int]
    repetitions: int
    budget: Budget
    seed: int

    def __post_init__(self) -> None:
        self.suite.check(self.functions, self.dimensions, self.instances)
        axes: Any = (self.contenders, self.functions, self.dimensions, self.instances)
        count = math.prod(map(len, axes)) * self.repetitions
        if count > MOST_RUNS:
            raise InputError(f"that is {count:,} runs, and the limit is {MOST_RUNS:,}: run fewer")
        for contender in self.contenders:
            if not contender.nevergrad_name:  # its batches may be past the size limit
                create(contender.algorithm, [(0, 1)] * max(self.dimensions), **contender.changes)

    def jobs(self) -> list[Job]:
        """All algorithms advance together, so a campaign that is cut short still compares them."""
        repetitions, jobs = range(1, self.repetitions + 1), []
        for repetition, instance, dimension, function, contender in itertools.product(
            repetitions, self.instances, self.dimensions, self.functions, self.contenders
        ):
            identity = (self.suite.name, function, dimension, instance, repetition)
            seed = run_seed(self.seed, contender.definition, *identity)
            jobs.append(Job(contender, *identity, budget=self.budget.at(dimension), seed=seed))
        return jobs


@dataclasses.dataclass
class CampaignTally:
    """What one sitting of a campaign came to.

    `failures` has each failed run's traceback. `archive` is None with no run at all.
    """

    done_before: int
    done_now: int = 0
    failures: dict[str, str] = dataclasses.field(default_factory=dict)
    archive: Path | None = None


class Campaign:
    """Carries out a plan in a folder, and keeps the folder's journal and logs."""

    def __init__(self, plan: Plan, folder: Folder) -> None:
        self._plan, self._folder = plan, folder
        self._journal = Journal(folder.path / "campaign.journal", "campaign")
        self._settings = {"suite": plan.suite.name, "seed": plan.seed, "budget": str(plan.budget)}
        self._records: dict[tuple[Any, ...], Record] = {}

    def run(self, runner: Runner, progress: bool = False) -> CampaignTally:
        """Do the runs that the folder lacks.

        Raises:
            InputError: If the folder is in use, has other settings, or has files in our way.
        """
        with self._folder.locked("campaign"), Interrupts() as interrupts:
            self._load()
            jobs = self._plan.jobs()
            missing = [job for job in jobs if job.key not in self._records]
            tally = CampaignTally(done_before=len(jobs) - len(missing))
            results, refresh = runner(missing), time.monotonic() + _REFRESH_SECONDS
            try:
                with Progress(progress, len(jobs), "run", tally.done_before) as bar:
                    while (result := interrupts.next_of(results)) is not None:
                        self._keep(*result, tally)
                        bar.show(tally.done_before + tally.done_now + len(tally.failures))
                        start = time.monotonic()
                        if start > refresh:
                            self._write_logs()
                            taken = time.monotonic() - start
                            refresh = start + max(_REFRESH_SECONDS, taken / _REFRESH_SHARE)
            finally:
                files = self._write_logs()
            if files:
                tally.archive = self._folder.write(ARCHIVE, log_files.zipped(files))
            return tally

    def _keep(self, job: Job, record: Record, tally: CampaignTally) -> None:
        if "error" in record:
            tally.failures[str(job)] = record["error"]
            return
        record |= {"settings": self._settings}
        self._journal.append(record)
        self._records[job.key] = record
        tally.done_now += 1

    def _write_logs(self) -> dict[str, bytes]:
        files = self._logs()
        for name, content in files.items():
            self._folder.write(name, content)
        return files

    def _logs(self) -> dict[str, bytes]:
        return log_files.assemble(
            self._records.values(),
            suite=self._plan.suite.name,
            seed=self._plan.seed,
            folders=functools.cache(self._folder_of),
        )

    def _folder_of(self, label: str) -> str:
        """Logs stay where an older release put them, since nothing is ever moved or deleted."""
        former = log_files.former_folder_of(label)
        return former if self._folder.has_written_in(former) else log_files.folder_of(label)

    def _load(self) -> None:
        self._records = {tuple(record["key"]): record for record in self._journal.read()}
        stored = {record["key"][0].casefold(): record for record in self._records.values()}
        if stored:
            self._check_settings(next(iter(stored.values()))["settings"])
        for contender in self._plan.contenders:
            self._check_contender(contender, stored.get(contender.label.casefold()))
        data = self._folder.path / "data"
        if data.is_file():
            raise InputError(f"{data} is a file: move it away, or choose another folder")
        for name in [ARCHIVE, *self._logs()]:
            self._folder.check(name)

    def _check_settings(self, stored: dict[str, Any]) -> None:
        budget = Budget.of(stored["budget"])
        if all(budget.at(size) == self._plan.budget.at(size) for size in self._plan.dimensions):
            self._settings["budget"] = stored["budget"]
        for name, value in self._settings.items():
            if stored[name] != value:
                raise InputError(
                    f"{self._folder.path} holds a campaign with {name} {stored[name]}, "
                    f"not {value}: use that, or choose another folder"
                )

    def _check_contender(self, contender: Contender, known: Record | None) -> None:
        """`known` is one of the journal's records under its label, if there is any."""
        if known is None:
            folder = self._folder.path / self._folder_of(contender.label)
            if folder.exists() and (folder.is_file() or any(folder.iterdir())):
                raise InputError(
                    f"{folder} is in the way, and this folder's journal has none of its runs: "
                    f"move it away, label the algorithm otherwise, or choose another folder"
                )
        elif (known["key"][0], known["definition"]) != (contender.label, contender.definition):
            raise InputError(
                f"in {self._folder.path}, {known['key'][0]!r} is {known['definition']}, so "
                f"{contender.label!r} cannot be {contender.definition}: use another label"
            )
