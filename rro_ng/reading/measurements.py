"""The `[fit]` of a problem file: measured data, and how a simulation is compared with them."""

import array
import math
import re
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.errors import InputError
from rro_ng.storage.curves import Curve
from rro_ng.storage.files import digest_of, user_path

from .named_table import NamedTable, require_columns
from .table_text import NUMBER, SUMMARY, TextRow
from .text import errors_about
from .toml_values import check_keys, text

MAX_BYTES = 64 * 1024**2

_KEYS = ("data", "compare", "along", "sigma")
_OTHER_NAMES = {"file": "data", "x": "along", "y": "compare", "std": "sigma", "weights": "sigma"}
#: What people and spreadsheets write where nothing was measured.
_GAP = re.compile(r"|[-\u2014?.]+|nan|#?n[/.]?a\.?|null|none|missing|#\S+[!?]", re.IGNORECASE)
#: A solver that prints five digits may round its last time down by this share of the range.
_ROUNDING_OF_THE_ENDS = 5e-5


@dataclass(frozen=True)
class Measurements:
    """The data of a fit.

    Attributes:
        keys: The entries of `[fit]`, and under `digest` one of the numbers.
        curves: For each output that is compared, the rows of the data that have a value for it.
        along: The output at whose values the others are given, or None to compare row by row.
        rows: How many rows the data have, those with gaps included.
    """

    keys: Mapping[str, Any]
    curves: Mapping[str, Curve]
    along: str | None
    rows: int

    @property
    def names(self) -> list[str]:
        """The outputs that it needs."""
        return [*self.curves, *filter(None, [self.along])]

    @property
    def size(self) -> int:
        return sum(len(curve.measured) for curve in self.curves.values())

    def residuals(self, outputs: Mapping[str, Any]) -> Floats:
        """Simulated less measured, in units of sigma if that is given.

        Raises:
            InputError: If a series does not cover the data.
        """
        parts = []
        for name, curve in self.curves.items():
            difference = self.simulated(name, outputs) - curve.measured
            parts.append(difference if self.keys["sigma"] is None else difference / curve.sigma)
        return np.concatenate(parts)

    def simulated(self, name: str, outputs: Mapping[str, Any]) -> Floats:
        """An output at the rows of its measurements."""
        series, wanted = np.atleast_1d(outputs[name]), self.curves[name].along
        if self.along is None:
            if len(series) != self.rows:
                raise InputError(
                    f"the output {name} has {len(series)} row(s), and {self.keys['data']} has "
                    f"{self.rows}: to interpolate, give along under [fit]"
                )
            return np.asarray(series[wanted.astype(int) - 1])
        places = np.atleast_1d(outputs[self.along])
        if len(places) != len(series):
            raise InputError(f"{name} has {len(series)} row(s), and {self.along} has {len(places)}")
        if places[0] > places[-1]:
            places, series = places[::-1], series[::-1]
        if not (np.isfinite(places).all() and (np.diff(places) >= 0).all()):
            raise InputError(f"the output {self.along} must only rise or only fall, to interpolate")
        leeway = _ROUNDING_OF_THE_ENDS * (places[-1] - places[0])
        if wanted.min() < places[0] - leeway or wanted.max() > places[-1] + leeway:
            raise InputError(
                f"the data in {self.keys['data']} reach past the simulated range: {self.along} "
                f"runs from {wanted.min():g} to {wanted.max():g} there, and from {places[0]:g} to "
                f"{places[-1]:g} in the simulation. Nothing is extrapolated"
            )
        return np.asarray(np.interp(wanted, places, series))


