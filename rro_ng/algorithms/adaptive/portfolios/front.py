"""The portfolio for several objectives: models while results are few, and then a population."""

from numpy.random import Generator

from ..context import SearchContext
from ..front_archive import FrontArchive
from ..solvers.front.bayesian import HypervolumeSearch
from ..solvers.front.design import LatinHypercube, missing_points
from ..solvers.front.population import FrontPopulation
from .table import Portfolio, Row

#: The models work until there are this many results for each variable.
_MODEL_RESULTS_PER_VARIABLE = 300
#: They stop at this many, however many variables there are.
_MOST_MODEL_RESULTS = 3000
#: With more variables than this, the models cost too much.
_MOST_MODEL_VARIABLES = 100
#: The population joins them after this many results for each variable.
_POPULATION_AFTER = 25
#: The population's share beside the models' 1.
_POPULATION_SHARE = 0.3


def _needs_design(context: SearchContext) -> bool:
    return len(context.starts) + missing_points(context) > 0


def _can_model(context: SearchContext) -> bool:
    return context.params.model_flights and context.dimension <= _MOST_MODEL_VARIABLES


def _model_results(context: SearchContext) -> int:
    return min(_MODEL_RESULTS_PER_VARIABLE * context.dimension, _MOST_MODEL_RESULTS)


def _has_few_results(context: SearchContext) -> bool:
    return context.archive.results < _model_results(context)


def _is_population_due(context: SearchContext) -> bool:
    is_late = context.archive.results >= _POPULATION_AFTER * context.dimension
    return is_late or not _can_model(context)


def _hypervolume_search(context: SearchContext, rng: Generator) -> HypervolumeSearch:
    return HypervolumeSearch(context, last=_model_results(context))


ROWS = [
    Row(
        "latin hypercube",
        LatinHypercube,
        "design",
        design=_needs_design,
        head_start=lambda c: float("inf"),
    ),
    Row(
        "hypervolume search", _hypervolume_search, "model", needs=_can_model, main=_has_few_results
    ),
    Row(
        "front population",
        lambda context, rng: FrontPopulation(context),
        "population",
        _POPULATION_SHARE,
        main=_is_population_due,
    ),
]

FRONT = Portfolio(ROWS, archive=FrontArchive)
