"""Unbounded parameters: a window that an algorithm searches, and a survey that moves it."""

from dataclasses import dataclass

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.box import Box
from rro_ng.optimizer import Optimizer
from rro_ng.parameters import Parameters
from rro_ng.state import Stateful

#: Half a window, in sigmas. Nevergrad's own bounded parameters span the same six.
HALF_WIDTH = 3.0


@dataclass(frozen=True)
class Territory(Stateful):
    """Where a study may go. `sigma` is 0 on the axes that the user bounded."""

    limits: Box
    start: Floats
    sigma: Floats

    def window(self, centre: Floats) -> Box:
        """The whole of each bounded axis, and a few sigmas around `centre` on the others."""
        reach = np.where(self.sigma > 0, HALF_WIDTH * self.sigma, np.inf)
        return Box(
            np.maximum(self.limits.low, centre - reach),
            np.minimum(self.limits.high, centre + reach),
        )

    def probes(self, window: Box, best: Floats, rng: np.random.Generator, most: int) -> Floats:
        """Copies of `best`, each pushed through one wall of the window that it is close to."""
        near_low = (best < window.low + 0.2 * window.width) & (window.low > self.limits.low)
        near_high = (best > window.high - 0.2 * window.width) & (window.high < self.limits.high)
        axes = rng.permutation(np.flatnonzero(near_low | near_high))[:most]
        beyond = self.sigma[axes] * 10 ** rng.uniform(-3, 0, len(axes))
        points = np.tile(best, (len(axes), 1))
        points[np.arange(len(axes)), axes] = np.where(
            near_low[axes], window.low[axes] - beyond, window.high[axes] + beyond
        )
        return self.limits.clip(points)


class Survey(Optimizer[Parameters]):
    """A (1 + lambda) evolution strategy with the one-fifth rule, along the unbounded axes.

    It only finds where to put the window: it is `settled` once its steps are under a sigma.
    """

    def begin(self, sigma: Floats, point: Floats, value: float) -> None:
        self._sigma = sigma[self._free]
        self.inject(point, value)

    @property
    def settled(self) -> bool:
        return bool(self._step * np.sqrt(np.count_nonzero(self._sigma)) < 0.3)

    def _setup(self) -> None:
        self._step = 1.0
        self._to_beat = np.inf

    def _propose(self) -> Floats:
        self._to_beat = self.best_f
        return self._spare(self._rng, max(8, self.workers))

    def _absorb(self, points: Floats, values: Floats) -> None:
        known = values if self._lost is None else values[~self._lost]
        if len(known):
            successes = np.mean(known < self._to_beat)
            self._step = min(1e12, self._step * float(np.exp(2 * (successes - 0.2))))

    def _spare(self, rng: np.random.Generator, count: int) -> Floats:
        assert self._best is not None
        return self._best + self._step * self._sigma * rng.standard_normal((count, len(self._best)))
