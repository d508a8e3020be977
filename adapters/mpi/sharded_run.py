"""One rank's part of a sharded flock, and the daily meeting of all the parts."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from rro_ng.algorithms.raven.flock import RavenParameters, recruit
from rro_ng.algorithms.raven.shard import Shard
from rro_ng.arrays import Floats, Ints
from rro_ng.driving.progress import Progress
from rro_ng.driving.result import History, Result, attach_result
from rro_ng.driving.run_state import RunState
from rro_ng.driving.signals import Interrupts
from rro_ng.driving.stopping import EarlyFailures, Rules
from rro_ng.errors import InputError
from rro_ng.evaluation.evaluators import Evaluator, even_sizes
from rro_ng.spaces import Space
from rro_ng.spaces.box import Box
from rro_ng.spaces.start import around
from rro_ng.state import Stateful, stream
from rro_ng.storage.checkpoint import Checkpoint

from . import runtime
from .collective import raise_first

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


#: Ranks poll this long at a meeting: they arrive close together, and a sleeper holds up the rest.
_SPIN_SECONDS = 0.005


class FlockPart(Stateful, stored_as="Part"):
    """What one rank saves. `shared` and `history` are the same on every rank.

    Args:
        x0: The whole flock's `(n, D)` starting points, inside the box.
        step: `(D,)` distances from them, within which the other ravens start.
    """

    def __init__(
        self,
        box: Box,
        params: RavenParameters,
        *,
        seed: Ints,
        rank: int,
        ranks: int,
        x0: Floats | None,
        step: Floats | None,
        constraints: int,
        space: Space | None,
    ) -> None:
        self.params = params
        self.sizes = even_sizes(params.population, ranks)
        self.shared = stream(np.random.default_rng(seed))
        self.history = History()
        self.dawns = 0
        own_start, home = None, None
        if x0 is not None:
            if len(x0) > params.population:
                raise InputError(
                    f"x0 has {len(x0)} rows, but the population is {params.population}: "
                    f"give fewer rows, or leave the population's size unset"
                )
            rows = x0[sum(self.sizes[:rank]) :][: self.sizes[rank]]
            own_start = rows if len(rows) else None
            if step is not None:  # around all of x0, though this rank may have none of it
                reach = step if space is None else np.maximum(step, space.spacing(x0[0]))
                home = around(x0, reach, box)
        shard = Shard(
            box,
            # A rank with no raven keeps one that never flies, since its share of the budget is 0.
            dataclasses.replace(params, population=max(1, self.sizes[rank])),
            rng=[*seed, rank + 1],
            x0=own_start,
            home=home,
            step=step,
            constraints=constraints,
            space=space,
        )
        shard.join(box.uniform(self.shared, 1)[0], params.population)
        self.search = RunState(shard)


@dataclasses.dataclass(frozen=True)
class Meeting:
    """What all ranks know after meeting.

    Attributes:
        best: The best feasible value.
        alarm: Whether some rank has an error to raise.
        save: Whether a checkpoint is due.
        rule: The rule that ends the run, or "".
    """

    evaluations: int
    failed: int
    best: float
    alarm: bool
    save: bool
    rule: str


class ShardedRun:
    """Flies one rank's part of the flock, in step with the other ranks."""

    def __init__(self, ranks: "Intracomm", part: FlockPart, rules: Rules) -> None:
        self.ranks, self.part, self.rules = ranks, part, rules
        assert isinstance(part.search.optimizer, Shard)
        self._shard = part.search.optimizer
        self._size = part.sizes[ranks.rank]
        self._shard.budget = self._share(rules.budget)
        self._is_raven = np.arange(max(part.sizes)) < np.array(part.sizes)[:, None]
        self._early_failures = EarlyFailures(rules.budget, ranks.size)

    def drive(
        self,
        evaluator: Evaluator,
        interrupts: Interrupts,
        *,
        store: Checkpoint | None,
        skip: bool,
        bar: Progress,
    ) -> Result:
        """Fly and meet, day by day, until a rule or an error ends the run. Collective."""
        is_root = self.ranks.rank == 0
        while True:
            try:
                self._fly(evaluator, interrupts, skip)
                error = interrupts.take()
            except BaseException as caught:
                error = caught
            is_due = is_root and store is not None and store.due
            meeting = self._meet(alarm=error is not None, save=is_due)
            bar.show(meeting.evaluations, meeting.best, failed=meeting.failed)
            if self.rules.callback is not None and not meeting.alarm:
                meeting, error = self._call_back(meeting)
            if store is not None and (meeting.save or meeting.alarm or meeting.rule):
                parts = self.ranks.gather(self.part)
                if is_root:
                    store.save(parts)
            if meeting.alarm:
                self._raise(error)
            if meeting.rule == "failures" and is_root:
                self._early_failures.warn(self.part.search.first_trace)
            if meeting.rule:
                return self._result(meeting.rule)

    def _fly(self, evaluator: Evaluator, interrupts: Interrupts, skip: bool) -> None:
        """Go on until the next dawn, or until this rank's budget or the time is spent."""
        if self.rules.reached(self.part.history.best):
            return
        while not (self._finished() or self._shard.waits(self.part.dawns)):
            self.part.search.evaluate_batch(
                evaluator, interrupts, carry_on=self._in_time, skip=skip
            )
            if not self._in_time():
                return

    def _meet(self, *, alarm: bool, save: bool) -> Meeting:
        """Pool the ranks' news. If all have come to the end of their day, start the next."""
        shard, part = self._shard, self.part
        news = [shard.evaluations, part.search.failed, part.search.best_feasible]
        news += [self._finished(), alarm, save, not self._in_time()]
        row = np.full(len(news) + max(part.sizes), np.inf)
        row[: len(news) + self._size] = [*news, *shard.personal_bests[: self._size]]
        table = np.empty((self.ranks.size, len(row)))
        runtime.finish(self.ranks.Iallgather(row, table), _SPIN_SECONDS)
        evaluations, failures, bests, finished, alarms, saves, late = table[:, : len(news)].T
        total, failed, best = int(evaluations.sum()), int(failures.sum()), float(bests.min())

        rule = "max_time" if late.any() else ""
        if not (rule or alarms.any()):
            if best < part.history.best:
                part.history.add(total - 1, np.array([best]))
            if self.rules.reached(best):
                rule = "target"
            elif finished.all():
                rule = self.rules.met(total, 0, best, between=False) or "max_iterations"
            else:
                self._dawn(table[:, len(news) :])
                if self._early_failures.left(total, failed) <= 0:
                    rule = "failures"
        return Meeting(
            evaluations=total,
            failed=failed,
            best=best,
            alarm=bool(alarms.any()),
            save=bool(saves.any()),
            rule=rule,
        )

    def _call_back(self, meeting: Meeting) -> tuple[Meeting, BaseException | None]:
        """The meeting as rank 0's callback leaves it, and there its error. Collective."""
        so_far = self._result("")
        error, stops = None, False
        if self.ranks.rank == 0:
            try:
                stops = self.rules.callback_stops(so_far)
            except BaseException as caught:
                error = caught
        alarm, stops = self.ranks.bcast((error is not None, stops))
        rule = meeting.rule or ("callback" if stops else "")
        return dataclasses.replace(meeting, alarm=alarm, rule=rule), error

    def _raise(self, error: BaseException | None) -> None:
        """Raise some rank's error on all of them, with the result so far. Collective."""
        so_far = self._result("error")
        try:
            raise_first(self.ranks, error)
        except BaseException as raised:
            attach_result(raised, so_far, best=so_far)
            raise

    def _result(self, rule: str) -> Result:
        """The same on every rank. Collective."""
        search = self.part.search
        own = dataclasses.replace(search.result(self.rules, rule), history=np.empty((0, 2)))
        results, reasons = zip(*self.ranks.allgather((own, search.first_reason)), strict=True)
        best: Result = min(
            results, key=lambda each: (each.constr_violation, each.fun, np.isnan(each.x).any())
        )
        evaluations = sum(each.nfev for each in results)
        history = self.part.history.through(evaluations)
        if not best.constr_violation:
            history[-1:, 1] = best.fun
        whole = dataclasses.replace(
            best,
            nfev=evaluations,
            nit=max(each.nit for each in results),
            history=history,
            nfail=sum(each.nfail for each in results),
        )
        return self.rules.judged(whole, rule, next(filter(None, reasons), ""), self._shard.goal)

    def _dawn(self, personal_bests: Floats) -> None:
        """Flores' equation 15: agree on the leader, then on who follows it."""
        part, rank = self.part, self.ranks.rank
        leader = self._shard.own_leader.copy()
        self.ranks.Bcast(leader, root=int(personal_bests.min(axis=1).argmin()))  # all have just met
        follows = recruit(part.params, personal_bests[self._is_raven], part.shared)
        self._shard.brief(leader, follows[sum(part.sizes[:rank]) :][: self._size])
        part.dawns += 1

    def _share(self, budget: int | None) -> int | None:
        """This rank's part of the budget, in proportion to its ravens."""
        if budget is None:
            return None if self._size else 0
        before, flock = sum(self.part.sizes[: self.ranks.rank]), sum(self.part.sizes)

        def rounded_up(ravens: int) -> int:
            return (budget * ravens + flock - 1) // flock

        return rounded_up(before + self._size) - rounded_up(before)

    def _finished(self) -> bool:
        shard = self._shard
        spent = shard.budget is not None and shard.evaluations >= shard.budget
        return spent or shard.iteration >= self.rules.max_iterations

    def _in_time(self) -> bool:
        return not self.rules.out_of_time()
