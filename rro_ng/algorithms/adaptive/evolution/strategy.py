"""One run of CMA-ES, which also learns from late results and from a surrogate's optimum."""

import math

import numpy as np

from rro_ng.arrays import Floats, Ints, Mask
from rro_ng.spaces.box import Box

from ..component import Component, Feedback, Plan
from ..parameters import AdaptiveParameters
from .covariance import Covariance
from .stagnation import Pace, Stagnation, is_degenerate
from .step_size import StepSize
from .surrogate import Surrogate
from .weights import weights_for

#: Tags: a sample as drawn, a point that counts as injected, and a step of the surrogate.
SAMPLED, INJECTED, MODELLED = 0, 1, 2

#: The lengths at which the surrogate's step is tried: one more for each so many samples.
_MODEL_LENGTHS, _SAMPLES_FOR_A_LENGTH = np.array([1, 0.5, 2, 0.25]), 24
#: An outside result counts if it is within this many times a sample's usual distance.
_NEAR = 3
#: The growth of sigma when three quarters of a generation tie for the best (appendix B.4).
_PLATEAU_GROWTH = 1.5
#: With many workers, a generation has this share of the points that are out at once.
_GENERATION_SHARE = 0.75


def default_population(dimension: int) -> int:
    """Lambda (equation 48)."""
    return 4 + int(3 * math.log(dimension))


