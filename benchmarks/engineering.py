"""AdaptiveRRO beside the leaders on engineering problems. It needs the `benchmarks` extra.

Run: python benchmarks/engineering.py --workers 2

AdaptiveRRO was tuned on these six problems, with other seeds. The rest of CEC 2011 and GTOP is
kept for independent judging, so do not add it here. No tuning has seen CEC 2020.
"""

from typing import NamedTuple

import numpy as np
import peers
import runs
from common import Bars

from rro_ng.driving.seeds import run_seed
from rro_ng.report.tables import as_text

ENGINEERING = {
    "Lennard-Jones": "CEC2011 2",
    "Tersoff potential": "CEC2011 6",
    "antenna array": "CEC2011 10",
    "power dispatch": "CEC2011 14",
    "Cassini 1": "GTOP Cassini1",
    "Rosetta": "GTOP Rosetta",
}
UNSEEN = {f"CEC 2020 f{number}": f"CEC2020 {number}" for number in range(1, 11)}
#: For each set: its problems, the runs on each, and the share of pairs that we should win.
SETS = {"engineering": (ENGINEERING, 10, 0.6), "CEC 2020, D = 10": (UNSEEN, 5, 0)}
RIVALS = ("BiteOpt", "ARRDE", "BIPOP")
SOLVERS = (runs.OURS, *RIVALS)
#: Evaluations a variable.
BUDGETS = (100, 1000)
MOST_EVALUATIONS = 25_000
#: Values that agree to this share of their size are a draw.
DRAW = 1e-8


class Task(NamedTuple):
    solver: str
    problem: str
    per_dimension: int
    repetition: int


def load(name):
    """A vectorised function and its bounds."""
    suite, member = name.split()
    if suite == "GTOP":
        from fcmaes import astro

        mission = getattr(astro, member)()
        bounds = np.column_stack([mission.bounds.lb, mission.bounds.ub])
        return (lambda points: [mission.fun(point) for point in points]), bounds
    import minionpy

    function = getattr(minionpy, f"{suite}Functions")(int(member), 10)
    bounds = function.get_bounds() if suite == "CEC2011" else [(-100, 100)] * 10
    return (lambda points: function(points.tolist())), bounds


def score(task):
    fun, bounds = load(task.problem)
    budget = min(task.per_dimension * len(bounds), MOST_EVALUATIONS)
    problem = peers.Watched(fun, bounds, budget)
    return problem.run(peers.SOLVERS[task.solver], run_seed(0, *task)).best


def share_won(own, theirs):
    """Over all pairs of one run of each. A draw counts half."""
    gaps = np.subtract.outer(theirs, own)
    drawn = np.abs(gaps) <= DRAW * np.abs(own)
    return float(np.where(drawn, 0.5, gaps > 0).mean())


def tasks_of(solver, problem, per_dimension, count):
    return [Task(solver, problem, per_dimension, repetition) for repetition in range(count)]


def publish(scores):
    bars, shares, medians = Bars(), [], []
    for title, (problems, count, bar) in SETS.items():
        for size in BUDGETS:
            wins = {rival: [] for rival in RIVALS}
            for label, problem in problems.items():
                bests = {
                    solver: [scores[task] for task in tasks_of(solver, problem, size, count)]
                    for solver in SOLVERS
                }
                for rival, own in wins.items():
                    own.append(share_won(bests[runs.OURS], bests[rival]))
                row = {"problem": label, "budget": f"{size} D"}
                medians.append(row | {k: f"{np.median(v):.5g}" for k, v in bests.items()})
            row = {"problems": title, "budget": f"{size} D"}
            shares.append(row | {rival: f"{np.mean(own):.0%}" for rival, own in wins.items()})
            for rival in RIVALS if bar else ():
                bars.at_least(f"{title}, {size} D: against {rival}", np.mean(wins[rival]), bar)
    print(f"Pairs of runs that we win:\n\n{as_text(shares, 'github')}\n")
    print(f"Median final values:\n\n{as_text(medians, 'github')}\n")
    bars.finish()


def all_tasks():
    return [
        task
        for problems, count, _ in SETS.values()
        for size in BUDGETS
        for solver in SOLVERS
        for problem in problems.values()
        for task in tasks_of(solver, problem, size, count)
    ]


if __name__ == "__main__":
    publish(runs.scores_of(all_tasks(), score, "engineering", runs.arguments(__doc__)))
