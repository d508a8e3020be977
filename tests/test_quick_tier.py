"""`make quick` leaves out the tests that are marked slow, and still reaches every folder."""

import ast
from pathlib import Path

from helpers import ROOT

TESTS = ROOT / "tests"


def is_slow(node):
    return "pytest.mark.slow" in ast.unparse(node)


def has_a_quick_test(source):
    """A test with a slow mark anywhere in its decorators does not count."""
    body = ast.parse(source).body
    assignments = [ast.unparse(node) for node in body if isinstance(node, ast.Assign)]
    if any(line.startswith("pytestmark") and "mark.slow" in line for line in assignments):
        return False
    tests = [node for node in body if getattr(node, "name", "").lower().startswith("test")]
    return any(not any(map(is_slow, test.decorator_list)) for test in tests)


def source_folders():
    """Those with code of their own, as paths within the package."""
    files = [file.relative_to(ROOT / "rro_ng") for file in (ROOT / "rro_ng").rglob("*.py")]
    files += [file.relative_to(ROOT) for file in (ROOT / "adapters").rglob("*.py")]
    return {file.parent for file in files if file.stem != "__init__"}


def test_each_source_folder_and_each_folder_of_tests_has_a_quick_test():
    """A folder with no tests of its own is tested with its parent. Each main folder has its own."""
    files = {file: file.parent.relative_to(TESTS) for file in TESTS.rglob("test_*.py")}
    reached = {folder for file, folder in files.items() if has_a_quick_test(file.read_text())}
    wanted = set(files.values())
    for folder in source_folders():
        while folder not in files.values() and folder.parent not in (Path(), Path("adapters")):
            folder = folder.parent
        wanted.add(folder)
    assert sorted(wanted - reached) == []


def test_both_ways_to_mark_a_test_are_seen():
    test = "def test_it(): pass\n"
    assert has_a_quick_test(f"@pytest.mark.slow\n{test}{test}")
    assert not has_a_quick_test(f"@pytest.mark.slow\n{test}")
    assert not has_a_quick_test(f"pytestmark = [pytest.mark.slow]\n{test}")
    assert not has_a_quick_test("def helper(): pass")
