"""One batch of an algorithm, handed out a point at a time, with results that come in any order."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from rro_ng.arrays import Floats, Mask
from rro_ng.optimizer import Optimizer
from rro_ng.state import Stateful


class OpenBatch(Stateful, stored_as="Batch"):
    """An optimiser's pending points, after some `extras` that it does not wait for.

    Each point has a slot for its result. Slots with one key are one point, and share a result.

    Attributes:
        points: `(n, D)`, the extras first.
        results: How many results have filled slots.
    """

    _stored_names: ClassVar = {"_cursor": "cursor", "_overtaken": "tells_waited"}

    def __init__(self, optimizer: Optimizer[Any], extras: Floats | None = None) -> None:
        own = optimizer.ask()
        self.points = own if extras is None else np.vstack([extras, own])
        self.results = 0
        self._extras = len(self.points) - len(own)
        self._cursor = 0
        self._overtaken = 0  # results since the last point went out
        self._values = np.full(len(self.points), np.nan)
        self._constraints = np.full((len(self.points), optimizer.constraints), np.nan)
        self._missing: Mask = np.ones(len(self.points), dtype=bool)
        self._slots: dict[str, list[int]] = {}

    @property
    def size(self) -> int:
        """How many points the optimiser waits for."""
        return len(self.points) - self._extras

    @property
    def unsent(self) -> int:
        return len(self.points) - self._cursor

    @property
    def next_point(self) -> Floats:
        point: Floats = self.points[self._cursor]
        return point

    def advance(self, key: str) -> None:
        """Move past `next_point`, whose slot from now on takes any result for `key`."""
        if self._cursor >= self._extras:
            self._slots.setdefault(key, []).append(self._cursor)
        self._cursor += 1

    def fill(self, key: str, value: float | Floats, constraints: Floats | None) -> bool:
        """Take a result, and say whether a slot was waiting for it."""
        if not self.unsent:
            self._overtaken += 1
        slots = self._slots.pop(key, None)
        if slots is None:
            return False
        if np.ndim(value) and self._values.shape[1:] != np.shape(value):
            # Until the first row of several terms has shown their number, all values are NaN.
            self._values = np.full((len(self.points), np.size(value)), np.nan)
        for slot in slots:
            self._values[slot] = value
            self._missing[slot] = False
        if constraints is not None:
            self._constraints[slots] = constraints
        self.results += 1
        return True

    def give_up(self, key: str) -> None:
        """Wait no longer for this point."""
        self._slots.pop(key, None)

    def is_over(self, patience: float) -> bool:
        """All handed out, and all back or overtaken by `patience` other results."""
        return not self.unsent and (not self._slots or self._overtaken >= patience)

    def close(self, optimizer: Optimizer[Any]) -> None:
        """Give the optimiser the batch's results, which it has already recorded one by one."""
        own = slice(self._extras, None)
        constraints = self._constraints[own] if optimizer.constraints else None
        optimizer.accept(self._values[own], self._missing[own], constraints, recorded=True)

    def rename_slots(self, key_of: Callable[[Floats], str]) -> dict[str, str]:
        """For format 1, whose keys were made otherwise. Gives the new key for each old one."""
        old, self._slots = self._slots, {}
        renamed = {key: key_of(self.points[slots[0]]) for key, slots in old.items()}
        for key, slots in old.items():
            self._slots.setdefault(renamed[key], []).extend(slots)
        return renamed

    def record(self, optimizer: Optimizer[Any]) -> None:
        """For format 1, in which an optimiser saw no result of a batch until it was closed."""
        optimizer.record(self.points[~self._missing], self._values[~self._missing])

    def _upgrade(self, version: int) -> None:
        super()._upgrade(version)
        if version < 2:
            del vars(self)["snapped"]
            self.results = int(np.count_nonzero(~self._missing))
            self._constraints = np.empty((len(self.points), 0))
