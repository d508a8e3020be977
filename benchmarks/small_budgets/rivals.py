"""The solvers that are compared with few evaluations. Each takes a `Run` and a seed.

All get the problem's start if it has one. BADS and NOMAD, which need one, otherwise get the centre.
"""

import functools
import heapq
import logging

import numpy as np

import rro_ng

from .problems import Finished


def bads(run, seed):
    """BADS stops once its mesh is fine. It then starts again from a random point."""
    from pybads import BADS

    rng, start = np.random.default_rng(seed), run.start
    while True:
        options = {"display": "off", "uncertainty_handling": False}
        options["random_seed"] = int(rng.integers(2**31))
        box = (run.low, run.high)
        BADS(lambda x: run(np.ravel(x))[0], start, *box, *box, options=options).optimize()
        start = rng.uniform(run.low, run.high)


def nomad(run, seed):
    """With the progressive barrier for constraints, and new starts like BADS."""
    import PyNomad

    def blackbox(point):
        outputs = run([point.get_coord(axis) for axis in range(run.dimension)])
        point.setBBO(" ".join(map(str, outputs)).encode())
        return int(np.isfinite(outputs).all())

    rng, start = np.random.default_rng(seed), run.start
    kinds = " ".join("I" if whole else "R" for whole in run.is_whole)
    while len(run.values) < run.budget:
        settings = [
            "BB_OUTPUT_TYPE OBJ" + " PB" * run.problem.constraints,
            f"BB_INPUT_TYPE ( {kinds} )",
            f"MAX_BB_EVAL {run.budget - len(run.values)}",
            f"SEED {rng.integers(1, 10_000)}",
            "DISPLAY_DEGREE 0",
        ]
        PyNomad.optimize(blackbox, start.tolist(), run.low.tolist(), run.high.tolist(), settings)
        start = rng.uniform(run.low, run.high)
        start = np.where(run.is_whole, np.round(start), start)


def dycors(run, seed):
    """With a cubic radial basis and a symmetric Latin hypercube, as pySOT's examples have it."""
    from poap.controller import SerialController
    from pySOT import experimental_design, optimization_problems, strategy, surrogate

    np.random.seed(seed)  # noqa: NPY002 - pySOT draws from numpy's global generator.
    size = run.dimension
    problem = optimization_problems.OptimizationProblem()
    problem.dim, problem.lb, problem.ub = size, run.low, run.high
    problem.int_var, problem.cont_var = np.array([], dtype=int), np.arange(size)
    start = run.problem.start
    controller = SerialController(lambda x: run(x)[0])
    controller.strategy = strategy.DYCORSStrategy(
        max_evals=run.budget,
        opt_prob=problem,
        exp_design=experimental_design.SymmetricLatinHypercube(size, 2 * (size + 1)),
        surrogate=surrogate.RBFInterpolant(size, run.low, run.high),
        extra_points=None if start is None else np.array([start], dtype=float),
        extra_vals=None if start is None else np.full((1, 1), np.nan),
    )
    controller.run()


def in_turns(run, seed, workers, ask, tell):
    """Simulate workers whose evaluations take log-normal times. `ask` gives a key and a point."""
    rng, running, now = np.random.default_rng(seed), [], 0.0
    for count in range(run.budget + workers - 1):
        if count < run.budget:
            heapq.heappush(running, (now + rng.lognormal(sigma=0.5), count, *ask()))
        if count >= workers - 1:
            now, _, key, point = heapq.heappop(running)
            tell(key, run(point))


def ours(run, seed, workers=1, has_budget=True):
    """One worker takes the points in order. Many take them as they fall free."""
    optimizer = rro_ng.create(
        "AdaptiveRRO",
        run.problem.bounds,
        seed,
        run.budget if has_budget else None,
        workers=workers,
        x0=run.problem.start,
        constraints=run.problem.constraints,
        integrality=run.is_whole,
    )
    if workers > 1:
        search = rro_ng.AnyOrder(optimizer)
        in_turns(run, seed, workers, search.ask, lambda key, row: search.tell(key, row[0], row[1:]))
    while len(run.values) < run.budget:
        outputs = run(optimizer.ask(1)[0])
        optimizer.tell(outputs[:1], outputs[None, 1:])


def optuna_sampler(run, seed, name, workers=1):
    import optuna

    def ask():
        trial = study.ask()
        point = [
            trial.suggest_int(axis, int(low), int(high))
            if whole
            else trial.suggest_float(axis, low, high)
            for axis, low, high, whole in zip(axes, run.low, run.high, run.is_whole, strict=True)
        ]
        return trial, point

    def tell(trial, outputs):
        trial.set_user_attr("limits", outputs[1:].tolist())
        if np.isfinite(outputs).all():
            study.tell(trial, outputs[0])
        else:
            study.tell(trial, state=optuna.trial.TrialState.FAIL)

    optuna.logging.set_verbosity(logging.ERROR)
    options = {"constant_liar": True} if workers > 1 else {}
    if run.problem.constraints:
        options["constraints_func"] = lambda trial: trial.user_attrs["limits"]
    study = optuna.create_study(sampler=getattr(optuna.samplers, name)(seed=seed, **options))
    axes = [f"x{axis}" for axis in range(run.dimension)]
    if run.problem.start is not None:
        start = zip(axes, run.start.tolist(), run.is_whole, strict=True)
        study.enqueue_trial({axis: int(x) if whole else x for axis, x, whole in start})
    in_turns(run, seed, workers, ask, tell)


def biteopt(run, seed):
    from fcmaes import bitecpp
    from scipy.optimize import Bounds

    def value(x):
        try:
            return run(x)[0]
        except Finished:
            return np.inf

    start = None if run.problem.start is None else run.start
    box, rng = Bounds(run.low, run.high), np.random.default_rng(seed)
    bitecpp.minimize(value, box, x0=start, max_evaluations=run.budget, rg=rng)


def random_search(run, seed):
    rng, margin = np.random.default_rng(seed), 0.499 * run.is_whole
    run(run.start)
    while True:
        run(rng.uniform(run.low - margin, run.high + margin))


#: For each name, the solver and the package that holds it.
RIVALS = {
    "BADS": (bads, "pybads"),
    "NOMAD": (nomad, "PyNomadBBO"),
    "DYCORS": (dycors, "pySOT"),
    "TPE": (functools.partial(optuna_sampler, name="TPESampler"), "optuna"),
    "GP": (functools.partial(optuna_sampler, name="GPSampler"), "optuna"),
    "TPE, 16 workers": (functools.partial(optuna_sampler, name="TPESampler", workers=16), "optuna"),
    "BiteOpt": (biteopt, "fcmaes"),
    "random": (random_search, "numpy"),
}
