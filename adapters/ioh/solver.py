"""An algorithm as a callable that solves an ioh problem."""

import dataclasses
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.driving.result import Result
from rro_ng.driving.run_state import RunState
from rro_ng.driving.seeds import run_seed
from rro_ng.driving.signals import Interrupts
from rro_ng.driving.stopping import DEFAULT_BUDGET, Rules
from rro_ng.errors import InputError
from rro_ng.evaluation.evaluators import InTurn
from rro_ng.evaluation.objective import Objective
from rro_ng.registry import create, lookup


class Solver:
    """An algorithm to call on an ioh problem, alone or as the `algorithm` of `ioh.Experiment`.

    The problem may be real-valued or integer, and minimised or maximised.
    It evaluates whole batches, until the budget is spent or the problem's final target is found.
    Each run's seed comes from `rng`, the problem's identity and how often this solver has met it.

    Args:
        algorithm: One of `rro_ng.algorithm_names()`.
        budget: Evaluations for each run.
        rng: Whatever `numpy.random.default_rng` takes.
        **params: Changes to the algorithm's parameters.

    Attributes:
        seed: The last run's, with which `rro_ng.minimize` repeats it. An integer problem
            needs `integrality=True` there.
    """

    def __init__(
        self, algorithm: str = "RRO", budget: float = DEFAULT_BUDGET, rng: Any = None, **params: Any
    ) -> None:
        lookup(algorithm).parameters(params)
        self.algorithm, self.params = algorithm, params
        self.budget = checks.whole("budget", budget)
        self.seed = 0
        self._base = int(checks.generator(rng).integers(2**63))
        self._met: Counter[tuple[str, int, int, int]] = Counter()

    def __str__(self) -> str:
        return variant_name(self.algorithm, self.params)

    def __call__(self, problem: Any) -> Result:
        """Run once. The result has the problem's own values, whether it minimises or maximises."""
        if not hasattr(problem, "meta_data"):
            raise InputError(
                f"problem must be a real-valued or integer ioh problem, got {problem!r}"
            )
        meta = problem.meta_data
        identity = (meta.name, meta.problem_id, meta.n_variables, meta.instance)
        self.seed = run_seed(self._base, *identity, self._met[identity])
        self._met[identity] += 1
        return solve(
            problem,
            algorithm=self.algorithm,
            params=self.params,
            budget=self.budget,
            seed=self.seed,
        )


def variant_name(algorithm: str, params: Mapping[str, Any]) -> str:
    """Such as `RRO(population=50)`. It has no quotes, which ioh would write unescaped."""
    changes = ",".join(f"{name}={value}" for name, value in sorted(params.items()))
    return f"{algorithm}({changes})" if changes else algorithm


def solve(
    problem: Any,
    algorithm: str,
    params: Mapping[str, Any],
    budget: int,
    seed: int,
    evaluate: Callable[[Floats], Any] | None = None,
) -> Result:
    """One run. `evaluate` stands in for calling the problem on a batch."""
    sign = -1 if problem.meta_data.optimization_type.name == "MAX" else 1
    is_integer = np.asarray(problem.bounds.lb).dtype.kind == "i"
    kind = int if is_integer else float  # an integer problem refuses floats, even whole ones
    call = evaluate or problem

    def losses(points: Floats) -> Floats:
        return np.asarray(sign * np.array(call(points.astype(kind, copy=False)), dtype=float))

    evaluator = InTurn(Objective(losses, vectorized=True))
    optimizer = create(
        algorithm, problem.bounds, rng=seed, budget=budget, integrality=is_integer or None, **params
    )
    search, no_signals = RunState(optimizer), Interrupts(False)
    rule = ""
    while not rule:
        search.evaluate_batch(evaluator, no_signals, carry_on=lambda: True, skip=False)
        if problem.state.final_target_found:
            rule = "target"
        elif optimizer.evaluations >= budget:
            rule = "budget"
    result = search.result(Rules(budget=budget), rule)
    return dataclasses.replace(
        result,
        x=result.x if optimizer.best_x is None else result.x.astype(kind),
        fun=sign * result.fun,
        history=result.history * (1, sign),
    )
