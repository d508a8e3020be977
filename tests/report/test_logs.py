"""Other people's logs: their direction, their names for functions, and their archives."""

import io
import json
import tarfile
import zipfile

import ioh
import numpy as np
import pytest
from helpers import tree

from rro_ng import InputError
from rro_ng.report import Comparison, archives, read_logs

HEADER = (
    '"function evaluation" "current f(x)" "best-so-far f(x)" "current af(x)+b" "best af(x)+b"\n'
)


def old_log(name, *runs, settings="suite = 'PBO', funcId = 1"):
    """The files of an `.info` log. Each run is its best values at evaluations 1, 5, 9..."""
    listing = "".join(f", {number}:100|{run[-1]}" for number, run in enumerate(runs, 1))
    blocks = ["".join(f"{4 * n + 1} 0 {y} 0 0\n" for n, y in enumerate(run)) for run in runs]
    index = f"{settings}, DIM = 16, algId = '{name}'\n%\ndata/f.dat{listing}\n"
    return {
        f"{name}/f.info": index.encode(),
        f"{name}/data/f.dat": "".join(HEADER + block for block in blocks).encode(),
    }


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def errors(logs):
    return {row["algorithm"]: row["median error"] for row in Comparison(logs).by_problem()}


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def tarred(files, compression="gz"):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode=f"w:{compression}") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(f"./{name}")
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return content.getvalue()


SOLVES, STUCK = old_log("solves", [9, 16]), old_log("stuck", [7, 8])


@pytest.mark.parametrize("suite", ["suite = 'PBO', ", "suite = 'bbob', ", ""])
def test_an_unstated_direction_comes_from_the_data(suite, tmp_path):
    def read(folder, *runs):
        for name, run in zip("ab", runs, strict=True):
            write(tmp_path / folder, old_log(name, run, settings=f"{suite}funcId = 1"))
        logs = read_logs(tmp_path / folder)
        assert logs.damage == logs.notes == []
        return errors(logs)

    assert read("up", [9, 16], [7, 8]) == {"a": 0, "b": 8}
    assert read("down", [16, 9], [8, 7]) == {"a": 9, "b": 7}
    assert read("one never improves", [9, 16], [7, 7]) == {"a": 0, "b": 9}


@pytest.mark.parametrize(("suite", "way", "best"), [("PBO", "max", "a"), ("bbob", "min", "b")])
def test_with_nothing_to_go_by_the_suite_decides_and_a_note_says_so(suite, way, best, tmp_path):
    for name, value in {"a": 9, "b": 7}.items():
        write(tmp_path, old_log(name, [value], settings=f"suite = '{suite}', funcId = 1"))
    comparison = Comparison(read_logs(tmp_path))
    assert comparison.algorithms[0] == best and f"counts as {way}imised" in comparison.notes[0]


@pytest.mark.parametrize(
    ("stated", "runs", "cause"),
    [
        (', maximization = "F"', [[1, 2]], "says that it is minimised, and its values are max"),
        (", maximization = 'TRUE'", [[1, 2], [2, 1]], "says that it is maximised"),
        ("", [[1, 2], [2, 1]], "some of its runs maximise and some minimise"),
        (", maximization = 'up'", [[1, 2]], "neither true nor false"),
    ],
)
def test_a_log_that_contradicts_its_direction_is_left_out(stated, runs, cause, tmp_path):
    write(tmp_path, old_log("odd", *runs, settings=f"suite = 'PBO', funcId = 1{stated}"))
    with pytest.raises(InputError, match=cause):
        read_logs(tmp_path)
    logs = read_logs(write(tmp_path, SOLVES))
    assert errors(logs) == {"solves": 0} and logs.damage[0].startswith("odd/")


def test_a_problem_that_logs_disagree_on_is_left_out(tmp_path):
    write(tmp_path, SOLVES | old_log("down", [9, 3], settings="funcId = 1"))
    logs = read_logs(write(tmp_path, old_log("other", [9, 3], settings="funcId = 2")))
    assert errors(logs) == {"other": 3}
    assert logs.damage == [
        "solves/data/f.dat: it maximises f1, D = 16, which down/data/f.dat minimises, "
        "so that problem is left out"
    ]


