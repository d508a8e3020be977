"""The evaluation log: what is written, what is read back, and which files are refused."""

import csv
import os
import time

import numpy as np
import pytest
from helpers import BOX, bowl, fingerprint, tree

from rro_ng import InputError, minimize
from rro_ng.errors import EvaluationFailed
from rro_ng.evaluation.objective import evaluation_id
from rro_ng.storage.log import read_log
from rro_ng.storage.log_format import guarded, plain_text

RUN = {"bounds": BOX, "budget": 40, "rng": 0}


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log.csv"


def test_each_row_is_on_disk_before_the_next_evaluation(log):
    seen = []

    def fun(x):
        seen.append((evaluation_id(), log.read_text().count("\n") - 1, x.tolist()))
        if x[0] > 3:
            raise EvaluationFailed('=SUM(A1), "quoted"\nand more', status="timeout")
        return bowl(x), x[1]

    began = time.time()
    result = minimize(fun, **RUN, constraints=1, integrality=[0, 0, 1], on_error="skip", log=log)
    with log.open(newline="") as file:
        header, *rows = csv.reader(file)
    assert ",".join(header) == "id,status,value,start,seconds,worker,constraint_0,x0,x1,x2,reason"
    for number, (row, (told, on_disk, x)) in enumerate(zip(rows, seen, strict=True)):
        assert int(row[0]) == told == on_disk == number
        assert [float(row[7]), float(row[8]), int(row[9])] == x
        assert began - 1 < float(row[3]) + float(row[4]) < time.time() + 1
        if x[0] > 3:
            assert [*row[1:3], row[10]] == ["timeout", "nan", '\'=SUM(A1), "quoted" and more']
        else:
            assert [row[1], float(row[2]), float(row[6]), row[10]] == ["ok", bowl(x), x[1], ""]
    table = read_log(log)
    assert table.statuses.count("timeout") == result.nfail > 0
    assert set(table.reasons) == {"", '=SUM(A1), "quoted" and more'}
    assert table.constraints.shape == (40, 1) and list(table.parameters) == ["x0", "x1", "x2"]
    assert table.parameters["x1"].tolist() == [x[1] for *_, x in seen]
    assert evaluation_id() is None


def test_a_log_changes_no_result_and_keeps_batches_whole(log):
    sizes = []
    logged = minimize(lambda x: sizes.append(len(x)) or bowl(x), **RUN, vectorized=True, log=log)
    assert fingerprint(logged) == fingerprint(minimize(bowl, **RUN)) and sizes == [30, 10]
    assert read_log(log).ids.tolist() == list(range(40))


@pytest.mark.parametrize("text", ["=1+1", " @x", "+1", "-A1", "'quoted", "plain", "-1.5e3", ""])
def test_text_stays_text(text):
    assert plain_text(guarded(text)) == text
    assert guarded(text).startswith("'") == (text not in ("plain", "-1.5e3", ""))


def test_the_reader_tells_text_from_numbers_and_passes_over_a_torn_line(log):
    rows = [f"{n},ok,1,2,3,w,{n % 2},{'steel' if n == 5000 else 7},\n" for n in range(5001)]
    log.write_text(f"id,status,value,start,seconds,worker,value,alloy,reason\n{''.join(rows)}9,o")
    table = read_log(log)
    assert table.parameters["value"].sum() == 2500 and table.values.sum() == 5001
    assert table.parameters["alloy"] == ["7"] * 5000 + ["steel"]
    assert read_log(log, text_columns=["value"]).parameters["value"][:2] == ["0", "1"]
    log.write_bytes(log.read_bytes().replace(b",w,", b",\xe9,"))
    with pytest.raises(InputError, match="line 2 is not a row of 9 cells in UTF-8"):
        read_log(log)
    log.write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match="first line is not id,status"):
        read_log(log)


