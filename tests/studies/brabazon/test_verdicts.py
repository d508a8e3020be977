"""Brabazon's tables and claims, on made-up runs and on the committed ones."""

import csv
import math

import numpy as np
import pytest
from helpers import ROOT
from scipy import stats

from rro_ng.studies import brabazon
from rro_ng.studies.brabazon import runs, verdicts
from rro_ng.studies.measures import published

PAPER = {
    (row["function"], row["dimension"], row["algorithm"]): row for row in published("brabazon")
}
SCATTER = np.array([0.97, 0.98, 0.99, 1.06])  # with a mean of 1, and another median


@pytest.fixture(scope="module")
def page(page_of):
    """The tables' reading and RS give the published means, and the rest are multiples of them."""
    results = {}
    for cell in runs.cells(quick=True):
        name, _, probe = cell.algorithm.partition(", ")
        factor = {"written": 0.25, "pso": 1.6}.get(cell.part, 1)
        if probe:
            factor = 2 + list(runs.PROBES).index(probe)
        bests = float(PAPER[cell.function, "20", name]["mean"]) * factor * SCATTER
        results[cell] = [{"best": best, "curve": [best] * runs.CURVE_POINTS} for best in bests]
    return page_of(brabazon, results)


@pytest.mark.slow
def test_a_row_of_table_6(page):
    def p(one, other):
        return stats.ttest_ind(one * SCATTER, other * SCATTER, equal_var=False).pvalue

    std = 2.4239 * math.sqrt(0.005 / 3)
    assert page.tables["tables"][1] == pytest.approx(
        {
            "function": "DeJong",
            "D": 20,
            "algorithm": "RRO1",
            "runs": 4,
            "published mean": 2.4239,
            "mean": 2.4239,
            "ratio": 1,
            "published best": 1.3931,
            "best": 0.97 * 2.4239,
            "published std": 0.7036,
            "std": std,
            "p against published": 1,
            "p against RRO0": p(2.4239, 2.5694),
            "p against PSO": p(2.4239, 1.6 * 28.2508),
            "p against RS": p(2.4239, 34.7632),
        }
    )
    written = page.tables["written"][1]
    test = stats.ttest_ind_from_stats(2.4239 / 4, std / 4, 4, 2.4239, 0.7036, 30, equal_var=False)
    assert written["ratio"] == pytest.approx(0.25)
    assert written["p against published"] == pytest.approx(test.pvalue, abs=0)
    assert written["p against RRO0"] == pytest.approx(p(2.4239, 2.5694))
    rows = {row["algorithm"]: row for row in page.tables["tables"][:16]}
    assert rows["RRO0"]["p against RRO0"] is rows["RS"]["p against PSO"] is None


def test_each_reading_and_baseline_is_summed_up_apart(page):
    assert [(row["means of"], row["cells"]) for row in page.tables["differences"]] == [
        ("RRO, as written", 56),
        ("RRO, RROTables reading", 56),
        ("InertiaPSO", 4),
        ("UniformSearch", 4),
    ]
    factors = [row["median factor"] for row in page.tables["agreement"]]
    assert factors == pytest.approx([4, 1, 1.6, 1])
    assert [row["cells"] for row in page.tables["biases"]] == [24, 16, 4, 8, 3, 1]
    assert not any(row["differ at 5%"] for row in page.tables["biases"])


def test_each_probe_has_its_means(page):
    rows = page.tables["probes"]
    assert rows[0] == {
        "D = 20": "published",
        "DeJong RRO0": 2.5694,
        "DeJong RRO10": 7.7694,
        "Rastrigin RRO0": float(PAPER["Rastrigin", "20", "RRO0"]["mean"]),
    }
    assert [row["DeJong RRO10"] / 7.7694 for row in rows] == pytest.approx([1, *range(1, 8)])


def test_the_plots_show_means(page):
    point = page.figures["agreement"].axes[0].lines[0].get_xydata()[0]
    assert point == pytest.approx([2.5694, 2.5694 / 4])
    curve = page.figures["tables-convergence"].axes[0].lines[0]
    assert curve.get_ydata() == pytest.approx(2.5694)


def test_agreement_counts_factors_either_way():
    rows = [{"ratio": ratio} for ratio in (0.4, 0.5, 0.65, 0.89, 0.95, 1.09, 1.5, 2, 2.1)]
    assert verdicts.agreement("some", rows) == {
        "means of": "some",
        "cells": 9,
        "within 2x": 7,
        "within 1.5x": 4,
        "within 10%": 2,
        "median factor": 1 / 0.65,
        "lowest ratio": 0.4,
        "highest ratio": 2.1,
    }


def test_differences_are_counted_by_side_and_a_misprint_is_not_tested():
    paper = {"published mean": 10, "published std": 1, "std": 1, "runs": 30}  # error: 0.26
    rows = [paper | {"mean": mean} for mean in (9, 9.9, 10, 10.1, 10.2, 11, 12)]
    rows.append(paper | {"mean": 99, "published std": math.nan})
    assert verdicts.differences("some", rows) == {
        "means of": "some",
        "cells": 8,
        "higher": 5,
        "lower": 2,
        "tested": 7,
        "differ at 5%": 3,
        "significantly higher": 2,
        "significantly lower": 1,
    }


def test_rro0_beats_a_rival_only_with_a_significantly_lower_mean():
    means = {20: (5, 9, 9, 5.1), 40: (5, 1, 9, 1)}
    rows = [
        {"function": "f", "D": size, "algorithm": name, "mean": mean, "std": 1, "runs": 30}
        for size, four in means.items()
        for name, mean in zip(("RRO0", "PSO", "RS", "RROv"), four, strict=True)
    ]
    expected = {"reading": "mine", "problems": 2, "PSO": 1, "RS": 2, "RROv": 0}
    assert verdicts.claims("mine", rows) == expected


def test_the_papers_own_tables_give_its_claims():
    rows = [
        {"function": function, "D": size, "algorithm": name, "runs": 30}
        | {"mean": float(row["mean"]), "std": float(row["std"] or "nan")}
        for (function, size, name), row in PAPER.items()
    ]
    # Its text says 11 for RROv, but the largest p-value that its tables print is 0.0298.
    assert verdicts.PUBLISHED_CLAIMS["RROv"] == 11
    assert verdicts.claims("published", rows) == verdicts.PUBLISHED_CLAIMS | {"RROv": 12}


def test_the_manuals_verdict_follows_from_the_committed_means():
    with (ROOT / "docs/results/brabazon-tables.csv").open() as file:
        rows = [
            row | {key: float(row[key] or "nan") for key in list(row)[3:]}
            for row in csv.DictReader(file)
            if row["algorithm"] in runs.VARIANTS
        ]
    overall = verdicts.differences("", rows)
    assert (overall["differ at 5%"], overall["tested"]) == (92, 167)
    groups = {row["means of"]: row for row in verdicts.biases(rows)}
    assert (groups["RRO0 to RRO5"]["higher"], groups["RRO0 to RRO5"]["cells"]) == (71, 72)
    assert groups["RROv, not on Rastrigin"]["lower"] == 9
