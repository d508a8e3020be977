"""The plots of one run: its convergence, its parameters, its limits and its workers."""

import math
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, PercentFormatter

from rro_ng.arrays import Floats
from rro_ng.errors import InputError
from rro_ng.storage.description import Variable, as_text
from rro_ng.storage.files import user_path
from rro_ng.storage.log import EvaluationTable, read_log
from rro_ng.storage.run_folder import LOG

from .. import style
from .summary import RunSummary, ShownPoint
from .timeline import Timeline

_BLUE = style.COLOURS[0]
_RED = style.COLOURS[1]
_GREY = "0.68"
#: Each kind of failure's colour and marker.
_FAILURES = {"failed": (_RED, "X"), "timeout": (style.COLOURS[4], "s"), "crashed": ("black", "^")}
STAR: dict[str, Any] = {"marker": "*", "ms": 14, "c": "black", "mec": "white", "ls": ""}
FRONT: dict[str, Any] = {"marker": "o", "ms": 5, "c": _RED, "mec": "#7A3600", "mew": 0.4, "ls": ""}
#: The worst values are often penalties, which would flatten the rest. This share stays in frame.
_SHOWN_SHARE = 0.95
#: The median of this many first values stays in frame too, however long the run has converged.
_EARLY = 10
#: Past this, matplotlib's own sums overflow.
LARGEST = 1e100
#: With more bars than this in a lane they blur, so the lane is shaded by how busy it is.
_MOST_BARS = 200
_SHADED_STRETCHES = 600
_MOST_LABELS = 32


class ValueAxis(NamedTuple):
    """The scale and the limits on which a run's values are drawn."""

    log: bool
    low: float
    high: float

    @classmethod
    def holding(cls, values: Floats, sign: int = 1) -> "ValueAxis":
        """Logarithmic if the values are positive and span decades. `sign` is -1 if high is good."""
        finite = values[np.isfinite(values)].clip(-LARGEST, LARGEST)
        if not len(finite):
            return cls(log=False, low=0.0, high=1.0)
        distinct = np.unique(sign * finite)  # so that a flat penalty counts once
        usual = np.quantile(distinct, _SHOWN_SHARE, method="lower")
        early = np.quantile(np.unique(sign * finite[:_EARLY]), 0.5, method="lower")
        worst = distinct[-1] if len(distinct) < _EARLY else max(usual, early)
        low, high = sorted([float(sign * distinct[0]), float(sign * worst)])
        least_positive = float(finite[finite > 0].min(initial=np.inf))
        if low >= 0 and sign > 0 and high > 100 * least_positive:
            return cls(log=True, low=least_positive, high=high)
        return cls(log=False, low=low, high=high)

    def widened(self, values: Floats) -> "ValueAxis":
        """So that it holds these finite values too."""
        values = values.clip(-LARGEST, LARGEST)
        low, high = float(values.min(initial=self.low)), float(values.max(initial=self.high))
        return ValueAxis(self.log and low > 0, low, high)

    def place(self, values: Floats) -> Floats:
        """Values beyond the limits go on the edge, so that no evaluation is hidden."""
        return np.clip(values, self.low, self.high)

    def apply(self, axes: Axes) -> None:
        axes.set_yscale("log" if self.log else "linear")
        axes.yaxis.set_minor_locator(NullLocator())
        axes.set_ymargin(0.07)
        axes.update_datalim([(0, self.low), (0, self.high)], updatex=False)


def clocks(timeline: Timeline) -> dict[str, Floats]:
    """`(n,)` when each evaluation ended, as a count and as a time, by the name of the unit."""
    unit, seconds = _time_unit(timeline.duration)
    counts = np.arange(1, len(timeline.ends) + 1, dtype=np.float64)
    return {"evaluations": counts, unit: timeline.ends / seconds}


def plot_progress(summary: RunSummary, timeline: Timeline) -> Figure:
    """Every value and the best so far, against evaluations and against time.

    A run with no feasible point yet shows its violations in their place.
    """
    has_feasible = summary.feasible.any()
    values = summary.table.values if has_feasible else summary.violation
    axis = _value_axis(summary) if has_feasible else ValueAxis.holding(values[summary.succeeded])
    figure, panels = style.panels(2, columns=2, size=(5.4, 3.5), legend_rows=1)
    for axes, (name, times) in zip(panels, clocks(timeline).items(), strict=True):
        order = np.argsort(times, kind="stable")
        if has_feasible:
            best = summary.best_so_far(order)
        else:
            best = np.fmin.accumulate(np.where(summary.succeeded, values, np.nan)[order])
        draw_evaluations(axes, summary, times, axis.place(values))
        axes.step(times[order], axis.place(best), where="post", c="black", label="best so far")
        axis.apply(axes)
        axes.set(
            xlabel=name,
            ylabel=style.label(summary.value_name) if has_feasible else "largest violation",
        )
    _draw_pauses(panels[1], timeline.pauses / _time_unit(timeline.duration)[1])
    style.legend_of(figure, panels[1])
    return figure


