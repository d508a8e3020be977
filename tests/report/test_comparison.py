"""Every figure and plot of a comparison, on made-up runs whose answers come from paper or scipy."""

import csv

import numpy as np
import pytest
from scipy import stats

from rro_ng import report
from rro_ng.report import Comparison, comparison
from rro_ng.report.comparison import aocc, holm, mean_interval
from rro_ng.report.indexes import Problem
from rro_ng.report.logs import Logs, Run


def problem(function=1, dimension=2):
    return Problem("BBOB", dimension, function, "")


def run(name, errors, function=1, dimension=2, instance=1, end=10, budget=10, **more):
    """`errors` maps an evaluation to the error that it reached."""
    times, values = np.array(list(errors.items()), dtype=float).T
    facts = {"instance": instance, "evaluations": end, "budget": budget, "maximised": False} | more
    return Run(name, problem(function, dimension), times=times, values=values, **facts)


def scoring(name, scores, **more):
    """A run on each instance that stays at its first error, and so has that score as its AOCC."""
    return [
        run(name, {1: 10 ** (2 - 10 * score)}, **{"instance": instance} | more)
        for instance, score in enumerate(scores, 1)
    ]


def compare(runs, budget=None):
    return Comparison(Logs(list(runs), damage=[], notes=[]), budget)


def by_name(rows, column):
    return {row["algorithm"]: row[column] for row in rows}


@pytest.mark.parametrize(
    ("errors", "expected"),
    [
        # Two evaluations above 1e2 (0), three at 1e-3 (one half), five at or below 1e-8 (1).
        ({1: 1e5, 3: 1e-3, 6: 1e-9, 99: 0}, 0.65),
        ({1: 1e2}, 0),
        ({1: 0}, 1),
        ({1: np.inf, 10: 1e-8}, 0.1),
        ({1: 1e2, 11: 1e-8}, 0),
        ({1: 1e2, 99: 1e-8}, 0),
        ({5: 1e-3}, 0.3),
    ],
)
def test_aocc(errors, expected):
    times, values = np.array(list(errors.items())).T
    assert aocc(times, values, 10) == pytest.approx(expected)


def test_the_ranking_weighs_problems_equally_however_many_their_runs():
    runs = [
        *scoring("a", [0.1, 0.1, 0.1]),
        *scoring("a", [0.9], function=2),
        *scoring("a", [0.8], dimension=5),
        *scoring("b", [0.5, 0.6, 1.0]),
        *scoring("b", [0.5], function=2),
        *scoring("b", [0.3], dimension=5),
    ]
    rows = compare(runs).ranking()
    assert [(row["rank"], row["algorithm"], row["runs"]) for row in rows] == [
        (1, "a", 5),
        (2, "b", 5),
    ]
    assert by_name(rows, "AOCC") == pytest.approx({"a": 0.6, "b": 0.5})
    assert by_name(rows, "D=2") == pytest.approx({"a": 0.5, "b": 0.6})
    assert by_name(rows, "D=5") == pytest.approx({"a": 0.8, "b": 0.3})


def test_the_best_comes_first_whatever_its_name():
    result = compare([*scoring("a", [0.2]), *scoring("b", [0.9]), *scoring("c", [0.5])])
    assert result.algorithms == ["b", "c", "a"] and result.notes == []
    assert list(result.ranking()[0]) == ["rank", "algorithm", "AOCC", "95% low", "95% high", "runs"]


def test_the_interval_on_one_problem_is_students():
    scores = [0.40, 0.45, 0.52, 0.61]
    (row,) = compare(scoring("a", scores)).ranking()
    expected = stats.ttest_1samp(scores, 0).confidence_interval(0.95)
    assert (row["95% low"], row["95% high"]) == pytest.approx(tuple(expected))


def test_the_interval_on_two_problems_is_welchs():
    first, second = np.array([0.1, 0.2, 0.25]), np.array([0.5, 0.6, 0.9, 0.7, 0.55])
    (row,) = compare([*scoring("a", first), *scoring("a", second, function=2)]).ranking()
    # Their sum is the difference between the first and the negated second.
    expected = stats.ttest_ind(first, -second, equal_var=False).confidence_interval(0.95)
    assert (2 * row["95% low"], 2 * row["95% high"]) == pytest.approx(tuple(expected))


def test_with_a_lone_run_the_interval_is_over_problems():
    runs = [*scoring("a", [0.3, 0.5]), *scoring("a", [0.5], function=2)]
    (row,) = compare([*runs, *scoring("a", [0.55], function=3)]).ranking()
    expected = stats.ttest_1samp([0.4, 0.5, 0.55], 0).confidence_interval(0.95)
    assert (row["95% low"], row["95% high"]) == pytest.approx(tuple(expected))


