"""Today's solvers of AdaptiveRRO, from what those of formats 1 and 2 had learnt."""

from typing import Any, TypeVar

import numpy as np

from rro_ng.algorithms.adaptive.context import SearchContext
from rro_ng.algorithms.adaptive.solvers.base import BaseSolver
from rro_ng.algorithms.adaptive.solvers.cma.integers import SettlingStrategy
from rro_ng.algorithms.adaptive.solvers.cma.lagrangian import LagrangianStrategy
from rro_ng.algorithms.adaptive.solvers.cma.stagnation import Pace
from rro_ng.algorithms.adaptive.solvers.cma.strategy import EvolutionStrategy, RefiningStrategy
from rro_ng.algorithms.adaptive.solvers.cma.surrogate import Surrogate
from rro_ng.algorithms.adaptive.solvers.differential.population import DifferentialEvolution
from rro_ng.algorithms.adaptive.solvers.noisy.noise_share import NoiseShare
from rro_ng.algorithms.adaptive.solvers.noisy.strategy import NoisyStrategy
from rro_ng.algorithms.adaptive.solvers.quasi_newton.descent import QuasiNewton
from rro_ng.algorithms.adaptive.solvers.sqp.descent import SequentialQuadratic
from rro_ng.models.bfgs import DENSE_UP_TO, DenseCurvature
from rro_ng.spaces.subspace import Subspace
from rro_ng.state import Retired, Stateful, retire

retire(2, "Scouting", "ScaleSearch", "AxisSearch", "Line", "CoordinateSearch", "RealsStrategy")
retire(2, "EvolutionStrategy", "MarginStrategy", "LagrangianStrategy", "NoisyStrategy")
retire(2, "Model", "LatticeSurrogate", "Pace", "DifferentialEvolution", "Screen")
retire(2, "QuasiNewton", "DenseStencil", "AxisStencil", "LineSearch", "NoiseProbe")
retire(2, "SequentialQuadratic")

Fields = dict[str, Any]
S = TypeVar("S", bound=Stateful)


def revived(stored: Retired, context: SearchContext) -> BaseSolver | None:
    """None for a solver that has learnt little, and simply starts again."""
    old = stored.fields
    if stored.kind == "Flock":
        return _strategy(stored.kind, _flock_as_strategy(old), context)
    if stored.kind.endswith("Strategy") and stored.kind != "RealsStrategy":
        return _strategy(stored.kind, old, context)
    if stored.kind == "DifferentialEvolution":
        return _evolution(old, context)
    if stored.kind == "Descent":
        return _descent_of_format_1(old, context)
    if stored.kind == "QuasiNewton":
        return _descent_of_format_2(old, context)
    if stored.kind == "SequentialQuadratic":
        return _sqp(old, context)
    return None


def _filled(fresh: S, old: Fields) -> S:
    """A new object, with each attribute that the old one had too."""
    vars(fresh).update({name: old[name] for name in vars(fresh) if name in old})
    return fresh


def _flock_as_strategy(old: Fields) -> Fields:
    kept = {name: old[name] for name in ("kind", "point", "value", "population")}
    learnt = {"mean": old["roost"], "step_size": old["radius"], "covariance": old["shape"]}
    return kept | learnt | {"surrogate": old["_model"], "stagnation": old["_watch"]}


def _strategy(kind: str, old: Fields, context: SearchContext) -> EvolutionStrategy:
    mean, population = old["mean"], old["population"]
    n = len(mean)
    fresh: EvolutionStrategy
    if kind == "NoisyStrategy":
        fresh = NoisyStrategy(context, mean, np.ones(n), population=population, patience=400 * n)
        old = old | {"_noise": NoiseShare(old["_noise_share"])}
        context.estimate = old["answer"].or_better(context.estimate)
    elif kind == "LagrangianStrategy":
        fresh = LagrangianStrategy(context, mean, np.ones(n), population=population)
    elif old.get("_ends_when_settled"):
        fresh = SettlingStrategy(context, mean, np.ones(n), population=population)
    elif old["kind"] in ("refine", "converge"):
        fresh = RefiningStrategy(context, mean, np.ones(n), population=population)
    else:
        fresh = EvolutionStrategy(context, mean, np.ones(n), population=population)
    model = old["surrogate"].fields
    surrogate = _filled(Surrogate(n), {"_news": len(model["_values"])} | model)
    pace = _filled(Pace(n, population), old["pace"].fields if "pace" in old else {})
    return _filled(fresh, old | {"surrogate": surrogate, "pace": pace})


def _evolution(old: Fields, context: SearchContext) -> DifferentialEvolution:
    fresh = DifferentialEvolution(
        context.limits,
        members=old["_members"],
        values=old["_values"],
        sizes=old["_sizes"],
        lifetime=old["lifetime"],
        left=max(1.0, old["lifetime"] - old["evaluations"]),
        is_greedy=old["_is_greedy"],
    )
    return _filled(fresh, old | {"_replaced": old["_archive"]})


def _descent_of_format_1(old: Fields, context: SearchContext) -> QuasiNewton:
    n = context.dimension
    subspace = Subspace(context.limits, old["_here"], axes=np.arange(n), scales=np.ones(n))
    descent = QuasiNewton(context.limits, subspace, old["_height"], context.precision.copy())
    if old["steps_taken"] and n <= DENSE_UP_TO:
        descent.resume(
            DenseCurvature(old["hessian"]), unit=old["_unit"], step_length=old["_stride"]
        )
    return descent


def _descent_of_format_2(old: Fields, context: SearchContext) -> QuasiNewton:
    scales = np.ones(context.dimension)
    scales[old["_axes"]] = old["_scales"]
    subspace = Subspace(context.limits, old["point"], axes=old["_axes"], scales=scales)
    persists = old["kind"] == "start"
    descent = QuasiNewton(
        context.limits, subspace, old["value"], old["precision"], persists=persists
    )
    if old["_steps_taken"] and old["_unit"]:
        descent.resume(old["_curvature"], unit=old["_unit"], step_length=old["_step_length"])
    return descent


def _sqp(old: Fields, context: SearchContext) -> SequentialQuadratic:
    subspace, constraints = old["_frame"], context.constraints
    fresh = SequentialQuadratic(
        context.limits, subspace, radius=1.0, probe_share=1.0, constraints=constraints
    )
    return _filled(fresh, old | {"_history": old["_headway"], "_incumbent": old["_record"]})
