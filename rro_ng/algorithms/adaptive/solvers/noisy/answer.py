"""What a noisy search puts forward, and the repeats there that measure its value and the noise."""

import math

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.state import Stateful

from ...context import Sample

#: The generations whose repeats estimate the noise. Relative noise falls fast, so they are few.
_REMEMBERED = 8
#: A mean this many deviations from the running one is of another place, which starts afresh.
_JUMP = 6
#: Standard errors by which two answers must differ.
_SIGNIFICANT = 3


class Answer(Stateful):
    """A point with the running mean of its repeated values.

    The point is an average of a strategy's means, so it moves less and less. No value has any
    part in choosing it, which is why their mean is honest.

    Attributes:
        point: The last one whose repeats were feasible, or None.
        noise: `(1 + k,)`, the variance of each output.
    """

    def __init__(self, outputs: int) -> None:
        self.point: Floats | None = None
        self.value = math.inf
        self.noise: Floats = np.zeros(outputs)
        self._share = 1.0  # of one value's variance, that of `value`
        self._variances: Floats = np.empty((0, outputs))

    @property
    def error(self) -> float:
        """The standard error of `value`."""
        return math.sqrt(self._share * self.noise[0])

    @property
    def is_young(self) -> bool:
        return len(self._variances) < _REMEMBERED

    def measure(self, point: Floats, repeats: Floats, *, weight: float) -> bool:
        """Take `(n, 1 + k)` finite outputs at a point, and say whether it is feasible."""
        if len(repeats) > 1:
            variance = (repeats - repeats[0]).var(axis=0, ddof=1)
            self._variances = np.vstack([self._variances, variance])[-_REMEMBERED:]
            latest = self._variances.mean(axis=0)
            # Results of 0 or 1 can agree for a while by chance, and are no less noisy for that.
            self.noise = np.where(latest > 0, latest, self.noise)
        if (repeats[:, 1:] > 0).any():
            return False
        mean = float((repeats[:, 0] / len(repeats)).sum())
        is_other = self.point is None or abs(mean - self.value) > _JUMP * math.sqrt(self.noise[0])
        weight = 1.0 if is_other else weight
        self.value = mean if is_other else self.value + weight * (mean - self.value)
        self._share = (1 - weight) ** 2 * self._share + weight**2 / len(repeats)
        self.point = point.copy()
        return True

    def or_better(self, earlier: Sample | None) -> Sample | None:
        """This answer, unless an earlier one is lower by more than chance."""
        if self.point is None:
            return earlier
        if earlier and earlier.value < self.value - _SIGNIFICANT * min(self.error, earlier.error):
            return earlier
        return Sample(self.point, self.value, self.error)
