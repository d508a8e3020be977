"""Brabazon, Cui and O'Neill, "The raven roosting optimisation algorithm": Tables 6 to 17."""

from rro_ng.studies.experiment import Experiment
from rro_ng.studies.findings import Findings
from rro_ng.studies.protocol import Results

from . import verdicts
from .runs import BASELINES, PUBLISHED_RUNS, READINGS, VARIANTS, cells, measure


def conclude(results: Results, findings: Findings) -> None:
    from . import plots

    means = {reading: verdicts.means(results, reading) for reading in READINGS}
    groups = {
        f"RRO, {label}": [row for row in means[reading] if row["algorithm"] in VARIANTS]
        for reading, label in READINGS.items()
    }
    for name, method in BASELINES.items():
        groups[method] = [row for row in means["tables"] if row["algorithm"] == name]

    rows = [verdicts.agreement(label, group) for label, group in groups.items()]
    findings.table("agreement", "Measured means over published means", rows, headline=True)
    rows = [verdicts.differences(label, group) for label, group in groups.items()]
    title = "Measured means against published means (Welch's t-test, 5%)"
    findings.table("differences", title, rows, headline=True)
    title = "The same by variant, under the RROTables reading"
    findings.table("biases", title, verdicts.biases(means["tables"]), headline=True)
    rows = [verdicts.claims(label, means[reading]) for reading, label in READINGS.items()]
    title = "Problems on which RRO0 beats each rival (Welch's t-test, 5%)"
    findings.table("claims", title, [verdicts.PUBLISHED_CLAIMS, *rows], headline=True)
    findings.table("probes", "Other readings", verdicts.probes(results, means["tables"]))
    findings.plot("agreement", "Measured against published", plots.agreement(means))
    for reading, label in READINGS.items():
        findings.table(reading, f"Tables 6 to 17, {label}", means[reading])
        curves, boxes = plots.curves(results, reading), plots.boxes(results, reading)
        findings.plot(f"{reading}-convergence", f"Convergence, {label}", curves)
        findings.plot(f"{reading}-boxes", f"Final values, {label}", boxes)


EXPERIMENT = Experiment(
    "brabazon",
    parts=dict.fromkeys(("written", "tables", "pso", "rs", "probes"), PUBLISHED_RUNS),
    cells=cells,
    measure=measure,
    conclude=conclude,
    same_in=("0.1.0", "0.2.0"),
)
