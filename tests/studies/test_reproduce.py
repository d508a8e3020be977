"""`rro-ng reproduce`, from the command line to its files."""

import csv

import pytest
from helpers import CLI, mpiexec, run, tree

pytestmark = pytest.mark.slow


def rows(file):
    with file.open() as lines:
        return list(csv.DictReader(lines))


@pytest.mark.parametrize(
    ("paper", "table", "count", "plots"),
    [
        ("brabazon", "tables", 64, 5),
        ("halsema", "conclusions", 12, 9),
        ("penguins", "performance", 21, 2),
        ("ants", "table-4", 2, 2),
    ],
)
def test_quick_writes_tables_plots_and_a_page(paper, table, count, plots, cli, tmp_path):
    assert (
        f"{paper}.md"
        in cli("reproduce", paper, "--quick --runs 2 --max-evaluations 600 --out r").out
    )
    assert len(rows(tmp_path / f"r/{paper}-{table}.csv")) == count
    assert (
        len(list(tmp_path.glob("r/*.png")))
        == (tmp_path / f"r/{paper}.md").read_text().count("![")
        == plots
    )


def test_flores_times_each_rank_count(tmp_path):
    run([*mpiexec(2), *CLI, "reproduce", "flores", "--quick", "--out", "r"], tmp_path)
    assert [(row["ranks"], row["ravens"]) for row in rows(tmp_path / "r/flores-weak.csv")] == [
        ("1", "128"),
        ("2", "256"),
    ]
    assert 0 <= float(rows(tmp_path / "r/flores-amdahl.csv")[0]["serial share"]) <= 1


def test_a_study_resumes_on_ranks_to_the_same_tables(cli, tmp_path):
    plan = "reproduce ants --quick --max-evaluations 600 -q --out"
    cli(plan, "whole --runs 2")
    cli(plan, "resumed --runs 1")
    run([*mpiexec(2), *CLI, *f"{plan} resumed --runs 2".split()], tmp_path)
    whole, resumed = tree(tmp_path / "whole"), tree(tmp_path / "resumed")
    assert sorted(whole["ants.journal"].split()) == sorted(resumed["ants.journal"].split())
    assert whole["ants.md"] == resumed["ants.md"]


def test_refusals(cli, tmp_path):
    assert "unknown part" in cli("reproduce ants --runs tabels=3 --out r", status=2).err
    (tmp_path / "r/ants.md").write_text("my notes")
    assert "not replaced" in cli("reproduce ants --out r", status=2).err
