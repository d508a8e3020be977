"""Our own time for an evaluation, and the size of the state, as a long run for a front goes on.

Run, in `benchmarks/`: python -m fronts.growth
"""

import pickle
import time

import numpy as np
from common import Bars

import rro_ng
from rro_ng.spaces.goals import TradeOff

#: Each figure is taken over the last so many evaluations, in which the archive fills a few times.
STRETCH = 5000
COUNTS = (10_000, 100_000)


def measure(objectives):
    """At each count: the processor seconds for an evaluation, and the state's largest size."""
    centres = np.eye(5)[:objectives]
    optimizer = rro_ng.create("AdaptiveRRO", [(-2, 2)] * 5, 0, goal=TradeOff(objectives))
    for count in COUNTS:
        seconds, size, step = 0.0, 0, 0
        while optimizer.evaluations < count:
            start = time.process_time()
            optimizer.tell(np.square(optimizer.ask()[:, None] - centres).sum(axis=2))
            if optimizer.evaluations > count - STRETCH:
                seconds += time.process_time() - start
                step += 1
                size = max(size, 0 if step % 5 else len(pickle.dumps(optimizer)))
        yield seconds / STRETCH, size


if __name__ == "__main__":
    bars = Bars()
    for objectives in (2, 5):
        early, late = np.array(list(measure(objectives)))
        bars.note(f"{objectives} objectives: ms an evaluation at 100,000", 1e3 * late[0])
        bars.note(f"{objectives} objectives: MB of state at 100,000", late[1] / 1e6)
        for what, ratio in zip(("time", "size"), late / early, strict=True):
            bars.at_most(f"{objectives} objectives: {what} over that at 10,000", ratio, 1.25)
    bars.finish()
