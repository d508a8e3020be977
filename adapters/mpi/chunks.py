"""Evaluating a whole batch: it goes out to the ranks in chunks, and comes back in order."""

import math
import time
from collections import deque
from collections.abc import Iterator

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.evaluation.backends.messages import has_only_values
from rro_ng.evaluation.evaluators import Evaluator, Pieces, even_sizes
from rro_ng.evaluation.objective import Piece, join

from . import runtime
from .messages import Channel, Message, Tag

#: A chunk that takes less than this costs more to hand out than it gains in balance.
_SHORTEST_CHUNK = 1e-3
#: A rank's share of a batch that takes less than this is not worth cutting into chunks.
_EVEN_BELOW_SECONDS = 4 * _SHORTEST_CHUNK
#: A worker holds two chunks, so with three for each rank some are always left for balance.
_CHUNKS_AHEAD = 3
#: From this many ranks, a root whose times are uneven leaves the end of a batch to the workers.
_MANY_RANKS = 6
#: The end of a batch begins when fewer points than this are left for each worker.
_TAIL_POINTS = 6
#: The root judges whether its times are uneven only once it has this many.
_FEWEST_TIMES = 8
#: The root keeps this many of its latest times.
_KEPT_TIMES = 32
#: Times are uneven if their standard deviation is above this share of their mean.
_UNEVEN_SPREAD = 0.2


class _Batch:
    """The root's record of one batch: what is handed out, and what has come back."""

    def __init__(self, points: Floats, *, skip: bool, number: int, ranks: int) -> None:
        self.points, self.skip, self.number = points, skip, number
        self.handed = 0
        self.delivered = 0
        self.chunks: list[list[int]] = [[] for _ in range(ranks)]  # where each of its chunks ends
        self.done: dict[int, Piece] = {}
        self.error: BaseException | None = None

    @property
    def remaining(self) -> int:
        return len(self.points) - self.handed

    def take(self, rank: int, size: int) -> tuple[int, Floats]:
        start = self.handed
        self.handed += size
        self.chunks[rank].append(self.handed)
        return start, self.points[start : self.handed]

    def store(self, rank: int, start: int, piece: Piece) -> None:
        if start + len(piece.values) == self.chunks[rank][0]:
            self.chunks[rank].pop(0)
        self.error = self.error or piece.error
        if len(piece.values):
            self.done[start] = piece._replace(error=None, culprits=None)

    def deliver(self) -> Iterator[Piece]:
        """What has come back in order since the last call, with the error if there is one."""
        ready = []
        while self.delivered in self.done:
            ready.append(self.done.pop(self.delivered))
            self.delivered += len(ready[-1].values)
        if self.error is not None:
            yield (join(ready) if ready else Piece(np.empty(0)))._replace(error=self.error)
        elif ready:
            yield join(ready)


