"""RavenSampler beside Optuna's own samplers, on BBOB f1 to f24 at D = 5 with 150 trials.

Run: python benchmarks/optuna_samplers.py [--journal FILE] [--only quality|peers|cost]

The peers take about a minute. A journal keeps their runs, so that only ours are repeated.

Four jobs are simulated by `study.ask` and `study.tell`, with log-normal times of sigma 0.5. Real
threads would not overlap on an objective this quick, and would not give the same figures twice.
"""

import argparse
import heapq
import time
import warnings
from importlib.metadata import version
from pathlib import Path

import ioh
import numpy as np
import optuna
from common import Bars

from rro_ng.adapters.optuna import RavenSampler
from rro_ng.report.comparison import BEST, aocc
from rro_ng.storage.journal import Journal

DIMENSION = 5
INSTANCE = 21
TRIALS = 150
#: The samplers are compared after each of these numbers of trials.
CHECKS = (50, TRIALS)
FUNCTIONS = range(1, 25)
PEERS = {
    "CmaEsSampler": optuna.samplers.CmaEsSampler,
    "TPESampler": optuna.samplers.TPESampler,
}


def suggest(trial):
    return [trial.suggest_float(f"x{axis}", -5, 5) for axis in range(DIMENSION)]


def run(make_sampler, function, jobs):
    """The AOCC of one study, by trials in the order that they end, and its error at each check."""
    problem = ioh.get_problem(function, INSTANCE, DIMENSION)
    study = optuna.create_study(sampler=make_sampler(seed=function))
    rng, running, now, errors = np.random.default_rng(function), [], 0.0, []
    while len(errors) < TRIALS and min(errors[-1:], default=np.inf) > BEST:
        while len(running) < jobs and len(running) + len(errors) < TRIALS:
            trial = study.ask()
            value = problem(suggest(trial))
            heapq.heappush(running, (now + rng.lognormal(sigma=0.5), trial.number, value))
        now, number, value = heapq.heappop(running)
        study.tell(number, value)
        errors.append(value - problem.optimum.y)
    best = np.minimum.accumulate(errors)
    at_checks = [max(BEST, float(best[:trials][-1])) for trials in CHECKS]
    return aocc(np.arange(1, len(best) + 1), best, TRIALS), *at_checks


def peer_runs(journal):
    """For each peer and number of jobs, a row of AOCC and errors for each function."""
    setting = [version("optuna"), version("cmaes"), DIMENSION, *CHECKS, INSTANCE]
    records = journal.read() if journal else []
    done = {tuple(key): result for stored, key, result in records if stored == setting}
    table = {}
    for name, make_sampler in PEERS.items():
        for jobs in (1, 4):
            for function in FUNCTIONS:
                key = (name, jobs, function)
                if key not in done:
                    done[key] = run(make_sampler, function, jobs)
                    if journal:
                        journal.append([setting, key, done[key]])
            table[name, jobs] = np.array([done[name, jobs, function] for function in FUNCTIONS])
    return table


def quality(bars, peers):
    for jobs in (1, 4):
        for peer in PEERS:
            bars.note(f"{jobs} job(s), {peer}: AOCC", peers[peer, jobs][:, 0].mean())
        best_peer = max(peers[peer, jobs][:, 0].mean() for peer in PEERS)
        ours = np.array([run(RavenSampler, function, jobs) for function in FUNCTIONS])
        bars.at_least(f"{jobs} job(s), RavenSampler: AOCC", ours[:, 0].mean(), best_peer)
        for peer in PEERS:
            errors, theirs = ours[:, 1:], peers[peer, jobs][:, 1:]
            wins = np.mean((errors < theirs) + 0.5 * (errors == theirs), axis=0)
            for trials, share in zip(CHECKS, wins, strict=True):
                bars.at_least(
                    f"{jobs} job(s), {trials} trials: share lower than {peer}", share, 0.5
                )


def cost(bars):
    """The time of a trial as a study grows, and with a sampler that must first read the study."""
    problem = ioh.get_problem(15, INSTANCE, DIMENSION)

    def seconds(study, trials):
        start = time.process_time()
        study.optimize(lambda trial: problem(suggest(trial)), n_trials=trials)
        return (time.process_time() - start) / trials

    def seconds_after_loading(study, make_sampler):
        own, times = study.sampler, []
        for seed in range(5):
            study.sampler = make_sampler(seed=seed)
            times.append(seconds(study, 1))
        study.sampler = own
        return np.median(times)

    tpe = optuna.samplers.TPESampler
    study = optuna.create_study(sampler=RavenSampler(seed=0))
    first = seconds(study, TRIALS) / seconds(optuna.create_study(sampler=tpe(seed=0)), TRIALS)
    bars.note(f"the first {TRIALS} trials, over TPESampler's", first)
    random, later = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0)), []
    for size in (1000, 10_000):
        seconds(study, size - len(study.trials))
        later.append(np.median([seconds(study, 100) / seconds(random, 100) for _ in range(5)]))
        bars.note(f"a trial after {size:,}, over RandomSampler's", later[-1])
        ours, theirs = (seconds_after_loading(study, each) for each in (RavenSampler, tpe))
        bars.note(f"a trial after loading {size:,}: seconds", ours)
        bars.note(f"a trial after loading {size:,}, over TPESampler's", ours / theirs)
    bars.at_most("a trial after 10,000 over one after 1,000", later[1] / later[0], 1.3)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--journal", type=Path, help="a file that keeps the peers' runs")
    parser.add_argument("--only", choices=["quality", "peers", "cost"])
    arguments = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    bars = Bars()
    if arguments.only != "cost":
        peers = peer_runs(arguments.journal and Journal(arguments.journal, "Optuna benchmark"))
        if arguments.only == "peers":
            return
        quality(bars, peers)
    if arguments.only != "quality":
        cost(bars)
    bars.finish()


if __name__ == "__main__":
    main()