def test_the_interval_at_its_edges():
    def interval(runs):
        (row,) = compare(runs).ranking()
        return row["95% low"], row["95% high"]

    assert interval(scoring("a", [0.1, 0.9])) == (0, 1)
    assert interval(scoring("a", [0.5, 0.5])) == pytest.approx((0.5, 0.5))
    assert np.isnan(interval(scoring("a", [0.5]))).all()
    half = 12.7062 * 0.01  # Student's quantile for one degree of freedom
    two_problems = [*scoring("a", [0.49]), *scoring("a", [0.51], function=2)]
    assert interval(two_problems) == pytest.approx((0.5 - half, 0.5 + half), abs=1e-5)


def test_the_interval_covers_the_truth_19_times_in_20():
    rng = np.random.default_rng(0)
    draws = [
        mean_interval(rng.normal([[0], [3], [6]], [[1], [2], [0.1]], (3, 5))) for _ in range(1000)
    ]
    assert np.mean([abs(mean - 3) < half for mean, half in draws]) == pytest.approx(0.95, abs=0.02)


def test_only_problems_that_all_have_run_are_ranked():
    result = compare([*scoring("a", [0.2]), *scoring("a", [1], function=2), *scoring("b", [0.4])])
    assert by_name(result.ranking(), "AOCC") == pytest.approx({"b": 0.4, "a": 0.2})
    assert by_name(result.ranking(), "runs") == {"a": 1, "b": 1}
    assert "1 of 2 problems" in result.notes[0]
    assert [(row["function"], row["algorithm"]) for row in result.by_problem()] == [
        (1, "b"),
        (1, "a"),
        (2, "a"),
    ]
    assert result.ecdf("a", 2, np.array([1])) == pytest.approx([11 / 51], abs=0.02)


def test_the_note_counts_problems_whichever_is_missing():
    result = compare(
        [*scoring("a", [0.2]), *scoring("a", [1], function=2), *scoring("b", [0.4], function=2)]
    )
    assert "1 of 2 problems" in result.notes[0] and result.algorithms == ["a", "b"]


def test_with_no_problem_in_common_the_ranking_says_that_it_is_unfair():
    result = compare([*scoring("a", [0.2]), *scoring("b", [0.4], dimension=3)])
    assert "not a fair comparison" in result.notes[0]
    assert np.isnan(by_name(result.ranking(), "D=3")["a"])
    assert result.ecdf("a", 3, np.array([1])) is None
    (row,) = result.significance()
    assert (row["pairs"], row["p"]) == (0, 1) and np.isnan(row["AOCC gain"])


def test_the_budget_is_the_largest_at_each_dimension_or_the_one_given():
    runs = [
        run("a", {1: 1e2, 11: 0}, budget=20),
        run("b", {1: 1e2}, budget=10),
        run("a", {1: 1e2}, dimension=5, budget=7),
    ]
    assert compare(runs).budgets == {2: 20, 5: 7}
    assert compare(runs, "20D").budgets == {2: 40, 5: 100}
    scores = [compare(runs[:1], budget).ranking()[0]["AOCC"] for budget in (None, 10, "20D")]
    assert scores == pytest.approx([0.5, 0, 0.75])


def test_a_problems_row_has_the_mean_aocc_and_the_median_error_at_the_budget():
    runs = [run("a", {1: 100, 11: 0}), run("a", {1: 100, 10: 1}), run("a", {1: 0.01})]
    (row,) = compare(runs).by_problem()
    assert (row["runs"], row["median error"]) == (3, 1)
    assert row["AOCC"] == pytest.approx((0 + 0.02 + 0.4) / 3)
    assert compare(runs[1:]).by_problem()[0]["median error"] == pytest.approx(0.505)


def test_expected_running_times():
    runs = [
        run("a", {1: 50, 4: 10, 20: 0.05, 30: 1e-8}, end=30, budget=100),
        run("a", {2: 5, 100: 0.1, 101: 0}, end=150, budget=100),  # the budget cuts it off
        run("a", {1: 11}, end=60, budget=100),  # it gave up early
    ]
    (row,) = compare(runs).by_problem()
    assert {name: time for name, time in row.items() if name.startswith("ERT")} == {
        "ERT 10": (4 + 2 + 60) / 2,
        "ERT 1": (20 + 100 + 60) / 2,
        "ERT 0.1": (20 + 100 + 60) / 2,
        "ERT 0.01": 30 + 100 + 60,
        "ERT 0.001": 190,
        "ERT 1e-05": 190,
        "ERT 1e-08": 190,
    }
    assert compare(runs[2:]).by_problem()[0]["ERT 10"] == np.inf


#: The ECDF's targets are five to a decade from 100: an error of 9 reaches 6, and 9e-4 reaches 26.
ECDF_RUNS = [
    run("a", {2: 9, 5: 9e-4}),
    run("a", {1: 101, 8: 0}),
    run("a", {1: 100}, function=2),
    run("a", {1: 0}, dimension=3),
]


