"""The Nevergrad adapter's cost. Run: python benchmarks/nevergrad_cost.py"""

import functools
import gc
import pickle
import sys
import time

import nevergrad as ng
import numpy as np
from common import Bars, fastest

import rro_ng  # noqa: F401

#: With this budget AdaptiveRRO does not open with its model-based search.
AMPLE = 100_000


def make(name, budget=None):
    space = ng.p.Array(shape=(20,), lower=-5, upper=5)
    space.random_state.seed(0)
    return ng.optimizers.registry[name](space, budget)


def study(optimizer, count, lose_every=None):
    for number in range(count):
        candidate = optimizer.ask()
        if not (lose_every and number % lose_every == 0):
            optimizer.tell(candidate, float(np.abs(candidate.value - 1).max()))


def checkpoint(optimizer):
    """Time for each evaluation beside a young study's, live objects, and the dump's size.

    Nevergrad's archive fills and is pruned in cycles, so the sizes are the peaks of a stretch.
    """
    young, own, reference, objects, sizes = make("RRO"), [], [], [], []
    for _ in range(10):
        for each, times in ((optimizer, own), (young, reference)):
            start = time.process_time()
            study(each, 300, lose_every=10)
            times.append(time.process_time() - start)
        sizes.append(len(pickle.dumps(optimizer)))
        gc.collect()
        objects.append(sys.getallocatedblocks())
    return np.median(np.divide(own, reference)), max(objects), max(sizes)


def main():
    bars, names = Bars(), ("OnePlusOne", "RRO", "PHO", "AntLifeCycle", "AdaptiveRRO")
    times = fastest({name: functools.partial(study, make(name, AMPLE), 700) for name in names}, 3)
    bars.note("OnePlusOne, D = 20: microseconds for an ask and a tell", times["OnePlusOne"] / 7e-4)
    for name in names[1:]:
        bars.at_most(f"{name} over OnePlusOne", times[name] / times["OnePlusOne"], 1.1)
    start = time.process_time()
    study(make("AdaptiveRRO"), 140)
    modelled = 5 * (time.process_time() - start) / times["OnePlusOne"]
    bars.note("AdaptiveRRO with no budget, the first 140 points, over OnePlusOne", modelled)
    optimizer = make("RRO")
    study(optimizer, 7000, lose_every=10)
    early = checkpoint(optimizer)
    study(optimizer, 87_000, lose_every=10)
    late = checkpoint(optimizer)
    for what, before, after in zip(("time", "live objects", "dump size"), early, late, strict=True):
        bars.at_most(f"RRO, 10% lost: {what} at 100,000 over 10,000", after / before, 1.1)
    bars.finish()


if __name__ == "__main__":
    main()
