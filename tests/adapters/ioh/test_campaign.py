"""`rro-ng bbob`: the same logs however it is run, with nothing lost or mislabelled."""

import json
import os
import re
import signal
import zipfile

import ioh
import iohinspector
import pytest
from helpers import CLI, finish, mpiexec, run, start, tree, wait_until

import rro_ng
from rro_ng.adapters.ioh import logged_run
from rro_ng.report import read_logs
from rro_ng.storage.folders import Folder

SMALL = "bbob --functions 1,4 --dims 2,3 --instances 1-2 --budget 40D -q"


@pytest.mark.slow
def test_iohinspector_finds_the_runs_own_counts_and_values(cli, tmp_path):
    cli(SMALL, "--algorithms RRO,AdaptiveRRO,big=PHO(population=7) --runs 2 --seed 5 --out c")
    manager = iohinspector.DataManager()
    manager.add_folder(str(tmp_path / "c/data"))
    rows = manager.overview.to_dicts()
    assert len(rows) == 3 * 2 * 2 * 2 * 2 and {row["suite"] for row in rows} == {"BBOB"}
    assert {(row["rro_ng_version"], row["base_seed"]) for row in rows} == {(rro_ng.__version__, 5)}
    index = json.loads((tmp_path / "c/data/big/IOHprofiler_f1_Sphere.json").read_text())
    assert {"parameters": "PHO: population=7, disturbance=0.001"} in index["experiment_attributes"]
    expected = []
    for scenario in index["scenarios"]:
        for logged in scenario["runs"]:
            f = ioh.get_problem(1, logged["instance"], scenario["dimension"])
            own = rro_ng.minimize(
                f,
                f.bounds,
                "PHO",
                logged["budget"],
                logged["seed"],
                True,
                options={"population": 7},
            )
            expected.append((own.nfev, pytest.approx(own.fun - f.optimum.y, abs=1e-12)))
    assert [
        (r["evals"], r["best_y"])
        for r in rows
        if (r["algorithm_name"], r["function_id"]) == ("big", 1)
    ] == expected
    with zipfile.ZipFile(tmp_path / "c/ioh_data.zip") as archive:
        assert {name[5:]: archive.read(name) for name in archive.namelist()} == tree(
            tmp_path / "c/data"
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ranks", "flags"),
    [(2, ""), (3, "--split batches"), (0, "--workers 2"), (0, "--workers 2 --split batches")],
)
def test_every_way_of_splitting_writes_the_same_bytes(ranks, flags, cli, tmp_path):
    plan = "bbob --algorithms RRO,AdaptiveRRO --functions 1,7,21 --dims 2 --instances 3 --budget 70"
    cli(plan, "-q --out one")
    done = run(
        [*(mpiexec(ranks) if ranks else []), *CLI, *f"{plan} {flags} -q --out many".split()],
        tmp_path,
    )
    assert tree(tmp_path / "many/data") == tree(tmp_path / "one/data")
    assert done.stdout.count("Ranking") == 1
    assert type(ioh.get_problem("Sphere", 1, 2)).__name__ == "Sphere"


@pytest.mark.parametrize(("suite", "dims"), [("SBOX", 3), ("CEC2022", 10), ("MA-BBOB", 3)])
def test_the_other_suites(suite, dims, cli, tmp_path):
    for split in ("runs", "batches"):
        cli(
            f"bbob --suite {suite} --dims {dims} --instances 1 --budget 50",
            f"--split {split} --out {split}",
        )
    logs = tree(tmp_path / "runs/data")
    assert logs == tree(tmp_path / "batches/data")
    assert {json.loads(text)["suite"] for name, text in logs.items() if name.endswith("json")} == {
        suite
    }


@pytest.mark.slow
def test_nevergrads_optimisers_are_seeded(cli, tmp_path):
    for folder in "ab":
        cli(
            "bbob --algorithms ng:CMA,ng:TwoPointsDE",
            "--functions 8 --dims 2 --instances 1 --budget 40 --out",
            folder,
        )
    assert len(tree(tmp_path / "a/data")) == 4 and tree(tmp_path / "a/data") == tree(
        tmp_path / "b/data"
    )


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_after_a_kill_only_the_missing_runs_are_done(number, cli, tmp_path):
    plan, journal = (
        "bbob --functions 1-12 --dims 2 --instances 1-5 --budget 9000 -q",
        tmp_path / "c/campaign.journal",
    )
    process = start([*CLI, *plan.split(), "--out", "c"], tmp_path)
    wait_until(lambda: journal.exists() and journal.read_bytes().count(b"\n") > 3, process)
    os.killpg(process.pid, number)
    assert finish(process).returncode in (-9, 143)
    with journal.open("r+b") as file:  # as if the kill had come in the middle of a line
        file.truncate(journal.stat().st_size - 10)
    kept = journal.read_bytes().count(b"\n") - 1
    assert f"{60 - kept} run(s) done, {kept} done before" in cli(plan, "--out c").out
    cli(plan, "--out whole")
    assert tree(tmp_path / "c/data") == tree(tmp_path / "whole/data")


