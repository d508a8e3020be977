"""Each problem's scale and the rivals' hypervolumes, which are slow and so kept in `rivals.json`.

To add the missing ones, in `benchmarks/`: python -m fronts.stored tuning reporting
"""

import json
import sys
import warnings
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

from . import solvers
from .problems import PARTS, Run

FILE = Path(__file__).with_name("rivals.json")
SIZES = (25, 200)
#: The seeds of each rival on a problem of each part.
SEEDS = {"tuning": 2, "reporting": 3}
#: The evaluations a variable of the run of NSGA-II whose front gives a problem its scale.
LONG_RUN = 2000
#: For each rival: its package, its evaluations a variable, and its settings. The best counts.
RIVALS = {
    "NSGA-II": ("pymoo", SIZES, [partial(solvers.nsga2, population=n) for n in (20, 100)]),
    "SMS-EMOA": ("pymoo", SIZES, [partial(solvers.sms_emoa, population=n) for n in (20, 100)]),
    "TPE": ("optuna", (25,), [solvers.tpe]),
}


def read():
    return json.loads(FILE.read_text()) if FILE.exists() else {}


def hypervolumes(solver, problem, scale, sizes, seeds):
    """`(sizes, seeds)`, as shares of the long run's. No solver here plans by its budget."""
    runs = [Run(problem, max(sizes)) for _ in seeds]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for run, seed in zip(runs, seeds, strict=True):
            solver(run, seed)
    best, worst = np.array(scale["best"]), np.array(scale["worst"])
    volumes = [[run.hypervolume(size, best, worst) for run in runs] for size in sizes]
    return np.array(volumes) / scale["hypervolume"]


def measure(problem, seeds):
    run = Run(problem, LONG_RUN)
    solvers.nsga2(run, 0, population=100)
    front = run.front(LONG_RUN)
    best, worst = front.min(axis=0), front.max(axis=0)
    entry = {
        "best": best.tolist(),
        "worst": worst.tolist(),
        "hypervolume": run.hypervolume(LONG_RUN, best, worst),
    }
    for rival, (package, sizes, settings) in RIVALS.items():
        tables = [hypervolumes(solver, problem, entry, sizes, range(seeds)) for solver in settings]
        entry[rival] = {"version": version(package)}
        for row, size in enumerate(sizes):
            entry[rival][size] = max((table[row] for table in tables), key=sum).round(6).tolist()
    return entry


if __name__ == "__main__":
    for part in sys.argv[1:]:
        for name, make in PARTS[part].items():
            if name not in read():
                entries = read() | {name: measure(make(), SEEDS[part])}
                lines = [f"{json.dumps(key)}: {json.dumps(entries[key])}" for key in entries]
                FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
