"""Problem files: what they mean, and each mistake by its place."""

import runpy

import pytest

from rro_ng import InputError
from rro_ng.reading.problem import read_problem
from rro_ng.storage.description import Variable

CLEAN = """\
# Größe
command = "./beam --width {width} {input}"
budget = 2000
timeout = 600
constraints = 2

[parameters]
width = { low = 0.1, high = 2.0, start = 0.5 }
rate = { low = 1e-6, high = 1, log = true }
load = 3
layers = { low = 1, high = 12, integer = true }
alloy = { choices = ["steel", "titanium"] }
"""
PYTHON = CLEAN.replace('command = "./beam --width {width} {input}"', 'objective = "model.py:loss"')


def load(name, base):
    file, _, function = name.partition(":")
    return runpy.run_path(str(base / file))[function]


@pytest.fixture
def read(tmp_path):
    (tmp_path / "beam").write_text("#!/bin/sh\n")
    (tmp_path / "beam").chmod(0o755)

    def call(content):
        file = tmp_path / "beam.toml"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_problem(file, load)

    return call


def test_what_it_says(read):
    problem = read(CLEAN)
    assert problem.description.parameters == (
        Variable("width", 0.1, 2.0, start=0.5),
        Variable("rate", 1e-6, 1.0, log=True),
        Variable("layers", 1, 12, integer=True),
        Variable("alloy", 0, 1, choices=("steel", "titanium")),
    )
    assert [each.first for each in problem.description.parameters] == [0.5, 1e-3, 6, "steel"]
    assert problem.names == ("width", "rate", "load", "layers", "alloy")
    found = problem.description
    assert (found.fixed, found.budget, found.timeout) == ({"load": 3}, 2000, 600)
    assert (found.constraints, found.algorithm, found.maximize) == (2, "AdaptiveRRO", False)