def test_adding_to_a_folder_equals_running_it_all_at_once(cli, tmp_path):
    cli(SMALL, "--instances 2 --algorithms PHO --out c")
    assert "12 run(s) done, 4 done before" in cli(SMALL, "--algorithms RRO,PHO --out c").out
    cli(SMALL, "--algorithms RRO,PHO --out whole")
    assert (tmp_path / "c/ioh_data.zip").read_bytes() == (
        tmp_path / "whole/ioh_data.zip"
    ).read_bytes()


def test_no_folder_has_a_name_that_iohanalyzer_misreads(cli, tmp_path):
    labels = ["informed", "i_nformed", "CSV2json", "txtxt", "gzip", "restart", "bz-xz", "plain"]
    listing = ",".join(f"{label}=RRO" for label in labels)
    cli("bbob --functions 1 --dims 2 --instances 1 --budget 5 --out c --algorithms", listing)
    folders = [folder.name for folder in (tmp_path / "c/data").iterdir()]
    assert len(folders) == len(labels) and "plain" in folders
    assert not re.search("info|csv|txt|json|zip|tar|bz|gz|xz", " ".join(folders).lower())
    assert {run.algorithm for run in read_logs(tmp_path / "c").runs} == set(labels)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--seed 1", "seed 0, not 1"),
        ("--budget 41D", "budget 40D, not 41D"),
        ("--suite SBOX", "suite BBOB, not SBOX"),
        ("--algorithms RRO=PHO", "'RRO' is RRO"),
        ("--algorithms rro=RRO", "use another label"),
    ],
)
def test_conflicting_settings_are_refused(flags, cause, cli, tmp_path):
    cli(SMALL, "--out c")
    before = tree(tmp_path / "c")
    assert cause in cli(SMALL, flags, "--out c", status=2).err and tree(tmp_path / "c") == before


@pytest.mark.slow
def test_a_second_campaign_at_the_same_time_is_refused(tmp_path):
    with Folder(tmp_path / "c").locked("campaign"):
        assert (
            "another campaign"
            in run([*CLI, *SMALL.split(), "--out", "c"], tmp_path, status=2).stderr
        )


@pytest.mark.parametrize("name", ["ioh_data.zip", "campaign.journal", "data", "data/RRO/notes.txt"])
def test_a_file_that_we_did_not_write_is_never_replaced(name, cli, tmp_path):
    file = tmp_path / "c" / name
    file.parent.mkdir(parents=True)
    file.write_text("mine")
    assert (
        "choose another folder" in cli(SMALL, "--out c", status=2).err
        and file.read_text() == "mine"
    )


def test_other_files_stay_and_logs_without_their_journal_are_not_replaced(cli, tmp_path):
    (tmp_path / "c/data/theirs").mkdir(parents=True)
    (tmp_path / "c/data/theirs/a.dat").write_text("mine")
    cli(SMALL, "--out c")
    before = tree(tmp_path / "c/data")
    (tmp_path / "c/campaign.journal").unlink()
    cli(SMALL, "--instances 1 --out c", status=2)
    assert tree(tmp_path / "c/data") == before and before["theirs/a.dat"] == b"mine"


def test_a_failing_run_is_reported_and_leaves_no_partial_log(cli, tmp_path, monkeypatch):
    def failing(problem, **arguments):
        if (
            problem.meta_data.problem_id,
            problem.meta_data.n_variables,
            problem.meta_data.instance,
        ) == (4, 2, 2):
            problem([0, 0])
            raise RuntimeError("out of luck")
        return solve(problem, **arguments)

    solve = logged_run.solve
    with monkeypatch.context() as patch:
        patch.setattr(logged_run, "solve", failing)
        done = cli(SMALL, "--out c", status=1)
    assert (
        "f4, D = 2, instance 2, run 1: RuntimeError: out of luck" in done.err
        and "7 run(s) done" in done.out
    )
    assert sum(text.count(b"raw_y\n") for text in tree(tmp_path / "c/data").values()) == 7
    assert "1 run(s) done, 7 done before" in cli(SMALL, "--out c").out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--functions", "25"], "no function 25"),
        (["--functions", "5-1"], "rising ranges"),
        (["--functions", ""], "rising ranges"),
        (["--instances", "1-999999999"], "more than 1,000,000"),
        (["--instances", "1-99999"], "the limit is 1,000,000"),
        (["--dims", "1"], "no dimension 1"),
        (["--suite", "CEC2022", "--dims", "5"], "2, 10, 20"),
        (["--suite", "CEC2022", "--dims", "2"], "does not define function 1006"),
        (["--suite", "PBO"], "unknown suite"),
        (["--budget", "lots"], "2000D"),
        (["--algorithms", "RRO,PHo"], "Did you mean 'PHO'"),
        (["--algorithms", "ng:CMAA"], "unknown Nevergrad optimiser"),
        (["--algorithms", "RRO(steps=0)"], "steps must be"),
        (["--algorithms", "RRO(population=1e12)"], "2 GiB"),
        (["--algorithms", "RRO(steps=3"], "cannot read"),
        (["--algorithms", "a=RRO,a=PHO"], "two algorithms"),
        *(
            (["--algorithms", f"{label}=RRO"], "label")
            for label in ('a"b', "../up", "<script>", "")
        ),
    ],
)
def test_a_bad_plan_is_refused_before_anything_is_written(flags, cause, cli, tmp_path):
    assert cause in cli("bbob --out c", flags, status=2).err and not list(tmp_path.iterdir())
