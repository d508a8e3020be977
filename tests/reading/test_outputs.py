"""Named outputs, in text as solvers write it."""

import math
import tracemalloc

import numpy as np
import pytest

from rro_ng.reading.outputs import labels, scanner
from rro_ng.reading.outputs.entries import read_output
from rro_ng.reading.outputs.output import Missing

NAN = math.nan


def scan(content, **keys):
    reader = scanner.Scanner([read_output("it", keys)])
    content = content.encode() if isinstance(content, str) else content
    for start in range(0, len(content), 7):
        reader.add(content[start : start + 7])
    return reader.finish()["it"]


@pytest.fixture(params=[2**20, 128], ids=["one block", "many blocks"])
def blocks(request, monkeypatch):
    monkeypatch.setattr(scanner, "BLOCK_BYTES", request.param)


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("gain                =  3.579454e+01 at=  1e4", 35.79454),
        ("step 3, gain: -1.5D+02 dB.", -150),
        ("gain 0.25+103", 0.25e103),
        ("gain-2.5", -2.5),
        ("\x1b[1mgain\x1b[0m = \N{MINUS SIGN}4.", -4),
        ("gain = 3, error = 1e-3", 3),
        ("gain = NaN", NAN),
        ("gain  ********", NAN),
        *(
            (line, 7)
            for line in (
                "gain2 = 5",
                "loop_gain = 5",
                "gain margin = 5",
                "gain information",
                "gain =\n5 iterations",
                "gain 2026-01-02",
                "*** gain ***",
                "meas ac gain when vdb(out)=-84.49 fall=1 failed!",
                "Error: no convergence for gain: 50 iterations",
                "measurement of gain 2 failed",
            )
        ),
    ],
)
def test_the_last_number_after_a_label(line, value):
    np.testing.assert_equal(scan(f"gain = 7\n{line}\nend\n", after="gain").value, value)