def test_the_ecdf_counts_targets_and_weighs_problems_equally():
    shares = compare(ECDF_RUNS).ecdf("a", 2, np.array([1, 2, 4, 5, 8]))
    first = np.array([0, 6, 6, 26, 26 + 51]) / 102
    assert shares == pytest.approx((first + 1 / 51) / 2)


def test_the_ecdf_plot_draws_those_shares_at_each_dimension():
    flat, solved = (axes.lines[0] for axes in report.plot_ecdf(compare(ECDF_RUNS)).axes)
    assert flat.get_xdata().tolist() == list(range(1, 11))
    assert flat.get_ydata()[[0, 4, 9]] * 204 == pytest.approx([2, 28, 79])
    assert solved.axes.get_title() == "D = 3" and set(solved.get_ydata()) == {1}


CURVES = [run("a", {1: 100, 3: 1e-2, 6: 0}), run("a", {1: 1, 6: 1e-4}), run("b", {2: 1000})]


def test_convergence_is_the_geometric_mean_with_a_floor():
    result, times = compare(CURVES), np.array([1, 2, 3, 5, 6])
    assert result.convergence(problem(), "a", times) == pytest.approx([10, 10, 0.1, 0.1, 1e-6])
    assert result.convergence(problem(), "b", times[:2]) == pytest.approx([np.inf, 1000])


def test_the_convergence_plot_draws_those_means_under_the_right_names():
    figure = report.plot_convergence(compare(CURVES))
    a, b = figure.axes[0].lines
    assert a.get_ydata()[[0, 2, 9]] == pytest.approx([10, 0.1, 1e-6])
    assert b.get_ydata()[-1] == pytest.approx(1000)
    (legend,) = figure.legends
    assert [text.get_text() for text in legend.get_texts()] == ["a", "b"]
    assert [key.get_color() for key in legend.get_lines()] == [a.get_color(), b.get_color()]


def test_the_ranking_plot_draws_each_mean_and_interval_beside_its_name():
    (axes,) = report.plot_ranking(
        compare([*scoring("a", [0.29, 0.31]), *scoring("b", [0.68, 0.72])])
    ).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["b", "a"]
    drawn = np.vstack([line.get_xydata() for line in axes.lines])
    half = 12.7062 * 0.01
    expected = [0.7 - 2 * half, 0.7 + 2 * half, 0.7, 0.3 - half, 0.3 + half, 0.3]
    assert drawn[:, 0] == pytest.approx(expected, abs=1e-5)
    assert drawn[:, 1].tolist() == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize(
    ("p_values", "expected"),
    [
        ([0.04, 0.01, 0.03, 0.005], [0.06, 0.03, 0.06, 0.02]),
        ([0.6, 0.7, 0.001], [1, 1, 0.003]),
        ([0.02], [0.02]),
        ([], []),
    ],
)
def test_holms_correction(p_values, expected):
    assert holm(p_values) == pytest.approx(expected)


#: "top" beats both others on all of eight instances. "mid" beats "low" on all but the closest.
BASE, STEPS = np.linspace(0.2, 0.3, 8), np.arange(1, 9) / 100
THREE = [
    *scoring("low", BASE),
    *scoring("mid", BASE + STEPS * [-1, 1, 1, 1, 1, 1, 1, 1]),
    *scoring("top", BASE + 3 * STEPS),
]


def test_significance_is_the_exact_signed_rank_test_with_holms_correction():
    rows = {(row["ahead"], row["behind"]): row for row in compare(THREE).significance()}
    # Of the 256 ways to sign eight ranks, 2 are as extreme as no loss, and 4 as the least loss.
    assert {pair: (row["p"] * 256, row["Holm p"] * 256) for pair, row in rows.items()} == {
        ("top", "mid"): (2, 6),
        ("top", "low"): (2, 6),
        ("mid", "low"): (4, 6),
    }
    assert rows["mid", "low"]["pairs"] == 8
    assert rows["mid", "low"]["AOCC gain"] == pytest.approx(0.34 / 8)


def test_the_larger_rank_sum_is_ahead_even_with_the_lower_mean():
    steady, lucky = [0.31, 0.32, 0.33, 0.34, 0.35, 0.1, 0.5], [0.3] * 5 + [0.9, 0.5]
    result = compare([*scoring("steady", steady), *scoring("lucky", lucky)])
    (row,) = result.significance()
    assert result.algorithms[0] == "lucky"
    assert (row["ahead"], row["behind"], row["pairs"]) == ("steady", "lucky", 7)
    assert row["AOCC gain"] == pytest.approx((0.15 - 0.8) / 7)
    assert row["p"] == pytest.approx(stats.wilcoxon(steady[:6], lucky[:6]).pvalue)