def logged(folder, problem, points, triggers):
    """Log with ioh itself, and return the index file."""
    logger = ioh.logger.Analyzer(triggers, root=str(folder))
    problem.attach_logger(logger)
    problem(points)
    problem.reset()
    logger.close()
    (index,) = folder.rglob("*.json")
    return index


@pytest.mark.parametrize("trigger", ["ON_IMPROVEMENT", "ALWAYS"])
@pytest.mark.parametrize("suite", ["PBO", "BBOB"])
def test_iohs_own_logs_show_their_direction(suite, trigger, tmp_path):
    points = np.random.default_rng(0).integers(0, 2, (30, 12)).tolist()
    problem = ioh.get_problem(1, 3, 12, ioh.ProblemClass[suite])
    file = logged(tmp_path, problem, points, [getattr(ioh.logger.trigger, trigger)])
    index, expected = json.loads(file.read_text()), read_logs(tmp_path).runs[0]
    stated = index.pop("maximization")
    file.write_text(json.dumps(index))
    (run,) = read_logs(tmp_path).runs
    assert run.maximised == stated == (suite == "PBO")
    assert run.values.tolist() == expected.values.tolist()
    file.write_text(json.dumps(index | {"maximization": not stated}))
    with pytest.raises(InputError, match="correct the index's maximization"):
        read_logs(tmp_path)


def test_iohs_cec2013_logs_hold_errors_though_they_say_that_they_are_maximised(tmp_path):
    himmelblau = ioh.get_problem(1104, 1, 2, ioh.ProblemClass.CEC2013)
    index = logged(tmp_path, himmelblau, [[0, 0], [3, 1], [5, 5]], [ioh.logger.trigger.ALWAYS])
    assert json.loads(index.read_text())["maximization"]
    assert errors(read_logs(tmp_path)) == {"algorithm_name": 10}  # (9 + 1 - 11)^2 + (3 + 1 - 7)^2


def json_log(rows, best=None, **settings):
    run = {"instance": 1, "evals": max(rows), "best": {"y": best}}
    scenario = {"dimension": 2, "path": "f.dat", "runs": [run]}
    index = {"function_id": "ridge", "algorithm": {"name": "a"}, "scenarios": [scenario]}
    data = "evaluations raw_y\n" + "".join(f"{time} {value}\n" for time, value in rows.items())
    return {"f.json": json.dumps(index | settings).encode(), "f.dat": data.encode()}


def test_rows_logged_at_intervals_may_rise_in_a_minimised_run(tmp_path):
    logs = read_logs(write(tmp_path, json_log({2: 3, 4: 5, 6: 6, 7: 8}, 1, maximization=False)))
    assert not logs.damage and not logs.runs[0].maximised


@pytest.mark.parametrize("best", [None, 100])
def test_where_the_best_value_is_no_help_the_improvements_show_the_direction(best, tmp_path):
    (run,) = read_logs(write(tmp_path, json_log({1: 3, 2: 5, 7: 6, 9: 1}, best))).runs
    assert (run.maximised, run.values.tolist()) == (True, [-3, -5, -6])
    assert run.problem.function == "ridge"


def test_values_that_go_both_ways_show_no_direction(tmp_path):
    (run,) = read_logs(write(tmp_path, json_log({1: 3, 2: 2.75, 7: 3.5, 9: 3.25}, None))).runs
    assert (run.maximised, run.values.tolist()) == (False, [3, 2.75])


def test_a_row_that_is_logged_twice_does_no_harm(tmp_path):
    files = old_log("a", [1, 2, 3])
    files["a/data/f.dat"] += b"9 0 3 0 0\n"
    (run,) = read_logs(write(tmp_path, files)).runs
    assert run.times.tolist() == [1, 5, 9]


@pytest.mark.slow
def test_functions_may_have_names_beside_those_with_numbers(tmp_path, cli):
    for folder, function in enumerate(["bla", "'<b>two words'", "10", '"2"']):
        write(tmp_path / str(folder), old_log("a", [1, 2], settings=f"funcId = {function}"))
    problems = Comparison(read_logs(tmp_path)).problems
    assert [problem.function for problem in problems] == [2, 10, "<b>two words", "bla"]
    cli("report .")
    page = (tmp_path / "report/report.html").read_text()
    assert " f10</summary>" in page and " &lt;b&gt;two words</summary>" in page


