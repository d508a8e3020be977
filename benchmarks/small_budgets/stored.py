"""The rivals' runs, which are slow and so are kept in `rivals.csv` with their versions.

To add the missing ones, in `benchmarks/`: python -m small_budgets.stored reporting [RIVAL ...]

That needs the packages pybads, PyNomadBBO, pySOT, six, torch and greenlet.
"""

import contextlib
import csv
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

from rro_ng.models.blas import one_blas_thread

from .problems import APPLICATIONS, BBOB, DESIGNS, PARTS, PROBLEMS, Finished, Run
from .rivals import RIVALS

FILE = Path(__file__).with_name("rivals.csv")
SIZES = (10, 25, 50)
#: For each part, rival and family: the number of seeds, and the evaluations for each variable.
PLANS = {
    "tuning": {
        "BADS": {BBOB: (1, SIZES), APPLICATIONS: (2, SIZES)},
        "NOMAD": {APPLICATIONS: (2, SIZES), DESIGNS: (3, (10, 25))},
        "BiteOpt": {APPLICATIONS: (5, (100,))},
    },
    "reporting": {
        "BADS": {BBOB: (1, SIZES), APPLICATIONS: (2, SIZES)},
        "NOMAD": {BBOB: (1, SIZES), APPLICATIONS: (2, SIZES), DESIGNS: (2, (25,))},
        "DYCORS": {BBOB: (1, SIZES), APPLICATIONS: (2, SIZES)},
        "TPE": {BBOB: (1, SIZES), APPLICATIONS: (2, SIZES), DESIGNS: (3, (25,))},
        "TPE, 16 workers": {BBOB: (1, SIZES), APPLICATIONS: (2, SIZES)},
        "BiteOpt": {APPLICATIONS: (10, (100,))},
        "random": {DESIGNS: (5, (25,))},
        "GP": {BBOB: (1, (10, 25)), APPLICATIONS: (1, (10, 25)), DESIGNS: (1, (25,))},
    },
}
#: These shape their search by the budget, so each budget needs a run of its own.
PLAN_BY_BUDGET = ("DYCORS",)
#: Optuna's GP sampler takes over a second for each trial with more constraints than this.
MOST_GP_CONSTRAINTS = 2


def finished_run(solver, problem, size, seed):
    run = Run(PROBLEMS[problem], size)
    with contextlib.suppress(Finished), warnings.catch_warnings(), one_blas_thread():
        warnings.simplefilter("ignore")
        solver(run, seed)
    return run


def read():
    """For each rival, problem and size, the best feasible values of its runs."""
    bests = {}
    with FILE.open(newline="") as file:
        for row in csv.DictReader(file):
            key = (row["rival"], row["problem"], int(row["size"]))
            bests[key] = [float(word) for word in row["bests"].split()]
    return bests


def add_missing(part, rival):
    solver, package = RIVALS[rival]
    for name, problem in PARTS[part].items():
        count, sizes = PLANS[part][rival].get(problem.family, (0, ()))
        if not count or (rival, name, sizes[0]) in read():
            continue
        if rival == "GP" and problem.constraints > MOST_GP_CONSTRAINTS:
            continue
        runs = {}
        for size in sorted(sizes, reverse=True):
            if not runs or rival in PLAN_BY_BUDGET:
                made = [finished_run(solver, name, size, seed) for seed in range(count)]
            runs[size] = made
        with FILE.open("a", newline="") as file:
            for size in sizes:
                bests = " ".join(f"{run.best(size):.9g}" for run in runs[size])
                row = [rival, version(package), name, size, bests]
                csv.writer(file, lineterminator="\n").writerow(row)


if __name__ == "__main__":
    for chosen in sys.argv[2:] or PLANS[sys.argv[1]]:
        add_missing(sys.argv[1], chosen)
