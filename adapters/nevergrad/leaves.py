"""How one leaf of a parametrisation becomes coordinates of a box."""

from typing import Any

import numpy as np

from rro_ng.arrays import Floats

from . import private

#: How far an unbounded side is searched, in sigmas.
REACH = 1e12

_MAPS = ("affine", "exponent", "power")


class Unmappable(Exception):
    """The leaf cannot be searched faithfully. The message says why."""


class Numbers:
    """A leaf of reals or integers. Arrays here are flat, with one entry a coordinate.

    A coordinate is the number that enters the leaf's outer maps (such as the exponent of a
    `Log`) and leaves its warp (such as tanh), so that log scales stay logarithmic and a warp
    adds no bias.

    Attributes:
        low, high: The limits of the search, always finite.
        is_open: Where the user left a side unbounded.
        start, sigma: The init, and the scale to start at where `is_open`.
    """

    def __init__(self, leaf: Any) -> None:
        layers = private.layers(leaf)
        kinds = [kind for kind, _ in layers]
        self._depth = max(
            i for i, k in enumerate(kinds) if k in ("stored", "warp", "wrap", "angle")
        )
        _check(layers, self._depth)
        init = private.read(leaf, self._depth)
        self._shape, self.start = init.shape, init.astype(float).ravel()
        self.size = self.start.size
        self._maps: list[Any] = []
        self._integer = "integer" in kinds

        self.low: Floats = np.full(self.size, -np.inf)
        self.high: Floats = np.full(self.size, np.inf)
        guards: list[tuple[Any, Any]] = []  # limits that keep values finite, and are not the user's
        for kind, layer in layers[self._depth :]:
            if kind in ("bound", "warp", "wrap"):
                self._narrow(*self._limits(*layer.bounds))
            elif kind in _MAPS:
                self._maps.append(layer)
            if kind in ("exponent", "integer"):
                guards.append(
                    self._limits(*((1e-300, 1e300) if kind == "exponent" else (-9e15, 9e15)))
                )
        self.is_open = np.isinf(self.low) | np.isinf(self.high)
        sigma = np.ones(1) if self._depth else np.abs(leaf.sigma.value)
        self.sigma = np.maximum(self._flat(sigma), np.abs(self.start) / REACH)
        with np.errstate(over="ignore"):
            reach = REACH * self.sigma
            self.low = np.where(np.isinf(self.low), self.start - reach, self.low)
            self.high = np.where(np.isinf(self.high), self.start + reach, self.high)
        guards.append((-1e300, 1e300))
        for limits in guards:
            self._narrow(*limits)
        if not (self.low < self.high).all():
            raise Unmappable("its bounds, or its sigma of 0, leave nothing to search")
        self._keep_inside(exact=not self._depth and not self._maps)

    def snap(self, points: Floats) -> Floats:
        """`(n, size)` coordinates as the leaf will hold them."""
        if self._integer:
            whole = np.rint(self._forward(points)).clip(*self._integers)
            points = self._backward(whole)
        return np.clip(points, *self._inside)

    def write(self, leaf: Any, snapped: Floats) -> None:
        private.write(leaf, self._depth, snapped.reshape(self._shape).copy())

    def read(self, leaf: Any) -> Floats:
        return private.read(leaf, self._depth).astype(float).ravel()

    def _keep_inside(self, exact: bool) -> None:
        """Stay clear of a warp's infinite ends, and of rounding to beyond a bound."""
        ulps = 8 * np.spacing(np.maximum(np.abs(self.low), np.abs(self.high)))
        width = np.where(self.is_open, self.sigma, self.high - self.low)
        margin = np.where(self.is_open, 0, ulps) + width * (1e-9 if self._depth else 1e-13)
        margin = np.minimum(margin, width / 4) * (not exact)
        self._inside = self.low + margin, self.high - margin
        if self._integer:
            ends = np.sort(self._forward(np.array([self.low, self.high])), axis=0)
            slack = np.minimum(1e-9 * np.maximum(1, np.abs(ends)), 1e-3)
            self._integers = np.ceil(ends[0] - slack[0]), np.floor(ends[1] + slack[1])
            if (self._integers[0] > self._integers[1]).any():
                raise Unmappable("its bounds hold no integer")
            # Half a unit beyond the end values gives them the weight of the others.
            low, high = self._limits(self._integers[0] - 0.5, self._integers[1] + 0.5, flat=True)
            self.low = np.where(np.isinf(low), self.low, low)
            self.high = np.where(np.isinf(high), self.high, high)

    def _narrow(self, low: Floats | float, high: Floats | float) -> None:
        self.low, self.high = np.maximum(self.low, low), np.minimum(self.high, high)

    def _limits(self, low: Any, high: Any, flat: bool = False) -> tuple[Floats, Floats]:
        """Limits on the output of the maps so far, as limits on the coordinates."""
        ends = [-np.inf if low is None else low, np.inf if high is None else high]
        both = np.array(ends if flat else [self._flat(end) for end in ends])
        low, high = np.sort(self._backward(both), axis=0)
        return low, high

    def _flat(self, values: Any) -> Floats:
        return np.broadcast_to(np.asarray(values, dtype=float), self._shape).ravel()

    def _forward(self, points: Floats) -> Floats:
        values = points.reshape(-1, *self._shape)
        for layer in self._maps:
            values = layer.forward(values)
        return values.reshape(-1, self.size)

    def _backward(self, values: Floats) -> Floats:
        points = values.reshape(-1, *self._shape)
        with np.errstate(all="ignore"):
            for layer in reversed(self._maps):
                # Below an exponent's range, go back from the end of that range.
                mapped = layer.backward(points)
                points = np.where(np.isnan(mapped), layer.backward(np.zeros_like(points)), mapped)
        return points.reshape(-1, self.size)


