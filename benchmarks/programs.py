"""rro-ng's own cost for an evaluation by an external program, and its memory under chatter.

    python benchmarks/programs.py

The program is a shell script that prints its argument, so nearly all of the time is overhead. Our
cost is a whole `rro-ng run`, with its search, log, checkpoint and folders, less starting the same
program as often with `subprocess.run`. It is this process's processor time, and but for one row the
search fits no model. With a table, the program copies one into its folder, and two series and one
number are read from it, stored and scored.
"""

import contextlib
import io
import itertools
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import Bars

import rro_ng
from rro_ng.adapters.cli import main as rro_ng_command

EVALUATIONS = 200
PARAMETERS = 10
CHATTER_BYTES = 2 * 1024**3

TABLE_KEYS = """\
minimize = "mass + max(abs(sxx)) * x1"
constraints = ["max(abs(syy)) <= 250"]
[outputs]
mass = { after = "mass" }
sxx = { file = "job.dat", after = "stresses", column = 3 }
syy = { file = "job.dat", after = "stresses", column = 4 }
"""


def write_table(folder: Path, rows: int) -> Path:
    """As CalculiX prints stresses."""
    stresses = np.random.default_rng(0).normal(0, 50, (rows, 6))
    table = np.column_stack([np.arange(rows) // 8, np.arange(rows) % 8, stresses])
    file = folder / f"stresses-{rows}"
    np.savetxt(file, table, ["%10d", "%3d", *["%13.6E"] * 6], header="stresses\n", comments="")
    return file


def write_problem(
    folder: Path, name: str, body: str, template_files: int = 0, keys: str = "", model: bool = False
) -> Path:
    program = folder / name
    program.write_text(f"#!/bin/sh\n{body}\n")
    program.chmod(0o755)
    names = [f"x{n}" for n in range(PARAMETERS)]
    lines = [f'command = "./{name} {{x0}} {{input}}"', f"budget = {EVALUATIONS}"]
    if template_files:
        case = folder / f"{name}-case"
        case.mkdir()
        (case / "deck.in").write_text("".join(f"{each} = {{{each}}}\n" for each in names) * 20)
        for number in range(template_files - 1):
            (case / f"table{number}").write_bytes(bytes(10_000))
        lines.append(f'template = "{case.name}"')
    lines += [f"options.model_flights = {str(model).lower()}", keys]
    lines += ["[parameters]", *(f"{each} = {{ low = -1, high = 1 }}" for each in names)]
    problem = folder / f"{name}.toml"
    problem.write_text("\n".join(lines))
    return problem


def own_milliseconds(problem: Path) -> float:
    """All that we add to starting the program, for each evaluation."""
    rounds = itertools.count()

    def bare() -> None:
        for number in range(EVALUATIONS):
            subprocess.run(
                [problem.with_suffix(""), str(number)], capture_output=True, cwd=problem.parent
            )

    def ours() -> None:
        out = problem.with_name(f"{problem.stem}-{next(rounds)}")
        with contextlib.redirect_stdout(io.StringIO()):
            try:
                rro_ng_command(["run", str(problem), "--out", str(out), "--quiet"])
            except SystemExit as stop:
                assert stop.code == 0

    def seconds(work: Callable[[], None]) -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    return 1000 * (min(seconds(ours), seconds(ours)) - seconds(bare)) / EVALUATIONS


def megabytes_added_by_chatter() -> float:
    """How far the peak of this process's memory rises. Measure it before anything else."""

    def peak_after(size: int) -> float:
        script = f"yes 'residual 1.0e-3' | head -c {size}; echo; echo $0"
        assert rro_ng.Program(["sh", "-c", script, "{x}"], ["x"])([1.5]) == 1.5
        unit = 1 if sys.platform == "darwin" else 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6

    before = peak_after(10 * 1024**2)
    return peak_after(CHATTER_BYTES) - before


def main() -> None:
    bars = Bars()
    bars.at_most(
        "MB more memory for 2 GiB of output than for 10 MiB", megabytes_added_by_chatter(), 5
    )
    cases = {
        "no template": ('echo "$1"', 0),
        "a template of 4 files": ('echo "$1"', 4),
        "many points failing": ('case $1 in *[13579]) exit 1;; esac; echo "$1"', 0),
    }
    with tempfile.TemporaryDirectory() as folder:
        for number, (what, (body, files)) in enumerate(cases.items()):
            problem = write_problem(Path(folder), f"p{number}", body=body, template_files=files)
            bars.at_most(f"ms of our own for an evaluation, {what}", own_milliseconds(problem), 5)
        costs = {}
        for rows, model in ((1000, False), (10_000, False), (1000, True)):
            body = f'cp {write_table(Path(folder), rows)} job.dat; echo "mass = $1"'
            problem = write_problem(Path(folder), f"t{rows}{model}", body, 0, TABLE_KEYS, model)
            costs[rows, model] = own_milliseconds(problem)
    bars.at_most("ms of our own with a table of 1,000 rows", costs[1000, False], 10)
    bars.at_most("times as much with 10,000 rows", costs[10_000, False] / costs[1000, False], 10)
    bars.at_most("ms with 1,000 rows, while a model chooses the points", costs[1000, True], 10)
    bars.finish()


if __name__ == "__main__":
    main()
