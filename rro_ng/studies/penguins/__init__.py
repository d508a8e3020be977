"""Al-Rifaie, "Penguins Huddling Optimisation": Tables II to X and Figures 4 to 7."""

from collections.abc import Iterable

from rro_ng.studies.experiment import Experiment
from rro_ng.studies.findings import Findings
from rro_ng.studies.protocol import Results

from . import verdicts
from .runs import RIVALS, THRESHOLDS, cells, measure


def conclude(results: Results, findings: Findings) -> None:
    from . import plots

    performances = [
        verdicts.performance(cell, runs) for cell, runs in results.items() if cell.part == "tables"
    ]
    errors = verdicts.by_error(results)
    efficiencies = verdicts.by_measure("efficiency", performances)
    reliabilities = verdicts.by_measure("reliability", performances)
    medians = verdicts.sweep_medians(results)
    ranks = verdicts.sweep_ranks(medians)

    rows = [verdicts.agreement(name, performances) for name in ("PHO", *RIVALS)]
    title = "Median errors against the published ones (errors below 1e-8 count as equal)"
    findings.table("agreement", title, rows, headline=True)
    for name, title, comparisons in (
        ("tally", "Lower error, to the nearest 1e-8 (Wilcoxon rank-sum test, 5%)", errors),
        ("efficiency-tally", "Better efficiency: fewer evaluations to 1e-8", efficiencies),
        ("reliability-tally", "Better reliability: more runs reach 1e-8", reliabilities),
    ):
        rows = [verdicts.totals(rival, comparisons) for rival in RIVALS]
        findings.table(name, title, rows, headline=True)
    rows = [{"dt": "mean rank", **_by_threshold(ranks.mean(axis=0).tolist())}]
    findings.table("thresholds", "Disturbance thresholds (1 is best)", rows, headline=True)

    findings.table("performance", "Error, efficiency, reliability (%) and diversity", performances)
    findings.table("wilcoxon", "Error: Tables IV and VIII", errors)
    findings.table("efficiency", "Efficiency: Tables IV and IX", efficiencies)
    findings.table("reliability", "Reliability: Tables IV and X", reliabilities)
    rows = [{"function": name, **_by_threshold(row)} for name, row in medians.items()]
    findings.table("sweep", "Median error for each disturbance threshold", rows)
    title = "The sweep of the disturbance threshold"
    findings.plot("sweep", title, plots.sweep(list(medians), ranks))
    findings.plot("diversity", "Error and diversity", plots.traces(results))


def _by_threshold(values: Iterable[float]) -> dict[str, float]:
    return dict(zip(THRESHOLDS, values, strict=True))


EXPERIMENT = Experiment(
    "penguins",
    parts={"tables": 50, "sweep": 50},
    cells=cells,
    measure=measure,
    conclude=conclude,
    same_in=("0.1.0", "0.2.0"),
)
