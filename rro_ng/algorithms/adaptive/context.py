"""What every solver can read: the archive, the problem, and what is left of the budget."""

import math
from dataclasses import dataclass, field

import numpy as np

from rro_ng.arrays import Floats, Ints, Mask
from rro_ng.models.precision import Precision
from rro_ng.spaces.box import Box
from rro_ng.spaces.goals import Goal
from rro_ng.spaces.lattice import Lattice
from rro_ng.state import Stateful

from .archive import Archive, keys_of
from .parameters import AdaptiveParameters


def default_population(dimension: int) -> int:
    """The size of a generation of CMA-ES (equation 48 of Hansen's tutorial)."""
    return 4 + int(3 * math.log(dimension))


@dataclass(kw_only=True, eq=False)
class SearchContext(Stateful):
    """It comes with each call of a solver, which must not keep it.

    Coordinates are the user's over `units`, so the box has sides of 1. They are not shifted,
    which would cost digits.

    Attributes:
        box: The bounds, in the user's coordinates.
        limits: The same in ours: where the search may go.
        home: Where it starts. This is smaller than the limits if a variable has no bounds.
        lattice: The values of integers and choices, or None if there are none.
        starts: `(n, D)`, the user's starting points. There may be none.
        budget: The evaluations that the run plans for, those that are spent included.
        left: How many of those are left.
        workers: How many points are evaluated at once.
        is_asynchronous: Whether results come one by one, and not in whole batches.
        runs: How many solvers each row of the portfolio has started.
        leader: The row whose solver last bettered the incumbent.
        scales: `(D,)`, at most 1: how far along each axis the objective keeps its character.
        is_box_generous: Whether most of the box is far worse than the start, and so best left.
        is_model_done: Whether the model-based search has handed over to the other solvers.
        is_separable: Whether the objective looks like a sum over its coordinates.
        good_start: The user's start with its value, once it has proved worth a descent.
        flat_axes: The real axes along which the objective did not change near the incumbent.
        precision: The values' noise.
        last_mean: Where a constrained strategy has ended, until a descent starts from there.
        estimate: Under noise, the best estimate of the optimum.
    """

    params: AdaptiveParameters
    goal: Goal
    constraints: int
    noisy: bool
    archive: Archive
    units: Floats
    box: Box
    limits: Box
    home: Box
    lattice: Lattice | None
    starts: Floats
    scales: Floats
    budget: float = math.inf
    left: float = math.inf
    workers: int = 1
    is_asynchronous: bool = False
    runs: dict[str, int] = field(default_factory=dict)
    leader: str = ""
    is_box_generous: bool = False
    is_model_done: bool = False
    is_separable: bool = False
    good_start: "Sample | None" = None
    flat_axes: Ints = field(default_factory=lambda: np.arange(0))
    precision: Precision = field(default_factory=Precision)
    last_mean: Floats | None = None
    estimate: "Sample | None" = None

    @property
    def dimension(self) -> int:
        return len(self.scales)

    @property
    def discrete(self) -> Mask:
        """`(D,)`, the coordinates of integers and choices."""
        return np.zeros(self.dimension, bool) if self.lattice is None else self.lattice.discrete

    @property
    def is_parallel(self) -> bool:
        """Whether there are workers enough for a gradient and a generation at once."""
        n = self.dimension
        return self.workers > n and self.workers >= n + default_population(n)

    @property
    def room(self) -> int:
        """The workers that a local solver may fill with points that it could do without."""
        return self.workers // 2 if self.is_parallel else self.workers

    def snap(self, points: Floats) -> Floats:
        """`(n, D)` points as they are evaluated: the same array, if no coordinate is discrete."""
        return points if self.lattice is None else self.lattice.snap(points)

    def as_evaluated(self, points: Floats) -> Floats:
        """`snap`, to the last digit: the trip to the user's coordinates and back may change it."""
        reals = self.box.clip(points * self.units) / self.units
        if self.lattice is None:
            return reals
        return np.where(self.lattice.rounded, self.lattice.snap(points), reals)

    def find(self, point: Floats) -> int | None:
        """The archive's row for a `(D,)` point, if it has one."""
        return self.archive.find(keys_of(self.as_evaluated(point[None]))[0])

    def new_rows(self, points: Floats) -> list[int]:
        """The rows of those points that are neither known, nor pending, nor in an earlier row."""
        rows: dict[str, int] = {}
        for row, key in enumerate(keys_of(self.as_evaluated(points))):
            if key not in self.archive:
                rows.setdefault(key, row)
        return list(rows.values())

    def widen_scales(self, good_points: Floats) -> None:
        """The user's `step` is only a first guess. Good points far from the start correct it."""
        if len(self.starts) and len(good_points):
            distances = abs(good_points - self.starts[0]).max(axis=0)
            self.scales = np.maximum(self.scales, np.minimum(distances, 1))

    def window(self, sizes: Floats | None = None) -> Box:
        """The starting box, or a part of it around the incumbent that is `sizes` wide.

        It moves along any axis on which the incumbent has left it.
        """
        home, best = self.home, self.archive.best_point
        is_outside = (best < home.low) | (best > home.high)
        shift = is_outside * (best - (home.low + home.high) / 2)
        low, high = home.low + shift, home.high + shift
        if sizes is not None:
            low = np.where(sizes < 1, np.maximum(low, best - sizes / 2), low)
            high = np.where(sizes < 1, np.minimum(high, best + sizes / 2), high)
        return Box(self.limits.clip(low), self.limits.clip(high))


@dataclass(eq=False)
class Sample(Stateful):
    """A point with its value.

    Attributes:
        error: The standard error of the value, if that is a mean of noisy results.
    """

    point: Floats
    value: float
    error: float = 0.0
