"""This code beside an earlier release, on AdaptiveRRO's other benchmarks with the same seeds.

Run: python benchmarks/releases.py --release PATH

PATH is a clone of the release, with its own `.venv` that has the `benchmarks` extra. Each figure is
the mean gain over the release, with its 95% interval. `--tuning` takes the instances that are set
aside for tuning, and `--parts` chooses some of the benchmarks.
"""

import argparse
import importlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

OURS = "AdaptiveRRO"
BBOB = range(1, 25)


def bbob(dimension, tuning_runs):
    def tasks(module, tuning):
        instances = range(1, 1 + tuning_runs) if tuning else range(6, 11)
        facts = (OURS, "BBOB", dimension, 2000 * dimension, 1)
        return [module.Task(*facts, f, instance) for f in BBOB for instance in instances]

    return tasks


def engineering(per_dimension, count):
    def tasks(module, tuning):
        repetitions = range(100, 100 + count) if tuning else range(count)
        problems = module.ENGINEERING.values()
        return [module.Task(OURS, p, per_dimension, each) for p in problems for each in repetitions]

    return tasks


def starts(module, tuning):
    draws = range(3) if tuning else module.DRAWS
    return [module.Task(OURS, p, draw) for p in module.MODELS | module.VALLEYS for draw in draws]


def coco(module, tuning):
    return module.coco_tasks(OURS, (1,) if tuning else module.INSTANCES)


def designs(module, tuning):
    seeds = (1, 2, 3) if tuning else module.SEEDS
    return [module.Task(OURS, name, seed) for name in module.DESIGNS for seed in seeds]


def own_instances(tuning_runs):
    def tasks(module, tuning):
        return module.tasks_of(OURS, range(1, 1 + tuning_runs) if tuning else module.INSTANCES)

    return tasks


def uneven(workers, times, solver=OURS):
    def tasks(module, tuning):
        instances = (1, 2) if tuning else (6, 7)
        return [module.Task(solver, workers, times, f, each) for f in BBOB for each in instances]

    return tasks


def gain(ours, theirs):
    return np.subtract(ours, theirs)


def gain_over_the_budget(ours, theirs):
    return np.subtract(ours, theirs)[:, 1]


def lower_wins(ours, theirs):
    """Half a point for a win, and minus half for a loss."""
    return (
        np.where(np.isclose(ours, theirs, rtol=1e-8, atol=1e-8), 0, np.sign(gain(theirs, ours))) / 2
    )


def solved(limit):
    return lambda ours, theirs: 1.0 * np.less_equal(ours, limit) - np.less_equal(theirs, limit)


def digits(ours, theirs):
    return np.log10(np.divide(theirs, ours))


#: For each part: its benchmark, its runs, what a gain is, and the name of that.
PARTS = {
    "bbob-2": ("adaptive", bbob(2, 4), gain, "AOCC"),
    "bbob-5": ("adaptive", bbob(5, 3), gain, "AOCC"),
    "bbob-10": ("adaptive", bbob(10, 2), gain, "AOCC"),
    "engineering-1000": ("engineering", engineering(1000, 4), lower_wins, "share of runs won"),
    "starts": ("from_a_start", starts, solved(1e-5), "share solved"),
    "constraints": ("constraints", coco, gain_over_the_budget, "share of targets"),
    "designs": ("constraints", designs, solved(100), "share solved in 100 D"),
    "integers": ("integers", own_instances(2), lower_wins, "share of runs won"),
    "noise": ("noise", own_instances(1), digits, "digits"),
    "uneven-16": ("asynchronous", uneven(16, "sigma 1"), gain, "AOCC"),
    "uneven-64": ("asynchronous", uneven(64, "sigma 1"), gain, "AOCC"),
    "batches-16": ("asynchronous", uneven(16, "equal", f"{OURS}, batches"), gain, "AOCC"),
    "batches-64": ("asynchronous", uneven(64, "equal", f"{OURS}, batches"), gain, "AOCC"),
}


def scores(part, tuning):
    """With the benchmarks and the package of the clone that this process runs in."""
    name, tasks, _, _ = PARTS[part]
    sys.path.insert(0, "benchmarks")
    module = importlib.import_module(name)
    return [module.score(task) for task in tasks(module, tuning)]


def scores_of_release(part, flags):
    """They are kept in a file, since a release does not change."""
    file = flags.out.resolve() / f"release-{part}{'-tuning' * flags.tuning}.json"
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        command = [".venv/bin/python", Path(__file__).resolve(), "--parts", part, "--write", file]
        subprocess.run(command + ["--tuning"] * flags.tuning, cwd=flags.release, check=True)
    return json.loads(file.read_text())


def compare(flags):
    from common import Bars

    bars = Bars()
    for part in flags.parts:
        _, _, measure, unit = PARTS[part]
        gains = measure(scores(part, flags.tuning), scores_of_release(part, flags))
        interval = 1.96 * gains.std(ddof=1) / np.sqrt(len(gains))
        bars.at_least(f"{part}, {len(gains)} runs: {unit}", gains.mean(), -round(interval, 3))
    bars.finish()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--out", type=Path, default=Path("results"))
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.write:
        flags.write.write_text(json.dumps(scores(flags.parts[0], flags.tuning)))
    else:
        compare(flags)
