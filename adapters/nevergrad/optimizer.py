"""The one Nevergrad optimiser class behind every name that we register.

Dumps refer to this module, its class and its attributes by name.
"""

import uuid
from typing import Any

import numpy as np
from nevergrad.optimization import base, utils
from nevergrad.parametrization import parameter as p

from rro_ng import checks
from rro_ng.registry import lookup

from . import private
from .batch import key_of
from .space import Space
from .study import Study

#: Nevergrad turns NaN and infinity into this loss.
_WORST_LOSS = 5e20


class RavenOptimizer(base.Optimizer):
    def __init__(
        self,
        parametrization: base.IntOrParameter,
        budget: int | None = None,
        num_workers: int = 1,
        *,
        config: base.ConfiguredOptimizer,
    ) -> None:
        # Portfolios can hand a part a budget of 0.
        budget = None if budget is None else checks.whole("budget", budget, 0)
        super().__init__(parametrization, budget, checks.whole("num_workers", num_workers))
        private.tell_rejected_candidates(self)
        changes = config.config()
        self._algorithm = changes.pop("algorithm")
        self._params = lookup(self._algorithm).parameters(changes)
        self._space = Space(self.parametrization)
        self._constraints = self._space.count_constraints()
        self._study: Study | None = None
        self._mark = uuid.uuid4().hex
        self._untold: dict[str, None] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_space"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._space = Space(self.parametrization)

    @property
    def iterations(self) -> int:
        """The algorithm's completed iterations (days, for ravens)."""
        return 0 if self._study is None else self._study.iterations

    def ask(self) -> p.Parameter:
        self._notice_new_constraints()
        candidate = super().ask()
        self._untold[candidate.uid] = None
        if len(self._untold) > 200 + 2 * self.num_workers:
            oldest = next(iter(self._untold))
            del self._untold[oldest]
            private.forget_ask(self, oldest)
        return candidate

    def recommend(self) -> p.Parameter:
        self._notice_new_constraints()
        return super().recommend()

    def _started(self) -> Study:
        """Made at first use, because users seed `random_state` after making an optimiser."""
        if self._study is None:
            seed = self.parametrization.random_state.randint(2**32, size=4, dtype=np.uint32)
            territory, budget = self._space.territory(), self.budget or None
            self._study = Study(
                self._algorithm, self._params, territory, seed, budget, self.num_workers
            )
        return self._study

    def _internal_ask_candidate(self) -> p.Parameter:
        study = self._started()
        point, snapped = study.ask(self._space.snap, self._spent)
        candidate = self._space.candidate(snapped)
        private.notes(candidate)["rro_ng"] = (self._mark, point, key_of(snapped))
        return candidate

    @property
    def _spent(self) -> int:
        """Results for our own asks. Warm starts and rejected points cost no budget."""
        return self.num_tell - self.num_tell_not_asked

    def _internal_tell_candidate(self, candidate: p.Parameter, loss: float) -> None:
        self._untold.pop(candidate.uid, None)
        notes = private.notes(candidate)
        if "rro_ng" in notes:
            mark, point, key = notes["rro_ng"]
            if mark == self._mark:
                notes["rro_ng"] = ("told", point, key)
        else:
            point = self._space.point(candidate)
            key = key_of(self._space.snap(point[None])[0])
        rejected = loss == np.inf
        self._started().tell(point, key, loss if loss < _WORST_LOSS or rejected else np.nan)

    def _internal_tell_not_asked(self, candidate: p.Parameter, loss: float) -> None:
        if private.notes(candidate).get("rro_ng", [None])[0] == self._mark:
            private.count_as_asked(self)
        self._internal_tell_candidate(candidate, loss)

    def _notice_new_constraints(self) -> None:
        """After a constraint is added, stop chasing and recommending points that break it."""
        count = self._space.count_constraints()
        if count == self._constraints:
            return
        self._constraints, self.skip_constraints = count, False
        # Nevergrad recomputes its bests from the archive at times, so that must forget them too.
        entries = self.archive.bytesdict
        for key in [key for key, entry in entries.items() if not self._feasible(entry.parameter)]:
            del entries[key]
        if all(self._feasible(best.parameter) for best in self.current_bests.values()):
            return
        kept = list(entries.values())
        nothing = utils.MultiValue(self.parametrization, np.inf, reference=self.parametrization)
        for name in self.current_bests:
            self.current_bests[name] = min(
                kept, key=lambda entry: entry.get_estimation(name), default=nothing
            )
        if self._study is not None:
            known = [(self._space.point(entry.parameter), entry.mean) for entry in kept]
            self._study.start_over([pair for pair in known if pair[1] < _WORST_LOSS])

    def _feasible(self, candidate: p.Parameter) -> bool:
        """By today's constraints: a candidate carries those of the time that it was made."""
        snapped = self._space.snap(self._space.point(candidate)[None])[0]
        return self._space.candidate(snapped).satisfies_constraints()
