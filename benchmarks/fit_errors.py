"""A fit's standard errors beside `curve_fit`'s, their coverage, and what a large fit costs us.

Run: python benchmarks/fit_errors.py
"""

import time
import tracemalloc
import warnings

import numpy as np
import runs
from common import Bars
from fit_problems import FEW, LARGE, REPORTING, printed, problem
from scipy import optimize, stats

import rro_ng

#: Draws with fair starts, one for each kind of bounds.
DRAWS = (0, 2, 4)
BUDGET_PER_VARIABLE = 25
COVERAGE_MODELS = ("absorption", "stretched", "tunnelling", "surface rate", "plume")
DATA_SETS = 40


def fitted(fit, data, shown, seed=0):
    budget = BUDGET_PER_VARIABLE * fit.dimension
    return rro_ng.least_squares(
        lambda x: shown(fit.curve(x)) - data, fit.bounds, budget, seed, x0=fit.x0
    )


def curve_fit_errors(fit, x):
    """From our answer, in its units and on all digits, so that scipy's differences are right."""
    _, covariance = optimize.curve_fit(
        lambda _, *u: fit.curve(u * x), None, fit.data, np.ones(len(x)), method="trf", jac="3-point"
    )
    return np.sqrt(covariance.diagonal()) * abs(x)


def agreement(bars):
    """On the fits in which `curve_fit` gives each parameter an error below its own size."""
    fits = [problem(name, d) for name in REPORTING if REPORTING[name].kind != FEW for d in DRAWS]
    for condition, shown in (("all digits", np.asarray), ("five digits", printed)):
        gaps = []
        for fit in fits:
            ours = fitted(fit, fit.data, shown)
            if fit.cost(ours.x) < 1.01 * fit.lowest and not ours.on_bound.any():
                theirs = curve_fit_errors(fit, ours.x)
                if (theirs < abs(ours.x)).all():
                    gaps.append(abs(ours.standard_errors / theirs - 1).max())
        gaps = np.array(gaps)
        bars.at_least(f"errors within 15%, {condition}", (gaps <= 0.15).sum(), len(gaps))
        bars.note("of the others, fits with an error left out", (~np.isfinite(gaps)).sum())
        bars.note("median of the largest difference", np.median(np.fmin(gaps, np.inf)))


def coverage(bars):
    """New noise of 1% for each data set, with five printed digits."""
    rng, covered = np.random.default_rng(0), []
    for name in COVERAGE_MODELS:
        fit = problem(name, 0)
        assert fit.model.kind != LARGE
        clean = fit.curve(fit.truth)
        width = stats.t.ppf(0.975, len(clean) - fit.dimension)
        for seed in range(DATA_SETS):
            data = clean + 0.01 * np.sqrt(np.mean(clean**2)) * rng.normal(size=len(clean))
            ours = fitted(fit, data, printed, seed)
            errors = ours.standard_errors
            covered += list((abs(ours.x - fit.truth) <= width * errors) & np.isfinite(errors))
    bars.at_least(f"share of {len(covered)} intervals that cover", np.mean(covered), 0.92)
    bars.at_most("the same", np.mean(covered), 0.98)


class Bumps:
    """Residuals of 20 parameters, which keep the processor time that they take."""

    def __init__(self, count):
        rng = np.random.default_rng(0)
        self._basis = np.exp(-(((np.linspace(0, 19, count)[:, None] - np.arange(20)) / 2) ** 2))
        self._data = self._curve(rng.uniform(1, 3, 20)) + 0.01 * rng.normal(size=count)
        self.seconds, self.calls = 0.0, 0

    def _curve(self, x):
        return np.log1p(self._basis @ x**2)

    def __call__(self, x):
        start = time.process_time()
        residuals = self._curve(x) - self._data
        self.seconds += time.process_time() - start
        self.calls += 1
        return residuals


def own_time(solve):
    """Milliseconds for each evaluation, apart from the residuals' own."""
    residuals, start = Bumps(10_000), time.process_time()
    solve(residuals)
    return 1e3 * (time.process_time() - start - residuals.seconds) / residuals.calls


def cost(bars):
    import dfols

    start, bounds = np.ones(20), np.array([(0.0, 10.0)] * 20)
    ours = own_time(lambda fun: rro_ng.least_squares(fun, bounds, 200, 0, x0=start))
    theirs = own_time(lambda fun: dfols.solve(fun, start, bounds=tuple(bounds.T), maxfun=200))
    bars.note("DFO-LS, ms an evaluation with 10,000 residuals", theirs)
    bars.at_most("ours", ours, theirs)


def memory(bars):
    residuals, peaks = Bumps(100_000), []

    def watched(x):
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        return residuals(x)

    tracemalloc.start()
    rro_ng.least_squares(watched, [(0, 10)] * 20, 400, 0, x0=np.ones(20))
    bars.note("peak MB with 100,000 residuals, after 200 evaluations", peaks[199])
    bars.note("after 400, with the errors", tracemalloc.get_traced_memory()[1] / 1e6)
    tracemalloc.stop()


def main():
    parts = {part.__name__: part for part in (agreement, coverage, cost, memory)}
    flags, bars = runs.arguments(__doc__, list(parts)), Bars()
    warnings.simplefilter("ignore", optimize.OptimizeWarning)
    for name in flags.parts:
        parts[name](bars)
    bars.finish()


if __name__ == "__main__":
    main()
