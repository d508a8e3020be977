"""Halsema, "Demystifying the Raven Roost Metaheuristic": his comparison on BBOB."""

from rro_ng.studies.experiment import Experiment
from rro_ng.studies.findings import Findings
from rro_ng.studies.protocol import Results

from . import verdicts
from .runs import ALGORITHMS, RAVENS, cells, measure


def conclude(results: Results, findings: Findings) -> None:
    from . import plots

    games = verdicts.Games(results)
    quantiles = verdicts.distance_quantiles(results)
    medians = verdicts.median_distances(quantiles)
    title = "The thesis' conclusions (sign tests on paired runs, 5%)"
    findings.table("conclusions", title, verdicts.conclusions(games, medians), headline=True)
    findings.plot("ranking", "Ranking", plots.ranking(games))
    findings.table("distances", "Median distance of RRO's samples", medians, headline=True)
    findings.plot("distances", "Distances of RRO's samples", plots.distances(quantiles))
    findings.plot("flights", "One day's flights", plots.flights())
    for size in games.dimensions:
        for name, title, figure in (
            ("runtime", "Error over runtime", plots.runtime(results, size, ALGORITHMS)),
            ("runtime-ravens", "The ravens alone", plots.runtime(results, size, RAVENS)),
            ("distributions", "Final errors", plots.distributions(results, size)),
        ):
            findings.plot(f"{name}-{size}", f"{title}, D = {size}", figure)
    findings.table("win-rates", "Games of each pair", verdicts.win_rates(games))
    findings.table("errors", "Median final error", verdicts.median_errors(results))


EXPERIMENT = Experiment(
    "halsema",
    parts={"swarms": 100, "cma": 100, "distances": 30},
    cells=cells,
    measure=measure,
    conclude=conclude,
    same_in=("0.2.0",),
)
