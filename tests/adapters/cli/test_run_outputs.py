"""`rro-ng run` with decks, named outputs and expressions, through the command."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import tree
from scipy.optimize import curve_fit

from rro_ng.errors import EvaluationFailed, MachineFault
from rro_ng.evaluation.programs import disk
from rro_ng.evaluation.programs.program import Program

#: A bar whose mass is width * height. Its stresses fall from 1200 / mass along its length.
SOLVER = r"""{
    print $0 >> calls
    printf "mass = %.17g\n", $1 * $2
    printf "stresses\n\n1 %.17g\n2 %.17g\n", -1200 / ($1 * $2), 600 / ($1 * $2) > "job.dat"
}
"""
PROBLEM = """\
command = "awk -v calls=CALLS -f bar.awk"
template = "case"
stdin = "deck"
minimize = "2 * mass"
constraints = ["max(abs(stress)) <= 100", "height >= width"]
budget = 20

[parameters]
width = { values = [5, 1, 2.5, 4] }
height = { low = 0.5, high = 9.9, step = 1 }

[outputs]
mass = { after = "mass" }
stress = { file = "job.dat", after = "stresses", column = 2 }
"""


@pytest.fixture(autouse=True)
def problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case").mkdir()
    Path("case/deck.in").write_text("{width} {height}\n")
    Path("bar.awk").write_text(SOLVER)
    Path("p.toml").write_text(PROBLEM.replace("CALLS", str(tmp_path / "calls")))


def edit(old, new, file="p.toml"):
    assert old in Path(file).read_text()
    Path(file).write_text(Path(file).read_text().replace(old, new))


def table(file):
    with Path(file).open(newline="") as stream:
        return list(csv.DictReader(stream))


def calls():
    return Path("calls").read_text().splitlines()


def solve(cli, flags="--out out", status=0):
    return json.loads(cli(f"run p.toml --json --quiet {flags}", status=status).out)


@pytest.mark.slow
def test_only_allowed_stock_sizes_are_run_and_the_result_has_the_users_names(cli):
    result, rows = solve(cli), table("out/log.csv")
    assert calls() == [f"{row['width']} {row['height']}" for row in rows] and len(rows) == 20
    for row in rows:
        width, height = float(row["width"]), float(row["height"])
        assert row["width"] in ("1", "2.5", "4", "5") and height % 1 == 0.5 and height >= width
        assert float(row["value"]) == 2 * float(row["mass"]) == 2 * width * height
    mass = min(float(row["mass"]) for row in rows if float(row["mass"]) >= 12)
    assert result["fun"] == 2 * mass == 2 * result["x"]["width"] * result["x"]["height"]
    assert result["outputs"] == {"mass": mass, "stress": [-1200 / mass, 600 / mass]}
    limit = {"text": "max(abs(stress)) <= 100", "value": 1200 / mass, "bound": 100}
    assert result["limits"][0] == limit | {"met": True, "binds": True}
    assert "(met, and binds)" in cli("run p.toml --out out").out


def test_the_check_shows_each_output_with_its_place_and_each_limit(cli):
    shown = cli("run p.toml --check --out out").out
    assert "mass = 11.25\n" in shown and "standard output, line 1: 'mass = 11.25'" in shown
    assert "from job.dat, line 3" in shown and "106.6666667 against 100 (violated)" in shown
    assert "height >= width: 4.5 against 2.5 (met)" in shown
    edit("step = 1", "step = 1, start = 0.5")
    found = json.loads(cli("run p.toml --check --out out --json").out)
    assert found["x"]["height"] >= found["x"]["width"] and len(found["start_breaks"]) == 1


@pytest.mark.parametrize("name", ["job.dat", "job.dat.in"])
def test_a_stale_file_of_the_template_is_never_read(name, cli):
    Path("case", name).write_text("stresses\n1 2\n")
    assert solve(cli, "--check --out out")["outputs"]["stress"][1] == 600 / 11.25
    edit('"job.dat"', '"/dev/null"', "bar.awk")
    found = solve(cli, "--check --out out", status=1)
    assert found["reason"].startswith("the output stress is missing from job.dat")
    assert found["outputs"] == {"mass": 11.25}


def test_an_output_in_the_middle_of_a_long_stream(cli):
    chatter = 'for (n = 0; n < 1100; n++) printf "%1000s\\n", "x"'
    edit("print $0 >> calls", chatter, "bar.awk")
    edit('"job.dat"\n', f'"job.dat"; {chatter}; {chatter}\n', "bar.awk")
    assert solve(cli, "--check --out out")["places"]["mass"]["line"] == 1101


@pytest.mark.parametrize(
    ("entry", "form"),
    [
        ('low = 1e-5, high = 3, format = "10.3f"', "10.3f"),
        ("low = -3e-5, high = -1e-5, start = -1.2345678901234567e-5", ""),
    ],
)
def test_the_log_has_the_number_that_fitted_the_field(entry, form, cli):
    edit("low = 0.5, high = 9.9, step = 1", entry)
    edit('constraints = ["max(abs(stress)) <= 100", "height >= width"]', "")
    result = solve(cli, "--out out --budget 8")
    fields = [line.partition(" ")[2] for line in calls()]
    logged = [float(row["height"]) for row in table("out/log.csv")]
    assert list(map(float, fields)) == logged and result["x"]["height"] in logged
    assert fields == [format(number, form) for number in logged]
    assert max(map(len, fields)) <= 20 and 0 not in logged


def test_retries_and_patience_in_the_file(cli):
    fail_once = 'if (system("test -e " calls)) { print "" > calls; exit 1 }'
    edit("print $0", f"{fail_once}; print $0", "bar.awk")
    edit('"2 * mass"', '"0 * mass"\nretries = 1\npatience = "2D"')
    edit('"max(abs(stress)) <= 100", ', "")
    result = solve(cli)
    assert result["nfail"] == 0 and len(calls()) - 1 == result["nfev"] < 10


def test_a_deck_keeps_its_own_braces(cli):
    Path("case/deck.in").write_text("{width} {height} ${width} {width2}\n")
    assert "line 1: unknown placeholder {width2}" in cli("run p.toml --check --out out").err
    Path("case/deck.in").write_text("<<width>> <<height>> {width} {widht}\n")
    edit("budget", 'delimiters = ["<<", ">>"]\nbudget')
    assert cli("run p.toml --check --out out").err == ""
    assert calls() == ["2.5 4.5 ${width} {width2}", "2.5 4.5 {width} {widht}"]
    edit('delimiters = ["<<", ">>"]', "")
    Path("case/deck.in").write_text("{height}\n${width}\n")
    assert "deck.in, line 2, ${width} is left" in cli("run p.toml --check", status=2).err


@pytest.mark.slow
def test_a_tighter_limit_scores_the_old_rows_anew(cli):
    solve(cli, "--out first --budget 12")
    earlier = calls()
    edit("<= 100", "<= 50")
    assert "--warm-start" in cli("run p.toml --out first", status=2).err
    result = solve(cli, "--out second --warm-start first --budget 3")
    assert len(set(calls())) == len(set(earlier)) + 3
    masses = [np.prod(list(map(float, line.split()))) for line in calls()]
    mass = min(each for each in masses if each >= 24)
    assert (result["fun"], result["outputs"]["stress"][0]) == (2 * mass, -1200 / mass)
    shutil.rmtree("first")
    assert solve(cli, "--out second --budget 3") == result


def test_the_outputs_of_a_warm_starts_point_are_in_the_files_order(cli):
    edit("column = 2 }\n", 'column = 2 }\nweight = { after = "mass" }\n')
    edit("budget = 20", "target = 1000")
    solve(cli, "--out first")
    result = solve(cli, "--out second --warm-start first")
    assert (result["nfev"], list(result["outputs"])) == (0, ["mass", "stress", "weight"])


def test_a_warm_start_says_what_it_lacks(cli):
    Path("mine.csv").write_text("width,height,mass,stress\n1,1.5,0.25,-99\n1,2.5,0.1,101\n")
    solve(cli, "--out first --warm-start mine.csv --budget 1")
    said = cli("run p.toml --check --out out --warm-start first").err
    assert "began from 2 earlier evaluation(s)" in said
    assert "holds no run" in cli("run p.toml --check --warm-start case", status=2).err


def test_a_spreadsheet_of_outputs_is_scored_too(cli):
    Path("mine.csv").write_text("Width;Height;Mass (kg);stress\n1;1,5;0,25;-99\n1;2,5;0,1;101\n")
    result = solve(cli, "--out out --warm-start mine.csv --budget 1")
    assert (result["fun"], result["outputs"]) == (0.5, {"mass": 0.25, "stress": -99})
    edit("stress\n", "strain\n", "mine.csv")
    assert "headed 'stress'" in cli("run p.toml --check --warm-start mine.csv", status=2).err


def test_a_changed_script_or_linked_file_is_named(cli):
    Path("meshes").mkdir()
    Path("meshes/fine").write_text("5")
    Path("case/linked").symlink_to("../meshes")
    solve(cli, "--out first --budget 2")
    assert "changed" not in cli("run p.toml --check --out out --warm-start first").err
    Path("meshes/fine").write_text("6")
    edit("1200", "1300", "bar.awk")
    for flags in ("--out second --warm-start first", "--out first"):
        said = cli(f"run p.toml --budget 2 {flags}").err
        assert "linked/fine has" in said and "bar.awk has" in said


@pytest.mark.slow
def test_a_refused_run_leaves_the_folder_as_it_was(cli):
    edit("height >= width", "height >= 99")
    assert "no allowed point" in cli("run p.toml --out out", status=2).err
    edit("99", "width")
    solve(cli, "--out out --budget 2")
    edit(",", ";", "out/log.csv")
    before = tree(Path("out"))
    cli("run p.toml --out out", status=2)
    after = tree(Path("out"))
    del before[".rro-ng-written"], after[".rro-ng-written"]  # It only ever grows.
    assert after == before and "result.json" in before


def test_a_full_disk_is_not_the_points_fault_unless_the_point_filled_it(monkeypatch):
    program = Program(["sh", "-c", "exit 1 # {x}"], ["x"], folder="work")
    monkeypatch.setattr(disk, "_can_take", lambda *_, **__: False)
    with pytest.raises(MachineFault, match="is full"):
        program([0])
    monkeypatch.setattr(disk, "_can_take", lambda *_, **__: not list(Path("work").glob("[0-9]*")))
    with pytest.raises(EvaluationFailed, match="the program filled the disk"):
        program([0])


@pytest.mark.slow
def test_a_front_in_the_users_names_and_signs_from_a_run_with_one_objective(cli):
    edit('"max(abs(stress)) <= 100", ', "")
    solve(cli, "--out first --budget 6")
    edit('minimize = "2 * mass"', 'minimize = ["mass"]\nmaximize = ["height"]')
    front = solve(cli, "--out out --warm-start first --budget 10")["front"]
    seen = {(width * height, height) for width, height in (map(float, c.split()) for c in calls())}
    best = [
        a for a in sorted(seen) if not any(b != a and b[0] <= a[0] and b[1] >= a[1] for b in seen)
    ]
    assert [tuple(each["fun"]) for each in front] == best
    assert [(each["outputs"]["mass"], each["x"]["height"]) for each in front] == best
    rows = table("out/front.csv")
    assert list(rows[0]) == ["mass", "height", "width"]
    assert [(float(row["mass"]), float(row["height"])) for row in rows] == best
    assert "highest height" in cli("run p.toml --out out --budget 10").out


MODEL = """
import numpy as np
def decay(a, k):
    time = np.linspace(0, 4, 801)
    return {"time": time, "level": a * np.exp(-k * time), "half": np.log(2) / k, "note": "fine"}
