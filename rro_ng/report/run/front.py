"""The Pareto front of a run with several objectives: its points, its hypervolume and its plots."""

import itertools
from typing import Any, NamedTuple

import moocore
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from rro_ng.arrays import Floats, Ints
from rro_ng.spaces import front_marks

from .. import style
from . import plots
from .summary import RunSummary, ShownPoint
from .timeline import Timeline

#: The page lists and links this many points of the front. front.csv has them all.
MOST_LISTED = 200
#: The page plots the pairs of this many objectives.
MOST_PAIRED = 6
#: The hypervolume's reference point, on a scale from the front's best, 0, to its worst, 1.
REFERENCE = 1.1
_HYPERVOLUME_STEPS = 100
#: In five objectives or more, the exact hypervolume of more points than this takes too long.
_MOST_EXACT = 200
_HYPERVOLUME_SAMPLES = 4096
#: The frame reaches at most this many times the front's extent beyond its best and its worst.
_FRAME = (-0.25, 2.0)

_END: dict[str, Any] = {"marker": "D", "ms": 8, "c": "black", "mec": "white", "ls": ""}
#: The number of a marked point has a white edge, to stand out from the dots beneath it.
_NUMBER: dict[str, Any] = {
    "xytext": (7, 5),
    "textcoords": "offset points",
    "size": 9,
    "weight": "bold",
    "path_effects": [withStroke(linewidth=3, foreground="white")],
}


class Spot(NamedTuple):
    """Where a point of the front is drawn, as shares of the figure from its top left corner."""

    place: int
    left: float
    top: float


class ShownFront:
    """The feasible points that no other beats in every objective, from the best in the first on.

    Attributes:
        designs: Those of the result once the run has ended, and until then those of the log.
        values: `(f, m)` their objectives, in the user's signs.
        ends: For each objective, the place in `designs` of the best in it.
        knee: The place of the knee, or None if the front has none.
    """

    def __init__(self, summary: RunSummary) -> None:
        self._summary = summary
        self.names = summary.objective_names
        self._logged = summary.table.objectives * summary.signs
        self._counts = summary.feasible & np.isfinite(self._logged).all(axis=1)
        designs = summary.returned_front() or self._logged_front()
        self.designs = sorted(designs, key=lambda design: (design.values * summary.signs).tolist())
        self.values = np.reshape([design.values for design in self.designs], (-1, len(self.names)))
        self._losses = self.values * summary.signs
        self.ends = front_marks.ends(self._losses) if designs else []
        self.knee = front_marks.knee(self._losses) if designs else None

    def note(self, place: int) -> str:
        """Such as "lowest mass" or "knee", or nothing."""
        notes = [
            f"{'lowest' if sign > 0 else 'highest'} {name}"
            for name, sign, end in zip(self.names, self._summary.signs, self.ends, strict=True)
            if end == place
        ]
        return "knee" if place == self.knee else ", ".join(notes)

    def marked(self) -> list[int]:
        """The places of the ends and the knee."""
        return sorted({*self.ends} if self.knee is None else {*self.ends, self.knee})

    def listed(self) -> list[int]:
        """The marked places, and others at even steps."""
        count = min(len(self.designs), MOST_LISTED)
        even = np.linspace(0, len(self.designs) - 1, count).round().astype(int)
        return sorted({*even.tolist(), *self.marked()})

    def hypervolumes(self, order: Ints) -> tuple[Ints, Floats]:
        """Counts of the log's rows, taken in `order`, and the hypervolume of the rows up to each.

        Objectives are scaled by the front, and the hypervolume is a share of the front's own.
        """
        shares = front_marks.scaled(self._logged[order], self._losses)
        is_inside = self._counts[order] & (shares < REFERENCE).all(axis=1)
        counts = np.unique(np.linspace(1, len(order), _HYPERVOLUME_STEPS).round().astype(int))
        best, volumes = shares[:0], []
        for start, stop in itertools.pairwise([0, *counts]):
            best = np.vstack([best, shares[start:stop][is_inside[start:stop]]])
            best = best[moocore.is_nondominated(best)] if len(best) else best
            volumes.append(self._hypervolume(best))
        whole = self._hypervolume(front_marks.scaled(self._losses, self._losses))
        return counts, np.array(volumes) / whole

    def _hypervolume(self, shares: Floats) -> float:
        if not len(shares):
            return 0.0
        reference = np.full(len(self.names), REFERENCE)
        if len(self.names) < 5 or len(self.designs) <= _MOST_EXACT:
            return float(moocore.hypervolume(shares, ref=reference))
        return float(moocore.hv_approx(shares, ref=reference, nsamples=_HYPERVOLUME_SAMPLES))

    def _logged_front(self) -> list[ShownPoint]:
        rows = np.flatnonzero(self._counts)
        rows = rows[moocore.is_nondominated(self._logged[rows])] if len(rows) else rows
        return [self._summary.logged(int(row)) for row in rows]


