"""A Gauss-Newton descent in a trust region, on a model that is fitted to the archive's points.

As in DFO-LS (Cartis and others, 2019), a step costs one evaluation. Probes, which are points that
only improve the model, are spent when its slopes are too uncertain for the step at hand. Further
workers try other radii and probe around each trial, so that the next model is ready at once.
"""

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.models.residuals import ResidualModel
from rro_ng.state import stream

from ...context import SearchContext
from ..base import BaseSolver, Feedback, Plan
from .local_model import ModelBuilder
from .log_scale import LogScale
from .merit import Merit
from .subproblem import StepLimits, constrained_step, model_step
from .trust_region import FitTrustRegion, TrialStep, is_to_blame

#: A probe is this share of the last step's length, and at most the longest.
_PROBE_SHARE = 0.1
_LONGEST_PROBE = 0.04
#: Probes cannot bring a slope's error below this many times the shortest probe's length.
_LEAST_ERROR = 3.0
#: At first, each axis is probed unless its slope's error is below this.
_FIRST_ERROR = 1.0
#: That is tried this often, where a probe fails or changes nothing.
_FIRST_ROUNDS = 3
#: Each further probe of an axis that changed nothing is this many times as long.
_LENGTHENING = 5.0
#: A slope below this share of the largest is rounding error.
_FLAT = 1e-12
#: Shorter steps than this are not tried.
_SHORTEST_STEP = 1e-12
#: The descent has stalled after D and this many idle steps in a row.
_IDLE_STEPS = 3
#: A step is idle if it gains less than this many times the tolerance.
_IDLE_GAIN = 100.0
#: The descent is blocked after this many failures in a row, for each worker.
_MOST_FAILURES = 10
#: It gives up near the floor of a valley that does not get below this share of the best cost.
_RIVAL_SHARE = 0.999
#: It is near the floor when the model promises less than this share of the cost.
_NEAR_FLOOR = 0.02

#: A trial's tag is a `TrialStep`. Other points have one of these in each place of their tag.
_AWAITED_PROBE = -1.0
_OTHER = -2.0


