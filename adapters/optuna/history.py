"""A study's finished trials, and which of them belong to an objective that was edited since.

An objective asks for its next parameter by the values of the earlier ones. So if two trials agree
on all the parameters that they share, and yet use different ones, the objective has changed between
them. In a conditional space that cannot happen.
"""

import itertools
import math
from typing import NamedTuple

#: An edit is suspected once this many trials have used a new set of parameters.
_TRIALS_TO_SUSPECT = 3
#: Only this many sets of parameters, those with the best trials, are checked for an edit.
_SETS_CHECKED = 5
#: The trials of only this many different narrow ranges are remembered.
_RANGES_KEPT = 32
#: A branch in which `n` trials have failed, and none has worked, rests for this to the power `n`.
_REST_BASE = 5

#: The name, the lowest value and the highest of some parameters.
_Ranges = tuple[tuple[str, float, float], ...]


class TrialResult(NamedTuple):
    """A finished trial, in the core's terms.

    Attributes:
        values: Of the parameters that it used, as Optuna's internal floats.
        losses: One for each objective, to be minimised. NaN if the trial failed or was pruned.
    """

    values: dict[str, float]
    losses: tuple[float, ...]
    constraints: dict[str, float]

    @property
    def has_failed(self) -> bool:
        return math.isnan(self.losses[0])

    @property
    def names(self) -> frozenset[str]:
        return frozenset(self.values)


class TrialHistory:
    """The finished trials.

    Attributes:
        results: By trial number, in the order in which they came in.
    """

    def __init__(self) -> None:
        self.results: dict[int, TrialResult] = {}
        self._outdated: set[int] = set()
        self._users: dict[frozenset[str], list[int]] = {}  # completed trials, by their parameters
        self._failures: dict[frozenset[tuple[str, float]], list[int]] = {}  # by their values

    @property
    def current(self) -> dict[int, TrialResult]:
        """The results that are not known to be of an earlier objective."""
        return {n: result for n, result in self.results.items() if n not in self._outdated}

    def add(self, number: int, result: TrialResult) -> None:
        self.results[number] = result
        if not result.has_failed:
            self._users.setdefault(result.names, []).append(number)
        elif result.values:
            self._failures.setdefault(frozenset(result.values.items()), []).append(number)

    def dead_end(self, values: dict[str, float], number: int) -> TrialResult | None:
        """The failure that the trial `number` would repeat before it asked for all these values.

        It must have happened twice. It is tried again ever more rarely, in case it was mended.
        """
        for key, failed in self._failures.items():
            rests = len(failed) > 1 and number - failed[-1] <= _REST_BASE ** len(failed)
            if rests and key < values.items():
                completed = (each for each in self.results.values() if not each.has_failed)
                if not any(key <= each.values.items() for each in completed):
                    return self.results[failed[-1]]
        return None

    def may_be_outdated(self, number: int) -> bool:
        """Whether trials have left this trial's set of parameters for one that is new."""
        newest = next(reversed(self.results.values()))
        if newest.has_failed:
            return False
        later = self._users.get(newest.names, [])
        last_use = self._users[self.results[number].names][-1]
        return len(later) >= _TRIALS_TO_SUSPECT and later[0] > last_use

    def shows_edit(self, number: int, later: int) -> bool:
        """Whether the trial `later` proves that the objective has changed since `number`."""
        old, new = self.results[number].values, self.results[later].values
        if later <= number or old.keys() == new.keys():
            return False
        if frozenset(new) not in self._users:  # it failed, perhaps before it had all its parameters
            return False
        return all(math.isclose(old[name], new[name]) for name in old.keys() & new.keys())

    def discard_outdated(self, ranked: list[int]) -> bool:
        """Set aside the trials of one earlier objective, and say whether there was one.

        Args:
            ranked: Completed trials, the best first. Only the best with each set of parameters can
                have been run again, so only those are checked.
        """
        bests: dict[frozenset[str], int] = {}
        for number in ranked:
            bests.setdefault(self.results[number].names, number)
        for names, best in itertools.islice(bests.items(), _SETS_CHECKED):
            proofs = [later for later in self.results if self.shows_edit(best, later)]
            if proofs:
                self._discard(names, before=max(proofs))
                return True
        return False

    def _discard(self, names: frozenset[str], before: int) -> None:
        for number, result in self.results.items():
            is_alike = result.names <= names if result.has_failed else result.names == names
            if is_alike and number < before:
                self._outdated.add(number)
        self._users[names] = [number for number in self._users[names] if number > before]


class Branches:
    """The results of trials that used only some parameters, as in a conditional space.

    A proposal that differs from such a trial only in the other parameters would repeat it. That is
    relied on for a set of parameters only once a repeat has really given the same result, since
    the objective may be noisy, or may have been edited.
    """

    def __init__(self) -> None:
        self._results: dict[frozenset[tuple[str, float]], TrialResult] = {}
        self._repeatable: dict[frozenset[str], None] = {}

    def add(self, result: TrialResult) -> None:
        key = frozenset(result.values.items())
        if self._results.get(key) == result:
            self._repeatable[result.names] = None
        self._results[key] = result

    def doubt(self) -> None:
        self._repeatable.clear()

    def answer(self, values: dict[str, float]) -> TrialResult | None:
        """The result that a trial with these values would give again, if that is known."""
        for names in self._repeatable:
            result = self._results.get(frozenset((name, values[name]) for name in names))
            if result is not None:
                return result
        return None


class NarrowTrials:
    """The results of trials with narrower ranges than are searched, as when one depends on another.

    A proposal that these ranges would move onto such a trial would repeat it.
    """

    def __init__(self) -> None:
        self._results: dict[_Ranges, dict[frozenset[tuple[str, float]], TrialResult]] = {}

    def add(self, result: TrialResult, ranges: _Ranges) -> None:
        self._results.setdefault(ranges, {})[frozenset(result.values.items())] = result
        if len(self._results) > _RANGES_KEPT:
            del self._results[next(iter(self._results))]

    def answer(self, values: dict[str, float]) -> TrialResult | None:
        for ranges, results in self._results.items():
            moved = {name: min(max(values[name], low), high) for name, low, high in ranges}
            result = results.get(frozenset((values | moved).items()))
            if result is not None:
                return result
        return None
