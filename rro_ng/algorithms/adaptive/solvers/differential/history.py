"""Success-history adaptation of F and CR: Tanabe and Fukunaga's SHADE."""

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.state import Stateful

#: The entries that are remembered, H.
_ENTRIES = 5
#: The spread of the settings that are drawn around an entry.
_SPREAD = 0.1
#: An entry sums up at least this many successes.
_FEWEST_SUCCESSES = 4


class SuccessHistory(Stateful):
    """Draws scale factors, F, and crossover rates, CR, near those that have lately succeeded."""

    def __init__(self) -> None:
        self.factors: Floats = np.full(_ENTRIES, 0.5)
        self.rates: Floats = np.full(_ENTRIES, 0.5)
        self._successes: list[list[float]] = []

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """F from a Cauchy distribution that is cut off at 0, and CR from a normal one."""
        entries = rng.integers(_ENTRIES, size=count)
        lowest_angle = np.arctan(-self.factors[entries] / _SPREAD)
        angles = lowest_angle + rng.random(count) * (np.pi / 2 - lowest_angle)
        factors = (self.factors[entries] + _SPREAD * np.tan(angles)).clip(1e-3, 1)
        rates = (self.rates[entries] + _SPREAD * rng.standard_normal(count)).clip(0, 1)
        return factors, rates

    def note_success(self, factor: float, rate: float, gain: float) -> None:
        self._successes.append([factor, rate, gain])

    def update(self) -> None:
        """The oldest entry gives way to means of the latest successes.

        They are weighted by the rank of their gain, not its size, which one outlier would rule.
        """
        if len(self._successes) >= _FEWEST_SUCCESSES:
            factors, rates, _ = np.array(sorted(self._successes, key=lambda row: row[2])).T
            weights = np.arange(1.0, len(factors) + 1)
            lehmer_mean = weights @ factors**2 / (weights @ factors)
            self.factors = np.append(self.factors[1:], lehmer_mean)
            self.rates = np.append(self.rates[1:], weights @ rates / weights.sum())
            self._successes = []
