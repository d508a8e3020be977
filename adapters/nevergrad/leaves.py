"""How one leaf of a parametrisation becomes an axis of a `Space`, and takes its coordinates."""

from typing import Any

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.driving.windows import Domain
from rro_ng.spaces import Choice, Integer, Real, Scale, Space
from rro_ng.spaces.axes import LARGEST_INTEGER
from rro_ng.spaces.box import Box

from . import private

_MAPS = ("affine", "exponent", "power")
_BOUNDS = ("bound", "warp", "wrap")
#: Limits on a layer's output that keep values finite and exact. They are not the user's.
_GUARDS = {"exponent": (1e-300, 1e300), "integer": (-LARGEST_INTEGER, LARGEST_INTEGER)}

#: Under a warp, a value keeps this share of its range from a bound, where the warp is infinite.
_WARP_MARGIN = 1e-9
#: Under a map it keeps this share, since the map may round to beyond the bound.
_MAP_MARGIN = 1e-13
#: Nevergrad gives a parameter that is made with two bounds this many sigmas between them.
_SIGMAS_IN_RANGE = 6
#: An init within this share of its range from the centre is at the centre.
_CENTRE_TOLERANCE = 1e-6


class Unmappable(Exception):
    """The leaf cannot be searched faithfully. The message says why."""


