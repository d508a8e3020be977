"""Models of a Hessian: BFGS, and for many dimensions L-BFGS.

Equation numbers are those of Nocedal and Wright, "Numerical Optimization".
"""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from rro_ng.arrays import Floats, Mask
from rro_ng.state import Stateful

#: A dense model takes D cubed operations for each step, and D evaluations.
DENSE_UP_TO = 300
#: The steps that L-BFGS remembers.
_MEMORY = 30
#: Powell's damping leaves this share of the expected curvature (procedure 18.2).
DAMPED_SHARE = 0.2


def bfgs_update(hessian: Floats, step: Floats, change: Floats, damp_below: float) -> Floats:
    """The Hessian after a step, s, over which the gradient has changed by y (equation 6.19).

    Powell's damping applies if the curvature found is at most `damp_below` of the expected one.
    """
    predicted = hessian @ step
    expected, found = step @ predicted, step @ change
    if found <= damp_below * expected:
        theta = (1 - DAMPED_SHARE) * expected / (expected - found)
        change = theta * change + (1 - theta) * predicted
        found = DAMPED_SHARE * expected
    if not expected > 0:
        return hessian
    update = np.outer(change, change / found) - np.outer(predicted, predicted / expected)
    return np.asarray(hessian + update)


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


def curvature_for(dimension: int) -> Curvature:
    return DenseCurvature(np.eye(dimension)) if dimension <= DENSE_UP_TO else LimitedCurvature()


class DenseCurvature(Curvature):
    """The BFGS matrix."""

    hessian: Floats

    def __init__(self, hessian: Floats) -> None:
        self.hessian = hessian

    def rescale(self, factor: float) -> None:
        self.hessian *= factor

    def update(self, step: Floats, change: Floats, is_first: bool) -> None:
        ratio = float(step @ change / (step @ self.hessian @ step))
        if 0 < ratio < 1:  # BFGS is slow to unlearn a curvature that is too high (Al-Baali).
            self.rescale(ratio if is_first else math.sqrt(ratio))
        self.hessian = bfgs_update(self.hessian, step, change, damp_below=0)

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


class LimitedCurvature(Curvature):
    """The latest steps and changes of the gradient, on top of a multiple of the identity."""

    _stored_names: ClassVar = {"diagonal": "_diagonal"}

    def __init__(self) -> None:
        self.hessian = None
        self.diagonal = 1.0
        self._steps: list[Floats] = []
        self._changes: list[Floats] = []

    def rescale(self, factor: float) -> None:
        self.diagonal *= factor

    def update(self, step: Floats, change: Floats, is_first: bool) -> None:
        if step @ change > 0:
            self.diagonal = float(change @ change / (step @ change))  # equation 7.20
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
        q /= self.diagonal
        for (s, y), alpha in zip(pairs, reversed(alphas), strict=True):
            q += (alpha - y @ q / (s @ y)) * s
        return np.asarray(-q)
