"""The ask/tell machine: it hands out the scheduler's points, and never pays for one twice."""

import copy
from typing import Any

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.asynchronous import AsynchronousOptimizer
from rro_ng.models.blas import one_blas_thread
from rro_ng.models.lag import Lag
from rro_ng.spaces.box import Box
from rro_ng.spaces.goals import Goal
from rro_ng.spaces.incumbent import Recommendation
from rro_ng.spaces.lattice import Lattice

from .archive import keys_of, ranked
from .context import SearchContext, default_population
from .parameters import AdaptiveParameters
from .portfolios import MODEL_FIRST, PORTFOLIOS, portfolio_for
from .portfolios.model_first import has_few_evaluations
from .scheduler import Scheduler
from .solver_run import Proposal

#: After this many proposals in a row that hold no new point, a random point is taken.
_MOST_REPEATS = 30
#: If none of this many random points is new, the space counts as used up.
_RANDOM_TRIES = 200
#: With no budget, the run plans for at least this many more evaluations a variable.
_HORIZON_PER_VARIABLE = 500
#: A pending point is forgotten once this many results, and ten for each worker, have overtaken it.
_MEMORY = 1000
#: With many workers a batch is filled in this many parts, so that each solver gets its share.
_BATCH_PARTS = 8


class AdaptiveRavens(AsynchronousOptimizer[AdaptiveParameters]):
    """A portfolio of model-based searches, populations and descents.

    It does not number its points. The ticket of a pending point is its key in the archive.
    """

    _parameters = AdaptiveParameters
    travels = True
    models_constraints = True
    models_terms = True

    @property
    def context(self) -> SearchContext:
        """For drivers: what the solvers know. It is not to be changed."""
        return self._scheduler.context

    def context_so_far(self) -> SearchContext:
        """For drivers: the context, with the results of an unfinished batch in its archive too."""
        if not self._told_early:
            return self.context
        context = copy.deepcopy(self.context)
        context.goal = self.goal
        with np.errstate(all="ignore"):
            for points, terms, constraints in self._told_early:
                rows = _rows(self.goal, np.fmin(terms, np.inf), constraints)
                context.archive.add(keys_of(points), points, *rows)
        return context

    def abandon(self, ticket: int) -> None:
        self._forget(f"{ticket:016x}")

    def _setup(self) -> None:
        n = self._box.dimension
        self._reserve(2 * max(self.workers, default_population(n)), "use fewer workers")
        self._scheduler = self._new_scheduler()
        self._parts: list[Proposal] = []  # These make up the open batch.
        self._told_early: list[list[Any]] = []  # These are its results so far.
        self._waiting: dict[str, list[Proposal]] = {}  # By key, the others that await a result.
        self._lag = Lag()
        self._issued_in_a_row = 0
        self._iteration_ends = 0
        self._is_used_up = False

    def _new_scheduler(self) -> Scheduler:
        # A home that `step` made only says where to look first. Any other stands in for the box.
        is_from_step = self._step is not None and np.array_equal(
            self._home.pairs, self._first_region().pairs
        )
        home = self._box if is_from_step else self._home
        units = np.where(home.width > 0, home.width, np.maximum(1, np.abs(home.low)))
        start = self._x0[0] if len(self._x0) else self._home.uniform(self._rng, 1)[0]
        scales = np.ones(len(units))
        if self._step is not None:
            sizes = 2 * np.maximum(self._step, self._spacing(start)) / units
            scales = np.where(sizes > 0, np.minimum(sizes, 1), 1)
        is_discrete = bool(self._discrete.all())
        lattice = None if self.space is None else Lattice(self.space, free=self._free, scale=units)
        portfolio = portfolio_for(self.goal, self.constraints, self.noisy, lattice)
        can_model = self.params.model_flights and not (self.noisy and self.constraints)
        if can_model and has_few_evaluations(self.budget, len(units)):
            portfolio = MODEL_FIRST.get(portfolio, portfolio)
        archive = PORTFOLIOS[portfolio].archive
        context = SearchContext(
            params=self.params,
            goal=self.goal,
            constraints=self.constraints,
            noisy=self.noisy,
            archive=archive(start / units, constraints=self.constraints, is_discrete=is_discrete),
            units=units,
            box=self._box,
            limits=_in_units(self._box, units),
            home=_in_units(home, units),
            lattice=lattice,
            starts=self._x0 / units,
            scales=scales,
            is_box_generous=self._step is not None,
        )
        return Scheduler(portfolio, context)

    def _propose(self) -> Floats:
        workers = self.workers
        self._plan_for(workers, is_asynchronous=False)
        most = max(1, workers // _BATCH_PARTS) if self.context.is_parallel else None
        self._parts, count, limit = [], 0, most
        with one_blas_thread(), np.errstate(all="ignore"):
            while not count or count % workers:
                self._parts.append(self._new_points(limit))
                count += len(self._parts[-1].points)
                limit = min(-count % workers, most or workers)
        points = np.concatenate([part.points for part in self._parts])
        return np.asarray(points * self.context.units)

    def _record(self, points: Floats, values: Floats, constraints: Floats | None = None) -> Floats:
        if self._parts and len(values) < len(self._values):
            evaluated = self._snap(points) / self.context.units
            self._told_early.append([evaluated, values.copy(), copy.copy(constraints)])
        return super()._record(points, values, constraints)

    def _absorb(self, points: Floats, values: Floats) -> None:
        parts, self._parts, self._told_early = self._parts, [], []
        evaluated = self._snap(points) / self.context.units
        self._scheduler.clock += len(values)
        self.iteration += 1
        with one_blas_thread(), np.errstate(all="ignore"):
            outputs, values = _rows(self.goal, values, self._constraint_values)
            end = 0
            for part in parts:
                own = slice(end, end + len(part.points))
                end = own.stop
                if self._lost is None or not self._lost[own].any():
                    self._take(part, evaluated[own], outputs[own], values[own])
                    continue
                for row in np.flatnonzero(self._lost[own]):
                    self._forget(part.keys[row])
                if came := np.flatnonzero(~self._lost[own]).tolist():
                    rows = own.start + np.array(came)
                    self._take(part.part(came), evaluated[rows], outputs[rows], values[rows])
                self._scheduler.give_up(part)
            self._scheduler.advance()

    def _issue(self) -> tuple[int, Floats]:
        self._issued_in_a_row += 1
        workers = max(self.workers, self._issued_in_a_row, round(self._lag.mean) + 1)
        self._plan_for(workers, is_asynchronous=True)
        with one_blas_thread(), np.errstate(all="ignore"):
            proposal = self._new_points(1)
        key = proposal.keys[0]
        self._waiting.setdefault(key, []).append(proposal)
        oldest, (first, *_) = next(iter(self._waiting.items()))
        if self._scheduler.clock - first.sent_at > _MEMORY + 10 * workers:
            self._forget(oldest)
        return int(key, 16), proposal.points[0] * self.context.units

    def _settle(self, ticket: int, points: Floats, values: Floats) -> None:
        scheduler, evaluated = self._scheduler, points / self.context.units
        proposal = self._next_waiting(f"{ticket:016x}") or self._outside(evaluated)
        self._issued_in_a_row = 0
        self._lag.observe(scheduler.clock - proposal.sent_at)
        scheduler.note_arrival(proposal)
        if scheduler.clock >= self._iteration_ends:  # An iteration is one result for each worker.
            self.iteration += 1
            self._iteration_ends = scheduler.clock + self.context.workers
        with one_blas_thread(), np.errstate(all="ignore"):
            self._take(proposal, evaluated, *_rows(self.goal, values, self._constraint_values))
            scheduler.advance()

    def _spare(self, rng: np.random.Generator, count: int) -> Floats:
        """Points near the incumbent, at distances from a thousandth to a third of its scales."""
        context = self.context
        sizes = context.scales * 10 ** rng.uniform(-3, -0.5, (count, 1))
        steps = sizes * rng.standard_normal((count, context.dimension))
        points = context.limits.clip(context.archive.best_point + steps)
        for row in np.setdiff1d(range(count), context.new_rows(points)):
            points[row] = self._unknown_point(rng)
        return np.asarray(points * context.units)

    def _adopt(self, points: Floats, values: Floats) -> None:
        evaluated = self._snap(points) / self.context.units
        with one_blas_thread(), np.errstate(all="ignore"):
            self._take(
                self._outside(evaluated),
                evaluated,
                *_rows(self.goal, values, self._constraint_values),
            )

    def _estimate(self) -> Recommendation | None:
        """The noisy solver's estimate, or until it has one, that of a model of all results."""
        own = self.context.estimate
        if own is None:
            return super()._estimate()
        return Recommendation(self._box.clip(own.point * self.context.units), own.value, 0.0)

    def _plan_for(self, workers: int, *, is_asynchronous: bool) -> None:
        """With no budget, or past it, the run plans to go on for as long again."""
        context = self.context
        left = (self.budget or 0) - self.evaluations
        if left <= 0:
            left = max(self.evaluations, _HORIZON_PER_VARIABLE * context.dimension)
        context.left = left
        context.budget = self.evaluations + left
        context.workers = workers
        context.is_asynchronous = is_asynchronous

    def _new_points(self, limit: int | None) -> Proposal:
        """The most urgent points that are neither known nor pending."""
        for _ in range(1 if self._is_used_up else _MOST_REPEATS):
            proposal = self._scheduler.propose(self._rng, limit)
            new = self._send(proposal)
            if len(new) == len(proposal.points):
                return proposal
            if new:
                return proposal.part(new)
            self._scheduler.advance()
        point = self._unknown_point(self._rng)[None]
        proposal = self._outside(self.context.as_evaluated(point))
        self._is_used_up = proposal.keys[0] in self.context.archive
        self.context.archive.add_pending(proposal.keys[0], proposal.points[0])
        return proposal

    def _send(self, proposal: Proposal) -> list[int]:
        """Mark the new rows as pending, and give them. The others get a known or coming result."""
        archive, new = self.context.archive, []
        evaluated = self.context.as_evaluated(proposal.points)
        proposal.keys = keys_of(evaluated)
        for row, key in enumerate(proposal.keys):
            if self.noisy or key not in archive:
                archive.add_pending(key, evaluated[row])
                new.append(row)
            elif (known := archive.find(key)) is None:
                self._waiting.setdefault(key, []).append(proposal.part([row]))
            else:
                outputs, values = archive.outputs[[known]], archive.values[[known]]
                self._scheduler.deliver(proposal.part([row]), outputs, values)
        return new

    def _unknown_point(self, rng: np.random.Generator) -> Floats:
        """A new point that differs from the incumbent in as few coordinates as it takes."""
        archive = self.context.archive
        points = self.context.window().uniform(rng, _RANDOM_TRIES)
        is_kept = rng.random(points.shape) > np.linspace(0, 2, _RANDOM_TRIES)[:, None]
        points = np.where(is_kept, archive.best_point, points)
        new = self.context.new_rows(points)
        return np.asarray(points[new[0] if new else -1])

    def _take(self, proposal: Proposal, points: Floats, outputs: Floats, values: Floats) -> None:
        """Put results into the archive, and hand them to each solver that asked for them."""
        context = self.context
        context.goal = self.goal  # A checkpoint holds two copies, and only ours learns its size.
        context.archive.add(proposal.keys, points, outputs, values)
        context.precision.observe(values)
        self._scheduler.deliver(proposal, outputs, values)
        for row, key in enumerate(() if self.noisy else proposal.keys):
            for other in self._waiting.pop(key, ()):
                self._scheduler.deliver(other, outputs[[row]], values[[row]])

    def _next_waiting(self, key: str) -> Proposal | None:
        if key not in self._waiting:
            return None
        first, *self._waiting[key] = self._waiting[key]
        if not self._waiting[key]:
            del self._waiting[key]
        return first

    def _forget(self, key: str) -> None:
        self.context.archive.drop_pending(key)
        for proposal in self._waiting.pop(key, ()):
            self._scheduler.note_loss(proposal)

    def _outside(self, evaluated: Floats) -> Proposal:
        proposal = Proposal.outside(evaluated, sent_at=self._scheduler.clock)
        proposal.keys = keys_of(evaluated)
        return proposal


def _rows(goal: Goal, terms: Floats, constraints: Floats | None) -> tuple[Floats, Floats]:
    """The outputs and the values of some results, as the archive keeps them."""
    outputs = terms.reshape(len(terms), -1)
    if constraints is not None:
        outputs = np.hstack([outputs, constraints])
    return outputs, ranked(goal, terms, constraints)


def _in_units(box: Box, units: Floats) -> Box:
    """A hair too wide, so that a point on its wall is clipped to the true wall exactly."""
    return Box(np.nextafter(box.low / units, -np.inf), np.nextafter(box.high / units, np.inf))