def test_ties_take_no_rank():
    # Ranks 4 and 5 outweigh 1, 2 and 3. Behind four ranked ties, 8 and 9 would lose to 5, 6 and 7.
    runs = [*scoring("a", [0.5] * 9), *scoring("b", [0.5] * 4 + [0.49, 0.48, 0.47, 0.6, 0.7])]
    (row,) = compare(runs).significance()
    assert (row["ahead"], row["pairs"]) == ("b", 9)


def test_pairs_are_matched_by_problem_and_instance_with_repetitions_averaged():
    runs = [
        *scoring("a", [0.2, 0.2, 0.8], instance=2),
        *scoring("a", [0.9], instance=1),
        *scoring("a", [0.1], instance=7),
        *scoring("a", [0.6], function=2),
        *scoring("b", [0.7, 0.3]),
        *scoring("b", [0.3], function=2),
    ]
    (row,) = compare(runs).significance()
    assert (row["ahead"], row["pairs"], row["p"]) == ("a", 3, 0.25)
    assert row["AOCC gain"] == pytest.approx((0.1 + 0.2 + 0.3) / 3)


def test_equal_algorithms_do_not_differ():
    (row,) = compare([*scoring("a", BASE), *scoring("b", BASE)]).significance()
    assert (row["p"], row["Holm p"], row["AOCC gain"]) == (1, 1, 0)


def signs(runs):
    """The significance plot's text, row by row, and its colours' values."""
    (axes,) = report.plot_significance(compare(runs)).axes
    names = [label.get_text() for label in axes.get_yticklabels()]
    assert names == [label.get_text() for label in axes.get_xticklabels()]
    rows = dict.fromkeys(names, "")
    for text in sorted(axes.texts, key=lambda text: text.get_position()):
        rows[names[text.get_position()[1]]] += text.get_text().replace("\N{MINUS SIGN}", "-") or "."
    return rows, axes.images[0].get_array().filled(9).tolist()


def test_the_significance_plot_shows_who_is_better_after_the_correction():
    assert signs(THREE) == (
        {"top": ".++", "mid": "-.+", "low": "--."},
        [[9, 1, 1], [-1, 9, 1], [-1, -1, 9]],
    )
    # Six wins of six give p = 0.031, which is significant alone but not among three pairs.
    six = [each for each in THREE if each.instance > 2]
    assert signs(six)[0] == {"top": ".==", "mid": "=.=", "low": "==."}
    assert signs([each for each in six if each.algorithm != "mid"])[0] == {"top": ".+", "low": "-."}


def test_values_that_are_not_errors_are_measured_from_the_best_of_their_problem():
    runs = [
        run("a", {1: np.inf, 2: -0.75}),
        run("b", {1: -0.5}),
        run("b", {1: np.inf}, function=2),
        run("a", {1: 4}, function=2, maximised=True),
        run("a", {1: 6}, function=3),
        run("b", {1: -1e-9}, function=3),  # rounding
    ]
    result = compare(runs)
    errors = {
        (row["function"], row["algorithm"]): row["median error"] for row in result.by_problem()
    }
    assert errors == {
        (1, "a"): 0,
        (1, "b"): 0.25,
        (2, "a"): 0,
        (2, "b"): np.inf,
        (3, "a"): 6,
        (3, "b"): -1e-9,
    }
    assert result.notes[0].startswith("2 problem(s) are maximised or have negative values")


def test_mixed_versions_are_named_in_the_notes_and_the_ranking():
    old = [*scoring("a", [0.9], versions=("0.1.0",)), *scoring("theirs", [0.1])]
    assert compare(old).notes == [] and "version" not in compare(old).ranking()[0]
    mixed = compare([*old, *scoring("b", [0.5], versions=("0.2.0", "0.1.0"))])
    assert "mixed in these runs (a: 0.1.0; b: 0.1.0 and 0.2.0)" in mixed.notes[0]
    assert [row["version"] for row in mixed.ranking()] == ["0.1.0", "0.1.0 and 0.2.0", ""]


@pytest.mark.slow
def test_a_report_has_these_figures_and_works_each_out_once(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(comparison, "holm", lambda p: calls.append(p) or holm(p))
    result = compare(THREE)
    result.ranking()[0].clear()  # a caller's changes stay with the caller
    result.significance()[0].clear()
    page = report.write_report(result, tmp_path).read_text()
    assert len(calls) == 1

    def column(file, name):
        with (tmp_path / file).open() as stream:
            return [float(row[name]) for row in csv.DictReader(stream)]

    means = [0.385, 0.2925, 0.25]
    assert column("ranking.csv", "AOCC") == column("problems.csv", "AOCC") == pytest.approx(means)
    assert column("significance.csv", "Holm p") == [6 / 256] * 3
    assert '<td>1</td><td class="name">top</td><td>0.385</td>' in page