@pytest.mark.parametrize(("separator", "encoding"), [(";", "cp1252"), ("\t", "utf-16")])
def test_a_log_that_a_spreadsheet_saved_is_a_warm_start(separator, encoding, log):
    rows = [
        "id|status|value|start|seconds|worker|constraint_0|x0|x1|Größe|reason",
        "0|ok|-2,5|1,8E+09|0,01|main|-1|0,5|-1,25E-03|2",
        "1|ok|-7|1,8E+09|0,01|main|1|1|1|1|",
        '2|failed|nan|1,8E+09|0,01|main|nan|1|1|1|"no mesh; 3,5 mm"',
    ]
    log.write_bytes("\r\n".join(rows).replace("|", separator).encode(encoding))
    assert read_log(log).reasons == ["", "", "no mesh; 3,5 mm"]
    with pytest.warns(UserWarning, match=r"1 point\(s\) with no result"):
        result = minimize(lambda x: (0, 0), RUN["bounds"], budget=1, constraints=1, warm_start=log)
    assert (result.fun, result.x.tolist()) == (-2.5, [0.5, -0.00125, 2])


def test_a_log_that_an_editor_saved_still_resumes(log):
    minimize(bowl, **RUN, log=log)
    log.write_bytes(b"\xef\xbb\xbf" + log.read_bytes().replace(b"\n", b"\r\n").rstrip())
    longer = RUN | {"budget": 50}
    assert fingerprint(minimize(bowl, **longer, log=log)) == fingerprint(minimize(bowl, **longer))
    assert read_log(log).ids.tolist() == list(range(50))


@pytest.mark.parametrize(
    ("spoil", "changes", "cause"),
    [
        (lambda text: "my thesis", {}, "not an evaluation log"),
        (lambda text: text.replace(",", ";"), {}, "not an evaluation log"),
        (lambda text: text.replace("\n3,ok", "\n3,"), {}, "line 5 is not a row"),
        (lambda text: text.replace("x1", "width"), {}, "column 'width' where this run has 'x1'"),
        (None, {"bounds": BOX[:2]}, "1 more coordinate"),
        (None, {"bounds": [(-5, 6)] * 3}, r"bounds\[0\]"),
        (None, {"constraints": 2}, "with 0 constraint.*this one has 2"),
        (None, {"integrality": [0, 1, 0]}, r"integers at the coordinates: none.*\[1\]"),
        (None, {"rng": 1}, "seed 0, not 1"),
        (None, {"x0": [0, 0, 0]}, "x0"),
        (None, {"method": "PHO"}, "algorithm RRO, not PHO"),
    ],
)
def test_a_file_that_is_not_this_runs_log_is_refused_and_left(spoil, changes, cause, log):
    minimize(bowl, **RUN, log=log)
    if spoil:
        log.write_text(spoil(log.read_text()))
    before = tree(log.parent)
    with pytest.raises(InputError, match=f"cannot use the log .*{cause}"):
        minimize(lambda x: 1 / 0, **RUN | changes, log=log)
    assert tree(log.parent) == before


def test_places_that_cannot_hold_a_log(log, tmp_path):
    with pytest.raises(InputError, match="name two files"):
        minimize(bowl, **RUN, log=log, checkpoint=log)
    with pytest.raises(InputError, match="not a plain file"):
        minimize(bowl, **RUN, log=tmp_path)
    (tmp_path / "log.csv.state").write_text("mine")
    with pytest.raises(InputError, match="not a checkpoint"):
        minimize(bowl, **RUN, log=log)
    assert tree(tmp_path) == {"log.csv.state": b"mine"}


def test_a_full_disk_delays_rows_and_ends_no_run(log, monkeypatch):
    write, calls = os.write, []

    def full_for_a_while(descriptor, data):
        if 5 < len(calls) < 20:
            raise OSError(28, "No space left on device")
        return write(descriptor, data[:50])

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="No space left") as said:
        patch.setattr(os, "write", full_for_a_while)
        minimize(lambda x: calls.append(1) or bowl(x), **RUN, log=log)
    assert len(said) == 1 and np.array_equal(read_log(log).ids, range(40))
