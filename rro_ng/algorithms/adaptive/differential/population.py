"""A population that shrinks as its evaluations run out, as in Tanabe and Fukunaga's L-SHADE."""

import numpy as np

from rro_ng.arrays import Floats, Ints
from rro_ng.spaces.box import Box

from ..component import EPS, Component, Feedback, Plan, half_difference
from . import moves
from .history import SuccessHistory
from .screening import Screen

#: The fewest members: a parent, a leader and two more for a difference.
LEAST_POPULATION = 4
#: The moves take turns. A short life has no time for the patience of current-to-pbest.
_SHORT_LIFE = ("pbest", "mutation", "recombination", "downhill")
_LONG_LIFE = ("pbest", "mutation", "pbest", "recombination", "pbest", "downhill")
#: Each turn makes trials for this share of the members.
_TURN_SHARE = 0.3
#: The screen picks each trial from so many. More would cost the population its variety.
_CANDIDATES = 4
#: This share of the trials that leave the box land on its wall, where optima often lie.
_WALL_SHARE = 0.3
#: The slot in the tag of a trial that competes with the worst member, and not with its parent.
_WORST = -1
#: It has converged if its values span no more than so many rounding errors after so many
#: generations. Before that, equal values are more likely a plateau.
_CONVERGED_SPAN, _FEWEST_GENERATIONS = 100, 5


class DifferentialEvolution(Component):
    """Each trial meets its rival as soon as its result is in, so there are no generations.

    A trial's tag is its rival's slot, and for current-to-pbest its F and CR. Slots keep their
    numbers as the population shrinks.

    Attributes:
        planned_lifetime: The evaluations over which it was meant to shrink.
        lifetime: Those over which it does. They may be changed at any time.
    """

    def __init__(
        self,
        kind: str,
        limits: Box,
        *,
        members: Floats,
        values: Floats,
        sizes: Floats,
        lifetime: float,
        is_greedy: bool,
        screens: bool,
    ) -> None:
        """`values` are those of the leading `members`, and `sizes` the widths of their region.

        In a greedy population, some trials need only beat the worst member.
        """
        super().__init__(kind, limits, members[0])
        count = len(members)
        self.planned_lifetime = self.lifetime = lifetime
        self._is_greedy = is_greedy
        self._sizes = sizes
        self._members = members.copy()
        self._values = np.append(values, np.full(count - len(values), np.inf))
        self._alive: Ints = np.arange(count)
        self._started = len(values)  # members that have been sent or had a value
        self._archive: Floats = members[:0].copy()
        self._history = SuccessHistory()
        self._screen = Screen(members.shape[1]) if screens else None
        self._turn = 0
        self._next_review = count

    @property
    def progress(self) -> float:
        return self.evaluations / self.lifetime

    def adopt(self, point: Floats, value: float) -> None:
        """Let an outside result replace the worst member, if it beats them all."""
        if value < self._values.min():
            worst = self._worst()
            self._members[worst], self._values[worst] = point, value

    def advance(self, record: float) -> None:
        if self.evaluations < self._next_review:
            return
        first = len(self._members)
        size = max(LEAST_POPULATION, round(first - self.progress * (first - LEAST_POPULATION)))
        self._alive = self._ranked()[:size]
        self._archive = self._archive[-size:]
        self._history.update()
        self._next_review = self.evaluations + size // 2

        best, worst = self._values[self._alive[[0, -1]]]
        is_level = bool(worst - best <= _CONVERGED_SPAN * EPS * abs(best))
        has_converged = is_level and self.evaluations > _FEWEST_GENERATIONS * first
        self.done = self.progress >= 1 or has_converged

    def _plan(self, rng: np.random.Generator, room: int) -> Plan:
        if self._started < len(self._members):
            slots = np.arange(self._started, len(self._members))
            self._started = len(self._members)
            return self._members[slots], np.column_stack([slots, np.zeros((len(slots), 2))])
        turns = _SHORT_LIFE if self._is_greedy else _LONG_LIFE
        self._turn += 1
        move = turns[self._turn % len(turns)]
        ranked = self._ranked()
        count = max(2, int(_TURN_SHARE * len(ranked)))
        if move == "pbest":
            slots = rng.permutation(ranked)[:count]
        else:  # mostly among the best
            slots = ranked[(len(ranked) * rng.random(count) ** 3).astype(np.int64)]

        # Mutations explore, and the screen would pick the most timid.
        if self._screen is None or not self._screen.is_ready or move == "mutation":
            return self._trials(rng, move, ranked, slots)
        trials, tags = self._trials(rng, move, ranked, slots.repeat(_CANDIDATES))
        predicted = self._screen.predict(trials).reshape(count, _CANDIDATES)
        chosen = _CANDIDATES * np.arange(count) + predicted.argmin(axis=1)
        return trials[chosen], tags[chosen]

    def _trials(self, rng: np.random.Generator, move: str, ranked: Ints, slots: Ints) -> Plan:
        """One trial from the parent in each of the `slots`."""
        members, parents = self._members[ranked], self._members[slots]
        tags = np.zeros((len(slots), 3))
        tags[:, 0] = slots
        if move == "pbest":
            factors, rates = self._history.draw(rng, len(slots))
            tags[:, 1], tags[:, 2] = factors, rates
            trials = moves.current_to_pbest(
                rng, members, parents, archive=self._archive, factors=factors, rates=rates
            )
        elif move == "mutation":
            trials = moves.coordinate_mutation(rng, members, parents, sizes=self._sizes)
        else:
            make = moves.recombination if move == "recombination" else moves.downhill_difference
            trials = make(rng, members, parents)
            if self._is_greedy:
                tags[:, 0] = _WORST
        return self._within_limits(rng, trials, parents), tags

    def _within_limits(self, rng: np.random.Generator, trials: Floats, parents: Floats) -> Floats:
        """A coordinate that leaves goes halfway from its parent's to the wall, or onto it."""
        walls = self.limits.clip(trials.copy())
        goes_halfway = (walls != trials) & (rng.random((len(trials), 1)) > _WALL_SHARE)
        return np.where(goes_halfway, (parents + walls) / 2, walls)

    def _collect(self, feedback: Feedback) -> None:
        if self._screen is not None:
            self._screen.remember(feedback.points, feedback.values)
        results = zip(feedback.tags.tolist(), feedback.values.tolist(), strict=True)
        for row, ((rival, factor, rate), value) in enumerate(results):
            slot = self._worst() if rival == _WORST else int(rival)
            to_beat = float(self._values[slot])
            if value > to_beat:
                continue
            if factor and value < to_beat < np.inf:
                self._history.note_success(factor, rate, half_difference(to_beat, value))
                self._archive = np.concatenate([self._archive, self._members[slot, None]])
            self._members[slot], self._values[slot] = feedback.points[row], value

    def _ranked(self) -> Ints:
        """The living slots, best first."""
        return np.asarray(self._alive[self._values[self._alive].argsort(kind="stable")])

    def _worst(self) -> int:
        return int(self._alive[self._values[self._alive].argmax()])
