"""The one Nevergrad optimiser class behind every name that we register.

Dumps refer to this module, its class and its attributes by name.
"""

import uuid
from typing import Any

import numpy as np
from nevergrad.optimization import base, utils
from nevergrad.parametrization import parameter as p

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.driving.unbounded import UnboundedSearch
from rro_ng.registry import create, lookup
from rro_ng.spaces.axes import joined
from rro_ng.spaces.feasibility import violations as largest_violation
from rro_ng.spaces.incumbent import Recommendation

from . import private
from .front import CandidateFront
from .layout import LeafLayout
from .losses import plain_loss

#: Nevergrad turns NaN and infinity into this loss.
_WORST_LOSS = 5e20
#: Nevergrad may remember this many candidates that are out, beyond two for each worker.
_UNTOLD_KEPT = 200


class RavenOptimizer(base.Optimizer):
    """Translates between Nevergrad's candidates and the core's points and tickets."""

    #: During `tell`: the `constraint_violation` values, if the algorithm is to model them.
    _violations: Floats | None = None
    #: With several objectives, if the algorithm searches for their front.
    _front: CandidateFront | None = None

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
        self._layout = LeafLayout(self.parametrization)
        self._constraints = self._layout.count_constraints()
        self._study: UnboundedSearch | None = None
        self._mark = uuid.uuid4().hex
        self._untold: dict[str, None] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_layout"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._layout = LeafLayout(self.parametrization)
        if self._study is not None:
            self._study.complete(self._layout.space)

    @property
    def iterations(self) -> int:
        """The algorithm's completed iterations (days, for ravens)."""
        return 0 if self._study is None else self._study.iterations

    @property
    def is_mid_batch(self) -> bool:
        """Whether the algorithm has a batch with points that have not been asked for."""
        return self._study is not None and self._study.unsent > 0

    def ask(self) -> p.Parameter:
        self._notice_new_constraints()
        candidate = super().ask()
        self._untold[candidate.uid] = None
        if len(self._untold) > _UNTOLD_KEPT + 2 * self.num_workers:
            oldest = next(iter(self._untold))
            del self._untold[oldest]
            private.forget_ask(self, oldest)
        return candidate

    def tell(
        self,
        candidate: p.Parameter,
        loss: Any,
        constraint_violation: Any = None,
        penalty_style: Any = None,
    ) -> None:
        loss = plain_loss(loss)
        if self.num_objectives > 1 and not np.ndim(loss) and not loss < np.inf:
            loss = np.full(self.num_objectives, np.inf)  # one NaN stands for a failed evaluation
        if self.num_objectives == 1 and np.ndim(loss) and self._has_only_failures:
            private.forget_count_of_objectives(self)
        # A penalty is added to one loss, so it has no place among several.
        is_penalised = self._is_published or (penalty_style is not None and not np.ndim(loss))
        if constraint_violation is None or is_penalised:
            super().tell(candidate, loss, constraint_violation, penalty_style)
        else:
            self._violations = _flat_violations(constraint_violation)
            try:
                with np.errstate(invalid="ignore"):  # the penalty of an infinite violation
                    super().tell(candidate, loss, self._violations)
            finally:
                self._violations = None

    def recommend(self) -> p.Parameter:
        self._notice_new_constraints()
        if self._study is None or self.num_objectives > 1:
            return super().recommend()
        lowest = self.current_bests["minimum"]
        if self.parametrization.function.deterministic and lowest.mean < np.inf:
            return lowest.parameter
        # Under noise, or with no feasible point, the core knows more than Nevergrad's archive.
        x, fun, _ = self._estimate(self._study)
        candidate = None if x is None else self._layout.candidate(x)
        if candidate is None or not candidate.satisfies_constraints():
            return lowest.parameter
        candidate.loss = fun
        return candidate

    def _estimate(self, study: UnboundedSearch) -> Recommendation:
        if study.optimizer.noisy or self.parametrization.function.deterministic:
            return study.recommend()
        # The search began before the noise was declared, so estimate from what the archive has.
        limits = self._layout.domain.limits
        estimator = create("UniformSearch", limits, rng=0, noisy=True)
        for point, value in self._archived():
            estimator.inject(limits.clip(point), value)
        return estimator.recommend()

    @property
    def _is_published(self) -> bool:
        """Those algorithms' seeded studies must not change, so they take no sigma or violations."""
        return not lookup(self._algorithm).algorithm.travels

    @property
    def _has_only_failures(self) -> bool:
        """A lone NaN for a failure does not show how many objectives there are."""
        return not self._is_published and self.current_bests["minimum"].mean >= _WORST_LOSS

    def _started(self) -> UnboundedSearch:
        """Made at first use, because users seed `random_state` after making an optimiser."""
        if self._study is None:
            seed = self.parametrization.random_state.randint(2**32, size=4, dtype=np.uint32)
            self._study = UnboundedSearch(
                self._algorithm,
                self._params,
                self._layout.domain,
                rng=np.random.default_rng(seed),
                budget=self.budget or None,
                workers=self.num_workers,
                space=self._layout.space,
                step=None if self._is_published else self._layout.step,
                noisy=not self.parametrization.function.deterministic,
                has_start=self._layout.has_start,
            )
        return self._study

    def _preprocess_multiobjective(self, candidate: p.Parameter) -> float:
        """Keep the front. As with Nevergrad's `DE`, the candidate's single loss is then 0."""
        if self._is_published:
            return super()._preprocess_multiobjective(candidate)
        if self._front is None:
            # Nevergrad's own front has candidates only in a dump from release 0.2.0 or earlier.
            earlier, reference = private.own_front(self)
            self._front = CandidateFront(self.num_objectives, reference, self._rng)
            private.replace_front(self, self._front)
            self._start_front(self._front, earlier)
        violation = 0.0 if self._violations is None else float(largest_violation(self._violations))
        self._front.add(candidate, violation if candidate.satisfies_constraints() else np.inf)
        return 0.0

    def _start_front(self, front: CandidateFront, candidates: list[p.Parameter]) -> None:
        """Start the search for a front again, knowing only these feasible candidates."""
        study = self._started()
        study.expect_objectives(front.num_objectives)
        front.clear()
        for candidate in candidates:
            front.add(candidate)
            if not study.optimizer.constraints:  # their constraint values were not kept
                study.inject(self._layout.point(candidate), candidate.losses)

    def _internal_ask_candidate(self) -> p.Parameter:
        study = self._started()
        # Warm starts, and points that a cheap constraint rejects, cost no budget.
        study.spent = self.num_tell - self.num_tell_not_asked
        ticket, point = study.ask()
        candidate = self._layout.candidate(point)
        private.notes(candidate)["rro_ng"] = (self._mark, point, ticket)
        return candidate

    def _internal_tell_candidate(self, candidate: p.Parameter, loss: float) -> None:
        self._untold.pop(candidate.uid, None)
        study = self._started()
        value, constraints = self._result(study, candidate, loss)
        notes = private.notes(candidate)
        mark, point, ticket = notes.get("rro_ng", (None, None, None))
        if mark == self._mark:
            notes["rro_ng_told"] = True  # its ticket stays, for a dump that still waits for it
            # In format 1 a candidate has a key in place of a ticket.
            if isinstance(ticket, int) and study.is_out_at(ticket, point):
                study.tell(ticket, value, constraints)
                return
        elif point is None:
            point = self._layout.point(candidate)
        study.inject(point, value, constraints)

    def _internal_tell_not_asked(self, candidate: p.Parameter, loss: float) -> None:
        notes = private.notes(candidate)
        if notes.get("rro_ng", [None])[0] == self._mark and "rro_ng_told" not in notes:
            private.count_as_asked(self)
        self._internal_tell_candidate(candidate, loss)

    def _result(
        self, study: UnboundedSearch, candidate: p.Parameter, loss: float
    ) -> tuple[float | Floats, Floats | None]:
        """A value and constraint values for the core, from a `loss` with Nevergrad's penalties."""
        violations, count = self._violations, study.optimizer.constraints
        is_modelled = violations is not None and len(violations) > 0
        if is_modelled or self._front is not None:
            is_rejected = candidate.loss is None or not candidate.satisfies_constraints()
            loss = np.inf if is_rejected else float(candidate.loss)  # type: ignore[arg-type]
        if violations is not None and is_modelled:
            if len(violations) != count != 1:
                # Lists whose length varies are taken as one constraint, their largest value.
                count = 1 if count else len(violations)
                study.expect_constraints(count)
            if count == 1:
                violations = violations.max(keepdims=True)
        else:
            violations = np.zeros(count) if count else None
        if loss == np.inf:  # a cheap constraint has rejected the point
            rejected = loss if self._front is None else np.full(self.num_objectives, loss)
            return rejected, np.full(count, np.nan) if count else None
        if self._front is not None:
            return np.where(np.isfinite(candidate.losses), candidate.losses, np.nan), violations
        return (loss if loss < _WORST_LOSS else np.nan), violations

    def _notice_new_constraints(self) -> None:
        """After a constraint is added, stop chasing and recommending points that break it."""
        count = self._layout.count_constraints()
        if count == self._constraints:
            return
        self._constraints, self.skip_constraints = count, False
        if self._front is not None:
            feasible = list(filter(self._feasible, self._front.candidates))
            if len(feasible) < len(self._front.candidates):
                self._start_front(self._front, feasible)
            return
        # Nevergrad recomputes its bests from the archive at times, so that must forget them too.
        entries = self.archive.bytesdict
        for key in [key for key, entry in entries.items() if not self._feasible(entry.parameter)]:
            del entries[key]
        if all(self._feasible(best.parameter) for best in self.current_bests.values()):
            return
        nothing = utils.MultiValue(self.parametrization, np.inf, reference=self.parametrization)
        for name in self.current_bests:
            self.current_bests[name] = min(
                entries.values(), key=lambda entry: entry.get_estimation(name), default=nothing
            )
        if self._study is not None:
            self._study.start_over(self._archived())

    def _archived(self) -> list[tuple[Floats, float]]:
        """The points in Nevergrad's archive that did not fail, each with its mean loss."""
        entries = [entry for entry in self.archive.values() if entry.mean < _WORST_LOSS]
        return [(self._layout.point(entry.parameter), entry.mean) for entry in entries]

    def _feasible(self, candidate: p.Parameter) -> bool:
        """By today's constraints: a candidate carries those of the time that it was made."""
        return self._layout.candidate(self._layout.point(candidate)).satisfies_constraints()


def _flat_violations(given: Any) -> Floats:
    """`(k,)` values. NaN becomes infinity, or Nevergrad would count the point as feasible."""
    parts = given if isinstance(given, list | tuple) else [given]
    flat = [checks.real_array("constraint_violation", part).ravel() for part in parts]
    return np.asarray(np.fmin(joined(flat), np.inf))
