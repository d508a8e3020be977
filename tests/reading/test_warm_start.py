"""Earlier evaluations, from a log or from a table as people save it."""

from dataclasses import replace

import pytest

from rro_ng import InputError
from rro_ng.reading.scoring import Scoring
from rro_ng.reading.warm_start import WarmStart
from rro_ng.storage.description import RunDescription, Variable
from rro_ng.storage.run_folder import RunWriter

PROBLEM = RunDescription(
    name="beam.toml",
    objective="",
    parameters=(
        Variable("width", 0.1, 2.0),
        Variable("layers", 1, 12, integer=True),
        Variable("alloy", 0, 2, choices=("steel", "cast iron", "=tin")),
    ),
    fixed={"load": 3},
)
HEADER = "width,layers,alloy,value\n"
BODY = "0.5,3,steel,-12.5\n1.25,12,cast iron,7.75\n"
CLEAN = HEADER + BODY
ROWS = [[0.5, 3, 0, -12.5], [1.25, 12, 1, 7.75]]


@pytest.fixture
def read(tmp_path):
    def call(content, problem=PROBLEM, **columns):
        file = tmp_path / "earlier.csv"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return (
            WarmStart(file, **columns)
            .read(problem, Scoring(1 + problem.constraints))
            .table.tolist()
        )

    return call


SAME = {
    "clean": CLEAN,
    "other order and columns": "who,value,alloy,load,layers,notes,width\n"
    'me,-12.5,steel,3,3,"first; a ""good"",\nlong one",0.5\n,7.75,cast iron,3.0,12,,1.25\n',
    "case and units": CLEAN.replace("width", " Width (m)").replace("steel", "STEEL"),
    "row of units": HEADER + "m,,,kg\n" + BODY,
    "title": "The width and layers and alloy against value\n\n,,,\n" + CLEAN,
    "comments": "# tried by hand\n# " + HEADER + "# 1,1,steel,0\n" + BODY,
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace("cast iron", '"cast iron"').replace(",", "   "),
    "pandas": ",width,layers,alloy,value\n0,0.5,3.0,steel,-12.5\n1,1.25,12.0,cast iron,7.75\n",
    "R": '"width" "layers" "alloy" "value"\n'
    '"1" 0.5 3 "steel" -12.5\n"2" 1.25 12 "cast iron" 7.75\n',
    "joined": HEADER + BODY.replace("\n", "\n" + HEADER, 1),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "exponents": CLEAN.replace("-12.5", "\N{MINUS SIGN}1.25D+01"),
    **{
        encoding: ("Größe\n" + CLEAN).replace("\n", "\r\n").encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "cp1252")
    },
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAME)
def test_it_reads_as_the_clean_file(form, read):
    assert read(SAME[form]) == ROWS


def test_results_under_the_users_own_headings(read):
    content = "stress,mass," + HEADER + "-1,2,0.5,3,steel,99\n"
    problem = replace(PROBLEM, constraints=1)
    assert read(content, problem, value="mass", constraints=("stress",)) == [[0.5, 3, 0, 2, -1]]


def test_names_that_differ_only_in_case_never_share_a_column(read):
    problem = replace(PROBLEM, parameters=(Variable("T", 0, 9), Variable("t", 0, 9)))
    assert read("t,T,value\n1,2,3\n", problem) == [[2, 1, 3]]
    with pytest.raises(InputError, match="no column is headed 'T'"):
        read("t,value\n1,3\n", problem)


def test_a_choice_may_look_like_a_comment_or_be_a_number(read):
    choices = (Variable("bar", 0, 1, choices=("#3", "#4")), Variable("n", 0, 1, choices=(8, 0.5)))
    content = "bar;n;value\n#4;0,50;7\n# 3;8;1\n#3;8,0;6\n"
    assert read(content, replace(PROBLEM, parameters=choices)) == [[1, 1, 7], [0, 0, 6]]


def test_a_log_with_a_failure_a_torn_end_and_a_parameter_named_like_a_column(read):
    log = (
        "id,status,value,start,seconds,worker,constraint_0,start,alloy,reason\n"
        "0,ok,4.5,1e9,1,rank 0,-0.5,0.25,'=tin,\n"
        "1,timeout,nan,1e9,1,rank 1,nan,0.5,steel,no result\n"
        "2,ok,3.5,1e9,1,rank 0,-0.5,0.7"
    )
    variables = (Variable("start", 0, 1), PROBLEM.parameters[2])
    with pytest.warns(UserWarning, match=r"passed over 1 row\(s\) that failed[^,]*$"):
        assert read(log, replace(PROBLEM, parameters=variables, constraints=1)) == [
            [0.25, 2, 4.5, -0.5]
        ]


def test_a_runs_folder_knows_the_parameters_that_were_fixed_in_it(tmp_path):
    old = replace(PROBLEM, parameters=PROBLEM.parameters[:1], fixed={"layers": 4, "load": 3})
    with RunWriter(tmp_path).running(old) as run:
        run.log.write_text("id,status,value,start,seconds,worker,width,reason\n0,ok,7,1,1,a,0.5,\n")
    freed = replace(PROBLEM, parameters=PROBLEM.parameters[:2])
    assert WarmStart(tmp_path).read(freed, Scoring(1)).table.tolist() == [[0.5, 4, 7]]
    with pytest.raises(InputError, match="another value of the fixed load"):
        WarmStart(run.log).read(replace(freed, fixed={"load": 5}), Scoring(1))


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("x,2.5,3,steel,1,3", "whose width is outside its range"),
        ("x,0.5,3.5,steel,1,3", "whose layers is not a whole number"),
        ("x,0.5,3,brass,1,3", "whose alloy is none of its choices"),
        ("x,0.5,3,steel,1,4", "with another value of the fixed load"),
        *((f"x,0.5,3,steel,{cell}", "with no result") for cell in ("", "NaN", "#DIV/0!", "broke")),
        ("Average,0.5,3,steel,1,3", "that sum up the others"),
        ("done in May", "with no point"),
    ],
)
def test_a_row_of_no_use_is_counted_in_a_warning(row, reason, read):
    content = "run,width,layers,alloy,value,load\n" + "".join(
        f"x,{line},\n" for line in BODY.splitlines()
    )
    with pytest.warns(UserWarning, match=rf"1 row\(s\) {reason} \(the first on line 4\)"):
        assert read(content + row) == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("width", "widht"), "no column is headed 'width'. Is it 'widht'"),
        (CLEAN.replace("value", "mass"), "no column is headed 'value'.*'mass'.*warm_start = "),
        (CLEAN.replace("value", "value,width"), "columns 1 and 5 are both headed 'width'"),
        (BODY, "add a header"),
        (HEADER, "no evaluation to start from"),
        (HEADER + "9,3,steel,1\n", "no evaluation.*outside its range"),
        (CLEAN.replace("1.25", "wide"), r"line 3, column 1 \(width\): 'wide'"),
        (CLEAN.replace("7.75", "7.75 kg"), r"line 3, column 4 \(value\): '7.75 kg'"),
        (CLEAN.replace("steel", ""), "line 2, column 3.*empty"),
        (CLEAN.replace("7.75", "7,75"), "line 3 has 5 cells"),
        (CLEAN.replace("7.75", '"7,750"'), "one decimal mark"),
        (HEADER + '1,3,steel,"7,750"\n', "decimals or thousands"),
        (b"PK\x03\x04\0\0", "save it as CSV"),
    ],
)
def test_it_is_refused_with_the_cause(content, message, read):
    with pytest.raises(InputError, match=f"earlier.csv: .*{message}"):
        read(content)
