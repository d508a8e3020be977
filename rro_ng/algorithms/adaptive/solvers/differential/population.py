"""A population that shrinks as its evaluations run out, as in Tanabe and Fukunaga's L-SHADE."""

import numpy as np

from rro_ng.arrays import EPS, Floats, Ints, half_difference
from rro_ng.models.gaussian_process import GaussianProcess, Kernel
from rro_ng.spaces.box import Box

from ...archive import Archive
from ...context import SearchContext
from ..base import BaseSolver, Feedback, Plan
from . import moves
from .history import SuccessHistory

#: The fewest members: a parent, a leader and two more for a difference.
LEAST_POPULATION = 4
#: The moves of a greedy population, which has no time for the patience of current-to-pbest.
_SHORT_LIFE = ("pbest", "mutation", "recombination", "downhill")
#: The moves of any other population, in their turns.
_LONG_LIFE = ("pbest", "mutation", "pbest", "recombination", "pbest", "downhill")
#: Each turn makes trials for this share of the members.
_TURN_SHARE = 0.3
#: The screen picks each trial from this many. More would cost the population its variety.
_CANDIDATES = 4
#: The screen is a model of this many of the latest results, since its cost is cubic in them.
_SCREEN_POINTS = 100
#: The screen allows for noise of this variance in the ranks, and so smooths over ripples.
_SCREEN_NOISE = 1e-3
#: This share of the trials that leave the box land on its wall, where optima often lie.
_WALL_SHARE = 0.3
#: The slot in the tag of a trial that competes with the worst member, and not with its parent.
_WORST = -1
#: A population has converged if its values span no more than this many rounding errors.
_CONVERGED_SPAN = 100
#: Before this many generations, equal values are more likely a plateau than convergence.
_FEWEST_GENERATIONS = 5
#: The population takes in the incumbent once it has lived this share of its life.
_ADOPTS_AT = 0.7


class DifferentialEvolution(BaseSolver):
    """Each trial meets its rival as soon as its result is in, so there are no generations.

    A trial's tag is its rival's slot, and for current-to-pbest its F and CR. Slots keep their
    numbers as the population shrinks.
    """

    def __init__(
        self,
        limits: Box,
        *,
        members: Floats,
        values: Floats,
        sizes: Floats,
        lifetime: float,
        left: float,
        is_greedy: bool,
    ) -> None:
        """`values` are those of the leading `members`, and `sizes` the widths of their region.

        It lives for `lifetime` evaluations of its own, or until the `left` of the whole run are
        spent. In a greedy population, some trials need only beat the worst member.
        """
        super().__init__(limits, members[0])
        count = len(members)
        self._lifetime = lifetime
        self._first_left = left
        self._is_greedy = is_greedy
        self._sizes = sizes
        self._members = members.copy()
        self._values = np.append(values, np.full(count - len(values), np.inf))
        self._alive: Ints = np.arange(count)
        self._started = len(values)  # members that have been sent or had a value
        self._replaced: Floats = members[:0].copy()
        self._history = SuccessHistory()
        self._turn = 0
        self._next_review = count

    def advance(self, context: SearchContext) -> None:
        if self.evaluations < self._next_review:
            return
        archive = context.archive
        progress = max(self.evaluations / self._lifetime, 1 - context.left / self._first_left)
        if progress > _ADOPTS_AT and archive.best_value < self._values.min():
            slot = self._worst()
            self._members[slot], self._values[slot] = archive.best_point, archive.best_value
        first = len(self._members)
        size = max(LEAST_POPULATION, round(first - progress * (first - LEAST_POPULATION)))
        self._alive = self._ranked()[:size]
        self._replaced = self._replaced[-size:]
        self._history.update()
        self._next_review = self.evaluations + size // 2

        best, worst = self._values[self._alive[[0, -1]]]
        is_level = bool(worst - best <= _CONVERGED_SPAN * EPS * abs(best))
        has_converged = is_level and self.evaluations > _FEWEST_GENERATIONS * first
        self.done = progress >= 1 or has_converged

    def _plan(self, context: SearchContext, rng: np.random.Generator, count: int) -> Plan:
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
        screens = context.params.model_flights and self._is_greedy and move != "mutation"
        if not screens or len(context.archive) < 2 * LEAST_POPULATION:
            return self._trials(rng, move, ranked, slots)
        trials, tags = self._trials(rng, move, ranked, slots.repeat(_CANDIDATES))
        predicted = _expected_ranks(context.archive, trials).reshape(count, _CANDIDATES)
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
                rng, members, parents, archive=self._replaced, factors=factors, rates=rates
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
        results = zip(feedback.tags.tolist(), feedback.values.tolist(), strict=True)
        for row, ((rival, factor, rate), value) in enumerate(results):
            slot = self._worst() if rival == _WORST else int(rival)
            to_beat = float(self._values[slot])
            if value > to_beat:
                continue
            if factor and value < to_beat < np.inf:
                self._history.note_success(factor, rate, half_difference(to_beat, value))
                self._replaced = np.concatenate([self._replaced, self._members[slot, None]])
            self._members[slot], self._values[slot] = feedback.points[row], value

    def _ranked(self) -> Ints:
        """The living slots, best first."""
        return np.asarray(self._alive[self._values[self._alive].argsort(kind="stable")])

    def _worst(self) -> int:
        return int(self._alive[self._values[self._alive].argmax()])


def _expected_ranks(archive: Archive, points: Floats) -> Floats:
    """The screen: a Gaussian process on the ranks of the latest results, which no outlier rules."""
    known, values = archive.points[-_SCREEN_POINTS:], archive.values[-_SCREEN_POINTS:]
    spreads = known.std(axis=0)
    kernel = Kernel(len(spreads))
    kernel.scales = spreads + spreads.mean() / 10 + 1e-300
    kernel.logs[1] = np.log(_SCREEN_NOISE)
    ranks = np.sort(values).searchsorted(values).astype(float)
    return GaussianProcess(known, ranks, kernel).mean(points)
