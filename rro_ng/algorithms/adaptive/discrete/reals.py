"""An evolution strategy on the real coordinates alone, which converges far sooner than on all."""

from typing import Any

import numpy as np

from rro_ng.arrays import Floats, Ints
from rro_ng.spaces.box import Box

from ..component import Component, Feedback, Plan
from ..evolution.strategy import EvolutionStrategy, default_population


class RealsStrategy(Component):
    """Moves the chosen axes, and holds the others where `start` has them."""

    def __init__(
        self, kind: str, limits: Box, start: Floats, *, axes: Ints, **settings: Any
    ) -> None:
        super().__init__(kind, limits, start)
        self._start, self._axes = start.copy(), axes
        self._strategy = EvolutionStrategy(
            kind,
            Box(limits.low[axes], limits.high[axes]),
            mean=start[axes],
            population=default_population(len(axes)),
            **settings,
        )

    def advance(self, record: float) -> None:
        self._strategy.advance(record)
        self.done = self._strategy.done
        if self._strategy.round > self.round:
            self._next_round()

    def _plan(self, rng: np.random.Generator, room: int) -> Plan:
        moved, tags = self._strategy.ask(rng, room)
        points = np.tile(self._start, (len(moved), 1))
        points[:, self._axes] = moved
        return points, tags

    def _collect(self, feedback: Feedback) -> None:
        self._strategy.tell(feedback._replace(points=feedback.points[:, self._axes]))
