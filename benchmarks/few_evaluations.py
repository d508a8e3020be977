"""AdaptiveRRO beside the leading solvers, with 10 to 100 evaluations for each variable.

Run: python benchmarks/few_evaluations.py [--parts reporting tuning]

It needs the `benchmarks` extra, and the programs `ngspice` and `ccx`. The rivals' runs are stored
(see small_budgets/stored.py), so only ours are made. The search was tuned on the part "tuning", and
the manual reports the other.
"""

import functools
import time
import zlib
from typing import NamedTuple

import numpy as np
import runs
from common import Bars
from small_budgets import rivals, stored
from small_budgets.problems import APPLICATIONS, BBOB, DESIGNS, PARTS

from rro_ng.report.tables import as_text

#: Our runs on each problem.
SEEDS = {BBOB: 1, APPLICATIONS: 2, DESIGNS: 3}
#: The share of pairs that we should win, against all rivals but these.
BAR, OTHER_BARS = 0.6, {"TPE, 16 workers": 0.75}
#: Values that agree to this share of their size are a draw.
DRAW = 1e-8


class Task(NamedTuple):
    solver: str
    problem: str
    size: int
    workers: int
    repetition: int


def score(task):
    """The best values on the way. Up to 50 D, the budget does not change a run's course."""
    solver = functools.partial(rivals.ours, workers=task.workers)
    seed = zlib.crc32(task.problem.encode()) + task.repetition
    run = stored.finished_run(solver, task.problem, task.size, seed)
    return {str(size): repr(run.best(size)) for size in (*stored.SIZES, 100) if size <= task.size}


def tasks_of(part, rival, name):
    family = PARTS[part][name].family
    size = 25 if family == DESIGNS else 100 if rival == "BiteOpt" else 50
    workers = 16 if "16 workers" in rival else 1
    return [Task(runs.OURS, name, size, workers, seed) for seed in range(SEEDS[family])]


def share_won(own, theirs):
    """Over all pairs of one run of each. A draw counts half, as do two runs with no result."""
    own = np.array(own)[:, None]
    return float(np.where(np.isclose(own, theirs, rtol=DRAW, atol=0), 0.5, own < theirs).mean())


def compare(part, flags, bars):
    theirs = {key: bests for key, bests in stored.read().items() if key[1] in PARTS[part]}
    tasks = [task for rival, name, _ in theirs for task in tasks_of(part, rival, name)]
    scores = runs.scores_of(tasks, score, "few-evaluations", flags)
    shares = {}
    for (rival, name, size), bests in theirs.items():
        own = [float(scores[task][str(size)]) for task in tasks_of(part, rival, name)]
        by_size = shares.setdefault((PARTS[part][name].family, rival), {})
        by_size.setdefault(size, []).append(share_won(own, bests))
    rows = []
    for (family, rival), by_size in sorted(shares.items()):
        row = {"problems": family, "rival": rival, "count": len(next(iter(by_size.values())))}
        row |= {f"{size} D": "" for size in (*stored.SIZES, 100)}
        for size, won in by_size.items():
            row[f"{size} D"] = f"{np.mean(won):.0%}"
            what = f"{family}, {size} D, against {rival}"
            if rival == "random":
                bars.at_least(f"{what}: the worst problem", min(won), 0.5)
            else:
                bars.at_least(what, np.mean(won), OTHER_BARS.get(rival, BAR))
        rows.append(row)
    print(f"Pairs of runs that we win, on the part '{part}':\n\n{as_text(rows, 'github')}\n")


def own_time(solver):
    """Processor seconds for each evaluation of a quick function of 8 variables, at 25 D."""
    stored.finished_run(solver, "slide", 4, 0)  # This loads the solver's libraries.
    start = time.process_time()
    count = sum(len(stored.finished_run(solver, "slide", 25, seed).values) for seed in range(2))
    return (time.process_time() - start) / count


if __name__ == "__main__":
    arguments, figures = runs.arguments(__doc__, parts=(*PARTS, "time")), Bars()
    for chosen in arguments.parts:
        if chosen in PARTS:
            compare(chosen, arguments, figures)
    if "time" in arguments.parts:
        own, other = own_time(rivals.ours), own_time(rivals.bads)
        figures.note("our milliseconds for an evaluation", 1000 * own)
        figures.at_most("our time over that of BADS", own / other, 0.5)
    figures.finish()
