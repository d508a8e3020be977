"""CMA-ES for noisy values: it samples wide enough to see a slope, and averages its way down.

Repeats measure the noise. While that is small beside the samples' spread, this is CMA-ES with a
regression that sharpens its ranking, its mean and its covariance. Once noise rules, sigma stops
shrinking, the population grows, and the answer is an average of the means (Polyak and Juditsky).
"""

import math

import numpy as np

from rro_ng.arrays import EPS, Floats, Ints
from rro_ng.models.quadratic import Quadratic, model_sizes
from rro_ng.spaces.box import Box

from ...context import SearchContext
from ..base import Feedback, Plan
from ..cma.lagrangian import LagrangianStrategy
from ..cma.stagnation import is_degenerate
from .answer import Answer
from .boundary import Boundary
from .noise_share import NoiseShare, spread_of

#: The tag of a repeat, beside those of the plain strategy.
_REPEATED = -1
#: A generation has two repeats, or one for this many samples.
_SAMPLES_FOR_A_REPEAT = 16
#: At first the samples' true values are to vary this many times as much as the noise.
_FIRST_SIGNAL = 2.5
#: The same at the end of the budget. Wide samples average best, and narrow ones have less bias.
_LAST_SIGNAL = 0.3
#: The growth of sigma in a generation with less signal than that.
_WIDENING = 1.05
#: A generation that noise does not rule leaves this share of the count of those that it did.
_FORGETTING = 0.7
#: The population grows by this share of the first for each generation that noise rules.
_GROWTH = 0.05
#: The population grows to at most this many times the first.
_MOST_GROWTH = 4
#: The answer averages about the last of this many parts of the generations that noise has ruled.
_AVERAGED_PARTS = 3
#: A regression needs at least this many points for each coefficient.
_FEWEST_POINTS = 1.5
#: A regression usually takes this many points for each coefficient.
_USUAL_POINTS = 4
#: A regression takes at most this many points.
_MOST_POINTS = 2000
#: A regression is trusted if it explains this share of the variance.
_EXPLAINED = 0.6
#: Once the noise has this share of the variance, a regression cannot explain most of it.
_LARGE_SHARE = 0.3
#: It is then trusted if it leaves at most this many times the noise unexplained.
_LITTLE_MORE = 1.5
#: A curvature counts as at least this many times its error.
_SIGNIFICANT = 1.5
#: The regression's part in the ranking of a generation.
_RANKING_PART = 0.5
#: The regression's part in the step of the mean.
_STEP_PART = 0.35
#: The regression's part in the covariance, for a generation of half its coefficients.
_SHAPE_PART = 0.2
#: The regression's step is at most this many times a sample's usual length.
_LONGEST_STEP = 1.5
#: The logarithm of a curvature counts as no further than this from their mean.
_MOST_ANISOTROPY = 4
#: After this many corrections of an infeasible answer, it starts again from the average.
_MOST_CORRECTIONS = 8


