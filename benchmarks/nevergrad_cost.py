"""The Nevergrad adapter's cost. Run: python benchmarks/nevergrad_cost.py"""

import gc
import pickle
import sys
import time

import nevergrad as ng
import numpy as np
from common import Bars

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


def seconds(optimizer, count, lose_every=None):
    """The processor time of one evaluation, on average."""
    start = time.process_time()
    study(optimizer, count, lose_every)
    return (time.process_time() - start) / count


def checkpoint(optimizer):
    """Time for each evaluation beside a young study's, live objects, and the dump's size.

    Nevergrad's archive fills and is pruned in cycles, so the sizes are the peaks of a stretch.
    """
    young, own, reference, objects, sizes = make("RRO"), [], [], [], []
    for _ in range(10):
        for each, times in ((optimizer, own), (young, reference)):
            times.append(seconds(each, 300, lose_every=10))
        sizes.append(len(pickle.dumps(optimizer)))
        gc.collect()
        objects.append(sys.getallocatedblocks())
    return np.median(np.divide(own, reference)), max(objects), max(sizes)


def main():
    bars, names = Bars(), ("OnePlusOne", "RRO", "PHO", "AntLifeCycle", "AdaptiveRRO")
    optimizers = [make(name, AMPLE) for name in names]
    theirs, *ours = np.median([[seconds(each, 500) for each in optimizers] for _ in range(5)], 0)
    bars.note("OnePlusOne, D = 20: microseconds for an ask and a tell", 1e6 * theirs)
    for name, own in zip(names[1:], ours, strict=True):
        bars.at_most(f"{name} over OnePlusOne", own / theirs, 1.1)
    modelled = seconds(make("AdaptiveRRO"), 150) / theirs
    bars.note("AdaptiveRRO with no budget, the first 150 points, over OnePlusOne", modelled)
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
