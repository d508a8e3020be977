"""Convex quadratic programs, reduced to scipy's nonnegative least squares.

The reduction is that of Lawson and Hanson, "Solving Least Squares Problems", chapter 23.
"""

import math
from typing import NamedTuple

import numpy as np

from rro_ng.arrays import Floats

#: A smaller residual of the least-squares problem means that the rows contradict each other.
_LEAST_RESIDUAL = 1e-7
#: A solution that breaks a row by this share of the bounds' width is spoilt by rounding.
_MOST_EXCESS = 1e-4
#: Active rows count as dependent below this relative singular value.
_DEPENDENT = 1e-10
#: What a unit of violation weighs against a unit of step when the rows cannot all hold.
_SLACK_WEIGHT = 1e3
#: The steps in which whole numbers are rounded, each followed by a new solution for the rest.
_ROUNDING_STAGES = 8


class Solution(NamedTuple):
    """A step, and a Lagrange multiplier for each row."""

    step: Floats
    multipliers: Floats


class QuadraticProgram(NamedTuple):
    """Minimise `gradient @ d + d @ hessian @ d / 2` for `rows @ d <= limits`, `low <= d <= high`.

    The Hessian is positive definite, and the rows have length 1.
    """

    hessian: Floats
    gradient: Floats
    rows: Floats
    limits: Floats
    low: Floats
    high: Floats

    def solve(self) -> Solution | None:
        """None if no step meets all the rows."""
        free = self.low < self.high
        step = np.where(free, 0.0, self.low)
        limits = self.limits - self.rows @ step
        if not free.any():
            return Solution(step, np.zeros(len(limits))) if (limits >= 0).all() else None
        walls = np.eye(int(free.sum()))
        rows = np.vstack([self.rows[:, free], walls, -walls])
        limits = np.concatenate([limits, self.high[free], -self.low[free]])

        # In the coordinates z of `newton + root @ z`, the objective is the length of z.
        root = np.linalg.inv(np.linalg.cholesky(self.hessian[free][:, free])).T
        newton = -root @ ((self.gradient + self.hessian @ step)[free] @ root)
        nearest = shortest_step(rows @ root, limits - rows @ newton)
        if nearest is None:
            return None
        found = newton + root @ nearest.step
        active = nearest.multipliers > 0
        if active.any():  # a far Newton point costs digits, which this restores
            residual = limits[active] - rows[active] @ found
            found += np.linalg.lstsq(rows[active], residual, rcond=_DEPENDENT)[0]
        if not (rows @ found - limits).max() <= _MOST_EXCESS * (self.high - self.low).max():
            return None
        step[free] = found
        return Solution(step.clip(self.low, self.high), nearest.multipliers[: len(self.rows)])

    def solve_rounded(self, spacing: Floats) -> Solution | None:
        """A good step that is a multiple of `spacing` where that is not 0, found by diving."""
        program, solution = self, self.solve()
        waiting = np.flatnonzero((spacing > 0) & (self.low < self.high))
        at_once = math.ceil(len(waiting) / _ROUNDING_STAGES)
        while solution is not None and len(waiting):
            counts = solution.step[waiting] / spacing[waiting]
            order = np.argsort(abs(counts - counts.round()), kind="stable")
            axes, counts = waiting[order[:at_once]], counts[order[:at_once]]
            waiting = waiting[order[at_once:]]
            nearest = counts.round()
            for rounded in (nearest, nearest + np.sign(counts - nearest)):
                low, high = program.low.copy(), program.high.copy()
                low[axes] = high[axes] = rounded * spacing[axes]
                program = program._replace(low=low, high=high)
                solution = program.solve()
                if solution is not None:
                    break
        return solution

    def least_violating_step(self) -> Floats | None:
        """A short step within the bounds that about minimises the rows' squared violations."""
        count, n = self.rows.shape
        walls = np.eye(n, n + count)
        elastic = np.hstack([self.rows, -np.eye(count) / _SLACK_WEIGHT])
        found = shortest_step(
            np.vstack([elastic, walls, -walls]), np.concatenate([self.limits, self.high, -self.low])
        )
        return None if found is None else found.step[:n].clip(self.low, self.high)


def shortest_step(rows: Floats, limits: Floats) -> Solution | None:
    """The shortest `z` with `rows @ z <= limits`, or None if there is none."""
    from scipy.optimize import nnls  # slow to import, and needed only under constraints

    lengths = np.linalg.norm(rows, axis=1)
    lengths[lengths == 0] = 1
    rows, limits = rows / lengths[:, None], limits / lengths
    unit = -limits.min()
    if unit <= 0:
        return Solution(np.zeros(rows.shape[1]), np.zeros(len(rows)))
    system = -np.vstack([rows.T, limits / unit])
    target = np.zeros(len(system))
    target[-1] = 1
    try:
        weights, residual = nnls(system, target, maxiter=10 * len(rows) + 30)
    except (RuntimeError, ValueError):  # it did not converge, or the numbers overflowed
        return None
    if residual < _LEAST_RESIDUAL:
        return None
    multipliers = weights * unit / residual**2
    return Solution(-multipliers @ rows, multipliers / lengths)
