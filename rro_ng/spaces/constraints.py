"""scipy's constraints as `k` numbers for each point, each feasible at or below 0."""

import hashlib
import reprlib
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.errors import InputError

from .box import Box

#: An equality holds within this distance of its level.
EQUALITY_TOLERANCE = 1e-6

# A level above a million gets this share of itself instead, to stay clear of rounding errors.
_RELATIVE_TOLERANCE = 1e-12

_PROBES = 8  # how many points may fail before a function's error is passed on
_GOLDEN = (5**0.5 - 1) / 2

_FORMS = (
    "a count, scipy's LinearConstraint or NonlinearConstraint, "
    'a dict such as {"type": "ineq", "fun": f}, or a list of those objects and dicts'
)


class ScipyConstraints:
    """Constraints in scipy's forms, as one function from `(n, D)` points to `(n, count)` values.

    Each finite limit gives one value, the lower limits of a constraint before its upper ones. An
    equality gives two, which leave a band of `EQUALITY_TOLERANCE` on each side. It can be
    pickled if the user's functions can.

    As in scipy, each function is called once beforehand, to learn how many values it has.

    Args:
        given: One constraint, or a list of them.
        box: Where the functions may be called.
        vectorized: Whether functions get all `(n, D)` points at once, if they can take them.
        snap: Turns `(n, D)` points of the box into those that the functions may see.
    """

    def __init__(
        self,
        given: object,
        box: Box,
        *,
        vectorized: bool = False,
        snap: Callable[[Floats], Floats] | None = None,
    ) -> None:
        probes = _probes(box) if snap is None else snap(_probes(box))
        if isinstance(given, list | tuple):
            named = {f"constraints[{index}]": item for index, item in enumerate(given)}
        else:
            named = {"constraints": given}
        self._ranges = [_read(name, item, probes, vectorized) for name, item in named.items()]
        self.count = sum(each.count for each in self._ranges)

    def __call__(self, points: Floats) -> Floats:
        """`(n, count)` values. An exception of the user's function passes through."""
        return np.hstack([np.empty((len(points), 0)), *(each(points) for each in self._ranges)])

    def description(self, noisy: bool = False) -> str:
        """Text that differs between other constraints, for a checkpoint to compare.

        A function is known by its values at one fixed point, unless they may be noisy.
        """
        digest = hashlib.sha256()
        for each in self._ranges:
            digest.update(each.fingerprint(noisy))
        return f"{self.count} limit(s) from scipy's objects, digest {digest.hexdigest()[:12]}"


class _Product:
    """The left side of a linear constraint, whose matrix may be sparse."""

    def __init__(self, name: str, matrix: Any, dimension: int) -> None:
        if not hasattr(matrix, "toarray"):
            matrix = np.atleast_2d(checks.real_array(f"{name}.A", matrix))
        if matrix.ndim != 2 or matrix.shape[1] != dimension:
            raise InputError(
                f"{name}.A has shape {matrix.shape}, but the bounds have {dimension} "
                f"coordinates: give it shape (m, {dimension})"
            )
        self._matrix = matrix
        self.size = int(matrix.shape[0])
        self.sample = self(np.sqrt(np.arange(2.0, dimension + 2))[None])[0]
        if not np.isfinite(self.sample).all():
            raise InputError(f"{name}.A has NaN or inf in it: give finite numbers")

    def __call__(self, points: Floats) -> Floats:
        # Row by row, since the last digits of a matrix product depend on how many rows it has.
        rows = [self._matrix @ point for point in points]
        return np.array(rows).reshape(len(points), self.size)


class _Function:
    """The left side of a nonlinear constraint, with its shape checked at each call."""

    def __init__(
        self, name: str, fun: Any, args: tuple[Any, ...], probes: Floats, vectorized: bool
    ) -> None:
        if not callable(fun):
            raise InputError(f"{name} needs a function as its fun, got {reprlib.repr(fun)}")
        self._name, self._fun, self._args = name, fun, args
        self._vectorized = vectorized
        self.sample = self._first_values(probes)
        self.size = len(self.sample)

    def __call__(self, points: Floats) -> Floats:
        if not self._vectorized:
            return np.array([self._at(point) for point in points]).reshape(len(points), self.size)
        values = self._call(points)
        if values.shape == (len(points),) and self.size == 1:
            return values[:, None]
        if values.shape != (len(points), self.size):
            raise InputError(
                f"{self._name} returned shape {values.shape} for {len(points)} points: with "
                f"vectorized=True it must return ({len(points)}, {self.size}), a row for each"
            )
        return values

    def _at(self, point: Floats) -> Floats:
        values = self._call(point).ravel()
        if len(values) == 1 and np.isnan(values[0]):
            return np.full(self.size, np.nan)
        if len(values) != self.size:
            raise InputError(
                f"{self._name} returned {len(values)} value(s) at {point.tolist()}, and "
                f"{self.size} before: it must return as many at every point"
            )
        return values

    def _call(self, x: Floats) -> Floats:
        return checks.real_array(f"the result of {self._name}", self._fun(x.copy(), *self._args))

    def _first_values(self, probes: Floats) -> Floats:
        """The values at the first probe where the function works and is not just NaN."""
        for probe in probes[:-1]:
            try:
                values = self._probe(probe)
            except InputError:
                raise
            except Exception:  # the error at the last probe is passed on
                continue
            if len(values) != 1 or not np.isnan(values[0]):
                return values
        return self._probe(probes[-1])

    def _probe(self, point: Floats) -> Floats:
        """Also finds out whether the function is written for single points, as scipy's are."""
        if self._vectorized:
            try:
                values = self._call(point[None])
            except (IndexError, TypeError, ValueError):
                values = np.empty(0)
            if values.ndim in (1, 2) and len(values) == 1:
                return values.ravel()
        values = self._call(point)
        if values.squeeze().ndim > 1:
            raise InputError(
                f"{self._name} returned shape {values.shape} for one point: "
                f"it must return a number or a flat array"
            )
        self._vectorized = False
        return values.ravel()


