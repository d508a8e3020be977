"""Numbers as programs print them, and output of any length."""

import math
import tracemalloc

import numpy as np
import pytest

from rro_ng.evaluation.programs.transcript import KEPT_BYTES, Transcript
from rro_ng.reading.printed_numbers import read_numbers

NAN, INF = math.nan, math.inf


@pytest.mark.parametrize(
    ("line", "numbers"),
    [
        ("1.5D+02", [150]),
        ("-.25d-1 +3. 1Q2", [-0.025, 3, 100]),
        ("0.1234+105 0.5-101", [0.1234e105, 0.5e-101]),
        ("1.0E+00-2.5E-01-3.0E+00", [1, -0.25, -3]),
        ("12.500-100.250", [12.5, -100.25]),
        ("1,2.5, 3 ,4;5\t6,", [1, 2.5, 3, 4, 5, 6]),
        ("NaN -nan -nan(ind) 1.#QNAN NaNQ NA", [NAN] * 6),
        ("******** 2.0 1.50******", [NAN, 2, 1.5, NAN]),
        ("Infinity -inf +Inf -1.#INF", [INF, -INF, INF, -INF]),
        ("[1.5, -2]", [1.5, -2]),
        ("(1.5, -2)", [1.5, -2]),
        ("[1] 3.25 7", [3.25, 7]),
        ("0.30000000000000004", [0.1 + 0.2]),
    ],
)
def test_it_is_read(line, numbers):
    np.testing.assert_array_equal(read_numbers(line), numbers)


@pytest.mark.parametrize(
    "line",
    ["", "error in step 12", "f = 1.5", "1.5 kg", "2026-01-02", "1.2.3", "1,,2", "1_0", "3*1.5"],
)
def test_it_is_no_result(line):
    assert read_numbers(line) is None


def transcribe(path, chunks):
    transcript = Transcript(path)
    for chunk in chunks:
        transcript.add(chunk)
    transcript.close()
    return transcript.last_line()


@pytest.mark.parametrize(
    "content",
    [
        b"7\r\n1.5 2\r\n\r\n  \r\n",
        b"10%\r50%\r1.5 2",
        b"\xff\xfe\n\x1b[32m1.5 2\x1b[0m\n\x1b[0m\n",
        b"\xef\xbb\xbf1.5 2\n",
    ],
)
def test_the_last_line_that_is_not_blank(content, tmp_path):
    assert transcribe(tmp_path / "out", (bytes([byte]) for byte in content)) == "1.5 2"
    assert (tmp_path / "out").read_bytes() == content


def test_long_output_keeps_both_ends_in_bounded_memory(tmp_path):
    chatter = (b"residual 0.1234\n" * 4096 for _ in range(1600))  # 100 MiB
    blanks = (b"\n" * 2**16 for _ in range(64))
    tracemalloc.start()
    line = transcribe(tmp_path / "out", (c for part in (chatter, [b"4.5\n"], blanks) for c in part))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    stored = (tmp_path / "out").read_bytes()
    assert line == "4.5" and peak < 8 * KEPT_BYTES
    assert f"[{98 * 2**20 + 4:,} bytes left out]".encode() in stored and stored.endswith(b"4.5\n")
    assert len(stored) < 2 * KEPT_BYTES + 100


def test_output_within_the_cap_is_stored_whole(tmp_path):
    chunks = [bytes([65 + n]) * 100_000 for n in range(20)]
    transcribe(tmp_path / "out", chunks)
    assert (tmp_path / "out").read_bytes() == b"".join(chunks)


def test_the_end_of_an_overlong_line_is_no_number(tmp_path):
    assert read_numbers(transcribe(tmp_path / "out", [b"x", b"0" * KEPT_BYTES, b"1\n"])) is None
