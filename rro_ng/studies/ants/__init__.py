"""The ant colony life cycle paper: Tables 4 and 5 and its comparison with a genetic algorithm."""

from rro_ng.studies.experiment import Experiment
from rro_ng.studies.findings import Findings
from rro_ng.studies.protocol import Results

from . import verdicts
from .runs import PLACES, cells, measure

_TABLES = ("4", "5")


def conclude(results: Results, findings: Findings) -> None:
    from . import plots

    rows = [verdicts.claims(results, table, place) for table in _TABLES for place in PLACES]
    title = "Functions solved to 1e-8, and wins : losses (Wilcoxon rank-sum test, 5%)"
    findings.table("claims", title, rows, headline=True)
    for table in _TABLES:
        title = f"Table {table}, with the mean errors of the GA and of random search"
        findings.table(f"table-{table}", title, verdicts.errors(results, table), headline=True)
    findings.table("probes", "Mean error under other readings", verdicts.probes(results))
    findings.plot("convergence", "Convergence", plots.convergence(results, "as published"))
    title = "Convergence, with each optimum shifted"
    findings.plot("convergence-shifted", title, plots.convergence(results, "shifted"))


EXPERIMENT = Experiment(
    "ants",
    parts={"tables": 5, "probes": 5},
    cells=cells,
    measure=measure,
    conclude=conclude,
    same_in=("0.2.0",),
)
