"""CMA-ES for noisy values: it samples wide enough to see a slope, and averages its way down.

Repeats measure the noise. While that is small beside the samples' spread, this is CMA-ES with a
regression that sharpens its ranking, its mean and its covariance. Once noise rules, sigma stops
shrinking, the population grows, and the answer is an average of the means (Polyak and Juditsky).
"""

import math
from typing import Any

import numpy as np

from rro_ng.arrays import Floats, Ints
from rro_ng.spaces.box import Box

from ..component import EPS, Feedback, Plan
from ..constrained.lagrangian import LagrangianStrategy
from ..evolution.stagnation import is_degenerate
from .answer import Answer
from .boundary import Boundary
from .regression import Regression, coefficients_for

#: The tag of a repeat, beside those of the plain strategy.
_REPEATED = -1
#: A generation has two repeats, or one for so many samples.
_SAMPLES_FOR_A_REPEAT = 16
#: The true values of the samples are to vary at least this many times as much as the noise, at
#: the start of a run and at its end. Wide samples average best, and narrow ones have less bias.
_FIRST_SIGNAL, _LAST_SIGNAL = 2.5, 0.3
#: The growth of sigma in a generation with less signal than that.
_WIDENING = 1.05
#: The weight of the latest generation in the noise's share, and the most that one may show.
_SHARE_RATE, _LARGEST_SHARE = 0.2, 4.0
#: A generation that noise does not rule leaves this share of the count of those that it did.
_FORGETTING = 0.7
#: The population grows by this share of the first for each such generation, up to a multiple.
_GROWTH, _MOST_GROWTH = 0.05, 4
#: The answer averages about the last of so many parts of those generations.
_AVERAGED_PARTS = 3
#: A regression takes these many points for each coefficient at least and usually, and a most.
_FEWEST_POINTS, _USUAL_POINTS, _MOST_POINTS = 1.5, 4, 2000
#: It is trusted if it explains this share of the variance, or leaves little but a large noise.
_EXPLAINED, _LARGE_SHARE, _LITTLE_MORE = 0.6, 0.3, 1.5
#: The model's part in the ranking, in the mean's step, and in the shape for half a fit's points.
_RANKING_PART, _STEP_PART, _SHAPE_PART = 0.5, 0.35, 0.2
#: Its step is at most this many times a sample's usual length, and a curvature at most this many
#: natural logarithms from their mean.
_LONGEST_STEP, _MOST_ANISOTROPY = 1.5, 4
#: The quartiles of a normal distribution are this many deviations apart.
_QUARTILES_APART = 1.35
#: After so many corrections of an infeasible answer, it starts again from the average.
_MOST_CORRECTIONS = 8