SAME = {
    **{
        encoding: CLEAN.replace("\n", "\r\n").encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "code fence": f"```toml\n{CLEAN}```\n",
    "exponent": CLEAN.replace("2000", "2e3"),
    "budget for each parameter": CLEAN.replace("2000", '"500D"'),
    "minutes": CLEAN.replace("600", '"10 min"'),
    "list": CLEAN.replace(
        '"./beam --width {width} {input}"', '["./beam", "--width", "{width}", "{input}"]'
    ),
    "value": CLEAN.replace("load = 3", "load = { value = 3 }"),
    "empty range": CLEAN.replace("load = 3", "load = { low = 3, high = 3, integer = true }"),
    "one choice": CLEAN.replace("load = 3", "load = { choices = [3] }"),
    "integers within": CLEAN.replace("low = 1, high = 12", "low = 0.5, high = 12.5"),
    "table": CLEAN.replace("alloy = { choices", "[parameters.alloy]\nchoices").replace("] }", "]"),
    "no-break spaces": CLEAN.replace(" = ", "\N{NO-BREAK SPACE}= "),
}


@pytest.mark.parametrize("form", SAME)
def test_it_reads_as_the_clean_file(form, read):
    assert read(SAME[form]).description == read(CLEAN).description


def test_a_fixed_parameter_may_be_named_like_a_key_that_came_later(read):
    assert read(CLEAN + "patience = 5").description.fixed == {"load": 3, "patience": 5}
    with pytest.raises(InputError, match=r"line 13: .*move it above \[parameters\]"):
        read(CLEAN.replace("{input}", "{rate} {load} {layers} {alloy}") + "patience = 5")


def test_the_default_budget_holds_only_without_another_limit(read):
    assert read(CLEAN.replace("budget = 2000", "")).with_a_limit().description.budget == 400
    assert read(CLEAN.replace("budget", "max_time")).with_a_limit().description.budget is None


@pytest.mark.filterwarnings("ignore:.* is no parameter")
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget", "budgte", "line 3: unknown key 'budgte'. Did you mean 'budget'"),
        ("budget = 2000", "maximise = true", "line 3: .*Did you mean 'maximize'"),
        ("budget = 2000", "workers = 4", "line 3: .*--workers"),
        ("budget = 2000", 'noisy = "yes"', "line 3: noisy must be true or false"),
        ("budget = 2000", 'algorithm = "AdaptiveRR0"', "line 3: .*Did you mean 'AdaptiveRRO'"),
        ("budget = 2000", 'algorithm = "RRO"\noptions.stepz = 3', "line 4: .*Did you mean 'steps'"),
        ("budget = 2000", 'objective = "m.py"', "line 3: there is both"),
        ("budget = 2000", 'template = "none"', "line 3: the template must be a folder"),
        ("budget = 2000", "warm_start = { flie = 1 }", "line 3: .*Did you mean 'file'"),
        ("2000", "0.5", "line 3: budget must be a positive whole number"),
        ("2000", "true", "line 3: budget must be"),
        ("600", '"soon"', "line 4: timeout must be seconds"),
        ("constraints = 2", "constraints = -1", "line 5: constraints must be"),
        ("constraints = 2", "constraints = 1e9", "line 5: constraints may be 10,000 at most"),
        ("./beam", "./baem", "line 2: the program ./baem was not found.*Did you mean beam"),
        ("{width}", "{widht}", r"line 2: unknown placeholder \{widht\}. Did you mean \{width\}"),
        (" {input}", " {rate} {load} {alloy}", "line 11: nothing uses the parameter layers"),
        ("command", "#", "it needs command"),
        ("high = 2.0", "hihg = 2.0", "line 8: parameter width: .*Did you mean 'high'"),
        ("high = 2.0", "max = 2.0", "line 8: .*Did you mean 'high'"),
        ("high = 2.0, ", "", "line 8: parameter width: high is missing"),
        ("high = 2.0", "high = 0.01", "line 8: .*reversed"),
        ("high = 2.0", "high = inf", "line 8: .*not finite"),
        ("high = 2.0", 'high = "2"', "line 8: .*no quotes"),
        ("start = 0.5", "start = 5", "line 8: .*start = 5 is outside the range from 0.1 to 2.0"),
        ("low = 1e-6", "low = 0", "line 9: parameter rate: .*log scale"),
        ("low = 1, high = 12", "low = 1.2, high = 1.8", "line 11: .*no whole number"),
        ("low = 1, high", "start = 1.5, low = 1, high", "line 11: .*not a whole number"),
        ("load = 3", "load = [0, 1]", "line 10: .*a range or choices"),
        ("load = 3", "load = nan", "line 10: .*finite"),
        ("load = 3", "budget = 3", r"line 10: .*above \[parameters\]"),
        ("load = 3", "id = 3", "line 10: .*uses this name itself"),
        ('"titanium"', '"steel"', "line 12: .*given twice"),
        ("] }", '], start = "stel" }', "line 12: .*Did you mean 'steel'"),
        ("] }", "], log = true }", "line 12: .*choices does not go with log"),
        ("high = 2.0", "high = 2.0, step = 0.3", "line 8: .*start = 0.5 is not low and a whole"),
        ("high = 2.0", "high = 2.0, step = 5", "line 8: .*wider than the range"),
        ("high = 2.0", "high = 2.0, step = 0", "line 8: .*step must be"),
        ("high = 2.0", 'high = 2.0, format = "F10.4"', 'line 8: .*write "10.4f"'),
        ("high = 2.0", 'high = 200.0, format = "6.4f"', "line 8: .*too narrow for 200.0000"),
        ("high = 2.0", 'high = 2.0, format = "5d"', "line 8: .*not for real numbers"),
        ("high = 12,", 'high = 2000, format = ".2e",', "line 11: .*1999 as 2.00e"),
        ("high = 2.0", 'high = 100, step = 0.1, format = ".2g"', "line 8: .*99.9 as 1e"),
        ("high = 1,", 'high = 1e-3, format = ".2f",', "line 9: .*too few digits"),
        ("load = 3", 'load = { values = [1, 0.125], format = ".2f" }', "line 10: .*0.125 as 0.12"),
        ("load = 3", "load = { values = [2, 2.0] }", "line 10: .*given twice"),
        ("budget = 2000", 'stdin = "deck"', "line 3: put deck into a folder"),
        ("budget = 2000", 'delimiters = "<>"', "line 3: delimiters must be"),
        ("budget = 2000", 'patience = "long"', "line 3: patience must be"),
        ("[parameters]", "[paramters]", "line 7: .*Did you mean 'parameters'"),
        ("log = true", "log = True", "line 9, column .*write true or false"),
        ("low = 0.1", "low = .1", "line 8, column .*both sides of the point"),
        ('"steel"', "steel", "line 12, column .*put text in quotes"),
        ('"steel"', "\u201csteel\u201d", "line 12, column .*straight quotes"),
        ("load = 3", "rate = 3", "line 10, column .*given twice"),
        ("load = 3", "tip load = 3", "line 10, column .*name in quotes"),
    ],
)
def test_a_mistake_has_its_place_and_remedy(old, new, message, read):
    with pytest.raises(InputError, match=f"beam.toml[,:] {message}"):
        read(CLEAN.replace(old, new))


