"""What a run keeps on disk, its checkpoint and its log, and how it resumes from the two."""

import dataclasses
import math
import os
import time
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.errors import InputError
from rro_ng.evaluation.dispatch import Outcome
from rro_ng.spaces.goals import SumOfSquares, TradeOff
from rro_ng.storage.checkpoint import Checkpoint, RefusedCheckpoint
from rro_ng.storage.files import file_path
from rro_ng.storage.log_format import LogRow
from rro_ng.storage.log_writer import LogWriter
from rro_ng.storage.series import RESIDUALS, read_series

from .formulation import Translator
from .free_constraints import AllowedRegion
from .pending import PendingPoints, pending_points
from .run_state import RunState

#: A logged point is the one asked for if it is within this share of it. Problem files round
#: their numbers to fit a solver's fields, which the logs of earlier releases did not.
_SAME_POINT = 1e-12
#: A run that ends while its disk is full waits this long to write the last rows of its log.
LAST_WAIT_SECONDS = 30.0
#: It tries to write them this often.
_RETRY_SECONDS = 0.2


def state_path(
    checkpoint: str | os.PathLike[str] | None, log: str | os.PathLike[str] | None
) -> Path:
    """Where a run's state is saved. A log alone cannot say which run it is from, or its seed."""
    if checkpoint is None:
        return Path(f"{file_path('log', log)}.state")
    path = file_path("checkpoint", checkpoint)
    if log is not None and path == file_path("log", log):
        raise InputError(f"log and checkpoint are both {path}: name two files")
    return path


