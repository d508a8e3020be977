"""A run's folder: its description, and what may change between two calls."""

import json
from dataclasses import replace

import pytest
from helpers import tree

from rro_ng import InputError
from rro_ng.storage.description import Aim, Limit, RunDescription, Variable
from rro_ng.storage.run_folder import RunFolder, RunWriter, is_run_folder

WIDTH = Variable("width", 0.1, 2.0, start=0.5)
ALLOY = Variable("alloy", 0, 1, choices=("steel", "titanium"))
BEAM = RunDescription(
    name="beam.toml",
    objective="./beam {input}",
    parameters=(WIDTH, ALLOY),
    fixed={"load": 3},
    budget=10,
    template={"deck": "a"},
    sources={"./beam": "a"},
)
#: As version 0.2.0 writes it. A change to the stored shape needs a new format number.
FORMAT_1 = """{"kind": "rro-ng run", "format": 1, "written_by": "0.2.0", "problem": {
"name": "beam.toml", "objective": "./beam {input}", "parameters": [
{"name": "width", "low": 0.1, "high": 2.0, "log": false, "integer": false, "choices": [],
"start": 0.5}, {"name": "alloy", "low": 0, "high": 1, "log": false, "integer": false,
"choices": ["steel", "titanium"], "start": null}], "fixed": {"load": 3}, "constraints": 0,
"maximize": false, "noisy": false, "algorithm": "AdaptiveRRO", "options": {}, "budget": 10,
"timeout": null, "template": {"deck": "a"}, "sources": {"./beam": "a"}, "warm_start": "",
"earlier": 0}}"""


def begin(folder, description=BEAM):
    with RunWriter(folder).running(description) as run:
        return run


def test_format_1_is_read(tmp_path):
    (tmp_path / "run.json").write_text(FORMAT_1)
    assert is_run_folder(tmp_path) and RunFolder(tmp_path).description == BEAM


def test_format_2_is_read_as_it_was_written(tmp_path):
    problem = replace(
        BEAM,
        parameters=(replace(WIDTH, step=0.1), replace(ALLOY, ordered=True)),
        delimiters=("<<", ">>"),
        outputs={"mass": {"after": "mass"}},
        objectives=(Aim("mass"),),
        limits=(Limit("mass >= 2", "mass", 2.0, upper=False),),
    )
    assert begin(tmp_path, problem).description == problem
    assert json.loads((tmp_path / "run.json").read_text())["format"] == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [(FORMAT_1.replace('"format": 1', '"format": 3'), "format 3.*upgrade"), ("{", "damaged")],
)
def test_a_newer_or_damaged_description(content, message, tmp_path):
    (tmp_path / "run.json").write_text(content)
    with pytest.raises(InputError, match=message):
        RunFolder(tmp_path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"parameters": (replace(WIDTH, high=3.0), ALLOY)}, "width: high was 2.0, and is now 3.0"),
        ({"parameters": (replace(WIDTH, log=True), ALLOY)}, "width: log was false"),
        ({"parameters": (replace(WIDTH, start=None), ALLOY)}, "start was 0.5, and is now not set"),
        ({"parameters": (WIDTH, replace(ALLOY, choices=("steel", "tin")))}, "now steel, tin"),
        ({"parameters": (ALLOY, WIDTH)}, "were width, alloy, and are now alloy, width"),
        ({"fixed": {"load": 4}}, "fixed parameter load was 3"),
        ({"objective": "./beam -q {input}"}, "is now `./beam -q"),
        ({"constraints": 2}, "constraints was 0, and is now 2"),
        ({"maximize": True}, "maximize was false"),
        ({"noisy": True}, "noisy was false"),
        ({"algorithm": "RRO"}, "algorithm was AdaptiveRRO"),
        ({"options": {"population": 9}}, "option population was not set"),
        ({"template": {"deck": "b"}}, "deck has other content"),
        ({"template": {}}, "deck is gone"),
        ({"parameters": (replace(WIDTH, step=0.1), ALLOY)}, "width: step was not set"),
        ({"formats": {"width": ".2f"}}, "format of width was not set, and is now .2f"),
        ({"stdin": "deck"}, "stdin was not set"),
        ({"outputs": {"mass": {"after": "kg"}}}, "output mass was not set, and is now after = "),
        ({"objectives": (Aim("mass"),)}, "what to minimize was not set, and is now mass"),
        ({"limits": (Limit("width <= 1", "width", 1, True),)}, "is now width <= 1"),
        ({"warm_start": "a"}, "warm start"),
    ],
)
def test_another_problem_is_refused_by_cause_and_nothing_is_touched(change, cause, tmp_path):
    begin(tmp_path)
    before = tree(tmp_path)
    with pytest.raises(InputError, match=cause):
        begin(tmp_path, replace(BEAM, **change))
    assert tree(tmp_path) == before


def test_limits_may_change_and_a_rebuilt_program_gets_a_warning(tmp_path):
    begin(tmp_path, replace(BEAM, warm_start="a", earlier=4))
    with pytest.warns(UserWarning, match=r"\./beam has changed"):
        run = begin(tmp_path, replace(BEAM, budget=20, timeout=5.0, sources={"./beam": "b"}))
    assert (run.description.budget, run.description.earlier) == (20, 4)


@pytest.mark.parametrize("name", ["run.json", "log.csv", "checkpoint.zip", "result.json"])
def test_a_users_file_in_our_place_is_left(name, tmp_path):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match=name):
        begin(tmp_path)
    assert (tmp_path / name).read_text() == "{}" and not is_run_folder(tmp_path)


def test_a_result_lasts_until_the_run_goes_on_and_two_runs_cannot_share(tmp_path):
    writer = RunWriter(tmp_path)
    with writer.running(BEAM) as run:
        with pytest.raises(InputError, match="another run is writing"):
            begin(tmp_path)
        writer.write_result({"fun": 1.5})
    assert run.result() == {"fun": 1.5}
    assert begin(tmp_path).result() is None
