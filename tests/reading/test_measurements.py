"""The data of a fit, as people save them, and the residuals that they give."""

import numpy as np
import pytest

from rro_ng import InputError
from rro_ng.reading.measurements import read_measurements

CLEAN = "Time (s),Level (m),Flow,sd\n0,1.5,7,0.5\n0.5,2.25,,0.25\n2,4,9,2\n"
#: The level is 1 + 2 t, at times of the solver's own.
SIMULATED = {"time": np.array([0, 0.3, 1.1, 2]), "level": np.array([1, 1.6, 3.2, 5])}
KEYS = {"data": "m.csv", "compare": {"level": "Level (m)"}, "along": {"time": "Time (s)"}}


@pytest.fixture
def read(tmp_path):
    def call(content=CLEAN, **keys):
        (tmp_path / "m.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_measurements(KEYS | keys, tmp_path)

    return call


SAME = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "title": "Tank 3, filled on 2026-01-02\n\n,,,\n" + CLEAN + ",,,\nby hand\n",
    "units": CLEAN.replace("sd\n", "sd\ns,m,l/s,m\n"),
    "gaps": CLEAN + "3,,1,\n4,n/a\n5,NaN,,\n6,#N/A\nMean,2.5,8,1\n",
    "mark": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
}


@pytest.mark.parametrize("form", SAME)
def test_it_reads_as_the_clean_file(form, read):
    assert read(SAME[form]).residuals(SIMULATED) == pytest.approx([-0.5, -0.25, 1])
    assert read(SAME[form]).keys["digest"] == read().keys["digest"]


def test_sigma_several_series_and_a_falling_axis(read):
    assert read(sigma=0.5).residuals(SIMULATED) == pytest.approx([-1, -0.5, 2])
    data = read(sigma="sd", compare={"level": "Level (m)", "time": "Flow"})
    falling = {name: series[::-1] for name, series in SIMULATED.items()}
    assert data.residuals(falling) == pytest.approx([-1, -1, 0.5, -14, -3.5])


def test_row_by_row_a_gap_keeps_its_place(read):
    data = read(along={}, compare={"level": "Flow"})
    assert data.residuals({"level": [1, 2, 3]}).tolist() == [-6, -6]
    with pytest.raises(InputError, match=r"has 4 row.*m.csv has 3: .*give along"):
        data.residuals(SIMULATED)
    assert (
        read("Flow\n1,5\n2,25\n", along={}, compare={"a": "Flow"}).residuals({"a": [2, 3]})[1]
        == 0.75
    )


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ([0, 0.3, 1.1, 1.99], "reach past the simulated range: time runs from 0 to 2 .* 1.99"),
        ([0.1, 0.3, 1.1, 2], "reach past"),
        ([0, 1.1, 0.3, 2], "only rise or only fall"),
        ([0, 2], "level has 4 row"),
    ],
)
def test_nothing_is_extrapolated_or_guessed(time, message, read):
    with pytest.raises(InputError, match=message):
        read().residuals(SIMULATED | {"time": np.array(time)})


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (CLEAN.replace("Level", "Levle"), {}, r"no column is headed 'Level \(m\)'. Is it 'Levle"),
        (CLEAN.replace("Level (m)", "Level (cm)"), {}, "no column is headed"),
        (CLEAN.replace("2.25", "2.25 m"), {}, "line 3, column 2.*'2.25 m'"),
        (CLEAN.replace("1.5", "l.5"), {}, "line 2, column 2"),
        (CLEAN.replace("\n0.5,", "\n,"), {}, "line 3 has a measurement but no 'Time"),
        (CLEAN.replace("\n2,4,9", "\n#REF!,4,ok"), {}, "line 4 has a measurement but no"),
        (CLEAN.replace("2.25", "2,25"), {}, "line 3 has 5 cells"),
        (CLEAN.replace("2.25", '"2,250"'), {}, "one decimal mark"),
        (CLEAN.replace("0.25", "0"), {"sigma": "sd"}, "line 3 needs a 'sd' above 0"),
        (CLEAN[:27], {}, "has no numbers"),
        (CLEAN, {"sigma": -1}, "sigma must be"),
        (CLEAN, {"compare": "level"}, "pairs an output with a heading"),
        (CLEAN, {"data": "none.csv"}, "none.csv: No such file"),
    ],
)
def test_it_is_refused_with_the_cause(content, keys, message, read):
    with pytest.raises(InputError, match=message):
        read(content, **keys)
