"""The report of a calibration, on residuals that can be worked out on paper."""

import numpy as np
import pytest
from made_up_runs import NAN, row, write_run

from rro_ng.report.run import fit
from rro_ng.report.run.rows import correlation_rows, parameter_rows
from rro_ng.report.run.sentences import findings, headline, notes
from rro_ng.report.run.summary import RunSummary
from rro_ng.storage.curves import Curve, curves_text
from rro_ng.storage.description import Variable
from rro_ng.storage.series import RESIDUALS, SeriesWriter

KEYS = {
    "data": "tank.csv",
    "compare": {"level": "Level (m)", "flow": "Flow"},
    "along": {"time": "Time (s)"},
    "sigma": None,
}
DATA = {
    "level": Curve(*np.array([[2, 1, 3], [20, 10, 30], [0.5, 0.5, 2], [NAN] * 3])),
    "flow": Curve(*np.array([[1], [7], [NAN], [NAN]])),
}
PARAMETERS = [Variable(name, 0, 10) for name in ("area", "leak", "idle")]
RESULT = {
    "x": {"area": 2, "leak": 0, "idle": 5},
    "fun": 5,
    "standard_errors": {"area": 0.012345, "leak": None, "idle": None},
    "fit": {
        "residuals": 4,
        "reduced_chi_square": 9,
        "correlations": [["area", "leak", -0.98765]],
        "undetermined": ["idle"],
    },
}


def write(tmp_path, result=None, **keys):
    rows = [row(5, 2, 0, 5), row(50, 1, 1, 1)]
    folder = write_run(tmp_path / "run", rows, PARAMETERS, result, fit=KEYS | keys).folder
    (folder.path / "fit.csv").write_text(curves_text(DATA))
    series = SeriesWriter(folder.log)
    series.begin(afresh=True)
    series.add(100, {RESIDUALS: np.array([2.0, -1, 1, 2])})
    series.add(101, {RESIDUALS: np.full(4, 5.0)})
    series.write()
    series.close()
    return RunSummary(folder.path)


def test_a_fit_under_way_shows_the_curve_of_its_best_residuals(tmp_path):
    summary = write(tmp_path)
    curves = fit.curves(summary)
    assert curves["flow"].fitted.tolist() == [9]
    above, below = fit.plot_curve("Level (m)", "Time (s)", curves["level"]).axes
    measured, fitted = (line.get_xydata().tolist() for line in above.lines)
    assert (measured, fitted) == ([[2, 20], [1, 10], [3, 30]], [[1, 9.5], [2, 21], [3, 32]])
    assert below.lines[0].get_ydata().tolist() == [1, -0.5, 2]
    assert "standard errors come when" in notes(summary)[-1]


def test_a_parameter_on_a_bound_or_left_open_by_the_data_has_no_standard_error(tmp_path):
    summary = write(tmp_path, RESULT)
    assert headline(summary).startswith("Lowest cost: 5,")
    assert [(each["standard error"], each["note"]) for each in parameter_rows(summary)] == [
        ("0.0123", ""),
        ("", "on the lower bound"),
        ("", "not determined by the data"),
    ]
    assert correlation_rows(summary) == [{"parameters": "area and leak", "correlation": "-0.988"}]


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({}, "no error: too few evaluations near the answer"),
        ({"on_bounds": {"area": "low"}}, "on the lower bound"),
        ({"constr_violation": 1}, "no error: no point was feasible"),
        ({"fit": {"reduced_chi_square": None}}, "no error: too few data to estimate their scatter"),
    ],
)
def test_a_missing_standard_error_has_its_reason(changes, note, tmp_path):
    summary = write(tmp_path, RESULT | {"standard_errors": {}} | changes)
    assert parameter_rows(summary)[0]["note"] == note


@pytest.mark.parametrize(("sigma", "text"), [(None, "estimated as 3."), (0.5, "chi-square is 9.")])
def test_the_scatter_is_estimated_unless_it_was_given(sigma, text, tmp_path):
    assert text in findings(write(tmp_path, RESULT, sigma=sigma))[0]


@pytest.mark.slow
def test_the_page_has_a_picture_for_each_output_and_a_log_alone_has_its_residuals(tmp_path, cli):
    log = write(tmp_path).log
    cli("report run")
    assert (tmp_path / "run/report/report.html").read_text().count("fitted curve") == 2
    for file in log.parent.glob("log.csv*"):
        file.rename(tmp_path / file.name)
    cli("report log.csv")
    assert (tmp_path / "log-report/report.html").read_text().count("fitted curve") == 1
