"""The report's figures against iohinspector's, and its reading of a real campaign's logs."""

import csv
import json
import shutil
import zipfile

import ioh
import iohinspector
import numpy as np
import polars as pl
import pytest
from helpers import BOX, bowl, tree

import rro_ng
from rro_ng import report
from rro_ng.adapters.cli import main
from rro_ng.report import Comparison, read_logs
from rro_ng.report.comparison import ERT_TARGETS

BUDGET = 300


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign")
    plan = "bbob --algorithms RRO,PHO(population=10),AdaptiveRRO --functions 1,8,15 --dims 2"
    with pytest.raises(SystemExit):
        main([*plan.split(), f"--budget={BUDGET}", f"--out={folder}"])
    return folder


@pytest.fixture
def copy(campaign, tmp_path):
    return shutil.copytree(campaign / "data", tmp_path / "logs")


@pytest.fixture(scope="module")
def theirs(campaign):
    manager = iohinspector.DataManager()
    manager.add_folder(str(campaign / "data"))
    return manager.load(monotonic=True, include_meta_data=True)


@pytest.mark.slow
def test_aocc_equals_iohinspectors(campaign, theirs):
    scaled = iohinspector.metrics.transform_fval(theirs, 1e-8, 1e2)
    expected = iohinspector.metrics.get_aocc(scaled, eval_max=BUDGET, free_vars=["algorithm_name"])
    ours = {row["algorithm"]: row["AOCC"] for row in Comparison(read_logs(campaign)).ranking()}
    # It integrates between evaluations, where we count them: one evaluation's worth apart.
    assert ours == pytest.approx(
        dict(zip(expected["algorithm_name"], expected["AOCC"], strict=True)), abs=1 / BUDGET
    )


def test_the_ecdf_equals_iohinspectors(campaign, theirs):
    times = [1, 10, 40, 150, BUDGET]
    expected = iohinspector.metrics.get_data_ecdf(theirs, eval_values=times, f_min=1e-8, f_max=1e2)
    comparison = Comparison(read_logs(campaign))
    for name, rows in expected.groupby("algorithm_name"):
        # It takes the limit of ever more targets, and we take 51.
        assert comparison.ecdf(name, 2, np.array(times)) == pytest.approx(
            rows["eaf"].tolist(), abs=0.5 / 51
        )


def test_expected_running_times_equal_iohinspectors(campaign, theirs):
    comparison, compared = Comparison(read_logs(campaign)), 0
    for problem in comparison.problems:
        for name in comparison.algorithms:
            own = theirs.filter(
                (pl.col("function_id") == problem.function) & (pl.col("algorithm_name") == name)
            )
            for target, ours in zip(
                ERT_TARGETS, comparison.expected_running_times(problem, name), strict=True
            ):
                if ours < np.inf and target in (1, 1e-3):
                    table = iohinspector.metrics.aggregate_running_time(
                        own, f_min=target, f_max=1e3, eval_max=BUDGET
                    )
                    assert ours == pytest.approx(table.sort_values("raw_y")["ERT"].iloc[0])
                    compared += 1
    assert compared > 8


def test_problems_that_not_all_have_run_are_left_out_of_the_ranking(copy):
    (copy / "RRO/IOHprofiler_f1_Sphere.json").unlink()
    comparison = Comparison(read_logs(copy))
    assert {row["runs"] for row in comparison.ranking()} == {10}
    assert "2 of 3 problems" in comparison.notes[-1]


@pytest.mark.parametrize(
    ("name", "spoil", "lost"),
    [
        ("IOHprofiler_f1_Sphere.json", lambda text: text[:99], 5),
        ("IOHprofiler_f1_Sphere.json", lambda text: text.replace('"evals"', '"e"'), 5),
        ("data_f1_Sphere/IOHprofiler_f1_DIM2.dat", lambda text: "", 5),
        ("data_f1_Sphere/IOHprofiler_f1_DIM2.dat", lambda text: text[: text.rindex("\n300")], 1),
        (
            "data_f1_Sphere/IOHprofiler_f1_DIM2.dat",
            lambda text: text.replace("\n1 ", "\n1 x", 1),
            1,
        ),
        (
            "data_f1_Sphere/IOHprofiler_f1_DIM2.dat",
            lambda text: text + "evaluations raw_y\n1 0.0\n",
            0,
        ),
    ],
)
def test_a_damaged_log_is_named_and_the_rest_is_read(name, spoil, lost, copy):
    file = copy / "RRO" / name
    file.write_text(spoil(file.read_text()))
    logs = read_logs(copy)
    assert logs.damage[0].startswith(f"RRO/{name}: ") and len(logs.runs) == 45 - lost


