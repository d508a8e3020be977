"""The report of a run with several objectives, on fronts that can be worked out on paper."""

import base64
import csv
import io
import re

import numpy as np
import pytest
from made_up_runs import NAN, row, write_run
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from rro_ng.report.run import plots
from rro_ng.report.run.front import MOST_LISTED, ShownFront, plot_front
from rro_ng.report.run.sentences import facts
from rro_ng.storage.description import Aim, Variable

AIMS = (Aim("mass"), Aim("<b>stiffness", maximize=True))
#: As losses from 0 to 1, the front is (0, 1), (0.25, 0.25) and (1, 0).
DESIGNS = [(30, 400), (50, 500), (10, 100), (20, 400), (5, NAN)]


def write(tmp_path, designs, aims=AIMS, broken=(), **more):
    """Each design's width is its row. Those in `broken` are not feasible."""
    rows = [
        row(values[0], number, outputs=values, g=[1 if number in broken else -1])
        for number, values in enumerate(designs)
    ]
    columns = [f"objective_{number}" for number in range(len(aims))]
    return write_run(
        tmp_path / "run", rows, columns=columns, objectives=aims, constraints=1, **more
    )


def test_the_front_follows_each_objectives_direction_and_has_only_feasible_points(tmp_path):
    front = ShownFront(write(tmp_path, [*DESIGNS, (1, 900)], broken=[5]))
    assert [(design.id, front.note(place)) for place, design in enumerate(front.designs)] == [
        (102, "lowest mass"),
        (103, "knee"),
        (101, "highest <b>stiffness"),
    ]


def test_the_hypervolume_grows_by_the_area_that_each_point_adds(tmp_path):
    counts, shares = ShownFront(write(tmp_path, DESIGNS)).hypervolumes(np.arange(5))
    areas = np.cumsum([0.6 * 0.85, 0.1 * 0.25, 0.5 * 0.1, 0.25 * 0.75, 0])
    assert counts.tolist() == [1, 2, 3, 4, 5]
    np.testing.assert_allclose(shares, areas / areas[-1])


def test_the_returned_front_may_have_points_of_a_warm_start(tmp_path):
    entries = [
        {"x": {"width": 3}, "fun": [20, 400], "outputs": {}},
        {"x": {"width": 9}, "fun": [8, 200], "outputs": {}},
    ]
    front = ShownFront(write(tmp_path, DESIGNS, result={"fun": None, "front": entries}, earlier=1))
    assert [(design.id, design.value) for design in front.designs] == [(None, 8), (103, 20)]


@pytest.mark.slow
def test_each_dot_of_the_front_links_to_its_parameters(tmp_path, cli):
    write(tmp_path, DESIGNS)
    assert re.search(r"2 +103 +20 +400 +3 +knee", cli("report run").out)
    page = (tmp_path / "run/report/report.html").read_text()
    assert "<b>" not in page and "<script" not in page
    picture = re.search(r'objectives" src="data:image/png;base64,(.*?)"', page)[1]
    pixels = imread(io.BytesIO(base64.b64decode(picture)))[..., :3]
    spots = re.findall(r'href="#point-(\d)" style="left: (.*?)%; top: (.*?)%" title="([^"]*)', page)
    assert [(number, re.search("width: (.*)", tip)[1]) for number, _, _, tip in spots] == [
        ("1", "2"),
        ("2", "3"),
        ("3", "1"),
    ]
    for number, left, top, _ in spots:
        y, x = (np.array([top, left], dtype=float) / 100 * pixels.shape[:2]).astype(int)
        assert pixels[y, x].tolist() == list(to_rgb(plots.STAR["c"]))  # all three are marked
        assert f'<tr id="point-{number}">' in page
    with (tmp_path / "run/report/front-points.csv").open() as file:
        assert [each["width"] for each in csv.DictReader(file)] == ["2.0", "3.0", "1.0"]


def test_more_objectives_are_drawn_in_pairs(tmp_path):
    summary = write(tmp_path, np.eye(3).tolist(), aims=tuple(map(Aim, "abc")))
    figure, spots = plot_front(summary, ShownFront(summary))
    assert [axes.get_xlabel() + axes.get_ylabel() for axes in figure.axes] == ["ab", "ac", "bc"]
    assert len(spots) == 9


def test_a_point_of_the_front_covers_its_own_dot_among_choices(tmp_path):
    widths = Variable("width", 0, 4, choices=(0, 1, 2, 3, 4))
    summary = write(tmp_path, DESIGNS, parameters=[widths])
    (axes,) = plots.plot_parameters(summary, [0], ShownFront(summary).designs).axes
    dots = {line.get_label(): line.get_xydata().tolist() for line in axes.lines}
    assert dots["front"] == [dots["feasible"][row] for row in (2, 3, 1)]


def test_the_page_says_which_limits_the_front_meets(tmp_path):
    assert facts(write(tmp_path, DESIGNS), None)["Limits"] == "constraint_0 <= 0"


def test_a_large_front_is_listed_in_part_with_its_ends_and_knee(tmp_path):
    x = np.linspace(0, 1, 1001)
    front = ShownFront(write(tmp_path, np.column_stack([x, np.sqrt(x)]).tolist()))
    assert {0, 250, 1000} <= set(front.listed()) and len(front.listed()) <= MOST_LISTED + 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("designs", "broken", "text"),
    [
        ([], [], "No evaluation has given a value"),
        ([(1, 2), (2, np.inf)], [0], "There is no front"),
        ([(2, 7), (1, 7), (1, 7)], [], "The front has 1 point"),
        ([(-1.7e308, -1.7e308), (1.7e308, 1.7e308)], [], "The front has 2 point"),
    ],
)
def test_a_front_with_little_to_show_still_gets_its_page(designs, broken, text, tmp_path, cli):
    write(tmp_path, designs, broken=broken)
    assert text in cli("report run").out