class NoisyStrategy(LagrangianStrategy):
    """One run, which plans for a `lifetime` of evaluations.

    Attributes:
        noisy_generations: About how many generations in a row noise has ruled.
        noisy_evaluations: What they cost.
    """

    def __init__(
        self, kind: str, limits: Box, *, lifetime: float, regresses: bool, **settings: Any
    ) -> None:
        super().__init__(kind, limits, **settings)
        n, outputs = len(self.mean), self._outputs.shape[1]
        self.answer = Answer(outputs)
        self.noisy_generations = 0.0
        self.noisy_evaluations = 0.0
        self._lifetime = lifetime
        self._regresses = regresses
        self._first_population = self.population
        self._noise_share = 0.0  # of the variance of a generation's merits
        self._average = self.mean.copy()
        self._candidate = self._snapped(self.mean)  # the point to repeat
        self._corrections = 0
        self._repeats: Floats = np.empty((0, outputs))
        self._repeated: Floats = np.empty((0, n))
        self._past_points: Floats = np.empty((0, n))
        self._past_outputs: Floats = np.empty((0, outputs))
        # What the regression suggests, from the ranking of a generation until its update:
        self._model_optimum: Floats | None = None
        self._model_shape: Floats | None = None

    def advance(self, record: float) -> None:
        count = len(self._values)
        if count < self._generation_size:
            return
        width = self._width
        super().advance(record)
        self._follow_model()
        self._follow_noise(width, count)
        weight = _AVERAGED_PARTS / (_AVERAGED_PARTS + self.noisy_generations)
        self._average += weight * (self.mean - self._average)
        self._choose_candidate(weight)
        recent = self._past_outputs[-2 * count :, 0]
        is_flat = len(recent) == 2 * count and np.ptp(recent) <= 100 * EPS * abs(recent[0])
        self.done = is_flat or is_degenerate(self.mean, self.spread)

    @property
    def _width(self) -> float:
        """The geometric mean of the samples' deviations along their principal axes."""
        return self.step_size.sigma * math.exp(np.log(self.covariance.lengths).mean())

    def _plan(self, rng: np.random.Generator, room: int) -> Plan:
        opens_generation = not self._planned
        count = max(2, room // _SAMPLES_FOR_A_REPEAT) if opens_generation else 0
        points, tags = super()._plan(rng, max(1, room - count))
        repeats = np.tile(self._candidate, (count, 1))
        return np.vstack([repeats, points]), np.append(np.full(count, _REPEATED), tags)

    def _collect(self, feedback: Feedback) -> None:
        points, outputs = feedback.points, feedback.table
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

    def _merits(self, outputs: Floats) -> Floats:
        merits = super()._merits(outputs)
        is_finite = np.isfinite(outputs).all(axis=1)
        points = [self._past_points, self._repeated, self._points[is_finite]]
        self._past_points = np.concatenate(points)[-_MOST_POINTS:]
        tables = [self._past_outputs, self._repeats, outputs[is_finite]]
        self._past_outputs = np.concatenate(tables)[-_MOST_POINTS:]
        known = merits[np.isfinite(merits)]
        if len(known) < len(merits) / 2 or not is_finite.any():
            return merits
        level, spread = float(np.median(known)), _spread(known)
        if not 0 < spread < np.inf:
            return merits
        self._measure_noise(spread=spread, value_spread=_spread(outputs[is_finite, 0]) or spread)
        model = self._fit(level=level, spread=spread)
        if model is None:
            return merits
        self._note_suggestions(model)
        expected = level + spread * model.predict(self._whiten(self._snapped(self._points)))
        return np.asarray(np.fmin(merits + _RANKING_PART * (expected - merits), np.inf))

    def _measure_noise(self, *, spread: float, value_spread: float) -> None:
        """Against the values' spread too, since penalties keep that of the merits up."""
        for rows in self._groups_of_repeats():
            if len(rows) > 1:
                repeats = self._repeats[rows]
                scaled = [self._lagrangian.merits(repeats) / spread, repeats[:, 0] / value_spread]
                share = np.fmin(np.var(scaled, axis=1, ddof=1).max(), _LARGEST_SHARE)
                self._noise_share += _SHARE_RATE * (float(share) - self._noise_share)

    def _fit(self, *, level: float, spread: float) -> Regression | None:
        """A model of the recent merits in units of `spread`, if it can be trusted."""
        size = coefficients_for(len(self.mean))
        if not (size and self._regresses) or len(self._past_points) <= _FEWEST_POINTS * size:
            return None
        count = int(_USUAL_POINTS * size + len(self._values) * (1 + self.noisy_generations / 2))
        merits = (self._lagrangian.merits(self._past_outputs[-count:]) - level) / spread
        try:
            model = Regression(self._whiten(self._snapped(self._past_points[-count:])), merits)
        except np.linalg.LinAlgError:
            return None
        share = self._noise_share
        leaves_noise = share > _LARGE_SHARE and model.residual < _LITTLE_MORE * share
        return model if model.explained > _EXPLAINED or leaves_noise else None

    def _note_suggestions(self, model: Regression) -> None:
        """Its optimum, and the map that would make the samples follow its contours a little."""
        n = len(self.mean)
        self._model_optimum = self.sample(model.newton_step(_LONGEST_STEP * math.sqrt(n)))
        if self.covariance.matrix.ndim == 2:
            logs = np.log(model.curvatures)
            logs = (logs - logs.mean()).clip(-_MOST_ANISOTROPY, _MOST_ANISOTROPY)
            part = _SHAPE_PART * min(1, 2 * len(self._values) / coefficients_for(n))
            stretch = (model.axes * np.exp(-part * logs / 2)) @ model.axes.T
            self._model_shape = self.covariance.colour(self.covariance.whiten(np.eye(n)) @ stretch)

    def _follow_model(self) -> None:
        optimum, shape = self._model_optimum, self._model_shape
        if optimum is not None and self._params.moving_roost and np.isfinite(optimum).all():
            self.mean = self.limits.clip(self.mean + _STEP_PART * (optimum - self.mean))
        if shape is not None and self._params.adapt_shape and np.isfinite(shape).all():
            self.covariance.transform(shape)
        self._model_optimum = self._model_shape = None

    def _follow_noise(self, last_width: float, count: int) -> None:
        """Keep the samples wide enough to see through the noise, and take more of them."""
        progress = min(1, self.evaluations / self._lifetime)
        signal = _FIRST_SIGNAL + progress * (_LAST_SIGNAL - _FIRST_SIGNAL)
        excess = self._noise_share * (1 + signal)
        if excess > 1 and self._params.adapt_radius and self.spread < self._region:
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

    def _choose_candidate(self, weight: float) -> None:
        """Repeat the average next. Under constraints, move it onto those that are active."""
        self._candidate = self._snapped(self._average)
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
        boundary = Boundary(
            point,
            repeats.mean(axis=0),
            points=self._snapped(self._past_points[-count:]),
            results=self._past_outputs[-count:],
            units=self.deviations,
        )
        is_held = False if self._lattice is None else self._lattice.discrete
        self._candidate = boundary.nearest(
            goal,
            seeks_boundary=not corrects,
            noise=self.answer.noise,
            limits=Box(*np.where(is_held, goal, self.limits.pairs.T)),
        )

    def _groups_of_repeats(self) -> list[Ints]:
        """The rows of each repeated point, in the order of their last arrival."""
        groups: dict[bytes, list[int]] = {}
        for row, point in enumerate(self._repeated):
            groups[point.tobytes()] = [*groups.pop(point.tobytes(), []), row]
        return [np.array(rows) for rows in groups.values()]

    def _snapped(self, points: Floats) -> Floats:
        if self._lattice is None:
            return points.copy()
        return self._lattice.snap(np.atleast_2d(points)).reshape(points.shape)


def _spread(values: Floats) -> float:
    """The deviation of a normal distribution with the same quartiles."""
    lower, upper = np.quantile(values, [0.25, 0.75])
    return float(upper - lower) / _QUARTILES_APART
