"""Each flag of `rro-ng minimize` does what its argument of `minimize` does."""

import json
from pathlib import Path

import pytest
from promises.common import column, rows_of

from rro_ng import minimize

MODEL = """
def loss(x, scale=1, level=0):
    return scale * ((x - 1) ** 2).sum(axis=-1) + level


def limited(x):
    return loss(x), x[0]


def impossible(x):
    return loss(x), 2.0


def fragile(x):
    if x[0] > 2:
        raise RuntimeError("tangled")
    return loss(x)
"""
FLAGS = "--bounds=-5:5 --dim 2 --budget 90 --json"


@pytest.mark.parametrize(
    ("name", "flags", "arguments"),
    [
        ("loss", "", {}),
        ("loss", "--seed 5", {"rng": 5}),
        (
            "loss",
            "--algorithm PHO --set population=7",
            {"method": "PHO", "options": {"population": 7}},
        ),
        ("loss", "--arg 2 --arg -3", {"args": (2, -3)}),
        ("loss", "--arg 1 --arg -9 --target 0", {"args": (1, -9), "target": 0}),
        ("loss", "--algorithm PHO --max-iterations 1", {"method": "PHO", "max_iterations": 1}),
        ("loss", "--integrality 1,0", {"integrality": [True, False]}),
        ("loss", "--step 0.1", {"step": 0.1}),
        ("loss", "--noisy", {"noisy": True}),
        ("loss", "--vectorized", {"vectorized": True}),
        ("loss", "--asynchronous --target 9", {"asynchronous": True, "target": 9}),
        (
            "loss",
            "--threads 9 --fill-idle --set population=4",
            {"threads": 9, "fill_idle": True, "options": {"population": 4}},
        ),
        ("limited", "--constraints 1", {"constraints": 1}),
        ("fragile", "--on-error skip", {"on_error": "skip"}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_flag_gives_the_result_of_its_argument(name, flags, arguments, cli):
    Path("model.py").write_text(MODEL)
    exec(MODEL, model := {})
    expected = minimize(model[name], [(-5, 5)] * 2, **{"budget": 90, "rng": 0} | arguments)
    found = json.loads(cli(f"minimize model.py:{name}", FLAGS, flags).out)
    assert found["x"] == expected.x.tolist()
    for field in ("fun", "nfev", "nfail", "nit", "success", "constr_violation"):
        assert found[field] == getattr(expected, field)


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("model.py:loss --target -1", 0),
        ("model.py:impossible --constraints 1", 1),
        ("model.py:fragile", 1),
        ("model.py:absent", 2),
        ("model.py:loss --algorithm Absent", 2),
    ],
)
def test_the_exit_status_tells_a_failure_from_a_refusal(words, status, cli):
    Path("model.py").write_text(MODEL)
    cli("minimize", words, FLAGS, status=status)


def test_the_log_and_checkpoint_flags_resume_a_shifted_function(cli):
    flags = "minimize sphere --dim 2 --shift 3 --log log.csv --checkpoint run.ckpt --json --quiet"
    cli(flags, "--budget 10")
    first = rows_of("log.csv")
    done = cli(flags, "--budget 25")
    result, rows = json.loads(done.out), rows_of("log.csv")
    assert rows[:10] == first and len(rows) == 25 and Path("run.ckpt").exists() and not done.err
    assert result["fun"] == min(column(rows, "value"))
    assert result["fun"] == pytest.approx(sum((x - 3) ** 2 for x in result["x"]))
