"""The Jacobian at a fit's answer, by central differences, with an estimate of its error."""

import numpy as np

from rro_ng.arrays import Floats, Mask

from ...context import SearchContext
from ..base import BaseSolver, Feedback, Plan
from .archive import FitArchive, Jacobian
from .local_model import ModelBuilder
from .log_scale import LogScale

#: The differences move a typical parameter by the first of these shares, which suits five printed
#: digits. If that leaves some direction in doubt, the others are tried.
_SHARES = (3e-2, 1e-3, 1e-1)
#: A parameter with little effect moves at most this many times that share.
_WEAK_FACTOR = 3.0
#: One on a bound may move further, since a bound of 0 says nothing of its size.
_BOUND_FACTOR = 30.0
#: Steps are shortened if their second difference is this share of the first, to reach the usual.
_MOST_BEND = 0.05
_USUAL_BEND = 0.015
#: They keep at least this share of their length, since noise looks like a bend too.
_SHORTEST_SHARE = 0.05
#: After a failure, the offset along that line is multiplied by this.
_RETRY_FACTOR = -0.6
_MOST_RETRIES = 3
#: A Jacobian serves for points within this many of its first differences' steps.
_REACH = 1.1


def measured_jacobian(context: SearchContext) -> Jacobian | None:
    """The one that differences gave, if it serves for the incumbent."""
    archive = context.archive
    if not isinstance(archive, FitArchive) or archive.jacobian is None:
        return None
    reach = np.zeros(context.dimension)
    reach[~context.discrete] = archive.jacobian.reach
    is_near = (abs(archive.best_point - archive.jacobian.point) <= reach).all()
    return archive.jacobian if is_near else None


def modelled_jacobian(context: SearchContext) -> Jacobian | None:
    """That of a model of the incumbent's neighbours, or None if they are too few."""
    archive, scale = context.archive, LogScale(context, ~context.discrete)
    residuals = archive.terms[archive.values.argmin()]
    if not (scale.dimension and np.isfinite(residuals).all()):
        return None
    model = ModelBuilder(scale).settled(archive, archive.best_point, residuals)
    if model is None:
        return None
    errors = np.linalg.norm(model.neighbourhood.slope_root, axis=0)
    steps = scale.sizes(archive.best_point) / errors
    return Jacobian(
        archive.best_point.copy(), model.jacobian / errors, steps, model.curvature, 0 * steps
    )


