"""Which runs a study does, which it takes from its journal, and what it says of them."""

import dataclasses
import shutil

import pytest
from helpers import ROOT

from rro_ng import InputError, __version__
from rro_ng.storage.folders import Folder
from rro_ng.storage.journal import Journal
from rro_ng.studies import ants, brabazon, flores, halsema, penguins, records
from rro_ng.studies.experiment import Experiment
from rro_ng.studies.protocol import Cell, Effort, Replicate

CELLS = [Cell("long", "f", 2, "A"), Cell("short", "f", 2, "B")]
STORED = ROOT / "tests/stored/format-1/mid-search/study"


def reproduce(folder, mark, effort=None, **changes):
    """Each new run measures `mark`. Gives the marks that the conclusions saw, and the summary."""
    seen = []

    def conclude(results, findings):
        seen.extend(run["mark"] for runs in results.values() for run in runs)
        findings.table("marks", "Marks", [{"count": len(seen)}], headline=True)
        findings.table("rest", "The rest", [{"count": 0}])

    study = Experiment(
        "toy", {"long": 2, "short": 1}, lambda quick: CELLS, lambda run: {"mark": mark}, conclude
    )
    summary = dataclasses.replace(study, **changes).reproduce(
        Folder(folder), effort or Effort(), in_turn, progress=False
    )
    return seen, summary


def in_turn(function, tasks):
    return ((task, function(task)) for task in tasks)


def test_run_counts_come_from_the_part_then_from_all_parts_then_from_the_paper():
    paper = {"a": 30, "b": 50}
    assert Effort().counts(paper) == paper
    assert Effort(quick=True, runs={"a": 7}).counts(paper) == {"a": 7, "b": 3}
    assert Effort(runs={"": 2, "b": 9}).counts(paper) == {"a": 2, "b": 9}


@pytest.mark.parametrize(
    ("quick", "cap", "budget"),
    [(False, None, 500), (True, None, 20), (False, 99, 99), (False, 999, 500), (True, 99, 20)],
)
def test_a_runs_budget(quick, cap, budget):
    assert Replicate(CELLS[0], 0, 0, quick, cap).budget(published=500, quick=20) == budget


def test_every_run_has_its_own_seed():
    plans = [ants.EXPERIMENT.plan(Effort(seed=seed)) for seed in (0, 1)]
    assert len({run.seed for plan in plans for run in plan}) == 2 * 5 * (2 * 23 + 9)


def test_only_missing_runs_are_done(tmp_path):
    assert reproduce(tmp_path, "old")[0] == ["old"] * 3
    marks, summary = reproduce(tmp_path, "new", Effort(runs={"short": 2}))
    assert marks == ["old", "old", "old", "new"]
    assert "long 2 (in full 2), short 2 (in full 1)" in summary
    assert f"4 run(s) by rro-ng {__version__} with numpy" in summary and "again" not in summary
    assert "Marks" in summary and "The rest" not in summary
    assert "## The rest" in (tmp_path / "toy.md").read_text()


@pytest.mark.parametrize(
    ("effort", "said"),
    [
        (Effort(seed=1), "Seed 1"),
        (Effort(cap=1000), "capped at 1,000"),
        (Effort(quick=True), "a quick check"),
    ],
)
def test_another_seed_cap_or_protocol_is_other_runs_and_the_page_says_so(effort, said, tmp_path):
    assert said not in reproduce(tmp_path, "old")[1]
    marks, summary = reproduce(tmp_path, "new", effort)
    assert set(marks) == {"new"} and said in summary


def test_another_versions_runs_are_done_again_and_stay_in_the_journal(tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(records, "__version__", "0.1.7")
        reproduce(tmp_path, "old")
    marks, summary = reproduce(tmp_path, "new", Effort(runs={"long": 1}))
    assert marks == ["new"] * 2 and "0.1.7" not in summary and "also holds 2 " in summary
    stored = records.StudyJournal(tmp_path / "toy.journal").read()
    assert [source.rro_ng for _, _, source in stored] == ["0.1.7"] * 3 + [__version__] * 2


def test_runs_that_are_known_to_be_the_same_are_used_under_their_version(tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(records, "__version__", "0.1.7")
        reproduce(tmp_path, "old")
    marks, summary = reproduce(tmp_path, "new", Effort(runs={"": 2}), same_in=("0.1.7",))
    assert marks == ["old", "old", "old", "new"]
    assert "3 run(s) by rro-ng 0.1.7" in summary and f"1 run(s) by rro-ng {__version__}" in summary


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize(
    ("owner", "name"), [(records, "_processor"), (records.platform, "node")], ids=["cpu", "host"]
)
def test_timings_are_never_taken_from_another_machine(timed, owner, name, tmp_path, monkeypatch):
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(owner, name, lambda: "Abacus")
        reproduce(tmp_path, "old")
    marks, summary = reproduce(tmp_path, "new", timed=timed)
    assert marks == ["new" if timed else "old"] * 3
    assert ("Abacus" in summary) == (name == "_processor" and not timed)
    assert reproduce(tmp_path, "newer", timed=timed)[0] == marks


def test_which_studies_take_an_earlier_releases_runs():
    """The ants and Halsema's ravens changed after 0.1.0, and Flores' study is timed."""
    timings = flores.experiment(2, measure=None)
    studies = [timings, *(paper.EXPERIMENT for paper in (ants, brabazon, halsema, penguins))]
    assert [study.name for study in studies if "0.1.0" in study.same_in] == ["brabazon", "penguins"]
    assert [study.name for study in studies if "0.2.0" not in study.same_in] == ["flores"]
    assert [study.name for study in studies if study.timed] == ["flores"]


def test_a_format_1_journal_opens_whole_and_its_ants_are_not_passed_off_as_new(tmp_path):
    before = shutil.copy(STORED / "ants.journal", tmp_path)
    old = list(records.StudyJournal(tmp_path / "ants.journal").read())
    assert len(old) == 15 and old[0][1]["error"] == 0.1547995979824461
    assert {str(source) for _, _, source in old} == {
        "rro-ng 0.1.0 on a machine that was not recorded"
    }
    effort = Effort(quick=True, runs={"": 1}, cap=400)
    assert ants.EXPERIMENT.plan(effort) == [run for run, _, _ in old]
    study = dataclasses.replace(ants.EXPERIMENT, conclude=lambda results, findings: None)
    summary = study.reproduce(Folder(tmp_path), effort, in_turn, progress=False)
    assert f"15 run(s) by rro-ng {__version__}" in summary and "also holds 15 " in summary
    assert list(records.StudyJournal(tmp_path / "ants.journal").read())[:15] == old
    with pytest.raises(InputError, match="has format 2"):  # as the first release would say
        list(Journal(tmp_path / before, "study", version=1).read())
