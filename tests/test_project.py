"""The wheel, the project's files, and the examples in the docs and notebooks."""

import json
import os
import re
import shutil
import sys
import zipfile
from pathlib import Path

import nbclient
import nbformat
import pytest
from helpers import ROOT, run

import rro_ng
from rro_ng import functions, report
from rro_ng.registry import lookup

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.slow
def test_the_wheel_has_every_source_and_data_file(tmp_path):
    skip = shutil.ignore_patterns("__pycache__")
    for name in ("rro_ng", "adapters"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=skip)
    sources = {
        file.relative_to(tmp_path).as_posix() for file in tmp_path.rglob("*") if file.is_file()
    }
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    run([sys.executable, "-m", "build", "--wheel", "--no-isolation"], tmp_path)
    (wheel,) = tmp_path.glob("dist/*.whl")
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info" not in name}
    assert packed == {name if name.startswith("rro_ng") else f"rro_ng/{name}" for name in sources}


@pytest.mark.parametrize("module", [rro_ng, functions, report], ids=lambda module: module.__name__)
def test_help_and_the_manual_see_each_public_name_once(module):
    assert [name for name in dir(module) if name in module.__all__] == sorted(module.__all__)


def test_the_citation_names_this_version():
    assert f"\nversion: {rro_ng.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_every_dependency_has_a_floor_to_test_and_a_pin_to_develop_with():
    floors = run([sys.executable, ".ci/lowest.py"], ROOT).stdout.splitlines()
    pins = (ROOT / "requirements-dev.txt").read_text()
    assert floors and all("==" in floor for floor in floors)
    assert [
        floor for floor in floors if "\n" + re.split(r"[=\[]", floor)[0] + "==" not in pins
    ] == []


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=name_of)
def test_a_pages_examples_run_in_order(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(examples(page)))
    run([sys.executable, "page.py"], tmp_path, seconds=200)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_a_file_and_a_heading(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append((path, anchor))
    assert broken == []


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="the tutorial needs ngspice")
def test_the_tutorial_quotes_its_example_and_its_commands_give_what_it_says(tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text()
    folder = shutil.copytree(ROOT / "examples/amplifier", tmp_path / "tutorial")
    files = (folder / "amplifier.toml").read_text() + (folder / "case/amplifier.cir.in").read_text()
    quoted = re.findall(r"^```(?:toml|text)\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    assert quoted and [block for block in quoted if block not in files] == []

    _install, *steps = re.findall(r"^```sh\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    script = "".join(steps).replace("--workers 2", "")  # one worker makes the search repeatable
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run(["sh", "-ec", script], folder, PATH=path)
    for name, power in ("first", 7.2), ("second", 10.3):
        result = json.loads((folder / name / "result.json").read_text())
        assert f"about {power} mW" in page and result["fun"] == pytest.approx(power, rel=0.02)
        assert (folder / name / "report/report.html").exists()


def test_the_source_names_only_pages_that_exist():
    folders = ("rro_ng", "adapters", "benchmarks", "examples", "notebooks")
    kinds = (".py", ".toml", ".ipynb")
    files = [file for name in folders for file in (ROOT / name).rglob("*") if file.suffix in kinds]
    named = {page for file in files for page in re.findall(r"docs/[\w/-]+\.md", file.read_text())}
    assert named
    assert [page for page in named if not (ROOT / page).exists()] == []


def test_every_algorithm_and_parameter_is_documented():
    topics = ("docs/methods/algorithms", "docs/methods/adaptive")
    text = "".join(page.read_text() for page in PAGES if name_of(page).startswith(topics))
    for name in rro_ng.algorithm_names():
        assert [
            word
            for word in (name, *lookup(name).parameters({}).as_dict())
            if f"`{word}`" not in text
        ] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "file", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda file: file.name
)
def test_a_notebook_runs_and_is_stored_with_its_outputs(file, tmp_path):
    notebook = nbformat.read(file, 4)
    assert any(cell.get("outputs") for cell in notebook.cells)
    nbclient.NotebookClient(
        notebook, timeout=200, resources={"metadata": {"path": tmp_path}}
    ).execute()