def plot_parameters(
    summary: RunSummary, chosen: Sequence[int], front: Sequence[ShownPoint] = ()
) -> Figure:
    """The value against each chosen parameter, over the whole of its range."""
    axis = _value_axis(summary).widened(np.array([design.value for design in front]))
    values = axis.place(summary.table.values)
    marked = front or ([summary.best] if summary.best else [])
    look = {"label": "front", **FRONT} if front else {"label": "best point", **STAR}
    heights = axis.place(np.array([design.value for design in marked]))
    figure, panels = _panels(len(chosen), len(summary.parameters))
    for axes, number in zip(panels, chosen, strict=True):
        parameter, positions = summary.parameters[number], summary.points[:, number]
        if parameter.choices:  # spread out, so that they do not hide each other
            positions = positions + np.random.default_rng(0).uniform(-0.25, 0.25, len(positions))
        draw_evaluations(axes, summary, positions, values)
        places = [
            each.point[number] if each.row is None else positions[each.row] for each in marked
        ]
        axes.plot(places, heights, **look)
        axis.apply(axes)
        _parameter_axis(axes, parameter)
    figure.supylabel(style.label(summary.value_name), size=10)
    style.legend_of(figure, panels[0])
    return figure


def plot_limits(summary: RunSummary, chosen: Sequence[int]) -> Figure:
    """The value against the quantity that each chosen limit holds, with the limit as a line."""
    best = summary.best_in_log
    assert best is not None
    better = summary.losses < summary.losses[best.row]
    axis = _value_axis(summary).widened(_bulk(summary.table.values[better]))
    values = axis.place(summary.table.values)
    figure, panels = _panels(len(chosen), len(summary.limits))
    for axes, number in zip(panels, chosen, strict=True):
        limit, excess = summary.limits[number], summary.table.constraints[:, number]
        at_best = float(np.nan_to_num(excess[best.row]).clip(-LARGEST, LARGEST))
        held = np.append(_bulk(excess), [at_best, 0])
        low, high = held.min(), held.max()
        high = min(high, max(at_best, -low) or high)  # the allowed side keeps half of the frame
        quantities = limit.quantity_at(excess.clip(low, high))
        draw_evaluations(axes, summary, quantities, values, with_failures=False)
        axes.axvline(limit.bound, c=_RED, ls="--", lw=1.2, label="limit")
        axes.plot(quantities[best.row], values[best.row], label="best point", **STAR)
        axis.apply(axes)
        axes.set_title(style.label(limit.text), size=10)
        axes.set_xlabel(style.label(limit.quantity))
        axes.xaxis.set_major_locator(MaxNLocator(5))
    figure.supylabel(style.label(summary.value_name), size=10)
    style.legend_of(figure, panels[0])
    return figure


def plot_timeline(log: str | os.PathLike[str]) -> Figure:
    """When each worker was evaluating, and the share of its time that this was.

    Args:
        log: The file of `minimize(..., log=)`, or a folder of `rro-ng run`. The run may be going.

    Raises:
        InputError: If it is not a log, or has no evaluation yet.
    """
    path = user_path(log)
    table = read_log(path / LOG if path.is_dir() else path)
    if not len(table.ids):
        raise InputError(f"{path} has no evaluation yet")
    return plot_workers(table, Timeline(table))


def plot_workers(table: EvaluationTable, timeline: Timeline) -> Figure:
    """One lane for each worker with a bar for each evaluation, and beside it the utilisation."""
    count = len(timeline.workers)
    figure = Figure((10.8, 1.6 + 0.24 * min(count, _MOST_LABELS)), layout="constrained")
    bars, shares = figure.subplots(1, 2, sharey=True, width_ratios=(8, 1))
    unit, seconds = _time_unit(timeline.duration)
    starts, ends = timeline.starts / seconds, timeline.ends / seconds
    statuses = np.array(table.statuses)
    is_crowded = len(starts) > _MOST_BARS * count or count > _MOST_LABELS
    if is_crowded:
        shades = LinearSegmentedColormap.from_list("busy", ["white", _BLUE])
        extent = (0, ends.max() or 1, count - 0.5, -0.5)
        busy = timeline.busy_shares(_SHADED_STRETCHES)
        bars.imshow(
            busy, shades, vmin=0, vmax=1, extent=extent, aspect="auto", interpolation="none"
        )
    for status in sorted(set(table.statuses)):
        own = statuses == status
        colour, marker = _FAILURES.get(status, (_BLUE, ""))
        if not is_crowded:
            x = np.stack([starts[own], starts[own], ends[own], ends[own]], axis=1)
            y = timeline.lanes[own, None] + np.array([-0.4, 0.4, 0.4, -0.4])
            corners = list(np.dstack([x, y]))
            bars.add_collection(PolyCollection(corners, fc=colour, ec="white", lw=0.4))
        if marker:  # a quick failure's bar is too thin to see
            size = 6 if own.sum() <= _MOST_BARS else 3
            look: dict[str, Any] = {"c": colour, "mec": "white", "mew": size / 12, "ms": size}
            bars.plot(ends[own], timeline.lanes[own], marker, label=status, **look)
    bars.fill([], [], color=_BLUE, label="evaluating")
    _draw_pauses(bars, timeline.pauses / seconds)
    labelled = range(0, count, math.ceil(count / _MOST_LABELS))
    bars.set_yticks(labelled, [style.label(timeline.workers[lane].name) for lane in labelled])
    bars.set(xlabel=unit, xlim=(0, 1.01 * ends.max() or 1), ylim=(count - 0.4, -0.6))
    utilisations = [worker.utilisation for worker in timeline.workers]
    shares.barh(range(count), utilisations, height=0.8, color=_GREY)
    shares.set(xlim=(0, 1), xlabel=f"busy: {percent(timeline.utilisation)}")
    shares.xaxis.set_major_formatter(PercentFormatter(1))
    for axes in (bars, shares):
        axes.tick_params(labelsize=8)
    style.legend_of(figure, bars)
    return figure