class ChunkScheduler:
    """Shares each batch among the workers and the root, which evaluates its part with `local`."""

    def __init__(self, channel: Channel, local: Evaluator, *, schedule: str) -> None:
        self._channel = channel
        self._local = local
        self._schedule = schedule
        self._ranks = channel.size
        self._threads = local.workers
        self._workers = self._ranks * self._threads
        self._point_seconds = math.inf
        self._times: deque[float] = deque(maxlen=_KEPT_TIMES)

    def pieces(self, points: Floats, *, skip: bool, number: int) -> Pieces:
        """As `Evaluator.pieces`. `number` tells its results from late ones of an earlier batch."""
        batch = _Batch(points, skip=skip, number=number, ranks=self._ranks)
        for _ in self._run(batch):
            yield from batch.deliver()
            if batch.error is not None:
                return

    def _run(self, batch: _Batch) -> Iterator[None]:
        """Work through a batch on the root, pausing whenever there may be something to deliver."""
        began = time.perf_counter()
        share_seconds = self._point_seconds * len(batch.points) / self._ranks
        cheap = self._schedule == "auto" and share_seconds < _EVEN_BELOW_SECONDS
        if self._schedule == "even" or cheap:
            sizes = even_sizes(len(batch.points), self._ranks)
            own = batch.take(0, sizes[0])
            self._hand_out(
                batch, [(rank, size) for rank, size in enumerate(sizes) if rank and size]
            )
            yield from self._evaluate_here(batch, *own)
        while batch.remaining:
            if self._only_dispatches(batch):
                self._top_up(batch, reserve=self._workers // 2, keep=1)
                if batch.remaining > 1:
                    runtime.wait_for(lambda: self._collect(batch))
                    yield
                continue
            own = batch.take(0, self._chunk(batch.remaining))
            self._top_up(batch)
            yield from self._evaluate_here(batch, *own)
        while batch.delivered < len(batch.points):
            runtime.wait_for(lambda: self._collect(batch))
            yield
        self._point_seconds = (time.perf_counter() - began) / math.ceil(
            len(batch.points) / self._ranks
        )

    def _chunk(self, remaining: int) -> int:
        """Guided self-scheduling: chunks shrink with the work left, so that ranks end together."""
        worthwhile = min(int(_SHORTEST_CHUNK / self._point_seconds), remaining // self._ranks)
        return min(
            remaining, max(self._threads, worthwhile, remaining // (_CHUNKS_AHEAD * self._ranks))
        )

    def _only_dispatches(self, batch: _Batch) -> bool:
        """Whether the root should leave the end of a batch to the workers, all but one point.

        It cannot hand out work while it evaluates. With uneven times and many ranks, that idles
        more than the root's own few points are worth.
        """
        near_end = 1 < batch.remaining < _TAIL_POINTS * self._workers
        if self._ranks < _MANY_RANKS or not near_end or len(self._times) < _FEWEST_TIMES:
            return False
        return bool(np.std(self._times) > _UNEVEN_SPREAD * np.mean(self._times))

    def _top_up(self, batch: _Batch, reserve: int = 0, keep: int = 0) -> None:
        """Give free workers a chunk, and a second to go on with while the root is busy.

        The last `reserve` points go only to free workers, and the last `keep` to none.
        """
        remaining, orders = batch.remaining, []
        held = [len(chunks) for chunks in batch.chunks]
        # Those whose work was handed out first will need more first.
        ranks = sorted(range(1, self._ranks), key=lambda rank: batch.chunks[rank][-1:])
        for depth, floor in ((1, keep), (2, reserve)):
            for rank in ranks:
                if held[rank] < depth and remaining > floor:
                    orders.append((rank, self._chunk(remaining)))
                    remaining -= orders[-1][1]
                    held[rank] += 1
        self._hand_out(batch, orders)

    def _hand_out(self, batch: _Batch, orders: list[tuple[int, int]]) -> None:
        awaited = []
        for rank, size in orders:
            idle = not batch.chunks[rank]
            start, points = batch.take(rank, size)
            header = (batch.number, start, size, batch.skip)
            if points.dtype == object:
                request = self._channel.send_object(rank, Tag.CALLS, (header, points))
            else:
                request = self._channel.send(
                    rank, Tag.WORK, np.concatenate([header, points.ravel()])
                )
            if idle:
                awaited.append(request)
        for request in awaited:  # a large message moves only while its sender is inside MPI
            runtime.finish(request)

    def _evaluate_here(self, batch: _Batch, start: int, points: Floats) -> Iterator[None]:
        began = time.perf_counter()
        for piece in self._local.pieces(points, batch.skip):
            self._times.append((time.perf_counter() - began) / max(1, len(piece.values)))
            batch.store(0, start, piece.portable(0))
            start += len(piece.values)
            self._collect(batch)
            if batch.chunks[0] and batch.error is None:
                self._top_up(batch)
            yield
            began = time.perf_counter()

    def _collect(self, batch: _Batch) -> bool:
        """Store the results that have arrived, and say whether there were any."""
        arrived = False
        for message in iter(self._channel.answer, None):
            if message.tag == Tag.VALUES:
                numbers = message.data.view(np.float64)
                number, start = numbers[:2]
                piece = Piece(numbers[2:])
            elif message.tag == Tag.OBJECT:
                number, start, piece = message.unpickle()
            else:
                continue
            if number == batch.number:
                batch.store(message.source, int(start), piece)
                arrived = True
        return arrived


def read_chunk(message: Message) -> tuple[int, int, bool, Floats]:
    """On a worker: the batch's number, where the chunk starts, whether to skip, and its points."""
    if message.tag == Tag.CALLS:
        (number, start, size, skip), points = message.unpickle()
    else:
        numbers = message.data.view(np.float64)
        number, start, size, skip = (int(field) for field in numbers[:4])
        points = numbers[4:].reshape(size, -1)
    return number, start, bool(skip), points


def send_piece(channel: Channel, piece: Piece, *, number: int, start: int) -> None:
    """On a worker: answer a part of a chunk. Plain values go as numbers, which is quickest."""
    if piece.values.ndim > 1 or not has_only_values(piece):
        channel.send_object(0, Tag.OBJECT, (number, start, piece))
    else:
        channel.send(0, Tag.VALUES, np.concatenate([(number, start), piece.values]))
