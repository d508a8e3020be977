"""Constraints that are functions of their own, evaluated beside the objective."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.errors import InputError
from rro_ng.spaces.constraints import ScipyConstraints

from .dispatch import Dispatcher, Outcome
from .evaluators import Evaluator, Pieces
from .objective import Objective, Piece
from .returned import WrongCount, batch_outputs, point_outputs


class ConstrainedFunction:
    """`fun`, then the constraints, in one call: both run on the worker, within its time limit.

    Args:
        terms: How many numbers `fun` gives for a point, or None for any.
    """

    def __init__(
        self, fun: Callable[..., Any], constraints: ScipyConstraints, terms: int | None
    ) -> None:
        self._fun = fun
        self._constraints = constraints
        self._terms = terms

    def __call__(self, x: Floats, *args: Any) -> Floats:
        returned = self._fun(x.copy(), *args)
        if x.ndim == 1:
            return np.append(point_outputs(returned, self._terms), _values(self._constraints, x))
        terms = batch_outputs(returned, x, self._terms)
        return np.column_stack([terms, _values(self._constraints, x)])


def _values(constraints: ScipyConstraints, x: Floats) -> Floats:
    try:
        return constraints(np.atleast_2d(x))
    except InputError as error:
        raise WrongCount(str(error)) from None


class ConstrainedEvaluator(Evaluator):
    """An evaluator whose function is out of reach, with constraints added in this process."""

    def __init__(self, inner: Evaluator, constraints: ScipyConstraints, terms: int | None) -> None:
        self.workers = inner.workers
        self.vectorized = inner.vectorized
        self.outputs = None if terms is None else terms + constraints.count
        self._inner = inner
        self._count = constraints.count
        self._constraints = Objective(
            lambda x: _values(constraints, x), vectorized=False, outputs=constraints.count
        )

    def pass_args(self, args: tuple[Any, ...]) -> None:
        self._inner.pass_args(args)

    def pieces(self, points: Floats, skip: bool) -> Pieces:
        with contextlib.closing(self._inner.pieces(points, skip)) as pieces:
            for bare in pieces:
                piece = self.completed(bare, points, skip)
                yield piece
                if piece.error is not None:
                    return
                points = points[len(piece.values) :]

    @contextlib.contextmanager
    def dispatcher(self, *, skip: bool, timeout: float | None) -> Iterator[Dispatcher]:
        with self._inner.dispatcher(skip=skip, timeout=timeout) as inner:
            yield _ConstrainedDispatcher(inner, self, skip)

    def completed(self, piece: Piece, points: Floats, skip: bool) -> Piece:
        """The piece for leading `points`, with their constraints. If those fail, the point does."""
        width = math.prod(piece.values.shape[1:]) + self._count
        outputs = np.full((len(piece.values), width), np.nan)
        failed = {failure.row for failure in piece.failures}
        for row in sorted(set(range(len(outputs))) - failed):
            added = self._constraints.run(points[row : row + 1], skip)
            if added.error is not None:
                earlier = tuple(failure for failure in piece.failures if failure.row < row)
                return added._replace(values=outputs[:row], failed=len(earlier), failures=earlier)
            if added.failed:
                piece = piece._replace(
                    failed=piece.failed + 1,
                    trace=piece.trace or added.trace,
                    failures=(*piece.failures, added.failures[0]._replace(row=row)),
                )
            else:
                outputs[row] = np.append(piece.values[row], added.values)
        return piece._replace(values=outputs)


class _ConstrainedDispatcher(Dispatcher):
    """Remembers each id's point, to add its constraints to its outcome."""

    def __init__(self, inner: Dispatcher, evaluator: ConstrainedEvaluator, skip: bool) -> None:
        self.capacity = inner.capacity
        self.kills = inner.kills
        self._inner = inner
        self._evaluator = evaluator
        self._skip = skip
        self._points: dict[int, Floats] = {}

    def submit(self, ids: Sequence[int], points: Floats) -> None:
        self._points.update(zip(ids, points, strict=True))
        self._inner.submit(ids, points)

    def collect(self, seconds: float) -> list[Outcome]:
        return [self._completed(outcome) for outcome in self._inner.collect(seconds)]

    def _completed(self, outcome: Outcome) -> Outcome:
        points = np.array([self._points.pop(id) for id in outcome.ids])
        return outcome._replace(piece=self._evaluator.completed(outcome.piece, points, self._skip))
