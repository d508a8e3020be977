"""The sampler, which keeps each study's search in step with the study's storage."""

import functools
import math
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from rro_ng import checks
from rro_ng.errors import InputError
from rro_ng.registry import create, lookup

from . import private
from .history import TrialResult
from .search import TrialSearch

#: A copy of a sampler has a lock of its own, and has not been reseeded.
_NOT_PICKLED = ("_lock", "_reseeded_in")

_ConstraintsFunc = Callable[[FrozenTrial], Sequence[float]]


class RavenSampler(BaseSampler):
    """An Optuna sampler for any rro-ng algorithm. ::

        study = optuna.create_study(sampler=RavenSampler(seed=0))

    Args:
        algorithm: One of `rro_ng.algorithm_names()`.
        seed: With one job, the same seed gives the same trials.
        budget: A hint: how many trials the study will have in all.
        workers: A hint: how many trials run at once.
        constraints_func: Gives a finished trial's constraint values, each feasible at or below 0.
            From Optuna 5 the objective can call `trial.set_constraint` instead.
        noisy: Whether the same parameters can give different values.
        options: Changes to the algorithm's parameters.
    """

    #: The process in which this copy was reseeded.
    _reseeded_in: int | None = None

    def __init__(
        self,
        algorithm: str = "AdaptiveRRO",
        *,
        seed: int | None = None,
        budget: int | None = None,
        workers: int = 1,
        constraints_func: _ConstraintsFunc | None = None,
        noisy: bool = False,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        changes = checks.mapping("options", options)
        lookup(algorithm).parameters(changes)
        if constraints_func is not None and not callable(constraints_func):
            raise InputError(f"constraints_func must be a function, got {constraints_func!r}")
        self._create = functools.partial(
            create,
            algorithm,
            budget=None if budget is None else checks.whole("budget", budget),
            workers=checks.whole("workers", workers),
            noisy=checks.flag("noisy", noisy),
            **changes,
        )
        self._seed = None if seed is None else checks.whole("seed", seed, 0)
        self._constraints_func = constraints_func
        self._followers: dict[str, _StudyFollower] = {}
        self._lock = threading.Lock()  # with `n_jobs`, threads share the sampler

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _NOT_PICKLED}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock = threading.Lock()

    def reseed_rng(self) -> None:
        """Draw other random numbers than any copy of this sampler.

        With `n_jobs`, Optuna calls this before every trial. Only the first call of each copy, in
        each process, has anything to do.
        """
        with self._lock:
            if self._reseeded_in != os.getpid():
                self._seed, self._reseeded_in = None, os.getpid()
                for follower in self._followers.values():
                    follower.search.reseed()

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        if not self._can_search(study):
            return
        with self._lock:
            follower = self._followers.get(study.study_name)
            if follower is not None and not follower.is_of(study, trial.number):
                del self._followers[study.study_name]
            self._follower(study, trial).begin(trial.number)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """None. All of a trial's values are one point, but are handed over one by one."""
        return {}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        self._check_objectives(study)
        return {
            name: self.sample_independent(study, trial, name, distribution)
            for name, distribution in search_space.items()
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        self._check_objectives(study)
        with self._lock:
            follower = self._follower(study, trial)
            if not follower.search.is_running(trial.number):
                follower.catch_up(study, trial.number, self._constraints_func)
            return follower.search.value(trial.number, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if not self._can_search(study):
            return
        constraints = private.read_constraints(trial)
        if self._constraints_func is not None and state == TrialState.COMPLETE:
            numbers = _constraint_values(self._constraints_func, trial)
            private.store_constraints(study, trial, numbers)
            constraints |= private.by_position(numbers)
        with self._lock:
            completed = values if state == TrialState.COMPLETE else None
            self._follower(study, trial).finish(trial, completed, constraints)

    def _can_search(self, study: Study) -> bool:
        return len(study.directions) == 1 or lookup(self._create.args[0]).algorithm.models_terms

    def _check_objectives(self, study: Study) -> None:
        if not self._can_search(study):
            raise InputError(
                f"{self._create.args[0]} has one objective, and this study has "
                f"{len(study.directions)}: use RavenSampler's default algorithm, AdaptiveRRO, or "
                f"optuna.samplers.NSGAIISampler"
            )

    def _follower(self, study: Study, trial: FrozenTrial) -> "_StudyFollower":
        if study.study_name not in self._followers:
            # The trial's number keeps a resumed study, or another process, off the same points.
            seed = None if self._seed is None else [self._seed, trial.number]
            search = TrialSearch(self._create, np.random.default_rng(seed), len(study.directions))
            self._followers[study.study_name] = _StudyFollower(study, search)
        return self._followers[study.study_name]


class _StudyFollower:
    """Tells a search of each finished trial once, wherever it ran and whoever told the study."""

    def __init__(self, study: Study, search: TrialSearch) -> None:
        self.search = search
        self._signs = _signs(study)
        self._unfinished: dict[int, int] = {}  # with how many parameters each had at the last look
        self._next_number = 0
        for trial in private.all_trials(study):
            self._look_at(trial)
            self._next_number = trial.number + 1

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_sign" in state:  # release 0.2.0, which did not watch the trials that it had begun
            state["_signs"] = [state.pop("_sign")]
            numbers = range(state["_next_number"])
            results = state["search"].history.results
            state["_unfinished"] = {number: 0 for number in numbers if number not in results}
            del state["_elsewhere"]
        vars(self).update(state)

    def is_of(self, study: Study, number: int) -> bool:
        """Whether the study in which the trial `number` begins is ours, and not just named so."""
        results = self.search.history.results
        if number in results or _signs(study) != self._signs:
            return False
        last = next(reversed(results), None)
        try:
            return (
                last is None or _values(private.trial_numbered(study, last)) == results[last].values
            )
        except KeyError:
            return False

    def begin(self, number: int) -> None:
        """The trial `number` begins here. Any that we have not met began elsewhere."""
        self._unfinished |= dict.fromkeys(range(self._next_number, number + 1), 0)
        self._next_number = max(self._next_number, number + 1)

    def catch_up(
        self, study: Study, number: int, constraints_func: _ConstraintsFunc | None
    ) -> None:
        """Read what has changed in the storage, before the trial `number` gets its values."""
        self.search.space.pinned = private.pinned_values(study)
        others = [other for other in self._unfinished if other != number]
        trials = private.all_trials(study) if others else []
        for other in others:
            self._look_at(trials[other], constraints_func)

    def finish(
        self, trial: FrozenTrial, values: Sequence[float] | None, constraints: dict[str, float]
    ) -> None:
        """Take a finished trial. It has no `values` if it failed or was pruned."""
        self._unfinished.pop(trial.number, None)
        if trial.number in self.search.history.results:
            return
        values = values or [math.nan] * len(self._signs)
        losses = tuple(sign * value for sign, value in zip(self._signs, values, strict=True))
        self.search.learn(
            trial.number,
            TrialResult(_values(trial), losses, constraints),
            distributions=trial.distributions,
            enqueued=private.fixed_names(trial),
        )

    def _look_at(
        self, trial: FrozenTrial, constraints_func: _ConstraintsFunc | None = None
    ) -> None:
        if not trial.state.is_finished():
            if len(trial.params) != self._unfinished.get(trial.number):
                self._unfinished[trial.number] = len(trial.params)
                self.search.notice_running(trial.number, _values(trial))
            return
        is_complete = trial.state == TrialState.COMPLETE
        constraints = private.read_constraints(trial)
        # Whoever told the study of a trial that we proposed may not have had the function.
        if (
            constraints_func
            and is_complete
            and not constraints
            and self.search.is_running(trial.number)
        ):
            constraints = private.by_position(_constraint_values(constraints_func, trial))
        self.finish(trial, trial.values if is_complete else None, constraints)


def _signs(study: Study) -> list[int]:
    return [-1 if direction == StudyDirection.MAXIMIZE else 1 for direction in study.directions]


def _values(trial: FrozenTrial) -> dict[str, float]:
    """A trial's parameters, as Optuna's internal floats."""
    return {n: each.to_internal_repr(trial.params[n]) for n, each in trial.distributions.items()}


def _constraint_values(function: _ConstraintsFunc, trial: FrozenTrial) -> list[float]:
    given = checks.real_array("constraints_func's result", function(trial))
    numbers: list[float] = np.fmin(given.ravel(), np.inf).tolist()  # NaN is infeasible
    return numbers
