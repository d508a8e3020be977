"""An evolution strategy that keeps trying other integers while its real coordinates converge."""

from typing import Any

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.spaces.box import Box

from ..evolution.strategy import EvolutionStrategy
from ..evolution.surrogate import Surrogate
from .lattice import Lattice

#: The least deviation along a discrete axis, as a share of its spacing. From the middle of a cell,
#: about one sample in forty then has the next value.
_LEAST_DEVIATION = 0.22
#: A strategy has settled once, for so many generations, its mean has kept its integers and their
#: deviations have been within this many times the least. Those of its reals must be this small.
_CALM_GENERATIONS, _NEAR_LEAST, _SETTLED_DEVIATION = 5, 1.5, 0.01


class LatticeSurrogate(Surrogate):
    """A surrogate of the points as they were evaluated, which shows no steps between cells."""

    def __init__(self, lattice: Lattice) -> None:
        super().__init__(len(lattice.discrete))
        self._lattice = lattice

    def remember(self, points: Floats, values: Floats) -> None:
        super().remember(self._lattice.snap(points), values)


class MarginStrategy(EvolutionStrategy):
    """CMA-ES with a floor under its deviations, after Hamano et al., "CMA-ES with Margin".

    With no lattice it is the plain strategy.
    """

    def __init__(
        self,
        kind: str,
        limits: Box,
        *,
        lattice: Lattice | None,
        ends_when_settled: bool = False,
        **settings: Any,
    ) -> None:
        super().__init__(kind, limits, **settings)
        self._lattice = lattice
        self._ends_when_settled = ends_when_settled
        self._cell = self.mean.copy()  # the last mean, snapped
        self._calm_generations = 0
        if lattice is not None:
            self.surrogate = LatticeSurrogate(lattice)
        self._keep_margin()

    @property
    def deviations(self) -> Floats:
        """`(D,)`, of the samples along each axis."""
        matrix = self.covariance.matrix
        variances = matrix.diagonal() if matrix.ndim == 2 else matrix
        return np.asarray(self.step_size.sigma * self.scales * np.sqrt(abs(variances)))

    def advance(self, record: float) -> None:
        before = self.round
        super().advance(record)
        if self.round > before:
            self._keep_margin()
            if self._ends_when_settled and self._has_settled():
                self.done = True

    def _keep_margin(self) -> None:
        if self._lattice is not None:
            spacing = self._lattice.spacing(self._lattice.snap(self.mean[None])[0])
            self.scales = self.scales * np.fmax(1, _LEAST_DEVIATION * spacing / self.deviations)

    def _has_settled(self) -> bool:
        """Call it once a generation."""
        assert self._lattice is not None
        discrete, deviations = self._lattice.discrete, self.deviations
        last, self._cell = self._cell, self._lattice.snap(self.mean[None])[0]
        least = _LEAST_DEVIATION * self._lattice.spacing(self._cell)
        is_calm = ((self._cell == last) & (deviations < _NEAR_LEAST * least))[discrete].all()
        self._calm_generations = self._calm_generations + 1 if is_calm else 0
        is_narrow = (deviations[~discrete] < _SETTLED_DEVIATION).all()
        return bool(is_narrow and self._calm_generations >= _CALM_GENERATIONS)
