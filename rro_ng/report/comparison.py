"""The measures of a comparison: AOCC, ECDF, expected running times and significance."""

import dataclasses
import functools
import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.reading.budgets import Budget

from .indexes import Problem
from .logs import Logs, Run

#: An error this small counts as everything.
BEST = 1e-8
#: An error this large counts as nothing.
WORST = 1e2
ECDF_TARGETS = np.logspace(2, -8, 51).astype(float)
ERT_TARGETS = (1e1, 1e0, 1e-1, 1e-2, 1e-3, 1e-5, 1e-8)
#: An error may fall this far below 0 by rounding. A log with lower values does not hold errors.
_ROUNDING = 1e-6


def aocc(times: Floats, errors: Floats, budget: int) -> float:
    """The area over the convergence curve, from the evaluations at which each error was reached.

    It is the mean over `budget` evaluations of the best error so far, mapped from `WORST` and
    `BEST` to 0 and 1 on a logarithmic scale.
    """
    scores = np.log(WORST / errors.clip(BEST, WORST)) / np.log(WORST / BEST)
    return float(scores @ np.diff(np.minimum(times, budget + 1), append=budget + 1) / budget)


def mean_interval(cells: Sequence[Floats]) -> tuple[float, float]:
    """The mean of the cells' means, and half its 95% confidence interval.

    The interval is for new runs on the same problems. If a cell has one run that cannot be
    estimated, and it is the wider one for new problems.
    """
    from scipy.special import stdtrit

    means, counts = np.array([cell.mean() for cell in cells]), np.array(list(map(len, cells)))
    if counts.min() > 1:
        variances = np.array([cell.var(ddof=1) for cell in cells]) / counts
        error = np.sqrt(variances.sum()) / len(cells)
        spread = (variances**2 / (counts - 1)).sum()
        freedom = variances.sum() ** 2 / spread if spread else np.inf  # Welch and Satterthwaite
    elif len(cells) > 1:
        error, freedom = means.std(ddof=1) / np.sqrt(len(cells)), len(cells) - 1
    else:
        return float(means[0]), float("nan")
    return float(means.mean()), float(stdtrit(freedom, 0.975) * error)


def _first_hits(run: Run, targets: Floats) -> Floats:
    """The evaluation at which each target was reached, or `inf`."""
    return np.append(run.times, np.inf)[np.searchsorted(-run.values, -targets)]


