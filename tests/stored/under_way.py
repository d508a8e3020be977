"""Hard searches that are stopped half way, through the public interface alone.

`write` stores them. Each format's folder has those of the release that brought that format.
"""

import contextlib
import gzip
import json
import os
import pickle
import re
import shutil
import signal
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import optuna
from helpers import CLI, finish, start, wait_until
from optuna.storages.journal import JournalFileBackend, JournalStorage

import rro_ng
from rro_ng.adapters.optuna import RavenSampler


def turned(x, decades):
    """The offset from the minimum at 1.25, reflected, and stretched by up to 10 ** `decades`."""
    offset, mirror = np.asarray(x) - 1.25, np.arange(1.0, len(x) + 1)
    reflected = offset - 2 * mirror * (mirror @ offset) / (mirror @ mirror)
    return reflected * np.logspace(0, decades, len(x))


def valley(x, decades=2):
    """Smooth, narrow, and not a quadratic. Its minimum is 0."""
    z = turned(x, decades)
    return float(z @ z + np.sum(np.sin(z[:-1] - z[1:]) ** 2) / 2)


def walled(x):
    """The valley in two balls, whose surfaces meet at the minimum. That is still 0.

    The added slope is minus the sum of the constraints' gradients there, so both multipliers are 1.
    """
    offset = np.asarray(x) - 1.25
    first = offset @ offset + 6 * offset[0]
    second = offset @ offset + 6 * offset[1]
    return valley(x) - 6 * (offset[0] + offset[1]), first, second


def trough(x):
    z = turned(x, 2)
    return float(z @ z)


class Search(NamedTuple):
    """A run, the evaluation in which it is stopped, and how many more show what it had learnt."""

    truth: Callable
    dimension: int
    settings: dict
    budget: int
    stop: int
    further: int


SEARCHES = {
    "descent": Search(valley, 16, {"x0": [-1.0] * 16}, 4000, 806, 150),
    "constrained": Search(walled, 12, {"x0": [-1.0] * 12, "constraints": 2}, 4000, 404, 100),
    "noisy": Search(trough, 8, {"noisy": True}, 4000, 504, 300),
}


def minimize(name, budget, seen=None, stop=None, **settings):
    """Start or resume a search. Its points are added to `seen`."""
    search, rng = SEARCHES[name], np.random.default_rng(budget)
    seen = [] if seen is None else seen

    def fun(x):
        if len(seen) + 1 == stop:
            raise KeyboardInterrupt
        seen.append(x.tolist())
        return search.truth(x) + rng.normal() if name == "noisy" else search.truth(x)

    box = [(-5, 5)] * search.dimension
    return rro_ng.minimize(
        fun, box, "AdaptiveRRO", budget, **{"rng": 3} | search.settings | settings
    )


def record(result):
    counts = {"nfev": result.nfev, "nit": result.nit, "nfail": result.nfail}
    best = {"x": result.x.tolist(), "fun": result.fun, "violation": result.constr_violation}
    return best | counts | {"history": result.history.tolist()}


def write_search(folder, name):
    """Stop it as Ctrl-C does. Its facts have its record, and the rest of its batch."""
    search, file, copy = SEARCHES[name], folder / f"{name}.ckpt", folder / "copy"
    with contextlib.suppress(KeyboardInterrupt):
        minimize(name, search.budget, stop=search.stop, checkpoint=file)
    opened, seen = minimize(name, 1, checkpoint=shutil.copy(file, copy)), []
    one_batch = {"callback": lambda result: result.nfev > opened.nfev}
    minimize(name, search.budget, seen, checkpoint=shutil.copy(file, copy), **one_batch)
    copy.unlink()
    return {"record": record(opened), "pending": seen}


def trial_loss(trial):
    x = [trial.suggest_float(f"x{axis}", -5, 5) for axis in range(8)]
    return valley(x)


def open_study(journal, sampler):
    storage = JournalStorage(JournalFileBackend(str(journal)))
    return optuna.create_study(
        storage=storage, sampler=sampler, study_name="valley", load_if_exists=True
    )


def write_study(folder):
    """A study in a journal, and its pickled sampler. The last trial is still running."""
    journal = folder / "study.journal"
    study = open_study(journal, RavenSampler(seed=3, budget=3000))
    study.enqueue_trial({f"x{axis}": -1.0 for axis in range(8)})
    study.optimize(trial_loss, n_trials=250)
    running = study.ask()
    fact = {"best": study.best_value, "running": running.number, "value": trial_loss(running)}
    (folder / "sampler.pkl").write_bytes(pickle.dumps(study.sampler))
    (folder / "study.journal.gz").write_bytes(gzip.compress(journal.read_bytes(), mtime=0))
    journal.unlink()
    return fact


PROBLEM = """command = "sh solve.sh {id}"
template = "case"
constraints = 1
maximize = true
budget = 400

[parameters]
a = { low = -2, high = 2, start = -1.2 }
b = { low = -2, high = 2 }
c = { low = -2, high = 2 }
d = { low = -2, high = 2 }
"""
#: Ten minus Rosenbrock's function, in a ball that holds its maximum. Every 25th call fails.
SOLVER = """if [ "$1" = "$HANG_AT" ]; then echo $$ > ../../../hanging; exec sleep 600; fi
if [ $(($1 % 25)) = 24 ]; then echo "the solver diverged" >&2; exit 3; fi
awk '{
    for (i = 1; i < NF; i++) loss += 100 * ($(i + 1) - $i ^ 2) ^ 2 + (1 - $i) ^ 2
    for (i = 1; i <= NF; i++) size += $i ^ 2
    printf "%.17g %.17g\\n", 10 - loss, size - 4.5
}' deck
"""


def write_run(folder):
    """A program's run that was ended by SIGTERM, resumed, and then killed during an evaluation."""
    (folder / "case").mkdir(parents=True)
    (folder / "problem.toml").write_text(PROBLEM)
    (folder / "case/deck.in").write_text("{a} {b} {c} {d}\n")
    (folder / "case/solve.sh").write_text(SOLVER)
    hanging = folder / "hanging"
    for number, ending in [(90, signal.SIGTERM), (102, signal.SIGKILL)]:
        job = start([*CLI, "run", "problem.toml", "--out", "run"], folder, HANG_AT=str(number))
        wait_until(lambda: hanging.exists() and hanging.read_text(), job)
        os.killpg(job.pid, ending)
        if ending == signal.SIGKILL:
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(hanging.read_text()), signal.SIGKILL)
        finish(job)
        hanging.unlink()
    remove_traces_of_this_machine(folder / "run/evaluations")


def remove_traces_of_this_machine(evaluations):
    """The shell's path goes, and the digest of the host's name becomes that of no host."""
    for file in evaluations.glob("*/program.command"):
        file.write_text(re.sub(r"^\S*/", "", file.read_text()))
    for marker in list(evaluations.glob(".busy/*")):
        marker.rename(marker.with_name(f"{marker.name.split()[0]} {'0' * 12} 1"))


def write(folder):
    folder.mkdir()
    facts = {name: write_search(folder, name) for name in SEARCHES}
    facts["study"] = write_study(folder)
    write_run(folder / "program")
    lines = [f"{json.dumps(name)}: {json.dumps(fact)}" for name, fact in facts.items()]
    (folder / "facts.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for lock in folder.rglob(".*.lock"):
        lock.unlink()