class NoisyStrategy(LagrangianStrategy):
    """One run. It gives way once noise has ruled it for `patience` evaluations.

    Attributes:
        noisy_generations: About how many generations in a row noise has ruled.
        noisy_evaluations: What they cost.
    """

    def __init__(
        self,
        context: SearchContext,
        mean: Floats,
        deviations: Floats,
        *,
        population: int,
        patience: float,
    ) -> None:
        super().__init__(context, mean, deviations, population=population)
        n, outputs = len(self.mean), self._outputs.shape[1]
        self.answer = Answer(outputs)
        self.noisy_generations = 0.0
        self.noisy_evaluations = 0.0
        self._earlier = context.estimate
        self._patience = patience
        self._first_population = self.population
        self._noise = NoiseShare()
        self._average = self.mean.copy()
        self._candidate = context.snap(mean[None].copy())[0]  # the point to repeat
        self._corrections = 0
        self._repeats: Floats = np.empty((0, outputs))
        self._repeated: Floats = np.empty((0, n))
        # What the regression suggests, from the ranking of a generation until its update:
        self._model_optimum: Floats | None = None
        self._model_shape: Floats | None = None

    def advance(self, context: SearchContext) -> None:
        count = len(self._values)
        if count < self._generation_size:
            return
        width = self._width
        super().advance(context)
        self._follow_model(context)
        self._follow_noise(context, width, count)
        weight = _AVERAGED_PARTS / (_AVERAGED_PARTS + self.noisy_generations)
        self._average += weight * (self.mean - self._average)
        self._choose_candidate(context, weight)
        recent = self._recent(context, 2 * count)[1][:, 0]
        is_flat = len(recent) == 2 * count and np.ptp(recent) <= 100 * EPS * abs(recent[0])
        has_settled = self.noisy_evaluations > self._patience and context.left >= self.evaluations
        self.is_slow = False
        self.done = is_flat or is_degenerate(self.mean, self.spread)
        self.done |= has_settled and context.params.restarts
        # Early on, a model of all results knows more, but it ignores the noise of constraints.
        knows_most = not self.answer.is_young and 2 * self.evaluations > context.archive.results
        if knows_most or self.done or self._earlier or context.constraints:
            context.estimate = self.answer.or_better(self._earlier)

    def _has_ended(self, context: SearchContext, ranked: Floats) -> bool:
        return False

    @property
    def _width(self) -> float:
        """The geometric mean of the samples' deviations along their principal axes."""
        return self.step_size.sigma * math.exp(np.log(self.covariance.lengths).mean())

    def _plan(self, context: SearchContext, rng: np.random.Generator, count: int) -> Plan:
        is_first = not self._planned
        points, tags = super()._plan(context, rng, count)
        count = max(2, context.workers // _SAMPLES_FOR_A_REPEAT) if is_first else 0
        repeats = np.tile(self._candidate, (count, 1))
        return np.vstack([repeats, points]), np.append(np.full(count, _REPEATED), tags)

    def _collect(self, feedback: Feedback) -> None:
        points, outputs = feedback.points, feedback.outputs
        is_finite, is_repeat = np.isfinite(outputs).all(axis=1), feedback.tags == _REPEATED
        self._repeated = np.concatenate([self._repeated, points[is_repeat & is_finite]])
        self._repeats = np.concatenate([self._repeats, outputs[is_repeat & is_finite]])
        rows = ~is_repeat
        samples = Feedback(
            round=feedback.round,
            tags=feedback.tags[rows],
            points=points[rows],
            values=feedback.values[rows],
            outputs=outputs[rows],
        )
        super()._collect(samples)

    def _merits(self, context: SearchContext, outputs: Floats) -> Floats:
        merits = super()._merits(context, outputs)
        is_finite = np.isfinite(outputs).all(axis=1)
        known = merits[np.isfinite(merits)]
        if len(known) < len(merits) / 2 or not is_finite.any():
            return merits
        level, spread = float(np.median(known)), spread_of(known)
        if not 0 < spread < np.inf:
            return merits
        # The values count beside the merits, since penalties keep the spread of those up.
        samples = np.column_stack([merits, outputs[:, 0]])[is_finite]
        for rows in self._groups_of_repeats():
            if len(rows) > 1:
                repeats = self._repeats[rows]
                both = np.column_stack([self._lagrangian.merits(repeats), repeats[:, 0]])
                self._noise.observe(both, samples)
        model = self._fit(context, level=level, spread=spread)
        if model is None:
            return merits
        self._note_suggestions(model)
        expected = level + spread * model.predict(self._whiten(context.snap(self._points)))
        return np.asarray(np.fmin(merits + _RANKING_PART * (expected - merits), np.inf))

    def _fit(self, context: SearchContext, *, level: float, spread: float) -> Quadratic | None:
        """A model of the recent merits in units of `spread`, if it can be trusted.

        Far points count less, since both the misfit and relative noise grow with distance.
        """
        size = max(model_sizes(len(self.mean))[1:], default=0)
        count = int(_USUAL_POINTS * size + len(self._values) * (1 + self.noisy_generations / 2))
        points, outputs = self._recent(context, count)
        if not (size and context.params.model_flights) or len(points) <= _FEWEST_POINTS * size:
            return None
        points, merits = self._whiten(points), (self._lagrangian.merits(outputs) - level) / spread
        weights = 1 / (1 + (points**2).mean(axis=1) ** 2 / 2)
        try:
            model = Quadratic(points, merits, weights=weights, size=size)
        except np.linalg.LinAlgError:
            return None
        total = (weights * (merits - np.average(merits, weights=weights**2))).var()
        share = self._noise.value
        leaves_noise = share > _LARGE_SHARE and model.variance < _LITTLE_MORE * share
        return model if model.variance < (1 - _EXPLAINED) * total or leaves_noise else None

    def _note_suggestions(self, model: Quadratic) -> None:
        """Its optimum, and the map that would make the samples follow its contours a little."""
        n = len(self.mean)
        curvatures, axes = np.linalg.eigh(model.hessian)
        curvatures = np.maximum(abs(curvatures), _SIGNIFICANT * model.curvature_error()) + 1e-100
        step = -axes @ (model.gradient @ axes / curvatures)
        longest = _LONGEST_STEP * math.sqrt(n)
        self._model_optimum = self.sample(step * longest / max(longest, np.linalg.norm(step)))
        if self.covariance.matrix.ndim == 2:
            logs = np.log(curvatures)
            logs = (logs - logs.mean()).clip(-_MOST_ANISOTROPY, _MOST_ANISOTROPY)
            part = _SHAPE_PART * min(1, 2 * len(self._values) / model_sizes(n)[-1])
            stretch = (axes * np.exp(-part * logs / 2)) @ axes.T
            self._model_shape = self.covariance.colour(self.covariance.whiten(np.eye(n)) @ stretch)

    def _follow_model(self, context: SearchContext) -> None:
        optimum, shape = self._model_optimum, self._model_shape
        if optimum is not None and context.params.moving_roost and np.isfinite(optimum).all():
            self.mean = self.limits.clip(self.mean + _STEP_PART * (optimum - self.mean))
        if shape is not None and context.params.adapt_shape and np.isfinite(shape).all():
            self.covariance.transform(shape)
        self._model_optimum = self._model_shape = None

    def _follow_noise(self, context: SearchContext, last_width: float, count: int) -> None:
        """Keep the samples wide enough to see through the noise, and take more of them."""
        progress = self.evaluations / (self.evaluations + context.left)
        signal = _FIRST_SIGNAL + progress * (_LAST_SIGNAL - _FIRST_SIGNAL)
        excess = self._noise.value * (1 + signal)
        if excess > 1 and context.params.adapt_radius and self.spread < self._region:
            self.step_size.sigma *= max(1, _WIDENING * last_width / self._width)
        if excess > 0.5:
            self.noisy_generations += 1
            self.noisy_evaluations += count
        else:
            self.noisy_generations *= _FORGETTING
            self.noisy_evaluations *= _FORGETTING
        self._lagrangian.keeps_penalties = self.noisy_generations > 1
        growth = min(_MOST_GROWTH, 1 + _GROWTH * self.noisy_generations)
        self.population = int(growth * self._first_population)

    def _choose_candidate(self, context: SearchContext, weight: float) -> None:
        """Repeat the average next. Under constraints, move it onto those that are active."""
        self._candidate = context.snap(self._average[None].copy())[0]
        groups = [
            (self._repeated[rows[0]], self._repeats[rows]) for rows in self._groups_of_repeats()
        ]
        self._repeated, self._repeats = self._repeated[:0], self._repeats[:0]
        are_feasible = [self.answer.measure(*group, weight=weight) for group in groups]
        if not groups or self._outputs.shape[1] == 1:
            return
        point, repeats = groups[-1]
        # Correcting a point takes generations, so only one that has stopped moving is worth it.
        most = _MOST_CORRECTIONS if self.noisy_generations > 1 else 1
        corrects = not are_feasible[-1] and self._corrections < most
        self._corrections = self._corrections + 1 if corrects else 0
        goal = point if corrects else self._candidate
        count = int(_USUAL_POINTS * (len(point) + self.population) + self.noisy_evaluations / 2)
        if self.answer.noise[1:].any():  # Only the older, wider samples show such slopes well.
            count = max(count, self.evaluations // 3)
        points, results = self._recent(context, count)
        boundary = Boundary(
            point,
            repeats,
            self.answer.noise,
            points=points,
            results=results,
            units=self.deviations,
        )
        self._candidate = boundary.nearest(
            goal,
            seeks_boundary=not corrects,
            limits=Box(*np.where(context.discrete, goal, self.limits.pairs.T)),
        )

    def _groups_of_repeats(self) -> list[Ints]:
        """The rows of each repeated point, in the order of their last arrival."""
        groups: dict[bytes, list[int]] = {}
        for row, point in enumerate(self._repeated):
            groups[point.tobytes()] = [*groups.pop(point.tobytes(), []), row]
        return [np.array(rows) for rows in groups.values()]

    def _recent(self, context: SearchContext, count: int) -> tuple[Floats, Floats]:
        """The points and outputs of this run's latest results that have them all."""
        latest = slice(-min(count, self.evaluations, _MOST_POINTS), None)
        points, outputs = context.archive.points[latest], context.archive.outputs[latest]
        is_finite = np.isfinite(outputs).all(axis=1)
        return points[is_finite], outputs[is_finite]