REPORT = """\
 Größe 12

 stresses (elem, integ.pnt.,sxx) for set A and time  0.1000000E+01

   1   1  9.000000E+00

 stresses (elem, integ.pnt.,sxx) for set A and time  0.2000000E+01

   1   1  1.500000D+02
   1   2 -2.500000E+00

   2   1  0.100000-101

 total  volume for set A and time  0.2000000E+01

   1.2E+05
 P = 1
 P =
   2.5 W
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_each_kind_with_its_line_in_any_encoding(encoding, blocks):
    def found(**keys):
        reading = scan(REPORT.replace("\n", "\r\n").encode(encoding), **keys)
        return np.asarray(reading.value).tolist(), reading.line

    assert found(after="Größe") == (12, 1)
    assert found(pattern=r"^ P =\s+(\S+)") == (2.5, 19)
    assert found(column=3) == ([9], 5)
    assert found(after="stresses", column="sxx") == ([150, -2.5, 1e-102], 9)
    assert found(after="stresses", column=-1, row=2) == (-2.5, 10)
    assert found(after="stresses", column=2, row=-3) == (1, 9)
    assert found(after="total volume", column=1, row=-1) == (1.2e5, 16)


TABLES = {
    "commas": "t,level\n0,1.5\n1,-2.5\n",
    "quotes": '"t","Level (m)"\n"0","1.5"\n"1","-2.5"',
    "decimal commas": "t;level;\n0;1,5;\n1;-2,5;\n",
    "decimal commas and tabs": "t\tlevel\n0\t1,5\n1\t-2,5\n",
    "comment and units": "run 7\n# t (s) level (m)\n0 1.5\n1 -2.5\n# end\n3 4\n",
    "rules": "*****\nthe time   level\n[s]   [m]\n---  ---\n0 1.5\n1 -2.5\n*****\n3 4\n",
    "text cells": 'case,level\nwing,1.5\n"a, b",-2.5\ndone\n3,4\n',
    "text cells and tabs": "case\tlevel\nleft wing\t1.5\ntail\t-2.5\n",
    "dashes": "The step level\n-------- -----\n0        1.5\n1        -2.5\n",
    "banners": "--- 1 ---\nt level\n0 1.5\n1 -2.5\n-- 2\n3 4\n12 steps\n",
    "total": "t,level\n0,1.5\n1,-2.5\ntotal,-1\n",
    "bars": "| t | level |\n|---|---|\n| 0 | 1.5 |\n| 1 | -2.5 |\n",
    "touching": "t level\n0.0E+00 1.5E+00\n1.0E+00-2.5E+00\n",
    "pages": "t level\n---\n0\t1.5\t\n\f\nt level\n---\n1\t-2.5\t\n\nt level\n3 4\n",
}


@pytest.mark.parametrize("form", TABLES)
def test_a_column_by_its_heading_or_number(form):
    for column in ("level", 2, -1):
        assert scan(TABLES[form], column=column).value.tolist() == [1.5, -2.5]


@pytest.mark.parametrize(
    "form", ["{} {:.3E}", "{},{:.3E}", '"{}";"{:.3E}";', "{}\t{:.3E}\t", "{}{:+.3E}", "{} | {:.3E}"]
)
@pytest.mark.parametrize("letters", [".E", ".D", ",E"])
def test_many_rows_at_once_read_as_they_do_one_by_one(form, letters, blocks):
    mark, exponent = letters if form[2] in " \t" and "|" not in form else (".", letters[1])
    lines = [form.format(n, n / 4 - 3).replace(".", mark).replace("E", exponent) for n in range(30)]
    content = "\n".join(["title", *lines[:20], "", *lines[20:], "end", *lines])
    assert scan(content, column=2).value.tolist() == [n / 4 - 3 for n in range(30)]
    assert scan(content, column=2, row=13)[:2] == (0, 14) == scan(content, column=-1, row=-18)[:2]


def test_an_overflow_or_an_empty_cell_is_nan_and_shifts_nothing():
    np.testing.assert_equal(scan("1 ****** 3\n4 5.0****\n", column=3).value, [3, NAN])
    np.testing.assert_equal(scan("a,b,c\n1,2,\n1,,3\n4,5,n/a", column=3).value, [NAN, 3, NAN])


@pytest.mark.parametrize("cell", ["(2.25)", "2.25-", "<0.1", "--", "n/a"])
@pytest.mark.parametrize("separator", [" ", ",", ";"])
@pytest.mark.parametrize("row", [0, 1])
def test_an_odd_cell_does_not_end_a_table_that_has_no_header(cell, separator, row):
    cells = [["1", "2", "3"], ["4", "5", "6"], ["7", "8", "9"]]
    cells[row][1] = cell
    content = "\n".join([*map(separator.join, cells), "3 steps done", "0 0 0"])
    assert scan(content, column=3).value.tolist() == [3, 6, 9]
    assert np.isnan(scan(content, column=2).value).tolist() == [n == row for n in range(3)]


def test_a_cell_that_is_empty_throughout_shifts_nothing_between_tabs():
    content = "t\tnote\tlevel\n" + "".join(f"{n}\t\t{n / 2}\n" for n in range(40))
    assert scan(content, column=3).value.tolist() == [n / 2 for n in range(40)]


def test_a_list_of_headings_may_leave_out_the_column_of_nodes():
    content = " displacements (vx,vy) for set A\n\n  7  1.5E+00  2.5E+00\n"
    assert scan(content, after="displacements", column="vx", row=1).value == 1.5
    assert isinstance(scan("f(x,y)\n0 1 2.5\n", column="x"), Missing)


def test_a_label_that_each_page_repeats_gives_all_pages_of_the_last_table(blocks):
    def pages(sign):
        rows = [f"{n}\t{sign * n}.5\t\n" for n in range(30)]
        heading = "Index  v(out)\n-------------\n"
        return "\f\n".join(heading + "".join(rows[n : n + 10]) for n in (0, 10, 20))

    found = scan(f"{pages(-1)}\f\n{pages(1)}", after="v(out)", column=2)
    assert (found.value.tolist(), found.line) == ([n + 0.5 for n in range(30)], 42)


DOCUMENT = '{"a": {"drag": 0}}\nstep 2\n{\n "a": {\n  "drag": 1.5, "b.c": [4, "5", null]}}\nbye\n'


def test_keys_of_the_last_json_document(blocks):
    assert scan(DOCUMENT, key="a.drag")[:2] == (1.5, 5)
    assert scan(DOCUMENT, key="a.b.c.0").value == 4 == scan(DOCUMENT, key="a.b.c[-3]").value
    np.testing.assert_equal(scan(DOCUMENT, key="a.b.c").value, [4, 5, NAN])


@pytest.mark.parametrize(
    ("content", "keys", "cause"),
    [
        ("nothing", {"after": "gain"}, "'gain' does not stand there"),
        ("\nGain = 3", {"after": "gain"}, "nearest is line 2, 'Gain = 3'"),
        ("gain.... 3", {"after": "gain"}, "Lengthen the label"),
        ("t v\n1 2\n", {"column": "level"}, "from 1 to 2 under 't v'"),
        ("gain = 1,5", {"after": "gain"}, "decimals or thousands"),
        ("P = high", {"pattern": r"P = (\S+)"}, "gives 'high' on line 1"),
        ("meas P=3 failed!", {"pattern": r"P=(\S+)"}, "matches nothing"),
        ("1 2\nstresses\nnone", {"after": "stresses", "column": 1}, "no table .* line 2"),
        ("*ERROR in stresses\n1 2", {"after": "stresses", "column": 1}, "no table"),
        ("1 2\n", {"column": 3}, "only 2 column"),
        ("1 2\n", {"column": 1, "row": -2}, "only 1 row"),
        ("1 2 3\n4 5", {"column": -1}, "line 2 has 2 number"),
        ("t level\n1 2\n", {"column": "levle"}, "Is it 'level'"),
        (DOCUMENT, {"key": "a.darg"}, "Did you mean 'drag'"),
        (DOCUMENT, {"key": "a.b.c.2"}, "holds null"),
        (DOCUMENT[:50], {"key": "a.drag"}, "damaged on line 5"),
    ],
)
def test_a_missing_output_has_its_cause(content, keys, cause):
    found = scan(content, **keys)
    with pytest.raises(Missing, match=cause):
        raise found


def test_a_pattern_cannot_hang(monkeypatch):
    monkeypatch.setattr(labels, "PATTERN_SECONDS", 0.05)
    assert "took over" in str(scan("a" * 100 + "!", pattern="(a|aa)+$"))


def test_a_long_file_is_read_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(scanner, "BLOCK_BYTES", 2**12)
    keys = {"a": {"after": "end"}, "b": {"column": 2, "row": -1}, "c": {"pattern": "end (.)"}}
    reader = scanner.Scanner([read_output(name, entry) for name, entry in keys.items()])
    tracemalloc.start()
    for _ in range(500):
        reader.add((b"1" + b" " * 500 + b"2\n") * 10)
    reader.add(b"3 4\nend 5")
    found, peak = reader.finish(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [each[:2] for each in found.values()] == [(5, 5002), (4, 5001), (5, 5002)]
    assert peak < 500_000  # a fifth of the text
