"""AdaptiveRRO's state in formats 1 and 2, which had no archive and no portfolio tables.

The incumbent, the counts and the pending points carry over, and so do the solvers that have learnt
something. Pending points no longer belong to a solver: their results go into the archive, where a
solver that asks for them again finds them. A search along axes or for scales starts again.
"""

from typing import Any

import numpy as np

from rro_ng.algorithms.adaptive import AdaptiveRavens
from rro_ng.algorithms.adaptive.archive import Archive, keys_of, ranked
from rro_ng.algorithms.adaptive.context import Sample, SearchContext
from rro_ng.algorithms.adaptive.parameters import AdaptiveParameters
from rro_ng.algorithms.adaptive.portfolios import PORTFOLIOS, portfolio_for
from rro_ng.algorithms.adaptive.scheduler import Scheduler
from rro_ng.algorithms.adaptive.solver_run import Proposal, SolverRun
from rro_ng.arrays import Floats
from rro_ng.models.lag import Lag
from rro_ng.spaces.lattice import Lattice
from rro_ng.state import Retired, migration, retire

from . import adaptive_solvers

retire(1, "Planner", "Flock", "Descent", "Leaps")
retire(2, "Scheduler", "ConstrainedScheduler", "IntegerScheduler", "NoisyScheduler")
retire(2, "Restarts", "DiscreteRestarts", "ConstrainedRestarts", "IntegerRestarts", "NoisyRestarts")
retire(2, "Errands", "ConstrainedErrands", "IntegerErrands", "Accounts", "ConstrainedAccounts")
retire(2, "Knowledge", "Habits", "Cache", "Seat", "Proposal")

Fields = dict[str, Any]

#: The row that has taken over each kind of search.
_ROWS = {
    "scouting": "initial design",
    "scales": "scale search",
    "start": "descent from start",
    "axes": "axis search",
    "polish": "polish",
    "descend": "polish",
    "coordinates": "coordinate search",
    "leaps": "coordinate search",
    "refine": "refining strategy",
    "converge": "refining strategy",
    "wide": "wide strategy",
    "small": "small strategy",
    "near": "nearby strategy",
    "differential": "differential evolution",
    "drop": "multistart",
    "hop": "basin hop",
    "finish": "final polish",
    "reals": "final strategy",
}
#: The attributes of the machine that only an older format has.
_GONE = (
    *("_limits", "_start", "_planner", "_flock", "_loners", "_errands", "_sent", "_sizes"),
    *("_scale", "_cache", "_tickets", "_issued", "_in_a_row"),
)


@migration(AdaptiveParameters)
def _add_the_switch_for_evolution(params: AdaptiveParameters, version: int) -> None:
    vars(params).setdefault("difference_flights", True)


@migration(AdaptiveRavens)
def _rebuild_on_an_archive(machine: AdaptiveRavens, version: int) -> None:
    if version >= 3:
        return
    stored = vars(machine)
    old = _read_format_1(stored) if version == 1 else _read_format_2(stored)
    context = _context(machine, old["knowledge"])
    portfolio = portfolio_for(machine.goal, machine.constraints, machine.noisy, context.lattice)
    scheduler = _scheduler(portfolio, context, old)

    def pending(points: Floats) -> Proposal:
        proposal = Proposal.outside(points, sent_at=scheduler.clock)
        evaluated = context.snap(context.limits.clip(points.copy()))
        proposal.keys = keys_of(evaluated)
        return proposal

    batch = stored["_batch"]
    parts = [] if batch is None else [pending(batch / context.units)]
    for name in _GONE:
        stored.pop(name, None)
    stored.update(
        _scheduler=scheduler,
        _parts=parts,
        _told_early=[],
        _waiting={},
        _lag=Lag(stored.get("_lag", 0.0)),
        _issued_in_a_row=0,
        _iteration_ends=stored.get("_iteration_ends", 0),
        _is_used_up=False,
    )


def _read_format_1(stored: Fields) -> Fields:
    planner = stored["_planner"].fields
    knowledge = {
        "limits": stored["_limits"],
        "_home": planner["_home"],
        "point": planner["point"],
        "value": planner["value"],
        "flat_axes": planner["flat_axes"],
    }
    flocks = [] if stored["_flock"] is None else [stored["_flock"]]
    return {
        "knowledge": knowledge,
        "solvers": [*stored["_loners"], *flocks],
        "queue": stored["_errands"],
        "runs": {"wide strategy": planner["_wide_flocks"], "short evolution": 1},
        "champion": planner["_champion"],
        "best_ended": planner["_settled"],
        "has_begun": stored["iteration"] > 0,
        "is_opening": False,
        "clock": stored["evaluations"],
        "earlier": None,
    }


