"""`minimize_sharded`: each rank flies its own ravens, and the ranks meet once a day."""

import contextlib
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from rro_ng import checks
from rro_ng.algorithms.raven.flock import RavenParameters
from rro_ng.arrays import Floats
from rro_ng.driving.formulation import Translator
from rro_ng.driving.given_constraints import GivenConstraints
from rro_ng.driving.progress import Progress
from rro_ng.driving.result import Result
from rro_ng.driving.signals import Interrupts
from rro_ng.driving.stopping import Rules
from rro_ng.errors import InputError
from rro_ng.evaluation.backends.threads import on_threads
from rro_ng.evaluation.evaluators import Evaluator, Pieces
from rro_ng.evaluation.launcher import launcher_hidden
from rro_ng.evaluation.objective import Objective, skips_failures
from rro_ng.registry import lookup, parameters_for
from rro_ng.spaces.start import read_step
from rro_ng.storage.checkpoint import Checkpoint
from rro_ng.storage.locks import locked_file

from . import runtime
from .collective import together
from .sharded_run import FlockPart, ShardedRun

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_USE_EVALUATOR = "Use minimize with an MPIEvaluator (leave out --sharded)"
#: The arguments of `minimize` that a sharded run cannot honour: the default, and why not.
_REFUSED: dict[str, tuple[object, str]] = {
    "asynchronous": (False, f"its ranks wait for each other once a day. {_USE_EVALUATOR}"),
    "concurrency": (None, "its workers are its ranks. Start more ranks, or pass threads"),
    "fill_idle": (False, "it has no spare points. Raise the population"),
    "log": (None, f"no rank sees every evaluation. {_USE_EVALUATOR}"),
    "noisy": (False, f"no rank has all the values to estimate from. {_USE_EVALUATOR}"),
    "patience": (None, f"no rank sees every evaluation. {_USE_EVALUATOR}"),
    "retries": (0, f"its points have no ids to send again. {_USE_EVALUATOR}"),
    "timeout": (None, f"its evaluations cannot be killed. {_USE_EVALUATOR}"),
    "warm_start": (None, "each rank has its own ravens. Pass the best earlier points as x0"),
    "workers": (1, "its workers are its ranks. Start more ranks, or pass threads"),
}


def minimize_sharded(
    fun: Callable[..., Any],
    bounds: Any,
    method: str = "RRO",
    budget: float | None = None,
    rng: Any = None,
    vectorized: bool = False,
    *,
    x0: ArrayLike | None = None,
    options: Mapping[str, Any] | None = None,
    target: float | None = None,
    max_iterations: int | None = None,
    max_time: float | None = None,
    callback: Callable[[Result], Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    on_error: str = "raise",
    progress: bool = False,
    threads: int = 1,
    checkpoint_interval: float = 5.0,
    comm: "Intracomm | None" = None,
    step: ArrayLike | None = None,
    constraints: Any = None,
    integrality: ArrayLike | None = None,
    args: Any = (),
    **others: Any,
) -> Result:
    """Minimise a cheap `fun` with a raven variant whose flock is split among the ranks.

    Every rank of `comm` calls this with the same arguments, and gets the same result or the
    same exception. The result depends on the seed and on the number of ranks.

    The arguments are those of `rro_ng.minimize`. `budget` is the total for all ranks. `target`,
    `callback` and periodic checkpoints act once a day, and only rank 0 calls `callback`.

    Raises:
        InputError: For any other argument of `minimize`, unless it has its default.
    """
    with contextlib.ExitStack() as stack:
        ranks = runtime.private_copy(runtime.communicator(comm))
        stack.callback(ranks.Free)
        stack.enter_context(launcher_hidden())
        interrupts = stack.enter_context(Interrupts())
        with together(ranks):
            _refuse(others)
            translator = Translator(bounds, integrality)
            box, start = translator.box, translator.start(x0)
            steps = None if step is None else read_step(step, box)
            changes = checks.mapping("options", options)
            params = parameters_for(lookup(method), box, start, changes)
            if type(params) is not RavenParameters:
                raise InputError(
                    f"only the published raven variants can be sharded, got method={method!r}: "
                    f"use MPIEvaluator for it"
                )
            rules = Rules(
                budget=budget,
                target=target,
                max_iterations=max_iterations,
                max_time=max_time,
                callback=callback,
            )
            skip = skips_failures(on_error)
            seed = checks.generator(rng).integers(2**63, size=4)
            threads = checks.whole("threads", threads)
            limits = GivenConstraints(constraints, translator, fun, vectorized, start)
            if limits.free is not None:
                raise InputError(
                    "a sharded run cannot take a constraint with keep_feasible=True, since each "
                    "rank spends a fixed share of the budget: use MPIEvaluator for it"
                )
            objective = Objective(limits.beside(fun), vectorized, outputs=1 + limits.count)
            objective.args = args if isinstance(args, tuple) else (args,)
            local = stack.enter_context(on_threads(objective, threads))
            store = None
            if checkpoint is not None:
                store = Checkpoint(
                    checkpoint,
                    interval=checkpoint_interval,
                    algorithm=method,
                    parameters=params,
                    box=box,
                    rng=rng,
                    shards=ranks.size,
                    problem=translator.identity() | limits.identity(noisy=False),
                )
        stack.enter_context(runtime.fair_blas(ranks, threads))
        settings = repr((params, box.pairs.tolist(), rules.budget, target, max_iterations))
        settings += repr((translator.identity(), limits.count, steps))
        settings += repr((store is None, callback is None))
        seed, roots_settings = ranks.bcast((seed, settings))
        with together(ranks):
            if settings != roots_settings:
                raise InputError(
                    f"rank {ranks.rank} has other arguments than rank 0: pass the same"
                )
            part = FlockPart(
                box,
                params,
                seed=seed,
                rank=ranks.rank,
                ranks=ranks.size,
                x0=start,
                step=steps,
                constraints=limits.count,
                space=translator.space,
            )
        if store is not None:
            parts = ranks.gather(part)
            with together(ranks):
                if ranks.rank == 0:
                    stack.enter_context(locked_file("checkpoint", checkpoint))
                    parts = store.resume(parts)
            part = ranks.scatter(parts)
        bar = stack.enter_context(Progress(progress and ranks.rank == 0, rules.budget, "eval"))
        run = ShardedRun(ranks, part, rules)
        evaluator = _OnRank(local, ranks.rank)
        return run.drive(evaluator, interrupts, store=store, skip=skip, bar=bar)


def _refuse(arguments: Mapping[str, Any]) -> None:
    for name, value in arguments.items():
        if name not in _REFUSED:
            raise InputError(f"minimize_sharded() got an unexpected keyword argument {name!r}")
        default, reason = _REFUSED[name]
        if value is not default and (default is None or value != default):
            flag = name.replace("_", "-")
            raise InputError(f"a sharded run cannot take {name} (--{flag}), since {reason}")


class _OnRank(Evaluator):
    """This rank's evaluator, with errors that name the rank and can be sent to the others."""

    def __init__(self, local: Evaluator, rank: int) -> None:
        self._local, self._rank = local, rank

    def pieces(self, points: Floats, skip: bool) -> Pieces:
        for piece in self._local.pieces(points, skip):
            yield piece.portable(self._rank)
