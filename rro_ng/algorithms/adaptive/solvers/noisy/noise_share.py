"""How much of the variance of a generation is noise, as repeats of one point show it."""

import statistics

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.state import Stateful

#: The weight of the latest generation in the running mean.
_RATE = 0.2
#: One generation counts as showing no larger a share than this.
_LARGEST_SHARE = 4.0
#: The share is at most this many times the median share among the better half of the results.
_BETTER_HALF_FACTOR = 4.0
#: That median is of this many of the latest repeats.
_REMEMBERED = 7
#: The quartiles of a normal distribution are this many deviations apart.
_QUARTILES_APART = 1.35


class NoiseShare(Stateful):
    """The variance of repeats over that of the samples, as a running mean.

    Noise that only ever makes a result worse leaves the order of the better half intact, and
    selection needs no more than that. Such noise therefore counts for little.
    """

    def __init__(self, share: float = 0.0) -> None:
        self._overall = share
        self._among_better = [share]

    @property
    def value(self) -> float:
        return min(self._overall, _BETTER_HALF_FACTOR * statistics.median(self._among_better))

    def observe(self, repeats: Floats, samples: Floats) -> None:
        """Take `(r, c)` repeats and `(n, c)` samples of `c` quantities. The noisiest counts."""
        overall, among_better = 0.0, []
        for repeated, sampled in zip(repeats.T, samples.T, strict=True):
            if not (spread := spread_of(sampled)):
                continue
            share = float(np.var(repeated / spread, ddof=1))
            overall = max(overall, share)
            median = np.median(sampled)
            better, rivals = repeated[repeated <= median], sampled[sampled <= median]
            if 2 * len(np.unique(rivals)) <= len(rivals):  # Ties leave no order to keep intact.
                among_better.append(_LARGEST_SHARE)
            elif len(better) > 1:
                among_better.append(float(np.var(better / rivals.std(), ddof=1)))
        self._overall += _RATE * (min(overall, _LARGEST_SHARE) - self._overall)
        if among_better:
            self._among_better = [*self._among_better, max(among_better)][-_REMEMBERED:]


def spread_of(values: Floats) -> float:
    """The deviation of a normal distribution with the same quartiles, but at most the values' own.

    Quartiles say little of results that can only be 0 or 1: they are equal, or else 0 and 1.
    """
    lower, upper = np.quantile(values, [0.25, 0.75])
    return float(min((upper - lower) / _QUARTILES_APART or np.inf, values.std()))
