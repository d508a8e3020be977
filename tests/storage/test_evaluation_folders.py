"""Which evaluations' folders are kept."""

import multiprocessing
import os

import pytest

from rro_ng.storage.evaluation_folders import EvaluationFolders


def evaluate(folders, number, value=None, violation=0.0, cause="diverged"):
    folder = folders.make(number)
    (folder / "output").write_text(str(number))
    if value is None:
        folders.failed(folder, cause)
    else:
        folders.succeeded(folder, value=value, violation=violation)
    return folder


def test_the_best_is_the_least_violating_then_the_lowest_then_the_first(tmp_path):
    folders = EvaluationFolders(tmp_path)
    results = [(1, 5), (9, 2), (0, 3), (7, 0), (-1, 1e-9), (3, 0), (3, 0), (4, 0)]
    kept = []
    for number, (value, violation) in enumerate(results):
        evaluate(folders, number, value, violation)
        kept += folders.by_id()
    assert kept == [0, 1, 1, 3, 3, 5, 5, 5]


def test_a_late_cause_still_gets_a_folder_and_the_cap_holds_over_a_resume(tmp_path):
    for number in range(10):
        evaluate(EvaluationFolders(tmp_path, failures=3), number)
    assert list(EvaluationFolders(tmp_path).by_id()) == [0, 1, 2]
    evaluate(EvaluationFolders(tmp_path, failures=3), 10, cause="timeout")
    assert list(EvaluationFolders(tmp_path).by_id()) == [0, 1, 10]


def share_of_work(root, first):
    folders = EvaluationFolders(root, failures=5)
    for number in range(first, 400, 4):
        evaluate(folders, number, None if number % 3 == 0 else -float(number))


@pytest.mark.slow
def test_processes_that_share_a_root_end_within_the_cap(tmp_path):
    fork = multiprocessing.get_context("fork")
    workers = [fork.Process(target=share_of_work, args=(tmp_path, n)) for n in range(4)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    assert [worker.exitcode for worker in workers] == [0] * 4
    assert sorted(int(path.name) for path in tmp_path.glob("[0-9]*")) == [0, 3, 6, 9, 12, 398]


def test_what_the_user_made_or_added_to_is_never_removed(tmp_path):
    (tmp_path / "0").mkdir()
    folders = EvaluationFolders(tmp_path)
    first = evaluate(folders, 0, 5.0)
    (first / "plot.png").write_text("mine")
    evaluate(folders, 1, 4.0)
    evaluate(folders, 2, 3.0)
    folders.discard_unfinished()
    assert sorted(path.name for path in tmp_path.glob("[0-9]*")) == ["0", "0-2", "2"]
    assert (first / "plot.png").read_text() == "mine"


def test_removal_follows_no_link_and_copes_with_read_only_folders(tmp_path):
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh" / "nodes").touch()
    folders = EvaluationFolders(tmp_path / "work")
    folder = folders.make(0)
    (folder / "mesh").symlink_to(tmp_path / "mesh")
    (folder / "locked").mkdir()
    (folder / "locked" / "file").touch()
    (folder / "locked").chmod(0o500)
    folders.discard(folder)
    assert not folder.exists() and (tmp_path / "mesh" / "nodes").exists()


def test_unfinished_folders_are_hidden_then_discarded(tmp_path):
    folders = EvaluationFolders(tmp_path, keep_all=True)
    evaluate(folders, 0, 1.0)
    evaluate(folders, 1, 2.0)
    running = folders.make(2)
    assert list(folders.by_id()) == [0, 1]
    folders.discard_unfinished()
    assert not running.exists() and list(folders.by_id()) == [0, 1]


def test_the_folder_of_a_worker_that_died_counts_as_a_failure(tmp_path):
    def die():
        EvaluationFolders(tmp_path).make(7)
        os._exit(1)

    worker = multiprocessing.get_context("fork").Process(target=die)
    worker.start()
    worker.join()
    evaluate(EvaluationFolders(tmp_path), 8, 1.0)
    assert list(EvaluationFolders(tmp_path).by_id()) == [7, 8]