def draw_evaluations(
    axes: Axes, summary: RunSummary, positions: Floats, heights: Floats, with_failures: bool = True
) -> None:
    """Dots for values, and ticks above the frame for failures."""
    is_crowded = len(positions) > 3000
    dots: dict[str, Any] = {"ms": 2 if is_crowded else 4, "mew": 0, "alpha": 0.5, "ls": ""}
    infeasible, failed = summary.succeeded & ~summary.feasible, ~summary.succeeded
    if infeasible.any():
        where = positions[infeasible], heights[infeasible]
        axes.plot(*where, marker="s", c=_GREY, label="infeasible", **dots)
    if summary.feasible.any():
        label = "feasible" if summary.description.constraints else "evaluation"
        where = positions[summary.feasible], heights[summary.feasible]
        axes.plot(*where, marker="o", c=_BLUE, label=label, **dots)
    if with_failures and failed.any():
        where = positions[failed], np.full(failed.sum(), 0.98)
        top = axes.get_xaxis_transform()
        opacity = float(np.clip(100 / failed.sum(), 0.05, 1))
        axes.plot(*where, "|", c=_RED, alpha=opacity, label="failure", transform=top)


def percent(share: float) -> str:
    return "unknown" if math.isnan(share) else f"{share:.0%}"


def duration(seconds: float) -> str:
    unit, length = _time_unit(seconds)
    return f"{seconds / length:.3g} {unit}"


def _time_unit(seconds: float) -> tuple[str, float]:
    """The longest unit of which there are at least three, and its seconds."""
    for unit, length in {"days": 86_400, "hours": 3600, "minutes": 60}.items():
        if seconds >= 3 * length:
            return unit, length
    return "seconds", 1


def _panels(count: int, in_all: int) -> tuple[Figure, list[Axes]]:
    """A figure for `count` panels, whose size suits the number in all of its kind."""
    columns = {4: 2, 5: 3, 6: 3}.get(in_all, min(in_all, 4))
    size = (5.4, 3.3) if columns <= 2 else (10.8 / columns, 2.3)
    return style.panels(count, columns=columns, size=size, legend_rows=1)


def _bulk(values: Floats) -> Floats:
    """The ends of a range that holds all but the extreme values. Empty if none is finite."""
    finite: Floats = values[np.isfinite(values)].clip(-LARGEST, LARGEST)
    if not len(finite):
        return finite
    return np.asarray(np.quantile(finite, [1 - _SHOWN_SHARE, _SHOWN_SHARE], method="nearest"))


def _value_axis(summary: RunSummary) -> ValueAxis:
    """It is fitted to the feasible values, since infeasible ones may be far better or worse."""
    shown = summary.feasible if summary.feasible.any() else summary.succeeded
    values = summary.table.values[shown]
    if summary.best is not None:
        values = np.append(values, summary.best.value)
    return ValueAxis.holding(values, summary.sign)


def _draw_pauses(axes: Axes, times: Floats) -> None:
    if len(times):
        whole_height = axes.get_xaxis_transform()
        axes.vlines(times, 0, 1, color="0.3", ls="--", label="pause", lw=1, transform=whole_height)


def _parameter_axis(axes: Axes, parameter: Variable) -> None:
    axes.set_xlabel(style.label(parameter.name))
    axes.update_datalim([(parameter.low, 1), (parameter.high, 1)], updatey=False)
    if parameter.log:
        axes.set_xscale("log")
    elif parameter.choices:
        count = len(parameter.choices)
        places = range(0, count, math.ceil(count / 12))
        texts = [style.label(as_text(parameter.choices[place]), 20) for place in places]
        axes.set_xticks(places, texts)
        axes.set_xlim(-0.5, count - 0.5)
        if sum(map(len, texts)) > 24:
            axes.set_xticks(places, texts, rotation=35, ha="right", rotation_mode="anchor")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=parameter.integer))