def test_logs_resaved_on_windows_or_zipped_read_the_same(campaign, copy, tmp_path):
    with zipfile.ZipFile(tmp_path / "logs.zip", "w") as archive:
        for number, (name, content) in enumerate(tree(copy).items()):
            text = content.decode().replace("\n", "\r\n").replace("Sphere/", "Sphere\\\\")
            archive.writestr(name, text.encode("utf-16" if number % 2 else "utf-8-sig"))
    logs = read_logs(tmp_path / "logs.zip")
    assert (
        not logs.damage
        and Comparison(logs).by_problem() == Comparison(read_logs(campaign)).by_problem()
    )


def test_copies_count_once_and_links_zips_and_shared_names_are_not_missed(campaign, copy, cli):
    (copy / "link").symlink_to(campaign)
    (copy / "loop").symlink_to(copy)
    shutil.copy(campaign / "ioh_data.zip", copy / "theirs.zip")
    cli("bbob --functions 1 --dims 2 --instances 9 --budget 9 --out", [copy / "more"])
    logs = read_logs(copy)
    assert len(logs.runs) == 46
    assert logs.notes == [
        "90 run(s) are exact copies, and count once.",
        "The runs named RRO in RRO, more/data/RRO count as one algorithm.",
    ]


def test_other_peoples_logs_join_ours(copy):
    logger = ioh.logger.Analyzer(root=str(copy), algorithm_name="theirs", store_positions=True)
    problem = ioh.get_problem(1, 1, 2)
    problem.attach_logger(logger)
    problem([[0, 0], problem.optimum.x])
    problem.reset()
    logger.close()
    (copy / "old.info").write_text(
        "suite = 'bbob', funcId = 1, DIM = 2, algId = 'old'\n% note\nold.dat, 1:9|1e-3"
    )
    (copy / "old.dat").write_text("% f evaluations | g | best\n1 0 1e2 5\n4 0 1e-3 5\n")
    comparison = Comparison(read_logs(copy))
    scores = {row["algorithm"]: row["AOCC"] for row in comparison.ranking()}
    assert len(comparison.problems) == 3 and scores["old"] == pytest.approx(0.5 * 297 / 300)
    assert scores["theirs"] > 299 / 300


def test_maximised_logs_are_measured_from_the_best_value_found(tmp_path):
    for name, bits in (("good", [1, 1, 1]), ("bad", [1, 0, 0])):
        logger = ioh.logger.Analyzer(root=str(tmp_path), algorithm_name=name)
        problem = ioh.get_problem(1, 1, 3, ioh.ProblemClass.PBO)
        problem.attach_logger(logger)
        problem(bits)
        problem.reset()
        logger.close()
    comparison = Comparison(read_logs(tmp_path))
    assert [row["median error"] for row in comparison.by_problem()] == [
        0,
        2,
    ] and "maximised" in comparison.notes[0]


@pytest.mark.slow
def test_the_page_is_self_contained_and_names_stay_text(copy, cli):
    name = '=1+1 <script>alert("x")</script> $a_{ \x1b[31m'
    for file in (copy / "RRO").glob("*.json"):
        file.write_text(json.dumps(json.loads(file.read_text()) | {"algorithm": {"name": name}}))
    assert "\x1b" not in cli("report", [copy]).out
    page = (copy / "report/report.html").read_text()
    assert (
        "<script" not in page
        and "&lt;script&gt;" in page
        and "http:" not in page
        and "https:" not in page
    )
    assert page.count('src="data:image/svg+xml') == page.count("<img") == 4
    with (copy / "report/ranking.csv").open() as file:
        assert list(csv.DictReader(file))[-1]["algorithm"].startswith("'=1+1 <script>")
    (copy / "report/report.html").write_text("edited")
    assert "not replaced" in cli("report", [copy], status=2).err


def test_a_folder_without_logs_is_refused(cli):
    assert "no readable IOHprofiler runs" in cli("report .", status=2).err
    assert "does not exist" in cli("report nowhere", status=2).err


def test_single_run_plots_show_the_run():
    result = rro_ng.minimize(bowl, BOX, budget=400, rng=0)
    assert np.array_equal(report.plot_history(result).axes[0].lines[0].get_xydata(), result.history)
    axes = report.plot_flights(bowl, BOX[:2], budget=500).axes[0]
    assert len(axes.collections[-1].get_offsets()) == 500
    assert sum(line.get_label() == "flight" for line in axes.lines) == 30
