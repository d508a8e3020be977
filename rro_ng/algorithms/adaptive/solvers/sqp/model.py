"""What an SQP iteration knows: linear constraints and a quadratic objective around one point."""

from typing import NamedTuple

import numpy as np

from rro_ng.arrays import EPS, Floats, Mask
from rro_ng.models.quadratic_program import QuadraticProgram
from rro_ng.state import Stateful

#: A move of this share of the trust radius was held back by it.
AT_RADIUS = 0.99
#: Steps aim this many rounding errors inside each constraint.
_ROUNDINGS = 4
#: Two constraints are the sides of one band if their normals' cosine is within this of -1.
_OPPOSITE = 1e-6
#: A margin takes up at most this share of a band from each side.
_BAND_SHARE = 0.4


def steepness(jacobian: Floats) -> float:
    """The length of the objective's gradient, or 1 if it has none."""
    return float(np.linalg.norm(jacobian[0])) or 1.0


class Step(NamedTuple):
    """A move from the model's origin.

    Attributes:
        is_restoring: The constraints are out of reach, so it only lessens their violation.
    """

    move: Floats
    multipliers: Floats
    is_restoring: bool


class LocalModel(Stateful):
    """The subproblem of equation 18.11 at `origin`.

    A constraint that is clipped at 0 shows its slope only where it is violated. The model
    therefore moves it outward by its `allowance`, which shrinks with the probes. One beyond which
    the objective has no value is kept at a distance, the `inset`, which leaves room for probes.

    Attributes:
        outputs: `(1 + k,)` at the origin, less the allowance.
        jacobian: `(1 + k, D)`.
        lengths: `(k,)`, of the constraints' gradients.
    """

    def __init__(
        self,
        origin: Floats,
        outputs: Floats,
        *,
        jacobian: Floats,
        hessian: Floats,
        allowance: Floats | float = 0.0,
        is_clipped: Mask | None = None,
        inset: Floats | float = 0.0,
    ) -> None:
        self.origin = origin.copy()
        self.outputs = outputs - allowance
        self.jacobian = jacobian
        self.hessian = hessian
        self.lengths: Floats = np.linalg.norm(jacobian[1:], axis=1)
        self._allowance = allowance
        self._is_clipped = np.zeros(len(outputs), dtype=bool) if is_clipped is None else is_clipped
        self._inset = inset

    @property
    def per_distance(self) -> Floats:
        """`(k,)` factors that turn constraint values into distances, whatever their scales."""
        return np.divide(1, self.lengths, out=np.zeros(len(self.lengths)), where=self.lengths > 0)

    @property
    def rounding(self) -> Floats:
        """`(k,)`, the error to allow for in each constraint."""
        return np.asarray(_ROUNDINGS * EPS * (abs(self.jacobian[1:]) @ (2 * abs(self.origin))))

    @property
    def margin(self) -> Floats:
        """`(k,)`, how far inside each constraint a step aims."""
        return self.rounding + self._inset * self.lengths

    def distance(self, outputs: Floats) -> float:
        """About how far a point with these outputs is from the feasible region."""
        return float(np.linalg.norm(np.maximum(outputs[1:], 0) * self.per_distance))

    def forecast(self, move: Floats) -> Floats:
        outputs = self.outputs + self.jacobian @ move
        outputs[0] += move @ self.hessian @ move / 2
        return np.asarray(outputs)

    def interpret(self, point: Floats, outputs: Floats) -> Floats:
        """A point's outputs less the allowance, with forecasts for what is hidden by clipping."""
        shifted = outputs - self._allowance
        is_hidden = self._is_clipped & (outputs == 0)
        if is_hidden.any():
            shifted[is_hidden] = np.minimum(shifted, self.forecast(point - self.origin))[is_hidden]
        return shifted

    def step(
        self,
        constraints: Floats,
        *,
        low: Floats,
        high: Floats,
        spacing: Floats,
        margin: Floats,
        damping: Floats | None = None,
    ) -> Step | None:
        """The best move within bounds, if the constraints at the origin had these values.

        It stays `margin` inside them if it can, and is a multiple of any `spacing` above 0.
        `damping` is further curvature along each axis.
        """
        program, matters = self._program(constraints, low=low, high=high, margin=margin)
        if damping is not None:
            program = program._replace(hessian=self.hessian + np.diag(damping))
        multipliers = np.zeros(len(constraints))
        solution = program.solve_rounded(spacing)
        if solution is not None:
            multipliers[matters] = solution.multipliers * self.per_distance[matters]
            return Step(solution.step, multipliers, is_restoring=not np.isfinite(self.outputs[0]))
        move = program.least_violating_step()
        if move is None:
            return None
        is_whole = spacing > 0
        move[is_whole] = np.round(move[is_whole] / spacing[is_whole]) * spacing[is_whole]
        return Step(move, multipliers, is_restoring=True)

    def damping(self, step: Step, radius: float) -> Floats:
        """`(D,)` curvatures that would hold a step back just as the trust region has."""
        slopes = np.append(1, step.multipliers) @ self.jacobian + self.hessian @ step.move
        return np.where(abs(step.move) > AT_RADIUS * radius, abs(slopes) / radius, 0)

    def way_inside(
        self, outputs: Floats, *, low: Floats, high: Floats, margin: Floats
    ) -> Floats | None:
        """The shortest move to `margin` inside the constraints, from interpreted outputs."""
        constraints = (outputs + self._allowance)[1:]
        program, _ = self._program(constraints, low=low, high=high, margin=margin)
        n = len(low)
        solution = program._replace(hessian=np.eye(n), gradient=np.zeros(n)).solve()
        return None if solution is None else solution.step

    def _program(
        self, constraints: Floats, *, low: Floats, high: Floats, margin: Floats
    ) -> tuple[QuadraticProgram, Mask]:
        """It has a row for each constraint in the mask: those that a move could violate."""
        gradients = self.jacobian[1:]
        reach = np.maximum(gradients * low, gradients * high).sum(axis=1)
        matters = (self.lengths > 0) & (constraints + margin + reach > 0)
        factors = self.per_distance[matters]
        rows, limits = gradients[matters] * factors[:, None], -constraints[matters] * factors
        bands = np.where(rows @ rows.T < _OPPOSITE - 1, limits[:, None] + limits, np.inf)
        room = _BAND_SHARE * bands.min(axis=1, initial=np.inf).clip(min=0)
        program = QuadraticProgram(
            hessian=self.hessian,
            gradient=self.jacobian[0],
            rows=rows,
            limits=limits - np.minimum(margin[matters] * factors, room),
            low=low,
            high=high,
        )
        return program, matters
