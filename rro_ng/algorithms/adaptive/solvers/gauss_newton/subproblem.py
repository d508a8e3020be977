"""The trust-region subproblem: the step that a model of the residuals promises most for."""

from typing import NamedTuple

import numpy as np

from rro_ng.arrays import Floats, Mask
from rro_ng.models.residuals import ResidualModel

#: The Gauss-Newton iterations on the model, which cost no evaluation.
_ITERATIONS = 4
#: They end once one promises less than this share of the gain so far, or of the cost.
_LEAST_GAIN = 0.01
#: How often an iteration is shortened before it is given up.
_BACKTRACKS = 5
#: A correction back to a curved valley's floor is at most this share of the move that left it.
_CORRECTION = 0.2
#: A step may exceed the radius by this factor, so that the damping need not be exact.
_RADIUS_SLACK = 1.05
#: The least damping, as a share of the largest curvature. It only keeps out rounding errors.
_LEAST_DAMPING = 1e-20
#: SLSQP has found no feasible step if a constraint is broken by this share of the radius.
_MOST_EXCESS = 0.01
#: The most iterations of Newton's method for the damping, and of SLSQP on the model.
_MOST_ITERATIONS = 30


class StepLimits(NamedTuple):
    """The steps with `low <= step <= high` that are no longer than `radius`."""

    low: Floats
    high: Floats
    radius: float

    def holding(self, axes: Mask, step: Floats) -> "StepLimits":
        """Those of its steps that agree with this one on some axes."""
        return StepLimits(
            np.where(axes, step, self.low), np.where(axes, step, self.high), self.radius
        )


def cost(residuals: Floats) -> float:
    return float(residuals @ residuals / 2)


def damped_step(jacobian: Floats, residuals: Floats, radius: float) -> Floats:
    """The Levenberg-Marquardt step within a radius, with the damping as in More (1977)."""
    basis, singular, directions = np.linalg.svd(jacobian, full_matrices=False)
    if not singular[0] > 0:
        return np.zeros(jacobian.shape[1])
    relative = singular / singular[0]
    gradient = relative * (residuals @ basis) / singular[0]
    damping = _LEAST_DAMPING
    for _ in range(_MOST_ITERATIONS):
        curvatures = relative**2 + damping
        step = -gradient / curvatures
        length = np.sqrt(step @ step)
        if length <= _RADIUS_SLACK * radius:
            break
        damping += (length / radius - 1) * length**2 / (step @ (step / curvatures))
    return np.asarray(np.nan_to_num(step @ directions))


def linear_step(jacobian: Floats, residuals: Floats, limits: StepLimits) -> Floats:
    """A damped step within limits. Parameters that meet their bounds are held there, one by one."""
    low, high, radius = limits
    step = np.zeros(len(low)).clip(low, high)
    gradient = residuals @ jacobian
    if not np.isfinite(gradient).all():
        return step
    is_pushed_out = np.where(gradient > 0, low == 0, high == 0)
    free = (low < high) & ~is_pushed_out
    while free.any():
        held = step * ~free
        room = max(np.sqrt(max(radius**2 - held @ held, 0)), radius / 10)
        step[free] = damped_step(jacobian[:, free], residuals + jacobian @ held, room)
        inside = step.clip(low, high)
        outside = np.flatnonzero(inside != step)
        if not len(outside):
            break
        first = outside[(inside[outside] / step[outside]).argmin()]
        step[first] = inside[first]
        free[first] = False
    return step


def model_step(model: ResidualModel, limits: StepLimits) -> Floats:
    """A step toward the model's lowest cost within limits."""
    step = np.zeros(len(limits.low)).clip(limits.low, limits.high)
    residuals, jacobian = model.predict(step)
    first_cost = cost(residuals)
    share = 1.0
    for _ in range(_ITERATIONS):
        move = linear_step(jacobian, residuals - jacobian @ step, limits) - step
        promise = cost(residuals) - cost(residuals + jacobian @ move)
        if promise <= _LEAST_GAIN * min(first_cost - cost(residuals), cost(residuals)):
            break
        for _ in range(_BACKTRACKS):
            hoped = (cost(residuals) + cost(residuals + jacobian @ (share * move))) / 2
            trial = _corrected(model, limits, step, share * move, hoped)
            trial_residuals, trial_jacobian = model.predict(trial)
            if cost(trial_residuals) < cost(residuals):
                break
            share /= 3
        else:
            break
        step, residuals, jacobian = trial, trial_residuals, trial_jacobian
        share = min(1.0, 2 * share)
    return step


def _corrected(
    model: ResidualModel, limits: StepLimits, start: Floats, move: Floats, hoped: float
) -> Floats:
    """The end of a move, with a second-order correction if its cost is above the hoped one."""
    end = (start + move).clip(limits.low, limits.high)
    residuals, jacobian = model.predict(end)
    if cost(residuals) <= hoped:
        return end
    around = StepLimits(
        limits.low - end, limits.high - end, _CORRECTION * float(np.linalg.norm(move))
    )
    other = end + linear_step(jacobian, residuals, around)
    return other if cost(model.predict(other)[0]) < cost(residuals) else end


def constrained_step(
    model: ResidualModel, constraints: ResidualModel, margins: Floats, limits: StepLimits
) -> Floats:
    """The same with each modelled constraint below `-margins`, or as near to that as can be."""
    from scipy.optimize import minimize  # slow to import

    step = model_step(model, limits)
    if (constraints.predict(step)[0] + margins <= 0).all():
        return step
    # SLSQP's tolerances are absolute, so the step, the cost and the constraints are scaled to 1.
    radius = limits.radius
    unit = max(cost(model.outputs), cost(model.predict(step)[0]), np.finfo(float).tiny)
    slopes = np.linalg.norm(constraints.jacobian, axis=1)
    sizes = radius * np.where(slopes > 0, slopes, 1.0)

    def objective(z: Floats) -> tuple[float, Floats]:
        residuals, jacobian = model.predict(radius * z)
        return cost(residuals) / unit, radius * (residuals @ jacobian) / unit

    def slacks(z: Floats) -> Floats:
        return np.append(-(constraints.predict(radius * z)[0] + margins) / sizes, 1 - z @ z)

    def slack_slopes(z: Floats) -> Floats:
        return np.vstack([-radius * constraints.predict(radius * z)[1] / sizes[:, None], -2 * z])

    found = minimize(
        objective,
        np.zeros(len(step)),
        jac=True,
        method="SLSQP",
        bounds=np.column_stack([limits.low, limits.high]) / radius,
        constraints={"type": "ineq", "fun": slacks, "jac": slack_slopes},
        options={"maxiter": _MOST_ITERATIONS, "ftol": 1e-12},
    )
    if np.isfinite(found.x).all() and slacks(found.x).min() > -_MOST_EXCESS:
        return np.asarray(radius * found.x).clip(limits.low, limits.high)
    # No step is feasible, so this one lessens the squares of the violations.
    excess = (constraints.outputs + margins) / sizes
    is_broken = excess > 0
    if not is_broken.any():
        return np.zeros(len(step))
    return linear_step(
        (constraints.jacobian / sizes[:, None])[is_broken], excess[is_broken], limits
    )
