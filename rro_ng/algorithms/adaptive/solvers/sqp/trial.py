"""One step of SQP, and the corrections that bring it back onto curved constraints."""

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.state import Stateful

from .model import LocalModel, Step

#: A step gets at most this many corrections. Each costs one point, where a new model costs 2 D.
_MOST_CORRECTIONS = 6
#: A step that only restores feasibility gets at most this many corrections.
_MOST_RESTORING_CORRECTIONS = 2
#: A restoring step that achieves this share of its forecast needs no correction.
_GOOD_RESTORATION = 0.75
#: Corrections end once they could add no more than this share to the gain.
_ENOUGH = 0.1
#: Corrections also end if the Lagrangian has risen by this share of its constraints' part.
_HOPELESS = 0.3
#: A correction that is not the best so far must leave at most this share of the offset.
_CONTRACTION = 0.7
#: A correction that moves less than this share of the offset is not worth its evaluation.
_LEAST_MOVE = 1e-3
#: Where the objective has no value outside, a correction aims this share of the violation inside.
_INSIDE = 0.3


class Trial(Stateful):
    """A step with its second-order corrections (section 15.6), judged by an l1 merit function.

    Attributes:
        next_point: What it wants evaluated, or None once it is over.
        point, outputs: The best that it has found.
        forecast: The gain in merit that the model expects.
    """

    def __init__(self, model: LocalModel, step: Step, *, radius: float, penalties: Floats) -> None:
        self.radius = radius
        self.move = step.move
        self.multipliers = step.multipliers
        self.is_restoring = step.is_restoring
        self.next_point: Floats | None = model.origin + step.move
        self.point, self.outputs = model.origin.copy(), model.outputs.copy()
        self.gain = -np.inf
        self._penalties = penalties.copy()
        self._damping = model.damping(step, radius)
        self._corrections = 0
        self._offset = np.inf
        self.forecast = self.gain_at(model, model.forecast(step.move))

    @property
    def ratio(self) -> float:
        return self.gain / self.forecast

    def gain_at(self, model: LocalModel, outputs: Floats) -> float:
        """How much lower the merit is for interpreted outputs than at the model's origin."""
        if self.is_restoring:
            gain = model.distance(model.outputs) - model.distance(outputs)
            is_lost = np.isfinite(model.outputs[0]) and not np.isfinite(outputs[0])
            gain = -np.inf if is_lost else gain
        else:
            violations = np.maximum(model.outputs[1:], 0) - np.maximum(outputs[1:], 0)
            gain = model.outputs[0] - outputs[0] + self._penalties @ violations
        return float(gain) if np.isfinite(gain) else -np.inf

    def take(
        self, model: LocalModel, point: Floats, outputs: Floats, *, low: Floats, high: Floats
    ) -> None:
        """Take the result at `next_point`, and plan a correction within the bounds on the move."""
        self.next_point = None
        seen = model.interpret(point, outputs)
        gain = self.gain_at(model, seen)
        astray = np.where(self.multipliers > 0, seen[1:], np.maximum(seen[1:], 0))
        offset = float(np.linalg.norm(astray * model.per_distance))
        is_nearer = offset < _CONTRACTION * self._offset
        self._offset = offset
        if gain > self.gain:
            self.point, self.outputs, self.gain = point.copy(), outputs.copy(), gain
        elif not is_nearer:
            return
        if not (np.isfinite(offset) and self._is_worth_correcting(model, seen)):
            return
        margin = model.margin
        if not np.isfinite(seen[0]):
            margin = margin + _INSIDE * np.maximum(seen[1:], 0)
        move = point - model.origin
        shifted = seen[1:] - model.jacobian[1:] @ move
        step = model.step(
            shifted,
            low=low,
            high=high,
            spacing=np.zeros(len(move)),
            margin=margin,
            damping=self._damping,  # or it would spend its wider bounds on going further
        )
        if step is not None and abs(step.move - move).max() > _LEAST_MOVE * offset > 0:
            self._corrections += 1
            self.next_point = model.origin + step.move

    def _is_worth_correcting(self, model: LocalModel, seen: Floats) -> bool:
        if self.is_restoring:
            is_good = self.ratio > _GOOD_RESTORATION
            return not is_good and self._corrections < _MOST_RESTORING_CORRECTIONS
        if self._corrections >= _MOST_CORRECTIONS:
            return False
        if not np.isfinite(seen[0]):
            return True
        # The Lagrangian tells what the value would be back on the constraints.
        on_constraints = np.zeros(len(seen))
        on_constraints[0] = seen[0] + self.multipliers @ seen[1:]
        hope = self.gain_at(model, on_constraints)
        if self.gain > 0 and hope < (1 + _ENOUGH) * self.gain:
            return False
        return bool(hope >= -_HOPELESS * (self.multipliers @ abs(seen[1:])))
