"""Evolution strategies for a problem of mostly integers."""

import dataclasses
from typing import Any

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.spaces.subspace import Subspace

from ...context import SearchContext, default_population
from ..base import BaseSolver, Feedback, Plan
from .strategy import LEAST_DEVIATION, EvolutionStrategy

#: A strategy has settled once its mean has kept its integers for this many generations.
_CALM_GENERATIONS = 5
#: Meanwhile the deviations of the integers must be within this many times their floor.
_NEAR_LEAST = 1.5
#: The deviations of the reals must be below this share of the box.
_SETTLED_DEVIATION = 0.01
#: The first deviation of the strategy that moves the reals alone, in scales.
_REALS_DEVIATION = 0.003


class SettlingStrategy(EvolutionStrategy):
    """It ends once it has settled on its integers, and leaves the reals to a descent."""

    def __init__(
        self, context: SearchContext, mean: Floats, deviations: Floats, **settings: Any
    ) -> None:
        super().__init__(context, mean, deviations, **settings)
        self._cell = mean.copy()  # This is the last mean, with its integers rounded.
        self._calm_generations = 0

    def _has_ended(self, context: SearchContext, ranked: Floats) -> bool:
        lattice, deviations = context.lattice, self.deviations
        assert lattice is not None
        last, self._cell = self._cell, lattice.snap(self.mean[None])[0]
        least = LEAST_DEVIATION * lattice.spacing(self._cell)
        is_calm = ((self._cell == last) & (deviations < _NEAR_LEAST * least))[
            lattice.discrete
        ].all()
        self._calm_generations = self._calm_generations + 1 if is_calm else 0
        is_narrow = (deviations[~lattice.discrete] < _SETTLED_DEVIATION).all()
        has_settled = is_narrow and self._calm_generations >= _CALM_GENERATIONS
        return super()._has_ended(context, ranked) or bool(has_settled)


class RealsStrategy(BaseSolver):
    """A strategy on the incumbent's reals alone, which converges far sooner than one on all."""

    def __init__(self, context: SearchContext, rng: np.random.Generator) -> None:
        super().__init__(context.limits, context.archive.best_point)
        axes = np.flatnonzero(~context.discrete)
        self._subspace = Subspace(self.limits, self.point, axes=axes, scales=context.scales)
        self._strategy = EvolutionStrategy(
            self._local(context),
            self._subspace.local(self.point),
            np.full(len(axes), _REALS_DEVIATION),
            population=default_population(len(axes)),
        )

    def advance(self, context: SearchContext) -> None:
        self._strategy.advance(self._local(context))
        self.done = self._strategy.done
        if self._strategy.round > self.round:
            self._next_round()

    def _plan(self, context: SearchContext, rng: np.random.Generator, count: int) -> Plan:
        points, tags = self._strategy.ask(self._local(context), rng, None)
        return self._subspace.whole(points), tags

    def _collect(self, feedback: Feedback) -> None:
        self._strategy.tell(feedback._replace(points=self._subspace.local(feedback.points)))

    def _local(self, context: SearchContext) -> SearchContext:
        return dataclasses.replace(context, limits=self._subspace.box, lattice=None)