class GaussNewton(BaseSolver):
    """A descent from the best of `(n, D)` starting points. Its centre has its lowest `Merit`.

    It has converged when a good model promises less than the share `tolerance` of the cost.
    """

    def __init__(
        self,
        context: SearchContext,
        rng: np.random.Generator,
        starts: Floats,
        scale: LogScale,
        tolerance: float,
    ) -> None:
        super().__init__(context.limits, starts[0])
        self._rng = stream(rng)
        self._starts = context.snap(context.limits.clip(starts.copy()))
        self._tolerance = tolerance
        self._models = ModelBuilder(scale)
        self._region = FitTrustRegion(float(scale.longest_steps.max()))
        self._merit = Merit(context.constraints)
        self._centre = self._starts[0].copy()
        self._outputs: Floats = np.full(1, np.inf)  # These are the centre's.
        self._results: list[list[Floats]] = []  # Each trial's tag and outputs.
        self._first_rounds = 0
        self._trials_out = 0
        self._probes_out = 0
        self._failures = 0
        self._idle_steps = 0

    def advance(self, context: SearchContext) -> None:
        if self._results:
            self._judge_trials()
        if self._failures >= _MOST_FAILURES * context.workers:
            self.done, self.status = True, "blocked"
        self.done |= self._region.is_lost_in_noise
        self.done |= self._idle_steps >= _IDLE_STEPS + self._models.scale.dimension
        if not (self.done or self.pending or len(self._unsent)):
            # Only planning shows that the descent has converged, and the scheduler should know now.
            self._unsent, self._unsent_tags = self._plan(context, self._rng, context.workers)

    def give_up(self) -> None:
        super().give_up()
        self._probes_out = self._trials_out = 0

    def _collect(self, feedback: Feedback) -> None:
        for tag, point, row in zip(feedback.tags, feedback.points, feedback.outputs, strict=True):
            if self._merit.of(row) < self._merit.of(self._outputs):
                self._centre, self._outputs = point.copy(), row.copy()
            self._failures = 0 if np.isfinite(row).all() else self._failures + 1
            if tag[0] == _AWAITED_PROBE:
                self._probes_out = max(0, self._probes_out - 1)
            elif tag[0] != _OTHER:
                self._results.append([tag.copy(), row.copy()])

    def _plan(self, context: SearchContext, rng: np.random.Generator, count: int) -> Plan:
        if self.done or (self.pending and self._models.sensitivities is None):
            return self._nothing()
        if not np.isfinite(self._outputs).all():
            return _tagged(self._starting_points(context), _OTHER)
        residuals, _ = self._merit.split(self._outputs)
        model = self._models.residuals(context.archive, self._centre, residuals)
        if self._models.sensitivities is None:
            probes = self._first_probes(context, model)
            if len(probes):
                return _tagged(probes, _OTHER)
            if model is not None:
                self._models.learn_from(model.jacobian)
                model = self._models.residuals(context.archive, self._centre, residuals)
        if model is None:
            self.done, self.status = True, "blocked"
            return self._nothing()
        return self._trial_or_probes(context, model)

    def _starting_points(self, context: SearchContext) -> Floats:
        """The starts, or after a failure a point near the first. Idle workers probe around it."""
        starts, scale = self._starts, self._models.scale
        if self._failures:
            spread = _LONGEST_PROBE * 2 ** (self._failures / context.workers - 2)
            step = spread * self._rng.standard_normal((1, scale.dimension))
            starts = scale.points(context, starts[0], step)
        idle = max(0, context.workers - len(starts)) if context.new_rows(starts) else 0
        lengths = np.full(scale.dimension, _LONGEST_PROBE)
        return np.vstack([starts, self._axis_probes(context, starts[0], lengths)[:idle]])

    def _first_probes(self, context: SearchContext, model: ResidualModel | None) -> Floats:
        """One for each axis whose slope is unknown, or too small for the printed digits."""
        lengths = np.full(self._models.scale.dimension, _LONGEST_PROBE)
        is_needed = np.full(len(lengths), self._first_rounds < _FIRST_ROUNDS)
        if model is not None:
            is_unknown = np.linalg.norm(model.neighbourhood.slope_root, axis=0) > _FIRST_ERROR
            slopes = np.linalg.norm(model.jacobian, axis=0)
            is_flat = (slopes <= _FLAT * slopes.max()) & ~is_unknown
            lengths[is_flat] *= _LENGTHENING**self._first_rounds
            is_needed &= is_unknown | is_flat
        self._first_rounds += 1
        return np.asarray(self._axis_probes(context, self._centre, lengths)[is_needed])

    def _trial_or_probes(self, context: SearchContext, model: ResidualModel) -> Plan:
        """A trial, or else the probes that the model needs first. Several workers get both."""
        region, is_serial = self._region, context.workers == 1
        errors, directions = self._slope_errors(context, model)
        worst = errors.max(initial=0)
        if is_serial and worst > region.allowed_error():
            return self._needed_probes(context, directions)

        self._models.learn_from(model.jacobian)
        point, trial = self._best_step(context, model, worst)
        if not self._is_worth_trying(context, trial):
            if self._trials_out:
                return self._nothing()
            if self._merit.margins.any():  # They may be all that stands in the way.
                self._merit.margins[:] = 0
                return self._trial_or_probes(context, model)
            region.suspect_the_end(trial.length)
            if worst <= region.allowed_error():
                self.done, self.status = True, "converged"
            return self._needed_probes(context, directions[errors > region.allowed_error()])

        is_needed = errors > region.allowed_error(trial.length)
        if not self._trials_out:
            region.length = trial.length
        probes, tags = self._needed_probes(context, directions[is_needed])
        if is_serial and len(probes):
            return probes, tags
        self._trials_out += 1
        around = self._probes(context, point, directions[: context.workers - 1], trial.length)
        around, around_tags = _tagged(around, _OTHER)
        return np.vstack([probes, point, around]), np.vstack([tags, trial, around_tags])

    def _slope_errors(self, context: SearchContext, model: ResidualModel) -> tuple[Floats, Floats]:
        """The errors that probes could lessen, largest first, and a direction for each.

        A probe cannot move an integer, or a real whose last digit is longer than the probe.
        """
        spacing = self._models.scale.spacing(context, self._centre)
        is_movable = spacing < self._probe_length(self._region.length) / 2
        _, errors, directions = np.linalg.svd(model.neighbourhood.slope_root * is_movable)
        errors[errors <= _LEAST_ERROR * self._models.shortest_probe] = 0
        return errors[: is_movable.sum()], directions[: is_movable.sum()]

    def _needed_probes(self, context: SearchContext, directions: Floats) -> Plan:
        """Probes at the centre, one for each worker. None while earlier ones are out."""
        directions = directions[: 0 if self._probes_out else context.workers]
        self._probes_out += len(directions)
        probes = self._probes(context, self._centre, directions, self._region.length)
        return _tagged(probes, _AWAITED_PROBE)

    def _best_step(
        self, context: SearchContext, model: ResidualModel, slope_error: float
    ) -> tuple[Floats, TrialStep]:
        """The model's best point within the radius. Reals adapt to the rounding of integers."""
        scale, centre = self._models.scale, self._centre
        _, values = self._merit.split(self._outputs)
        constraints = (
            self._models.constraints(context.archive, centre, values) if len(values) else None
        )

        def best_within(limits: StepLimits) -> Floats:
            if constraints is None:
                step = model_step(model, limits)
            else:
                step = constrained_step(
                    model, constraints, self._merit.margins_for(constraints), limits
                )
                self._merit.adapt(model, constraints, step)
            return np.asarray(scale.points(context, centre, step[None])[0])

        def predicted_merit(point: Floats) -> float:
            step = scale.steps(centre, point)
            models = [model] if constraints is None else [model, constraints]
            return self._merit.of(np.concatenate([each.predict(step)[0] for each in models]))

        low, high = scale.steps(centre, self.limits.pairs.T)
        radius = self._region.radius_of(self._trials_out)
        longest = scale.longest_steps
        limits = StepLimits(low.clip(-longest, 0), high.clip(0, longest), radius)
        point = best_within(limits)
        is_rounded = scale.spacing(context, centre) > 0
        if is_rounded.any():
            moves = (np.zeros(scale.dimension), scale.steps(centre, point))
            points = [best_within(limits.holding(is_rounded, move)) for move in moves]
            point = min(points, key=predicted_merit)
        length = float(np.linalg.norm(scale.steps(centre, point)))
        blames_slopes = is_to_blame(slope_error, length)
        return point, TrialStep(
            length, predicted_merit(centre), predicted_merit(point), blames_slopes
        )

    def _is_worth_trying(self, context: SearchContext, trial: TrialStep) -> bool:
        best, promise = context.archive.best_value, trial.merit - trial.predicted
        if not (trial.length > _SHORTEST_STEP and promise > 0):
            return False
        is_inside = trial.length < self._region.radius / 2
        is_near_floor = is_inside and promise < _NEAR_FLOOR * trial.merit
        if is_near_floor and self.value > best and trial.predicted > _RIVAL_SHARE * best:
            return False
        return promise > self._tolerance * trial.merit or not self._is_feasible()

    def _judge_trials(self) -> None:
        """Update the region by the best trial that has come, or by the shortest if none gained."""
        results = [(TrialStep(*tag), self._merit.of(row), row) for tag, row in self._results]
        self._results, self._trials_out = [], 0
        gains = [(trial, merit, row) for trial, merit, row in results if merit < trial.merit]
        if gains:
            trial, merit, row = min(gains, key=lambda result: result[1])
            is_idle = trial.merit - merit < _IDLE_GAIN * self._tolerance * trial.merit
            self._idle_steps = self._idle_steps + 1 if is_idle else 0
        else:
            trial, merit, row = min(results, key=lambda result: result[0].length)
        self._region.update(trial, merit)
        self._merit.note_trial(row)

    def _is_feasible(self) -> bool:
        return bool((self._merit.split(self._outputs)[1] <= 0).all())

    def _probes(
        self, context: SearchContext, centre: Floats, directions: Floats, step_length: float
    ) -> Floats:
        return self._along(context, centre, self._probe_length(step_length) * directions)

    def _probe_length(self, step_length: float) -> float:
        return max(min(_PROBE_SHARE * step_length, _LONGEST_PROBE), self._models.shortest_probe)

    def _axis_probes(self, context: SearchContext, centre: Floats, lengths: Floats) -> Floats:
        """One for each axis, which goes at least as far as its next value."""
        lengths = np.maximum(lengths, self._models.scale.spacing(context, centre))
        return self._along(context, centre, np.diag(lengths))

    def _along(self, context: SearchContext, centre: Floats, steps: Floats) -> Floats:
        """Sides and lengths are drawn, so that a probe that has failed is not asked for again."""
        shape = (len(steps), 1)
        factors = self._rng.choice([-1, 1], shape) * self._rng.uniform(0.8, 1, shape)
        return self._models.scale.either_way(context, centre, factors * steps)


def _tagged(points: Floats, kind: float) -> Plan:
    return points, np.full((len(points), len(TrialStep._fields)), kind)