class NumberLeaf:
    """A leaf of reals or integers. Arrays here are flat, with one entry a coordinate.

    A coordinate is the number that enters the leaf's outer maps (such as the exponent of a
    `Log`) and leaves its warp (such as tanh), so that log scales stay logarithmic and a warp
    adds no bias.

    Attributes:
        domain: The limits of the search, always finite, with the init and the sigma.
        step: The sigma where the user set one on a bounded coordinate, and `inf` elsewhere.
        has_start: Whether the init tells where to search: the user set it, or there is no bound.
    """

    def __init__(self, leaf: Any) -> None:
        layers = private.layers(leaf)
        kinds = [kind for kind, _ in layers]
        self._depth = max(
            depth for depth, kind in enumerate(kinds) if kind in ("stored", "warp", "wrap", "angle")
        )
        _check(layers, self._depth)
        init = private.read(leaf, self._depth)
        self._shape, self.size = init.shape, init.size
        self._maps: list[Any] = []
        start = init.astype(float).ravel()
        sigma = self._flat(1.0 if self._depth else np.abs(leaf.sigma.value))

        low, high = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        guards = []
        for kind, layer in layers[self._depth :]:
            if kind in _BOUNDS:
                low, high = _narrowed(low, high, self._limits(*layer.bounds))
            elif kind in _MAPS:
                self._maps.append(layer)
            if kind in _GUARDS:
                guards.append(self._limits(*_GUARDS[kind]))
        self.step = self._users_sigma(leaf, sigma, width=high - low)
        self.has_start = bool(np.isfinite(self.step).any()) or not _is_default(
            leaf, start, low, high
        )
        whole = Domain.of(low, high, start, sigma)
        low, high = whole.limits.low, whole.limits.high
        for limits in guards:
            low, high = _narrowed(low, high, limits)
        if not (low < high).all():
            raise Unmappable("its bounds, or its sigma of 0, leave nothing to search")

        self._inside = self._clear_of_the_ends(low, high, whole.sigma)
        self.axis: Real | Integer = Real(low, high)
        if "integer" in kinds:
            low, high = self._take_integers(low, high, exponents=kinds.count("exponent"))
        self.domain = Domain(Box(low, high), start.clip(low, high), whole.sigma)

    def write(self, leaf: Any, snapped: Floats) -> None:
        is_direct = not self._depth and not self._maps
        inside = snapped.copy() if is_direct else snapped.clip(*self._inside)
        private.write(leaf, self._depth, inside.reshape(self._shape))

    def read(self, leaf: Any) -> Floats:
        return private.read(leaf, self._depth).astype(float).ravel()

    def _users_sigma(self, leaf: Any, sigma: Floats, width: Floats) -> Floats:
        """Under a warp a sigma is no distance, and Nevergrad's two defaults are not the user's."""
        is_default = np.allclose(sigma, width / _SIGMAS_IN_RANGE, rtol=1e-9, atol=0)
        is_default |= bool((sigma == 1).all()) and not private.was_made_bounded(leaf)
        if self._depth or is_default:
            return np.full(self.size, np.inf)
        return np.where(np.isfinite(width) & (sigma > 0), sigma, np.inf)

    def _clear_of_the_ends(self, low: Floats, high: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        is_open = sigma > 0
        rounding = 8 * np.spacing(np.maximum(np.abs(low), np.abs(high)))
        width = np.where(is_open, sigma, high - low)
        share = _WARP_MARGIN if self._depth else _MAP_MARGIN
        margin = np.minimum(np.where(is_open, 0, rounding) + width * share, width / 4)
        return low + margin, high - margin

    def _take_integers(self, low: Floats, high: Floats, exponents: int) -> tuple[Floats, Floats]:
        """Make the axis one of whole numbers, and give the coordinates that their cells span."""
        ends = np.sort(self._forward(np.array([low, high])), axis=0)
        slack = np.minimum(1e-9 * np.maximum(1, np.abs(ends)), 1e-3)  # for the maps' rounding
        first, last = np.ceil(ends[0] - slack[0]), np.floor(ends[1] + slack[1])
        if (first > last).any():
            raise Unmappable("its bounds hold no integer")
        if exponents <= 1:  # else no scale fits, and the leaf alone does the rounding
            first, last = np.clip([first, last], *_GUARDS["integer"])
            self.axis = Integer(first, last, scale=self._scale())
        cells = np.sort(self._backward(np.array([first - 0.5, last + 0.5])), axis=0)
        lowest, highest = np.where(np.isinf(cells), [low, high], cells)
        return lowest, highest

    def _scale(self) -> Scale:
        """The maps, of which one at most is an exponent, as one formula."""
        offset, factor, rate = np.zeros(self.size), np.ones(self.size), np.zeros(self.size)
        for layer in self._maps:
            base = private.base_of(layer)
            if base is None:
                times, plus = (self._flat(term) for term in private.affine_terms(layer))
                offset, factor = times * offset + plus, times * factor
            else:
                offset, factor, rate = np.zeros(self.size), base**offset, factor * np.log(base)
        return Scale(offset=offset, factor=factor, rate=rate)

    def _limits(self, low: Any, high: Any) -> Floats:
        """Limits on the output of the maps so far, as `(2, size)` limits on the coordinates."""
        ends = [-np.inf if low is None else low, np.inf if high is None else high]
        return np.sort(self._backward(np.array([self._flat(end) for end in ends])), axis=0)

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


def _is_default(leaf: Any, init: Floats, low: Floats, high: Floats) -> bool:
    """Whether a bounded leaf's init is its centre, or the zeros from before `set_bounds`."""
    if not np.isfinite(high - low).all():
        return False
    is_centre = bool((abs(init - (low + high) / 2) <= _CENTRE_TOLERANCE * (high - low)).all())
    return is_centre or not (init.any() or private.was_made_bounded(leaf))


def _narrowed(low: Floats, high: Floats, limits: Floats) -> tuple[Floats, Floats]:
    return np.maximum(low, limits[0]), np.minimum(high, limits[1])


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


class ChoiceLeaf:
    """The logits of a `Choice`, set so that a candidate's option is not left to chance."""

    _CERTAIN = 40.0  # a logit that softmax cannot miss

    def __init__(self, leaf: Any) -> None:
        logits = private.read(leaf, 0)
        self._shape, self.size = logits.shape, logits.size
        repeats, options = self._shape
        self.axis = Choice(options, repeats=repeats)
        self.step = np.full(self.size, np.inf)
        self.has_start = bool(logits.any())
        keys = Box(np.zeros(self.size), np.ones(self.size))
        start = keys.clip(0.5 + logits.ravel() / _SIGMAS_IN_RANGE)
        self.domain = Domain(limits=keys, start=start, sigma=np.zeros(self.size))
        self._space = Space([self.axis], box=keys)

    def write(self, leaf: Any, snapped: Floats) -> None:
        private.write(leaf, 0, np.where(snapped.reshape(self._shape) > 0.5, self._CERTAIN, 0.0))

    def read(self, leaf: Any) -> Floats:
        keys: Floats = self._space.coordinates(leaf.value)[0]
        return keys


Leaf = NumberLeaf | ChoiceLeaf


def read_leaf(leaf: Any) -> Leaf:
    is_choice = any(kind == "softmax" for kind, _ in private.layers(leaf))
    return ChoiceLeaf(leaf) if is_choice else NumberLeaf(leaf)
