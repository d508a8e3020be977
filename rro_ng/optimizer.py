"""The ask/tell base: the batch cursor, validation, the best point and the counters."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .arrays import Floats, Mask, check_size, warm_heap
from .errors import InputError, OrderError
from .models.blas import one_blas_thread
from .models.estimation import NoisySamples
from .parameters import Parameters
from .spaces.box import Box
from .spaces.feasibility import feasible_first, read_constraints, violations
from .spaces.goals import Goal, SeveralTerms
from .spaces.incumbent import Incumbent, Recommendation
from .spaces.start import around, read_start, read_step
from .state import Stateful, stream

if TYPE_CHECKING:
    from .spaces import Space

P = TypeVar("P", bound=Parameters)


class Optimizer(Stateful, ABC, Generic[P]):
    """A state machine that emits batches of points and absorbs their values. It minimises.

    Make one with `rro_ng.create`.

    An algorithm implements `_setup`, `_propose` and `_absorb`, and may improve on `_spare` and
    `_adopt`. It sees whole batches only, in `self._box`, which leaves out fixed coordinates, and
    NaN reaches it as `+inf`. With constraints, the values that it sees rank feasible points
    first. With integers, it sees its own points, and the caller sees them rounded.

    Attributes:
        bounds: The whole box, fixed coordinates included.
        constraints: How many constraint values come with each result.
        goal: What is sought. With several terms, such as residuals, values are `(n, m)` rows.
        noisy: Whether one point can give different values.
        space: Which coordinates are rounded, or None if none is.
        evaluations: How many values were told or injected.
        iteration: How many of the algorithm's iterations (days, generations) are complete.
    """

    _parameters: ClassVar[type[Parameters]]
    _stored_names: ClassVar = {"bounds": "_bounds"}

    #: Whether the algorithm finds its own scale, and so can start in `_home` and leave it.
    travels: ClassVar[bool] = False

    #: Whether the algorithm takes values unranked, and reads `_constraint_values` beside them.
    models_constraints: ClassVar[bool] = False

    #: Whether the algorithm takes a goal with several terms, and so `(n, m)` values.
    models_terms: ClassVar[bool] = False

    def __init__(
        self,
        bounds: Any,
        params: P,
        *,
        rng: Any = None,
        budget: float | None = None,
        workers: int = 1,
        x0: ArrayLike | None = None,
        home: Box | None = None,
        step: ArrayLike | None = None,
        constraints: int = 0,
        space: "Space | None" = None,
        noisy: bool = False,
        goal: Goal | None = None,
    ) -> None:
        self.params = params
        self.goal = goal or Goal()
        if isinstance(self.goal, SeveralTerms) and not self.models_terms:
            raise InputError(f"only AdaptiveRRO can search on {self.goal.noun}: use that method")
        self.budget = None if budget is None else checks.whole("budget", budget)
        self.workers = checks.whole("workers", workers)
        self.constraints = checks.whole("constraints", constraints, 0)
        self.noisy = checks.flag("noisy", noisy)
        self.space = space if space is not None and space.rounded.any() else None
        self.evaluations = 0
        self.iteration = 0

        self.bounds = Box.of(bounds)
        self._free = np.flatnonzero(self.bounds.width > 0)
        if not len(self._free):
            self._free = np.zeros(1, dtype=np.int64)
        self._box = self._free_part(self.bounds)
        self._x0 = np.ascontiguousarray(read_start(x0, self.bounds)[:, self._free])
        self._step = None if step is None else read_step(step, self.bounds)[self._free]
        self._home = self._first_region() if home is None else self._free_part(home)
        source = checks.generator(rng)
        self._rng = stream(source)
        self._spare_rng = stream(source)  # so that asking for spare points changes no batch

        self._incumbent = Incumbent(violation=np.inf if self.constraints else 0.0)
        self._samples = NoisySamples(len(self._free)) if self.noisy else None
        self._batch: Floats | None = None
        self._values: Floats = np.empty(0)
        self._told = 0
        self._asked = 0
        self._lost: Mask | None = None  # during `_absorb`: the points whose `inf` is no result
        self._batch_constraints: Floats | None = None
        self._constraint_values: Floats | None = None  # `(n, k)` during `_absorb` and `_adopt`
        self._setup()

    @property
    def best_f(self) -> float:
        """The value at `best_x`, or `inf` before there is one."""
        return self._incumbent.value

    @property
    def best_violation(self) -> float:
        """The largest constraint value at `best_x`, or 0 if that is feasible."""
        return self._incumbent.violation

    @property
    def best_x(self) -> Floats | None:
        """`(D,)`, the lowest feasible point so far, or else the least violating.

        None until a value other than NaN is told.
        """
        return None if self._best is None else self._for_caller(self._best[None])[0]

    @property
    def pending(self) -> int:
        """How many points of the current batch have no value yet. 0 between batches."""
        return 0 if self._batch is None else len(self._batch) - self._told

    def ask(self, limit: int | None = None) -> Floats:
        """Give the points of the current batch that have no value yet, at most `limit` of them.

        Returns:
            A new `(n, D)` array inside the bounds, with `n >= 1`. Asking again before `tell`
            gives the same points.
        """
        if limit is not None:
            limit = checks.whole("limit", limit)
        if self._batch is None:
            self._batch = self._box.clip(self._propose())
            self._values = np.empty(len(self._batch))
            if self.constraints:
                self._batch_constraints = np.full((len(self._batch), self.constraints), np.nan)
        self._asked = self.pending if limit is None else min(limit, self.pending)
        return self._for_caller(self._batch[self._told : self._told + self._asked])

    def tell(self, values: ArrayLike, constraints: ArrayLike | None = None) -> None:
        """Absorb the `(n,)` values of the last `ask`, in the same order.

        A search with `k` constraints also takes their `(n, k)` values, feasible at or below 0.

        Raises:
            InputError: With no `ask` before it, or with the wrong count or type. Nothing changes.
        """
        if not self._asked:
            raise OrderError("tell() expected an ask() before it: call ask(), then tell(values)")
        numbers = self.goal.read("values", values, self._asked)
        self.accept(numbers, constraints=read_constraints(constraints, numbers, self.constraints))

    def spare(self, n: int) -> Floats:
        """Give `(n, D)` more points for idle workers. Return their values with `inject`."""
        n = checks.whole("n", n, 0)
        check_size(n, self.bounds.dimension, "ask for fewer spare points")
        if not n:
            return np.empty((0, self.bounds.dimension))
        return self._for_caller(self._box.clip(self._spare(self._spare_rng, n)))

    def inject(
        self, points: ArrayLike, values: ArrayLike, constraints: ArrayLike | None = None
    ) -> None:
        """Absorb results from outside the batch: spare points, late results or a warm start.

        Raises:
            InputError: If the shapes differ, or a point is outside the bounds or has a fraction
                where a whole number belongs. Nothing changes.
        """
        rows = self.bounds.read_points("points", points)
        numbers = self.goal.read("values", values, len(rows))
        table = read_constraints(constraints, numbers, self.constraints)
        self._check_allowed(rows)
        rows = rows[:, self._free]
        seen = self._record(rows, numbers, table)
        useful = np.full(len(rows), True) if self.models_constraints else seen < np.inf
        if useful.any():
            self._constraint_values = None if table is None else table[useful]
            self._adopt(rows[useful], seen[useful])
            self._constraint_values = None

    def recommend(self) -> Recommendation:
        """The point to use, as `(x, fun, violation)`. It changes nothing in the search.

        That is the best point, unless the objective is noisy. Then `x` is an estimate of the true
        optimum, which need not have been evaluated, and `fun` one of the true value there.
        """
        estimate = None
        if self.noisy:
            with one_blas_thread():
                estimate = self._estimate()
        if estimate is None or estimate.x is None:
            return Recommendation(self.best_x, self.best_f, self.best_violation)
        return estimate._replace(x=self._for_caller(estimate.x[None])[0])

    @classmethod
    def parameter_class(cls) -> type[Parameters]:
        """For drivers: the dataclass of this algorithm's parameters."""
        return cls._parameters

    def uncount(self, count: int = 1) -> None:
        """For drivers: take results that cost no evaluation out of `evaluations` again."""
        self.evaluations -= count

    def record(self, points: Floats, values: Floats, constraints: Floats | None = None) -> None:
        """For drivers: count checked results of `(n, D)` pending points now, in any order.

        The algorithm learns from them once `accept` is given them with `recorded=True`.
        """
        table = read_constraints(constraints, values, self.constraints)
        self._record(points[:, self._free], values, table)

    def accept(
        self,
        values: Floats,
        lost: Mask | None = None,
        constraints: Floats | None = None,
        *,
        recorded: bool = False,
    ) -> None:
        """For drivers: `tell`, for checked values of any number of leading pending points.

        With `lost` they are the rest of the batch, in which those points have no result and
        perhaps never will.
        """
        assert self._batch is not None
        piece = slice(self._told, self._told + len(values))
        if lost is not None:
            values = values.copy()
            values[lost] = np.nan
        values = self._match_width(values)
        if self._batch_constraints is not None:
            self._batch_constraints[piece] = read_constraints(constraints, values, self.constraints)
            constraints = self._batch_constraints[piece]
            if lost is not None:
                constraints[lost] = np.nan
        if recorded:
            self._values[piece] = self._as_seen(values, constraints)
        else:
            self._values[piece] = self._record(self._batch[piece], values, constraints)
        if lost is not None and self._told:
            lost = np.concatenate([np.zeros(self._told, dtype=bool), lost])
        self._told, self._asked = piece.stop, 0
        if not self.pending:
            points, self._batch, self._told = self._batch, None, 0
            self._lost, self._constraint_values = lost, self._batch_constraints
            self._absorb(points, self._values)
            self._lost = self._constraint_values = self._batch_constraints = None

    @abstractmethod
    def _setup(self) -> None:
        """Make the first state. Call `_reserve` before allocating anything large."""

    @abstractmethod
    def _propose(self) -> Floats:
        """Give the next batch as a new, finite `(n, D)` array. It is then clipped to the box."""

    @abstractmethod
    def _absorb(self, points: Floats, values: Floats) -> None:
        """Take a whole batch, as clipped, with its `(n,)` values. Both may be kept."""

    def _spare(self, rng: np.random.Generator, count: int) -> Floats:
        """Give `(count, D)` extra points, drawn with `rng` alone, at any moment."""
        return self._home.uniform(rng, count)

    def _adopt(self, points: Floats, values: Floats) -> None:
        """Learn from injected results, whose values are below `inf`, at any moment.

        An algorithm that models constraints also gets the points that failed.
        """

    def _estimate(self) -> Recommendation | None:
        """Under noise: the true optimum in free coordinates, or None if nothing is known."""
        assert self._samples is not None
        return self._samples.estimate(may_blend=not self.constraints and self.space is None)

    def _reserve(self, rows: int, remedy: str = "use a smaller population") -> None:
        """Refuse settings whose largest batch, of `rows` points, is past the size limit."""
        check_size(rows, self.bounds.dimension, remedy)
        warm_heap(rows, self.bounds.dimension)

    def _first_points(self, count: int) -> Floats:
        """`(count, D)`: the rows of `x0`, filled up with uniform points."""
        if len(self._x0) > count:
            raise InputError(
                f"x0 has {len(self._x0)} rows, but the population is {count}: "
                f"give fewer rows, or leave the population's size unset"
            )
        return np.vstack([self._x0, self._home.uniform(self._rng, count - len(self._x0))])

    def _match_width(self, values: Floats) -> Floats:
        """Give the batch's values and new ones one width, which a lone NaN does not show."""
        if not isinstance(self.goal, SeveralTerms):
            return values
        width = self.goal.size or 1
        if self._values.shape[1:] != (width,):
            self._values = np.full((len(self._values), width), np.nan)
        return np.broadcast_to(values.reshape(len(values), -1), (len(values), width))

    def _record(self, points: Floats, values: Floats, constraints: Floats | None = None) -> Floats:
        """Count results at `(n, free D)` points, and give the values that the algorithm sees."""
        self.evaluations += len(values)
        violation = None
        if self.constraints and constraints is not None:
            violation = violations(constraints)
        scalars = self.goal.values(values)
        self._incumbent.offer(points, scalars, violation)
        if self._samples is not None:
            self._samples.add(self._snap(points), scalars, violation)
        return self._as_seen(values, constraints)

    def _as_seen(self, values: Floats, constraints: Floats | None) -> Floats:
        if self.constraints and constraints is not None and not self.models_constraints:
            return feasible_first(values, violations(constraints))
        return np.fmin(values, np.inf)

    @property
    def _best(self) -> Floats | None:
        """`best_x` in free coordinates."""
        return self._incumbent.point

    @property
    def _best_seen(self) -> float:
        """`best_f` as an algorithm that does not model constraints sees it."""
        if not self.constraints:
            return self.best_f
        return float(feasible_first(np.array(self.best_f), np.array(self.best_violation)))

    @property
    def _discrete(self) -> Mask:
        """`(free D,)`, which coordinates take only separate values."""
        if self.space is None:
            return np.zeros(len(self._free), dtype=bool)
        return self.space.discrete[self._free]

    def _snap(self, points: Floats) -> Floats:
        """`(n, free D)` points as they are evaluated: the same array, if none is discrete."""
        return points if self.space is None else self._for_caller(points)[:, self._free]

    def _spacing(self, point: Floats) -> Floats:
        """`(free D,)` distances from a point to the next discrete value, 0 where continuous."""
        if self.space is None:
            return np.zeros(len(self._free))
        return self.space.spacing(self._for_caller(point[None])[0])[self._free]

    def _for_caller(self, points: Floats) -> Floats:
        """`(n, free D)` points as a new `(n, D)` array, snapped, with the fixed coordinates."""
        if len(self._free) == self.bounds.dimension:
            whole = points.copy()
        else:
            whole = np.tile(self.bounds.low, (len(points), 1))
            whole[:, self._free] = points
        return whole if self.space is None else self.space.snap(whole)

    def _first_region(self) -> Box:
        """Within `_step` of the start, or of the centre if there is none. Else the whole box."""
        if self._step is None:
            return self._box
        start = self._x0 if len(self._x0) else (self._box.low + self._box.width / 2)[None]
        return around(start, np.maximum(self._step, self._spacing(start[0])), self._box)

    def _check_allowed(self, points: Floats) -> None:
        outside = ((points < self.bounds.low) | (points > self.bounds.high)).any(axis=1)
        if outside.any():
            raise InputError(
                f"points[{outside.argmax()}] = {points[outside.argmax()].tolist()} is outside the "
                f"bounds: leave it out, or widen them"
            )
        if self.space is not None:
            between = ~np.isclose(self.space.snap(points), points, rtol=1e-12, atol=1e-9)
            if between.any():
                row, axis = np.argwhere(between)[0]
                raise InputError(
                    f"points[{row}] has {points[row, axis]} in coordinate {axis}, which takes "
                    f"whole numbers: evaluate a rounded point"
                )

    def _free_part(self, box: Box) -> Box:
        return Box(box.low[self._free], box.high[self._free])

    def _upgrade(self, version: int) -> None:
        super()._upgrade(version)
        if version < 2:
            stored = vars(self)
            self._incumbent = Incumbent(violation=0.0)
            self._incumbent.point, self._incumbent.value = stored.pop("_best"), stored.pop("best_f")
            self._values = np.fmin(self._values, np.inf)
            self.constraints, self.noisy, self.space, self._step = 0, False, None, None
            self._samples = self._batch_constraints = self._constraint_values = None
        if version < 3:
            self.goal = Goal()
