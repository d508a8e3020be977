"""One descent by sequential quadratic programming in a trust region (chapter 18)."""

import numpy as np

from rro_ng.arrays import Floats, Ints, Mask
from rro_ng.spaces.box import Box
from rro_ng.spaces.subspace import Subspace

from ...context import SearchContext
from ..base import Feedback, RoundBased
from .hessian import LagrangianHessian, Measurement
from .model import LocalModel
from .probes import Probes, derivatives
from .progress import StepHistory
from .trial import Trial
from .trust_region import RADIUS_SPAN, TrustRegion

#: A subproblem costs the cube of the number of axes, so a descent moves at most this many.
MOST_AXES = 200
#: With probes below this length, seeing no way down means that there is none.
_FINE_PROBE = 1e-5
#: A descent ends after this many failed models in a row.
_MOST_FAILURES = 4
#: Before its first step a descent may have a long way to shrink, and so allows this many.
_MOST_FIRST_FAILURES = 10
#: A clipped constraint's allowance is this share of what the probes change it by.
_ALLOWANCE = 0.3
#: Below this probe length the allowance shrinks with its square, so it does not slow convergence.
_ALLOWANCE_FADES = 0.01
#: Steps keep this share of a probe's length from a constraint that hides the value.
_INSET = 0.05
#: A descent that ends outside the feasible region takes up to this many steps back into it.
_MOST_LANDINGS = 8
#: The first such step aims this share of the violation inside.
_LANDING_MARGIN = 0.02
#: Each further one aims this many times as far inside.
_MARGIN_GROWTH = 4
#: Points that did not come back in time are asked for again this often.
_MOST_REMINDERS = 2
#: A point that failed is tried once more, at this share of its distance from the origin.
_RETRY_LENGTH = 0.999
#: A start that failed is tried once more, this many scales away.
_START_SHIFT = 1e-6


