"""The exceptions that rro-ng raises on purpose."""

import difflib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray


class InputError(ValueError, TypeError):
    """An argument, file or objective value was refused. The message gives the remedy."""


class OrderError(InputError, RuntimeError):
    """A call came at the wrong time, such as a `tell` with no `ask` before it."""


class ObjectiveError(RuntimeError):
    """The objective failed in another process.

    Attributes:
        traceback: The traceback from that process, as text.
        points: `(n, D)`, what the objective was given. One row unless it is vectorised.
        rank: The MPI rank, or None outside MPI.
    """

    def __init__(self, traceback: str, points: NDArray[np.float64], rank: int | None) -> None:
        super().__init__(traceback, points, rank)
        self.traceback = traceback
        self.points = points
        self.rank = rank

    def __str__(self) -> str:
        where = "in a worker process" if self.rank is None else f"on rank {self.rank}"
        count = len(self.points)
        what = "at the point" if count == 1 else f"on {count} points, the first being"
        point = self.points[:1].tolist()[0]
        return f"the objective failed {where} {what} {point}:\n{self.traceback.rstrip()}"


class WorkerLost(RuntimeError):
    """A worker process died without a Python exception.

    Attributes:
        points: `(n, D)`, what it was evaluating, or None if that is not known.
    """

    def __init__(self, message: str, points: NDArray[np.float64] | None = None) -> None:
        super().__init__(message)
        self.points = points


class EvaluationFailed(RuntimeError):
    """Raised by an objective that has its own words for the log's `reason` and `status`."""

    def __init__(self, reason: str, status: str = "failed") -> None:
        super().__init__(reason)
        self.status = status


class MachineFault(OSError):
    """An evaluation failed through no fault of its point, as when the disk is full."""


class Terminated(SystemExit):
    """SIGTERM ended the run, after its checkpoint was saved. The exit status is 143."""

    def __init__(self, code: int = 143) -> None:
        super().__init__(code)


#: What a signal raises. None of them counts as a failure of the objective.
INTERRUPTS = (KeyboardInterrupt, Terminated)


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Build the error for a name that is not in `known`, offering the nearest ones."""
    by_lower = {option.lower(): option for option in known}
    near = [by_lower[match] for match in difflib.get_close_matches(str(name).lower(), by_lower)]
    hint = f"Did you mean {' or '.join(map(repr, near))}? " if near else ""
    listing = ", ".join(by_lower.values()) or "none"
    if len(by_lower) > 80:
        listing = ", ".join(list(by_lower.values())[:10]) + ", ..."
    return InputError(f"unknown {kind} {name!r}. {hint}Known: {listing}")
