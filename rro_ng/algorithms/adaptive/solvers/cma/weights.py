"""Recombination weights: how much each rank of a generation counts."""

import functools
from typing import NamedTuple

import numpy as np

from rro_ng.arrays import Floats


class Weights(NamedTuple):
    """The weights of a generation that is sorted best first (equation 49).

    Attributes:
        positive: For the better half. They sum to 1.
        negative: For the rest. They sum to -1, unless there are none.
        mu_eff, negative_mu_eff: How many equal weights each set is worth.
    """

    positive: Floats
    negative: Floats
    mu_eff: float
    negative_mu_eff: float

    def recombine(self, steps: Floats) -> Floats:
        """The weighted mean of the better half of `(n, D)` sorted steps (equation 41)."""
        return self.positive @ steps[: len(self.positive)]


@functools.lru_cache(maxsize=64)
def weights_for(population: int) -> Weights:
    raw = np.log((max(population, 2) + 1) / 2) - np.log(np.arange(1, population + 1))
    mu = max(1, population // 2)
    positive = raw[:mu] / raw[:mu].sum()
    negative = raw[mu:] / (abs(raw[mu:].sum()) or 1)
    return Weights(
        positive=positive,
        negative=negative,
        mu_eff=1 / float(positive @ positive),
        negative_mu_eff=1 / float(negative @ negative or 1),
    )
