"""What the phases of a descent have in common."""

from abc import ABC, abstractmethod

import numpy as np

from rro_ng.arrays import Floats, Ints
from rro_ng.spaces.box import Box
from rro_ng.state import Stateful

from ..base import Plan


class Stage(Stateful, ABC):
    """The points that one phase needs around `origin`, and their results as they come.

    Attributes:
        value: That of `origin`, or `inf` while it is unknown.
        is_over: Whether it needs no more results. It may have failed.
    """

    def __init__(self, origin: Floats, value: float, limits: Box) -> None:
        self.origin = origin.copy()
        self.value = value
        self.is_over = False
        self._limits = limits
        self._out = 0  # points that it waits for

    @abstractmethod
    def plan(self, rng: np.random.Generator, room: int) -> Plan:
        """The points that it needs next, for about `room` workers."""

    def hedge(self, rng: np.random.Generator, room: int) -> Plan:
        """One more point that could stand in for a straggler, if there is a use for one."""
        return self._wait()

    def take(self, tags: Ints, points: Floats, values: Floats) -> None:
        self._out = max(0, self._out - len(values))
        self._keep(tags, points, values)

    @abstractmethod
    def review(self) -> None:
        """Decide from the results so far whether it `is_over`."""

    def give_up(self) -> None:
        self._out = 0

    @abstractmethod
    def _keep(self, tags: Ints, points: Floats, values: Floats) -> None: ...

    def _send(self, offsets: Floats, tags: Ints) -> Plan:
        self._out += len(tags)
        return self._limits.clip(self.origin + offsets), tags

    def _wait(self) -> Plan:
        return np.empty((0, len(self.origin))), np.arange(0)
