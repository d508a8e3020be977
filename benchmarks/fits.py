"""Calibrations from given starts, against scipy's `least_squares` and DFO-LS.

Run: python benchmarks/fits.py

DFO-LS (`pip install DFO-LS`) is under the GPL, so it is a peer here and never a dependency.
"""

import contextlib
import warnings
from typing import NamedTuple

import numpy as np
import runs
from common import Bars
from fit_problems import REPORTING, half_square, printed, problem
from scipy import optimize

import rro_ng

BUDGETS = (10, 25, 100)
PLAIN, DIGITS, FAILURES = CONDITIONS = ("plain", "five digits", "10% fail")
WORKERS = 16
PARALLEL = f"{WORKERS} workers"
DRAWS = range(8)
#: A fair start, a poor one, and a fair one in bounds on both sides of 0.
PARALLEL_DRAWS = (0, 3, 4)


class Task(NamedTuple):
    solver: str
    model: str
    draw: int
    condition: str


class Finished(BaseException):
    """The fit is solved, or its budget is spent."""


class Watched:
    """The residuals under a condition. It counts evaluations until the best point solves the fit.

    That point's true cost must be rid of all but 1e-5 of the start's excess, the test of More and
    Wild. As that is lax from a poor start, it must also be within 1% of the lowest cost.
    """

    def __init__(self, fit, condition):
        self.fit, self.condition = fit, condition
        self.budget = BUDGETS[-1] * fit.dimension * (2 if condition == PARALLEL else 1)
        self.count = self.rounds = 0
        self.solved_at = None
        self.rng = np.random.default_rng(list(fit.x0.view(np.uint64)))
        self._best = np.inf
        excess = min(1e-5 * (fit.cost(fit.x0) - fit.lowest), 0.01 * fit.lowest)
        self._enough = fit.lowest + max(excess, 1e-9 * half_square(fit.data))

    def __call__(self, x):
        if self.count == self.budget:
            raise Finished
        self.count += 1
        if self.condition == FAILURES and self.rng.random() < 0.1:
            return np.full(len(self.fit.data), np.nan)
        curve = self.fit.curve(x)
        residuals = (printed(curve) if self.condition == DIGITS else curve) - self.fit.data
        if half_square(residuals) < self._best:
            self._best = half_square(residuals)
            if half_square(curve - self.fit.data) <= self._enough:
                self.solved_at = self.count
                raise Finished
        return residuals

    def for_peers(self, x):
        """Neither peer survives NaN, so they repeat a failed point, and then see a high value."""
        for _ in range(3 if self.condition == FAILURES else 1):
            residuals = self(x)
            if not np.isnan(residuals).all():
                break
        high = 1e6 * abs(self.fit.data).max()
        return np.nan_to_num(residuals, nan=high, posinf=high, neginf=-high).clip(-1e100, 1e100)


def scipy_fit(watched, start):
    """With five digits it gets a difference step that can see a change."""
    step = 3e-3 if watched.condition == DIGITS else None
    bounds = watched.fit.bounds.T
    optimize.least_squares(watched.for_peers, start, bounds=bounds, x_scale="jac", diff_step=step)


def sizes_of(start, bounds):
    """The start's own, and for a 0 the size that our solver takes too."""
    widths = np.ptp(bounds, axis=1)
    return np.where(start == 0, np.clip(1, 1e-3 * widths, 0.1 * widths), abs(start))


def dfols_fit(watched, start):
    """In units of the start, since it takes all parameters to be of one size."""
    import dfols

    size = sizes_of(start, watched.fit.bounds)
    low, high = watched.fit.bounds.T / size
    dfols.solve(
        lambda u: watched.for_peers(u * size),
        start / size,
        bounds=(low, high),
        maxfun=watched.budget,
        rhobeg=min(0.1, (high - low).min() / 3),
        do_logging=False,
        user_params={"model.abs_tol": 0.0},
    )


def restarted(solve):
    """A peer that stops early starts again, from the start times random factors."""

    def run(watched):
        start, (low, high) = watched.fit.x0, watched.fit.bounds.T
        base = np.copysign(sizes_of(start, watched.fit.bounds), start)
        for _ in range(watched.budget):
            with contextlib.suppress(ValueError, np.linalg.LinAlgError):
                solve(watched, start)
            start = (base * np.exp(watched.rng.normal(size=len(start)))).clip(low, high)

    return run


def our_fit(watched):
    """Through `least_squares`, whose `map` gets each round of evaluations at once."""
    fit, workers = watched.fit, WORKERS if watched.condition == PARALLEL else 1

    def one_round(fun, points):
        watched.rounds += 1
        return list(map(fun, points))

    many = {"workers": one_round, "concurrency": workers, "fill_idle": True} if workers > 1 else {}
    rro_ng.least_squares(watched, fit.bounds, watched.budget, rng=0, x0=fit.x0, **many)


SOLVERS = {runs.OURS: our_fit, "scipy": restarted(scipy_fit), "DFO-LS": restarted(dfols_fit)}


def effort(task):
    """The evaluations, or with workers the rounds, that solved the fit. None if none did."""
    watched = Watched(problem(task.model, task.draw), task.condition)
    # From a worker, `Finished` comes back as an `ObjectiveError`.
    with contextlib.suppress(Finished, rro_ng.ObjectiveError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        SOLVERS[task.solver](watched)
    return watched.solved_at and (watched.rounds or watched.solved_at)


def efforts(solver, condition, flags, draws=DRAWS):
    """`(fits,)`, with `inf` for those that were not solved."""
    tasks = [Task(solver, model, draw, condition) for model in REPORTING for draw in draws]
    scores = runs.scores_of(tasks, effort, "fits", flags)
    return np.array([scores[task] or np.inf for task in tasks])


def solved(bars, flags):
    dimensions = np.repeat([len(model.sizes) for model in REPORTING.values()], len(DRAWS))
    for condition in CONDITIONS:
        counts = {name: efforts(name, condition, flags) / dimensions for name in SOLVERS}
        for budget in BUDGETS:
            ours, *peers = ((each <= budget).sum() for each in counts.values())
            for name, count in zip(list(SOLVERS)[1:], peers, strict=True):
                bars.note(f"{name}, {condition}, {budget} D", count)
            what = f"solved of {len(dimensions)}, {condition}, {budget} D"
            bars.at_least(what, ours, max(peers) + 1)


def rounds(bars, flags):
    serial, parallel = (
        efforts(runs.OURS, condition, flags, PARALLEL_DRAWS) for condition in (PLAIN, PARALLEL)
    )
    both = np.isfinite(serial + parallel)
    bars.note(f"solved of {len(both)} with {WORKERS} workers", np.isfinite(parallel).sum())
    bars.at_most(
        "rounds over serial evaluations, median", np.median(parallel[both] / serial[both]), 1 / 3
    )
    bars.at_most("the same, in total", parallel[both].sum() / serial[both].sum(), 1 / 3)


def main():
    parts = {"solved": solved, "rounds": rounds}
    flags, bars = runs.arguments(__doc__, list(parts)), Bars()
    for name in flags.parts:
        parts[name](bars, flags)
    bars.finish()


if __name__ == "__main__":
    main()
