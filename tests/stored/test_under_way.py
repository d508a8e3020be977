"""What was stored in the middle of a hard search opens whole, keeps its learning, and goes on well.

These tests use the public interface, so they hold however the search is built.
"""

import csv
import gzip
import json
import pickle
import shutil
import zipfile
from pathlib import Path

import numpy as np
import optuna
import pytest
from stored import under_way
from stored.under_way import SEARCHES, minimize, open_study, trial_loss

from rro_ng.adapters.optuna import RavenSampler

FOLDERS = sorted(Path(__file__).parent.glob("format-*/under-way"))
#: The true error to get under, and the evaluations in all to do it in. The noise's deviation is 1.
GOALS = {"descent": (1e-8, 1600), "constrained": (1e-5, 1000), "noisy": (0.2, 1200)}


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.parent.name)
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)


def fact(folder, name):
    return json.loads((folder / "facts.json").read_text())[name]


def error(name, result):
    assert result.constr_violation == 0
    return np.atleast_1d(SEARCHES[name].truth(result.x))[0]


@pytest.mark.parametrize("name", SEARCHES)
def test_a_checkpoint_opens_with_its_best_point_history_and_counts(name, folder):
    seen, expected = [], fact(folder, name)["record"]
    opened = minimize(name, 1, seen, checkpoint=folder / f"{name}.ckpt")
    found = under_way.record(opened)
    if name == "noisy":  # its answer is an estimate, and the estimator may improve
        assert error(name, opened) < 2 * SEARCHES[name].truth(expected["x"])
        found |= {field: expected[field] for field in ("x", "fun")}
    assert found == expected and not seen


@pytest.mark.parametrize("name", SEARCHES)
def test_a_checkpoints_pending_points_come_first(name, folder):
    seen, pending = [], fact(folder, name)["pending"]
    budget = fact(folder, name)["record"]["nfev"] + len(pending)
    minimize(name, budget, seen, checkpoint=folder / f"{name}.ckpt")
    assert seen == pending != []


@pytest.mark.parametrize("name", SEARCHES)
@pytest.mark.usefixtures("no_model_first")
def test_a_checkpoint_goes_on_better_than_a_fresh_search_from_its_best_point(name, folder):
    """Both have the same solvers, so the difference is what the stored ones had learnt."""
    stored, further = fact(folder, name)["record"], SEARCHES[name].further
    resumed = minimize(name, stored["nfev"] + further, checkpoint=folder / f"{name}.ckpt")
    fresh = minimize(name, further, x0=stored["x"])
    assert error(name, resumed) < error(name, fresh) / 5


@pytest.mark.slow
@pytest.mark.parametrize("name", SEARCHES)
def test_a_checkpoint_goes_on_to_the_minimum(name, folder):
    (goal, budget), seen = GOALS[name], []
    stored = fact(folder, name)["record"]
    result = minimize(name, budget, seen, checkpoint=folder / f"{name}.ckpt")
    assert error(name, result) < goal
    assert result.nfev == stored["nfev"] + len(seen) == budget
    assert result.history.tolist()[: len(stored["history"]) - 1] == stored["history"][:-1]


@pytest.mark.slow
def test_a_pickled_sampler_goes_on_better_than_a_fresh_search_from_its_best_trial(folder):
    stored, journal = fact(folder, "study"), folder / "study.journal"
    journal.write_bytes(gzip.decompress((folder / "study.journal.gz").read_bytes()))
    study = open_study(journal, pickle.loads((folder / "sampler.pkl").read_bytes()))
    assert (study.best_value, len(study.trials)) == (stored["best"], stored["running"] + 1)
    fresh = optuna.create_study(sampler=RavenSampler(seed=3))
    fresh.enqueue_trial(study.best_params)
    fresh.optimize(trial_loss, n_trials=60)

    study.tell(stored["running"], stored["value"])
    study.optimize(trial_loss, n_trials=60)
    assert study.best_value < min(1e-5, fresh.best_value / 5)
    points = [tuple(trial.params.values()) for trial in study.trials]
    assert len(set(points)) == len(points) == stored["running"] + 61


def rows_of(log):
    with log.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_a_killed_programs_run_opens_with_the_rows_that_its_checkpoint_lacks(folder, cli):
    rows = rows_of(folder / "program/run/log.csv")
    best = max(
        (row for row in rows if float(row["constraint_0"]) <= 0), key=lambda r: float(r["value"])
    )
    opened = json.loads(cli("run program/problem.toml --out program/run --budget 102 --json").out)
    assert opened["x"] == {name: float(best[name]) for name in "abcd"}
    assert (opened["fun"], opened["nfev"], opened["nfail"]) == (float(best["value"]), 102, 4)
    assert len(rows_of(folder / "program/run/log.csv")) == len(rows) == 102
    assert f"Highest value: {opened['fun']:.10g}" in cli("report program/run").out


@pytest.mark.slow
def test_a_killed_programs_run_goes_on_to_the_maximum(folder, cli):
    run = folder / "program/run"
    before = rows_of(run / "log.csv")
    done = cli("run program/problem.toml --out program/run --json")
    result, after = json.loads(done.out), rows_of(run / "log.csv")
    assert "changed" not in done.err
    assert result["nfev"] == len(after) == len({row["id"] for row in after}) == 400
    assert 9.9 < result["fun"] <= 10
    for old, new in zip(before, after, strict=False):
        assert old.items() <= new.items()
    assert (run / "evaluations/24/program.stderr").read_text() == "the solver diverged\n"
    assert not (run / "evaluations/102").exists()  # the kill cut it short


def test_no_stored_file_names_a_folder_of_the_machine_that_wrote_it(folder):
    for file in (file for file in folder.rglob("*") if file.is_file()):
        content = file.read_bytes()
        if zipfile.is_zipfile(file):
            content = zipfile.ZipFile(file).read("checkpoint.json")
        elif file.suffix == ".gz":
            content = gzip.decompress(content)
        assert not any(root in content for root in (b"/home/", b"/tmp/", b"/usr/", b"/.venv/")), (
            file
        )
