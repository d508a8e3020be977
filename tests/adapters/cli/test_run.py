"""`rro-ng run`, with real programs, processes and ranks."""

import csv
import json
import os
import signal
import sys
from pathlib import Path

import psutil
import pytest
from helpers import CLI, finish, mpiexec, run, start, tree, wait_until
from leftovers import still_running

#: A bowl whose lowest point is x = 1, n = 3, kind = b, and which fails below x = -1.5.
SOLVER = r"""#!/bin/sh
echo "$1" >> "$CALLS"
if [ "$1" = "$HANG_AT" ]; then sleep 300 & echo $$ $! > "$CALLS.p"; mv "$CALLS.p" pids; wait; fi
exec awk -v x="$2" -v n="$3" -v kind="$4" 'BEGIN {
    if (x < -1.5) { print "diverged at " x > "/dev/stderr"; exit 3 }
    printf "iterating\n%.17g\n\n", (x - 1) ^ 2 + (n - 3) ^ 2 + (kind != "b")
}'
"""
PROBLEM = """\
command = "./solver {id} {x} {n} {kind}"
budget = 30

[parameters]
x = { low = -2, high = 2, start = 0.5 }
n = { low = 1, high = 5, integer = true }
kind = { choices = ["a", "b"] }
"""


@pytest.fixture(autouse=True)
def problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CALLS", str(tmp_path / "calls"))
    Path("solver").write_text(SOLVER)
    Path("solver").chmod(0o755)
    Path("p.toml").write_text(PROBLEM)


def edit(old, new):
    Path("p.toml").write_text(Path("p.toml").read_text().replace(old, new))


