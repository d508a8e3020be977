"""scipy's constraints as `k` numbers for each point, each feasible at or below 0."""

import contextlib
import hashlib
import inspect
import reprlib
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.errors import InputError

from .box import Box

#: An equality holds within this distance of its level.
EQUALITY_TOLERANCE = 1e-6

#: A level above a million gets this share of itself instead, to stay clear of rounding errors.
_RELATIVE_TOLERANCE = 1e-12

#: A function is tried at up to this many fixed points, to learn how many values it has.
_PROBES = 8
#: Multiples of the golden ratio spread those points evenly.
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

    As in scipy, each function is called beforehand, to learn how many values it has. A lone NaN
    or infinity stands for all of them.

    Args:
        given: One constraint, or any collection of them.
        box: Where the functions may be called.
        vectorized: Whether functions get all `(n, D)` points at once, if they can take them.
        snap: Turns `(n, D)` points of the box into those that the functions may see.
        start: `(n, D)` points where the functions are likely to work, if any are known.

    Attributes:
        count: How many values a point has, those of `keep_feasible` limits included.
        kept: The columns whose limits have `keep_feasible=True`.
    """

    def __init__(
        self,
        given: object,
        box: Box,
        *,
        vectorized: bool = False,
        snap: Callable[[Floats], Floats] | None = None,
        start: Floats | None = None,
    ) -> None:
        probes = _probes(box) if start is None else np.vstack([_probes(box), start[:1]])
        if snap is not None:
            probes = snap(probes)
        if isinstance(given, Iterable) and not isinstance(given, Mapping | str):
            named = {f"constraints[{index}]": item for index, item in enumerate(given)}
        else:
            named = {"constraints": given}
        self._ranges = [_read(name, item, probes, vectorized) for name, item in named.items()]
        self.count = sum(each.count for each in self._ranges)
        flags = [flag for each in self._ranges for flag in each.kept]
        self.kept = [column for column, is_kept in enumerate(flags) if is_kept]

    def __call__(self, points: Floats) -> Floats:
        """`(n, count)` values. An exception of the user's function passes through."""
        return np.hstack([np.empty((len(points), 0)), *(each(points) for each in self._ranges)])

    def kept_values(self, points: Floats) -> Floats:
        """`(n, len(kept))` values. The functions of the other constraints are not called."""
        parts = [each(points)[:, each.kept] for each in self._ranges if each.kept.any()]
        return np.hstack([np.empty((len(points), 0)), *parts])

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
    """The left side of a nonlinear constraint, with its shape checked at each call.

    Attributes:
        size: How many values it has, or None if no probe has shown that.
        sample: Its first values at a fixed probe, by which a checkpoint knows it.
    """

    def __init__(
        self, name: str, fun: Any, args: tuple[Any, ...], probes: Floats, vectorized: bool
    ) -> None:
        if not callable(fun):
            raise InputError(f"{name} needs a function as its fun, got {reprlib.repr(fun)}")
        self._name, self._fun, self._args = name, fun, args
        self._vectorized = vectorized
        self.size: int | None = None
        self.sample = np.array([np.nan])
        self._try_probes(probes)

    def __call__(self, points: Floats) -> Floats:
        """`(n, size)` values."""
        assert self.size is not None
        shape = (len(points), self.size)
        if self._vectorized:
            values = self._call(points)
            if values.shape == shape or (values.shape == shape[:1] and self.size == 1):
                return values.reshape(shape)
            if np.isfinite(values).any():
                raise InputError(
                    f"{self._name} returned shape {values.shape} for {len(points)} points: with "
                    f"vectorized=True it must return {shape}, a row for each"
                )
        # A lone NaN for a whole batch does not say which of its points are at fault.
        return np.array([self.at(point) for point in points]).reshape(shape)

    def at(self, point: Floats) -> Floats:
        """The values at one point."""
        if self.size is None:
            return self._probe(point)
        values = self._call(point[None] if self._vectorized else point).ravel()
        if len(values) == self.size:
            return values
        if _is_placeholder(values):
            return np.full(self.size, values[0])
        raise InputError(
            f"{self._name} returned {len(values)} value(s) at {point.tolist()}, where "
            f"{self.size} were expected: it must return as many at every point"
        )

    def _call(self, x: Floats) -> Floats:
        return checks.real_array(f"the result of {self._name}", self._fun(x.copy(), *self._args))

    def _try_probes(self, probes: Floats) -> None:
        """Find `size` and `sample`. If the function raises at every probe, pass its error on."""
        errors = []
        for number, probe in enumerate(probes):
            try:
                values = self._probe(probe)
            except InputError:
                raise
            except Exception as error:
                errors.append(error)
                continue
            if number < _PROBES and np.isnan(self.sample).all():
                self.sample = values
            if not _is_placeholder(values):
                self.size = len(values)
                return
        if len(errors) == len(probes):
            raise errors[-1]

    def _probe(self, point: Floats) -> Floats:
        """Also finds out whether the function is written for single points, as scipy's are."""
        if self._vectorized:
            try:
                values = self._call(point[None])
            except (IndexError, TypeError, ValueError):
                values = np.empty(0)
            if (values.ndim in (1, 2) and len(values) == 1) or _is_placeholder(values):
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
    """One constraint, `low <= side(x) <= high`.

    If neither a probe nor a limit shows how many values the side has, the worst stands for all.
    """

    def __init__(
        self, name: str, side: _Product | _Function, low: Any, high: Any, keep: Any = False
    ) -> None:
        self._side = side
        size = max(np.size(low), np.size(high)) if side.size is None else side.size
        if size > 1:
            side.size = size
        self._low = _limits(f"{name}.lb", low, size)
        self._high = _limits(f"{name}.ub", high, size)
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
        # As in scipy, `keep_feasible` has no effect on an equality.
        is_kept = (_limits(f"{name}.keep_feasible", keep, size) != 0) & ~equal
        self.kept = np.concatenate([is_kept[self._has_low], is_kept[self._has_high]])

    def __call__(self, points: Floats) -> Floats:
        if isinstance(self._side, _Function) and self._side.size is None:
            rows = [self._side.at(point) for point in points]
            lowest = np.array([row.min(initial=np.inf) for row in rows])[:, None]
            highest = np.array([row.max(initial=-np.inf) for row in rows])[:, None]
        else:
            lowest = highest = self._side(points)
        below = self._low[self._has_low] - lowest[:, self._has_low]
        above = highest[:, self._has_high] - self._high[self._has_high]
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
    side: _Product | _Function
    if hasattr(item, "A"):
        side = _Product(name, item.A, probes.shape[1])
    else:
        _warn_of_derivatives(name, getattr(item, "jac", None), getattr(item, "hess", None))
        side = _Function(name, item.fun, args=(), probes=probes, vectorized=vectorized)
    return _Range(name, side, item.lb, item.ub, keep=getattr(item, "keep_feasible", False))


