"""Gradients from finite differences (chapter 8)."""

import math
from abc import abstractmethod

import numpy as np

from rro_ng.arrays import Floats, Ints, Mask, half_difference
from rro_ng.models.bfgs import Curvature, LimitedCurvature
from rro_ng.spaces.box import Box

from ..base import Plan
from .stage import Stage

#: The tag of the origin. Tags from 0 up are directions.
_ORIGIN = -1
#: Tags from this one down are hedges.
_FIRST_HEDGE = -2
#: A probe that gave no value is tried again this often.
_MOST_RETRIES = 4
#: Each retry is shorter by this factor, since the archive already knows the point that failed.
_RETRY_LENGTH = 0.8
#: A probe moves some coordinate by at least this many of its last digits, or rounding eats it.
_LEAST_ULPS = 64
#: Hedges stand in for missing probes if they magnify errors by no more than the inverse of this.
_LEAST_SINGULAR_VALUE = 0.2
#: The most numbers in one batch of probes, so that memory does not grow with D squared.
_MOST_NUMBERS = 2**20


class Stencil(Stage):
    """One probe along each of D directions.

    Attributes:
        is_complete: Whether it has what a gradient needs.
        was_blocked: Whether a probe met a region with no value.
    """

    def __init__(self, origin: Floats, value: float, limits: Box) -> None:
        super().__init__(origin, value, limits)
        n = len(origin)
        self.is_complete = False
        self.was_blocked = False
        self._has_origin = value < np.inf
        self._covered: Mask = np.zeros(n, dtype=bool)
        self._has_failed: Mask = np.zeros(n, dtype=bool)
        self._multiples: Floats = np.ones(n)  # of each direction, for its next probe
        self._attempts = 0

    @property
    @abstractmethod
    def differences(self) -> Floats:
        """Half of how far each probe's value is above the origin's, or else the first probe's."""

    @property
    @abstractmethod
    def flat_axes(self) -> Ints:
        """The directions along which the value did not change at all."""

    @property
    @abstractmethod
    def typical_probe(self) -> Floats:
        """`(D,)`, an offset as long as a probe, which has a part of every direction."""

    @abstractmethod
    def gradient(self, unit: float, hessian: Floats | None) -> Floats:
        """Of half the value, over `unit`. A `hessian` takes out what curvature adds to a probe."""

    def second_differences(self, unit: float) -> tuple[Floats, Floats]:
        """The offsets that were probed on both sides, and the curvature over each of them."""
        return np.empty((0, len(self.origin))), np.empty(0)

    def review(self) -> None:
        if self._has_origin and not np.isfinite(self.value):
            self.is_over = True
        elif self._is_enough():
            self.is_over = self.is_complete = True
        else:
            self.is_over = not self._out and self._attempts > _MOST_RETRIES

    def _is_enough(self) -> bool:
        return self._has_origin and bool(self._covered.all())

    def _next_attempt(self) -> Ints:
        """The directions that still lack a probe."""
        if self._attempts:
            self._multiples *= _RETRY_LENGTH
        self._attempts += 1
        return np.flatnonzero(~self._covered)

    def _send_origin(self) -> Plan:
        self._attempts += 1
        return self._send(np.zeros((1, len(self.origin))), np.array([_ORIGIN]))

    def _keep(self, tags: Ints, points: Floats, values: Floats) -> None:
        is_origin = tags == _ORIGIN
        if is_origin.any():
            self.value, self._has_origin = float(values[is_origin][0]), True
        has_value = np.isfinite(values)
        directions = tags % len(self.origin)
        failed = directions[(tags >= 0) & ~has_value]
        # One failure may be the machine's. After a second, the probe tries the other side.
        blocked = failed[self._has_failed[failed]]
        self._has_failed[failed] = True
        self._multiples[blocked] *= -1
        self.was_blocked |= len(blocked) > 0
        self._covered[directions[(tags >= 0) & has_value]] = True
        useful = has_value & ~is_origin
        self._keep_probes(tags[useful], points[useful] - self.origin, values[useful])

    @abstractmethod
    def _keep_probes(self, tags: Ints, offsets: Floats, values: Floats) -> None: ...


