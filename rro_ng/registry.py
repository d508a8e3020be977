"""The one table of names. A row here reaches Nevergrad, ioh, MPI and the command line."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from .algorithms.adaptive import AdaptiveRavens
from .algorithms.ants.colony import Ants
from .algorithms.baselines.differential import Differential
from .algorithms.baselines.genetic import Genetic
from .algorithms.baselines.particles import Particles
from .algorithms.baselines.uniform import Uniform
from .algorithms.chickens import Chickens
from .algorithms.hybrid import RavensThenChickens
from .algorithms.penguins import Penguins
from .algorithms.raven.flock import Ravens
from .errors import unknown
from .optimizer import Optimizer
from .parameters import Parameters
from .spaces import Space
from .spaces.box import Box
from .spaces.goals import Goal


class Entry(NamedTuple):
    """What a name stands for: an algorithm, with settings that differ from its defaults."""

    algorithm: type[Optimizer[Any]]
    summary: str
    settings: Mapping[str, Any]

    def parameters(self, changes: Mapping[str, Any]) -> Parameters:
        return self.algorithm.parameter_class().of({**self.settings, **changes})


def _row(algorithm: type[Optimizer[Any]], summary: str, **settings: Any) -> Entry:
    return Entry(algorithm, summary, settings)


_IRRO: dict[str, Any] = {"stopping": "food", "followers": "weakest"}

#: The traits that come nearest to Brabazon's tables. See docs/methods/reproduction/brabazon.md.
TABLES_READING: dict[str, Any] = {
    "shape": "cube",
    "grounding": True,
    "flight": "remaining",
    "followers": "independent",
}

ENTRIES: dict[str, Entry] = {
    "AdaptiveRRO": _row(AdaptiveRavens, "The repaired raven: the one to solve problems with"),
    "RRO": _row(Ravens, "Raven Roosting Optimisation as published (Halsema's Algorithm 2)"),
    "RRO0": _row(Ravens, "Brabazon's name for RRO"),
    "RRO1": _row(Ravens, "RRO with twice the leader radius", leader_divisor=1.8),
    "RRO2": _row(Ravens, "RRO with twice the perception radius", perception_divisor=1.8),
    "RRO3": _row(Ravens, "RRO with both radii doubled", leader_divisor=1.8, perception_divisor=1.8),
    "RRO4": _row(Ravens, "RRO with 5 perceptions", perceptions=5),
    "RRO5": _row(Ravens, "RRO with 20 perceptions", perceptions=20),
    "RRO6": _row(Ravens, "RRO with 5 steps", steps=5),
    "RRO7": _row(Ravens, "RRO with 20 steps", steps=20),
    "RRO8": _row(Ravens, "RRO with 40% followers", follower_share=0.4),
    "RRO9": _row(Ravens, "RRO with 60% followers", follower_share=0.6),
    "RRO10": _row(Ravens, "RRO with 80% followers", follower_share=0.8),
    "RRO11": _row(Ravens, "RRO with stop probability 0.2", stop_probability=0.2),
    "RRO12": _row(Ravens, "RRO with stop probability 0.4", stop_probability=0.4),
    "RROv": _row(Ravens, "RRO with no perceptions", perceptions=0),
    "RRONoStop": _row(Ravens, "RRO whose ravens never stop", stop_probability=0.0),
    "RROFood": _row(Ravens, "RRO whose stop probability falls from 1 to 0", stopping="food"),
    "RROWeak": _row(Ravens, "RRO whose weakest ravens follow", followers="weakest"),
    "IRRO": _row(Ravens, "Improved RRO: RROFood and RROWeak together", **_IRRO),
    "IRRO5": _row(Ravens, "IRRO with 20 steps", **_IRRO, steps=20),
    "IRRO6": _row(Ravens, "IRRO with 40% followers", **_IRRO, follower_share=0.4),
    "RROFlores": _row(
        Ravens,
        "RRO as in Flores Reynoso's MPI report",
        daily_scouting=False,
        flight="remaining",
        evaluate_path=False,
        stop_draw="perception",
        leader_may_follow=False,
    ),
    "RROTables": _row(Ravens, "The reading of RRO nearest to Brabazon's tables", **TABLES_READING),
    "PHO": _row(Penguins, "Penguins Huddling Optimisation"),
    "PHOc": _row(Penguins, "PHO with no disturbance", disturbance=0.0),
    "AntLifeCycle": _row(Ants, "The ant colony life cycle algorithm"),
    "ChickenSwarm": _row(Chickens, "Chicken Swarm Optimisation"),
    "IRROCSO": _row(RavensThenChickens, "IRRO, then ChickenSwarm from its bests", **_IRRO),
    "UniformSearch": _row(Uniform, "Uniform random search, Brabazon's baseline"),
    "InertiaPSO": _row(Particles, "Brabazon's particle swarm, with an inertia of 1"),
    "ConstrictionPSO": _row(
        Particles,
        "al-Rifaie's particle swarm, constricted, on a ring",
        population=100,
        constriction=0.72984,
        cognitive=2.05,
        social=2.05,
        neighbourhood="ring",
    ),
    "BestOneDE": _row(Differential, "al-Rifaie's differential evolution, DE/best/1/bin"),
    "CauchyGA": _row(Genetic, "al-Rifaie's genetic algorithm, with Cauchy mutation"),
}


def algorithm_names() -> list[str]:
    """Every name that `create` takes."""
    return list(ENTRIES)


def lookup(name: str) -> Entry:
    if not isinstance(name, str) or name not in ENTRIES:
        raise unknown("algorithm", name, ENTRIES)
    return ENTRIES[name]


def create(
    name: str,
    bounds: Any,
    rng: Any = None,
    budget: float | None = None,
    workers: int = 1,
    x0: ArrayLike | None = None,
    *,
    step: ArrayLike | None = None,
    constraints: int = 0,
    integrality: ArrayLike | None = None,
    noisy: bool = False,
    goal: Goal | None = None,
    **params: Any,
) -> Optimizer[Any]:
    """Make an algorithm's ask/tell state machine.

    Args:
        name: One of `algorithm_names()`.
        bounds: `(low, high)` pairs, a `(D, 2)` array or `scipy.optimize.Bounds`.
            `low == high` fixes a coordinate.
        rng: Whatever `numpy.random.default_rng` takes.
        budget: A hint for algorithms that plan by it. The caller enforces it.
        workers: A hint: how many points can be evaluated at once.
        x0: One starting point, or an `(n, D)` population, which also sets the population's size
            unless `params` does.
        step: How far from `x0` to look first: a number, or one for each coordinate.
        constraints: How many constraint values `tell` takes for each point.
        integrality: Which coordinates are whole numbers, as in scipy.
        noisy: Whether one point can give different values. See `Optimizer.recommend`.
        goal: For drivers and adapters: residuals or several objectives in place of one value.
        **params: Changes to the algorithm's parameters (docs/methods/algorithms.md).

    Raises:
        InputError: For any argument that is refused.
    """
    space = None
    if isinstance(bounds, Space):
        space = bounds
    elif integrality is not None:
        space = Space.of(bounds, integrality)
    box = Box.of(bounds) if space is None else space.box
    entry = lookup(name)
    parameters = parameters_for(entry, box, x0, params)
    return entry.algorithm(
        box,
        parameters,
        rng=rng,
        budget=budget,
        workers=workers,
        x0=x0,
        step=step,
        constraints=constraints,
        space=space,
        noisy=noisy,
        goal=goal,
    )


def parameters_for(
    entry: Entry, box: Box, x0: ArrayLike | None, changes: Mapping[str, Any]
) -> Parameters:
    """The entry's parameters with `changes`, sized for `x0` if that is a population."""
    rows = 0 if x0 is None else len(box.read_points("x0", x0))
    size = entry.algorithm.parameter_class().sized_for(rows) if rows > 1 else {}
    return entry.parameters({**size, **changes})