OUTPUTS = (
    CLEAN.replace(
        "constraints = 2", 'minimize = "mass"\nconstraints = [\n"sag <= 1",\n"width <= 1",\n]'
    )
    + '[outputs]\nmass = { after = "mass" }\nsag = { file = "job.dat", column = 2 }\n'
)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('= "mass"\n', '= "2 * mas"\n', "line 5: unknown name 'mas'. Did you mean 'mass'"),
        ('= "mass"\n', '= "load"\n', "line 5: nothing in 'load' varies"),
        ('= "mass"\n', "= true\n", "line 5: minimize takes an expression"),
        ('= "mass"\n', '= "mass"\nmaximize = true\n', "line 6: .*does not go with minimize"),
        ('= "mass"\n', '= "mass"\nmaximize = "sag"\n', "line 6: .*write both as lists"),
        ('= "mass"\n', '= ["mass", "width"]\ntarget = 1\n', "line 6: target is for one objective"),
        ('= "mass"\n', '= ["mass", "width"]\nnoisy = true\n', "line 6: noisy is for one"),
        ("width <= 1", "widht <= 1", "line 8: unknown name 'widht'. Did you mean 'width'"),
        ("width <= 1", "alloy <= 1", "line 8: the parameter alloy is text"),
        ('[\n"sag <= 1",\n"width <= 1",\n]', "2", "line 6: a count of constraints is for"),
        ("after =", "label =", "line 18: output mass: .*Did you mean 'after'"),
        ('"mass" }', '"mass", key = "m" }', "line 18: .*after does not go with key"),
        ('after = "mass"', "pattern = '(m'", "line 18: .*not a regular expression"),
        ('after = "mass"', "pattern = 'm'", "line 18: .*brackets around the number"),
        ("column = 2", "column = 0", "line 19: .*column counts from 1"),
        ("column = 2", "row = 2", "line 19: .*say where it is"),
        ("job.dat", "../job.dat", "line 19: .*inside the evaluation's folder"),
        ("[outputs]", "[outputs]\nrate = { column = 1 }", "line 18: .*a parameter has this name"),
    ],
)
def test_a_mistake_in_the_outputs_or_what_is_made_of_them(old, new, message, read):
    with pytest.raises(InputError, match=f"beam.toml, {message}"):
        read(OUTPUTS.replace(old, new))


def test_all_mistakes_come_at_once_in_order(read, tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "case" / "deck.in").write_text("{rate}\n{layer}\n")
    content = CLEAN.replace("1e-6", "0").replace("timeout", "timeuot")
    with pytest.raises(InputError) as caught:
        read(content.replace("# Größe", 'template = "case"'))
    count, deck, key, parameter = str(caught.value).splitlines()
    assert count == "3 mistakes" and "deck.in, line 2: unknown placeholder {layer}" in deck
    assert "line 4: unknown key" in key and "line 9: parameter rate" in parameter


def test_a_python_objective_must_take_each_parameter_and_need_no_other(read, tmp_path):
    model = tmp_path / "model.py"
    model.write_text("def loss(width, rate, mesh=1, **others): ...")
    assert read(PYTHON).function.__name__ == "loss"
    model.write_text("def loss(width, rate, load, layer, alloy): ...")
    with pytest.raises(InputError, match=r"(?s)needs layer,.*line 11: nothing uses.*mean 'layer'"):
        read(PYTHON)


def test_a_missing_huge_or_binary_file(read, tmp_path):
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read(CLEAN + "#" * 2**20)
    with pytest.raises(InputError, match="not text"):
        read(b"PK\x03\x04\0\0")
    with pytest.raises(InputError, match=r"Did you mean beam\.toml"):
        read_problem(tmp_path / "baem.toml", load)