class DenseStencil(Stencil):
    """Probes along the rows of any basis, on one side or for central differences on both.

    While probes are out, free workers get hedges: random mixtures of the missing directions. The
    gradient is then a least-squares fit to whichever results come first.
    """

    def __init__(
        self, origin: Floats, value: float, limits: Box, *, basis: Floats, is_central: bool
    ) -> None:
        super().__init__(origin, value, limits)
        n = len(origin)
        self._basis = basis
        self._is_central = is_central
        self._offsets: Floats = np.empty((0, n))
        self._values: Floats = np.empty(0)
        self._tags: Ints = np.arange(0)
        self._hedges: Floats = np.empty((0, n))  # their coefficients in the basis

    @property
    def differences(self) -> Floats:
        reference = self.value if self._has_origin else self._values[0]
        return np.asarray(half_difference(self._values, reference))

    @property
    def flat_axes(self) -> Ints:
        is_flat = (self._values == self.value) & (self._tags >= 0)
        return np.unique(self._tags[is_flat] % len(self.origin))

    @property
    def typical_probe(self) -> Floats:
        return np.asarray(self._basis.sum(axis=0) / np.sqrt(len(self._basis)))

    def plan(self, rng: np.random.Generator, room: int) -> Plan:
        n = len(self.origin)
        if self._out:
            return self._wait()
        if not self._has_origin and room <= n:
            return self._send_origin()  # alone, since it may have no value
        is_first = not self._covered.any()
        tags = self._next_attempt()
        offsets = self._multiples[tags, None] * self._basis[tags]
        if self._is_central and is_first:
            opposite = np.where(self._fits(-offsets)[:, None], -offsets, 2 * offsets)
            offsets, tags = np.vstack([offsets, opposite]), np.append(tags, tags + n)
        if not self._has_origin:
            offsets, tags = np.vstack([np.zeros(n), offsets]), np.append(_ORIGIN, tags)
        return self._send(offsets, tags)

    def hedge(self, rng: np.random.Generator, room: int) -> Plan:
        n, count = len(self.origin), len(self._hedges)
        is_started = self._out > 1 or self._covered.any()
        if self._is_central or not is_started or self._out >= room or count >= 2 * n + 4:
            return self._wait()
        missing = ~self._covered if not self._covered.all() else self._covered
        mixture = missing * rng.standard_normal(n)
        mixture = np.where(self._fits(-self._basis), mixture, np.abs(mixture))
        mixture *= rng.uniform(1, 2) / np.linalg.norm(mixture)
        self._hedges = np.vstack([self._hedges, mixture])
        return self._send((mixture @ self._basis)[None], np.array([_FIRST_HEDGE - count]))

    def gradient(self, unit: float, hessian: Floats | None) -> Floats:
        """If hedges stood in for the origin, this also sets `value`."""
        offsets, changes = self._offsets, self.differences / unit
        if hessian is not None:
            changes = changes - np.einsum("ij,ij->i", offsets @ hessian, offsets) / 2
        if self._has_origin and len(offsets) == len(self.origin):
            return np.asarray(np.linalg.solve(offsets, changes), dtype=float)
        design = np.linalg.solve(self._basis.T, offsets.T).T
        if self._has_origin:
            slopes = np.linalg.lstsq(design, changes)[0]
        else:
            fitted = np.linalg.lstsq(np.column_stack([design, np.ones(len(design))]), changes)[0]
            slopes, self.value = fitted[:-1], float(self._values[0] + 2 * unit * fitted[-1])
        return np.asarray(np.linalg.solve(self._basis, slopes), dtype=float)

    def second_differences(self, unit: float) -> tuple[Floats, Floats]:
        opposites = self._tags - len(self.origin)
        is_probe = (self._tags >= 0) & (opposites < 0)
        one, other = np.nonzero(is_probe[:, None] & (self._tags[:, None] == opposites))
        is_two_sided = np.einsum("ij,ij->i", self._offsets[one], self._offsets[other]) < 0
        one, other = one[is_two_sided], other[is_two_sided]
        return self._offsets[one], (self.differences[one] + self.differences[other]) / unit

    def _is_enough(self) -> bool:
        if self._is_central and self._out:
            return False
        if super()._is_enough():
            return True
        hedges = self._hedges[_FIRST_HEDGE - self._tags[self._tags <= _FIRST_HEDGE]]
        unknowns = hedges[:, ~self._covered]
        if not self._has_origin:  # each known direction's slope is off by the origin's value
            unknowns = np.column_stack([unknowns, 1 - hedges[:, self._covered].sum(axis=1)])
        if len(unknowns) < unknowns.shape[1]:
            return False
        return bool(np.linalg.svd(unknowns, compute_uv=False)[-1] > _LEAST_SINGULAR_VALUE)

    def _fits(self, offsets: Floats) -> Mask:
        points = self.origin + offsets
        return np.asarray(
            ((self._limits.low <= points) & (points <= self._limits.high)).all(axis=1)
        )

    def _keep_probes(self, tags: Ints, offsets: Floats, values: Floats) -> None:
        self._tags = np.concatenate([self._tags, tags])
        self._offsets = np.concatenate([self._offsets, offsets])
        self._values = np.concatenate([self._values, values])


