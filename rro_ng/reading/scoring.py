"""From a point's parameters and outputs to the row of numbers that the search needs."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.errors import InputError
from rro_ng.spaces.feasibility import violations
from rro_ng.spaces.goals import SumOfSquares
from rro_ng.storage.description import Limit, Setting

from .expressions import CONSTANTS, Expression, Inequality
from .measurements import Measurements

#: Sums of steps such as 0.1 miss a limit that they meet exactly by no more than this share.
_ROUNDING = 1e-14


class Condition:
    """One constraint of a problem file. On a series, it holds for each row.

    Args:
        fixed: The values of the fixed parameters.
        varied: The names of the other parameters.
        discrete: Those of them that come in steps or from a list.
        outputs: The names of the outputs, as far as they are known.

    Attributes:
        limit: What a run's folder records of it.
    """

    def __init__(
        self,
        inequality: Inequality,
        *,
        fixed: Mapping[str, Setting],
        varied: Collection[str],
        discrete: Collection[str],
        outputs: Collection[str],
    ) -> None:
        left, sign, right = inequality
        self.names = tuple(dict.fromkeys((*left.names, *right.names)))
        constants = {*fixed, *CONSTANTS.keys() - {*varied, *outputs}}
        varying = set(self.names) - constants
        if not varying:
            raise InputError(f"nothing in {inequality} varies")
        upper = sign[0] == "<"
        if constants.issuperset(left.names):
            left, right, upper = right, left, not upper
        self._left, self._right = left, right
        self._is_strict = len(sign) == 1
        self._rounding = _ROUNDING if varying.issubset(discrete) else 0.0
        self._has_bound = constants.issuperset(right.names)
        bound = right(fixed).item() if self._has_bound else 0.0
        if not math.isfinite(bound):
            raise InputError(f"in {inequality}, the limit is {bound}")
        subtracted = right.text if right.text in right.names else f"({right.text})"
        quantity = left.text if self._has_bound else f"{left.text} - {subtracted}"
        self.limit = Limit(str(inequality), quantity, bound, upper, free=varying.issubset(varied))

    def sides(self, values: Mapping[str, Any]) -> tuple[float, float]:
        """The quantity and its limit at one point. Of a series, those of its worst row."""
        left, right = self._sides(values)
        worst = np.argmax(self._excess(left, right))
        return float(left[worst]), float(right[worst])

    def excess(self, values: Mapping[str, Any]) -> Floats:
        """At or below 0 where it is met, for each point along the leading axes."""
        return np.asarray(self._excess(*self._sides(values)).max(axis=-1))

    def _sides(self, values: Mapping[str, Any]) -> Sequence[Floats]:
        left, right = self._left(values), self._right(values)
        if len({left.shape[-1], right.shape[-1]} - {1}) > 1:
            raise InputError(f"{self.limit.text} compares series of different lengths")
        return np.broadcast_arrays(left, right)

    def _excess(self, left: Floats, right: Floats) -> Floats:
        with np.errstate(all="ignore"):
            excess = self.limit.excess(left if self._has_bound else left - right)
            is_equal = np.abs(left - right) <= self._rounding * np.minimum(abs(left), abs(right))
        return np.where(is_equal, _ROUNDING if self._is_strict else 0.0, excess)


@dataclass(frozen=True)
class Scoring:
    """Makes an evaluation's row: its objectives or residuals, and then its constraint values.

    Attributes:
        printed: How many numbers the program's last line or the function gives for the row's
            beginning. It is 0 if there are objectives or a fit.
        maximize: For each objective, or for the one value, whether it is to be high.
    """

    printed: int = 0
    objectives: tuple[Expression, ...] = ()
    conditions: tuple[Condition, ...] = ()
    fit: Measurements | None = None
    maximize: tuple[bool, ...] = (False,)

    @property
    def printed_constraints(self) -> int:
        return max(0, self.printed - 1)

    @property
    def constraints(self) -> int:
        """How many constraint values a row ends with."""
        return self.printed_constraints + len(self.conditions)

    @property
    def names(self) -> list[str]:
        """The parameters, outputs and constants that it uses."""
        names = [name for each in self.objectives for name in each.names]
        names += [name for each in self.conditions for name in each.names]
        return list(dict.fromkeys(names + ([] if self.fit is None else self.fit.names)))

    def row(self, values: Mapping[str, Any], printed: Sequence[float] = ()) -> Floats:
        """The row of one point, from its parameters and outputs by name, in the user's signs.

        Raises:
            InputError: If a series does not have the length that is needed.
        """
        terms = [np.asarray(printed, dtype=float)]
        for objective in self.objectives:
            terms.append(objective(values))
            if len(terms[-1]) > 1:
                raise InputError(
                    f"the objective {objective.text} is a series of {len(terms[-1])} rows: take "
                    f"its min, max, sum or mean, or give the output a row"
                )
        if self.fit is not None:
            terms.append(self.fit.residuals(values))
        return np.concatenate([*terms, [each.excess(values) for each in self.conditions]])

    @property
    def signs(self) -> Floats:
        """These factors turn values into losses, of which lower is better."""
        return np.where(self.maximize, -1.0, 1.0)

    def split(self, rows: Floats) -> tuple[Floats, Floats]:
        """The values and the constraints of `(n, w)` rows. A fit's one value is its cost."""
        terms, constraints = np.hsplit(rows, [rows.shape[1] - self.constraints])
        return terms if self.fit is None else SumOfSquares().values(terms)[:, None], constraints

    def leading(self, values: Floats, constraints: Floats) -> list[int]:
        """The best row, or the rows of the front in the order of the first objective.

        If no row is feasible, it is the least violating.
        """
        losses, violation = values * self.signs, violations(constraints)
        is_front = values.shape[1] > 1
        rows = np.flatnonzero((np.isfinite(values) if is_front else ~np.isnan(values)).all(axis=1))
        rows = rows[np.lexsort((*losses[rows].T[::-1], violation[rows]))]
        feasible = rows[violation[rows] == 0]
        if not is_front or not len(feasible):
            return list(rows[:1].tolist())
        import moocore

        return list(feasible[moocore.is_nondominated(losses[feasible])].tolist())
