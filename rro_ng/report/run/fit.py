"""A calibration's data with the fitted curves, and the residuals."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rro_ng.arrays import Floats
from rro_ng.storage.curves import Curve
from rro_ng.storage.series import RESIDUALS

from .. import style
from .summary import RunSummary

#: The page plots this many curves. fit.csv has them all.
MOST_CURVES = 12
#: With more measurements than this, their error bars would hide them.
_MOST_ERROR_BARS = 300


def best_residuals(summary: RunSummary) -> Floats | None:
    """What the search got at the best logged point, or None if the run is no fit."""
    return summary.series(summary.best_logged).get(RESIDUALS)


def curves(summary: RunSummary) -> dict[str, Curve]:
    """By output. Until the run has ended, the fitted values are those of the best logged point."""
    if summary.folder is None or summary.description.fit is None:
        return {}
    found, residuals = summary.folder.curves(), best_residuals(summary)
    sizes = [len(curve.measured) for curve in found.values()]
    if summary.result is not None or residuals is None or len(residuals) != sum(sizes):
        return found
    parts = np.split(residuals, np.cumsum(sizes)[:-1])
    return {
        name: curve._replace(fitted=curve.measured + part * np.nan_to_num(curve.sigma, nan=1.0))
        for (name, curve), part in zip(found.items(), parts, strict=True)
    }


def plot_curve(name: str, along: str, curve: Curve) -> Figure:
    """The measurements with the fitted curve, and below them what is left over."""
    figure = Figure((10.8, 5.2), layout="constrained")
    above, below = figure.subplots(2, 1, sharex=True, height_ratios=(5, 2))
    has_bars = np.isfinite(curve.sigma).all() and len(curve.sigma) <= _MOST_ERROR_BARS
    sigma = curve.sigma if has_bars else None
    _draw_dots(above, curve.along, curve.measured, sigma)
    order = np.argsort(curve.along, kind="stable")
    above.plot(
        curve.along[order], curve.fitted[order], c=style.COLOURS[1], label="fitted", zorder=3
    )
    above.set_ylabel(style.label(name))
    _draw_dots(below, curve.along, curve.fitted - curve.measured, sigma)
    below.axhline(0, c=style.COLOURS[1], lw=1)
    below.set(xlabel=style.label(along), ylabel="fitted \N{MINUS SIGN} measured")
    style.legend_of(figure, above)
    return figure


def plot_residuals(residuals: Floats) -> Figure:
    """For a log alone, which holds no measurements."""
    figure, (axes,) = style.panels(1, columns=1, size=(10.8, 2.6))
    _draw_dots(axes, np.arange(len(residuals), dtype=np.float64), residuals, None)
    axes.axhline(0, c=style.COLOURS[1], lw=1)
    axes.set(xlabel="index", ylabel="residual")
    return figure


def _draw_dots(axes: Axes, along: Floats, heights: Floats, sigma: Floats | None) -> None:
    size = 4 if len(along) <= _MOST_ERROR_BARS else 1.5
    if sigma is not None:
        axes.vlines(along, heights - sigma, heights + sigma, color=style.COLOURS[0], lw=0.7)
    axes.plot(along, heights, "o", c=style.COLOURS[0], ms=size, mew=0, label="measured")
    axes.grid(alpha=0.25)
    axes.tick_params(labelsize=8)
