"""`rro-ng run`: what the file and the flags ask for, and what the run's folder then holds."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from helpers import tree
from promises.common import column, mixtures, remove_locks, rows_of, write_problem

RUN = "run problem.toml --json --out"


def result_of(cli, *words, status=0):
    return json.loads(cli(RUN, *words, status=status).out)


def logged(folder, name="x"):
    return column(rows_of(f"{folder}/log.csv"), name)


def kept(folder):
    return {path.name for path in Path(folder, "evaluations").glob("[0-9]*")}


@pytest.mark.slow
def test_the_seed_is_zero_by_default_and_the_flag_replaces_the_files_even_with_zero(cli):
    def points(keys, flags=""):
        write_problem(f'budget = 4\nalgorithm = "UniformSearch"\n{keys}')
        cli(RUN, "run", flags)
        found = logged("run")
        shutil.rmtree("run")
        return found

    zero, seven = points(""), points("seed = 7")
    assert zero != seven
    assert points("seed = 7", "--seed 0") == points("seed = 0") == zero
    assert points("seed = 3", "--seed 7") == seven


@pytest.mark.slow
def test_the_budget_counts_the_parameters_that_vary_and_the_flag_replaces_it(cli):
    parameters = 'x = { low = 0, high = 1 }\nk = { choices = ["a", "b", "c"] }\nload = 3'
    write_problem('budget = "3D"', parameters, given="{x} {k} {load}")
    assert result_of(cli, "a")["nfev"] == 6
    assert result_of(cli, "b --budget 4")["nfev"] == 4
    assert result_of(cli, "c --budget 4D")["nfev"] == 8


def test_the_default_budget_is_a_hundred_for_each_parameter_and_the_algorithm_adaptive(cli):
    write_problem(
        "target = 9", "x = { low = 0, high = 1 }\ny = { low = 0, high = 1 }", given="{x} {y}"
    )
    cli(RUN, "run")
    problem = json.loads(Path("run/run.json").read_text())["problem"]
    assert (problem["budget"], problem["algorithm"]) == (200, "AdaptiveRRO")


@pytest.mark.parametrize(
    ("keys", "flags"), [("max_time = 0.3", ""), ('max_time = "1 h"', "--max-time 0.3")]
)
def test_max_time_lets_the_program_finish_and_starts_no_other(keys, flags, cli):
    write_problem(keys, solver='sleep 0.4; echo "$1"')
    result = result_of(cli, "run", flags)
    assert (result["nfev"], result["nfail"], result["success"]) == (1, 0, True)


def test_the_options_reach_the_algorithm(cli):
    write_problem('budget = 12\nalgorithm = "UniformSearch"\n[options]\npopulation = 3')
    assert result_of(cli, "run")["nit"] == 4


@pytest.mark.parametrize("maximize", [False, True])
def test_a_target_is_a_value_this_good_in_the_users_direction(maximize, cli):
    sign = -1 if maximize else 1
    keys = f"budget = 30\nmaximize = {str(maximize).lower()}\n"
    keys += 'algorithm = "UniformSearch"\ntarget = {}\n[options]\npopulation = 1'
    solver = f"echo $(({sign} * (10 - $1)))"
    write_problem(keys.format(sign * 4), solver=solver, given="{id} {x}")
    reached = result_of(cli, "run")
    assert (reached["nfev"], reached["fun"], reached["success"]) == (7, sign * 4, True)
    write_problem(keys.format(sign * -99), solver=solver, given="{id} {x}")
    missed = result_of(cli, "run")
    assert (missed["nfev"], missed["fun"], missed["success"]) == (30, sign * -19, False)


def test_a_parameter_with_no_start_begins_at_its_middle_or_first_choice(cli):
    parameters = """x = { low = -5, high = 5, start = 0 }
        y = { low = 2, high = 8 }
        rate = { low = 0.01, high = 100, log = true }
        n = { low = 1, high = 9, integer = true }
        alloy = { choices = ["steel", "brass", "tin"] }
        load = { value = 7 }"""
    write_problem("budget = 1", parameters, given="{x} {y} {rate} {n} {alloy} {load}")
    expected = {"x": 0, "y": 5, "rate": 1, "n": 5, "alloy": "steel", "load": 7}
    assert result_of(cli, "run")["x"] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("flags", ["--out run", "--out run --check"])
def test_a_program_has_our_environment_and_not_our_standard_input(flags, cli, monkeypatch):
    monkeypatch.setenv("LICENCE", "granted")
    monkeypatch.setenv("SEEN", str(Path("seen").absolute()))
    write_problem("budget = 1", solver='{ cat; echo "$LICENCE"; } > "$SEEN"; echo 1')
    Path("typed").write_text("meant for the shell that started us\n")
    ours = os.dup(0)
    with open("typed") as typed:
        os.dup2(typed.fileno(), 0)
    try:
        cli("run problem.toml", flags)
    finally:
        os.dup2(ours, 0)
        os.close(ours)
    assert Path("seen").read_text() == "granted\n"


def test_a_kept_folder_has_the_streams_and_its_command_runs_again_by_hand(cli):
    solver = 'echo "step 1"; echo "a note" >&2; cat "$1" > copy; echo "$2"'
    write_problem("budget = 5", "load = 7\nx = { low = 0, high = 1 }", solver, "{input} {x}")
    result = result_of(cli, "run")
    (folder,) = (Path("run/evaluations", name) for name in kept("run"))
    assert logged("run")[int(folder.name)] == result["fun"]
    assert list(map(float, (folder / "copy").read_text().split())) == [7, result["fun"]]
    assert (folder / "program.stderr").read_text() == "a note\n"
    again = subprocess.check_output(["sh", "program.command"], cwd=folder, text=True)
    assert again == (folder / "program.stdout").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "count"),
    [("", 21), ("keep_failures = 3", 4), ("keep_failures = 0", 1), ("keep_all = true", 26)],
)
def test_the_best_folder_and_so_many_of_failures_are_kept(keys, count, cli):
    solver = '[ "$1" -lt 3 ] || exit 4; echo $((($1 - 1) * ($1 - 1)))'
    write_problem(f'budget = 26\nalgorithm = "RRO"\n{keys}', solver=solver, given="{id} {x}")
    assert result_of(cli, "run")["nfail"] == 23
    assert len(kept("run")) == count and "1" in kept("run")


def test_each_way_to_fail_is_logged_and_a_printed_number_does_not_excuse_it(cli):
    solver = """case $1 in
        0) echo 5;;
        1) echo 0; echo first >&2; echo "mesh is tangled" >&2; exit 2;;
        2) echo 0; kill -KILL $$;;
        3) ;;
        4) echo 0 0;;
        5) echo 0; echo done;;
        6) echo NaN;;
    esac"""
    write_problem("budget = 7", solver=solver, given="{id} {x}")
    result, rows = result_of(cli, "run"), rows_of("run/log.csv")
    assert (result["fun"], result["nfail"]) == (5, 5)
    assert [row["status"] == "ok" for row in rows] == [True] + [False] * 5 + [True]
    assert "mesh is tangled" in rows[1]["reason"] and kept("run") == set("0123456")


def test_with_no_feasible_point_the_status_is_one_and_the_least_violating_is_kept(cli):
    solver = "echo $1 $((($1 - 2) * ($1 - 2) + 1)) -1"
    write_problem("budget = 5\nconstraints = 2\nmaximize = true", solver=solver, given="{id} {x}")
    result = result_of(cli, "run", status=1)
    assert (result["fun"], result["constr_violation"], result["success"]) == (2, 1, False)
    assert kept("run") == {"2"} and result == json.loads(Path("run/result.json").read_text())


def test_what_is_not_finite_is_null_in_the_result(cli):
    write_problem("budget = 2", solver="echo NaN")
    result = json.loads(cli(RUN, "run", status=1).out, parse_constant=pytest.fail)
    assert result["fun"] is None and not result["success"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("maximize = false", "maximize = true"),
        ("noisy = false", "noisy = true"),
        ("constraints = 0", "constraints = 1"),
        ('algorithm = "RRO"', 'algorithm = "IRRO"'),
        ("population = 5", "population = 6"),
        ("high = 5", "high = 6"),
        ("log = false", "log = true"),
        ("integer = false", "integer = true"),
        ('"a", "b"', '"b", "a"'),
        ("load = 7", "load = 8"),
        ("{k} {load}", "{load} {k}"),
    ],
)
def test_a_changed_problem_is_refused_and_the_folder_left_as_it_is(before, after, cli):
    keys = 'maximize = false\nnoisy = false\nconstraints = 0\nalgorithm = "RRO"\n'
    parameters = "x = { low = 1, high = 5, log = false, integer = false }\n"
    parameters += 'k = { choices = ["a", "b"] }\nload = 7'
    write_problem(keys + "[options]\npopulation = 5", parameters, given="{x} {k} {load}")
    cli(RUN, "run --budget 2")
    files, problem = tree(Path("run")), Path("problem.toml")
    problem.write_text(problem.read_text().replace(before, after))
    cli(RUN, "run --budget 4", status=2)
    assert tree(Path("run")) == files


def test_a_moved_folder_resumes_with_other_limits_and_keeps_the_users_files(cli):
    write_problem("budget = 3")
    cli(RUN, "run")
    Path("run").rename("moved")
    Path("moved/notes.txt").write_text("mine")
    write_problem(
        "budget = 6\ntimeout = 99\nmax_time = 999\ntarget = -9\nkeep_all = true\nseed = 4"
    )
    done = cli(RUN, "moved")
    assert "seed" in done.err and len(logged("moved")) == json.loads(done.out)["nfev"] == 6
    assert kept("moved") >= set("345") and Path("moved/notes.txt").read_text() == "mine"
    assert not Path("run").exists()


@pytest.mark.parametrize(("maximize", "best"), [("false", -50), ("true", 50)])
def test_a_warm_start_is_free_may_be_the_answer_and_outlasts_its_file(maximize, best, cli):
    rows = ["x,value,constraint_0", "1,50,-1", "2,-50,0", "3,99,0.1", "4,-99,0.1", "9,999,-1"]
    Path("trials.csv").write_text("\n".join([*rows, "9,-999,-1"]))
    Path("other.csv").write_text("\n".join([rows[0], "0,70,-1", "0.5,-70,-1"]))
    keys = f"budget = 5\nconstraints = 1\nmaximize = {maximize}\n"
    write_problem(keys + 'warm_start = "other.csv"', solver='echo "$1" -1')
    first = result_of(cli, "run --warm-start trials.csv")
    assert (first["fun"], first["nfev"], len(logged("run"))) == (best, 5, 5)
    assert first["x"] == pytest.approx({"x": 1 if best > 0 else 2})
    assert not {1, 2, 3, 4} & set(logged("run"))
    cli(RUN, "run", status=2)  # now with the file's own warm start, which is another
    write_problem(keys, solver='echo "$1" -1')
    assert result_of(cli, "run --budget 8")["fun"] == best


def test_paths_lead_from_the_problem_file_wherever_we_are(cli, monkeypatch):
    Path("case").mkdir()
    Path("case/deck.in").write_text("{x}\n")
    Path("trials.csv").write_text("x,value\n1,-50\n")
    write_problem('budget = 2\ntemplate = "case"\nwarm_start = "trials.csv"', solver="cat deck")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert json.loads(cli("run ../problem.toml --json --out run").out)["fun"] == -50
    assert logged("run", "value") == logged("run")


FEATURES = [
    "maximize",
    "constraints",
    "failures",
    "discrete",
    "start",
    "warm",
    "adaptive",
]
#: At one evaluation it copies the run's folder, which is then as a kill would leave it.
SOLVER = """[ "$1" != "$COPY_AT" ] || cp -R ../.. ../../../killed 2> /dev/null
[ $(($1 % 5)) != {failing} ] || exit 3
awk -v x="$2" -v n="$3" -v k="$4" 'BEGIN {{
    printf "%.17g", {sign} * (10 + (x - 1) ^ 2 + (n - 3) ^ 2 + (k == "a"))
    print {limit}
}}'"""