class SequentialQuadratic(RoundBased):
    """Its phases are "start", then "probes" and "trials" by turns, then "landing".

    Two habits of simulations hide slopes, and it reads both off the archive. A constraint may be
    clipped at 0, and the objective may have no value where a constraint is broken.
    """

    def __init__(
        self,
        limits: Box,
        subspace: Subspace,
        *,
        radius: float,
        probe_share: float,
        constraints: int,
    ) -> None:
        """`probe_share` is of the last step."""
        super().__init__(limits, subspace.start)
        self._subspace = subspace
        self._origin = subspace.local(subspace.start)
        self._outputs: Floats = np.full(1 + constraints, np.nan)
        self._is_clipped: Mask = np.zeros(1 + constraints, dtype=bool)
        self._hides_value: Mask = np.zeros(constraints, dtype=bool)
        self._probes = Probes(len(self._origin), share=probe_share, radius=radius)
        self._hessian = LagrangianHessian()
        self._model: LocalModel | None = None
        self._region = TrustRegion(radius=radius, constraints=constraints)
        self._history = StepHistory()
        self._failures = 0  # of models, in a row
        self._landings = 0
        self._room = 1
        self._incumbent = np.inf
        self._request("start", self._origin[None])

    def advance(self, context: SearchContext) -> None:
        try:
            super().advance(context)
        except np.linalg.LinAlgError:
            self.done = True

    def _request(self, phase: str, points: Floats) -> None:
        if not np.isfinite(points).all():
            self.done = True
            return
        self._phase = phase
        self._wanted = self._subspace.whole(points)
        self._results: Floats = np.full((len(points), len(self._outputs)), np.nan)
        self._missing: Ints = np.arange(len(points))
        self._reminders = 0
        self._has_retried = False

    def _design(self, rng: np.random.Generator) -> Floats:
        return self._wanted[self._missing]

    def _collect(self, feedback: Feedback) -> None:
        super()._collect(feedback)
        if feedback.round == self.round:
            self._results[self._missing[feedback.tags]] = feedback.outputs

    def _learn(self, context: SearchContext, points: Floats, values: Floats, lost: Mask) -> None:
        self._missing = self._missing[lost]
        if len(self._missing) and self._reminders < _MOST_REMINDERS:
            self._reminders += 1
            return
        failed = np.isnan(self._results[:, 1:]).all(axis=1) & ~np.isfinite(self._results[:, 0])
        if failed.any() and not self._has_retried:
            self._retry(np.flatnonzero(failed))
            return
        self._read(context)
        points = self._subspace.local(self._wanted)
        if self._phase == "probes":
            self._build_model(points, self._results)
        elif self._phase == "trials":
            assert self._model is not None
            self._region.take(self._model, points, self._results)
            self._send_trials()
        else:
            self._origin, self._outputs = points[0], self._results[0].copy()
            if not np.isfinite(self._outputs[1:]).all():
                self.done = True
            elif self._phase == "start":
                self._send_probes()
            else:
                self._land()

    def _retry(self, rows: Ints) -> None:
        """One failure may be the machine's. The archive knows those points, so these are new."""
        moves = self._subspace.local(self._wanted[rows]) - self._origin
        if self._phase == "start":
            moves += _START_SHIFT * self._subspace.box.inward(self._origin)
        self._wanted[rows] = self._subspace.whole(self._origin + _RETRY_LENGTH * moves)
        self._missing, self._has_retried = rows, True

    def _read(self, context: SearchContext) -> None:
        archive = context.archive
        self._incumbent, self._room = archive.best_value, context.room
        if self._phase != "trials":
            is_broken = archive.constraints > 0
            has_value = archive.terms[:, 0] < np.inf
            self._is_clipped[1:] = np.fmin.reduce(archive.constraints) == 0
            self._hides_value[:] = is_broken.any(axis=0) & ~is_broken[has_value].any(axis=0)

    def _send_probes(self) -> None:
        origin, probes, model = self._origin, self._probes, self._model
        leeway, spacing = self._subspace.leeway(origin), self._subspace.spacing(origin)
        hessian, trial = self._hessian.matrix, self._region.accepted
        probes.along_axes(origin, shortest=self._subspace.shortest_probes(origin).max())
        if model is not None and hessian is not None and trial is not None:
            normals = model.jacobian[1:] * model.per_distance[:, None]
            is_inside = probes.length <= np.minimum(-leeway.low, leeway.high)
            probes.turn(
                hessian,
                normals=normals[trial.multipliers > 0],
                step=origin - model.origin,
                may_turn=is_inside & (spacing == 0),
            )
        if model is not None:
            probes.keep_inside(model, self._outputs[1:], hides_value=self._hides_value)
        moves_integers = not self._region.holds_integers
        moves = probes.moves(leeway, spacing=spacing, moves_integers=moves_integers)
        self._request("probes", origin + moves)
        self._missing = np.flatnonzero(np.tile(probes.lengths > 0, 2))
        self.done |= not len(self._missing)

    def _build_model(self, points: Floats, results: Floats) -> None:
        origin, probes, is_clipped = self._origin, self._probes, self._is_clipped
        n, spacing = len(origin), self._subspace.spacing(origin)
        distances = ((points - origin).reshape(2, n, n) * probes.directions).sum(axis=2)
        slopes, curvatures = derivatives(
            self._outputs,
            probed=results.reshape(2, n, -1),
            distances=distances,
            is_clipped=is_clipped,
        )
        found = Measurement(
            origin=origin,
            outputs=self._outputs,
            jacobian=slopes @ probes.directions,
            curvatures=curvatures,
            directions=probes.directions,
            lengths=abs(distances).min(axis=0),
        )
        changes = abs(slopes * np.where(spacing > 0, 0, found.lengths)).max(axis=1)
        fading = min(1, probes.length / _ALLOWANCE_FADES)
        self._model = LocalModel(
            origin,
            self._outputs,
            jacobian=found.jacobian,
            hessian=self._hessian_for(found),
            allowance=np.where(is_clipped, _ALLOWANCE * fading * changes, 0),
            is_clipped=is_clipped.copy(),
            inset=np.where(self._hides_value, _INSET * probes.length, 0),
        )
        self._region.open(
            self._model,
            leeway=self._subspace.leeway(origin),
            spacing=spacing,
            probe_length=probes.length,
            room=self._room,
        )
        self._send_trials()

    def _hessian_for(self, found: Measurement) -> Floats:
        trial, radius = self._region.accepted, self._region.radius
        if self._model is None or trial is None or trial.is_restoring:
            return self._hessian.without_secant(found, radius=radius)
        return self._hessian.after_step(
            found, last=self._model, multipliers=trial.multipliers, radius=radius
        )

    def _send_trials(self) -> None:
        """Or, once the model has no more, end the iteration."""
        trial = self._region.accepted
        if points := self._region.points:
            self._request("trials", np.array(points))
        elif self._recover() if trial is None else self._move_to(trial):
            self._send_probes()
        else:
            self._land()

    def _move_to(self, trial: Trial) -> bool:
        """Take an accepted step, and say whether more are worth their cost."""
        assert self._model is not None
        size = self._region.follow_step(trial.point - self._origin)
        self._probes.follow_step(size)
        self._origin, self._outputs = trial.point.copy(), trial.outputs.copy()
        self._failures = 0
        self._history.add(
            size=size,
            gain=trial.gain,
            is_restoring=trial.is_restoring,
            violation=float(self._outputs[1:].max(initial=0)),
        )
        goes_on = self._history.is_promising(
            value=float(self._outputs[0]),
            distance=self._model.distance(self._outputs),
            incumbent=self._incumbent,
        )
        self.status = "converged" if self._history.has_converged else "stalled"
        return goes_on

    def _recover(self) -> bool:
        """Shorten the probes after a model that gave no gain, and say whether to try again."""
        region, probes = self._region, self._probes
        self._failures += 1
        has_converged = region.saw_no_step and probes.length < _FINE_PROBE
        self.status = "converged" if has_converged else "stalled"
        most = _MOST_FAILURES if self._history.steps else _MOST_FIRST_FAILURES
        if has_converged or self._failures >= most:
            return False
        if region.saw_no_step:
            probes.shorten(longest_step=None)
        else:
            probes.shorten(longest_step=RADIUS_SPAN * region.radius)
            region.reopen(probes.length)
        if self._failures > 1:
            self._hessian.matrix = None
        return True

    def _land(self) -> None:
        """Step into the feasible region, since SQP approaches it from outside. Then end."""
        model, origin, constraints = self._model, self._origin, self._outputs[1:]
        assert model is not None
        is_needed = (constraints > 0).any() and self._outputs[0] < self._incumbent
        move = None
        if is_needed and self._landings < _MOST_LANDINGS:
            margin = model.rounding + _LANDING_MARGIN * np.maximum(constraints, 0)
            low, high = self._subspace.leeway(origin).pairs.T * (
                self._subspace.spacing(origin) == 0
            )
            move = model.way_inside(
                model.interpret(origin, self._outputs),
                low=low,
                high=high,
                margin=margin * _MARGIN_GROWTH**self._landings,
            )
        self._landings += 1
        if move is None:
            self.done = True
        else:
            self._request("landing", (origin + move)[None])
