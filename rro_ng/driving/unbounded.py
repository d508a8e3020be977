"""Any algorithm on variables that may lack bounds, with results in any order."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from rro_ng.arrays import Floats
from rro_ng.optimizer import Optimizer
from rro_ng.parameters import Parameters
from rro_ng.registry import lookup
from rro_ng.spaces import Space
from rro_ng.spaces.box import Box
from rro_ng.spaces.feasibility import feasible_first, violations
from rro_ng.spaces.goals import TradeOff
from rro_ng.spaces.incumbent import Recommendation
from rro_ng.state import stream

from .any_order import AnyOrder, Terms
from .open_batch import OpenBatch
from .windows import Domain, OnePlusLambda

#: After this many infinite values in a row, try a spare point. Nevergrad, which tells them for
#: points that its cheap constraints reject, gives up at 500.
_REJECTS_BEFORE_SPARE = 100
#: A batch is preceded by up to this many probes, however small it is.
_FEWEST_PROBES = 2
#: It gets one more probe for each so many points of the batch before it.
_POINTS_PER_PROBE = 50


class UnboundedSearch(AnyOrder, stored_as="Study"):
    """`AnyOrder` over a domain, for the frameworks whose users may leave out bounds.

    An algorithm that travels searches all of it. Any other searches a window, with a few probes
    beyond its walls. When a probe is the best point, a (1 + lambda) strategy follows the slope,
    and the algorithm starts again where that settles. So `optimizer` is replaced now and then.

    Points are coordinates, which the caller passes through `space` if there is one.

    Args:
        step: How far from the start to look first, for each coordinate. `inf` stands for no hint.
            An algorithm that does not travel takes it for its first points only.
        has_start: False if the domain is bounded and its start is no guess of the user's. An
            algorithm that travels then evaluates it first, but does not set out from it.

    Attributes:
        spent: How much of the budget is gone. The caller keeps it up to date.
    """

    _stored_names: ClassVar = {
        "optimizer": "_machine",
        "_domain": "_territory",
        "_keys_out": "pending",
    }
    _closes_at_once = False  # results that come before the next ask go before the batch's

    def __init__(
        self,
        algorithm: str,
        params: Parameters,
        domain: Domain,
        *,
        rng: np.random.Generator,
        budget: int | None,
        workers: int = 1,
        space: Space | None = None,
        step: Floats | None = None,
        constraints: int = 0,
        noisy: bool = False,
        has_start: bool = True,
    ) -> None:
        self.spent = 0
        self._algorithm, self._params, self._domain = algorithm, params, domain
        self._budget, self._workers = budget, workers
        self._space = space if space is not None and space.discrete.any() else None
        self._step = step
        self._constraints, self._noisy = constraints, noisy
        self._objectives = 1
        self._has_start = has_start
        self._rejects = 0
        self._earlier_iterations = 0
        self._set_best(domain.start, np.inf)
        self._best_is_outside = False  # of the algorithm's window
        self._absorbed_rank = np.inf  # of the best result that the algorithm has taken in
        self._rng = shared = stream(rng)
        super().__init__(self._start_algorithm(), remember=0)
        self._rng = shared

    @property
    def iterations(self) -> int:
        return self._earlier_iterations + self.optimizer.iteration

    @property
    def unsent(self) -> int:
        """How many points of the algorithm's batch have not been asked for yet."""
        return 0 if self._batch is None else self._batch.unsent

    @property
    def best(self) -> Recommendation:
        """The best result so far, which may lie outside the algorithm's window."""
        if self._best_rank == np.inf:
            return Recommendation(None, np.inf, np.inf if self._constraints else 0.0)
        row = self._best_constraints
        violation = 0.0 if row is None else float(violations(row))
        return Recommendation(self._best.copy(), self._best_value, violation)

    def recommend(self) -> Recommendation:
        """The best result, or under noise an estimate of the optimum."""
        return self.optimizer.recommend() if self._noisy else self.best

    def is_out_at(self, ticket: int, point: Floats) -> bool:
        """Whether this ticket is pending for this point. A stored copy may have reused it."""
        out = self._tickets.get(str(ticket))
        return out is not None and out.point == self._text(point)

    def start_over(self, known: list[tuple[Floats, float]]) -> None:
        """Forget every result but the `known` points and values, which are feasible."""
        nothing = (self._domain.start, np.inf)
        point, value = min(known, key=lambda pair: pair[1], default=nothing)
        # Constraint values are not known, so with constraints it is only a place to start.
        self._set_best(point, np.inf if self._constraints else value)
        self._has_start |= bool(known)
        self._replace(self._start_algorithm())
        if self.optimizer.travels and not self._constraints:
            for other, other_value in known:
                if other is not point:
                    self._take_stray(other, other_value, None)

    def expect_constraints(self, count: int) -> None:
        """Start again from the best point, with `count` constraint values in each result."""
        self._constraints = count
        self.start_over([(self._best, self._best_value)] if self._best_rank < np.inf else [])

    def expect_objectives(self, count: int) -> None:
        """Start again, with `count` values in each result. Points that are out stay so."""
        self._objectives = count
        self.start_over([])

    def complete(self, space: Space) -> None:
        """Give a search that was stored in format 1 its space, which that format left out."""
        if self._space is None and space.discrete.any():
            self._space = space
            self._rename_keys()

    def _next_point(self) -> tuple[int | None, Floats]:
        if self.optimizer.travels and not (self._has_start or self._asks or self._results):
            return None, self._domain.start
        return super()._next_point()

    def _prepare(self, closed: OpenBatch | None) -> None:
        if isinstance(self.optimizer, OnePlusLambda):
            if self.optimizer.settled:
                self._replace(self._start_algorithm())
        elif self._best_is_outside and self._best_rank < self._absorbed_rank:
            self._replace(self._start_descent())
        if self._batch is None:
            self.optimizer.evaluations = self.spent
        if self._needs_batch():
            last_size = 0 if closed is None else len(closed.points)
            most = _FEWEST_PROBES + last_size // _POINTS_PER_PROBE
            probes = self._domain.probes(
                window=self.optimizer.bounds,
                best=self._best,
                rng=self._rng,
                most=most if self._best_rank < np.inf else 0,
            )
            self._batch = OpenBatch(self.optimizer, extras=probes)

    def _close_batch(self) -> OpenBatch:
        assert self._batch is not None
        # While it absorbs a batch, an algorithm counts each of its points, told or not.
        self.optimizer.evaluations += self._batch.size - self._batch.results
        batch = super()._close_batch()
        violation = np.array([self.optimizer.best_violation]) if self._constraints else None
        self._absorbed_rank = _rank(self.optimizer.best_f, violation)
        return batch

    def _is_stuck(self) -> bool:
        stuck = (self._rejects + 1) % _REJECTS_BEFORE_SPARE == 0
        if stuck:
            self._rejects += 1
        return stuck

    def _spare_region(self, tried: float) -> Box:
        return self.optimizer.bounds if tried < 0.5 else self._domain.window(self._best)

    def _take(
        self, point: Floats, key: str, terms: Terms, constraints: Floats | None, issued: int | None
    ) -> None:
        value = self._value_of(terms)
        self._rejects = self._rejects + 1 if value == np.inf else 0
        rank = _rank(value, constraints)  # between equal violations, the value decides
        is_better = rank < np.inf and (rank, value) < (self._best_rank, self._best_value)
        if is_better and self._domain.limits.holds(point):
            self._set_best(point, value, constraints)
            self._best_is_outside = not self.optimizer.bounds.holds(point)
        super()._take(point, key, terms, constraints, issued)

    def _take_stray(self, point: Floats, terms: Terms, constraints: Floats | None) -> None:
        rank = _rank(self._value_of(terms), constraints)
        teaches = rank < np.inf or self.optimizer.travels
        if teaches and self.optimizer.bounds.holds(point):
            _inject(self.optimizer, point, terms, constraints)
            self._absorbed_rank = min(self._absorbed_rank, rank)

    def _value_of(self, terms: Terms) -> float:
        return (
            terms if isinstance(terms, float) else float(self.optimizer.goal.values(terms[None])[0])
        )

    def _key(self, point: Floats) -> str:
        if self._space is None:
            return self._text(point)
        cell = self._space.snap(point[None])[0]
        if not self.optimizer.travels:
            # The published algorithms' seeded runs count -0 and 0 as two cells inside a range.
            spans_zero = (self._space.box.low < -1) & (self._space.box.high > 1)
            cell[spans_zero & (cell == 0) & (point < 0)] = -0.0
        return self._text(cell)

    def _set_best(self, point: Floats, value: float, constraints: Floats | None = None) -> None:
        self._best, self._best_value, self._best_constraints = point, value, constraints
        self._best_rank = _rank(value, constraints)

    def _replace(self, optimizer: Optimizer[Any]) -> None:
        self._earlier_iterations = self.iterations
        self.optimizer, self._batch = optimizer, None
        self._best_is_outside = False
        self._absorbed_rank = self._best_rank
        for out in self._tickets.values():
            out.issued = None

    def _start_algorithm(self) -> Optimizer[Any]:
        algorithm = lookup(self._algorithm).algorithm
        window = self._domain.window(self._best)
        if not algorithm.travels:
            # With no space its spare points stay unrounded, as in its paper.
            start: dict[str, Any] = (
                {} if self._step is None else {"x0": self._best, "step": self._step}
            )
            return self._knowing_the_best(algorithm(window, self._params, **start, **self._hints()))
        reach = np.where(self._domain.sigma > 0, window.width / 2, np.inf)
        step = reach if self._step is None else np.where(self._step < np.inf, self._step, reach)
        optimizer = algorithm(
            self._domain.limits,
            self._params,
            x0=self._best if self._has_start else None,
            step=step if (step < np.inf).any() else None,
            space=self._space,
            **self._hints(),
        )
        return self._knowing_the_best(optimizer)

    def _start_descent(self) -> Optimizer[Any]:
        strategy = OnePlusLambda(self._domain.limits, Parameters(), **self._hints())
        strategy.set_scale(self._domain.sigma)
        return self._knowing_the_best(strategy)

    def _hints(self) -> dict[str, Any]:
        return {
            "rng": self._rng,
            "budget": self._budget,
            "workers": self._workers,
            "constraints": self._constraints,
            "noisy": self._noisy,
            "goal": TradeOff(self._objectives) if self._objectives > 1 else None,
        }

    def _knowing_the_best(self, optimizer: Optimizer[Any]) -> Optimizer[Any]:
        if self._best_rank < np.inf and self._objectives == 1:  # only one value is remembered
            _inject(optimizer, self._best, self._best_value, self._best_constraints)
        return optimizer

    def _upgrade(self, version: int) -> None:
        super()._upgrade(version)
        if version < 2:
            self.spent = self._asks = self._remember = self._constraints = 0
            self._tickets = {}  # the points that are out come back through `inject`
            self._space = self._step = None
            self._noisy = False
            self._set_best(self._best, self._best_value)
            self._best_is_outside = not self.optimizer.bounds.holds(self._best)
            self._absorbed_rank = self.optimizer.best_f
            if self._batch is not None:
                self._batch.record(self.optimizer)
            self._rename_keys()

    def _rename_keys(self) -> None:
        renamed = {} if self._batch is None else self._batch.rename_slots(self._key)
        self._keys_out = {
            renamed.get(key, self._key(self._point(key))): left
            for key, left in self._keys_out.items()
        }


def _rank(value: float, constraints: Floats | None) -> float:
    """Lower for a better result, with feasible ones first. NaN for no result."""
    if constraints is None or math.isnan(value):
        return value
    return float(feasible_first(np.array(value), violations(constraints)))


def _inject(
    optimizer: Optimizer[Any], point: Floats, value: Terms, constraints: ArrayLike | None
) -> None:
    space = optimizer.space
    optimizer.inject(point if space is None else space.snap(point[None]), value, constraints)
