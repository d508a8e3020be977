"""Models of the Hessian: BFGS (chapter 6), and for many dimensions L-BFGS (section 7.2)."""

import math
from abc import ABC, abstractmethod

import numpy as np

from rro_ng.arrays import Floats, Mask
from rro_ng.spaces.box import Box
from rro_ng.state import Stateful

from .stencils import AxisStencil, DenseStencil, Stencil

#: A dense model takes D cubed operations for each step, and D evaluations.
DENSE_UP_TO = 300
#: The steps that L-BFGS remembers.
_MEMORY = 30
#: Powell's damping leaves this share of the expected curvature (procedure 18.2).
_DAMPED_SHARE = 0.2
#: A probe moves some coordinate by at least this many of its last digits, or rounding eats it.
_LEAST_ULPS = 64


class Curvature(Stateful, ABC):
    """A positive definite model of the Hessian, which starts as the identity.

    Attributes:
        hessian: `(D, D)`, or None if the model has limited memory.
    """

    hessian: Floats | None

    @abstractmethod
    def rescale(self, factor: float) -> None:
        """Multiply the model by `factor`."""

    @abstractmethod
    def update(self, step: Floats, change: Floats, is_first: bool) -> None:
        """Learn from a step, s, and the change of the gradient over it, y."""

    def correct(self, offsets: Floats, curvatures: Floats) -> None:
        """Take over the curvatures that were measured over conjugate offsets (Powell)."""

    @abstractmethod
    def newton_step(self, gradient: Floats, free: Mask) -> Floats:
        """The step to the model's minimum over the `free` coordinates."""

    @abstractmethod
    def stencil(
        self, origin: Floats, value: float, limits: Box, *, length: float, is_central: bool
    ) -> Stencil:
        """Probes of this `length` in the norm of the model. Next to a wall they go inward."""


def curvature_for(dimension: int) -> Curvature:
    return DenseCurvature(np.eye(dimension)) if dimension <= DENSE_UP_TO else LimitedCurvature()


class DenseCurvature(Curvature):
    """The BFGS matrix.

    Its probes are conjugate directions, as Powell's and Coope's are, so that the errors of the
    gradient do not grow with the conditioning.
    """

    hessian: Floats

    def __init__(self, hessian: Floats) -> None:
        self.hessian = hessian

    def rescale(self, factor: float) -> None:
        self.hessian *= factor

    def update(self, step: Floats, change: Floats, is_first: bool) -> None:
        predicted = self.hessian @ step
        expected, found = np.vdot(step, predicted), np.vdot(step, change)
        if found <= 0:
            theta = (1 - _DAMPED_SHARE) * expected / (expected - found)
            change = theta * change + (1 - theta) * predicted
            found = _DAMPED_SHARE * expected
        elif found < expected:  # BFGS is slow to unlearn a curvature that is too high (Al-Baali)
            factor = found / expected if is_first else math.sqrt(found / expected)
            self.rescale(float(factor))
            predicted, expected = factor * predicted, factor * expected
        self.hessian += np.outer(change, change / found)  # equation 6.19
        self.hessian -= np.outer(predicted, predicted / expected)

    def correct(self, offsets: Floats, curvatures: Floats) -> None:
        for offset, found in zip(offsets, curvatures, strict=True):
            predicted = self.hessian @ offset
            expected = offset @ predicted
            self.hessian += np.outer(predicted, predicted * (found / expected - 1) / expected)

    def newton_step(self, gradient: Floats, free: Mask) -> Floats:
        step = np.zeros(len(gradient))
        hessian = self.hessian if free.all() else self.hessian[np.ix_(free, free)]
        step[free] = np.linalg.solve(hessian, -gradient[free])
        return step

    def stencil(
        self, origin: Floats, value: float, limits: Box, *, length: float, is_central: bool
    ) -> Stencil:
        basis = length * _conjugate_basis(self.hessian)
        extent = np.abs(basis).max(axis=0)
        at_wall = (origin - extent < limits.low) | (origin + extent > limits.high)
        if at_wall.any():
            basis = np.diag(inward(origin, limits) * length / np.sqrt(self.hessian.diagonal()))
            free = np.ix_(~at_wall, ~at_wall)
            basis[free] = length * _conjugate_basis(self.hessian[free])
        resolved = (np.abs(basis) / _shortest_steps(origin)).max(axis=1, keepdims=True)
        basis /= np.minimum(1, resolved)
        return DenseStencil(origin, value, limits, basis=basis, is_central=is_central)


class LimitedCurvature(Curvature):
    """The latest steps and changes of the gradient, on top of a multiple of the identity."""

    def __init__(self) -> None:
        self.hessian = None
        self._diagonal = 1.0
        self._steps: list[Floats] = []
        self._changes: list[Floats] = []

    def rescale(self, factor: float) -> None:
        self._diagonal *= factor

    def update(self, step: Floats, change: Floats, is_first: bool) -> None:
        if step @ change > 0:
            self._diagonal = float(change @ change / (step @ change))  # equation 7.20
            self._steps = [*self._steps[1 - _MEMORY :], step]
            self._changes = [*self._changes[1 - _MEMORY :], change]

    def newton_step(self, gradient: Floats, free: Mask) -> Floats:
        """The two-loop recursion (algorithm 7.4)."""
        pairs = [(s * free, y * free) for s, y in zip(self._steps, self._changes, strict=True)]
        pairs = [(s, y) for s, y in pairs if s @ y > 0]
        q, alphas = gradient * free, []
        for s, y in reversed(pairs):
            alphas.append(s @ q / (s @ y))
            q -= alphas[-1] * y
        q /= self._diagonal
        for (s, y), alpha in zip(pairs, reversed(alphas), strict=True):
            q += (alpha - y @ q / (s @ y)) * s
        return np.asarray(-q)

    def stencil(
        self, origin: Floats, value: float, limits: Box, *, length: float, is_central: bool
    ) -> Stencil:
        sizes = np.maximum(length / math.sqrt(self._diagonal), _shortest_steps(origin))
        return AxisStencil(origin, value, limits, steps=inward(origin, limits) * sizes)


def _conjugate_basis(hessian: Floats) -> Floats:
    return np.asarray(np.linalg.inv(np.linalg.cholesky(hessian)), dtype=float)


def inward(origin: Floats, limits: Box) -> Floats:
    """`(D,)`, the sign that leads away from the nearer wall on each axis."""
    return np.where(origin - limits.low < limits.high - origin, 1.0, -1.0)


def _shortest_steps(origin: Floats) -> Floats:
    return np.asarray(np.maximum(_LEAST_ULPS * np.spacing(np.abs(origin)), 1e-30))
