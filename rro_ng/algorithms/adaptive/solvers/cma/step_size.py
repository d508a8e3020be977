"""Cumulative step-size adaptation (Hansen and Ostermeier)."""

import math
from typing import ClassVar

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.state import Stateful


class StepSize(Stateful, stored_as="Radius"):
    """Sigma grows while the mean's steps point one way, and shrinks while they cancel.

    Attributes:
        is_racing: Whether sigma is far too small and is catching up, so that h_sigma is 0.
    """

    _stored_names: ClassVar = {"sigma": "size", "is_racing": "racing"}

    def __init__(self, sigma: float, dimension: int) -> None:
        self.sigma = sigma
        self.is_racing = False
        self._path: Floats = np.zeros(dimension)  # p_sigma
        self._variance = 0.0  # of the path's entries if selection were random

    def adapt(self, step: Floats, mu_eff: float) -> None:
        """`step` is the mean's, in units in which samples are standard normal."""
        n = len(step)
        c_sigma = (mu_eff + 2) / (n + mu_eff + 3)
        d_sigma = 1 + c_sigma + 2 * max(0.0, math.sqrt((mu_eff - 1) / (n + 1)) - 1)  # equation 55
        renewal = c_sigma * (2 - c_sigma)
        self._path = (1 - c_sigma) * self._path + math.sqrt(renewal * mu_eff) * step  # equation 43
        self._variance += renewal * (1 - self._variance)

        squared_length = float(self._path @ self._path)
        self.is_racing = squared_length / self._variance > n * (2 + 4 / (n + 1))
        expected_length = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        excess = math.sqrt(squared_length) / expected_length - math.sqrt(self._variance)
        self.sigma *= math.exp(min(1.0, c_sigma / d_sigma * excess))  # equation 44
