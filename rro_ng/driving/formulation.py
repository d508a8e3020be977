"""A problem in its user's terms: named parameters, and a direction for each objective."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rro_ng.arrays import Floats
from rro_ng.errors import InputError
from rro_ng.spaces import Space
from rro_ng.spaces.box import Box
from rro_ng.spaces.start import read_start
from rro_ng.storage.log_format import Columns

from .result import Result

#: `exp(log(x))` is within this share of `x`. Users look for their start as they wrote it.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Formulation:
    """Given to a run in place of bounds, by the commands that read a problem from a file.

    The objective, `x0`, the log and the result then have the space's values, a choice as its
    index, and not its coordinates.

    Attributes:
        names: One for each parameter.
        choices: The options of each choice, as text, by name.
        maximize: The objective, the target, the log and the result keep the user's sign.
            Several objectives have a flag each.
    """

    space: Space
    names: Sequence[str]
    choices: Mapping[str, Sequence[str]] = field(default_factory=dict)
    maximize: bool | Sequence[bool] = False


class Translator:
    """Between the optimiser's coordinates, which it minimises over, and the user's terms.

    Attributes:
        box: The limits of the coordinates.
        space: None for a plain box.
        formulation: None if the user gave bounds. Points are then their own values.
        signs: -1 for each term to maximise, and else 1. A single one stands for all terms.
        sign: That of the first term.
    """

    def __init__(self, bounds: Any, integrality: ArrayLike | None) -> None:
        self.formulation = bounds if isinstance(bounds, Formulation) else None
        self.space: Space | None = None
        if self.formulation is not None:
            if integrality is not None:
                raise InputError("the problem's own parameters say which are whole numbers")
            self.space = self.formulation.space
        elif integrality is not None:
            self.space = Space.of(bounds, integrality)
        self.box = Box.of(bounds) if self.space is None else self.space.box
        maximize = False if self.formulation is None else self.formulation.maximize
        self.signs = np.where(np.atleast_1d(maximize), -1.0, 1.0)
        self.sign = float(self.signs[0])
        self._maximizes = bool(np.any(maximize))
        self._exact_start: tuple[Floats, Floats] | None = None

    def start(self, x0: ArrayLike | None) -> Floats | None:
        """`x0` as `(n, D)` coordinates inside the box, which `values` then gives back exactly."""
        if x0 is None:
            return None
        if self.formulation is None:
            return read_start(x0, self.box)
        given = np.atleast_2d(np.asarray(x0, dtype=float))
        start = self.coordinates(given)
        rounded = self.formulation.space.values(start)[0]
        is_same = np.isclose(rounded, given[0], rtol=_ROUNDING, atol=0)
        self._exact_start = (rounded, np.where(is_same, given[0], rounded))
        return start

    def values(self, points: Floats) -> Floats:
        """What the objective gets for `(n, D)` points."""
        if self.formulation is None:
            return points
        values = self.formulation.space.values(points)
        if self._exact_start is None:
            return values
        rounded, exact = self._exact_start
        return np.where(values == rounded, exact, values)

    def coordinates(self, values: Floats) -> Floats:
        return values if self.formulation is None else self.formulation.space.coordinates(values)

    def minimized(self, rows: Floats, constraints: int) -> Floats:
        """Rows of terms and `constraints` values, with the terms to maximise negated."""
        if not self._maximizes:
            return rows
        negated = rows.copy()
        terms = negated[:, : rows.shape[1] - constraints]
        terms *= self.signs[: terms.shape[1]]  # a point that failed has one NaN for all
        return negated

    def result(self, result: Result) -> Result:
        if self.formulation is None:
            return result
        has_point = not np.isnan(result.x).any()
        x = self.values(result.x[None])[0] if has_point else np.full(len(self._names), np.nan)
        history = result.history * (1, self.sign)
        return dataclasses.replace(result, x=x, fun=self.sign * result.fun, history=history)

    def columns(self, constraints: int, objectives: int) -> Columns:
        if self.formulation is None:
            integers = {f"x{axis}" for axis in self._integers}
            return Columns(self._names, constraints, {}, integers, objectives)
        choices = self.formulation.choices
        return Columns(self._names, constraints, choices, self._discrete_names(), objectives)

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must share with this problem, beside the box."""
        if self.formulation is None:
            return {"integers at the coordinates": self._integers} if self._integers else {}
        identity: dict[str, Any] = {"parameters": list(self._names)}
        diagonal = np.linspace(self.box.low, self.box.high, 3)
        lows, middles, highs = self.formulation.space.values(diagonal).tolist()
        discrete = self._discrete_names()
        for name, low, middle, high in zip(self._names, lows, middles, highs, strict=True):
            # The middle tells a log scale from a plain one.
            kind = "steps" if name in discrete else "reals"
            scale = f"{kind} from {low:.12g} through {middle:.12g} to {high:.12g}"
            options = self.formulation.choices.get(name)
            identity[f"parameter {name}"] = scale if options is None else list(options)
        return {**identity, "maximize": self.formulation.maximize}

    @property
    def _names(self) -> Sequence[str]:
        if self.formulation is None:
            return [f"x{axis}" for axis in range(self.box.dimension)]
        return self.formulation.names

    @property
    def _integers(self) -> list[int]:
        """The discrete coordinates."""
        return [] if self.space is None else np.flatnonzero(self.space.discrete).tolist()

    def _discrete_names(self) -> set[str]:
        assert self.formulation is not None
        flags = self.formulation.space.discrete_values
        return {name for name, is_discrete in zip(self._names, flags, strict=True) if is_discrete}