def plot_front(summary: RunSummary, front: ShownFront) -> tuple[Figure, list[Spot]]:
    """The front among all evaluations, for each pair of objectives, and where its points lie."""
    pairs = list(itertools.combinations(range(min(len(front.names), MOST_PAIRED)), 2))
    size = (7.5, 5.0) if len(pairs) == 1 else (3.6, 3.2)
    figure, panels = style.panels(len(pairs), columns=3, size=size, legend_rows=1)
    framed = _framed(summary, front)
    for axes, pair in zip(panels, pairs, strict=True):
        across, up = framed[:, pair].T
        plots.draw_evaluations(axes, summary, across, up, with_failures=False)
        _draw_front(axes, front, front.values[:, pair].clip(-plots.LARGEST, plots.LARGEST))
        axes.set_xlabel(style.label(front.names[pair[0]]))
        axes.set_ylabel(style.label(front.names[pair[1]]))
    style.legend_of(figure, panels[0])

    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # so that the points stay where they are measured here
    listed, spots = front.listed(), []
    for axes, pair in zip(panels, pairs, strict=True):
        drawn = (axes.transData - figure.transFigure).transform(front.values[listed][:, pair])
        spots += [Spot(place, x, 1 - y) for place, (x, y) in zip(listed, drawn, strict=True)]
    return figure, spots


def plot_hypervolume(front: ShownFront, timeline: Timeline) -> Figure:
    """The hypervolume so far, against evaluations and against time."""
    figure, panels = style.panels(2, columns=2, size=(5.4, 3.0))
    for axes, (name, times) in zip(panels, plots.clocks(timeline).items(), strict=True):
        order = np.argsort(times, kind="stable")
        counts, volumes = front.hypervolumes(order)
        axes.step(times[order][counts - 1], volumes, where="post", c="black")
        axes.set(xlabel=name, ylabel="share of the front's hypervolume", ylim=(-0.03, 1.03))
    return figure


def _framed(summary: RunSummary, front: ShownFront) -> Floats:
    """`(n, m)` the log's objectives, with those far from the front moved to the frame's edge."""
    values = front.values.clip(-plots.LARGEST, plots.LARGEST) * summary.signs
    best, extent = values.min(axis=0), np.ptp(values, axis=0)
    low = np.where(extent > 0, best + _FRAME[0] * extent, -plots.LARGEST)
    high = np.where(extent > 0, best + _FRAME[1] * extent, plots.LARGEST)
    return np.asarray(np.clip(summary.table.objectives * summary.signs, low, high) * summary.signs)


def _draw_front(axes: Axes, front: ShownFront, places: Floats) -> None:
    """The points that the page does not list are smaller."""
    axes.plot(*places.T, "o", c=plots.FRONT["c"], ms=2, mew=0, alpha=0.6)
    axes.plot(*places[front.listed()].T, label="front", **plots.FRONT)
    axes.plot(*places[front.ends].T, label="end", **_END)
    if front.knee is not None:
        axes.plot(*places[front.knee], label="knee", **plots.STAR)
    for place in front.marked():
        axes.annotate(str(place + 1), tuple(places[place]), **_NUMBER)
