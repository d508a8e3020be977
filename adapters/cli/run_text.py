"""What `rro-ng run` prints for a person: the result of a run, in the problem file's names."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tabulate import tabulate

from rro_ng.driving.stopping import stopped_for_good
from rro_ng.spaces.front_marks import ends, knee
from rro_ng.storage.description import RunDescription, Setting, as_text
from rro_ng.storage.designs import front_table
from rro_ng.storage.run_folder import CURVES, FRONT

_LABEL_WIDTH = 13
#: The table of a front shows about so many of its designs.
_ROWS_OF_A_FRONT = 10
_MOST_CORRELATIONS = 5
_BOUNDS = {"low": "on the lower bound", "high": "on the upper bound"}


def result_text(summary: Mapping[str, Any], problem: RunDescription, out: Path) -> str:
    rows = {}
    if "front" in summary:
        rows["front"] = _front_text(summary["front"], problem, out / FRONT)
    elif "fit" in summary and summary["fun"] is not None:
        rows |= _fit_rows(summary, problem, out / CURVES)
    elif summary["x"] is not None and summary["fun"] is not None:
        rows["best value"] = value_text(summary["fun"])
        notes = {name: _BOUNDS[side] for name, side in summary["on_bounds"].items()}
        rows["best point"] = settings_text(summary["x"], notes)
    if summary["fun"] is not None:
        if summary["outputs"]:
            outputs = summary["outputs"].items()
            rows["outputs"] = "\n".join(f"{name} = {output_text(each)}" for name, each in outputs)
        if problem.constraints:
            rows["constraints"] = _constraints_text(summary, problem)
        if summary["constr_violation"] == 0:
            rows["progress"] = _progress_text(summary)
    rows["evaluations"] = f"{summary['nfev']}, of which {summary['nfail']} failed"
    rows["ended"] = summary["message"]
    rows["report"] = shlex.join(["rro-ng", "report", str(out)])
    return aligned(rows)


def _constraints_text(summary: Mapping[str, Any], problem: RunDescription) -> str:
    violation, limits = summary["constr_violation"], summary["limits"]
    verdict = "all met" if violation == 0 else f"violated by {violation}"
    if problem.limits and violation != 0:
        verdict = "violated: no design met them all, and this one comes nearest"
    shown = [each for each in limits if problem.limits or each["binds"] or not each["met"]]
    return "\n".join([verdict, *map(limit_text, shown)])


def limit_text(limit: Mapping[str, Any]) -> str:
    state = "violated" if not limit["met"] else "met, and binds" if limit.get("binds") else "met"
    value, bound = number_text(limit["value"]), number_text(limit["bound"])
    return f"{limit['text']}: {value} against {bound} ({state})"


def _progress_text(summary: Mapping[str, Any]) -> str:
    if not summary["last_gain"]:
        return "none: the best point is the warm start's, and was not evaluated again"
    gain = f"the last gain came at evaluation {summary['last_gain']}"
    if not summary["improving"]:
        return f"no longer improving: {gain}"
    advice = "" if stopped_for_good(summary["message"]) else ", so a larger budget may help"
    return f"still improving: {gain}{advice}"


def _fit_rows(summary: Mapping[str, Any], problem: RunDescription, file: Path) -> dict[str, str]:
    fit, table = summary["fit"], []
    for name, value in summary["x"].items():
        error = summary["standard_errors"].get(name)
        if error is not None:
            note = f"{abs(error / value):.2%}" if value else ""
        elif name in fit["undetermined"]:
            note = "not determined by the data"
        elif name in summary["on_bounds"]:
            note = _BOUNDS[summary["on_bounds"][name]]
        else:
            note = "fixed" if name in problem.fixed else "no estimate"
        table.append([name, _cell(value, digits=8), _cell(error, digits=3), note])
    quality = f"{fit['residuals']} measurements, cost {number_text(summary['fun'])}"
    if fit["reduced_chi_square"] is not None:
        assert problem.fit is not None
        if problem.fit["sigma"] is None:
            quality += f", scatter {fit['reduced_chi_square'] ** 0.5:.3g}"
        else:
            quality += f", reduced chi-square {fit['reduced_chi_square']:.3g}"
    rows = {
        "best fit": _table(table, ["parameter", "value", "standard error", ""]),
        "data": f"{quality}\nThe fitted curves are in {file}",
    }
    largest = fit["correlations"][:_MOST_CORRELATIONS]
    if largest:
        rows["correlations"] = "\n".join(f"{a} and {b}: {r:+.3f}" for a, b, r in largest)
    return rows


def _front_text(front: Sequence[Mapping[str, Any]], problem: RunDescription, file: Path) -> str:
    """The ends and the knee, and some designs at even places in between."""
    if not front:
        return "empty: no evaluation gave all objectives and met all constraints"
    aims = problem.objectives
    signs = [-1 if aim.maximize else 1 for aim in aims]
    losses = np.array([each["fun"] for each in front], dtype=float) * signs
    marks: dict[int, list[str]] = {}
    for aim, row in zip(aims, ends(losses), strict=True):
        marks.setdefault(row, []).append(f"{'highest' if aim.maximize else 'lowest'} {aim.text}")
    bend = knee(losses)
    if bend is not None:
        marks.setdefault(bend, []).append("knee")
    even = np.linspace(0, len(front) - 1, _ROWS_OF_A_FRONT).round().astype(int).tolist()
    shown = sorted({*marks, *even})
    columns = front_table(front, problem)
    names = list(
        dict.fromkeys([*(aim.text for aim in aims), *(each.name for each in problem.parameters)])
    )
    table = [
        [*(_cell(columns[name][row]) for name in names), ", ".join(marks.get(row, []))]
        for row in shown
    ]
    count = f"{len(front)} design(s) in {file}"
    count += f", of which {len(shown)} are shown" if len(shown) < len(front) else ""
    return f"{count}\n{_table(table, [*names, ''])}"


def _table(rows: list[list[str]], headings: list[str]) -> str:
    return tabulate(rows, headings, tablefmt="plain", disable_numparse=True)


def _cell(value: Setting | None, digits: int = 6) -> str:
    if value is None:
        return "-"
    return f"{value:.{digits}g}" if isinstance(value, float) else as_text(value)


def value_text(number: float | None) -> str:
    """An objective's value, without the last digits, which are only rounding."""
    return "infinite" if number is None else repr(float(f"{number:.15g}"))


def number_text(number: float | None) -> str:
    return "not finite" if number is None else f"{number:.10g}"


def output_text(value: float | list[float | None] | None) -> str:
    if not isinstance(value, list):
        return number_text(value)
    finite = [number for number in value if number is not None]
    text = f"{len(value):,} row(s)"
    if finite:
        text += f" between {number_text(min(finite))} and {number_text(max(finite))}"
    return text if len(finite) == len(value) else f"{text}, {len(value) - len(finite)} not finite"


def settings_text(settings: Mapping[str, Setting], notes: Mapping[str, str] | None = None) -> str:
    return "\n".join(
        f"{name} = {as_text(value)}" + (f" ({notes[name]})" if notes and name in notes else "")
        for name, value in settings.items()
    )


def aligned(rows: Mapping[str, str]) -> str:
    """Labels in one column, and their text, which may have several lines, in another."""
    indent = "\n".ljust(1 + _LABEL_WIDTH)
    return "\n".join(
        label.ljust(_LABEL_WIDTH) + text.replace("\n", indent) for label, text in rows.items()
    )
