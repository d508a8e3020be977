"""The archive: every solver's evaluations, and the points that are pending."""

import hashlib

import numpy as np

from rro_ng.arrays import Floats, Ints, Mask
from rro_ng.spaces.feasibility import feasible_first
from rro_ng.spaces.goals import Goal
from rro_ng.state import Stateful

#: The archive holds at most this many rows, which keeps memory and checkpoints bounded.
_MOST_ROWS = 4096
#: A search of a space with no real coordinate often comes back to old points, so it keeps more.
_MOST_DISCRETE_ROWS = 65_536
#: Wide rows are kept only up to this many numbers in all.
_MOST_NUMBERS = 2**20
#: However wide the rows are, the archive has room for this many.
_FEWEST_ROWS = 128
#: A full archive keeps this share of its rows for being the best.
_BEST_SHARE = 0.15
#: A full archive keeps this share of its rows for being the latest.
_LATEST_SHARE = 0.6
#: The highest value is taken for a flat penalty once this many points have given it.
_PENALTY_COUNT = 3
#: Two points are apart if their coordinates typically differ by this share of their scales.
_APART = 0.1


def keys_of(points: Floats) -> list[str]:
    """A short name for each of `(n, D)` points, which is the same for equal points."""
    rows = points + 0.0  # This turns -0.0 into 0.0.
    return [hashlib.blake2b(row.tobytes(), digest_size=8).hexdigest() for row in rows]