def write_mixture(features):
    has = {feature: feature in features for feature in FEATURES}
    sign = -1 if has["maximize"] else 1
    keys = [f"maximize = {str(has['maximize']).lower()}", f"constraints = {has['constraints']:d}"]
    if has["warm"]:
        Path("trials.csv").write_text(f"x,n,k,value,constraint_0\n-4,9,b,{sign * 71},-4\n")
        keys.append('warm_start = "trials.csv"')
    if not has["adaptive"]:
        keys.append('algorithm = "PHO"\n[options]\npopulation = 4')
    parameters = [
        "x = { low = -5, high = 5, start = -2 }" if has["start"] else "x = { low = -5, high = 5 }",
        f"n = {{ low = 1, high = 9, {'integer' if has['discrete'] else 'log'} = true }}",
        'k = { choices = ["a", "b"] }' if has["discrete"] else 'k = "b"',
    ]
    limit = '" " x' if has["constraints"] else '""'
    solver = SOLVER.format(failing=4 if has["failures"] else "none", sign=sign, limit=limit)
    write_problem("\n".join(keys), "\n".join(parameters), solver, "{id} {x} {n} {k}")
    return sign


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["killed", "extended and killed"])
@pytest.mark.parametrize(
    "features", mixtures(FEATURES), ids=lambda features: " ".join(features) or "plain"
)
def test_a_resumed_runs_answer_is_the_best_of_its_log(features, ending, cli, monkeypatch):
    sign, folder = write_mixture(features), Path("killed")
    if "extended" in ending:
        cli(RUN, "run --budget 6")
    monkeypatch.setenv("COPY_AT", "15")
    cli(RUN, "run --budget 18")
    monkeypatch.delenv("COPY_AT")
    remove_locks(folder)
    before = (folder / "log.csv").read_text()
    result, rows = result_of(cli, [folder], "--budget 18"), rows_of(folder / "log.csv")

    assert (folder / "log.csv").read_text().startswith(before)
    assert result["nfev"] == len(rows) == len({row["id"] for row in rows}) == 18
    assert result["nfail"] == sum(row["status"] != "ok" for row in rows)
    assert bool(result["nfail"]) == ("failures" in features)
    feasible = [r for r in rows if r["status"] == "ok" and float(r.get("constraint_0", 0)) <= 0]
    best, x = min(feasible, key=lambda row: sign * float(row["value"])), result["x"]
    assert result["fun"] == float(best["value"]) and result["success"]
    expected = 10 + (x["x"] - 1) ** 2 + (x["n"] - 3) ** 2 + (x["k"] == "a")
    assert result["fun"] == pytest.approx(sign * expected, rel=1e-12)
    assert isinstance(x["n"], int) == ("discrete" in features)
    assert result == json.loads((folder / "result.json").read_text())
    assert any(name.partition("-")[0] == best["id"] for name in kept(folder))
    if ending == "killed":
        assert logged("killed") == logged("run")


