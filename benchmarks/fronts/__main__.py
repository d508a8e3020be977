"""The share of pairs of runs that we win on hypervolume. It needs the `benchmarks` extra.

Run, in `benchmarks/`: python -m fronts [tuning]
"""

import sys

import numpy as np
from common import Bars

from rro_ng.report.tables import as_text

from . import solvers, stored
from .problems import PARTS

#: Each way to run AdaptiveRRO, with its evaluations a variable. The rivals always run serially.
OURS = {
    "directly": (solvers.ours, stored.SIZES),
    "through Nevergrad": (solvers.ours_through_nevergrad, (25,)),
    "16 workers": (solvers.ours_with_workers, stored.SIZES),
}
#: We should win this share of the pairs against each rival.
BAR = 0.7


def share_won(ours, theirs):
    """A draw counts as a half."""
    return (1 + np.sign(np.subtract.outer(ours, theirs)).mean()) / 2


def main(part="reporting"):
    entries, bars, table = stored.read(), Bars(), {}
    for way, (solver, sizes) in OURS.items():
        shares = {}
        for name, make in PARTS[part].items():
            entry, seeds = entries[name], range(stored.SEEDS[part])
            volumes = stored.hypervolumes(solver, make(), entry, sizes, seeds)
            for size, ours in zip(sizes, volumes, strict=True):
                row = table.setdefault((size, name), {"evaluations": f"{size} D", "problem": name})
                for rival in stored.RIVALS:
                    if theirs := entry[rival].get(str(size)):
                        shares.setdefault((size, rival), []).append(share_won(ours, theirs))
                        row[rival] = np.mean(theirs)
                row[way] = ours.mean()
            print(way, name, volumes.round(4).tolist(), file=sys.stderr, flush=True)
        for (size, rival), won in shares.items():
            bars.at_least(f"{size} D, {way}, against {rival}", np.mean(won), BAR)
    for size in stored.SIZES:
        print(as_text([row for key, row in table.items() if key[0] == size], "github"), "\n")
    bars.finish()


main(*sys.argv[1:])
