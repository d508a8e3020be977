"""AdaptiveRRO beside its peers on BBOB and MA-BBOB, and what each of its parts is worth.

Run: python benchmarks/adaptive.py --workers 2

It resumes from its journal. Instances 1 to 5 of BBOB and 1 to 100 of MA-BBOB were used for
tuning, so it uses none of them.
"""

import functools
from typing import NamedTuple

import ioh
import numpy as np
import peers
import runs
from common import Bars
from runs import OURS

from rro_ng.driving.seeds import run_seed
from rro_ng.report.comparison import mean_interval
from rro_ng.report.tables import as_text

BBOB, MIXTURES = range(1, 25), range(101, 161)
SWITCHES = ("adapt_shape", "restarts", "model_flights", "gradient_flights", "axis_flights")
SWITCHES += ("difference_flights",)
#: Version 0.1.0 on BBOB instances 6 to 15, by dimension. We may fall 0.01 below it.
RELEASED = {2: 0.867, 5: 0.770, 10: 0.719, 20: 0.665}


class Setting(NamedTuple):
    """One comparison. `solvers` maps each to its runs on a problem, and ours comes first."""

    title: str
    dimension: int
    budget: int
    solvers: dict[str, int]
    bar: float = 0
    workers: int = 1
    suite: str = "BBOB"


_WITHOUT = {f"{OURS} without {switch}": 2 for switch in SWITCHES}
PARTS = {
    "mixtures": [
        Setting(f"MA-BBOB, D = {d}", d, 2000 * d, {OURS: 2, "BIPOP": 1}, 1.1, suite="MA-BBOB")
        for d in (3, 5)
    ],
    "bbob": [
        Setting("D = 2", 2, 4000, {OURS: 10, "BIPOP": 5, "lq-CMA-ES": 2}, 1),
        Setting("D = 5", 5, 10_000, {OURS: 10, "BIPOP": 5, "lq-CMA-ES": 2}, 1),
        Setting("D = 10", 10, 20_000, {OURS: 10, "BIPOP": 2}, 1),
        Setting("D = 20", 20, 40_000, {OURS: 5, "BIPOP": 2}, 1),
    ],
    "ablation": [Setting("ablation, D = 5", 5, 10_000, {OURS: 10, **_WITHOUT})],
}


class Task(NamedTuple):
    solver: str
    suite: str
    dimension: int
    budget: int
    workers: int
    function: int
    instance: int


def tasks_of(setting, solver):
    """A row for each problem. A mixture has no instances, so there they only change the seed."""
    facts = (solver, setting.suite, setting.dimension, setting.budget, setting.workers)
    instances = range(6, 6 + setting.solvers[solver])
    functions = BBOB if setting.suite == "BBOB" else MIXTURES
    return [[Task(*facts, function, instance) for instance in instances] for function in functions]


def solver_of(task):
    name, _, switch = task.solver.partition(" without ")
    if name == OURS:
        switches = {switch: False} if switch else {}
        return functools.partial(peers.ours, workers=task.workers, **switches)
    return peers.SOLVERS[name]


def score(task):
    if task.suite == "BBOB":
        problem = ioh.get_problem(task.function, task.instance, task.dimension)
    else:
        problem = ioh.problem.ManyAffine(task.function, task.dimension)
    watched = peers.Watched.of_ioh(problem, task.budget)
    return watched.run(solver_of(task), run_seed(0, *task)).aocc


def with_interval(grid):
    return "{:.3f} ± {:.3f}".format(*mean_interval(grid))


def losses_of(leads):
    """The functions on which we are behind by more than 0.05."""
    behind = zip(BBOB, leads.mean(axis=1), strict=True)
    return ", ".join(f"f{function} ({lead:.2f})" for function, lead in behind if lead < -0.05)


def publish(settings, scores):
    bars, rows = Bars(), []
    for setting in settings:
        own = None
        for solver in setting.solvers:
            grid = np.array([[scores[task] for task in row] for row in tasks_of(setting, solver)])
            row = {"setting": setting.title, "solver": solver, "runs": grid.size}
            row |= {"AOCC": with_interval(grid), "our lead": "", "behind on": ""}
            rows.append(row)
            if own is None:
                own = grid
                continue
            leads = own[:, : grid.shape[1]] - grid  # on the instances that both ran
            row["our lead"] = with_interval(leads)
            if setting.bar:
                row["behind on"] = losses_of(leads) if setting.suite == "BBOB" else ""
                ratio = own.mean() / grid.mean()
                bars.at_least(f"{setting.title}: over {solver}", ratio, setting.bar)
        if setting in PARTS["bbob"]:
            bars.at_least(f"{setting.title}: AOCC", own.mean(), RELEASED[setting.dimension] - 0.01)
    print(as_text(rows, "github"), "\n")
    bars.finish()


def all_tasks(settings):
    grids = (tasks_of(setting, solver) for setting in settings for solver in setting.solvers)
    return [task for grid in grids for row in grid for task in row]


if __name__ == "__main__":
    flags = runs.arguments(__doc__, parts=list(PARTS))
    chosen = [setting for part in flags.parts for setting in PARTS[part]]
    publish(chosen, runs.scores_of(all_tasks(chosen), score, "adaptive", flags))
