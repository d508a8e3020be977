"""The report of one run, on made-up logs whose answers can be worked out on paper."""

import csv
import re
from functools import partial

import numpy as np
import pytest
from helpers import tree
from made_up_runs import NAN, failure, row, write_run

from rro_ng import InputError, report
from rro_ng.report.run import plots
from rro_ng.report.run.rows import limit_rows, output_rows, parameter_rows
from rro_ng.report.run.sentences import findings, headline, notes
from rro_ng.report.run.summary import RunSummary
from rro_ng.report.run.timeline import Timeline
from rro_ng.storage.description import Aim, Limit, Variable


@pytest.fixture
def make(tmp_path):
    return partial(write_run, tmp_path / "run")


CONSTRAINED = [
    row(1, 1, g=[0.5]),
    row(7, 2, g=[-1]),
    failure("no", g=[NAN]),
    row(4, 3, g=[0]),
    row(0, 4, g=[NAN]),
    row(9, 5, g=[-2]),
]


@pytest.mark.parametrize(
    ("maximize", "text", "curve"),
    [
        (False, "Lowest value: 4, from the evaluation with id 103.", [NAN, 7, 7, 4, 4, 4]),
        (True, "Highest value: 9, from the evaluation with id 105.", [NAN, 7, 7, 7, 7, 9]),
    ],
)
def test_the_best_point_and_its_curve_count_feasible_values_only(maximize, text, curve, make):
    summary = make(CONSTRAINED, constraints=1, maximize=maximize)
    assert headline(summary) == text
    by_count, by_time = plots.plot_progress(summary, Timeline(summary.table)).axes
    for axes in (by_count, by_time):
        np.testing.assert_array_equal(axes.lines[-1].get_xydata().T, [range(1, 7), curve])


def test_the_curve_against_time_follows_the_ends_of_evaluations(make):
    summary = make([row(1, 1, start=0, seconds=600), row(5, 2, start=60, seconds=60)])
    by_count, by_time = plots.plot_progress(summary, Timeline(summary.table)).axes
    assert by_count.lines[-1].get_xydata().tolist() == [[1, 1], [2, 1]]
    assert by_time.lines[-1].get_xydata().tolist() == [[2, 5], [10, 1]]
    assert by_time.get_xlabel() == "minutes"


def test_with_no_feasible_point_the_least_violation_is_shown(make):
    summary = make([row(1, 1, g=[3, -1]), row(8, 2, g=[1, 2]), row(2, 3, g=[0, 4])], constraints=2)
    assert headline(summary).startswith("No point is feasible. The least violation is 2, with")
    assert [each.state for each in summary.constraint_states()] == ["violated", "violated"]
    axes = plots.plot_progress(summary, Timeline(summary.table)).axes[0]
    assert axes.lines[-1].get_ydata().tolist() == [3, 2, 2] and "violation" in axes.get_ylabel()


def test_the_best_point_is_named_with_every_digit_and_its_bounds(make):
    cases = [
        (Variable("low", 0, 10), 0.0, "on the lower bound"),
        (Variable("high", -10, 0), -1e-7, "on the upper bound"),
        (Variable("near", 0, 10), 9.995, "near the upper bound"),
        (Variable("inside", 0, 1), 0.1 + 0.2, ""),
        (Variable("rate", 1e-9, 1, log=True), 1e-7, ""),
        (Variable("layers", 1, 9000, integer=True), 2, ""),
        (Variable("cells", 1, 12, integer=True), 12, "on the upper bound"),
        (Variable("size", 0, 1, choices=(8, 16)), 8, ""),
    ]
    parameters, point, _ = zip(*cases, strict=True)
    rows = parameter_rows(make([row(1, *point)], parameters, fixed={"hot": True}))
    assert [(each["parameter"], each["value"], each["note"]) for each in rows] == [
        *((parameter.name, str(value), note) for parameter, value, note in cases),
        ("hot", "true", ""),
    ]
    assert [each["range"] for each in rows[-5::2]] == [
        "1e-09 to 1, log scale",
        "1 to 12, whole numbers",
        "fixed",
    ]


def test_a_constraint_is_active_on_its_own_scale_however_long_the_run_has_converged(make):
    exploring = [row(9, width, g=[1e6, -1e-6, -1]) for width in (1, 2, 3)]
    converged = [row(1 + n, 5 + 1e-6 * n, g=[-10, -1e-7, -1e-2]) for n in range(97)]
    states = make(exploring + converged, constraints=3).constraint_states()
    assert states == [
        (-10, "active", 0.03, 0),
        (-1e-7, "slack", 0, 0),
        (-1e-2, "nearly active", 0, 0),
    ]


