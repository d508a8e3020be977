"""How a fit's descent weighs constraints against the cost, and keeps its steps inside them."""

import math

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.models.residuals import ResidualModel
from rro_ng.state import Stateful

from .subproblem import cost

#: The penalty is this many times what the violation could be worth in cost.
_PENALTY_FACTOR = 2.0
#: From one step to the next, the penalty keeps at least this share.
_PENALTY_DECAY = 0.5
#: A constraint is kept at least this far inside its limit, as a step's length.
_LEAST_MARGIN = 1e-10
#: The margins shrink by this factor after each feasible trial.
_MARGIN_DECAY = 0.1
#: Two constraints bound one band if the cosine of their slopes is below this.
_OPPOSITE = -1 + 1e-9


class Merit(Stateful):
    """The cost plus an exact penalty on the violations (Nocedal and Wright, section 18.3).

    With it, a descent may cut a curved limit on its way, and so can follow an equality.

    Attributes:
        margins: `(k,)`, how far inside its limit each modelled constraint is to be kept.
    """

    def __init__(self, constraints: int) -> None:
        self.margins = np.zeros(constraints)
        self._penalty = 0.0
        self._expects_feasible = True
        self._slopes = np.ones(constraints)  # These turn a violation into a step's length.

    def split(self, outputs: Floats) -> tuple[Floats, Floats]:
        """The residuals and the constraint values."""
        count = len(outputs) - len(self.margins)
        return outputs[:count], outputs[count:]

    def of(self, outputs: Floats) -> float:
        """It is `inf` if an output is missing."""
        if not np.isfinite(outputs).all():
            return math.inf
        residuals, constraints = self.split(outputs)
        return cost(residuals) + self._penalty * self._violation(constraints)

    def margins_for(self, constraints: ResidualModel) -> Floats:
        """The margins, cut so that the two sides of a band leave room between them."""
        slopes = np.linalg.norm(constraints.jacobian, axis=1)
        self._slopes = slopes = np.where(slopes > 0, slopes, 1.0)
        normals = constraints.jacobian / slopes[:, None]
        distances = -constraints.outputs / slopes
        widths = np.where(normals @ normals.T < _OPPOSITE, distances + distances[:, None], np.inf)
        return np.asarray(
            np.minimum(self.margins + _LEAST_MARGIN * slopes, slopes * widths.min(axis=1) / 2)
        )

    def adapt(self, model: ResidualModel, constraints: ResidualModel, step: Floats) -> None:
        """Set the penalty above the multipliers' size, and so that this step lowers the merit."""
        worth = float(np.linalg.norm(model.outputs @ model.jacobian))
        left = self._violation(constraints.predict(step)[0])
        mended = self._violation(constraints.outputs) - left
        self._expects_feasible = left <= _LEAST_MARGIN
        if mended > 0:
            worth = max(worth, (cost(model.predict(step)[0]) - cost(model.outputs)) / mended)
        self._penalty = max(_PENALTY_FACTOR * worth, _PENALTY_DECAY * self._penalty)

    def note_trial(self, outputs: Floats) -> None:
        """A trial that the model took for feasible, and was not, widens the margins."""
        excess = np.fmax(self.split(outputs)[1], 0) * self._expects_feasible
        self.margins = self.margins + excess / 2 if excess.any() else _MARGIN_DECAY * self.margins

    def _violation(self, constraints: Floats) -> float:
        return float((np.maximum(constraints, 0) / self._slopes).sum())