class CentralDifferences(BaseSolver):
    """Two points on each of some lines through the incumbent, for a parabola's slope along it.

    The lines are the real axes and one diagonal. The diagonal's slope should follow from the
    others, so the mismatch shows the error, whether that comes from noise or from curvature.
    It is evaluated first, as a pilot for the steps' length.
    """

    # These belong to one attempt, and the arrays have a row for each line.
    _offsets: Floats  # `(lines, 2)`, where the points lie along it.
    _is_wanted: Mask  # `(lines, 2)`, the points that are yet to be asked for.
    _changes: Floats  # `(lines, 2, m)`, from the centre's residuals to theirs.
    _retries: int

    def __init__(self, context: SearchContext, rng: np.random.Generator) -> None:
        archive = context.archive
        super().__init__(context.limits, archive.best_point, archive.best_value)
        self._centre = archive.best_point.copy()
        self._residuals = archive.terms[archive.values.argmin()].copy()
        self._is_real = ~context.discrete
        self._unit_steps, self._effect = self._steps_of_equal_effect(context)
        self._best: Jacobian | None = None
        self._attempt = 0
        self._lay_out(context)
        self._is_wanted[:-1] = False
        self._is_pilot = True

    def advance(self, context: SearchContext) -> None:
        if self.pending or len(self._unsent) or self._is_wanted.any():
            return
        if self._is_pilot:
            self._end_pilot(context)
            return
        missing = np.asarray(~np.isfinite(self._changes).all(axis=2))
        if missing.any() and self._retries < _MOST_RETRIES:
            self._retries += 1
            turned = _RETRY_FACTOR * self._offsets
            turned = np.where(self._is_inside(turned), turned, -turned)
            self._offsets = np.where(missing, turned, self._offsets)
            self._is_wanted = missing
            self._next_round()
            return
        jacobian = self._jacobian(context)
        if self._best is None or jacobian.relative_error < self._best.relative_error:
            self._best = jacobian
        is_settled = self._attempt > 0 and self._best is jacobian
        if isinstance(context.archive, FitArchive):
            context.archive.jacobian = self._best
        self._attempt += 1
        if is_settled or self._best.is_clear or self._attempt == len(_SHARES):
            self.done, self.status = True, "converged"
        else:
            self._lay_out(context)

    def _plan(self, context: SearchContext, rng: np.random.Generator, count: int) -> Plan:
        tags = np.argwhere(self._is_wanted)
        self._is_wanted[:] = False
        points = self._points(self._offsets)[tags[:, 0], tags[:, 1]]
        return self.limits.clip(points), tags

    def _collect(self, feedback: Feedback) -> None:
        count = len(self._residuals)
        if feedback.round == self.round:
            changes = feedback.outputs[:, :count] - self._residuals
            self._changes[feedback.tags[:, 0], feedback.tags[:, 1]] = changes

    def _steps_of_equal_effect(self, context: SearchContext) -> tuple[Floats, float]:
        """Each is the parameter's own size, less for one with a strong effect and more if weak.

        That effect comes with them, as a length of the residuals' change. It is 0 if unknown.
        """
        scale = LogScale(context, self._is_real)
        sizes = scale.sizes(self._centre)
        rough = modelled_jacobian(context)
        if rough is None:
            return sizes, 0.0
        effects = np.linalg.norm(rough.changes, axis=0) * sizes / rough.steps
        most = np.where(scale.is_on_bound(context, self._centre), _BOUND_FACTOR, _WEAK_FACTOR)
        typical = np.quantile(effects, 0.5, method="higher")
        return sizes * np.fmin(typical / effects, most), float(typical)

    def _end_pilot(self, context: SearchContext) -> None:
        """Go on to the axes. If the diagonal is too bent, first shorten all steps."""
        self._is_pilot = False
        ahead, behind = self._changes[-1]
        change = max(float(np.linalg.norm(ahead - behind)), 2 * _SHARES[0] * self._effect)
        bend = np.linalg.norm(ahead + behind) / change
        if _MOST_BEND < bend < np.inf:
            self._unit_steps *= max(_USUAL_BEND / bend, _SHORTEST_SHARE)
            self._lay_out(context)
        else:
            self._is_wanted[:-1] = True

    def _lay_out(self, context: SearchContext) -> None:
        """Begin an attempt. Next to a bound, both points of an axis lie on its inner side."""
        below = (self._centre - self.limits.low)[self._is_real]
        above = (self.limits.high - self._centre)[self._is_real]
        steps = np.minimum(_SHARES[self._attempt] * self._unit_steps, np.maximum(below, above) / 2)
        if context.lattice is not None:  # The diagonal, too, must reach a real's next digit.
            digits = context.lattice.resolution(self._centre)[self._is_real]
            steps = np.maximum(steps, digits * np.sqrt(len(steps)))
        self._steps = np.where(above < steps, -steps, steps)
        is_central = np.minimum(below, above) >= steps
        self._lines = np.vstack(
            [np.eye(len(steps)), is_central / np.sqrt(max(1, is_central.sum()))]
        )
        self._offsets = np.where(np.append(is_central, True)[:, None], [1.0, -1.0], [1.0, 2.0])
        self._changes = np.full((*self._offsets.shape, len(self._residuals)), np.nan)
        self._is_wanted = np.full(self._offsets.shape, True)
        self._retries = 0
        self._next_round()

    def _points(self, offsets: Floats) -> Floats:
        """`(lines, 2, D)`."""
        points = np.tile(self._centre, (*offsets.shape, 1))
        points[..., self._is_real] += offsets[..., None] * (self._lines * self._steps)[:, None]
        return points

    def _is_inside(self, offsets: Floats) -> Mask:
        points = self._points(offsets)
        return np.asarray(((self.limits.low <= points) & (points <= self.limits.high)).all(axis=2))

    def _jacobian(self, context: SearchContext) -> Jacobian:
        """The offsets are taken from the points as they were evaluated, which may be rounded."""
        points = context.snap(
            self.limits.clip(self._points(self._offsets).reshape(-1, context.dimension))
        )
        moves = (points - self._centre)[:, self._is_real] / self._steps
        first, second = moves[0::2], moves[1::2]
        a = np.append(first.diagonal(), self._offsets[-1, 0])[:, None]
        b = np.append(second.diagonal(), self._offsets[-1, 1])[:, None]
        first_weights, second_weights = b / (a * (b - a)), a / (b * (a - b))
        slopes = first_weights * self._changes[:, 0] + second_weights * self._changes[:, 1]
        slopes[~np.isfinite(slopes)] = np.nan
        diagonal = first_weights[-1] * first[-1] + second_weights[-1] * second[-1]
        mismatch = slopes[-1] - diagonal @ np.nan_to_num(slopes[:-1])
        error = float(np.linalg.norm(np.nan_to_num(mismatch)))
        reach = _REACH * _SHARES[0] * self._unit_steps
        return Jacobian(self._centre.copy(), slopes[:-1].T, self._steps.copy(), error, reach)