@pytest.mark.parametrize(
    ("problem", "result", "source", "note"),
    [
        ({}, None, "Lowest value: 2, from the evaluation with id 101.", "still going"),
        ({}, (3, 2), "Lowest value: 2, from the evaluation with id 101.", None),
        ({"noisy": True}, None, "id 101", "a lucky one"),
        ({"noisy": True}, (3, 2.5), "Lowest value: 2.5, an estimate.", None),
        ({"earlier": 7}, (9, 0.5), "Lowest value: 0.5, from the warm start.", "The 7 evaluation"),
    ],
)
def test_what_the_run_returned_comes_before_the_logs_best(problem, result, source, note, make):
    returned = result and {"x": {"width": result[0]}, "fun": result[1]}
    summary = make([row(5, 1), row(2, 3)], result=returned, **problem)
    assert source in headline(summary)
    assert summary.best.point.tolist() == [result[0] if result else 3]
    assert note in notes(summary)[-1] if note else notes(summary) == []


@pytest.mark.parametrize("digits", [3, 10])
@pytest.mark.parametrize("earlier", [0, 7])
def test_the_best_point_is_found_in_a_log_that_has_lost_digits(digits, earlier, make):
    x, value = 1.2345678912345, 7.6543219876543e-9
    logged = [row(5, 1), row(f"{value:.{digits}g}", f"{x:.{digits}g}"), row(8e-9, 1.24)]
    summary = make(logged, result={"x": {"width": x}, "fun": value}, earlier=earlier)
    assert headline(summary) == "Lowest value: 7.654321988e-09, from the evaluation with id 101."


def test_a_run_with_no_warm_start_credits_none_when_its_best_row_is_gone(make):
    summary = make([row(5, 1)], result={"x": {"width": 3}, "fun": 2})
    assert headline(summary).endswith("which matches no row of the log.")


#: A stress of at most 250 and a gain of at least 20. The log has each excess as a share.
NAMED = {
    "constraints": 2,
    "objectives": (Aim("mass"),),
    "limits": (
        Limit("max(stress) <= 250", "max(stress)", 250, upper=True),
        Limit("gain >= 20", "gain", 20, upper=False),
    ),
}
DESIGNS = [
    row(9, 9, g=[-0.5, -0.5], outputs=[3.5]),
    row(2, 2, g=[0.2, -0.25], outputs=[1.5]),
    row(7, 7, g=[-0.2, -0.5], outputs=[2.5]),
    row(8, 8, g=[-0.4, 0.5], outputs=[4.5]),
    row(5, 10, g=[-0.1, -1], outputs=[0.5]),
]


def test_the_findings_are_in_the_users_names_and_units(make):
    summary = make(DESIGNS, columns=["sag"], **NAMED)
    assert headline(summary) == "Lowest mass: 5, from the evaluation with id 104."
    assert findings(summary) == [
        "Limits that bind: max(stress) <= 250.",
        "On a bound: width. A wider range may give a better result.",
        "The run is still improving: the last 20% of its evaluations gained 2. "
        "A larger budget may gain more.",
    ]
    assert [list(each.values()) for each in limit_rows(summary)] == [
        ["max(stress) <= 250", "max(stress)", "225", "binds", "20%", "1"],
        ["gain >= 20", "gain", "40", "slack", "20%", "0"],
    ]
    assert output_rows(summary) == [{"output": "sag", "value": "0.5"}]


def test_the_objective_is_plotted_against_each_limits_own_quantity(make):
    stress, gain = plots.plot_limits(make(DESIGNS, columns=["sag"], **NAMED), [0, 1]).axes
    infeasible, feasible, limit, best = (line.get_xydata().tolist() for line in stress.lines)
    assert (infeasible, feasible) == ([[300, 2], [150, 8]], [[125, 9], [200, 7], [225, 5]])
    assert (limit[0][0], best) == (250, [[225, 5]])
    assert gain.lines[0].get_xdata().tolist() == [25, 10] and gain.get_title() == "gain >= 20"


def test_the_limits_and_outputs_of_a_warm_starts_design_are_its_own(make):
    limits = [
        {"value": 250, "bound": 250, "met": True, "binds": True},
        {"value": 33, "bound": 20, "met": True, "binds": False},
    ]
    result = {"x": {"width": 4}, "fun": 4, "limits": limits, "outputs": {"stress": [250, None, -3]}}
    summary = make(DESIGNS, columns=["sag"], result=result, earlier=9, **NAMED)
    assert [each["value"] for each in limit_rows(summary)] == ["250", "33"]
    assert output_rows(summary)[0]["value"] == "3 value(s), from -3 to 250"
    assert findings(summary) == ["Limits that bind: max(stress) <= 250."]


