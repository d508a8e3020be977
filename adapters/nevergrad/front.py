"""The Pareto front of a study's candidates, in the place of Nevergrad's own.

Nevergrad's leaves out whatever is worse in one objective than all of the first 15 results, and so
loses the ends of a front. It also keeps infeasible candidates, and computes a hypervolume for
every result.

Dumps refer to this module, its class and its attributes by name.
"""

import numpy as np
from nevergrad.parametrization import parameter as p

from rro_ng.arrays import Floats

from . import private

#: With no reference, hypervolumes reach this share of the front's extent beyond its worst losses.
_MARGIN = 0.1


class CandidateFront:
    """The feasible candidates that no other dominates, or else the least violating ones.

    `num_objectives`, `pareto_front` and `get_min_losses` are what Nevergrad reads of its own.

    Args:
        reference: The worst losses that the user cares for, if they gave any.
    """

    def __init__(
        self, num_objectives: int, reference: Floats | None, rng: np.random.RandomState
    ) -> None:
        self.num_objectives = num_objectives
        self._reference = reference
        self._rng = rng
        self.candidates: list[p.Parameter] = []
        self.clear()

    def clear(self) -> None:
        self.candidates = []
        self._losses = np.empty((0, self.num_objectives))
        self._violation = np.inf

    def add(self, candidate: p.Parameter, violation: float = 0.0) -> None:
        losses = candidate.losses
        if not np.isfinite(losses).all():
            violation = np.inf  # an evaluation that failed in part ranks after all others
        if violation < self._violation:
            self.clear()
            self._violation = violation
        if violation > self._violation or (self._losses <= losses).all(axis=1).any():
            return
        stays = np.flatnonzero((self._losses < losses).any(axis=1))
        self.candidates = [*(self.candidates[row] for row in stays), candidate]
        self._losses = np.vstack([self._losses[stays], losses])

    def pareto_front(
        self, size: int | None = None, subset: str = "random", subset_tentatives: int = 12
    ) -> list[p.Parameter]:
        front, reference = self.candidates, self._reference
        if reference is not None:
            front = [each for each in front if (each.losses <= reference).all()] or front
        if size is None or size >= len(front):
            return list(front)
        if reference is None:
            reference = self._losses.max(axis=0) + _MARGIN * np.ptp(self._losses, axis=0)
        return private.subset_of_front(front, reference, self._rng, size, subset, subset_tentatives)

    def get_min_losses(self) -> Floats:
        return np.asarray(self._losses.min(axis=0, initial=np.inf))
