"""`rro-ng run`."""

import contextlib
import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from rro_ng.errors import INTERRUPTS
from rro_ng.storage.files import user_path

from ..mpi import runtime
from . import parallel, values
from .minimize import exit_status, output_to_stderr
from .objectives import UserFunction

if TYPE_CHECKING:
    from rro_ng.reading.problem import ProblemFile

_EXAMPLE = """\b
A problem file:
  command = "./solver --width {width} --alloy {alloy}"   # or fill a deck: template = "case"
  minimize = "mass"                   # without it, the program's last line is the value
  constraints = ["stress <= 250"]
  budget = 500
  [parameters]
  width = { low = 0.1, high = 2.0 }
  alloy = { choices = ["steel", "titanium"] }
  [outputs]
  mass = { after = "total mass" }
  stress = { file = "result.json", key = "stress.peak" }

\b
Examples:
  rro-ng run beam.toml --check
  rro-ng run beam.toml --out results --workers 4
  mpiexec -n 64 rro-ng run beam.toml --out results --budget 5000
"""


@click.command("run", epilog=_EXAMPLE)
@click.argument("file", metavar="PROBLEM.toml")
@click.option("--out", metavar="DIR", help="The run's folder. If it holds this run, resume it.")
@click.option("--check", is_flag=True, help="Only evaluate the start once, and show what happens.")
@values.workers
@click.option("--seed", type=values.Whole(0), help="The random seed.  [default: the file's, or 0]")
@click.option("--budget", help="Evaluations in all, in place of the file's budget.")
@click.option("--max-time", metavar="TIME", help="Stop after about this long: 600, 90min or 2h.")
@click.option(
    "--warm-start", metavar="FILE", help="Start from the evaluations of this run or CSV file."
)
@click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
@values.quiet
def command(**flags: Any) -> int:
    """Optimise the program or Python function that a problem file describes."""
    if not (flags["out"] or flags["check"]):
        raise click.UsageError("give --out DIR for the run's files, or --check to try the start")
    with output_to_stderr() if flags["as_json"] else contextlib.nullcontext():
        with parallel.all_or_none(flags["workers"]):
            problem = _problem(flags)
        if flags["check"]:
            shown, status = _check(problem, flags) if runtime.speaks() else ("", 0)
        else:
            shown, status = _run(problem, flags)
    if shown:
        click.echo(shown)
    return status


def _problem(flags: dict[str, Any]) -> "ProblemFile":
    """The problem file, with the flags in place of its own settings."""
    from rro_ng.reading.budgets import Budget
    from rro_ng.reading.problem import read_problem
    from rro_ng.reading.toml_values import seconds
    from rro_ng.reading.warm_start import WarmStart

    problem = read_problem(flags["file"], load=UserFunction)
    if flags["out"]:
        problem.template.check_outside(user_path(flags["out"]))
    if flags["budget"] is not None:
        budget = Budget.of(flags["budget"]).at(len(problem.description.parameters))
        problem = replace(problem, description=replace(problem.description, budget=budget))
    if flags["seed"] is not None:
        problem = replace(problem, seed=flags["seed"])
    if flags["max_time"] is not None:
        problem = replace(problem, max_time=seconds("--max-time", flags["max_time"]))
    if flags["warm_start"] is not None:
        path = user_path(flags["warm_start"])
        warm_start = replace(problem.warm_start or WarmStart(path), path=path)
        problem = replace(problem, warm_start=warm_start)
    return problem.with_a_limit()


def _check(problem: "ProblemFile", flags: dict[str, Any]) -> tuple[str, int]:
    from .check_text import findings_text
    from .run_check import check

    findings = check(problem, user_path(flags["out"]) if flags["out"] else None)
    shown = json.dumps(findings) if flags["as_json"] else findings_text(findings)
    return shown, 0 if findings["status"] == "ok" else 1


def _run(problem: "ProblemFile", flags: dict[str, Any]) -> tuple[str, int]:
    from rro_ng.driving.problem_objective import ByName, row_width
    from rro_ng.driving.problem_run import solve

    from .run_text import result_text

    out = user_path(flags["out"])
    evaluators = parallel.batches(
        ByName(problem, out),
        vectorized=False,
        workers=flags["workers"],
        outputs=row_width(problem),
        killable=problem.command is None,  # a crash or a hang in Python must not end the run
    )
    with evaluators as evaluator:
        if evaluator is None:
            return "", 0
        try:
            ended, summary = solve(problem, evaluator, out, progress=not flags["quiet"])
        except INTERRUPTS as stop:
            if hasattr(stop, "result"):
                so_far = stop.result() | {"message": "stopped by a signal"}
                click.echo(result_text(so_far, problem.description, out), err=True)
                click.echo("The run is saved. The same command resumes it.", err=True)
            raise
    shown = (
        json.dumps(summary) if flags["as_json"] else result_text(summary, problem.description, out)
    )
    status = exit_status(ended.result, maximize=problem.description.maximize)
    return shown, 1 if summary.get("front") == [] else status
