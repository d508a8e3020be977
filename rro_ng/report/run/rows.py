"""The tables of a run's page, as rows of text in the user's names."""

import math
from typing import Any

from rro_ng.storage.description import Variable, as_text

from .. import tables
from . import plots
from .front import ShownFront
from .summary import RunSummary
from .timeline import Timeline

Row = dict[str, str]


def parameter_rows(summary: RunSummary) -> list[Row]:
    """The best point by name, with every digit, and after a fit its standard errors."""
    if summary.best is None:
        return []
    result = summary.result or {}
    errors = result.get("standard_errors")
    undetermined = result.get("fit", {}).get("undetermined", [])
    notes = summary.bound_notes() | dict.fromkeys(undetermined, "not determined by the data")
    for each in summary.parameters:
        if errors is not None and errors.get(each.name) is None and not notes[each.name]:
            notes[each.name] = f"no error: {_why_no_error(each, result)}"
    ranges = {each.name: _range(each) for each in summary.parameters}
    rows = []
    for name, value in summary.description.settings(summary.best.point).items():
        row = {"parameter": name, "value": as_text(value)}
        if errors is not None:
            row["standard error"] = _number(errors.get(name), digits=3)
        if summary.folder is not None:
            row |= {"range": ranges.get(name, "fixed"), "note": notes.get(name, "")}
        rows.append(row)
    return rows


def output_rows(summary: RunSummary) -> list[Row]:
    """The best point's outputs. A series is given by its length and its range."""
    outputs = summary.best_outputs()
    return [{"output": name, "value": _output(value)} for name, value in outputs.items()]


def limit_rows(summary: RunSummary) -> list[Row]:
    """A limit on parameters alone has no counts, since points that break it are never run."""
    return [
        {
            "limit": limit.text,
            "quantity": limit.quantity,
            "value": _number(quantity),
            "note": note,
            "evaluations that broke it": "" if limit.free else plots.percent(logged.violated_share),
            "better points that it alone ruled out": "" if limit.free else f"{logged.ruled_out:,}",
        }
        for limit, quantity, note, logged in summary.limit_states()
    ]


def correlation_rows(summary: RunSummary) -> list[Row]:
    pairs = (summary.result or {}).get("fit", {}).get("correlations", [])
    return [
        {"parameters": f"{first} and {second}", "correlation": f"{correlation:.3f}"}
        for first, second, correlation in pairs
    ]


def front_table(summary: RunSummary, front: ShownFront, places: list[int]) -> tables.Cells:
    """A row for each place, with all its digits. Names may repeat, so the rows are lists."""
    header = ["point", "id", *front.names, *(each.name for each in summary.parameters), "note"]
    rows: list[list[Any]] = []
    for place in places:
        design = front.designs[place]
        point = zip(summary.parameters, design.point, strict=True)
        settings = [each.setting(number) for each, number in point]
        rows.append([place + 1, design.id, *design.values.tolist(), *settings, front.note(place)])
    return tables.Cells(header, rows)


def front_cells(table: tables.Cells) -> tables.Cells:
    """The same for people to read."""
    return tables.Cells(table.header, [[_cell(cell) for cell in row] for row in table.rows])


def worker_rows(timeline: Timeline) -> list[Row]:
    return [
        {
            "worker": worker.name,
            "evaluations": f"{worker.evaluations:,}",
            "evaluating": plots.duration(worker.busy),
            "utilisation": plots.percent(worker.utilisation),
        }
        for worker in timeline.workers
    ]


def failure_rows(summary: RunSummary) -> tables.Rows:
    """Every failure."""
    table, kept = summary.table, summary.kept
    return [
        {
            "id": number,
            "status": status,
            "reason": reason,
            "folder": f"{kept[number].parent.name}/{kept[number].name}" if number in kept else "",
        }
        for number, status, reason in zip(
            table.ids.tolist(), table.statuses, table.reasons, strict=True
        )
        if status != "ok"
    ]


def _why_no_error(parameter: Variable, result: dict[str, Any]) -> str:
    if result["constr_violation"] != 0:
        return "no point was feasible"
    if parameter.integer or parameter.choices or parameter.step:
        return "discrete"
    if result["fit"]["reduced_chi_square"] is None:
        return "too few data to estimate their scatter"
    return "too few evaluations near the answer"


def _range(parameter: Variable) -> str:
    if parameter.choices:
        return ", ".join(map(as_text, parameter.choices))
    parts = [f"{parameter.low:.10g} to {parameter.high:.10g}"]
    if parameter.step:
        parts.append(f"in steps of {parameter.step:.10g}")
    elif parameter.integer:
        parts.append("whole numbers")
    if parameter.log:
        parts.append("log scale")
    return ", ".join(parts)


def _output(value: float | list[float | None] | None) -> str:
    if not isinstance(value, list):
        return _number(value)
    known = [each for each in value if each is not None and not math.isnan(each)]
    span = f", from {_number(min(known))} to {_number(max(known))}" if known else ""
    return f"{len(value):,} value(s){span}"


def _cell(cell: Any) -> str:
    return _number(cell) if cell is None or isinstance(cell, float) else as_text(cell)


def _number(value: float | None, digits: int = 6) -> str:
    return "" if value is None else f"{value:.{digits}g}"
