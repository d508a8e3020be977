"""Constraints that need no evaluation, so that a point that breaks one is never run."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.errors import InputError
from rro_ng.registry import lookup
from rro_ng.spaces.feasibility import violations

from .any_order import AnyOrder
from .formulation import Translator

#: After this many points in a row that break a free constraint, the last is repaired and
#: evaluated. So a run goes on even if its algorithm never finds the allowed region by itself.
REJECTIONS_BEFORE_REPAIR = 100
#: So many uniform points are tried before a search for an allowed point begins.
_SAMPLES = 200
#: That search gives up after this many points, which take a second or two.
_MOST_TRIES = 5000
#: It plans for this budget, so that it spends no time on models meant for costly objectives.
_PLANNED_TRIES = 10**6
#: Once it has an allowed point it goes on for so many, since repairs need one with room around it.
_DEEPENING_TRIES = 100
#: A repair ends this many halvings after it has met an allowed point, close to the boundary.
_REFINING_BISECTIONS = 8
#: It ends in any case after this many, which reach the last digits of a double.
_MOST_BISECTIONS = 50


class FreeConstraints(NamedTuple):
    """Some of a run's constraints, which depend on the point alone and cost next to nothing.

    Attributes:
        columns: Their places among the run's `k` constraint values.
        fun: From the `(n, P)` values that the objective would get to `(n, len(columns))` values.
    """

    columns: Sequence[int]
    fun: Callable[[Floats], Floats]


class AllowedRegion:
    """The points that meet the free constraints, in the optimiser's coordinates.

    Args:
        count: How many constraints the run has in all.
        start: The `(n, D)` points of `x0`, if there are any.

    Raises:
        InputError: If no such point can be found.
    """

    def __init__(
        self, free: FreeConstraints, translator: Translator, count: int, start: Floats | None
    ) -> None:
        self._free = free
        self._translator = translator
        self._count = count
        points = translator.box.uniform(np.random.default_rng(0), _SAMPLES)
        points = self._snap(points if start is None else np.vstack([start, points]))
        worst = np.fmin(self._values(points).max(axis=1), np.inf)
        deepest = points[worst.argmin()]
        self._inside = deepest if worst.min() <= 0 else self._search_from(deepest)
        if start is not None and (worst[: len(start)] > 0).any():
            warnings.warn(
                "the starting point breaks a constraint on the parameters alone, so it is not "
                "evaluated",
                stacklevel=5,
            )

    def rejections(self, points: Floats) -> dict[int, Floats]:
        """By row, the `(k,)` constraint values of the `(n, D)` points that are not allowed.

        Those that only an evaluation could give are NaN.
        """
        values = self._values(points)
        table = np.full((len(points), self._count), np.nan)
        table[:, self._free.columns] = values
        return {row: table[row] for row in np.flatnonzero(violations(values) > 0).tolist()}

    def ask(self, search: AnyOrder) -> tuple[int, Floats]:
        """The search's next ticket with an allowed point. It is told of the others, uncounted."""
        for _ in range(REJECTIONS_BEFORE_REPAIR):
            id, point = search.ask()
            rejections = self.rejections(point[None])
            if not rejections:
                return id, point
            search.reject(id, rejections[0])
        return search.hand_out(self.repaired(point, id))

    def repaired(self, point: Floats, id: int) -> Floats:
        """An allowed point near the boundary, on the way from a known one toward `point`.

        That way is bent at random, with `id` as the seed, since a search that is stuck may
        propose the same point again and again.
        """
        rng = np.random.default_rng(id)
        elsewhere = self._translator.box.uniform(rng, 1)[0]
        inside, outside = self._inside, point + rng.random() ** 2 * (elsewhere - point)
        if self.rejections(inside[None]):
            raise InputError(
                "a constraint that is checked before each evaluation now refuses a point that it "
                "allowed: it must depend on the point alone"
            )
        left = _MOST_BISECTIONS
        while left:
            left -= 1
            middle = self._snap((inside + (outside - inside) / 2)[None])
            if self.rejections(middle):
                outside = middle[0]
            else:
                inside, left = middle[0], min(left, _REFINING_BISECTIONS)
        return inside.copy()

    def _search_from(self, start: Floats) -> Floats:
        """Minimise the largest constraint value until it is well below 0.

        The search is not told of integers, since it would spend its time on avoiding repeats.
        """
        entry, translator = lookup("AdaptiveRRO"), self._translator
        optimizer = entry.algorithm(
            translator.box,
            entry.parameters({}),
            rng=0,
            budget=_PLANNED_TRIES,
            x0=start,
            constraints=len(self._free.columns),
        )
        last = _MOST_TRIES
        while optimizer.evaluations < last:
            values = self._values(self._snap(optimizer.ask()))
            optimizer.tell(values.max(axis=1), values)
            if optimizer.best_violation <= 0:
                last = min(last, optimizer.evaluations + _DEEPENING_TRIES)
        best = None if optimizer.best_x is None else self._snap(optimizer.best_x[None])[0]
        if best is not None and optimizer.best_violation <= 0:
            return np.asarray(best)
        nearest = ""
        if best is not None:
            values = translator.values(best[None])[0].tolist()
            nearest = f" The nearest, {values}, breaks one by {optimizer.best_violation:.6g}."
        raise InputError(
            f"no allowed point was found: none of {_SAMPLES + optimizer.evaluations} points within "
            f"the bounds meets the constraints on the parameters alone.{nearest} Check that they "
            f"can all hold together, or start from a point that meets them"
        )

    def _values(self, points: Floats) -> Floats:
        values = self._free.fun(self._translator.values(points))
        return np.reshape(values, (len(points), len(self._free.columns)))

    def _snap(self, points: Floats) -> Floats:
        space = self._translator.space
        return points if space is None else space.snap(points)