def orthogonal_normal(rng: np.random.Generator, count: int, dimension: int) -> Floats:
    """`(count, D)` standard normal points, orthogonal in groups of D (Wang, Emmerich and Back)."""
    normal = rng.standard_normal((count, dimension))
    size = min(count, dimension)
    if size > 1:
        groups = normal[: count // size * size].reshape(-1, size, dimension)
        q, r = np.linalg.qr(groups.transpose(0, 2, 1))
        lengths = np.sqrt(np.einsum("ijk,ijk->ij", groups, groups))
        lengths = np.copysign(lengths, r.diagonal(axis1=1, axis2=2))
        groups[:] = q.transpose(0, 2, 1) * lengths[..., None]
    return normal


class EvolutionStrategy(Component):
    """Samples a normal distribution, and adapts it whenever a generation of results is in.

    Results from an earlier generation count in the current one, as injected points do in Hansen,
    "Injecting External Solutions Into CMA-ES".

    Attributes:
        mean: `(D,)`.
        scales: `(D,)`, at most 1: the units of the covariance, which may differ without limit.
        population: Lambda, the fewest results that make a generation.
    """

    def __init__(
        self,
        kind: str,
        limits: Box,
        *,
        mean: Floats,
        deviations: Floats,
        region: float,
        population: int,
        params: AdaptiveParameters,
    ) -> None:
        """`region` is the width of the part of the box that is being searched."""
        super().__init__(kind, limits, mean)
        n = len(mean)
        self.population = population
        self.mean = mean.copy()
        self.scales = deviations / deviations.max()
        self.step_size = StepSize(float(deviations.max()), n)
        self.covariance = Covariance(n)
        self.surrogate = Surrogate(n)
        self.stagnation = Stagnation(n, population)
        self.pace = Pace(n, population)
        self._params = params
        self._region = region
        self._generation_size = population
        self._planned = 0  # in this generation
        self._points: Floats = np.empty((0, n))
        self._values: Floats = np.empty(0)
        self._tags: Ints = np.arange(0)
        self._guest: Floats | None = None  # the best outside result of this generation
        self._guest_value = np.inf

    @property
    def spread(self) -> float:
        """At most the samples' standard deviation along their longest axis."""
        return self.step_size.sigma * float(self.covariance.lengths.max())

    def sample(self, normal: Floats) -> Floats:
        """Map `(n, D)` standard normal points to the distribution (equation 40)."""
        steps = self.covariance.colour(normal) * (self.step_size.sigma * self.scales)
        return np.asarray(self.mean + steps)

    def adopt(self, points: Floats, values: Floats) -> None:
        """Keep the best outside result that is near enough to rank with this generation."""
        normal = self._whiten(points)
        near = np.einsum("ij,ij->i", normal, normal) < _NEAR**2 * (len(self.mean) + 2)
        if near.any():
            self.surrogate.remember(points[near], values[near])
            best = np.flatnonzero(near)[values[near].argmin()]
            if values[best] < self._guest_value:
                self._guest, self._guest_value = points[best].copy(), float(values[best])

    def advance(self, record: float) -> None:
        if len(self._values) < self._generation_size:
            return
        points, values, tags = self._close_generation()
        order = values.argsort(kind="stable")
        ranked = values[order]
        if ranked[0] < ranked[-1]:
            self._adapt(points[order], tags[order] == SAMPLED, ranked)
        self._keep_sigma_useful(ranked)
        narrowest = self.step_size.sigma * float(self.covariance.lengths.min()) / self._region
        self.pace.note(self.evaluations, narrowest)
        has_ended = (
            self.stagnation.is_reached(ranked, record=record, spread=self.spread / self._region)
            or self.surrogate.has_converged
            or is_degenerate(self.mean, self.spread)
            or (self.kind == "converge" and self.pace.is_crawling)
        )
        self.done = has_ended and self._params.restarts

    def _plan(self, rng: np.random.Generator, room: int) -> Plan:
        self._generation_size = max(self.population, int(_GENERATION_SHARE * room))
        count = max(self.population - self._planned, room)
        normal = orthogonal_normal(rng, count, len(self.mean))
        model_steps = self._model_steps(count)
        normal[: len(model_steps)] = model_steps
        self._planned += count

        drawn = self.sample(normal)
        points = self.limits.clip(drawn.copy())
        tags = np.where((points == drawn).all(axis=1), SAMPLED, INJECTED)
        tags[: len(model_steps)] = MODELLED
        return points, tags

    def _collect(self, feedback: Feedback) -> None:
        is_late = feedback.round != self.round
        tags = np.full(len(feedback.values), INJECTED) if is_late else feedback.tags
        self._points = np.concatenate([self._points, feedback.points])
        self._values = np.concatenate([self._values, feedback.values])
        self._tags = np.concatenate([self._tags, tags])

    def _model_steps(self, count: int) -> Floats:
        """Whitened steps toward the surrogate's optimum, which open a generation."""
        is_due = self._params.model_flights and not self._planned
        step = self.surrogate.step(self._whiten) if is_due else None
        if step is None:
            return np.empty((0, len(self.mean)))
        return np.outer(_MODEL_LENGTHS[: 1 + count // _SAMPLES_FOR_A_LENGTH], step)

    def _close_generation(self) -> tuple[Floats, Floats, Ints]:
        """Teach the surrogate, and give the points, values and tags that are to be ranked."""
        points, values, tags = self._points, self._values, self._tags
        modelled = tags == MODELLED
        if modelled.any():
            self.surrogate.judge(float(values[modelled].min()), values[~modelled])
        if self._params.model_flights:
            self.surrogate.remember(points, values)
        if self._guest is not None and self._guest_value < values.min():
            points = np.vstack([points, self._guest])
            values = np.append(values, self._guest_value)
            tags = np.append(tags, INJECTED)
        self._guest, self._guest_value = None, np.inf
        self._points, self._values, self._tags = points[:0], values[:0], tags[:0]
        self._planned = 0
        self._next_round()
        return points, values, tags

    def _adapt(self, points: Floats, sampled: Mask, ranked: Floats) -> None:
        """Update the distribution from a generation that is sorted best first."""
        n = len(self.mean)
        # The mean must not move toward points that have no value.
        count = min(len(points), 2 * int(np.count_nonzero(ranked < np.inf)))
        points, sampled, weights = points[:count], sampled[:count], weights_for(count)
        steps = (points - self.mean) / (self.step_size.sigma * self.scales)
        normal = self.covariance.whiten(steps)
        if not sampled.all():  # an injected point counts as no further out than a long sample
            lengths = np.sqrt(np.einsum("ij,ij->i", normal, normal))
            shrink = np.minimum(1, (math.sqrt(n) + 2 * n / (n + 2)) / lengths)
            shrink[sampled] = 1
            steps *= shrink[:, None]
            normal *= shrink[:, None]

        move = weights.recombine(steps)
        if self._params.moving_roost:
            moved = self.mean + self.step_size.sigma * self.scales * move  # equation 42
            self.mean = self.limits.clip(moved)
        if self._params.adapt_radius:
            self.step_size.adapt(weights.recombine(normal), weights.mu_eff)
        if self._params.adapt_shape:
            if self.step_size.is_racing:
                move = np.zeros(n)
            self.covariance.adapt(steps, normal=normal, move=move, weights=weights, sampled=sampled)

    def _keep_sigma_useful(self, ranked: Floats) -> None:
        """Look further on a plateau, but never beyond the limits, and never shrink to zero."""
        if self._params.adapt_radius and ranked[0] == ranked[3 * len(ranked) // 4]:
            self.step_size.sigma *= _PLATEAU_GROWTH
        widest = float(self.limits.width.max())
        self.step_size.sigma *= max(min(self.spread, widest), 1e-100) / self.spread

    def _whiten(self, points: Floats) -> Floats:
        return self.covariance.whiten((points - self.mean) / (self.step_size.sigma * self.scales))
