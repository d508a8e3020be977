"""A study's parameters as they now are, worked out from what its trials show.

A study declares no space. Its objective may be edited between trials, and one parameter's range may
depend on another's value.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from optuna.distributions import BaseDistribution

from .distributions import covering

#: A range that lasts for fewer trials than this seems to depend on another parameter.
_SHORT_LIVED = 5
#: With this much patience, a range has been short-lived too often for edits to explain it.
_PATIENCE_OF_DEPENDENT = 8
#: A parameter is fixed once this many trials in a row were given one value for it by the user.
_TRIALS_TO_FIX = 3


@dataclass
class _Parameter:
    """What is known of one parameter.

    A new range replaces `searched` once it has lasted for `patience` trials, and until then only
    widens it. Each short-lived range doubles `patience`. So an edit takes effect at once, and a
    range that keeps changing is searched at its widest.

    Attributes:
        latest: The distribution in the trial `number`, which is the newest that used it.
        lasted: For how many trials in a row it had that distribution.
        imposed: The last value that the user chose for it, and `times_imposed` how often in a row.
    """

    searched: BaseDistribution
    latest: BaseDistribution
    number: int
    lasted: int = 1
    patience: int = 1
    imposed: float | None = None
    times_imposed: int = 0

    def see(self, number: int, distribution: BaseDistribution) -> None:
        if number <= self.number:  # a trial that ends late may have a range from before an edit
            return
        if distribution != self.latest:
            if self.lasted < _SHORT_LIVED:
                self.patience *= 2
            self.latest, self.lasted = distribution, 0
        self.number = number
        self.lasted += 1
        if self.lasted >= self.patience:
            self.searched = self.latest
        else:
            self.searched = covering(self.searched, distribution)


class CurrentSpace:
    """The range to search for each parameter, and which parameters are fixed.

    Attributes:
        pinned: The values that a `PartialFixedSampler` sets, as the objective gets them.
    """

    def __init__(self, known: Mapping[str, BaseDistribution] | None = None) -> None:
        self.pinned: Mapping[str, Any] = {}
        self._parameters = {
            name: _Parameter(distribution, distribution, number=-1, lasted=_SHORT_LIVED)
            for name, distribution in (known or {}).items()
        }

    def __len__(self) -> int:
        return len(self._parameters)

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that the sampler does not choose, with Optuna's internal values."""
        values = {}
        for name, parameter in self._parameters.items():
            if name in self.pinned:
                values[name] = parameter.latest.to_internal_repr(self.pinned[name])
            elif parameter.imposed is not None and parameter.times_imposed >= _TRIALS_TO_FIX:
                values[name] = parameter.imposed
        return values

    @property
    def free(self) -> dict[str, BaseDistribution]:
        fixed = self.fixed
        return {name: each.searched for name, each in self._parameters.items() if name not in fixed}

    @property
    def dependent(self) -> set[str]:
        """The parameters whose ranges keep changing from one trial to the next."""
        return {
            name
            for name, each in self._parameters.items()
            if each.patience >= _PATIENCE_OF_DEPENDENT and each.lasted < _SHORT_LIVED
        }

    def see_request(
        self, number: int, name: str, distribution: BaseDistribution
    ) -> BaseDistribution:
        """Note that a running trial leaves a parameter to the sampler. Give the range to search."""
        parameter = self._parameters.get(name)
        if parameter is None:
            return distribution
        parameter.see(number, distribution)
        parameter.times_imposed = 0
        return parameter.searched

    def see_trial(
        self, number: int, distributions: Mapping[str, BaseDistribution], imposed: dict[str, float]
    ) -> None:
        """Take a finished trial, in which the user chose the `imposed` values."""
        if all(name in imposed or each.single() for name, each in distributions.items()):
            imposed = {}  # a whole point from the user says nothing about later trials
        for name, distribution in distributions.items():
            if name not in self._parameters:
                self._parameters[name] = _Parameter(distribution, distribution, number)
            parameter = self._parameters[name]
            parameter.see(number, distribution)
            value = imposed.get(name)
            if value is None or value != parameter.imposed:
                parameter.imposed, parameter.times_imposed = value, 0
            parameter.times_imposed += 1

    def keep_only(self, names: Collection[str]) -> None:
        self._parameters = {name: each for name, each in self._parameters.items() if name in names}