def _check(layers: list[tuple[str, Any]], depth: int) -> None:
    kinds = [kind for kind, _ in layers]
    for kind, layer in layers:
        if kind == "unknown":
            raise Unmappable(f"its layer {type(layer).__name__} is unknown to rro-ng")
    inner = set(kinds[1:depth]) - {"affine", "neutral"}
    if inner and kinds[depth] != "angle":
        raise Unmappable("it has a warping bound or a modulo on top of another bound or scale")
    if "power" in kinds and {"bound", "integer", "exponent"} & set(kinds[kinds.index("power") :]):
        raise Unmappable("it bounds, rounds or exponentiates a power, which may not be one-to-one")


class Options:
    """The logits of a `Choice`, as one key in `[0, 1]` for each option. The largest key wins.

    No order among the options is implied, and a candidate's option is not left to chance.
    """

    _CERTAIN = 40.0  # a logit that softmax cannot miss

    def __init__(self, leaf: Any) -> None:
        logits = private.read(leaf, 0)
        self._shape, self.size = logits.shape, logits.size
        self.low, self.high = np.zeros(self.size), np.ones(self.size)
        self.is_open = np.zeros(self.size, dtype=bool)
        self.start = np.clip(0.5 + logits.ravel() / 6, 0, 1)
        self.sigma = np.ones(self.size)
        self._mixers = np.random.default_rng(0).integers(2**64, size=self.size, dtype=np.uint64) | 1

    def snap(self, points: Floats) -> Floats:
        # Keys tie on the walls. A hash of the point breaks ties without favouring the first.
        digest = np.ascontiguousarray(points).view(np.uint64).sum(axis=1, keepdims=True)
        keys = points + (digest * self._mixers) * 2.0**-104
        return self._one_hot(keys.reshape(-1, *self._shape).argmax(axis=2))

    def write(self, leaf: Any, snapped: Floats) -> None:
        private.write(leaf, 0, np.where(snapped.reshape(self._shape) > 0.5, self._CERTAIN, 0.0))

    def read(self, leaf: Any) -> Floats:
        return self._one_hot(np.asarray(leaf.value)[None]).ravel()

    def _one_hot(self, chosen: Any) -> Floats:
        is_chosen = chosen[..., None] == np.arange(self._shape[1])
        return np.where(is_chosen, 0.75, 0.25).reshape(-1, self.size)


def axes_of(leaf: Any) -> Numbers | Options:
    is_choice = any(kind == "softmax" for kind, _ in private.layers(leaf))
    return Options(leaf) if is_choice else Numbers(leaf)
