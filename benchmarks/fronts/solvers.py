"""The solvers that are compared. Each takes a `Run` and a seed."""

import heapq

import numpy as np

import rro_ng
from rro_ng.spaces.goals import TradeOff

#: pymoo cannot take NaN, so a failure gets this in each objective, and breaks a constraint.
PENALTY = 1e30
#: With more than three objectives, a larger population makes SMS-EMOA take minutes for a run.
MOST_WITH_MANY_OBJECTIVES = 40


def ours(run, seed, **options):
    problem = run.problem
    rro_ng.pareto_front(
        run,
        problem.bounds,
        problem.objectives,
        budget=run.budget,
        rng=seed,
        constraints=problem.constraints or None,
        integrality=problem.is_whole if problem.integers else None,
        options=options,
    )


def ours_with_workers(run, seed, workers=16):
    """The workers are simulated, and their evaluations take log-normal times."""
    problem = run.problem
    optimizer = rro_ng.create(
        "AdaptiveRRO",
        problem.bounds,
        seed,
        budget=run.budget,
        workers=workers,
        goal=TradeOff(problem.objectives),
        constraints=problem.constraints,
        integrality=problem.is_whole if problem.integers else None,
    )
    search, rng, running, now = rro_ng.AnyOrder(optimizer), np.random.default_rng(seed), [], 0.0
    for count in range(run.budget + workers - 1):
        if count < run.budget:
            heapq.heappush(running, (now + rng.lognormal(sigma=0.5), *search.ask()))
        if count >= workers - 1:
            now, ticket, point = heapq.heappop(running)
            values, limits = np.split(run(point), [problem.objectives])
            search.tell(ticket, values, limits if problem.constraints else None)


def ours_through_nevergrad(run, seed):
    import nevergrad as ng

    problem = run.problem
    scalars = [ng.p.Scalar(lower=low, upper=high) for low, high in problem.bounds]
    for axis in problem.integers:
        scalars[axis].set_integer_casting()
    space = ng.p.Tuple(*scalars)
    space.random_state.seed(seed)
    optimizer = ng.optimizers.registry["AdaptiveRRO"](space, budget=run.budget)
    for _ in range(run.budget):
        candidate = optimizer.ask()
        values, limits = np.split(run(np.array(candidate.value, dtype=float)), [problem.objectives])
        optimizer.tell(candidate, values.tolist(), limits.tolist() or None)


def tpe(run, seed):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    problem = run.problem
    limits_of = (lambda trial: trial.user_attrs["limits"]) if problem.constraints else None
    sampler = optuna.samplers.TPESampler(seed=seed, constraints_func=limits_of)

    def objective(trial):
        x = [
            trial.suggest_int(f"x{axis}", int(low), int(high))
            if axis in problem.integers
            else trial.suggest_float(f"x{axis}", low, high)
            for axis, (low, high) in enumerate(problem.bounds)
        ]
        values, limits = np.split(run(np.array(x, dtype=float)), [problem.objectives])
        trial.set_user_attr("limits", limits.tolist())
        return np.nan_to_num(values, nan=np.inf).tolist()  # TPE would learn nothing from NaN.

    study = optuna.create_study(directions=["minimize"] * problem.objectives, sampler=sampler)
    study.optimize(objective, n_trials=run.budget)


def nsga2(run, seed, population):
    from pymoo.algorithms.moo.nsga2 import NSGA2

    _run_pymoo(NSGA2, run, seed, population)


def sms_emoa(run, seed, population):
    from pymoo.algorithms.moo.sms import SMSEMOA

    if run.problem.objectives > 3:
        population = min(population, MOST_WITH_MANY_OBJECTIVES)
    _run_pymoo(SMSEMOA, run, seed, population)


def _run_pymoo(method, run, seed, population):
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    problem = run.problem

    class Wrapped(Problem):
        def _evaluate(self, points, out):
            rows = np.array([run(point) for point in points])
            rows = np.column_stack([rows, np.isnan(rows).any(axis=1)])
            out["F"], out["G"] = np.hsplit(np.nan_to_num(rows, nan=PENALTY), [problem.objectives])

    low, high = (problem.bounds + np.outer(problem.is_whole, [-0.499, 0.499])).T
    wrapped = Wrapped(len(low), problem.objectives, problem.constraints + 1, xl=low, xu=high)
    minimize(wrapped, method(pop_size=population), ("n_eval", run.budget), seed=seed)
