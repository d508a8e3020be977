"""`rro-ng minimize`."""

import contextlib
import json
import math
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

import rro_ng
from rro_ng.arrays import Floats
from rro_ng.driving.stopping import gave_up
from rro_ng.errors import INTERRUPTS, InputError
from rro_ng.reading.assignments import parse_assignments

from ..mpi import minimize_sharded, runtime
from . import parallel, values
from .objectives import UserFunction, parse_bounds, spread_bounds

_EXAMPLE = """\b
Examples:
  rro-ng minimize griewank --dim 20 --algorithm RRO --budget 50000
  rro-ng minimize model.py:loss --bounds=-5:5 --dim 8 --algorithm AdaptiveRRO \\
      --workers 4 --asynchronous --timeout 600 --on-error skip --log run.csv
"""


@click.command("minimize", epilog=_EXAMPLE)
@click.argument("objective")
@click.option("--bounds", metavar="LOW:HIGH", help="For all coordinates, or a list with commas.")
@click.option("--dim", type=values.Whole(), help="Coordinates.  [default: 30 if built in]")
@click.option("--algorithm", default="RRO", show_default=True, help="See `rro-ng list`.")
@click.option("--set", "changes", metavar="NAME=VALUE", multiple=True, help="Change a parameter.")
@click.option("--budget", type=values.Whole(), help="Evaluations.  [default: 50000]")
@values.seed
@click.option("--population", metavar="FILE", help="Starting points, one a row: text or .npy.")
@click.option("--warm-start", metavar="LOG", help="Learn from the evaluations in an earlier log.")
@click.option("--step", metavar="SIZE", help="How far from the start to look first, or a list.")
@click.option(
    "--constraints",
    type=values.Whole(0),
    default=0,
    metavar="K",
    help="Your function returns its value and K more numbers, each feasible at or below 0.",
)
@click.option(
    "--integrality",
    metavar="FLAGS",
    help="1 for each coordinate that is a whole number, else 0, as in 1,0,0. One stands for all.",
)
@click.option("--noisy", is_flag=True, help="The same point can give different values.")
@click.option(
    "--arg",
    "--args",
    "args",
    metavar="VALUE",
    multiple=True,
    help="A further argument for your function: JSON, or else text. Repeat it for more.",
)
@click.option("--shift", type=float, help="Move a built-in function by this on every axis.")
@click.option("--vectorized", is_flag=True, help="Your function takes (n, D) and returns (n,).")
@click.option("--target", type=float, help="Stop at or below this value.")
@click.option("--max-iterations", type=values.Whole(), help="Stop after this many iterations.")
@click.option("--max-time", type=float, metavar="SECONDS", help="Start no evaluation after this.")
@click.option("--patience", type=values.Whole(), help="Stop after so many evaluations in vain.")
@values.workers
@click.option("--threads", type=values.Whole(), default=1, help="Threads in each process or rank.")
@click.option("--asynchronous", is_flag=True, help="Give a worker a point as soon as it is free.")
@click.option("--fill-idle", is_flag=True, help="Size batches so that no worker idles.")
@click.option("--sharded", is_flag=True, help="Give each rank its own ravens (cheap objectives).")
@click.option("--checkpoint", metavar="FILE", help="Save to this file, and resume if it exists.")
@click.option("--log", metavar="FILE", help="Write a CSV row for each evaluation, and resume.")
@click.option("--timeout", type=float, metavar="SECONDS", help="Kill an evaluation after this.")
@click.option(
    "--on-error",
    type=click.Choice(["raise", "skip"]),
    default="raise",
    help="skip: count a point that raises, crashes or times out as the worst value.",
)
@click.option("--retries", type=values.Whole(0), default=0, help="More tries for a failed point.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
@values.quiet
def command(**flags: Any) -> int:
    """Minimise OBJECTIVE: a built-in function's name, module:function or file.py:function."""
    with output_to_stderr() if flags["as_json"] else contextlib.nullcontext():
        with parallel.all_or_none(flags["workers"]):
            problem = _problem(flags)
        try:
            result = _solve(*problem, flags)
        except BaseException as error:
            _report_best_so_far(error)
            if isinstance(error, (InputError, rro_ng.ObjectiveError, *INTERRUPTS)):
                raise
            return _report_failure(error)
    if result is not None and runtime.speaks():
        click.echo(_as_json(result) if flags["as_json"] else _as_text(result))
    return 0 if result is None else exit_status(result)


def exit_status(result: rro_ng.Result, maximize: bool = False) -> int:
    """1 if the run found no feasible point with a value, or gave up on its failures."""
    worst = -math.inf if maximize else math.inf
    has_value = result.fun != worst and not np.isnan(result.x).any()
    return int(not has_value or result.constr_violation > 0 or gave_up(result))


def _report_best_so_far(error: BaseException) -> None:
    """Say what a run had found before `error` ended it."""
    result = getattr(error, "result", None)
    if isinstance(result, rro_ng.Result) and not np.isnan(result.x).any() and runtime.speaks():
        click.echo(_as_text(result), err=True)


def _problem(flags: dict[str, Any]) -> tuple[Callable[..., Any], bool, Floats, Floats | None]:
    """The function, whether it is vectorised, the bounds and the starting population."""
    from rro_ng.functions import get_function
    from rro_ng.reading.population import read_population

    name, dimension, start = flags["objective"], flags["dim"], None
    pairs = None if flags["bounds"] is None else parse_bounds(flags["bounds"])
    if dimension is None and pairs is not None and len(pairs) > 1:
        dimension = len(pairs)
    if flags["population"] is not None:
        start = read_population(flags["population"], dimension)
        dimension = start.shape[1]
    if ":" not in name:
        if name.endswith(".py"):
            raise InputError(f"name the function in {name} too, as in {name}:function")
        for flag, key in (("--constraints", "constraints"), ("--arg", "args")):
            if flags[key]:
                raise InputError(f"{flag} is for a function of your own, and {name} is built in")
        function = get_function(name, dimension, flags["seed"])
        if flags["shift"] is not None:
            function = function.shifted(flags["shift"])
        bounds = function.bounds if pairs is None else spread_bounds(pairs, function.dimension)
        return function, True, bounds, start
    if flags["shift"] is not None:
        raise InputError("--shift moves only built-in functions: leave it out")
    if pairs is None or dimension is None:
        raise InputError(
            f"{name} needs a box: give --bounds and --dim, as in --bounds=-5:5 --dim 8"
        )
    fun = UserFunction(name, Path.cwd())
    return fun, flags["vectorized"], spread_bounds(pairs, dimension), start


def _solve(
    fun: Callable[..., Any],
    vectorized: bool,
    bounds: Floats,
    x0: Floats | None,
    flags: dict[str, Any],
) -> rro_ng.Result | None:
    same = ("budget", "target", "max_iterations", "max_time", "checkpoint", "on_error")
    arguments = {name: flags[name] for name in same}
    arguments |= {"method": flags["algorithm"], "rng": flags["seed"], "x0": x0}
    arguments |= {"options": parse_assignments(flags["changes"]), "progress": not flags["quiet"]}
    arguments |= _given(flags)
    if flags["sharded"]:
        if flags["workers"] != 1 or flags["fill_idle"]:
            raise InputError("--sharded uses MPI ranks: leave out --workers and --fill-idle")
        return minimize_sharded(
            fun, bounds, vectorized=vectorized, threads=flags["threads"], **arguments
        )
    arguments["fill_idle"] = flags["fill_idle"]
    spread = {"vectorized": vectorized, "workers": flags["workers"], "threads": flags["threads"]}
    if not parallel.on_ranks(flags["workers"]):
        return rro_ng.minimize(fun, bounds, **spread, **arguments)
    with parallel.batches(fun, **spread, outputs=1 + flags["constraints"]) as evaluate:
        return None if evaluate is None else rro_ng.minimize(evaluate, bounds, **arguments)


def _given(flags: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `minimize` that are passed only if their flags were."""
    switches = ("asynchronous", "constraints", "noisy", "retries")
    given = {name: flags[name] for name in switches if flags[name]}
    optional = ("log", "timeout", "warm_start", "patience")
    given |= {name: flags[name] for name in optional if flags[name] is not None}
    for name in ("step", "integrality"):
        if flags[name] is not None:
            given[name] = values.numbers(f"--{name}", flags[name])
    if flags["args"]:
        given["args"] = tuple(map(values.json_or_text, flags["args"]))
    return given


def _report_failure(error: BaseException) -> int:
    """Show an error of the user's own function with its frames alone. Raise any other."""
    frames = traceback.extract_tb(error.__traceback__)
    codes = [frame.f_code for frame, _ in traceback.walk_tb(error.__traceback__)]
    calls = [n for n, code in enumerate(codes) if code is UserFunction.__call__.__code__]
    if not calls:
        raise error
    lines = [
        *traceback.format_list(frames[calls[-1] + 1 :]),
        f"{type(error).__name__}: {error}\n",
    ]
    points = getattr(error, "points", None)
    is_one = isinstance(points, np.ndarray) and len(points) == 1
    where = f" at the point {points[0].tolist()}" if is_one else ""  # type: ignore[index]
    click.echo(f"Error: the objective failed{where}:\n{''.join(lines)}", err=True, nl=False)
    click.echo("To go on past points that fail, add --on-error skip.", err=True)
    return 1


@contextlib.contextmanager
def output_to_stderr() -> Iterator[None]:
    """Keep what the objective prints out of the JSON, from C code and child processes too."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def _as_json(result: rro_ng.Result) -> str:
    from rro_ng.driving.problem_result import as_json

    return json.dumps(as_json(vars(result)))


def _as_text(result: rro_ng.Result) -> str:
    rows = {
        "best value": repr(result.fun),
        "best point": " ".join(map(repr, result.x.tolist())),
        "evaluations": result.nfev,
        "iterations": result.nit,
        "ended": result.message,
    }
    if result.constr_violation:
        rows["violation"] = repr(result.constr_violation)
    return "\n".join(f"{name:13}{value}" for name, value in rows.items())
