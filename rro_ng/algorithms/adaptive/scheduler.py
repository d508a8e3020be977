"""Which solver gets a free worker, and which solver a result goes back to."""

import math

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.models.lag import Lag
from rro_ng.state import Stateful

from .budget import BudgetShares
from .context import SearchContext
from .portfolios import PORTFOLIOS
from .portfolios.table import FOLLOW_UP, OUTSIDE, Phase, Row, SolverEnd
from .solver_run import Proposal, SolverRun
from .solvers.base import Feedback, Status

#: A result is new if it is lower by more than this share, which rounding cannot explain.
_LEAST_GAIN = 1e-11


class Scheduler(Stateful):
    """Runs the rows of a portfolio, with at most one solver for each row at a time.

    A free worker goes to the row that is furthest below its share and has a use for it. If none
    has, it gets a random point.

    Attributes:
        clock: The count of results from workers.
        phase: None until the first point is asked for.
        running: The solvers by the names of their rows.
        queue: The rows that are to run once, as soon as their slots are free.
    """

    def __init__(self, portfolio: str, context: SearchContext) -> None:
        self.context = context
        self.clock = 0
        self.phase: Phase | None = None
        self.running: dict[str, SolverRun] = {}
        self.queue: list[str] = []
        rows = [row for row in PORTFOLIOS[portfolio].rows if row.needs(context)]
        self.shares = BudgetShares({row.name: row.share for row in rows})
        self._portfolio = portfolio
        self._phase_rows: list[str] = []  # The design or the opening lasts until these have ended.
        self._best_ended = math.inf  # This is the best result of the solvers that have ended.

    def propose(self, rng: np.random.Generator, limit: int | None) -> Proposal:
        """The most urgent points: at least one, and at most `limit`."""
        context = self.context
        self._end_long_waits()
        self._update_phase()
        candidates = self._candidates()
        for name in sorted(candidates, key=self._urgency):
            run = self.running.get(name) or self._start(name, rng, candidates)
            if run is None:
                continue
            points, tags = run.solver.ask(context, rng, limit)
            run.is_waiting = not len(points)
            if len(points):
                self._charge(name, run, len(points))
                return Proposal(points, tags, name, run.number, run.solver.round, self.clock)
        points = context.window(context.scales).uniform(rng, limit or 1)
        return Proposal.outside(points, sent_at=self.clock)

    def deliver(self, proposal: Proposal, outputs: Floats, values: Floats) -> None:
        """Hand results to their solver. Call `advance` once all that have come are delivered."""
        context, run = self.context, self._run_of(proposal)
        best = context.archive.best_value
        if run is None:
            if self.phase != "design" and values.min() <= best and self._is_new(best):
                self._follow_up(OUTSIDE, best, "stalled")
            return
        penalty = context.archive.penalty
        is_one_value = outputs.shape[1] == 1 and context.goal.name == "value"
        if penalty < math.inf and is_one_value and not context.noisy:
            values = np.where(values == penalty, np.inf, values)
            outputs = values[:, None]
        run.has_news = True
        run.solver.tell(Feedback(proposal.round, proposal.tags, proposal.points, values, outputs))
        if run.solver.value <= best and self._is_new(best):
            context.leader = proposal.name
            if run.slot != FOLLOW_UP:
                self.shares.finder = proposal.name

    def note_arrival(self, proposal: Proposal) -> None:
        """A worker has returned one point, on its own."""
        if (run := self._run_of(proposal)) is not None:
            run.lag.observe(self.clock - proposal.sent_at)
        self.clock += 1

    def note_loss(self, proposal: Proposal) -> None:
        """The result of this one point will never come."""
        if (run := self._run_of(proposal)) is not None:
            run.solver.pending -= 1
            if run.solver.pending <= 0:
                run.give_up()

    def give_up(self, proposal: Proposal) -> None:
        """The owner of these points is to wait for none of its own any longer."""
        if (run := self._run_of(proposal)) is not None:
            run.give_up()

    def advance(self) -> None:
        """Let each solver with news move on, and follow up those that have ended."""
        for name, run in list(self.running.items()):
            solver = run.solver
            if run.has_news and not solver.done:
                run.has_news = False
                solver.advance(self.context)
            if solver.done:
                del self.running[name]
                if solver.was_promising is not None:
                    self.shares.adapt(name, was_promising=solver.was_promising)
                self._follow_up(name, solver.value, solver.status)

    def add(self, row: Row, run: SolverRun) -> None:
        """Take a solver that has been started for a row."""
        self.running[row.name] = run
        self.context.runs[row.name] = run.number + 1

    @property
    def _rows(self) -> list[Row]:
        return [row for row in PORTFOLIOS[self._portfolio].rows if row.name in self.shares.usage]

    def _update_phase(self) -> None:
        if self.phase is None:
            self._enter("design")
        if self.phase == "design" and self._is_phase_over():
            self._enter("opening")
        if self.phase == "opening" and self._is_phase_over():
            self._enter("main")
        is_ending = self.context.left < PORTFOLIOS[self._portfolio].final_evaluations(self.context)
        if is_ending and self.phase in ("opening", "main"):
            self._enter("final")
            self.shares.reset()  # Rows that have not run yet are not to catch up now.
        elif not is_ending and self.phase == "final":  # The budget has been raised.
            self._enter("main")

    def _enter(self, phase: Phase) -> None:
        self.phase = phase
        rows = [] if phase == "main" else self._rows
        self._phase_rows = [row.name for row in rows if getattr(row, phase)(self.context)]
        self.queue += [name for name in self._phase_rows if name not in self.queue]

    def _is_phase_over(self) -> bool:
        return not any(
            name in self.queue or (name in self.running and not self.running[name].solver.is_slow)
            for name in self._phase_rows
        )

    def _candidates(self) -> list[str]:
        """The rows that are running or may start: first those of the queue, then by the table."""
        names = list(dict.fromkeys([*self.queue, *self.running]))
        if self.phase in ("main", "final"):
            rows = [row for row in self._rows_with_free_slots() if row.name not in names]
            names += [row.name for row in rows if row.main(self.context)]
        return names

    def _rows_with_free_slots(self) -> list[Row]:
        rows = self._rows
        if not self.context.is_parallel:
            taken = self._taken_slots()
            return [row for row in rows if row.slot not in taken]
        busy = [name for name, run in self.running.items() if not run.solver.is_slow]
        taken = [row.parallel_slot for row in rows if row.parallel_slot and row.name in busy]
        return [row for row in rows if row.parallel_slot not in taken]

    def _taken_slots(self) -> list[str]:
        return [run.slot for run in self.running.values() if not run.solver.is_slow]

    def _urgency(self, name: str) -> float:
        """Lower goes first: the queue, then the longest head start, and then the least usage."""
        run = self.running.get(name)
        if run is None:
            return -math.inf if name in self.queue else self.shares.usage[name]
        return -run.head_start if run.head_start > 0 else self.shares.usage[name]

    def _start(self, name: str, rng: np.random.Generator, others: list[str]) -> SolverRun | None:
        """A new solver for a row, or None if that has to stay in the queue."""
        context, row = self.context, PORTFOLIOS[self._portfolio].row(name)
        if name in self.queue:
            has_incumbent = self.phase != "design" and context.archive.best_value < math.inf
            if row.slot in self._taken_slots() or (row.slot == FOLLOW_UP and not has_incumbent):
                return None
            self.shares.join(name, [other for other in others if other not in self.queue])
            self.queue.remove(name)
        run = SolverRun(
            row.start(context, rng),
            slot=row.slot,
            number=context.runs.get(name, 0),
            head_start=row.head_start(context) if row.head_start else 0.0,
            lag=Lag(context.workers - 1),
        )
        self.add(row, run)
        return run

    def _charge(self, name: str, run: SolverRun, evaluations: int) -> None:
        run.last_sent_at = self.clock
        if run.head_start > 0:
            run.head_start -= evaluations
            return
        holds = run.solver.value <= self.context.archive.best_value and not run.solver.is_slow
        is_parallel = self.context.is_parallel
        bonus = PORTFOLIOS[self._portfolio].row(name).parallel_bonus if is_parallel else 1.0
        self.shares.charge(name, evaluations / bonus, holds_incumbent=holds)

    def _follow_up(self, name: str, value: float, status: Status) -> None:
        """Queue the rows that the table starts after such an end."""
        is_best = value <= self.context.archive.best_value
        ending = SolverEnd(name, status, is_new=self._is_new(value), is_best=is_best)
        self._best_ended = min(self._best_ended, value)
        for row in self._rows:
            if row.after and row.name not in self.queue and row.after(self.context, ending):
                self.queue.append(row.name)

    def _is_new(self, value: float) -> bool:
        return self._best_ended - value > _LEAST_GAIN * abs(value)

    def _end_long_waits(self) -> None:
        has_news = False
        for run in self.running.values():
            if run.is_overdue(self.clock):
                run.give_up()
            has_news |= run.has_news or run.solver.done
        if has_news:
            self.advance()

    def _run_of(self, proposal: Proposal) -> SolverRun | None:
        run = self.running.get(proposal.name)
        return run if run is not None and run.number == proposal.number else None