def read_measurements(table: Mapping[str, Any], base: Path) -> Measurements:
    """Check the entries of `[fit]`, and read its data, whose path is relative to `base`."""
    keys = _checked_keys(table)
    along = next(iter(keys["along"].items()), None)
    headings = [*keys["compare"].values(), *keys["along"].values()]
    if isinstance(keys["sigma"], str):
        headings.append(keys["sigma"])
    with errors_about(f"the data {keys['data']}"):
        lines, columns = _read_columns(base / user_path(keys["data"]), headings)
        places = np.arange(1.0, len(lines) + 1) if along is None else columns[along[1]]
        sigma = keys["sigma"] or math.nan
        sigmas = columns[sigma] if isinstance(sigma, str) else np.full(len(lines), sigma)
        curves = {}
        for name, heading in keys["compare"].items():
            rows = ~np.isnan(columns[heading])
            if not rows.any():
                raise InputError(f"the column {heading!r} has no numbers")
            if along is not None:
                _refuse(lines[rows & np.isnan(places)], f"has a measurement but no {along[1]!r}")
            if isinstance(sigma, str):
                _refuse(lines[rows & ~(sigmas > 0)], f"needs a {sigma!r} above 0")
            unknown = np.full(rows.sum(), np.nan)
            curves[name] = Curve(places[rows], columns[heading][rows], sigmas[rows], unknown)
    numbers = np.hstack([np.array(curve) for curve in curves.values()])
    keys["digest"] = digest_of(numbers.tobytes())
    return Measurements(keys, curves, along=along and along[0], rows=len(lines))


def _checked_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    check_keys(table, _KEYS, _OTHER_NAMES)
    if "data" not in table or not table.get("compare"):
        raise InputError('it needs data = "measured.csv" and compare = { output = "Heading" }')
    keys: dict[str, Any] = {"data": text("data", table["data"]), "sigma": table.get("sigma")}
    for key in ("compare", "along"):
        pairs = table.get(key, {})
        if not isinstance(pairs, dict):
            raise InputError(
                f"{key} pairs an output with a heading of the data, as in "
                f'{key} = {{ level = "Level (m)" }}, got {reprlib.repr(pairs)}'
            )
        keys[key] = {name: text(f"{key}'s heading", heading) for name, heading in pairs.items()}
    if len(keys["along"]) > 1:
        raise InputError("along takes one output")
    if keys["sigma"] is not None and not isinstance(keys["sigma"], str):
        keys["sigma"] = checks.between("sigma", checks.positive("sigma", keys["sigma"]), 0, 1e300)
    return keys


def _read_columns(path: Path, headings: list[str]) -> tuple[Floats, dict[str, Floats]]:
    """The line of each row of data, and the numbers under each heading, with NaN for a gap."""
    headings = list(dict.fromkeys(headings))
    table = NamedTable(path, headings, MAX_BYTES)
    remedy = "Under [fit], give the heading as the file has it"
    found = require_columns(headings, dict(enumerate(table.headings)), remedy)
    columns = [found[heading] for heading in headings]
    numbers = array.array("d")
    for count, row in enumerate(table.rows(lambda cell: bool(_GAP.fullmatch(cell)))):
        row = TextRow(row.line, row.cells + [""] * (len(table.headings) - len(row.cells)))
        cells = [row.cells[column] for column in columns]
        are_gaps = [bool(_GAP.fullmatch(cell)) for cell in cells]
        is_units = count == 0 and not all(are_gaps) and not any(map(NUMBER.match, cells))
        is_note = (
            not any(map(NUMBER.match, row.cells)) and not any(row.cells[1:]) and len(row.cells) > 1
        )
        if is_units or is_note or SUMMARY.fullmatch(row.cells[0]):
            continue
        numbers.append(row.line)
        for column, is_gap in zip(columns, are_gaps, strict=True):
            numbers.append(math.nan if is_gap else table.number(row, column))
    table.marks.check()
    lines, *values = np.array(numbers).reshape(-1, 1 + len(columns)).T
    return lines, dict(zip(headings, values, strict=True))


def _refuse(lines: Floats, cause: str) -> None:
    if len(lines):
        raise InputError(f"line {lines[0]:.0f} {cause}")