def test_each_parameter_is_plotted_against_the_value_over_its_whole_range(make):
    parameters = [
        Variable("rate", 1e-6, 1, log=True),
        Variable("alloy", 0, 2, choices=tuple("abc")),
    ]
    rows = [row(5, 1e-3, "c"), row(2, 1e-2, "a"), failure("no", point=(0.5, "b"))]
    rate, alloy = plots.plot_parameters(make(rows, parameters), [0, 1]).axes
    dots, failures, best = rate.lines
    assert dots.get_xydata().tolist() == [[1e-3, 5], [1e-2, 2]]
    assert failures.get_xdata().tolist() == [0.5] and best.get_xydata().tolist() == [[1e-2, 2]]
    assert rate.get_xscale() == "log" and 1e-7 < rate.get_xlim()[0] < 1e-6 < 1 < rate.get_xlim()[1]
    assert alloy.lines[0].get_xdata().round().tolist() == [2, 0]
    assert [label.get_text() for label in alloy.get_xticklabels()] == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("values", "sign", "expected"),
    [
        ([3, 1, 2], 1, (False, 1, 3)),
        ([1e3, 1e-4, 0, np.inf], 1, (True, 1e-4, 1e3)),
        ([1e30, -1] * 9 + list(range(20)), 1, (False, -1, 18)),  # a flat penalty
        ([-1e30, *range(21)], -1, (False, 1, 20)),
        (list(range(90, 79, -1)) + list(1 + np.arange(999) * 1e-9), 1, (False, 1, 85)),
    ],
)
def test_the_scale_is_not_flattened_by_penalties_or_by_a_long_convergence(values, sign, expected):
    assert plots.ValueAxis.holding(np.array(values, dtype=float), sign) == expected


#: Two workers for 10 s, a pause of 990 s, and a resume for 10 s in which one of them is another.
SITTINGS = [
    row(1, 1, worker="rank 2", start=0, seconds=4),
    row(1, 1, worker="rank 10", start=1, seconds=2),
    failure("slow", "timeout", worker="rank 2", start=7, seconds=3),
    row(1, 1, worker="rank 2", start=1000, seconds=10),
    row(1, 1, worker="rank 3", start=1002, seconds=3),
    row(1, 1, worker="rank 3", start=1002, seconds=5),  # a batch shares its time
]


def test_utilisation_leaves_out_pauses_and_workers_that_were_not_there(make):
    timeline = Timeline(make(SITTINGS[::-1]).table)
    assert timeline.workers == [("rank 2", 3, 17, 20), ("rank 3", 2, 5, 10), ("rank 10", 1, 2, 10)]
    assert (timeline.duration, timeline.paused, timeline.pauses.tolist()) == (20, 990, [10])
    assert timeline.utilisation == 24 / 40
    assert timeline.busy_shares(4)[[0, 2]].tolist() == [[0.8, 0.6, 1, 1], [0.4, 0, 0, 0]]


@pytest.mark.parametrize(("second", "utilisation"), [("a", 0.8), ("b", 1)])
def test_a_short_wait_is_idle_time_unless_other_workers_take_over(second, utilisation, make):
    rows = [row(1, 1, start=0, seconds=8), row(1, 1, start=12, seconds=8, worker=second)]
    assert Timeline(make(rows).table).utilisation == utilisation


def test_a_lost_task_is_not_an_idle_worker(make):
    rows = [row(1, 1, seconds=8), failure("lost", "crashed", seconds=0, worker="")]
    assert Timeline(make(rows).table).utilisation == 1


def test_the_timeline_of_a_log_has_a_bar_for_each_evaluation(make):
    folder = make(SITTINGS).folder
    bars, shares = report.plot_timeline(folder.log).axes
    drawn = [
        (round(path.get_extents().intervaly.mean()), *path.get_extents().intervalx)
        for collection in bars.collections[:2]
        for path in collection.get_paths()
    ]
    assert drawn == [(0, 0, 4), (2, 1, 3), (0, 10, 20), (1, 12, 15), (1, 12, 17), (0, 7, 10)]
    assert [label.get_text() for label in bars.get_yticklabels()] == ["rank 2", "rank 3", "rank 10"]
    assert [bar.get_width() for bar in shares.patches] == [0.85, 0.5, 0.2]
    assert report.plot_timeline(folder.path).axes[1].get_xlabel() == "busy: 60%"


