"""The search behind one study, over its parameters as they now are.

Pickled samplers name this module's `TrialSearch`, `TrialResult`, `_Suggestion` and `_Branches`.
"""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from optuna.distributions import BaseDistribution

from rro_ng.arrays import Floats
from rro_ng.driving.any_order import AnyOrder
from rro_ng.optimizer import Optimizer
from rro_ng.registry import lookup
from rro_ng.spaces.feasibility import feasible_first, violations
from rro_ng.spaces.goals import TradeOff

from .current_space import CurrentSpace
from .distributions import NamedSpace, allows, draw, external, nearest
from .history import Branches, NarrowTrials, TrialHistory, TrialResult

#: After this many proposals in a row that would repeat a trial, the space may hold no other.
_MOST_PROPOSALS = 30

_Branches = Branches


class _Suggestion(NamedTuple):
    """The values that a running trial is to get.

    Attributes:
        ticket: None if the trial runs an earlier one again, which the algorithm did not ask for.
        tickets: The run of the algorithm that it belongs to, and `named` that run's space.
    """

    ticket: int | None
    values: dict[str, float]
    tickets: AnyOrder
    named: NamedSpace


class TrialSearch:
    """Gives values to running trials, and learns from finished ones.

    Whenever the parameters, their ranges or the constraints change, the algorithm starts again, and
    is told the trials that are still valid.

    Args:
        create: `rro_ng.create`, with the algorithm and its settings filled in.
    """

    def __init__(
        self, create: partial[Optimizer[Any]], rng: np.random.Generator, objectives: int = 1
    ) -> None:
        self.history = TrialHistory()
        self.space = CurrentSpace()
        self._create = create
        self._rng = rng
        self._objectives = objectives
        self._constraint_names: list[str] = []
        self._branches = Branches()
        self._narrow_trials = NarrowTrials()
        self._distributions: dict[int, Mapping[str, BaseDistribution]] = {}  # of finished trials
        self._proposals: dict[int, _Suggestion | None] = {}  # for the running trials
        self._running_elsewhere: dict[int, dict[str, float]] = {}
        self._current: tuple[AnyOrder, NamedSpace] | None = None
        self._fixed: dict[str, float] = {}  # when the current run of the algorithm began
        self._best: int | None = None  # the number of the best trial that it was told

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "history" in state:
            vars(self).update(state)
            return
        # Release 0.2.0 kept one loss for each trial, and the widest range of each parameter.
        TrialSearch.__init__(self, state["_create"], state["_rng"])
        self.space = CurrentSpace(state["_distributions"])
        self._constraint_names = state["_constraint_names"]
        self._current, self._proposals = state["_current"], state["_proposals"]
        for number, (values, loss, constraints) in state["results"].items():
            self._remember(number, TrialResult(values, (loss,), constraints))
        if state["_outgrown"]:
            self._current = None
        if self._current is not None:
            results = self.history.results
            valid = (n for n in results if self._is_valid(results[n], self._current[1]))
            self._best = next(iter(self._ranked(valid)), None)

    def is_running(self, number: int) -> bool:
        """Whether this trial has its values from here, and has not finished."""
        return number in self._proposals

    def reseed(self) -> None:
        """Start the algorithm again with new random numbers, since it may have drawn ahead."""
        self._rng = np.random.default_rng()
        self._current = None

    def value(self, number: int, name: str, distribution: BaseDistribution) -> Any:
        """One parameter of the running trial `number`, as the objective gets it."""
        self._running_elsewhere.pop(number, None)
        searched = self.space.see_request(number, name, distribution)
        if number not in self._proposals:
            self._proposals[number] = self._propose(number)
        proposal = self._proposals[number]
        if proposal is None or name not in proposal.values or name not in proposal.named:
            return external(distribution, draw(distribution, self._rng))
        value = proposal.values[name]
        if distribution != proposal.named.distributions[name]:
            # After an edit, the nearest values would put trial after trial in one corner.
            is_edited = distribution == searched and not allows(distribution, value)
            value = draw(distribution, self._rng) if is_edited else nearest(distribution, value)
        given = external(distribution, value)
        proposal.values[name] = distribution.to_internal_repr(given)
        return given

    def notice_running(self, number: int, values: dict[str, float]) -> None:
        """Take the values of an unfinished trial, so as not to run it a second time."""
        if values and number not in self._proposals:
            self._running_elsewhere[number] = values

    def learn(
        self,
        number: int,
        result: TrialResult,
        distributions: Mapping[str, BaseDistribution],
        enqueued: set[str],
    ) -> None:
        """Take a finished trial. The user, and not the sampler, chose its `enqueued` parameters."""
        self._running_elsewhere.pop(number, None)
        proposal = self._proposals.pop(number, None)
        proposed = {} if proposal is None else proposal.values
        # Optuna does not ask the sampler about a range that holds one value.
        varying = [name for name, each in distributions.items() if not each.single()]
        overruled = {n for n in varying if n in proposed and result.values[n] != proposed[n]}
        imposed = (enqueued | overruled | self._fixed.keys()).intersection(varying)
        known_before = len(self.space)
        self.space.see_trial(number, distributions, {name: result.values[name] for name in imposed})
        if len(self.space) > known_before:
            self._branches.doubt()
        self._remember(number, result)
        self._distributions[number] = distributions
        if self._best is not None and self.history.shows_edit(self._best, later=number):
            self._current = None
        self._stop_if_changed()
        if self._current is None:
            return

        tickets, named = self._current
        is_valid = self._is_valid(result, named)
        if is_valid and not result.has_failed:
            self._best = self._ranked([number] if self._best is None else [self._best, number])[0]
        may_be_repeated = is_valid and _skips_repeats(tickets.optimizer)
        if may_be_repeated and (ranges := named.other_ranges(distributions)):
            self._narrow_trials.add(result, ranges)
        ticket = proposal.ticket if proposal is not None and proposal.tickets is tickets else None
        if ticket is not None and tickets.is_out(ticket):
            if not overruled:
                tickets.tell(ticket, self._loss(result), self._constraint_row(result))
                return
            tickets.lose(ticket)
        if self._is_valid(result, named) and _learns_from(tickets.optimizer, result):
            best = tickets.optimizer.best_x
            unused = named.values(named.space.box.low if best is None else best)
            point = named.points([unused | result.values])
            tickets.inject(point, self._loss(result), self._constraint_row(result))

    def _remember(self, number: int, result: TrialResult) -> None:
        self.history.add(number, result)
        self._constraint_names += [n for n in result.constraints if n not in self._constraint_names]
        if not result.has_failed and 0 < len(result.values) < len(self.space):
            self._branches.add(result)

    def _stop_if_changed(self) -> None:
        """End the algorithm's run, unless it is still searching the problem as it now is."""
        if self._current is not None:
            tickets, named = self._current
            searched = (named.distributions, self._fixed, tickets.optimizer.constraints)
            if searched != (self.space.free, self.space.fixed, len(self._constraint_names)):
                self._current = None

    def _propose(self, number: int) -> _Suggestion | None:
        """None while no parameter is known that the sampler could choose."""
        self._stop_if_changed()
        self._current = self._current or self._start()
        if self._current is None:
            return None
        tickets, named = self._current
        if self._best is not None and self.history.may_be_outdated(self._best):
            # Running the best trial again tells an edited objective from a conditional space.
            is_running = any(each and each.ticket is None for each in self._proposals.values())
            if not is_running:
                return _Suggestion(
                    None, dict(self.history.results[self._best].values), tickets, named
                )
        for tries_left in reversed(range(_MOST_PROPOSALS)):
            ticket, point = tickets.ask()
            proposal = _Suggestion(ticket, named.values(point) | self._fixed, tickets, named)
            if not tries_left or not self._is_answered_otherwise(proposal, number):
                break
        return proposal

    def _is_answered_otherwise(self, proposal: _Suggestion, number: int) -> bool:
        """Give a proposal the result of an equal trial, now or when that ends, if there is one."""
        assert proposal.ticket is not None
        for other, values in self._running_elsewhere.items():
            if values == proposal.values:
                del self._running_elsewhere[other]
                self._proposals[other] = proposal
                return True
        repeated = self._branches.answer(proposal.values)
        repeated = repeated or self._narrow_trials.answer(proposal.values)
        repeated = repeated or self.history.dead_end(proposal.values, number)
        if repeated is not None:
            tickets = proposal.tickets
            tickets.tell(proposal.ticket, self._loss(repeated), self._constraint_row(repeated))
            tickets.optimizer.uncount()
        return repeated is not None

    def _start(self) -> tuple[AnyOrder, NamedSpace] | None:
        """A new run of the algorithm, which has been told the valid trials."""
        self._fixed, self._best = self.space.fixed, None
        self._narrow_trials = NarrowTrials()
        if not self.space.free:
            return None
        named = NamedSpace(self.space.free)
        results = self.history.current
        valid = [number for number, result in results.items() if self._is_valid(result, named)]
        ranked = self._ranked(valid)
        if self.history.discard_outdated(ranked):
            self.space.keep_only({n for each in self.history.current.values() for n in each.values})
            self._branches.doubt()
            return self._start()
        self._best = next(iter(ranked), None)
        # Trials with another value of a fixed parameter are void, but still show where to start.
        ranked = ranked or self._ranked(n for n in results if named.holds(results[n].values))

        # A parameter that a trial did not use gets its value from the best trial that did.
        box = named.space.box
        unused = named.values(box.uniform(self._rng, 1)[0] if ranked else box.low)
        for number in reversed(ranked):
            unused |= results[number].values
        # AdaptiveRRO learns from the trials. It would take a start for a guess to descend from.
        needs_start = self._best is None or not lookup(self._create.args[0]).algorithm.travels
        optimizer = self._create(
            named.space,
            rng=self._rng,
            x0=named.points([unused])[0] if ranked and needs_start else None,
            constraints=len(self._constraint_names),
            goal=TradeOff(self._objectives) if self._objectives > 1 else None,
        )
        told = [results[number] for number in valid if _learns_from(optimizer, results[number])]
        if told:
            optimizer.inject(
                named.points([unused | result.values for result in told]),
                np.array([self._loss(result) for result in told]),
                np.array([self._constraint_row(result) for result in told]),
            )
        if _skips_repeats(optimizer):
            self._recall_narrow_trials(valid, named)
        return AnyOrder(optimizer), named

    def _recall_narrow_trials(self, numbers: list[int], named: NamedSpace) -> None:
        """Only dependent ranges count. One from before an edit would move no proposal now."""
        dependent = self.space.dependent
        if not dependent:
            return
        for number in numbers:
            ranges = named.other_ranges(self._distributions.get(number, {}))
            if ranges and dependent.issuperset(name for name, _, _ in ranges):
                self._narrow_trials.add(self.history.results[number], ranges)

    def _is_valid(self, result: TrialResult, named: NamedSpace) -> bool:
        """Whether a trial is a point of the space that is searched."""
        fixed = self._fixed.items()
        agrees = all(result.values.get(name, value) == value for name, value in fixed)
        return agrees and named.holds(result.values)

    def _ranked(self, numbers: Iterable[int]) -> list[int]:
        """The completed ones of these trials, by their first objective, with the feasible first."""
        completed = [number for number in numbers if not self.history.results[number].has_failed]
        if not completed:
            return []
        results = [self.history.results[number] for number in completed]
        losses = np.array([result.losses[0] for result in results])
        constraints = np.array([self._constraint_row(result) for result in results])
        order = np.argsort(feasible_first(losses, violations(constraints)), kind="stable")
        return [completed[row] for row in order]

    def _loss(self, result: TrialResult) -> Any:
        """A number for one objective, and a row for several."""
        return result.losses[0] if self._objectives == 1 else np.array(result.losses)

    def _constraint_row(self, result: TrialResult) -> Floats:
        """As in Optuna, a completed trial meets each constraint that it does not mention."""
        absent = math.nan if result.has_failed else 0.0
        return np.array([result.constraints.get(name, absent) for name in self._constraint_names])


def _skips_repeats(optimizer: Optimizer[Any]) -> bool:
    """A repeat is worth running under noise, and the published algorithms expect it."""
    return optimizer.travels and not optimizer.noisy


def _learns_from(optimizer: Optimizer[Any], result: TrialResult) -> bool:
    """Only an algorithm with models learns from a failure, and only from one that has a place."""
    return not result.has_failed or (optimizer.models_constraints and bool(result.values))