@pytest.mark.slow
def test_a_maximising_run_goes_on_with_more_workers(cli):
    write_mixture(["maximize", "constraints", "failures", "adaptive"])
    first = result_of(cli, "run --budget 8")
    result, rows = result_of(cli, "run --budget 20 --workers 2"), rows_of("run/log.csv")
    feasible = [row for row in rows if float(row["constraint_0"]) <= 0]
    assert result["fun"] == max(column(feasible, "value")) >= first["fun"]
    assert (result["nfev"], result["nfail"], len({row["id"] for row in rows})) == (20, 4, 20)


@pytest.mark.parametrize("given", ["run", "latest.csv", "run/front.csv"])
def test_a_change_behind_two_links_is_named_however_the_warm_start_is(given, cli):
    for folder in ("case", "library", "meshes"):
        Path(folder).mkdir()
    for link, target in {
        "case/lib": "library",
        "library/m": "meshes",
        "meshes/up": "library",
    }.items():
        Path(link).symlink_to(Path(target).absolute())
    Path("latest.csv").symlink_to("run/log.csv")
    write_problem(
        'template = "case"\nminimize = ["x", "y"]\nbudget = 1\noutputs.y = { after = "y" }',
        solver="echo y 1",
    )
    Path("meshes/wing").write_text("coarse")
    cli("run problem.toml --out run")
    Path("meshes/wing").write_text("fine")
    assert (
        "lib/m/wing has other content." in cli("run problem.toml --out new --warm-start", given).err
    )


@pytest.mark.slow
def test_the_report_agrees_with_a_run_that_reached_its_target_from_a_warm_start(cli):
    """Only the earlier point shows how large the constraint usually is, and so that -1 binds."""
    Path("trials.csv").write_text("x,value,constraint_0\n5,5,-9000\n")
    options = 'algorithm = "UniformSearch"\noptions.population = 1'
    keys = 'target = 1\nconstraints = 1\nwarm_start = "trials.csv"'
    write_problem(f"{keys}\n{options}", solver="echo 0 -1")
    for shown in (cli("run problem.toml --out run").out, cli("report run").out):
        assert "still improving" in shown and "larger budget" not in shown
        assert "binds)" in shown or "Limits that bind" in shown
