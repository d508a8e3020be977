"""An evolution strategy that ranks its samples by an augmented Lagrangian.

Atamna, Auger and Hansen brought the two together. Here each penalty follows from the spreads of
the value and the constraint in a generation, so that the units of neither matter.
"""

from typing import Any

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.state import Stateful

from ...context import SearchContext
from ..base import Feedback
from .strategy import EvolutionStrategy

#: A violation of one spread costs half this many spreads of the value.
_STIFFNESS = 2.0
#: The share of its first-order update that a multiplier takes in a generation.
_RATE = 0.2
#: A multiplier fades by this factor while most samples meet its constraint. One that is clipped
#: at 0 could not lower it otherwise.
_FADING = 0.9
#: The violation that counts toward a multiplier, in spreads: far away, it would grow too large.
_FARTHEST = 3.0


class AugmentedLagrangian(Stateful):
    """Turns the outputs of a point into one smooth merit, whose minimum is the constrained one.

    Attributes:
        keeps_penalties: Whether only the multipliers adapt. Noise keeps the values' spread up, so
            penalties that followed it would grow without end.
    """

    def __init__(self, constraints: int) -> None:
        self.keeps_penalties = False
        self._multipliers: Floats = np.zeros(constraints)
        self._value_spread = 1.0
        self._spreads: Floats = np.ones(constraints)

    def merits(self, outputs: Floats) -> Floats:
        """`(n,)`, for `(n, 1 + k)` outputs. They are `inf` where one is missing."""
        penalties = _STIFFNESS * self._value_spread
        multipliers = self._multipliers * self._spreads
        constraints = np.maximum(outputs[:, 1:] / self._spreads, -multipliers / penalties)
        terms = constraints * (multipliers + penalties / 2 * constraints)
        return np.asarray(np.fmin(outputs[:, 0] + terms.sum(axis=1), np.inf))

    def adapt(self, outputs: Floats) -> None:
        """Learn from a generation."""
        outputs = outputs[np.isfinite(outputs).all(axis=1)]
        if len(outputs) < 2 or not len(self._spreads):
            return
        middle = np.median(outputs, axis=0)
        spreads = abs(outputs - middle).mean(axis=0)
        is_known = (spreads > 0) & np.isfinite(spreads) & (not self.keeps_penalties)
        self._value_spread = float(spreads[0]) if is_known[0] else self._value_spread
        self._spreads = np.where(is_known[1:], spreads[1:], self._spreads)
        violations = np.minimum(middle[1:] / self._spreads, _FARTHEST)
        change = _RATE * _STIFFNESS * self._value_spread * violations / self._spreads
        self._multipliers = np.maximum(self._multipliers + change, 0)
        self._multipliers[middle[1:] == 0] *= _FADING


class LagrangianStrategy(EvolutionStrategy):
    """Its own `point` is the best feasible one. Its `mean` may end a little outside."""

    # The merit changes with each generation, so a surrogate could not learn it.
    _has_surrogate = False

    def __init__(
        self, context: SearchContext, mean: Floats, deviations: Floats, **settings: Any
    ) -> None:
        super().__init__(context, mean, deviations, **settings)
        self._lagrangian = AugmentedLagrangian(context.constraints)
        # These are the results of the present generation.
        self._outputs: Floats = np.empty((0, 1 + context.constraints))

    def advance(self, context: SearchContext) -> None:
        if len(self._values) >= self._generation_size:
            outputs, self._outputs = self._outputs, self._outputs[:0]
            self._values = self._merits(context, outputs)
        super().advance(context)
        if self.done and self.value > context.archive.best_value:
            context.last_mean = self.mean.copy()

    def _collect(self, feedback: Feedback) -> None:
        super()._collect(feedback)
        self._outputs = np.concatenate([self._outputs, feedback.outputs])

    def _merits(self, context: SearchContext, outputs: Floats) -> Floats:
        """What a whole generation is ranked by."""
        self._lagrangian.adapt(outputs)
        merits = self._lagrangian.merits(outputs)
        if merits.min() == np.inf:  # the objective has no value out here, so head for where it has
            return np.asarray(np.fmin(outputs[:, 1:].clip(min=0).sum(axis=1), np.inf))
        return merits