def test_two_columns_wrapped_lines_and_a_data_file_that_is_listed_twice(tmp_path):
    block = "funcId = 1, DIM = 4, algId = 'a'\n%\nf.dat, "
    header = '"function evaluation" "best-so-far f(x)"\n'
    files = {
        "f.info": f"{block}1:9|2,\n2:8|3\n{block}3:7|4\n".encode(),
        "f.dat": "".join(f"{header}1 1\n3 {best}\n" for best in (2, 3, 4)).encode(),
    }
    logs = read_logs(write(tmp_path, files))
    read = [(run.instance, run.evaluations, run.values[-1]) for run in logs.runs]
    assert read == [(1, 9, -2), (2, 8, -3), (3, 7, -4)] and not logs.damage


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("logs.tar.gz", tarred(SOLVES | STUCK)),
        ("logs.tgz", tarred({"a.zip": zipped(SOLVES), "b.tar.xz": tarred(STUCK, "xz")})),
        ("logs.tar", tarred(SOLVES | {"last.zip": zipped(STUCK)}, "")),
        ("logs.zip", zipped({"a.zip": zipped(SOLVES), "in/b.ZIP": zipped(STUCK)})),
        ("logs.zip", zipped(SOLVES | STUCK | {"__MACOSX/._a.zip": b"", "../up.info": b"?"})),
    ],
    ids=["tar", "archives in a tar", "tar that ends in a zip", "zip of zips", "stray members"],
)
def test_archives_read_as_their_folders_do(name, content, tmp_path):
    write(tmp_path, {name: content})
    for path in (tmp_path / name, tmp_path):
        logs = read_logs(path)
        assert errors(logs) == {"solves": 0, "stuck": 8} and logs.damage == logs.notes == []
    assert tree(tmp_path) == {name: content}


@pytest.mark.slow
def test_an_archives_report_goes_beside_it(tmp_path, cli):
    write(tmp_path, {"v1.2.tar.gz": tarred(SOLVES | STUCK)})
    cli("report v1.2.tar.gz")
    assert (tmp_path / "v1.2-report/ranking.csv").read_text().splitlines()[1].startswith("1,solves")


def test_a_damaged_archive_is_named_and_the_rest_is_read(tmp_path):
    flipped = zipped(STUCK).replace(b"5 0 8", b"5 0 9")
    files = SOLVES | {"cut.tar.gz": tarred(STUCK)[:-80], "empty.zip": b"", "flipped.zip": flipped}
    logs = read_logs(write(tmp_path, files))
    assert errors(logs) == {"solves": 0}
    assert {
        line.partition(":")[0].partition("/")[0] for line in logs.damage
    } == files.keys() - SOLVES


def test_archives_are_opened_four_deep(tmp_path):
    content = zipped(STUCK | {"e.zip": zipped(SOLVES)})
    for name in "dcb":
        content = zipped({f"{name}.zip": content})
    logs = read_logs(write(tmp_path, {"a.zip": content}) / "a.zip")
    assert errors(logs) == {"stuck": 0}
    assert logs.damage == ["b.zip/c.zip/d.zip/e.zip: archives are opened only 4 deep"]


@pytest.mark.parametrize("pack", [zipped, tarred])
@pytest.mark.parametrize(("limit", "value"), [("MOST_MEMBERS", 5), ("MOST_UNPACKED_BYTES", 1000)])
def test_the_limits_hold_for_all_archives_together(limit, value, pack, tmp_path, monkeypatch):
    monkeypatch.setattr(archives, limit, value)
    padding = {"notes.json": b"{}".ljust(400)}
    assert read_logs(write(tmp_path, {"a.zip": pack(SOLVES | padding)})).runs
    with pytest.raises(InputError, match=r"b\.zip: .*more than the limit"):
        read_logs(write(tmp_path, {"b.zip": pack(STUCK | padding)}))


@pytest.mark.parametrize("pack", [dict, lambda files: {"a.zip": zipped(files)}])
def test_a_file_past_its_limit_is_named(pack, tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MOST_FILE_BYTES", 900)
    logs = read_logs(write(tmp_path, pack(SOLVES | old_log("long", range(99)))))
    assert errors(logs) == {"solves": 0} and "f.dat: it is larger than the limit" in logs.damage[0]
