"""Evaluating a point again: after its own failure, or once the machine has recovered."""

import time
import warnings
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.errors import INTERRUPTS, MachineFault
from rro_ng.evaluation.dispatch import Dispatcher, Outcome
from rro_ng.evaluation.objective import Piece
from rro_ng.evaluation.returned import BadReturn

#: A fault of the machine that lasts this many seconds stops the run, which can then be resumed.
LONGEST_FAULT_SECONDS = 300.0
#: A fault that was only momentary costs this long a pause.
_SHORTEST_PAUSE_SECONDS = 0.2
#: Work goes on at most this long after the machine has recovered.
_LONGEST_PAUSE_SECONDS = 10.0


class Backoff:
    """The pauses during one fault of the machine. Each is half as long as the fault so far."""

    def __init__(self) -> None:
        self._began = time.monotonic()

    def pause(self, fault: MachineFault) -> float | None:
        """Seconds to wait before the next attempt, or None if the run should stop."""
        lasted = time.monotonic() - self._began
        if lasted >= LONGEST_FAULT_SECONDS:
            fault.args = (
                f"{fault}. The machine has not recovered in {lasted:.0f} s, so the run stops. "
                f"No point was blamed, and a run with a log or a checkpoint resumes from here",
            )
            return None
        return min(max(_SHORTEST_PAUSE_SECONDS, lasted / 2), _LONGEST_PAUSE_SECONDS)


def warn_of(fault: MachineFault) -> None:
    warnings.warn(f"waiting for the machine to recover: {fault}", stacklevel=2)


class Retrying(Dispatcher):
    """Sends a point out again under the same id, and passes on only its last outcome.

    A point that failed gets `retries` more attempts. One that met a fault of the machine waits,
    and uses up none of them. Once `out_of_time`, it comes back with no value and no error.
    """

    def __init__(self, workers: Dispatcher, retries: int, out_of_time: Callable[[], bool]) -> None:
        self.kills = workers.kills
        self._workers = workers
        self._retries = retries
        self._out_of_time = out_of_time
        self._points: dict[int, Floats] = {}
        self._attempts: Counter[int] = Counter()  # that failed
        self._faults: dict[int, Backoff] = {}
        self._paused: dict[int, float] = {}  # with when each goes out again

    @property
    def capacity(self) -> int:  # type: ignore[override]
        return self._workers.capacity

    def submit(self, ids: Sequence[int], points: Floats) -> None:
        for row, id in enumerate(ids):
            self._points[id] = points[row]
        self._workers.submit(ids, points)

    def collect(self, seconds: float) -> list[Outcome]:
        final = self._end_pauses() if self._paused else []
        if len(self._paused) + len(final) == len(self._points):  # no worker has a point
            time.sleep(0 if final else seconds)
        else:
            for outcome in self._workers.collect(seconds):
                piece = outcome.piece
                may_repeat = piece.error is not None or (piece.failed and self._retries)
                final += self._sort_out(outcome) if may_repeat else [outcome]
        for outcome in final:
            for id in outcome.ids:
                del self._points[id]
                self._attempts.pop(id, None)
                self._faults.pop(id, None)
        return final

    def _sort_out(self, outcome: Outcome) -> list[Outcome]:
        """Send out again what may be, and give the outcomes of the other points."""
        ids, piece = outcome.ids, outcome.piece
        done = len(piece.values)
        seconds = outcome.seconds / max(1, done)
        final = []
        for row in range(done):
            own = piece.of_row(row)
            if not (own.failed and self._retry([ids[row]])):
                start = outcome.start + row * seconds
                final.append(Outcome([ids[row]], own, start, seconds, outcome.worker))
        error, rest = piece.error, ids[done:]
        if isinstance(error, MachineFault):
            goes_on = self._pause(rest, error)
        else:
            goes_on = error is None or (
                not isinstance(error, (BadReturn, *INTERRUPTS)) and self._retry(rest)
            )
        if not goes_on:
            ending = Piece(np.empty(0), trace=piece.trace, error=error, culprits=piece.culprits)
            final.append(outcome._replace(ids=rest, piece=ending))
        return final

    def _retry(self, ids: Sequence[int]) -> bool:
        """Send these points out again, if they have an attempt and time left."""
        if not ids or self._attempts[ids[0]] >= self._retries or self._out_of_time():
            return False
        self._attempts.update(ids)
        self._workers.submit(ids, np.array([self._points[id] for id in ids]))
        return True

    def _pause(self, ids: Sequence[int], fault: MachineFault) -> bool:
        """Hold these points back for a while, unless the fault has lasted too long."""
        if not self._faults:
            warn_of(fault)
        backoff = self._faults.get(ids[0]) or Backoff()
        pause = backoff.pause(fault)
        if pause is not None:
            self._faults |= dict.fromkeys(ids, backoff)
            self._paused |= dict.fromkeys(ids, time.monotonic() + pause)
        return pause is not None

    def _end_pauses(self) -> list[Outcome]:
        """Send out the points whose pause is over, or give all of them up if time is."""
        if self._out_of_time():
            ids, self._paused = list(self._paused), {}
            return [Outcome([id], Piece(np.empty(0)), time.time(), 0.0, "") for id in ids]
        for id in [id for id, due in self._paused.items() if due <= time.monotonic()]:
            del self._paused[id]
            self._workers.submit([id], self._points[id][None])
        return []