class Comparison:
    """Logged runs, side by side.

    Args:
        logs: From `read_logs`.
        budget: The evaluations over which to measure, such as 50_000 or "2000D". By default the
            largest budget in the logs at each dimension.

    Attributes:
        algorithms: Best first.
        problems: Every (suite, dimension, function, name) in the logs.
        notes: What a reader should know: damaged files, mixed versions of rro-ng, and problems
            that not all have run.
    """

    def __init__(self, logs: Logs, budget: int | str | None = None) -> None:
        self.notes = [f"Damaged log {line}" for line in logs.damage] + logs.notes
        self._cells: dict[Problem, dict[str, list[Run]]] = defaultdict(lambda: defaultdict(list))
        self.budgets: dict[int, int] = {}
        for run in self._as_errors(logs.runs):
            self._cells[run.problem][run.algorithm].append(run)
            size = run.problem.dimension
            self.budgets[size] = max(run.budget, self.budgets.get(size, 1))
        if budget is not None:
            self.budgets = {size: Budget.of(budget).at(size) for size in self.budgets}
        self.problems = sorted(self._cells, key=Problem.place)
        self.dimensions = sorted(self.budgets)
        self._scores = {
            (problem, name): np.array(
                [aocc(run.times, run.values, self.budgets[problem.dimension]) for run in runs]
            )
            for problem in self.problems
            for name, runs in self._cells[problem].items()
        }
        self.algorithms = sorted({name for _, name in self._scores})
        self._ranked = self._shared(self.problems)
        if any(len(self._cells[problem]) < len(self.algorithms) for problem in self.problems):
            self.notes.append(
                f"The overall ranking uses the {len(self._ranked)} of {len(self.problems)} "
                f"problems that every algorithm has run."
                if self._ranked != self.problems
                else "No problem was run by every algorithm, so each is ranked on its own "
                "problems, and the ranking is not a fair comparison."
            )
        self.algorithms.sort(key=lambda name: -self._mean(name, self._ranked)[0])
        self._versions = _mixed_versions(logs.runs)
        if self._versions:
            listing = "; ".join(f"{name}: {made}" for name, made in self._versions.items())
            self.notes.append(
                f"Versions of rro-ng are mixed in these runs ({listing}). An algorithm may have "
                f"changed between them: for figures to cite, run the campaign in a new folder."
            )

    def ranking(self) -> list[dict[str, Any]]:
        """Mean AOCC with its 95% confidence interval, overall and at each dimension."""
        return [dict(row) for row in self._ranking]

    def by_problem(self) -> list[dict[str, Any]]:
        """For each problem and algorithm: AOCC, the median final error and the running times."""
        rows = []
        for problem, name in itertools.product(self.problems, self.algorithms):
            runs = self.runs(problem, name)
            if not runs:
                continue
            end = np.array([self.budgets[problem.dimension]], dtype=float)
            row = {**problem._asdict(), "algorithm": name, "runs": len(runs)}
            row["AOCC"] = float(self._scores[problem, name].mean())
            row["median error"] = float(np.median([_error_at(run, end) for run in runs]))
            times = self.expected_running_times(problem, name).tolist()
            row |= {f"ERT {target:g}": n for target, n in zip(ERT_TARGETS, times, strict=True)}
            rows.append(row)
        return rows

    def expected_running_times(self, problem: Problem, algorithm: str) -> Floats:
        """For each of `ERT_TARGETS`: the evaluations spent in all runs, for each success."""
        runs, budget = self.runs(problem, algorithm), self.budgets[problem.dimension]
        hits = np.array([_first_hits(run, np.array(ERT_TARGETS)) for run in runs])
        spent = np.minimum(hits, [[min(run.evaluations, budget)] for run in runs]).sum(axis=0)
        with np.errstate(divide="ignore"):
            return np.asarray(spent / (hits <= budget).sum(axis=0))

    def ecdf(self, algorithm: str, dimension: int, times: Floats) -> Floats | None:
        """The share of (run, target) pairs reached by each time. Problems weigh the same."""
        shares = []
        for problem in self.shared_at(dimension):
            runs = self.runs(problem, algorithm)
            if runs:
                hits = np.sort([_first_hits(run, ECDF_TARGETS) for run in runs], axis=None)
                shares.append(np.searchsorted(hits, times, side="right") / hits.size)
        return np.asarray(np.mean(shares, axis=0)) if shares else None

    def convergence(self, problem: Problem, algorithm: str, times: Floats) -> Floats:
        """The geometric mean of the runs' errors, each counted as at least `BEST`."""
        errors = [_error_at(run, times) for run in self.runs(problem, algorithm)]
        return np.asarray(np.exp(np.log(np.maximum(errors, BEST)).mean(axis=0)))

    def significance(self) -> list[dict[str, Any]]:
        """Wilcoxon's signed-rank test on AOCC for each pair, matched by problem and instance.

        The p-values are corrected for the number of pairs by Holm's method.
        """
        return [dict(row) for row in self._significance]

    def runs(self, problem: Problem, algorithm: str) -> list[Run]:
        """An algorithm's runs on a problem, with errors as their values."""
        return self._cells[problem].get(algorithm, [])

    def shared_at(self, dimension: int) -> list[Problem]:
        """The problems of one dimension on which the algorithms are compared."""
        return self._shared(
            [problem for problem in self.problems if problem.dimension == dimension]
        )

    @functools.cached_property
    def _ranking(self) -> list[dict[str, Any]]:
        rows = []
        for rank, name in enumerate(self.algorithms, 1):
            mean, half = self._mean(name, self._ranked)
            row = {"rank": rank, "algorithm": name, "AOCC": mean}
            row["95% low"] = float(np.clip(mean - half, 0, 1))
            row["95% high"] = float(np.clip(mean + half, 0, 1))
            if len(self.dimensions) > 1:
                for size in self.dimensions:
                    row[f"D={size}"] = self._mean(name, self.shared_at(size))[0]
            row["runs"] = sum(len(self.runs(problem, name)) for problem in self._ranked)
            if self._versions:
                row["version"] = self._versions.get(name, "")
            rows.append(row)
        return rows

    @functools.cached_property
    def _significance(self) -> list[dict[str, Any]]:
        scores = {name: self._instance_scores(name) for name in self.algorithms}
        rows = []
        for one, other in itertools.combinations(self.algorithms, 2):
            shared = [key for key in scores[one] if key in scores[other]]
            gaps = np.array([scores[one][key] - scores[other][key] for key in shared])
            rows.append(_signed_rank_test(one, other, gaps))
        corrected = holm([row["p"] for row in rows])
        return [row | {"Holm p": p} for row, p in zip(rows, corrected, strict=True)]

    def _instance_scores(self, algorithm: str) -> dict[tuple[Problem, int], float]:
        """The mean AOCC of the runs on each instance of each problem."""
        scores = defaultdict(list)
        for problem in self.problems:
            for number, run in enumerate(self.runs(problem, algorithm)):
                scores[problem, run.instance].append(
                    float(self._scores[problem, algorithm][number])
                )
        return {key: sum(own) / len(own) for key, own in scores.items()}

    def _shared(self, problems: list[Problem]) -> list[Problem]:
        """Those that were run by every algorithm that ran any of them, or else all."""
        count = len({name for problem in problems for name in self._cells[problem]})
        return [problem for problem in problems if len(self._cells[problem]) == count] or problems

    def _mean(self, algorithm: str, problems: list[Problem]) -> tuple[float, float]:
        cells = [self._scores[p, algorithm] for p in problems if (p, algorithm) in self._scores]
        return mean_interval(cells) if cells else (float("nan"), float("nan"))

    def _as_errors(self, runs: list[Run]) -> list[Run]:
        """ioh logs `f - f_opt` for its minimised suites. Other logs do not tell the optimum."""
        lowest: dict[Problem, float] = defaultdict(lambda: np.inf)
        for run in runs:
            if np.isfinite(run.values[-1]):
                lowest[run.problem] = min(lowest[run.problem], float(run.values[-1]))
        maximised = {run.problem for run in runs if run.maximised}
        floors = {p: low for p, low in lowest.items() if low < -_ROUNDING or p in maximised}
        if floors:
            self.notes.append(
                f"{len(floors)} problem(s) are maximised or have negative values. Their error is "
                f"measured from the best value in these logs, not from the optimum."
            )
        return [
            dataclasses.replace(run, values=run.values - floors[run.problem])
            if run.problem in floors
            else run
            for run in runs
        ]


