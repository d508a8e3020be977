"""One run under ioh's own logger, in a folder of its own, returned as a record.

A record exists only for a whole run, so no partial run can reach a campaign's logs.
"""

import contextlib
import random
import tempfile
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rro_ng._version import __version__
from rro_ng.errors import INTERRUPTS
from rro_ng.evaluation.evaluators import Evaluator
from rro_ng.models.blas import one_blas_thread
from rro_ng.report.indexes import load_json

from .contenders import Contender
from .solver import solve
from .suites import SUITES

Record = dict[str, Any]


class Job(NamedTuple):
    """One run of a campaign, with all that another process needs to do it."""

    contender: Contender
    suite: str
    function: int
    dimension: int
    instance: int
    repetition: int
    budget: int
    seed: int

    @property
    def key(self) -> tuple[str, int, int, int, int]:
        return self.contender.label, self.function, self.dimension, self.instance, self.repetition

    def __str__(self) -> str:
        return "{} on f{}, D = {}, instance {}, run {}".format(*self.key)


def run_job(job: Job, spread: Evaluator | None = None) -> Record:
    """The run's record, or `{"error": traceback}`. `spread` evaluates `replay.tagged` batches."""
    try:
        return _logged(job, spread)
    except INTERRUPTS:
        raise
    except (Exception, SystemExit):
        return {"error": traceback.format_exc()}


def _logged(job: Job, spread: Evaluator | None) -> Record:
    import ioh

    contender, evaluate = job.contender, None
    problem = SUITES[job.suite].problem(job.function, job.dimension, job.instance)
    if spread is not None and not contender.nevergrad_name:
        from .replay import Replay

        problem = Replay(problem, spread)
        evaluate = problem.evaluate_batch
    with tempfile.TemporaryDirectory(prefix="rro-ng-") as scratch:
        logger: Any = ioh.logger.Analyzer([ioh.logger.trigger.ON_IMPROVEMENT], root=scratch)
        logger.full_precision = True
        problem.attach_logger(logger)
        try:
            if contender.nevergrad_name:
                solve_with_nevergrad(problem, contender.nevergrad_name, job.budget, job.seed)
            else:
                solve(
                    problem,
                    algorithm=contender.algorithm,
                    params=contender.changes,
                    budget=job.budget,
                    seed=job.seed,
                    evaluate=evaluate,
                )
        finally:
            problem.reset()
            problem.detach_logger()
            logger.close()
        (index_file,), (data_file,) = (Path(scratch).rglob(kind) for kind in ("*.json", "*.dat"))
        index = load_json(index_file.read_text())
        data = data_file.read_text()
    (scenario,) = index.pop("scenarios")
    (run,) = scenario["runs"]
    return {
        "key": job.key,
        "definition": contender.definition,
        "parameters": contender.describe(),
        "rro_ng": __version__,
        "index": index,
        "path": scenario["path"],
        "run": run | {"seed": job.seed, "budget": job.budget, "repetition": job.repetition},
        "data": data,
    }


def solve_with_nevergrad(problem: Any, name: str, budget: int, seed: int) -> None:
    import nevergrad as ng

    box = problem.bounds
    with _seeded_globally(seed), one_blas_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        array = ng.p.Array(shape=box.lb.shape, lower=box.lb, upper=box.ub)
        array.random_state = np.random.RandomState(seed)
        optimizer = ng.optimizers.registry[name](array, budget=budget)
        for _ in range(budget):
            candidate = optimizer.ask()
            optimizer.tell(candidate, problem(candidate.value))
            if problem.state.final_target_found:
                break


@contextlib.contextmanager
def _seeded_globally(seed: int) -> Iterator[None]:
    """Some of Nevergrad's optimisers draw from the global generators."""
    before = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])  # noqa: NPY002
