"""One look for every plot: colours that colour-blind readers can tell apart, and plain labels."""

import io
import math
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rro_ng.arrays import Floats

from .tables import printable

#: Okabe and Ito's palette, without the yellow that fades on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "osD^vP*Xph<"
_LONGEST_LABEL = 44


def line(number: int, **changes: Any) -> dict[str, Any]:
    """Colour, dashes and marker for the `number`th line. Colour is never the only difference."""
    return {
        "color": COLOURS[number % len(COLOURS)],
        "linestyle": _DASHES[number // len(COLOURS) % len(_DASHES)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "markersize": 4.5,
        "markevery": (0.02 * (number % 10), 0.2),
        "linewidth": 1.4,
        **changes,
    }


def label(text: str, longest: int = _LONGEST_LABEL) -> str:
    """Users' text, short enough to fit, that matplotlib will neither typeset nor hide."""
    text, half = printable(text), longest // 2
    if len(text) > longest:
        text = f"{text[: half - 1]}\N{HORIZONTAL ELLIPSIS}{text[-half:]}"
    return ("\N{WORD JOINER}" if text.startswith("_") else "") + text.replace("$", r"\$")


def panels(
    count: int, columns: int, size: tuple[float, float] = (3.2, 2.5), legend_rows: int = 0
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` gridded panels of `size` inches each. It needs no display."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    inches = (size[0] * columns, size[1] * rows + 0.4 + 0.22 * legend_rows)
    figure = Figure(inches, layout="constrained")
    axes = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for each in axes:
        each.grid(alpha=0.25)
        each.tick_params(labelsize=8)
    return figure, axes


def legend(figure: Figure, names: Sequence[str], columns: int) -> None:
    """One legend above all panels, for lines drawn with `line(0)`, `line(1)` and so on."""
    keys = [Line2D([], [], **line(n, markevery=None)) for n in range(len(names))]
    texts = [label(name) for name in names]
    options = {"fontsize": 9, "frameon": False, "handlelength": 3.2}
    figure.legend(keys, texts, loc="outside upper center", ncols=columns, **options)


def legend_of(figure: Figure, axes: Axes) -> None:
    """One panel's legend above all, with keys that are easier to see than its faint dots."""
    keys, texts = axes.get_legend_handles_labels()
    legend = figure.legend(keys, texts, loc="outside upper center", ncols=6, frameon=False)
    for key in legend.get_lines():
        key.set(alpha=1, markersize=max(key.get_markersize(), 6))


def heat_map(
    axes: Axes,
    values: Floats,
    rows: Sequence[str],
    columns: Sequence[str],
    colours: str,
    limits: tuple[float, float],
    texts: Sequence[Sequence[str]] | None = None,
) -> Any:
    """Draw a labelled matrix, and return it for a colour bar."""
    image = axes.imshow(values, cmap=colours, vmin=limits[0], vmax=limits[1], aspect="auto")
    axes.grid(False)
    axes.set_yticks(range(len(rows)), [label(name) for name in rows])
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(range(len(columns)), [label(name) for name in columns], **slant)  # type: ignore[arg-type]
    if texts is not None:
        light = np.asarray(image.to_rgba(values))[..., :3] @ [0.3, 0.6, 0.1] > 0.5
        for (row, column), is_light in np.ndenumerate(light):
            colour = "black" if is_light else "white"
            axes.text(column, row, texts[row][column], ha="center", va="center", size=7, c=colour)
    return image


def render(figure: Figure, kind: str = "png", dpi: int = 100) -> bytes:
    """The figure as a PNG or SVG file, the same bytes each time."""
    file = io.BytesIO()
    metadata = dict.fromkeys(
        ["Software"] if kind == "png" else ["Date", "Creator", "Format", "Type"]
    )
    with matplotlib.rc_context({"svg.hashsalt": "rro-ng"}):
        figure.savefig(file, format=kind, dpi=dpi, metadata=metadata)
    return file.getvalue()