def test_a_crowded_timeline_is_shaded(make):
    folder = make([row(1, 1, seconds=0.25 if n < 599 else 1) for n in range(600)]).folder
    (image,) = report.plot_timeline(folder.log).axes[0].images
    assert image.get_array()[0].tolist() == [0.25] * 599 + [1]


def test_failures_are_grouped_by_reason_whatever_its_numbers(make):
    reasons = ["exit status 4: cell 7 at 1.5e-3", "exit status 3: no mesh"]
    reasons += ["exit status 3: cell 12 at -2.25", "exit status 3: cell 9 at 1.5D+02"]
    rows = [*map(failure, reasons), row(1, 1), failure(reasons[1], "crashed")]
    assert make(rows).failures() == [
        ("failed", reasons[2], [102, 103]),
        ("failed", reasons[0], [100]),
        ("failed", reasons[1], [101]),
        ("crashed", reasons[1], [105]),
    ]


@pytest.mark.slow
def test_the_page_is_self_contained_links_to_folders_and_keeps_text_as_text(make, cli, tmp_path):
    odd = '<script>alert("x")</script> $(ls) $a_{ \x1b[31m'
    parameters = [Variable(odd, 0, 1, choices=(odd, "b"))]
    rows = [
        row(2.5, odd, worker=odd),
        failure(f"=1+1 {odd}", point=["b"]),
        failure("no", point=["b"]),
    ]
    folder = make(rows, parameters, name=odd, objective=odd).folder.path
    for number in (100, 101):
        (folder / f"evaluations/{number}").mkdir(parents=True)
    before = tree(folder)
    done = cli("report run --out", ["my #1/page"])
    assert "Lowest value: 2.5" in done.out and "\x1b" not in done.out and tree(folder) == before
    page = (tmp_path / "my #1/page/report.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page and not re.search("https?:", page)
    assert page.count('src="data:image/png') == page.count("<img") == 3
    assert re.findall(r'href="([^#].*?)"', page) == [
        "../../run/evaluations/100/",
        "failures.csv",
        "../../run/evaluations/101/",
    ]
    assert "3, of which 2 failed" in page and "id 102" in page
    with (tmp_path / "my #1/page/failures.csv").open() as file:
        first, second = csv.DictReader(file)
    assert first["reason"].startswith("'=1+1") and first["folder"] == "evaluations/101"
    assert second == {"id": "102", "status": "failed", "reason": "no", "folder": ""}


@pytest.mark.parametrize(
    ("rows", "text"),
    [
        ([], "No evaluation has given a value"),
        ([failure("no", seconds=0)], "No evaluation has given a value"),
        ([row(np.inf, 1), row(1.7e308, 2), row(-1.7e308, 3)], "Lowest value: -1.7e+308"),
    ],
)
def test_a_run_with_little_to_show_still_gets_its_page(rows, text, make, cli):
    folder = make(rows).folder
    with folder.log.open("a") as file:
        file.write("9,ok,-inf,18")  # a row that is being written
    assert text in cli("report run").out
    assert text in (folder.path / "report/report.html").read_text()


def test_a_run_that_has_no_log_yet(make, cli):
    log = make([]).folder.log
    with pytest.raises(InputError, match="no evaluation yet"):
        report.plot_timeline(log)
    log.unlink()
    assert "No evaluation" in cli("report run").out


@pytest.mark.slow
def test_a_log_alone_is_taken_as_minimised_unless_it_is_in_its_folder(make, cli, tmp_path):
    log = make([row(1, 0), row(2, 3)], maximize=True).folder.log
    assert headline(RunSummary(log)).startswith("Highest value: 2")
    log.rename(tmp_path / "mine.csv")
    done = cli("report mine.csv")
    assert "Lowest value: 1" in done.out and "bound" not in done.out and "minimised" in done.err
    assert (tmp_path / "mine-report/report.html").exists()


def test_refusals(make, cli):
    folder = make([row(1, "b")], [Variable("alloy", 0, 1, choices=("a", "b"))]).folder
    assert "--budget is for comparisons" in cli("report run --budget 9", status=2).err
    text = folder.log.read_text()
    folder.log.write_text(text.replace(",b,", ",c,"))
    assert "alloy cannot take" in cli("report run", status=2).err
    folder.log.write_text(text.replace("alloy", "metal"))
    assert "not this run's log" in cli("report run", status=2).err
    folder.log.write_text(text)
    (folder.path / "report").mkdir()
    (folder.path / "report/report.html").write_text("mine")
    assert "not replaced" in cli("report run", status=2).err
