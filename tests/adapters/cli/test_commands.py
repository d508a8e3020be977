"""`rro-ng list` and `rro-ng minimize`."""

import json

import pytest
from helpers import CLI, mpiexec, run

import rro_ng
from rro_ng.functions import get_function

MODEL = """
def loss(x):
    print("chatter")
    return float(((x - 1) ** 2).sum())

def fragile(x):
    return 1 / int(x[0] < 0)

def silent(x):
    pass
"""


@pytest.fixture(autouse=True)
def model(tmp_path):
    (tmp_path / "my_model.py").write_text(MODEL)
    (tmp_path / "broken.py").write_text("\nimport no_such_module\n")


@pytest.mark.parametrize("command", ["", "list", "minimize", "bbob", "report", "reproduce"])
def test_help_has_an_example(command, cli):
    assert f"rro-ng {command}" in cli(command, "--help").out.partition("Examples:")[2]


def test_list(cli):
    assert [line.split()[0] for line in cli("list").out.splitlines()] == rro_ng.algorithm_names()
    assert "perceptions=20" in cli("list RRO5").out and "griewank" in cli("list --functions").out


def test_json_is_the_result_of_minimize_and_progress_is_on_standard_error(cli):
    done = cli(
        "minimize griewank --dim 4 --algorithm PHO --budget 1e3 --seed 3 --set population=9 --json"
    )
    f = get_function("griewank", 4)
    own = rro_ng.minimize(f, f.bounds, "PHO", 1000, 3, True, options={"population": 9})
    assert json.loads(done.out) == vars(own) | {
        "x": own.x.tolist(),
        "history": own.history.tolist(),
    }
    assert "1000/1000" in done.err


@pytest.mark.slow
def test_own_functions_give_one_result_in_every_way(cli, tmp_path):
    flags = "--bounds=-5:5,0:2 --budget 400 --json"
    expected = json.loads(cli("minimize my_model:loss", flags).out)
    for launcher, more in (([], "--workers 2"), (mpiexec(2), "--threads 2")):
        done = run(
            [*launcher, *CLI, *f"minimize my_model.py:loss {flags} {more}".split()], tmp_path
        )
        assert json.loads(done.stdout) == expected


@pytest.mark.slow
def test_sharded(tmp_path):
    done = run(
        [*mpiexec(2), *CLI, *["minimize", "sphere", "--sharded", "--budget", "5001", "--json"]],
        tmp_path,
    )
    assert json.loads(done.stdout)["nfev"] == 5001


def test_a_population_file_sets_the_size_and_the_dimension(cli, tmp_path):
    (tmp_path / "flock.txt").write_text("+003.00 -004.00 +000.00\n+001.00 +002.00 -002.00\n")
    result = json.loads(cli("minimize sphere --population flock.txt --budget 2 --json").out)
    assert (result["x"], result["fun"]) == ([1, 2, -2], 9)
    result = json.loads(
        cli("minimize sphere --population flock.txt --algorithm PHO --max-iterations 3 --json").out
    )
    assert result["nfev"] == 6


@pytest.mark.slow
def test_a_failure_in_a_worker_process_shows_one_traceback(tmp_path):
    command = "minimize my_model.py:fragile --bounds=-1:1 --dim 2 --workers 2 -q"
    errors = run([*CLI, *command.split()], tmp_path, status=1).stderr
    assert errors.startswith("Error: the objective failed") and errors.count("Traceback") == 1


def test_a_failing_objective_shows_its_own_frames_or_is_skipped(cli):
    command = "minimize my_model.py:fragile --bounds=-1:1 --dim 2 --budget 30"
    errors = cli(command, status=1).err
    assert "in fragile" in errors and "rro_ng" not in errors and "--on-error skip" in errors
    assert 0 < json.loads(cli(command, "--on-error skip --json").out)["nfail"] < 30


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("sfere", "Did you mean 'sphere'"),
        ("sphere --algorithm Raven", "unknown algorithm"),
        ("sphere --bounds=5:-5", "swap"),
        ("sphere --bounds=a:b", "LOW:HIGH"),
        ("sphere --bounds=0:1,0:1 --dim 3", "2 pairs"),
        ("sphere --budget 2.5", "whole number"),
        ("sphere --dim 1e12", "2 GiB"),
        ("sphere --seed -1", "whole number"),
        ("sphere --set stop_probability=2", "from 0 to 1"),
        ("sphere --set steps", "name=value"),
        ("sphere --set rng=1", "unknown parameter"),
        ("sphere --population none.csv", "No such file"),
        ("sphere --checkpoint my_model.py", "not a checkpoint"),
        ("sphere --population ~no-such-user/x", "No such file"),
        ("my_model.py", "my_model.py:function"),
        ("my_model.py:loss", "--bounds and --dim"),
        ("my_model.py:los --bounds=0:1,0:1", "Did you mean 'loss'"),
        ("my_model.py:silent --bounds=0:1,0:1", "returned None"),
        ("none.py:f --bounds=0:1,0:1", "no file none.py"),
        ("broken.py:f --bounds=0:1,0:1", "line 2 of"),
    ],
)
def test_a_mistake_gets_a_message_and_no_traceback(arguments, cause, cli):
    done = cli("minimize -q", arguments, status=2)
    assert cause in done.err and "Traceback" not in done.err and not done.out


@pytest.mark.slow
def test_under_mpiexec_a_mistake_is_reported_once(tmp_path):
    errors = run(
        [*mpiexec(2), *CLI, "minimize", "sphere", "--algorithm=Raven"], tmp_path, status=2
    ).stderr
    assert errors.count("unknown algorithm") == 1 and "Traceback" not in errors
