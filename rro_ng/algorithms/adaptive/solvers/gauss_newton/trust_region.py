"""The trust region of a fit: its radius, and how good a model's slopes must be within it.

Lengths are on the `LogScale`. A slope's error is a length too: see `Neighbourhood`.
"""

import math
from typing import NamedTuple

from rro_ng.state import Stateful

_FIRST_RADIUS = 0.5
#: The radius grows after a step that gains this share of what the model promised.
_GOOD_RATIO = 0.7
_GROWTH = 2.0
#: A step that gains less than this share is a poor one.
_POOR_RATIO = 0.1
_SHRINKAGE = 0.5
#: With several workers, the trials that are out at one time have these multiples of the radius.
_RADIUS_FACTORS = (1.0, 0.4, 2.5, 0.15, 0.05)
#: No step is taken on slopes with a larger error than this.
_LARGEST_ERROR = 10.0
#: Nor on slopes whose error is this many times the step's length.
_ERROR_FOR_A_STEP = 100.0
#: A poor step, or the lack of one, is blamed on slopes whose error is this many times its length.
_ERROR_TO_BLAME = 2.0
#: To confirm the end, the slopes need be no better than for a step of this length.
_CONFIRMING_LENGTH = 1e-3
#: A poor step on good slopes is futile if it promised less than this share of the cost.
_SMALL_PROMISE = 0.01
_MOST_FUTILE_STEPS = 4


class TrialStep(NamedTuple):
    """What was known of a step when it was planned. It travels with the point, as its tag.

    Attributes:
        merit: The centre's. Without constraints, that is its cost.
        predicted: The model's merit after the step.
        blames_slopes: Whether the slopes were uncertain enough to explain a poor result.
    """

    length: float
    merit: float
    predicted: float
    blames_slopes: float


class FitTrustRegion(Stateful):
    """It grows after steps that went as predicted, and shrinks after poor ones.

    Attributes:
        length: That of the last step, which sets the length of probes.
    """

    def __init__(self, largest_radius: float) -> None:
        self._largest_radius = largest_radius
        self.radius = self.length = _FIRST_RADIUS
        self._is_suspect = False
        self._futile_steps = 0

    @property
    def is_lost_in_noise(self) -> bool:
        """Whether small gains keep failing to come, however short the steps are."""
        return self._futile_steps >= _MOST_FUTILE_STEPS

    def radius_of(self, trial: int) -> float:
        """The radius for a trial, when so many others are out."""
        factor = _RADIUS_FACTORS[trial % len(_RADIUS_FACTORS)]
        return factor * (self.length if factor < 1 else self.radius)

    def allowed_error(self, length: float = math.inf) -> float:
        """The largest error of the slopes with which a step of this length is worth trying."""
        if self._is_suspect:
            return min(_ERROR_TO_BLAME * self.length, _ERROR_FOR_A_STEP * length)
        return min(_LARGEST_ERROR, _ERROR_FOR_A_STEP * length)

    def suspect_the_end(self, length: float) -> None:
        """The model promises nothing for a step this long, which may be its slopes' fault."""
        self.length = min(self.length, max(length, _CONFIRMING_LENGTH))
        self._is_suspect = True

    def update(self, trial: TrialStep, merit: float) -> None:
        """Learn from a trial's merit, which is `inf` after a failure."""
        ratio = (trial.merit - merit) / (trial.merit - trial.predicted)
        self.length = trial.length
        self._is_suspect = merit < math.inf and ratio < _POOR_RATIO
        if self._is_suspect and trial.blames_slopes:
            self.radius = max(min(self.radius, trial.length), _SHRINKAGE * self.radius)
        elif ratio < _POOR_RATIO:
            self.radius = _SHRINKAGE * trial.length
        elif ratio > _GOOD_RATIO:
            self.radius = min(max(self.radius, _GROWTH * trial.length), self._largest_radius)
        if abs(ratio - 1) < 1 - _GOOD_RATIO:
            self._futile_steps = 0
        elif self._is_suspect and trial.predicted > (1 - _SMALL_PROMISE) * trial.merit:
            self._futile_steps += not trial.blames_slopes


def is_to_blame(slope_error: float, length: float) -> bool:
    """Whether slopes with this error can explain a poor step of this length."""
    return slope_error > _ERROR_TO_BLAME * length