class AxisStencil(Stencil):
    """Forward differences along the axes, a few at a time, in O(D) memory."""

    def __init__(self, origin: Floats, value: float, limits: Box, *, steps: Floats) -> None:
        super().__init__(origin, value, limits)
        self._steps = steps
        self._taken: Floats = steps.copy()  # after rounding and clipping
        self._values: Floats = np.zeros(len(origin))
        self._queue: Ints = np.arange(0)

    @property
    def differences(self) -> Floats:
        return np.asarray(half_difference(self._values, self.value))

    @property
    def flat_axes(self) -> Ints:
        return np.flatnonzero(self._values == self.value)

    @property
    def typical_probe(self) -> Floats:
        return np.asarray(self._steps / np.sqrt(len(self._steps)))

    def plan(self, rng: np.random.Generator, room: int) -> Plan:
        n = len(self.origin)
        if not len(self._queue):
            if self._out:
                return self._wait()
            if not self._has_origin:
                return self._send_origin()
            self._queue = self._next_attempt()
        axes, self._queue = np.split(self._queue, [max(1, _MOST_NUMBERS // n)])
        offsets = np.zeros((len(axes), n))
        offsets[np.arange(len(axes)), axes] = self._multiples[axes] * self._steps[axes]
        return self._send(offsets, axes)

    def gradient(self, unit: float, hessian: Floats | None) -> Floats:
        return self.differences / unit / self._taken

    def _keep_probes(self, tags: Ints, offsets: Floats, values: Floats) -> None:
        self._taken[tags] = offsets[np.arange(len(tags)), tags]
        self._values[tags] = values


def stencil_for(
    curvature: Curvature,
    origin: Floats,
    value: float,
    limits: Box,
    length: float,
    is_central: bool,
    shortest: Floats,
) -> Stencil:
    """Probes of this `length` in the norm of the curvature. Next to a wall they go inward.

    With a full Hessian they are conjugate directions, as Powell's and Coope's are, so that the
    errors of the gradient do not grow with the conditioning.
    """
    shortest = np.maximum(_LEAST_ULPS * np.spacing(np.abs(origin)), shortest + 1e-30)
    if isinstance(curvature, LimitedCurvature):
        sizes = np.maximum(length / math.sqrt(curvature.diagonal), shortest)
        return AxisStencil(origin, value, limits, steps=limits.inward(origin) * sizes)
    hessian = curvature.hessian
    assert hessian is not None
    basis = length * np.linalg.inv(np.linalg.cholesky(hessian))
    extent = np.abs(basis).max(axis=0)
    at_wall = (origin - extent < limits.low) | (origin + extent > limits.high)
    if at_wall.any():
        basis = np.diag(limits.inward(origin) * length / np.sqrt(hessian.diagonal()))
        free = np.ix_(~at_wall, ~at_wall)
        basis[free] = length * np.linalg.inv(np.linalg.cholesky(hessian[free]))
    basis /= np.minimum(1, (np.abs(basis) / shortest).max(axis=1, keepdims=True))
    return DenseStencil(origin, value, limits, basis=basis, is_central=is_central)