def _mixed_versions(runs: list[Run]) -> dict[str, str]:
    """The versions of rro-ng behind each algorithm's runs, or nothing if there is only one."""
    versions: dict[str, set[str]] = defaultdict(set)
    for run in runs:
        versions[run.algorithm].update(run.versions)
    if len(set().union(*versions.values())) < 2:
        return {}
    return {name: " and ".join(sorted(own)) for name, own in sorted(versions.items()) if own}


def holm(p_values: Sequence[float]) -> list[float]:
    """The p-values corrected for their number by Holm's step-down method, in the same order."""
    corrected, largest = [0.0] * len(p_values), 0.0
    for step, place in enumerate(np.argsort(p_values)):
        largest = max(largest, (len(p_values) - step) * p_values[place])
        corrected[place] = min(1.0, largest)
    return corrected


def _signed_rank_test(one: str, other: str, gaps: Floats) -> dict[str, Any]:
    """`gaps` are one's scores minus the other's. Whoever has the larger rank sum is ahead."""
    from scipy import stats

    unequal = gaps[gaps != 0]
    if np.sign(unequal) @ stats.rankdata(abs(unequal)) < 0:
        one, other, gaps = other, one, -gaps
    return {
        "ahead": one,
        "behind": other,
        "pairs": len(gaps),
        "AOCC gain": float(gaps.mean()) if len(gaps) else float("nan"),
        "p": float(stats.wilcoxon(unequal).pvalue) if len(unequal) else 1.0,
    }


def _error_at(run: Run, times: Floats) -> Floats:
    return np.append(np.inf, run.values)[np.searchsorted(run.times, times, side="right")]