class _Range:
    """One constraint, `low <= side(x) <= high`."""

    def __init__(self, name: str, side: _Product | _Function, low: object, high: object) -> None:
        self._side = side
        self._low = _limits(f"{name}.lb", low, side.size)
        self._high = _limits(f"{name}.ub", high, side.size)
        empty = ~(self._low <= self._high) | (self._low == np.inf) | (self._high == -np.inf)
        if empty.any():
            row = int(empty.argmax())
            raise InputError(
                f"{name} has lb = {self._low[row]} and ub = {self._high[row]} in row {row}: "
                f"no number lies between them"
            )
        equal = self._low == self._high
        band = np.maximum(EQUALITY_TOLERANCE, _RELATIVE_TOLERANCE * abs(self._low[equal]))
        self._low[equal] -= band
        self._high[equal] += band
        self._has_low, self._has_high = np.isfinite(self._low), np.isfinite(self._high)
        self.count = int(self._has_low.sum() + self._has_high.sum())

    def __call__(self, points: Floats) -> Floats:
        values = self._side(points)
        below = self._low[self._has_low] - values[:, self._has_low]
        above = values[:, self._has_high] - self._high[self._has_high]
        return np.hstack([below, above])

    def fingerprint(self, noisy: bool) -> bytes:
        is_repeatable = isinstance(self._side, _Product) or not noisy
        sample = self._side.sample if is_repeatable else []
        digits = [f"{value:.6g}" for value in sample]  # the last ones may differ between machines
        return repr((self._low.tolist(), self._high.tolist(), digits)).encode()


def _read(name: str, item: Any, probes: Floats, vectorized: bool) -> _Range:
    if isinstance(item, Mapping):
        return _read_dict(name, item, probes, vectorized)
    has_side = hasattr(item, "A") or hasattr(item, "fun")
    if not (has_side and hasattr(item, "lb") and hasattr(item, "ub")):
        raise InputError(f"{name} must be {_FORMS}, got {reprlib.repr(item)}")
    if np.any(getattr(item, "keep_feasible", False)):
        raise InputError(
            f"{name} has keep_feasible=True, but the search also evaluates infeasible points: "
            f"leave it out, and have the objective return NaN where it cannot be evaluated"
        )
    if hasattr(item, "A"):
        return _Range(name, _Product(name, item.A, probes.shape[1]), item.lb, item.ub)
    _warn_of_derivatives(name, getattr(item, "jac", None), getattr(item, "hess", None))
    side = _Function(name, item.fun, args=(), probes=probes, vectorized=vectorized)
    return _Range(name, side, item.lb, item.ub)


def _read_dict(name: str, item: Mapping[str, Any], probes: Floats, vectorized: bool) -> _Range:
    """SLSQP's form, in which an inequality is feasible at or above 0."""
    for key in item:
        checks.one_of(f"each key of {name}", key, ("type", "fun", "args", "jac"))
    kind = item.get("type")
    kind = kind.lower() if isinstance(kind, str) else kind
    checks.one_of(f'{name}["type"]', kind, ("ineq", "eq"))
    _warn_of_derivatives(name, item.get("jac"))
    args = item.get("args", ())
    args = tuple(args) if isinstance(args, list | tuple) else (args,)
    side = _Function(name, item.get("fun"), args=args, probes=probes, vectorized=vectorized)
    return _Range(name, side, low=0.0, high=0.0 if kind == "eq" else np.inf)


def _warn_of_derivatives(name: str, *derivatives: object) -> None:
    if any(callable(each) for each in derivatives):
        warnings.warn(f"the derivatives of {name} are not used, only its values", stacklevel=2)


def _limits(name: str, given: object, size: int) -> Floats:
    limits = checks.real_array(name, given)
    if limits.ndim > 1 or limits.size not in (1, size):
        raise InputError(
            f"{name} has shape {limits.shape}, but the constraint has {size} value(s): "
            f"give one limit, or one for each"
        )
    return np.broadcast_to(limits, size).copy()


def _probes(box: Box) -> Floats:
    """Fixed points that avoid the centre and the walls, where formulas tend to divide by 0."""
    multiples = np.outer(np.arange(1, _PROBES + 1), np.arange(1, box.dimension + 1))
    return box.clip(box.low + (multiples * _GOLDEN % 1) * box.width)