"""
DECAY = """\
objective = "model.py:decay"
budget = 50
[parameters]
a = { low = 0.5, high = 9, start = 2 }
k = { low = 0.05, high = 5, start = 1, log = true }
"""


@pytest.mark.slow
def test_a_python_function_returns_a_dict(cli):
    Path("model.py").write_text(MODEL)
    Path("p.toml").write_text('maximize = "half - min(level)"\n' + DECAY)
    result = solve(cli, "--out out --budget 5")
    assert result["fun"] == result["outputs"]["half"] - result["outputs"]["level"][-1]
    assert all(float(row["half"]) == np.log(2) / float(row["k"]) for row in table("out/log.csv"))
    edit("half", "hafl")
    assert "Did you mean half" in cli("run p.toml --check", status=1).out


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [None, 0.2])
def test_a_fit_agrees_with_curve_fit(sigma, cli):
    time = np.linspace(0.13, 3.9, 15)
    level = 4 * np.exp(-0.7 * time) + np.random.default_rng(1).normal(0, 0.05, 15)
    np.savetxt("m.csv", np.column_stack([time, level]), header="t h")
    Path("model.py").write_text(MODEL)
    keys = '[fit]\ndata = "m.csv"\ncompare = { level = "h" }\nalong = { time = "t" }\n'
    Path("p.toml").write_text(DECAY + keys + (f"sigma = {sigma}" if sigma else ""))
    weights = {"sigma": np.full(15, sigma), "absolute_sigma": True} if sigma else {}
    best, covariance = curve_fit(lambda t, a, k: a * np.exp(-k * t), time, level, **weights)
    result = solve(cli)
    assert list(result["x"].values()) == pytest.approx(best, rel=1e-4)
    errors = list(result["standard_errors"].values())
    assert errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.05)
    fitted = [float(row["fitted"]) for row in table("out/fit.csv")]
    assert fitted == pytest.approx(best[0] * np.exp(-best[1] * time), rel=1e-3)
    assert "standard error" in cli("run p.toml --out out").out
