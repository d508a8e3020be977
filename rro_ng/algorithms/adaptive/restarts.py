"""What starts next when a party stalls: restarts in the manner of BIPOP (Hansen), with shares."""

import math

import numpy as np

from ...arrays import Floats
from ...box import Box
from ...state import Stateful
from . import gradient
from .axes import AxisSearch
from .flock import Flock
from .gradient import Descent
from .parameters import AdaptiveParameters
from .party import Party

SH = {"wide": 1.0, "small": 0.3, "near": 0.3, "drop": 0.2, "hop": 0.15}
BOOST = 3.0
FIRSTPOP = 3
GROW = 2.0
R0 = 0.25
GENS = 1.0
FLOCKS, DESCENTS = ("wide", "small", "near"), ("drop", "hop")
ITER = 10
NEAR = (-2.0, -1.0)
HOP = (-2.0, -0.7)


def usual_population(dimension: int) -> int:
    return 4 + int(3 * math.log(dimension))


class Planner(Stateful):
    """Keeps the record and an account for each kind of party. The kind furthest below its share
    goes next, and the kind that set the record has a larger share."""

    def __init__(self, limits: Box, home: Box, start: Floats, params: AdaptiveParameters) -> None:
        self.point, self.value = start, math.inf
        self.left = math.inf  # of the budget
        self._limits, self._home, self._params = limits, home, params
        self._spent = dict.fromkeys(SH, 0.0)
        self._champion = ""
        self._settled = math.inf  # the record when the last party ended
        self._wide_flocks = 0

    @property
    def descends(self) -> bool:
        return self._params.gradient_flights and len(self.point) <= gradient.UP_TO

    def note(self, points: Floats, values: Floats, kind: str = "") -> None:
        best = values.argmin()
        if kind in self._spent:
            self._spent[kind] += len(values)
        if values[best] < self.value:
            self.point, self.value = points[best].copy(), float(values[best])

    def retire(self, party: Party) -> bool:
        gain = self._settled - party.value
        self._settled = min(self._settled, party.value)
        if gain > 1e-11 * abs(party.value):
            if party.kind in SH:
                self._champion = party.kind
            return True
        return False

    def next_kind(self, kinds: tuple[str, ...]) -> str:
        if not self._wide_flocks and "wide" in kinds:
            return "wide"
        return min(kinds, key=lambda k: self._spent[k] / (SH[k] * (BOOST if k == self._champion else 1)))

    def window(self) -> Box:
        """The starting box, moved along any axis on which the record has left it."""
        home, limits = self._home, self._limits
        outside = (self.point < home.low) | (self.point > home.high)
        shift = outside * (self.point - (home.low + home.high) / 2)
        return Box(limits.clip(home.low + shift), limits.clip(home.high + shift))

    def first_descent(self) -> Descent:
        return Descent("first", self._limits, self.point, self.value, self._descent_budget())

    def axis_search(self) -> AxisSearch:
        return AxisSearch("axes", self.window(), self.point, self.value, int(min(self.left, 1e15)))

    def descent(self, kind: str, rng: np.random.Generator) -> Descent:
        n = len(self.point)
        if kind == "drop":
            return Descent(kind, self._limits, self.window().uniform(rng, 1)[0], np.inf, self._descent_budget())
        size = 10 ** rng.uniform(*HOP)
        moved = rng.permutation(n) < n ** rng.random()
        start = self._limits.clip(self.point + moved * size * rng.standard_normal(n) * math.sqrt(math.sqrt(n / moved.sum())))
        return Descent(kind, self._limits, start, np.inf, self._descent_budget(), size / 3)

    def flock(self, kind: str, rng: np.random.Generator, first: Floats) -> Flock:
        n = len(self.point)
        population, start = usual_population(n), self.window().uniform(rng, 1)[0]
        affordable = max(population, self.left / (GENS * (30 + 8 * n)))
        if kind == "wide":
            wanted = population * FIRSTPOP * GROW ** min(self._wide_flocks, 9)
            population, radius = int(min(wanted, affordable, 2e6 / n + population)), R0
            if not self._wide_flocks and (first == self.window().clip(first.copy())).all():
                start = first
            self._wide_flocks += 1
        elif kind == "small":
            radius = R0 * 10 ** rng.uniform(-2, 0)
        else:
            start, radius = self.point, 10 ** rng.uniform(*NEAR)
            population = int(min(affordable, population * 2 ** rng.uniform(0, NP)))
        return Flock(kind, self._limits, start, radius, population, self._params)

    def _descent_budget(self) -> int:
        n = len(self.point)
        return (n + 3) * (40 + ITER * n)


NP = 2