def logged(out="out"):
    with Path(out, "log.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def calls():
    return [int(number) for number in Path("calls").read_text().split()]


def bowl(row):
    return (float(row["x"]) - 1) ** 2 + (int(row["n"]) - 3) ** 2 + (row["kind"] != "b")


@pytest.mark.slow
def test_the_result_the_log_and_the_kept_folders_agree(cli):
    edit("budget = 30", 'budget = 60\nalgorithm = "UniformSearch"\nkeep_failures = 2')
    result = json.loads(cli("run p.toml --out out --json").out)
    rows = logged()
    good = [row for row in rows if row["status"] == "ok"]
    bad = [row for row in rows if row["status"] == "failed"]
    best = min(good, key=bowl)
    assert [float(row["value"]) for row in good] == pytest.approx(list(map(bowl, good)), rel=1e-14)
    assert result["x"] == {"x": float(best["x"]), "n": int(best["n"]), "kind": best["kind"]}
    assert (result["fun"], result["nfev"], result["nfail"]) == (float(best["value"]), 60, len(bad))
    assert len(bad) > 2 and all(r["reason"] == f"exit status 3: diverged at {r['x']}" for r in bad)
    kept = {path.name for path in Path("out/evaluations").glob("[0-9]*")}
    assert kept == {bad[0]["id"], bad[1]["id"], best["id"]}
    assert json.loads(Path("out/result.json").read_text()) == result


@pytest.mark.slow
def test_the_same_command_adds_nothing_and_a_larger_budget_goes_on(cli):
    first = cli("run p.toml --out out").out
    assert cli("run p.toml --out out").out == first and len(calls()) == 30
    cli("run p.toml --out out --budget 4.5e1")
    assert calls() == [int(row["id"]) for row in logged()] == list(range(45))


def test_a_changed_problem_is_refused_by_cause(cli):
    Path("case").mkdir()
    Path("case/deck.in").write_text("{x}")
    edit("budget", 'template = "case"\nbudget')
    cli("run p.toml --out out --budget 2")
    Path("case/.deck.in.swp").touch()
    cli("run p.toml --out out --budget 2")
    before = tree(Path("out"))
    edit("high = 2", "high = 3")
    Path("case/deck.in").write_text("{x} 2")
    error = cli("run p.toml --out out", status=2).err
    assert "x: high was 2.0, and is now 3.0" in error and "deck has other content" in error
    assert tree(Path("out")) == before


@pytest.mark.slow
def test_maximising_keeps_the_users_sign_and_the_highest_points_folder(cli):
    edit("budget", "maximize = true\nbudget")
    result = json.loads(cli("run p.toml --out out --json").out)
    highest = max((row for row in logged() if row["status"] == "ok"), key=bowl)
    assert result["fun"] == float(highest["value"]) > 4
    printed = Path("out/evaluations", highest["id"], "program.stdout").read_text()
    assert float(printed.split()[-1]) == result["fun"]


def test_nan_is_the_worst_value_and_a_timeout_is_a_failure(cli):
    Path("solver").write_text(
        '#!/bin/sh\ncase $1 in 0) echo "****";; 1) sleep 300;; *) echo 1D$1;; esac'
    )
    edit("budget = 30", "budget = 4\ntimeout = 1")
    assert json.loads(cli("run p.toml --out out --json").out)["fun"] == 100
    assert [row["value"] for row in logged()] == ["nan", "nan", "100.0", "1000.0"]
    assert (logged()[1]["status"], logged()[1]["reason"]) == ("timeout", "no result within 1 s")
    assert sorted(path.name for path in Path("out/evaluations").glob("[0-9]*")) == ["0", "1", "2"]


@pytest.mark.slow
def test_a_warm_start_from_a_log_and_from_a_spreadsheet(cli):
    first = json.loads(cli("run p.toml --out first --json").out)
    second = json.loads(
        cli("run p.toml --out out --warm-start first/log.csv --budget 1 --json").out
    )
    assert second["fun"] <= first["fun"] and second["nfev"] == len(logged()) == 1
    Path("mine.csv").write_text("Kind;notes;n;loss;x\r\nb;lucky;3;-0,5;1,25\r\n", "utf-16")
    edit("budget", 'warm_start = { file = "mine.csv", value = "loss" }\nbudget')
    for budget in (2, 3):
        third = json.loads(cli(f"run p.toml --out third --json --budget {budget}").out)
        assert (third["x"], third["fun"]) == ({"x": 1.25, "n": 3, "kind": "b"}, -0.5)


def test_the_check_evaluates_the_start_once_and_leaves_the_run_free(cli):
    shown = cli("run p.toml --check --out out").out
    (folder,) = Path("out").absolute().iterdir()
    assert f"{Path.cwd()}/solver 0 0.5 3 a" in shown and str(folder) in shown
    assert "value        1.25" in shown and calls() == [0]
    assert (folder / "program.stdout").read_text() == "iterating\n1.25\n\n"
    edit("start = 0.5", "start = -2")
    found = json.loads(cli("run p.toml --check --out out --json", status=1).out)
    assert (found["status"], found["reason"]) == ("failed", "exit status 3: diverged at -2.0")


def test_the_check_warns_of_an_output_file_that_all_evaluations_would_share(cli):
    Path("solver").write_text('#!/bin/sh\necho > "$1"; echo 1\n')
    Path("answer").touch()
    os.utime("answer", (0, 0))
    edit("{id}", "answer")
    assert "which all evaluations share" in cli("run p.toml --check --out out").err


def test_a_mistake_stops_it_before_anything_is_made(cli):
    edit("{kind}", "{knid}")
    assert "line 1: unknown placeholder {knid}" in cli("run p.toml --out out", status=2).err
    assert "--out" in cli("run p.toml", status=2).err
    assert sorted(os.listdir()) == ["p.toml", "solver"]


@pytest.mark.slow
def test_a_program_that_always_fails_stops_early_and_can_be_mended(cli):
    Path("solver").write_text("#!/bin/sh\necho no licence >&2; exit 1\n")
    failed = cli("run p.toml --out out --budget 200", status=1)
    assert "no licence" in failed.out and len(logged()) < 200
    Path("solver").write_text(SOLVER)
    assert "has changed" in cli(f"run p.toml --out out --budget {len(logged()) + 5}").err


def test_names_choices_and_paths_stay_text(cli):
    choices = ["$(touch made)", 'it\'s "so"', "=1+1", "<script>, {id}"]
    home = Path("my $(touch made) {id}")
    home.mkdir()
    (home / "say it").write_text('#!/bin/sh\nprintf "%s\\n" "$1" >> "$CALLS"; echo 1\n')
    (home / "say it").chmod(0o755)
    (home / "p.toml").write_text(
        f"""command = "'./say it' {{the <b>'s}}"\nalgorithm = "UniformSearch"\nbudget = 25\n"""
        f"""parameters."the <b>'s".choices = {json.dumps(choices)}\n"""
    )
    assert "only 4 combinations" in cli(["run", home / "p.toml", "--out", home / "out"]).err
    assert set(Path("calls").read_text().splitlines()) == set(choices)
    assert {row["the <b>'s"] for row in logged(home / "out")} == {*choices, "'=1+1"} - {"=1+1"}
    assert not list(Path().rglob("made"))


@pytest.mark.slow
def test_a_python_objective_gets_keywords_and_may_crash_or_hang(cli):
    Path("sub").mkdir()
    Path("sub/json.py").write_text(
        "import os, time\n"
        "def loss(x, n, kind, scale):\n"
        "    print('chatter')\n"
        "    assert type(n) is int and scale == 2\n"
        "    if n == 1: os.abort()\n"
        "    if n == 2 and not os.path.exists('slept'): open('slept', 'w'); time.sleep(300)\n"
        "    return x * x, 0.5 - x\n"
    )
    keys = 'objective = "json.py:loss"\nconstraints = 1\ntimeout = 2\nalgorithm = "UniformSearch"'
    text = PROBLEM.replace(PROBLEM.splitlines()[0], keys) + "scale = 2\n"
    Path("sub/p.toml").write_text(text)
    assert "0.0 (met)" in cli("run sub/p.toml --check").out
    result = json.loads(cli("run sub/p.toml --out out --json --budget 12").out)
    assert result["x"]["x"] >= 0.5 and result["x"]["scale"] == 2
    assert {row["status"] for row in logged()} == {"ok", "crashed", "timeout"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ranks", "workers", "number"),
    [(1, 1, signal.SIGINT), (1, 2, signal.SIGKILL), (2, 1, signal.SIGTERM), (2, 1, signal.SIGKILL)],
)
def test_a_killed_run_leaves_no_program_and_resumes(ranks, workers, number, tmp_path):
    command = [*(mpiexec(ranks) if ranks > 1 else []), *CLI, "run", "p.toml", "--out", "out"]
    command += ["--workers", workers]
    process = start(command, tmp_path, HANG_AT="9")
    note = Path("out/evaluations/9/pids")
    wait_until(note.exists, process)
    pids = [int(pid) for pid in note.read_text().split()]
    pids += [child.pid for child in psutil.Process(process.pid).children(recursive=True)]
    os.killpg(process.pid, number)
    finish(process)
    assert still_running(pids) == []
    finished = [int(row["id"]) for row in logged()]
    Path("calls").unlink()
    run(command, tmp_path)
    assert 9 in calls() and not set(calls()) & set(finished) and not note.exists()
    assert sorted(int(row["id"]) for row in logged()) == list(range(30))


@pytest.mark.slow
def test_a_program_that_is_linked_to_mpi_works_on_ranks(tmp_path):
    code = "from mpi4py import MPI; print(MPI.COMM_WORLD.size) # {input}"
    edit(PROBLEM.splitlines()[0], f"command = {json.dumps([sys.executable, '-c', code])}")
    run([*mpiexec(2), *CLI, "run", "p.toml", "--out", "out", "--budget", 4], tmp_path)
    assert [(row["status"], row["value"]) for row in logged()] == [("ok", "1.0")] * 4
