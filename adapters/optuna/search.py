"""The search behind one study, over all the parameters that its trials have shown so far."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from optuna.distributions import BaseDistribution

from rro_ng.arrays import Floats
from rro_ng.driving.any_order import AnyOrder
from rro_ng.optimizer import Optimizer
from rro_ng.spaces.feasibility import feasible_first, violations

from .distributions import NamedSpace, covering, draw, nearest

#: After this many proposals in a row that would repeat a trial, the space may hold no other.
_MOST_PROPOSALS = 30


class TrialResult(NamedTuple):
    """A finished trial, in the core's terms.

    Attributes:
        values: Of the parameters that it used, as Optuna's internal floats.
        loss: To be minimised. NaN if the trial failed or was pruned.
    """

    values: dict[str, float]
    loss: float
    constraints: dict[str, float]


class _Suggestion(NamedTuple):
    """What the algorithm has in mind for a running trial."""

    ticket: int
    values: dict[str, float]
    tickets: AnyOrder
    named: NamedSpace


class _Branches:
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
            self._repeatable[frozenset(result.values)] = None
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


class TrialSearch:
    """Gives values to running trials, and learns from finished ones.

    When a trial shows a new parameter or constraint, or a wider range, the algorithm starts again
    from the best trial, and is told all the others. If the best lacks a parameter, it is run again.
    That tells a branch of a conditional space from an objective that has since gained the
    parameter, whose earlier values no longer hold.

    Args:
        create: `rro_ng.create`, with the algorithm and its settings filled in.

    Attributes:
        results: By trial number.
    """

    def __init__(self, create: Callable[..., Optimizer[Any]], rng: np.random.Generator) -> None:
        self.results: dict[int, TrialResult] = {}
        self._create = create
        self._rng = rng
        self._distributions: dict[str, BaseDistribution] = {}
        self._constraint_names: list[str] = []
        self._branches = _Branches()
        self._proposals: dict[int, _Suggestion | None] = {}
        self._current: tuple[AnyOrder, NamedSpace] | None = None
        self._retried: dict[str, float] = {}  # the values of the trial that is run again
        self._outgrown: set[frozenset[str]] = set()  # the parameters of earlier objectives

    def value(self, number: int, name: str, distribution: BaseDistribution) -> float:
        """The value of one parameter for the running trial `number`."""
        if number not in self._proposals:
            self._proposals[number] = self._propose() if self._distributions else None
        proposal = self._proposals[number]
        if proposal is None or name not in proposal.values:
            return draw(distribution, self._rng)
        if distribution == proposal.named.distributions[name]:
            return proposal.values[name]
        return nearest(distribution, proposal.values[name])

    def learn(
        self,
        number: int,
        result: TrialResult,
        distributions: dict[str, BaseDistribution],
        fixed: set[str],
    ) -> None:
        """Take a finished trial. The user, and not the sampler, chose its `fixed` parameters."""
        self.results[number] = result
        proposal = self._proposals.pop(number, None)
        has_grown = self._widen(distributions, list(result.constraints))
        if self._outgrows_the_retried(result.values):
            self._outgrown.add(frozenset(self._retried))
            self._retried, has_grown = {}, True
        if has_grown:
            self._current = None
            self._branches.doubt()
        if not math.isnan(result.loss) and 0 < len(result.values) < len(self._distributions):
            self._branches.add(result)
        if self._current is None:
            return
        tickets, named = self._current
        constraints = self._constraint_row(result)
        if proposal is not None and proposal.tickets is tickets and tickets.is_out(proposal.ticket):
            if not fixed & set(result.values):
                tickets.tell(proposal.ticket, result.loss, constraints)
                return
            tickets.lose(proposal.ticket)
        if _is_informative(result, named):
            best = tickets.optimizer.best_x
            unused = named.values(named.space.box.low if best is None else best)
            tickets.inject(named.points([unused | result.values]), result.loss, constraints)

    def _widen(self, distributions: dict[str, BaseDistribution], constraints: list[str]) -> bool:
        """Make room for a trial's parameters and constraints, and say whether that took any."""
        new_constraints = [name for name in constraints if name not in self._constraint_names]
        self._constraint_names += new_constraints
        has_grown = bool(new_constraints)
        for name, distribution in distributions.items():
            known = self._distributions.get(name)
            wider = distribution if known is None else covering(known, distribution)
            has_grown |= wider is not known and wider != known
            self._distributions[name] = wider
        return has_grown

    def _outgrows_the_retried(self, values: dict[str, float]) -> bool:
        if not self._retried or not self._retried.keys() < values.keys():
            return False
        return all(math.isclose(values[name], was) for name, was in self._retried.items())

    def _propose(self) -> _Suggestion:
        if self._current is None:
            self._current = self._start()
        tickets, named = self._current
        for tries_left in reversed(range(_MOST_PROPOSALS)):
            ticket, point = tickets.ask()
            values = named.values(point)
            repeated = self._branches.answer(values)
            if repeated is None or not tries_left:
                break
            tickets.tell(ticket, repeated.loss, self._constraint_row(repeated))
            tickets.optimizer.evaluations -= 1  # it cost no trial
        return _Suggestion(ticket=ticket, values=values, tickets=tickets, named=named)

    def _start(self) -> tuple[AnyOrder, NamedSpace]:
        named = NamedSpace(self._distributions)
        settings = {"rng": self._rng, "constraints": len(self._constraint_names)}
        known = [result for result in self.results.values() if _is_informative(result, named)]
        known = [result for result in known if frozenset(result.values) not in self._outgrown]
        if not known:
            return AnyOrder(self._create(named.space, **settings)), named
        losses = np.array([result.loss for result in known])
        constraints = np.array([self._constraint_row(result) for result in known])
        order = np.argsort(feasible_first(losses, violations(constraints)), kind="stable")
        # A parameter that a trial did not use gets its value from the best trial that did.
        unused = named.values(named.space.box.uniform(self._rng, 1)[0])
        for row in order[::-1]:
            unused |= known[row].values
        points = named.points([unused | result.values for result in known])
        optimizer = self._create(named.space, x0=points[order[0]], **settings)
        best = known[order[0]].values
        self._retried = best if len(best) < len(self._distributions) else {}
        told = np.array([not self._retried or result.values != best for result in known])
        if told.any():
            optimizer.inject(points[told], losses[told], constraints[told])
        return AnyOrder(optimizer), named

    def _constraint_row(self, result: TrialResult) -> Floats:
        """As in Optuna, a completed trial meets each constraint that it does not mention."""
        absent = math.nan if math.isnan(result.loss) else 0.0
        return np.array([result.constraints.get(name, absent) for name in self._constraint_names])


def _is_informative(result: TrialResult, named: NamedSpace) -> bool:
    return not math.isnan(result.loss) and named.holds(result.values)
