"""What every evaluator offers, and its two ways with a batch: in turn, and in chunks."""

import contextlib
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.errors import InputError

from .dispatch import Dispatcher, Outcome, Task, TurnDispatcher, run_task
from .objective import Objective, Piece, join

Pieces = Generator[Piece, None, None]

#: A worker's share of a batch that takes less than this is not worth cutting further.
_SHORTEST_SHARE = 0.025
#: The longest single wait for a batch's outcomes. Any will do, since an outcome ends the wait.
_LONGEST_WAIT = 1.0


class Evaluator(ABC):
    """A vectorised objective that can also hand over a batch's values as they come in.

    Attributes:
        workers: How many points it evaluates at once.
        vectorized: Whether the function behind it takes many points in one call.
        outputs: How many numbers it gives for a point, or None for rows of any width.
        knows_size: False if `workers` is only a guess.
    """

    workers = 1
    vectorized = False
    outputs: int | None = 1
    knows_size = True

    @property
    def at_once(self) -> int:
        """How many single points it can work on together."""
        return self.workers

    @abstractmethod
    def pieces(self, points: Floats, skip: bool) -> Pieces:
        """Yield results in the order of `points`, until all are done or a piece has an error."""

    def dispatcher(
        self, *, skip: bool, timeout: float | None
    ) -> AbstractContextManager[Dispatcher]:
        """A way to evaluate one task at a time. `timeout` is in seconds for each."""
        refuse_timeout(timeout, f"by {type(self).__name__}")

        def evaluate(task: Task) -> Outcome:
            start = time.time()
            piece = join(list(self.pieces(task.points, skip)))
            return Outcome(task.ids, piece, start, time.time() - start, worker="main")

        return contextlib.nullcontext(TurnDispatcher(evaluate))

    def pass_args(self, args: tuple[Any, ...]) -> None:
        """Have the function called with these further arguments, from now on."""
        if args:
            raise InputError(
                f"args cannot reach the function inside {type(self).__name__}: "
                f"bind them to it with functools.partial"
            )

    def expect_outputs(self, outputs: int | None) -> None:
        """Have the function return this many numbers for a point, or any, from now on."""
        if outputs not in (None, self.outputs):
            raise InputError(
                f"the evaluator gives {self.outputs} number(s) for a point, and the value with "
                f"its constraints makes {outputs}: make it with outputs={outputs}"
            )

    def __call__(self, points: ArrayLike) -> Floats:
        """The values of `(n, D)` points."""
        rows = checks.real_array("points", points)
        if rows.ndim != 2:
            raise InputError(
                f"an evaluator takes (n, D) points, got shape {rows.shape}: pass vectorized=True"
            )
        return self.whole(rows) if len(rows) else np.empty(0)

    def whole(self, points: Floats) -> Floats:
        """The values of a checked batch."""
        whole = join(list(self.pieces(points, skip=False)))
        if whole.error is not None:
            raise whole.error
        return whole.values


def refuse_timeout(timeout: float | None, where: str) -> None:
    if timeout is not None:
        raise InputError(
            f"timeout cannot be enforced {where}, since only a process of our own can be killed: "
            f"pass a count of processes as workers (--workers) and leave threads at 1, or give "
            f"the objective a time limit of its own"
        )


class LocalEvaluator(Evaluator):
    """An evaluator that is given its objective in this process."""

    def __init__(self, objective: Objective) -> None:
        self.vectorized = objective.vectorized
        self.outputs = objective.outputs
        self._objective = objective

    def pass_args(self, args: tuple[Any, ...]) -> None:
        self._objective.args = args


class InTurn(LocalEvaluator):
    """Evaluates in this thread, handing over what is done about every `seconds`."""

    def __init__(self, objective: Objective, seconds: float = 0.05) -> None:
        super().__init__(objective)
        self._seconds = seconds

    def pieces(self, points: Floats, skip: bool) -> Pieces:
        while len(points):
            piece = self._objective.run(points, skip, self._seconds)
            yield piece
            if piece.error is not None:
                return
            points = points[len(piece.values) :]

    @contextlib.contextmanager
    def dispatcher(self, *, skip: bool, timeout: float | None) -> Iterator[Dispatcher]:
        refuse_timeout(timeout, "in this process")
        yield TurnDispatcher(
            lambda task: run_task(self._objective, *task, skip=skip, worker="main")
        )


def even_sizes(count: int, parts: int) -> list[int]:
    """Flores' equations 12 to 14: the first `count % parts` parts get one more."""
    return [count // parts + (part < count % parts) for part in range(parts)]


class InChunks(LocalEvaluator):
    """Cuts a batch into chunks for its dispatcher, and puts their values back in order."""

    _point_seconds = math.inf
    #: How many chunks may be out at once.
    _most_out = math.inf

    def pieces(self, points: Floats, skip: bool) -> Pieces:
        began = time.perf_counter()
        # Rows are counted from the end, so that none is taken for an id of the log.
        batch = Task(range(-len(points), 0), points)
        chunks = self._chunks(batch)
        arrived: dict[int, Piece] = {}
        following = -len(points)
        unfinished: set[int] = set()  # the last row of each chunk that is out
        with self.dispatcher(skip=skip, timeout=None) as dispatcher:
            while following < 0:
                while len(unfinished) < self._most_out:
                    chunk = next(chunks, None)
                    if chunk is None:
                        break
                    dispatcher.submit(*chunk)
                    unfinished.add(chunk.ids[-1])
                for outcome in dispatcher.collect(_LONGEST_WAIT):
                    arrived[outcome.ids[0]] = outcome.piece
                    unfinished.discard(outcome.ids[-1])
                while following in arrived:
                    piece = arrived.pop(following)
                    yield piece
                    if piece.error is not None:
                        return
                    following += len(piece.values)
        self._point_seconds = (time.perf_counter() - began) * self.workers / len(points)

    def _chunks(self, batch: Task) -> Iterator[Task]:
        start = 0
        for size in self._chunk_sizes(len(batch.points)):
            yield batch.part(start, start + size)
            start += size

    def _chunk_sizes(self, left: int) -> Iterator[int]:
        """Factoring (Hummel, Schonberg and Flynn): each round deals out half of what is left.

        The last round takes all, once halves would be too short to be worth sending.
        """
        while left:
            share = left / self.workers
            is_last = self.vectorized or share * self._point_seconds < _SHORTEST_SHARE
            count = left if is_last else min(left, self.workers * math.ceil(share / 2))
            yield from filter(None, even_sizes(count, self.workers))
            left -= count
