"""A steady-state population that survives by hypervolume, after SMS-EMOA (Beume and others).

Its members are the best rows of the archive, whoever asked for them. Its trials are those of
differential evolution, and some are mated among neighbours on the front, as in MOEA/D.
"""

import numpy as np

from rro_ng.arrays import Floats, Ints
from rro_ng.spaces.front_marks import scaled

from ...archive import keys_of
from ...context import SearchContext
from ...front_archive import FrontArchive
from ..base import Plan
from .base import FrontSolver, archive_of, gap_weights, vary

#: A small front is filled up with dominated rows to this many members.
_FEWEST_MEMBERS = 20
#: A large front is thinned to this many.
_MOST_MEMBERS = 100
#: One selection serves as many trials as this share of all results so far.
_BATCH_SHARE = 0.02
#: It serves at most this many.
_LARGEST_BATCH = 48
#: So many trials have one parent.
_BROOD = 4
#: This share of the parents are ends of the front.
_END_SHARE = 0.25
#: This share are any members. The rest are drawn by their contributions.
_ANY_SHARE = 0.25
#: This share of the parents mate with their neighbours. The others mate with any member.
_LOCAL_SHARE = 0.45
#: The count of those neighbours.
_NEIGHBOURS = 10


class FrontPopulation(FrontSolver):
    """It runs until the budget is spent."""

    def __init__(self, context: SearchContext) -> None:
        super().__init__(context)
        self._members: list[str] = []  # These are keys, since the archive renumbers its rows.
        self._seen = 0

    def _plan(self, context: SearchContext, rng: np.random.Generator, count: int) -> Plan:
        archive = archive_of(context)
        rows = self._select(archive)
        if not len(rows):
            return self._nothing()
        rows = np.resize(rows, max(2, len(rows)))  # A lone member mates with itself.
        members, objectives = archive.points[rows], archive.objectives(rows)
        places = scaled(objectives, objectives)
        batch = min(1 + int(_BATCH_SHARE * archive.results), _LARGEST_BATCH)
        broods = []
        chances = _chances(archive, rows)
        for parent in rng.choice(len(rows), -(-batch // _BROOD), p=chances):
            mates = np.argsort(np.square(places - places[parent]).sum(axis=1), kind="stable")
            if rng.random() < _LOCAL_SHARE:
                mates = mates[:_NEIGHBOURS]
            parents = members[[parent] * min(batch, _BROOD)]
            broods.append(vary(context, rng, members[mates], parents, context.scales))
        trials = np.vstack(broods)
        return trials, np.arange(len(trials))

    def _select(self, archive: FrontArchive) -> Ints:
        """The rows of the members, once the results since the last selection have competed."""
        new = np.arange(max(0, len(archive) - (archive.results - self._seen)), len(archive))
        old = [row for row in map(archive.find, self._members) if row is not None]
        rows = np.union1d(np.array(old, dtype=np.int64), new)
        rows = archive.survivors(rows, _FEWEST_MEMBERS, _MOST_MEMBERS)
        self._members = keys_of(archive.points[rows])
        self._seen = archive.results
        return rows


def _chances(archive: FrontArchive, rows: Ints) -> Floats:
    """The members' chances to be a parent, which are highest at the ends and beside large gaps."""
    chances = np.full(len(rows), _ANY_SHARE / len(rows))
    leading = np.flatnonzero(np.isin(rows, archive.front))
    if len(leading):
        front = archive.objectives(rows[leading])
        chances[leading] += (1 - _ANY_SHARE - _END_SHARE) * gap_weights(front)
        np.add.at(chances, leading[front.argmin(axis=0)], _END_SHARE / front.shape[1])
    return np.asarray(chances / chances.sum())
