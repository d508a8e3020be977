"""Pictures of one run."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rro_ng import checks
from rro_ng.algorithms.raven.flock import Ravens
from rro_ng.arrays import Floats
from rro_ng.driving.result import Result
from rro_ng.driving.sampled import sampled_points
from rro_ng.errors import InputError
from rro_ng.evaluation.evaluators import InTurn
from rro_ng.evaluation.objective import Objective
from rro_ng.registry import create
from rro_ng.spaces.box import Box

from . import style


def plot_history(results: Result | Mapping[str, Result], minimum: float = 0.0) -> Figure:
    """The best value so far against evaluations, for one result of `minimize` or several by name.

    `minimum` is subtracted from the values. The scale is logarithmic if none is then negative.
    """
    named = results if isinstance(results, Mapping) else {"": results}
    figure, (axes,) = style.panels(1, 1, (6.4, 3.8))
    for number, result in enumerate(named.values()):
        evaluations, values = result.history.T
        axes.step(evaluations, values - minimum, where="post", **style.line(number))
    gaps = np.concatenate([result.history[:, 1] for result in named.values()]) - minimum
    logarithmic = gaps.min() >= 0 and ((gaps > 0) & (gaps < np.inf)).any()
    axes.set(xscale="log", yscale="log" if logarithmic else "linear", xlabel="evaluations")
    axes.set_ylabel("best value so far" + (f", above {minimum:g}" if minimum else ""))
    if isinstance(results, Mapping):
        style.legend(figure, list(named), 4)
    return figure


def plot_flights(
    fun: Callable[[Floats], Any],
    bounds: Any,
    methods: str | list[str] = "RRO",
    budget: float = 3300,
    rng: Any = 0,
    vectorized: bool = False,
    options: Mapping[str, Any] | None = None,
) -> Figure:
    """Run each of `methods` on a function of two coordinates, and show where it sampled.

    For the published ravens it also shows the roost and the last day's flights. The contours take
    10,000 more evaluations. The other arguments are those of `minimize`.
    """
    box, evaluate = Box.of(bounds), InTurn(Objective(fun, vectorized))
    if box.dimension != 2 or not box.width.all():
        raise InputError(f"bounds must have two free coordinates, got {box.pairs.tolist()}")
    names = [methods] if isinstance(methods, str) else methods
    total, settings = checks.whole("budget", budget), checks.mapping("options", options)
    optimizers = [create(name, box, rng=rng, budget=total, **settings) for name in names]
    grid = np.meshgrid(*np.linspace(box.low, box.high, 100).T)
    heights = evaluate(np.stack(grid, axis=-1).reshape(-1, 2))
    ranks = np.searchsorted(np.sort(heights), heights).reshape(100, 100)
    figure, panels = style.panels(len(names), 3, (4.4, 4.0), legend_rows=1)
    for axes, name, optimizer in zip(panels, names, optimizers, strict=True):
        x, y = sampled_points(optimizer, evaluate, total).T
        axes.contour(*grid, np.sqrt(ranks), 9, colors="0.75", linewidths=0.6)
        dots = axes.scatter(x, y, c=np.arange(total), s=4, cmap="viridis", lw=0)
        if isinstance(optimizer, Ravens):
            _draw_flights(axes, optimizer.roost, optimizer.destinations)
        if optimizer.best_x is not None:
            mark: dict[str, Any] = {"ms": 13, "c": style.COLOURS[1], "mec": "white"}
            axes.plot(*optimizer.best_x, "*", label="best point", **mark)
        axes.set(title=name, xlabel="$x_1$", ylabel="$x_2$", xlim=box.pairs[0], ylim=box.pairs[1])
        axes.grid(False)
    figure.colorbar(dots, ax=panels, label="evaluation")
    keys = {key.get_label(): key for axes in panels for key in axes.get_legend_handles_labels()[0]}
    figure.legend(handles=list(keys.values()), loc="outside upper center", ncols=3, frameon=False)
    return figure


def _draw_flights(axes: Axes, roost: Floats, destinations: Floats) -> None:
    ends = np.stack([np.broadcast_to(roost, destinations.shape), destinations])
    axes.plot(ends[..., 0], ends[..., 1], c="black", lw=0.5, alpha=0.6, label="flight")
    axes.plot(*roost, "s", ms=8, c="black", mec="white", label="roost")
