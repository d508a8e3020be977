"""The search for an acceptable step on one model, in a box whose radius follows its success."""

import numpy as np

from rro_ng.arrays import EPS, Floats
from rro_ng.spaces.box import Box
from rro_ng.state import Stateful

from .model import AT_RADIUS, LocalModel, steepness
from .trial import Trial

#: A step is accepted if it gains this share of its forecast.
_ACCEPTED = 0.01
#: A step that gains less than this share of its forecast is poor.
_FAIR = 0.3
#: A step that gains more than this share of its forecast is good.
_GOOD = 0.7
#: The factor on the radius after a good step.
_WIDER = 2.5
#: The factor on the radius after a poor step.
_NARROWER = 0.6
#: The factor on the radius after a rejected step.
_REJECTED = 1 / 3
#: The radius stays within this many times the last step, and above the probes by its inverse.
RADIUS_SPAN = 10
#: A correction may go this many radii, which is room to bend along the constraints.
_CORRECTIONS_REACH = 1.5
#: One model gets at most this many rounds of trials.
_MOST_ROUNDS = 12
#: Only this many of a model's rounds may widen the radius.
_MOST_WIDENINGS = 3
#: With spare workers, a round tries up to this many radii.
_MOST_AT_ONCE = 4
#: A constraint's penalty is this many times its multiplier.
_PENALTY_FACTOR = 1.5
#: A constraint's penalty is at least this share of the objective's slope.
_LEAST_PENALTY = 0.02
#: A forecast below this many rounding errors of the value is no gain.
_ROUNDINGS = 4
#: Integers are held after this many of their moves have failed.
_MOST_INTEGER_FAILURES = 2


class TrustRegion(Stateful):
    """`open` it with a model, then `take` the results for its `points` until there are none.

    Attributes:
        accepted: The model's best trial, if one was good enough.
        saw_no_step: Whether the model expected no gain from any step.
    """

    def __init__(self, *, radius: float, constraints: int) -> None:
        self.radius = radius
        self.accepted: Trial | None = None
        self.saw_no_step = False
        self._penalties: Floats = np.zeros(constraints)
        self._trials: list[Trial] = []
        self._integer_failures = 0

    @property
    def holds_integers(self) -> bool:
        return self._integer_failures >= _MOST_INTEGER_FAILURES

    @property
    def points(self) -> list[Floats]:
        """Those that it waits for."""
        return [trial.next_point for trial in self._trials if trial.next_point is not None]

    def open(
        self, model: LocalModel, *, leeway: Box, spacing: Floats, probe_length: float, room: int
    ) -> None:
        """`leeway` holds the moves within the limits, and `room` is the number of workers."""
        self._leeway, self._spacing = leeway, spacing
        self._least_radius = probe_length / RADIUS_SPAN
        self._at_once = min(_MOST_AT_ONCE, max(1, room // 2))
        self._rounds = 0
        self._may_widen = True
        self._moves_integers = not self.holds_integers
        self._penalties /= 2
        self.accepted = None
        self._start_round(model)
        self.saw_no_step = not self._trials

    def take(self, model: LocalModel, points: Floats, results: Floats) -> None:
        is_whole = self._spacing > 0
        waiting = [trial for trial in self._trials if trial.next_point is not None]
        for trial, point, outputs in zip(waiting, points, results, strict=True):
            low, high = self._bounds(_CORRECTIONS_REACH * trial.radius)
            low[is_whole] = high[is_whole] = (point - model.origin)[is_whole]
            trial.take(model, point, outputs, low=low, high=high)
        if not self.points and self._wants_another_round(model):
            self._start_round(model)

    def follow_step(self, move: Floats) -> float:
        """Bring the radius near the size of the step that was taken, and give that size."""
        size = self._size(move) or self.radius
        self.radius = min(self.radius, max(RADIUS_SPAN * size, self.radius / RADIUS_SPAN))
        return size

    def reopen(self, probe_length: float) -> None:
        """Undo the last narrowing, since shorter probes will give a better model."""
        self.radius = max(self.radius, probe_length) / _REJECTED

    def _start_round(self, model: LocalModel) -> None:
        """One trial, or with spare workers one for each of several radii."""
        radius = self.radius * (_WIDER if self._at_once > 2 and self._may_widen else 1)
        self._trials = []
        self._rounds += 1
        while len(self._trials) < self._at_once and (trial := self._trial(model, radius)):
            self._trials.append(trial)
            radius = _REJECTED * (self._size(trial.move) or radius)

    def _trial(self, model: LocalModel, radius: float) -> Trial | None:
        """None if the model sees no gain within the radius."""
        spacing = self._spacing
        reach = np.maximum(spacing, radius) if self._moves_integers else np.zeros(len(spacing))
        low, high = self._bounds(np.where(spacing > 0, reach, radius))
        step = model.step(
            model.outputs[1:], low=low, high=high, spacing=spacing, margin=model.margin
        )
        if step is not None:
            least = _LEAST_PENALTY * steepness(model.jacobian) * model.per_distance
            wanted = np.maximum(_PENALTY_FACTOR * step.multipliers, least)
            self._penalties = np.maximum(self._penalties, wanted)
            trial = Trial(model, step, radius=radius, penalties=self._penalties)
            noise = 0 if step.is_restoring else _ROUNDINGS * EPS * abs(model.outputs[0])
            if trial.forecast > noise:
                return trial
        if self._moves_integers and spacing.any():
            self._moves_integers = False
            return self._trial(model, radius)
        return None

    def _wants_another_round(self, model: LocalModel) -> bool:
        """Keep the best step. Try a wider radius if that held it back, or else a narrower one."""
        widest = self._trials[0]
        passed = [] if self.accepted is None else [self.accepted]
        passed += [trial for trial in self._trials if trial.ratio > _ACCEPTED]
        if not passed:
            self._narrow(self._trials[-1])
            return self._rounds < _MOST_ROUNDS and self.radius >= self._least_radius
        gains = [widest.gain_at(model, model.interpret(t.point, t.outputs)) for t in passed]
        best = self.accepted = passed[int(np.argmax(gains))]
        size = self._size(best.move)
        self.radius = best.radius
        if best is widest and best.ratio > _GOOD and size > AT_RADIUS * best.radius:
            self.radius *= _WIDER
            return self._may_widen and self._rounds <= _MOST_WIDENINGS
        if best.ratio < _FAIR and size:
            self.radius = _NARROWER * size
        return False

    def _narrow(self, rejected: Trial) -> None:
        """No radius holds back single steps of integers, so those are given up first."""
        self._may_widen = False
        is_whole = self._spacing > 0
        steps = abs(rejected.move[is_whole]) / self._spacing[is_whole]
        if steps.max(initial=0).round() == 1:
            self._integer_failures += 1
            self._moves_integers = False
        else:
            self.radius = _REJECTED * (self._size(rejected.move) or rejected.radius)

    def _bounds(self, reach: Floats | float) -> tuple[Floats, Floats]:
        return np.maximum(-reach, self._leeway.low), np.minimum(reach, self._leeway.high)

    def _size(self, move: Floats) -> float:
        """The largest entry, but for single steps of integers."""
        return float(abs(move).max(initial=0, where=abs(move) > 1.5 * self._spacing))
