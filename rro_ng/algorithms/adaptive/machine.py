"""The ask/tell machine, which hands out the scheduler's points in batches or one at a time."""

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.asynchronous import AsynchronousOptimizer
from rro_ng.spaces.box import Box
from rro_ng.spaces.feasibility import feasible_first, violations
from rro_ng.spaces.incumbent import Recommendation

from ..blas import one_blas_thread
from . import cache, format_1
from .cache import Cache, Known, keys_of
from .discrete.lattice import Lattice
from .evolution.strategy import default_population
from .knowledge import Knowledge
from .noisy.portfolio import NoisyScheduler
from .parameters import AdaptiveParameters
from .portfolios import guess_scales, scheduler_for
from .seats import Proposal

#: So many proposals in a row may be known already. After that, random points are tried.
_MOST_REPEATS = 30
#: If none of so many random points is new, the space counts as used up.
_RANDOM_TRIES = 200
#: With no budget, plan for at least so many evaluations for each dimension.
_HORIZON = 500
#: A ticket is forgotten once so many results, and ten rounds of the workers, have overtaken it.
_MEMORY = 1000
#: The weight of one result in the running mean of the lag, which tells how many workers there are.
_LAG_WEIGHT = 0.05


class AdaptiveRavens(AsynchronousOptimizer[AdaptiveParameters]):
    """A portfolio of an evolution strategy, differential evolution and local searches.

    Inside, coordinates are scaled so that the box has sides of 1. They are not shifted, which
    would cost digits.
    """

    _parameters = AdaptiveParameters
    travels = True
    models_constraints = True

    def _setup(self) -> None:
        n = self._box.dimension
        self._reserve(2 * max(self.workers, default_population(n)), "use fewer workers")
        # A home that `step` made only says where to look first. Any other stands in for the box.
        is_from_step = self._step is not None and np.array_equal(
            self._home.pairs, self._first_region().pairs
        )
        home = self._box if is_from_step else self._home
        self._scale = np.where(home.width > 0, home.width, np.maximum(1, np.abs(home.low)))
        starts = self._first_points(max(1, len(self._x0))) / self._scale
        knowledge = Knowledge(
            self._scaled(self._box),
            home=self._scaled(home),
            start=starts[0],
            discrete=self._discrete,
        )
        if self._step is not None:
            sizes = 2 * np.maximum(self._step, self._spacing(starts[0] * self._scale)) / self._scale
            knowledge.scales = np.where(sizes > 0, np.minimum(sizes, 1), 1)
            knowledge.is_box_generous = True
        elif len(self._x0) and (self.constraints or self.noisy):
            guess_scales(knowledge, units=1 / self._scale)
        lattice = None
        if self.space is not None:
            lattice = Lattice(self.space, free=self._free, scale=self._scale)
        self._scheduler = scheduler_for(
            self.params,
            knowledge=knowledge,
            starts=starts,
            has_start=len(self._x0) > 0,
            lattice=lattice,
            constraints=self.constraints,
            noisy=self.noisy,
        )
        self._open_books()

    def _upgrade(self, version: int) -> None:
        super()._upgrade(version)
        if version < 2:
            self._leave_format_1()

    def _leave_format_1(self) -> None:
        old = {name: vars(self).pop(name) for name in format_1.FIELDS}
        self._scheduler = format_1.scheduler_from(old, self.params, has_scouted=self.iteration > 0)
        self._open_books()
        if self.pending:
            self._parts.append(self._scheduler.unowned(old["_sent"]))

    def _open_books(self) -> None:
        capacity = cache.DISCRETE_CAPACITY if self._discrete.all() else cache.CAPACITY
        self._cache = Cache(max(capacity // (1 + self.constraints), cache.LEAST_CAPACITY))
        self._parts: list[Proposal] = []  # of the open batch
        self._tickets: dict[str, Proposal] = {}
        self._issued = 0
        self._in_a_row = 0  # tickets issued since the last result
        self._lag = 0.0  # how many other results come in while a ticket is out, on average
        self._iteration_ends = 0
        self._is_used_up = False  # whether the last random tries found no new point

    def abandon(self, ticket: int) -> None:
        if (proposal := self._tickets.pop(str(ticket), None)) is not None:
            for key in proposal.keys:
                self._cache.forget(key)

    def _propose(self) -> Floats:
        workers = self.workers
        self._prepare(workers)
        limit = workers if self._scheduler.is_parallel else None
        self._parts, count = [], 0
        with one_blas_thread(), np.errstate(all="ignore"):
            while not count or count % workers:
                self._parts.append(self._new_points(limit, is_batch=True))
                count += len(self._parts[-1].points)
                limit = -count % workers
        return np.asarray(np.concatenate([part.points for part in self._parts]) * self._scale)

    def _absorb(self, points: Floats, values: Floats) -> None:
        lost = np.zeros(len(values), dtype=bool) if self._lost is None else self._lost
        values = self._with_constraints(values)
        parts, self._parts = self._parts, []
        self._scheduler.clock += len(values)
        self.iteration += 1
        with one_blas_thread(), np.errstate(all="ignore"):
            start = 0
            for part in parts:
                own = slice(start, start + len(part.points))
                start = own.stop
                if lost[own].any():
                    self._take_some(part, values[own], lost[own])
                else:
                    self._take(part, values[own])
            self._scheduler.advance()

    def _issue(self) -> tuple[int, Floats]:
        self._in_a_row += 1
        self._prepare(max(self.workers, self._in_a_row, round(self._lag) + 1))
        with one_blas_thread(), np.errstate(all="ignore"):
            proposal = self._new_points(1, is_batch=False)
        ticket = self._issued
        self._issued += 1
        self._tickets[str(ticket)] = proposal
        oldest, first = next(iter(self._tickets.items()))
        if self._scheduler.clock - first.sent_at > _MEMORY + 10 * self._scheduler.workers:
            self.abandon(int(oldest))
        return ticket, proposal.points[0] * self._scale

    def _settle(self, ticket: int, points: Floats, values: Floats) -> None:
        scheduler = self._scheduler
        proposal = self._tickets.pop(str(ticket), None) or scheduler.unowned(points / self._scale)
        self._in_a_row = 0
        self._lag += _LAG_WEIGHT * (scheduler.clock - proposal.sent_at - self._lag)
        scheduler.note_arrival(proposal)
        if scheduler.clock >= self._iteration_ends:  # an iteration is one result for each worker
            self.iteration += 1
            self._iteration_ends = scheduler.clock + scheduler.workers
        with one_blas_thread(), np.errstate(all="ignore"):
            self._take(proposal, self._with_constraints(values))
            scheduler.advance()

    def _spare(self, rng: np.random.Generator, count: int) -> Floats:
        """More samples of the strategy. With none running, points at all scales near the record."""
        normal = rng.standard_normal((count, self._box.dimension))
        strategy, known = self._scheduler.strategy, self._scheduler.knowledge
        if strategy is None:
            sizes = known.scales * 10 ** rng.uniform(-3, -0.5, (count, 1))
            points = known.point + normal * sizes
        else:
            with one_blas_thread():
                points = strategy.sample(normal)
        points = known.limits.clip(points)
        for row, key in enumerate(self._keys(points)):
            if key in self._cache:
                points[row] = self._unknown_point(rng)
        return np.asarray(points * self._scale)

    def _adopt(self, points: Floats, values: Floats) -> None:
        results = self._with_constraints(values)
        with one_blas_thread(), np.errstate(all="ignore"):
            for key, result in zip(keys_of(points), results.tolist(), strict=True):
                self._share(key, result)
            self._deliver(self._scheduler.unowned(points / self._scale), results)

    def _estimate(self) -> Recommendation | None:
        """The strategy's answer. Early on, a model of all results may know a better point."""
        assert isinstance(self._scheduler, NoisyScheduler)
        answer = self._scheduler.answer
        modelled = super()._estimate() if answer.point is None or answer.is_young else None
        if answer.point is None or (modelled is not None and answer.is_far_above(modelled.fun)):
            return modelled
        return Recommendation(self._box.clip(answer.point * self._scale), answer.value, 0.0)

    def _prepare(self, workers: int) -> None:
        """Tell the scheduler what it has. With no budget, or past it, plan for as long again."""
        left = (self.budget or 0) - self.evaluations
        horizon = max(self.evaluations, _HORIZON * self._box.dimension)
        self._scheduler.plan_for(left=left if left > 0 else horizon, workers=workers)

    def _new_points(self, limit: int | None, *, is_batch: bool) -> Proposal:
        """The most urgent points that are neither known nor out. The known are answered at once."""
        scheduler = self._scheduler
        for _ in range(1 if self._is_used_up else _MOST_REPEATS):
            proposal = scheduler.propose(self._rng, limit, is_batch=is_batch)
            if self.noisy:
                return proposal
            new = self._screen(proposal)
            if len(new) == len(proposal.points):
                return proposal
            if new:
                return proposal.part(new)
            scheduler.advance()
        proposal = scheduler.unowned(self._unknown_point(self._rng)[None])
        proposal.keys = self._keys(proposal.points)
        self._is_used_up = proposal.keys[0] in self._cache
        self._cache.expect(proposal.keys[0])
        return proposal

    def _screen(self, proposal: Proposal) -> list[int]:
        """Answer the rows that are known, and give those that are new."""
        new = []
        proposal.keys = self._keys(proposal.points)
        for row, key in enumerate(proposal.keys):
            if key not in self._cache:
                self._cache.expect(key)
                new.append(row)
            elif (value := self._cache.recall(key)) is None:
                self._cache.join(key, proposal.part([row]))
            else:
                self._deliver(proposal.part([row]), np.array([value]))
        return new

    def _unknown_point(self, rng: np.random.Generator) -> Floats:
        """A new point that differs from the record in as few coordinates as it takes."""
        known = self._scheduler.knowledge
        points = known.window().uniform(rng, _RANDOM_TRIES)
        is_kept = rng.random(points.shape) > np.linspace(0, 2, _RANDOM_TRIES)[:, None]
        points = np.where(is_kept, known.point, points)
        new = (row for row, key in enumerate(self._keys(points)) if key not in self._cache)
        return np.asarray(points[next(new, -1)])

    def _take(self, proposal: Proposal, values: Floats) -> None:
        self._deliver(proposal, values)
        if not self.noisy:
            keys = proposal.keys or self._keys(proposal.points)
            for key, value in zip(keys, values.tolist(), strict=True):
                self._share(key, value)

    def _take_some(self, proposal: Proposal, values: Floats, lost: np.ndarray) -> None:
        if not lost.all():
            self._take(proposal.part(np.flatnonzero(~lost).tolist()), values[~lost])
        for key in self._keys(proposal.points[lost]):
            self._cache.forget(key)
        self._scheduler.give_up(proposal)

    def _share(self, key: str, value: Known) -> None:
        for twin in self._cache.store(key, value):
            self._deliver(twin, np.array([value]))

    def _with_constraints(self, values: Floats) -> Floats:
        """Under constraints, results travel as rows: the value, then the constraint values."""
        table = self._constraint_values
        return values if table is None else np.column_stack([values, table])

    def _deliver(self, proposal: Proposal, results: Floats) -> None:
        if self.constraints:
            ranks = feasible_first(results[:, 0], violations(results[:, 1:]))
            self._scheduler.deliver(proposal, ranks, outputs=results)
        else:
            self._scheduler.deliver(proposal, results)

    def _keys(self, points: Floats) -> list[str]:
        return keys_of(self._snap(self._box.clip(points * self._scale)))

    def _scaled(self, box: Box) -> Box:
        """A hair too wide, so that a point on its wall is clipped to the true wall exactly."""
        low, high = box.low / self._scale, box.high / self._scale
        return Box(np.nextafter(low, -np.inf), np.nextafter(high, np.inf))