class RunStore:
    """Keeps a checkpoint and a log in step: the checkpoint, then the log's later rows, is the run.

    For that, the state must be saved whenever its budget, workers or mode change.

    Args:
        serves_log: The user asked only for the log, so the checkpoint must give way to it.
    """

    def __init__(
        self,
        checkpoint: Checkpoint,
        log: LogWriter | None,
        translator: Translator,
        region: AllowedRegion | None,
        *,
        serves_log: bool,
    ) -> None:
        self.log = log
        self._checkpoint = checkpoint
        self._translator = translator
        self._region = region
        self._serves_log = serves_log

    @property
    def due(self) -> bool:
        return self._checkpoint.due

    def resume(self, fresh: RunState) -> RunState:
        """The run as it was when the last result was stored. Nothing is written yet.

        Raises:
            InputError: If either file is damaged or from another run.
        """
        if self.log is None:
            stored: RunState | None = self._checkpoint.load()
            return stored or fresh
        state = self._state_for(self.log) or fresh
        self._replay(self.log, state)
        return state

    def begin(self, state: RunState) -> None:
        """Make the files, to prove that we can."""
        if self.log is not None:
            self.log.begin()
        if self.log is not None or not self._checkpoint.exists:
            self._mark(state)
            self._checkpoint.create(state)

    def append(self, state: RunState, outcome: Outcome, points: list[Floats], rows: Floats) -> None:
        """Log the `n` points that have `rows` in an outcome. They share its time evenly."""
        if self.log is None:
            return
        piece, goal = outcome.piece, state.optimizer.goal
        terms, constraints = state.split(rows)
        values = goal.values(terms).tolist()
        settings = self._translator.values(np.array(points)).tolist()
        failures = {failure.row: failure for failure in piece.failures}
        seconds = outcome.seconds / len(rows)
        lines = []
        for row, value in enumerate(values):
            outputs = piece.named[row] if piece.named else {}
            if isinstance(goal, SumOfSquares) and not np.isnan(terms[row]).all():
                outputs = {**outputs, RESIDUALS: terms[row]}
            objectives = []
            if isinstance(goal, TradeOff):
                objectives = np.broadcast_to(terms[row], goal.size or 1).tolist()
            lines.append(
                LogRow(
                    id=outcome.ids[row],
                    status=failures[row].status if row in failures else "ok",
                    value=value,
                    start=outcome.start + row * seconds,
                    seconds=seconds,
                    worker=outcome.worker,
                    constraints=() if constraints is None else constraints[row].tolist(),
                    point=settings[row],
                    reason=failures[row].reason if row in failures else "",
                    objectives=objectives,
                    outputs=outputs,
                )
            )
        self.log.append(lines)

    def save(self, state: RunState) -> None:
        self._mark(state)
        self._checkpoint.save(state)

    def wait_for_the_disk(self) -> None:
        """At the end of a run, give a full disk some time to take the rows that wait in memory."""
        deadline = time.monotonic() + LAST_WAIT_SECONDS
        while self.log is not None and not self.log.flush():
            if time.monotonic() >= deadline:
                warnings.warn(
                    f"the last rows of the log {self.log.path} could not be written", stacklevel=2
                )
                return
            time.sleep(_RETRY_SECONDS)

    def _mark(self, state: RunState) -> None:
        if self.log is not None:
            self.log.sync()
            state.log_mark = dataclasses.replace(self.log.mark)

    def _state_for(self, log: LogWriter) -> RunState | None:
        """The checkpoint's state, if there is one that goes with this log."""
        if self._serves_log and not log.mark.rows and self._checkpoint.is_ours:
            return None  # the log was deleted, to start afresh
        try:
            state: RunState | None = self._checkpoint.load()
        except RefusedCheckpoint as error:
            if not (self._serves_log and self._checkpoint.is_ours):
                raise
            _, cause = error.args
            raise log.refusal(f"the state beside it is from another run: {cause}") from None
        if state is None or not state.log_mark.rows:
            return state
        mark = state.log_mark
        if log.mark.rows and log.mark.first_start != mark.first_start:
            if self._serves_log:
                return None
            raise log.refusal("it is not the log of the checkpoint's run")
        missing = mark.rows - log.mark.rows
        if missing == 1:
            log.restore(mark.last_line)
        elif missing > 1 and self._serves_log:
            return None
        elif missing > 1:
            warnings.warn(
                f"the log {log.path} lacks {missing} evaluations that the checkpoint has: "
                f"the run goes on from the checkpoint",
                stacklevel=7,
            )
        return state

    def _replay(self, log: LogWriter, state: RunState) -> None:
        """Give the search the log's newer results in their order, as it asks for their points.

        On another kind of processor, or after an upgrade, it may ask for other points. The
        results of a log that is known to be this run's then count as results from outside.
        """
        taken_in = state.log_mark.rows
        is_fit = isinstance(state.optimizer.goal, SumOfSquares)
        series = read_series(log.path) if is_fit and log.mark.rows > taken_in else {}
        pending = pending_points(state, self._region)
        strays, ids = [], set()
        for logged in log.rows_after(taken_in):
            pending.refill()  # a checkpoint may be from just before a refill
            while not pending.open and state.left > 0:  # a whole batch broke free constraints
                pending.refill()
            if self._is_awaited(pending, logged):
                pending.settle([logged.id], self._row(log, state, logged, series))
                pending.refill()
            elif not taken_in:
                raise log.refusal(
                    f"its evaluation {logged.id} is not at a point that this run asks for, so it "
                    f"is from a run with another seed, start, budget, algorithm, bounds, integers, "
                    f"number of workers or version of rro-ng. A new run can take it as a warm start"
                )
            elif pending.is_settled(logged.id):
                continue
            else:
                strays.append(logged)
            if logged.status != "ok":
                state.note_failures(1, logged.reason, trace=logged.reason)
            ids.add(logged.id)
        if strays:
            pending.avoid(ids)
        for logged in strays:
            point = self._translator.coordinates(np.array([logged.point]))[0]
            state.inject(point, self._row(log, state, logged, series)[0])

    def _is_awaited(self, pending: PendingPoints, logged: LogRow) -> bool:
        point = pending.open.get(logged.id)
        if point is None:
            return False
        asked: list[float] = self._translator.values(point[None])[0].tolist()
        if self._translator.formulation is None:
            return asked == logged.point
        pairs = zip(asked, logged.point, strict=True)
        return all(math.isclose(*pair, rel_tol=_SAME_POINT) for pair in pairs)

    def _row(
        self,
        log: LogWriter,
        state: RunState,
        logged: LogRow,
        series: Mapping[int, Mapping[str, Floats]],
    ) -> Floats:
        """A logged result as the search takes it, as one row."""
        terms = np.array(logged.objectives or [logged.value])
        if isinstance(state.optimizer.goal, SumOfSquares) and logged.status == "ok":
            stored = series.get(logged.id, {})
            if RESIDUALS not in stored and not math.isnan(logged.value):
                raise log.refusal(
                    f"the residuals of its evaluation {logged.id} are missing from "
                    f"{log.path.name}.series. Put that file back, or delete the rows from that "
                    f"one on to have them evaluated again"
                )
            terms = stored.get(RESIDUALS, terms)
        rows = state.checked(np.concatenate([terms, logged.constraints])[None])
        return self._translator.minimized(rows, state.optimizer.constraints)
