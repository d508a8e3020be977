"""The measured and the fitted curves of a calibration, as the text of `fit.csv`."""

import csv
import io
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rro_ng.arrays import Floats

from .log_format import guarded, plain_text, quoted


class Curve(NamedTuple):
    """The `(n,)` measurements of one output. What is not known is NaN.

    Attributes:
        along: Where each was taken, or with no `along` in the problem file its row from 1.
    """

    along: Floats
    measured: Floats
    sigma: Floats
    fitted: Floats


def curves_text(curves: Mapping[str, Curve]) -> str:
    lines = [",".join(["output", *Curve._fields, "residual"])]
    for name, curve in curves.items():
        label = quoted(guarded(name))
        for row in np.column_stack([*curve, curve.fitted - curve.measured]).tolist():
            lines.append(",".join([label, *("" if math.isnan(x) else repr(x) for x in row)]))
    return "\n".join([*lines, ""])


def parse_curves(text: str) -> dict[str, Curve]:
    """Undo `curves_text`. Raises `ValueError` for other text."""
    rows: dict[str, list[list[float]]] = {}
    lines = filter(None, csv.reader(io.StringIO(text)))
    next(lines, None)
    for name, along, measured, sigma, fitted, _ in lines:
        numbers = [float(cell or "nan") for cell in (along, measured, sigma, fitted)]
        rows.setdefault(plain_text(name), []).append(numbers)
    return {name: Curve(*np.array(numbers).T) for name, numbers in rows.items()}
