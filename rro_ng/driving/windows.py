"""Unbounded variables: a window that an algorithm searches, and a search that moves it."""

from dataclasses import dataclass

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.optimizer import Optimizer
from rro_ng.parameters import Parameters
from rro_ng.spaces.box import Box
from rro_ng.state import Stateful

#: Half a window, in sigmas. Nevergrad's own bounded parameters span the same six.
HALF_WIDTH = 3.0
#: How far an unbounded side is searched, in sigmas. Doubles still resolve 1e-4 of a sigma there.
REACH = 1e12
#: No coordinate goes beyond this, which is inside what a `Box` allows.
FARTHEST = 1e300

#: A best point within this share of the window's width from a wall may be held back by it.
_NEAR_WALL = 0.2
#: A probe goes through the wall by one sigma at most, and by this many decades less at least.
_PROBE_DECADES = 3

#: Rechenberg's rule: steps grow when more than a fifth of them succeed, and shrink otherwise.
_SUCCESS_TARGET = 0.2
#: The step's logarithm changes by this times the distance of the success rate from that target.
_ADAPTATION_SPEED = 2
#: A generation has at least this many points, so that its success rate means something.
_FEWEST_OFFSPRING = 8
#: The strategy ends when its steps are this many sigmas long, and so far inside a window.
_SETTLED_LENGTH = 0.3


@dataclass(frozen=True)
class Domain(Stateful, stored_as="Territory"):
    """Where a search may go, and where it starts. `sigma` is 0 on the axes that are bounded."""

    limits: Box
    start: Floats
    sigma: Floats

    @classmethod
    def of(cls, low: Floats, high: Floats, start: Floats, sigma: Floats) -> "Domain":
        """From `(D,)` bounds that may be infinite, and the scale of each axis."""
        is_open = np.isinf(low) | np.isinf(high)
        sigma = np.maximum(sigma, np.abs(start) / REACH)
        with np.errstate(over="ignore"):
            low = np.where(np.isinf(low), start - REACH * sigma, low)
            high = np.where(np.isinf(high), start + REACH * sigma, high)
        limits = Box(np.maximum(low, -FARTHEST), np.minimum(high, FARTHEST))
        return cls(limits=limits, start=start, sigma=np.where(is_open, sigma, 0.0))

    def window(self, centre: Floats) -> Box:
        """The whole of each bounded axis, and a few sigmas around `centre` on the others."""
        reach = np.where(self.sigma > 0, HALF_WIDTH * self.sigma, np.inf)
        return Box(
            np.maximum(self.limits.low, centre - reach),
            np.minimum(self.limits.high, centre + reach),
        )

    def probes(self, window: Box, best: Floats, rng: np.random.Generator, most: int) -> Floats:
        """Copies of `best`, each pushed through one wall of the window that it is close to."""
        margin = _NEAR_WALL * window.width
        near_low = (best < window.low + margin) & (window.low > self.limits.low)
        near_high = (best > window.high - margin) & (window.high < self.limits.high)
        axes = rng.permutation(np.flatnonzero(near_low | near_high))[:most]
        beyond = self.sigma[axes] * 10 ** rng.uniform(-_PROBE_DECADES, 0, len(axes))
        points = np.tile(best, (len(axes), 1))
        points[np.arange(len(axes)), axes] = np.where(
            near_low[axes], window.low[axes] - beyond, window.high[axes] + beyond
        )
        return self.limits.clip(points)


class OnePlusLambda(Optimizer[Parameters], stored_as="Survey"):
    """A (1 + lambda) evolution strategy with the one-fifth rule, along the unbounded axes.

    It only finds where to put the window: it is `settled` once its steps are under a sigma.
    Call `set_scale` and inject its starting point before the first `ask`.
    """

    def set_scale(self, sigma: Floats) -> None:
        self._sigma = sigma[self._free]

    @property
    def settled(self) -> bool:
        return bool(self._step_size * np.sqrt(np.count_nonzero(self._sigma)) < _SETTLED_LENGTH)

    def _setup(self) -> None:
        self._step_size = 1.0  # in sigmas
        self._parent: Floats | None = None
        self._parent_value = np.inf
        self._to_beat = np.inf

    def _propose(self) -> Floats:
        self._to_beat = self._parent_value
        return self._spare(self._rng, max(_FEWEST_OFFSPRING, self.workers))

    def _absorb(self, points: Floats, values: Floats) -> None:
        self._adopt(points, values)
        known = values if self._lost is None else values[~self._lost]
        if len(known):
            successes = np.mean(known < self._to_beat)
            change = float(np.exp(_ADAPTATION_SPEED * (successes - _SUCCESS_TARGET)))
            self._step_size = min(REACH, self._step_size * change)

    def _adopt(self, points: Floats, values: Floats) -> None:
        best = values.argmin()
        if values[best] < self._parent_value:
            self._parent, self._parent_value = points[best].copy(), float(values[best])

    def _spare(self, rng: np.random.Generator, count: int) -> Floats:
        assert self._parent is not None
        normal = rng.standard_normal((count, len(self._parent)))
        return self._parent + self._step_size * self._sigma * normal

    def _upgrade(self, version: int) -> None:
        if version < 2:
            self._step_size = vars(self).pop("_step")
        super()._upgrade(version)
        if version < 2:
            assert self._best is not None
            self._parent, self._parent_value = self._best.copy(), self.best_f
