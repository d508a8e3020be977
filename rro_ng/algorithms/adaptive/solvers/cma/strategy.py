"""One run of CMA-ES, which also learns from late results and from a surrogate's optimum."""

import math
from typing import ClassVar

import numpy as np

from rro_ng.arrays import Floats, Ints, Mask

from ...context import SearchContext
from ...parameters import AdaptiveParameters
from ..base import BaseSolver, Feedback, Plan
from .covariance import Covariance
from .stagnation import Pace, Stagnation, is_degenerate
from .step_size import StepSize
from .surrogate import Surrogate
from .weights import weights_for

#: The tag of a sample as it was drawn.
SAMPLED = 0
#: The tag of a point that was clipped or came late, and so counts as injected.
INJECTED = 1
#: The tag of a step of the surrogate.
MODELLED = 2

#: The least deviation along a discrete axis, as a share of its spacing. From the middle of a cell,
#: about one sample in forty then has the next value (Hamano et al., "CMA-ES with Margin").
LEAST_DEVIATION = 0.22
#: The growth of sigma when three quarters of a generation tie for the best (appendix B.4).
_PLATEAU_GROWTH = 1.5
#: With many workers, a generation has this share of the points that are out at once.
_GENERATION_SHARE = 0.75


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


class EvolutionStrategy(BaseSolver):
    """Samples a normal distribution, and adapts it whenever a generation of results is in.

    Results from an earlier generation count in the current one, as injected points do in Hansen,
    "Injecting External Solutions Into CMA-ES".

    Attributes:
        mean: `(D,)`.
        scales: `(D,)`, at most 1: the units of the covariance, which may differ without limit.
        population: Lambda, the fewest results that make a generation.
    """

    #: Whether a generation may begin with the optimum of a quadratic model.
    _has_surrogate: ClassVar[bool] = True

    def __init__(
        self,
        context: SearchContext,
        mean: Floats,
        deviations: Floats,
        *,
        population: int,
        region: float = 1.0,
    ) -> None:
        """`region` is the width of the part of the box that is being searched."""
        super().__init__(context.limits, mean)
        n = len(mean)
        self.population = population
        self.mean = mean.copy()
        self.scales = deviations / deviations.max()
        self.step_size = StepSize(float(deviations.max()), n)
        self.covariance = Covariance(n)
        self.surrogate = Surrogate(n)
        self.stagnation = Stagnation(n, population)
        self.pace = Pace(n, population)
        self._region = region
        self._generation_size = population
        self._planned = 0  # in this generation
        self._points: Floats = np.empty((0, n))
        self._values: Floats = np.empty(0)
        self._tags: Ints = np.arange(0)

    @property
    def spread(self) -> float:
        """At most the samples' standard deviation along their longest axis."""
        return self.step_size.sigma * float(self.covariance.lengths.max())

    @property
    def deviations(self) -> Floats:
        """`(D,)`, of the samples along each axis."""
        matrix = self.covariance.matrix
        variances = matrix.diagonal() if matrix.ndim == 2 else matrix
        return np.asarray(self.step_size.sigma * self.scales * np.sqrt(abs(variances)))

    def sample(self, normal: Floats) -> Floats:
        """Map `(n, D)` standard normal points to the distribution (equation 40)."""
        steps = self.covariance.colour(normal) * (self.step_size.sigma * self.scales)
        return np.asarray(self.mean + steps)

    def advance(self, context: SearchContext) -> None:
        if len(self._values) < self._generation_size:
            return
        points, values, tags = self._close_generation(context)
        order = values.argsort(kind="stable")
        ranked = values[order]
        if ranked[0] < ranked[-1]:
            self._adapt(context.params, points[order], tags[order] == SAMPLED, ranked)
        self._keep_sigma_useful(context.params, ranked)
        narrowest = self.step_size.sigma * float(self.covariance.lengths.min()) / self._region
        self.is_slow = self.pace.is_slow(self.evaluations, narrowest)
        self.done = self._has_ended(context, ranked) and context.params.restarts

    def _has_ended(self, context: SearchContext, ranked: Floats) -> bool:
        """Take each generation's sorted values."""
        incumbent, spread = context.archive.best_value, self.spread
        return (
            self.stagnation.is_reached(ranked, incumbent=incumbent, spread=spread / self._region)
            or self.surrogate.has_converged
            or is_degenerate(self.mean, spread)
        )

    def _plan(self, context: SearchContext, rng: np.random.Generator, count: int) -> Plan:
        busy = min(self.pending + count, context.workers)
        self._generation_size = max(self.population, int(_GENERATION_SHARE * busy))
        count = max(self.population - self._planned, busy)
        normal = orthogonal_normal(rng, count, len(self.mean))
        step = None if self._planned else self._open_generation(context)
        if step is not None:
            normal[0] = step
        self._planned += count

        drawn = self.sample(normal)
        points = self.limits.clip(drawn.copy())
        tags = np.where((points == drawn).all(axis=1), SAMPLED, INJECTED)
        if step is not None:
            tags[0] = MODELLED
        return points, tags

    def _collect(self, feedback: Feedback) -> None:
        is_late = feedback.round != self.round
        tags = np.full(len(feedback.values), INJECTED) if is_late else feedback.tags
        self._points = np.concatenate([self._points, feedback.points])
        self._values = np.concatenate([self._values, feedback.values])
        self._tags = np.concatenate([self._tags, tags])

    def _open_generation(self, context: SearchContext) -> Floats | None:
        """Keep the margin of the integers, and give the whitened step of the surrogate, if any."""
        if context.lattice is not None:
            spacing = context.lattice.spacing(context.snap(self.mean[None])[0])
            self.scales = self.scales * np.fmax(1, LEAST_DEVIATION * spacing / self.deviations)
        return self.surrogate.step(self._whiten)

    def _close_generation(self, context: SearchContext) -> tuple[Floats, Floats, Ints]:
        """Teach the surrogate, and give the points, values and tags that are to be ranked."""
        points, values, tags = self._points, self._values, self._tags
        modelled = tags == MODELLED
        if modelled.any():
            self.surrogate.judge(float(values[modelled].min()), values[~modelled])
        if self._has_surrogate and context.params.model_flights:
            self.surrogate.remember(context.snap(points), values)
        self._points, self._values, self._tags = points[:0], values[:0], tags[:0]
        self._planned = 0
        self._next_round()
        return points, values, tags

    def _adapt(
        self, params: AdaptiveParameters, points: Floats, sampled: Mask, ranked: Floats
    ) -> None:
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
        if params.moving_roost:
            moved = self.mean + self.step_size.sigma * self.scales * move  # equation 42
            self.mean = self.limits.clip(moved)
        if params.adapt_radius:
            self.step_size.adapt(weights.recombine(normal), weights.mu_eff)
        if params.adapt_shape:
            if self.step_size.is_racing:
                move = np.zeros(n)
            self.covariance.adapt(steps, normal=normal, move=move, weights=weights, sampled=sampled)

    def _keep_sigma_useful(self, params: AdaptiveParameters, ranked: Floats) -> None:
        """Look further on a plateau, but never beyond the limits, and never shrink to zero."""
        if params.adapt_radius and ranked[0] == ranked[3 * len(ranked) // 4]:
            self.step_size.sigma *= _PLATEAU_GROWTH
        widest = float(self.limits.width.max())
        self.step_size.sigma *= max(min(self.spread, widest), 1e-100) / self.spread

    def _whiten(self, points: Floats) -> Floats:
        return self.covariance.whiten((points - self.mean) / (self.step_size.sigma * self.scales))


class RefiningStrategy(EvolutionStrategy):
    """It ends as soon as it is slow, unless regions with no values explain that."""

    def _has_ended(self, context: SearchContext, ranked: Floats) -> bool:
        self.is_slow = self.is_slow and not context.archive.has_holes
        return super()._has_ended(context, ranked) or self.is_slow
