"""The portfolio for several objectives. Models lead while results are few, and then a population.

The population's share is a fifth at first, then a half, and in the end everything.
"""

import math

from ..context import SearchContext
from ..front_archive import FrontArchive
from ..solvers.front.bayesian import HypervolumeSearch
from ..solvers.front.design import LatinHypercube, missing_points
from ..solvers.front.population import FrontPopulation
from .table import Portfolio, Row

#: The population begins after this many results for each variable.
_POPULATION_AFTER = 6
#: The models lead until there are this many results for each variable.
_LEADING_UNTIL = 40
#: They then take turns with the population until there are this many.
_MODELS_UNTIL = 300
#: They stop at this many results, however many variables there are.
_MOST_MODEL_RESULTS = 3000
#: With more variables than this, the models cost too much.
_MOST_MODEL_VARIABLES = 100


def _needs_design(context: SearchContext) -> bool:
    return len(context.starts) + missing_points(context) > 0


def _can_model(context: SearchContext) -> bool:
    return context.params.model_flights and context.dimension <= _MOST_MODEL_VARIABLES


def _is_population_due(context: SearchContext) -> bool:
    is_late = context.archive.results >= _POPULATION_AFTER * context.dimension
    return is_late or not _can_model(context)


def _models(name: str, share: float, since: int, until: int) -> Row:
    """The row of the models between two counts of results for each variable."""

    def last(context: SearchContext) -> int:
        return min(until * context.dimension, _MOST_MODEL_RESULTS)

    return Row(
        name,
        lambda context, rng: HypervolumeSearch(context, last(context)),
        "model",
        share,
        needs=_can_model,
        main=lambda context: since * context.dimension <= context.archive.results < last(context),
    )


ROWS = [
    Row(
        "latin hypercube",
        LatinHypercube,
        "design",
        design=_needs_design,
        head_start=lambda context: math.inf,
    ),
    _models("leading models", share=4.0, since=0, until=_LEADING_UNTIL),
    _models("later models", share=1.0, since=_LEADING_UNTIL, until=_MODELS_UNTIL),
    Row(
        "front population",
        lambda context, rng: FrontPopulation(context),
        "population",
        main=_is_population_due,
    ),
]

FRONT = Portfolio(ROWS, archive=FrontArchive)
