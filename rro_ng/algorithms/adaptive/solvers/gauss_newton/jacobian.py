"""The Jacobian at a fit's answer, by central differences, with an estimate of its error."""

from dataclasses import dataclass

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.state import Stateful

from ...archive import Archive
from ...context import SearchContext
from ..base import BaseSolver, Feedback, Plan
from .local_model import ModelBuilder
from .log_scale import LogScale

#: The differences move a usual parameter by the first of these shares, which suits five printed
#: digits. If that leaves some direction in doubt, the others are tried.
_SHARES = (1e-2, 1e-4, 5e-2)
#: A parameter with little effect moves at most this many times that share.
_WEAK_FACTOR = 4.0
#: No direction is in doubt if each singular value is this many times the error.
_CLEAR = 10.0
#: After a failure, the offset along that line is multiplied by this.
_RETRY_FACTOR = -0.6
_MOST_RETRIES = 3
#: A Jacobian serves for points within this many of its first differences' steps.
_REACH = 2.0
#: A fit's archive has room for this many rows for each parameter, and for each of four more.
ROWS_PER_VARIABLE = 6


@dataclass(eq=False)
class Jacobian(Stateful):
    """The slopes of the residuals at a point, along the real axes.

    Attributes:
        changes: `(m, reals)`, the slopes times `steps`. NaN along an axis whose probes all failed.
        error: About the length of the error in `changes @ v`, for a unit vector v.
        reach: `(reals,)`, how far from the point it still serves.
    """

    point: Floats
    changes: Floats
    steps: Floats
    error: float
    reach: Floats

    @property
    def relative_error(self) -> float:
        size = np.linalg.norm(self.changes)
        return float(self.error / size) if size > 0 else np.inf

    @property
    def is_clear(self) -> bool:
        if not np.isfinite(self.changes).all():
            return False
        return bool(np.linalg.svd(self.changes, compute_uv=False)[-1] > _CLEAR * self.error)


class FitArchive(Archive):
    """It keeps the latest Jacobian, since it may drop the rows that this was made from."""

    def __init__(self, start: Floats, *, constraints: int, is_discrete: bool) -> None:
        super().__init__(start, constraints=constraints, is_discrete=is_discrete)
        self.jacobian: Jacobian | None = None

    def _fewest_rows(self) -> int:
        return ROWS_PER_VARIABLE * (len(self.best_point) + 4)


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
    """

    def __init__(self, context: SearchContext, rng: np.random.Generator) -> None:
        archive = context.archive
        super().__init__(context.limits, archive.best_point, archive.best_value)
        self._centre = archive.best_point.copy()
        self._residuals = archive.terms[archive.values.argmin()].copy()
        self._is_real = ~context.discrete
        self._unit_steps = self._steps_of_equal_effect(context)
        self._best: Jacobian | None = None
        self._attempt = 0
        self._lay_out()

    def advance(self, context: SearchContext) -> None:
        if self.pending or len(self._unsent) or self._is_wanted.any():
            return
        missing = ~np.isfinite(self._changes).all(axis=2)
        if missing.any() and self._retries < _MOST_RETRIES:
            self._retries += 1
            turned = _RETRY_FACTOR * self._offsets
            turned = np.where(self._is_inside(turned), turned, -turned)
            self._offsets = np.where(missing, turned, self._offsets)
            self._is_wanted = missing
            self._next_round()
            return
        jacobian = self._jacobian()
        if self._best is None or jacobian.relative_error < self._best.relative_error:
            self._best = jacobian
            self._attempt = len(_SHARES) if self._attempt else 0
        if isinstance(context.archive, FitArchive):
            context.archive.jacobian = self._best
        self._attempt += 1
        if self._best.is_clear or self._attempt >= len(_SHARES):
            self.done, self.status = True, "converged"
        else:
            self._lay_out()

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

    def _steps_of_equal_effect(self, context: SearchContext) -> Floats:
        """Each is the parameter's own size, less for one with a strong effect and more if weak."""
        sizes = LogScale(context, self._is_real).sizes(self._centre)
        rough = modelled_jacobian(context)
        if rough is None:
            return sizes
        effects = np.linalg.norm(rough.changes, axis=0) * sizes / rough.steps
        return np.asarray(sizes * np.fmin(np.median(effects) / effects, _WEAK_FACTOR))

    def _lay_out(self) -> None:
        """Begin an attempt. Next to a bound, both points of an axis lie on its inner side."""
        below = (self._centre - self.limits.low)[self._is_real]
        above = (self.limits.high - self._centre)[self._is_real]
        steps = np.minimum(_SHARES[self._attempt] * self._unit_steps, np.maximum(below, above) / 2)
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

    def _is_inside(self, offsets: Floats) -> Floats:
        points = self._points(offsets)
        return np.asarray(((self.limits.low <= points) & (points <= self.limits.high)).all(axis=2))

    def _jacobian(self) -> Jacobian:
        a, b = self._offsets.T[..., None]
        slopes = (b**2 * self._changes[:, 0] - a**2 * self._changes[:, 1]) / (a * b * (b - a))
        slopes[~np.isfinite(slopes)] = np.nan
        mismatch = slopes[-1] - self._lines[-1] @ slopes[:-1]
        error = float(np.linalg.norm(np.nan_to_num(mismatch)))
        reach = _REACH * _SHARES[0] * self._unit_steps
        return Jacobian(self._centre.copy(), slopes[:-1].T, self._steps.copy(), error, reach)