def _read_dict(name: str, item: Mapping[str, Any], probes: Floats, vectorized: bool) -> _Range:
    """SLSQP's form, in which an inequality is feasible at or above 0."""
    # SLSQP passes over other keys, such as a label. With a key missing, one may be misspelt.
    if "type" not in item or "fun" not in item:
        for key in item:
            checks.one_of(f"each key of {name}", key, ("type", "fun", "args", "jac"))
    kind = item.get("type")
    kind = kind.lower() if isinstance(kind, str) else kind
    checks.one_of(f'{name}["type"]', kind, ("ineq", "eq"))
    _warn_of_derivatives(name, item.get("jac"))
    args = _arguments(item.get("fun"), item.get("args", ()))
    side = _Function(name, item.get("fun"), args=args, probes=probes, vectorized=vectorized)
    return _Range(name, side, low=0.0, high=0.0 if kind == "eq" else np.inf)


def _arguments(fun: Any, given: Any) -> tuple[Any, ...]:
    """SLSQP unpacks any collection. One whose items `fun` cannot take is a single argument."""
    if isinstance(given, list | tuple):
        return tuple(given)
    try:
        items = tuple(given)
        with contextlib.suppress(ValueError):  # some built-in functions have no signature
            inspect.signature(fun).bind("x", *items)
    except TypeError:
        return (given,)
    return items


def _is_placeholder(values: Floats) -> bool:
    """Whether a result is a lone NaN or infinity, which says nothing of the number of values."""
    return values.size == 1 and not np.isfinite(values).any()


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