def _read_format_2(stored: Fields) -> Fields:
    scheduler = stored["_scheduler"].fields
    restarts, errands = scheduler["restarts"].fields, scheduler["errands"].fields
    solvers = [seat.fields["component"] for seat in scheduler["_seats"]]
    evolutions, opens_short = restarts["differential_runs"], restarts["opens_short"]
    runs = {
        "noisy strategy" if stored["noisy"] else "wide strategy": restarts["wide_runs"],
        "short evolution": int(evolutions > 0 or not opens_short),
        "differential evolution": evolutions - opens_short,
        "polish": restarts.get("_descents", 0),
    }
    return {
        "knowledge": restarts["knowledge"].fields,
        "solvers": solvers,
        "queue": errands["queue"],
        "runs": runs,
        "champion": scheduler["accounts"].fields["champion"],
        "best_ended": errands["followed_up"],
        "has_begun": all(solver.kind != "Scouting" for solver in solvers),
        "is_opening": scheduler["_is_opening"],
        "clock": scheduler["clock"],
        "earlier": scheduler.get("_earlier"),
    }


def _context(machine: AdaptiveRavens, known: Fields) -> SearchContext:
    stored = vars(machine)
    units, space = stored["_scale"], machine.space
    lattice = None if space is None else Lattice(space, free=stored["_free"], scale=units)
    is_discrete = lattice is not None and bool(lattice.discrete.all())
    context = SearchContext(
        params=machine.params,
        goal=machine.goal,
        constraints=machine.constraints,
        noisy=machine.noisy,
        archive=Archive(known["point"], constraints=machine.constraints, is_discrete=is_discrete),
        units=units,
        box=stored["_box"],
        limits=known["limits"],
        home=known["_home"],
        lattice=lattice,
        starts=stored["_x0"] / units,
        scales=known.get("scales", np.ones(len(units))),
        workers=machine.workers,
        is_box_generous=known.get("is_box_generous", False),
        flat_axes=known["flat_axes"],
    )
    context.precision = known.get("precision", context.precision)
    if known.get("start_value", np.inf) < np.inf:
        context.good_start = Sample(known["start"], known["start_value"])
    if known["value"] < np.inf and not machine.constraints:
        _add_rows(context, known["point"][None], np.array([[known["value"]]]))
    context.archive.best_value = known["value"]
    return context


def _scheduler(portfolio: str, context: SearchContext, old: Fields) -> Scheduler:
    scheduler = Scheduler(portfolio, context)
    scheduler.clock = old["clock"]
    if not old["has_begun"]:
        return scheduler
    context.runs = {name: count for name, count in old["runs"].items() if count > 0}
    context.estimate = old["earlier"] and old["earlier"].or_better(None)
    queue = [_ROWS[kind] for kind in old["queue"]]
    for stored in old["solvers"]:
        name = _row_of(stored, context)
        solver = adaptive_solvers.revived(stored, context)
        if solver is None or name not in scheduler.shares.usage:
            queue.insert(0, name)
            continue
        if "_past_points" in stored.fields:
            _add_rows(context, stored.fields["_past_points"], stored.fields["_past_outputs"])
        row = PORTFOLIOS[portfolio].row(name)
        head_start = row.head_start(context) if row.head_start else 0.0
        number = max(0, context.runs.get(name, 0) - 1)
        run = SolverRun(solver, row.slot, number, head_start, lag=Lag(context.workers - 1))
        run.give_up()
        scheduler.add(row, run)
    scheduler.queue = [name for name in dict.fromkeys(queue) if name in scheduler.shares.usage]
    scheduler.shares.finder = _ROWS.get(old["champion"], "")
    is_opening = old["is_opening"] and "short evolution" in scheduler.running
    scheduler.phase = "opening" if is_opening else "main"
    vars(scheduler).update(_best_ended=old["best_ended"], _phase_rows=["short evolution"])
    return scheduler


def _row_of(solver: Retired, context: SearchContext) -> str:
    if context.noisy:
        return "noisy strategy"
    name = _ROWS[solver.fields["kind"]]
    is_first_evolution = name == "differential evolution" and name not in context.runs
    return "short evolution" if is_first_evolution else name


def _add_rows(context: SearchContext, points: Floats, outputs: Floats) -> None:
    points = context.snap(points)
    values = ranked(context.goal, outputs[:, 0], outputs[:, 1:] if context.constraints else None)
    context.archive.add(keys_of(points), points, outputs, values)
