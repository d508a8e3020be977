"""When an SQP descent should end."""

from itertools import pairwise

from rro_ng.state import Stateful

#: Convergence is judged on this many of the latest steps.
_RECENT = 3
#: Restoration is judged on this many of the latest steps.
_RESTORING = 4
#: Creeping is judged on this many of the latest steps.
_CREEPING = 8
#: Gains below this share of the value are rounding.
_CONVERGED = 1e-13
#: A descent is hopeless if its recent gains are below this share of its lag behind the incumbent.
_HOPELESS = 0.1
#: Restoration has failed if it has lately removed less than this share of the distance.
_STUCK = 0.05
#: A descent may be creeping if its steps stay below this many scales.
_SHORT_STEP = 1e-3
#: Short steps are no convergence if they still gain this share of what earlier ones did.
_STEADY_GAINS = 0.1
#: A descent closes in on a tiny region if each step leaves less than this share of the violation.
_CLOSING_IN = 0.6
#: A descent ends after this many steps.
_MOST_STEPS = 200


class StepHistory(Stateful, stored_as="Headway"):
    """The latest steps of a descent.

    Attributes:
        has_converged: Whether their gains are down to rounding.
    """

    def __init__(self) -> None:
        self.steps = 0
        self.has_converged = False
        self._sizes: list[float] = []
        self._gains: list[float] = []
        self._restoring: list[bool] = []
        self._violations: list[float] = []

    def add(self, *, size: float, gain: float, is_restoring: bool, violation: float) -> None:
        self.steps += 1
        self._sizes = [*self._sizes[1 - _CREEPING :], size]
        self._gains = [*self._gains[1 - _CREEPING :], gain]
        self._restoring = [*self._restoring[1 - _CREEPING :], is_restoring]
        self._violations = [*self._violations[1 - _CREEPING :], violation]

    def is_promising(self, *, value: float, distance: float, incumbent: float) -> bool:
        """Whether to go on, at a point with this value and distance from the feasible region."""
        gains, half = self._gains, _CREEPING // 2
        is_short = self.steps >= _CREEPING and max(self._sizes) < _SHORT_STEP
        is_steady = sum(gains[half:]) > _STEADY_GAINS * sum(gains[:half])
        if is_short and is_steady and not self._is_closing_in():
            return False
        if self.steps >= _RESTORING and all(self._restoring[-_RESTORING:]):
            return sum(gains[-_RESTORING:]) > _STUCK * distance
        if self.steps >= _RECENT and not any(self._restoring[-_RECENT:]):
            recent = sum(gains[-_RECENT:])
            self.has_converged = recent < _CONVERGED * abs(value)
            if self.has_converged or recent < _HOPELESS * (value - incumbent):
                return False
        return self.steps < _MOST_STEPS

    def _is_closing_in(self) -> bool:
        """Such a region is nearly a double root, on which Newton's steps gain only a share."""
        recent = pairwise(self._violations[-_RECENT - 1 :])
        return all(0 < later < _CLOSING_IN * earlier for earlier, later in recent)
