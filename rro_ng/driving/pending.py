"""The points that a run is waiting for, by their ids. Their results may come in any order.

The same results in the same order always have the same effect. So a run's log, played back from
its last checkpoint, brings the run to where it was killed.
"""

import itertools
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from rro_ng.arrays import Floats

from .free_constraints import REJECTIONS_BEFORE_REPAIR, AllowedRegion
from .run_state import RunState


class PendingPoints(ABC):
    """Gives a search's points their ids, and passes their results on to it.

    A point that breaks a free constraint gets no id: the search is told at once.

    Attributes:
        open: The `(D,)` points that have no result yet, by id, the oldest first.
    """

    def __init__(self, state: RunState, region: AllowedRegion | None) -> None:
        self.open: dict[int, Floats] = {}
        self._state = state
        self._region = region

    @abstractmethod
    def refill(self) -> Sequence[int]:
        """Open as many more points as are due, and give their ids."""

    @abstractmethod
    def settle(self, ids: Sequence[int], rows: Floats) -> None:
        """Take the row of each of these open points."""

    @abstractmethod
    def is_settled(self, id: int) -> bool:
        """Whether the search has had the result with this id."""

    @abstractmethod
    def avoid(self, taken: Collection[int]) -> None:
        """Keep open and future points clear of these ids. This object is of no use after."""


class _Slot(NamedTuple):
    """A point of a batch, with its id, or else the `(k,)` constraint values that reject it."""

    point: Floats
    id: int | None
    rejection: Floats | None


class PendingBatch(PendingPoints):
    """One whole batch at a time. The search gets results in the batch's order, as they allow."""

    def __init__(self, state: RunState, region: AllowedRegion | None) -> None:
        super().__init__(state, region)
        self._slots: deque[_Slot] = deque()

    def refill(self) -> Sequence[int]:
        state = self._state
        if self.open or state.left <= 0:
            return ()
        self._slots = self._open_slots()
        self.open = {
            id: point
            for point, id, _ in self._slots
            if id is not None and str(id) not in state.early
        }
        self._pass_on()
        return list(self.open)

    def settle(self, ids: Sequence[int], rows: Floats) -> None:
        for id, row in zip(ids, rows, strict=True):
            del self.open[id]
            self._state.early[str(id)] = row
        self._pass_on()

    def is_settled(self, id: int) -> bool:
        return id < self._state.first_id or str(id) in self._state.early

    def avoid(self, taken: Collection[int]) -> None:
        state = self._state
        shift = max(0, max(taken) + 1 - state.first_id)
        state.first_id += shift
        state.early = {str(int(id) + shift): row for id, row in state.early.items()}

    def count_early(self) -> None:
        """For the result of a run that is cut short: count what came back ahead of its turn."""
        state = self._state
        if state.early and state.left > 0:
            for point, id, _ in self._open_slots():
                if str(id) in state.early:
                    state.inject(point, state.early.pop(str(id)))

    def _open_slots(self) -> deque[_Slot]:
        state = self._state
        points = state.open_points(fill=state.optimizer.workers)
        rejections = {} if self._region is None else self._region.rejections(points)
        ids = itertools.count(state.first_id)
        return deque(
            _Slot(point, None if row in rejections else next(ids), rejections.get(row))
            for row, point in enumerate(points)
        )

    def _pass_on(self) -> None:
        """Give the search the leading results of its batch, as far as they are known."""
        state, slots = self._state, self._slots
        while True:
            rows, rejected = [], []
            while slots and str(slots[0].id) in state.early:
                rows.append(state.early.pop(str(slots.popleft().id)))
            state.absorb_each(rows)
            while slots and slots[0].id is None:
                rejected.append(slots.popleft())
            if not rejected:
                return
            state.reject(np.array([slot.rejection for slot in rejected]))
            if state.between_batches and state.rejected >= REJECTIONS_BEFORE_REPAIR:
                assert self._region is not None
                state.spares = self._region.repaired(rejected[-1].point, state.first_id)[None]


class PendingSingles(PendingPoints):
    """Asynchronous: a new point opens for each result, to keep `state.capacity` of them open."""

    def __init__(self, state: RunState, region: AllowedRegion | None) -> None:
        super().__init__(state, region)
        assert state.any_order is not None
        self._any_order = state.any_order
        self.open = state.any_order.pending

    def refill(self) -> Sequence[int]:
        state, search, ids = self._state, self._any_order, []
        for _ in range(min(state.capacity, state.left) - len(self.open)):
            id, point = search.ask() if self._region is None else self._region.ask(search)
            self.open[id] = point
            ids.append(id)
        return ids

    def settle(self, ids: Sequence[int], rows: Floats) -> None:
        for row, id in enumerate(ids):
            del self.open[id]
            self._state.tell(id, rows[row])

    def is_settled(self, id: int) -> bool:
        return id < self._any_order.next_ticket and id not in self.open

    def avoid(self, taken: Collection[int]) -> None:
        for id in self.open.keys() & taken:
            self._any_order.lose(id)
        self._any_order.skip_to(max(taken) + 1)


def pending_points(state: RunState, region: AllowedRegion | None) -> PendingPoints:
    return PendingBatch(state, region) if state.any_order is None else PendingSingles(state, region)