class Archive(Stateful):
    """One row for each evaluation, oldest first: the point, its outputs and its value.

    Points are as they were evaluated, with integers rounded. A full archive drops rows that are
    neither good nor recent, so a row's number holds only until the next `add`.

    Attributes:
        best_point, best_value: The incumbent. Before there is one, the start and `inf`.
        results: How many rows were ever added.
    """

    def __init__(self, start: Floats, *, constraints: int, is_discrete: bool) -> None:
        self.best_point = start.copy()
        self.best_value = np.inf
        self.results = 0
        self._constraints = constraints
        self._most_rows = _MOST_DISCRETE_ROWS if is_discrete else _MOST_ROWS
        self._count = 0
        self._points: Floats = np.empty((0, len(start)))
        self._outputs: Floats = np.empty((0, 1 + constraints))
        self._values: Floats = np.empty(0)
        self._rows: dict[str, int] = {}
        self._pending: dict[str, Floats] = {}
        self._highest = -np.inf
        self._highest_count = 0

    def __len__(self) -> int:
        return self._count

    def __contains__(self, key: str) -> bool:
        """Whether the point with this key has a row, or is pending."""
        return key in self._rows or key in self._pending

    @property
    def points(self) -> Floats:
        """`(n, D)`. This and the next few are views, which solvers must not change or keep."""
        return self._points[: self._count]

    @property
    def outputs(self) -> Floats:
        """`(n, m + k)`: the terms, and then the constraint values."""
        return self._outputs[: self._count]

    @property
    def terms(self) -> Floats:
        """`(n, m)`: the value, the residuals or the objectives. A missing one is `inf`."""
        return self.outputs[:, : self._outputs.shape[1] - self._constraints]

    @property
    def constraints(self) -> Floats:
        """`(n, k)`, met at or below 0. A missing one is NaN."""
        return self.outputs[:, self._outputs.shape[1] - self._constraints :]

    @property
    def values(self) -> Floats:
        """`(n,)`: the goal's value, ranked with feasible points first, and `inf` for a failure."""
        return self._values[: self._count]

    @property
    def failed(self) -> Mask:
        """`(n,)`: the rows with an output missing, unless a broken constraint explains that."""
        return np.isposinf(self.values)

    @property
    def pending(self) -> Floats:
        """`(p, D)`: the points that are being evaluated."""
        return np.array(list(self._pending.values())).reshape(-1, len(self.best_point))

    @property
    def penalty(self) -> float:
        """A highest value that keeps coming back, as when an objective gives 1e9 for a failure.

        It is `inf` if there is none.
        """
        is_flat = self._highest_count >= _PENALTY_COUNT and self._highest > self.best_value
        return self._highest if is_flat else np.inf

    @property
    def has_holes(self) -> bool:
        """Whether some points have had no value, or a flat penalty."""
        return bool(self.failed.any()) or self.penalty < np.inf

    def find(self, key: str) -> int | None:
        """The latest row of the point with this key."""
        return self._rows.get(key)

    def best(self, count: int) -> Ints:
        """The rows with the lowest values, best first."""
        return np.argsort(self.values, kind="stable")[:count]

    def best_apart(self, count: int, scales: Floats) -> Ints:
        """Up to `count` good rows, best first, of which none lies near a better one."""
        rows, kept = self.best(len(self)), list[int]()
        while len(rows) and len(kept) < count:
            kept.append(int(rows[0]))
            gaps = (self.points[rows] - self.points[rows[0]]) / scales
            rows = rows[np.square(gaps).mean(axis=1) > _APART**2]
        return np.array(kept, dtype=np.int64)

    def nearest(self, point: Floats, count: int, scales: Floats | float = 1.0) -> Ints:
        """The rows nearest to a point, nearest first, with each axis in units of its scale."""
        gaps = (self.points - point) / scales
        return np.argsort(np.einsum("ij,ij->i", gaps, gaps), kind="stable")[:count]

    def add_pending(self, key: str, point: Floats) -> None:
        self._pending[key] = point

    def drop_pending(self, key: str) -> None:
        self._pending.pop(key, None)

    def add(self, keys: list[str], points: Floats, outputs: Floats, values: Floats) -> None:
        """Keep `(n, D)` points with their keys, their outputs and their values from `ranked`."""
        if outputs.shape[1] != self._outputs.shape[1]:
            self._widen(outputs.shape[1])
        for key, point, row, value in zip(keys, points, outputs, values.tolist(), strict=True):
            if self._count == len(self._values):
                self._make_room()
            index = self._count
            self._points[index] = point
            self._outputs[index] = row
            self._values[index] = value
            self._rows[key] = index
            self._count += 1
            self._pending.pop(key, None)
            self._note_extremes(point, value)
        self.results += len(keys)

    def _elite(self, count: int) -> Ints:
        """The rows that a full archive keeps however old they are."""
        return self.best(count)

    def _fewest_rows(self) -> int:
        """The rows that it has room for, however wide they are."""
        return _FEWEST_ROWS

    def _note_extremes(self, point: Floats, value: float) -> None:
        if value < self.best_value:
            self.best_point = point.copy()
            self.best_value = value
        if value == self._highest:
            self._highest_count += 1
        elif self._highest < value < np.inf:
            self._highest = value
            self._highest_count = 1

    def _widen(self, width: int) -> None:
        """A fit learns its count of residuals from its first result that did not fail."""
        terms = np.full((self._count, width - self._constraints), np.inf)
        self._outputs = np.hstack([terms, self.constraints])
        self._points, self._values = self.points, self.values

    def _make_room(self) -> None:
        """Double the arrays until they reach their limit. After that, drop some rows."""
        width = self._points.shape[1] + self._outputs.shape[1]
        limit = min(self._most_rows, max(self._fewest_rows(), _MOST_NUMBERS // width))
        kept = np.arange(self._count)
        if self._count >= limit:
            latest = kept[-int(_LATEST_SHARE * limit) :]
            kept = np.union1d(self._elite(int(_BEST_SHARE * limit)), latest)
            moved = dict(zip(kept.tolist(), range(len(kept)), strict=True))
            self._rows = {key: moved[row] for key, row in self._rows.items() if row in moved}
        room = min(2 * self._count + 1, limit) - len(kept)
        self._points = np.pad(self._points[kept], ((0, room), (0, 0)))
        self._outputs = np.pad(self._outputs[kept], ((0, room), (0, 0)))
        self._values = np.pad(self._values[kept], (0, room))
        self._count = len(kept)


def ranked(goal: Goal, terms: Floats, constraints: Floats | None) -> Floats:
    """The `(n,)` values by which solvers compare results. `terms` has `inf` for NaN.

    A point that is known to break a constraint ranks by that, even if its other outputs are
    missing, since it may not have been run at all.
    """
    values = terms
    if terms.ndim == 2:
        values = np.where((terms == np.inf).any(axis=1), np.inf, goal.values(terms))
    if constraints is None:
        return values
    violations = np.fmax.reduce(constraints, axis=1, initial=0.0)
    is_unknown = (violations == 0) & np.isnan(constraints).any(axis=1)
    return feasible_first(values, np.where(is_unknown, np.inf, violations))
