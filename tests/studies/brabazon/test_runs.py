"""The runs of Brabazon's study keep to his protocol, and give his means."""

import numpy as np
import pytest

from rro_ng.registry import TABLES_READING
from rro_ng.studies import brabazon
from rro_ng.studies.brabazon import runs
from rro_ng.studies.measures import published
from rro_ng.studies.protocol import Cell, Replicate


def test_all_192_cells_have_30_runs_under_each_reading():
    cells = runs.cells(quick=False)
    for reading in runs.READINGS:
        assert {
            runs.cell_of(reading, row["function"], int(row["dimension"]), row["algorithm"])
            for row in published("brabazon")
        } <= set(cells)
    assert set(brabazon.EXPERIMENT.parts.values()) == {30}


def test_the_iterations_are_table_5s_and_the_options_the_readings(monkeypatch):
    def arguments(part, algorithm):
        def refuse(function, bounds, method, max_iterations, options, **_):
            raise LookupError(method, max_iterations, options)

        monkeypatch.setattr(runs, "minimize", refuse)
        with pytest.raises(LookupError) as call:
            runs.measure(Replicate(Cell(part, "DeJong", 20, algorithm), 0, 0, False, None))
        return call.value.args

    table_5 = [500, 500, 500, 500, 1000, 250, 1000, 250, 500, 500, 500, 500, 500, 5000]
    for name, iterations in zip(runs.VARIANTS, table_5, strict=True):
        assert arguments("written", name) == (name, iterations, {})
        assert arguments("tables", name) == (name, iterations, TABLES_READING)
    probe = arguments("probes", "RRO10, perceptions in a ball")
    assert probe == ("RRO10", 500, TABLES_READING | {"shape": "ball"})
    assert arguments("pso", "PSO") == ("InertiaPSO", 60_000, {})
    method, iterations, options = arguments("rs", "RS")
    assert (method, iterations * options["population"]) == ("UniformSearch", 60_000 * 30)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "algorithm", "count", "factor"),
    [("rs", "RS", 12, 1.1), ("tables", "RRO0", 8, 2), ("tables", "RRO12", 8, 2)],
)
def test_the_published_dejong_means(part, algorithm, count, factor):
    cell = Cell(part, "DeJong", 20, algorithm)
    bests = [runs.measure(Replicate(cell, n, n, False, None))["best"] for n in range(count)]
    paper = next(row for row in published("brabazon") if row["algorithm"] == algorithm)
    assert 1 / factor < np.mean(bests) / float(paper["mean"]) < factor
