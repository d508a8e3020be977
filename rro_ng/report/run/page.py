"""A run as one self-contained HTML page."""

import datetime
import os
import urllib.parse
from pathlib import Path
from typing import Any

from rro_ng.driving.diagnostics import ACTIVE_SHARE, NEAR_BOUND, NEARLY_ACTIVE_SHARE
from rro_ng.storage.description import Variable, as_text
from rro_ng.storage.folders import Folder

from .. import html, tables
from . import plots
from .summary import FailureGroup, RunSummary
from .timeline import Timeline

#: The page plots this many parameters. Its table has them all.
MOST_PLOTTED = 60
#: The page lists this many kinds of failure. failures.csv has every failure.
MOST_GROUPS = 30
_MOST_LISTED = 12  # folders or ids of one kind of failure
_PANELS_A_FIGURE = 12


def write_run_report(summary: RunSummary, folder: str | os.PathLike[str]) -> Path:
    """Write `report.html` and `failures.csv` into `folder`, and return the page's path.

    Raises:
        InputError: If that would replace a file that rro-ng did not write.
    """
    out = Folder(folder)
    for name in ("report.html", "failures.csv"):
        out.check(name)
    timeline = Timeline(summary.table) if len(summary.table.ids) else None
    links = {number: _link(path, out.path) for number, path in summary.kept.items()}
    groups = summary.failures()
    page = html.render(
        "run.html",
        summary=summary,
        description=summary.description,
        headline=headline(summary),
        facts=_facts(summary, timeline),
        notes=notes(summary),
        best_folder=links.get(_id(summary, summary.best.row if summary.best else None)),
        parameters=parameter_rows(summary),
        constraints=_constraint_rows(summary),
        pictures={} if timeline is None else _pictures(summary, timeline),
        workers=[] if timeline is None else _worker_rows(timeline),
        failures=[_failure_row(group, links) for group in groups[:MOST_GROUPS]],
        other_failures=sum(len(group.ids) for group in groups[MOST_GROUPS:]),
        most_plotted=MOST_PLOTTED,
        near_bound=f"{NEAR_BOUND:.1%}",
        nearly_active_share=f"{NEARLY_ACTIVE_SHARE:.0%}",
        active_share=f"{ACTIVE_SHARE:.1%}",
    )
    out.write("failures.csv", tables.as_csv(_every_failure(summary)))
    return out.write("report.html", page)


def headline(summary: RunSummary) -> str:
    """The best value, and where it came from."""
    best = summary.best
    if best is None:
        return "No evaluation has given a value."
    if best.row is not None:
        source = f"from the evaluation with id {_id(summary, best.row)}"
    else:
        source = "an estimate" if summary.description.noisy else "from the warm start"
    if best.violation > 0:
        return (
            f"No point is feasible. The least violation is {best.violation:.4g}, "
            f"with the value {best.value:.10g}, {source}."
        )
    return f"{'Highest' if summary.sign < 0 else 'Lowest'} value: {best.value:.10g}, {source}."


def notes(summary: RunSummary) -> list[str]:
    """What a reader should know before trusting the best point."""
    if summary.folder is None:
        return ["A log alone has no bounds and no direction. This report takes it as minimised."]
    found, description = [], summary.description
    if summary.result is None:
        found.append("This run is still going, or was cut short. The report shows it so far.")
    if summary.result is None and description.noisy:
        found.append(
            "The objective is noisy, so the best value logged is a lucky one. "
            "When the run ends, its estimate of the optimum takes this place."
        )
    if description.earlier:
        found.append(
            f"The {description.earlier:,} evaluation(s) of the warm start are not in the log or "
            f"the plots. One of them can be the best point only once the run has ended."
        )
    return found


def parameter_rows(summary: RunSummary) -> list[dict[str, str]]:
    """The best point by name, with every digit."""
    if summary.best is None:
        return []
    settings = summary.description.settings(summary.best.point)
    rows = [
        {
            "parameter": parameter.name,
            "value": as_text(settings[parameter.name]),
            "range": _range(parameter) if summary.folder else "",
            "note": state,
        }
        for parameter, state in zip(summary.parameters, summary.bound_states(), strict=True)
    ]
    fixed = summary.description.fixed.items()
    return rows + [
        {"parameter": name, "value": as_text(value), "range": "fixed", "note": ""}
        for name, value in fixed
    ]


def _range(parameter: Variable) -> str:
    if parameter.choices:
        return ", ".join(map(as_text, parameter.choices))
    kinds = {"whole numbers": parameter.integer, "log scale": parameter.log}
    span = f"{parameter.low:.10g} to {parameter.high:.10g}"
    return ", ".join([span, *(kind for kind, holds in kinds.items() if holds)])


def _id(summary: RunSummary, row: int | None) -> int:
    return -1 if row is None else int(summary.table.ids[row])


def _facts(summary: RunSummary, timeline: Timeline | None) -> dict[str, str]:
    description, table = summary.description, summary.table
    evaluations = f"{len(table.ids):,}"
    if description.budget is not None:
        evaluations += f" of {description.budget:,}"
    failed = sum(status != "ok" for status in table.statuses)
    facts = {
        "Objective": description.objective,
        "Algorithm": description.algorithm,
        "Ended": summary.result["message"] if summary.result else "",
        "Evaluations": f"{evaluations}, of which {failed:,} failed",
    }
    if timeline is not None:
        facts["Time"] = plots.duration(timeline.duration)
        if timeline.paused:
            paused = plots.duration(timeline.paused)
            facts["Time"] += f", apart from {len(timeline.pauses)} pause(s) of {paused} in all"
        busy = plots.percent(timeline.utilisation)
        facts["Workers"] = f"{len(set(table.workers) - {''}):,}, with a utilisation of {busy}"
        last = datetime.datetime.fromtimestamp((table.starts + table.seconds).max()).astimezone()
        facts["Last result"] = last.strftime("%Y-%m-%d %H:%M:%S %Z")
    return {name: fact for name, fact in facts.items() if fact}


def _constraint_rows(summary: RunSummary) -> list[dict[str, str]]:
    return [
        {
            "constraint": f"constraint_{number}",
            "value": f"{each.value:.4g}",
            "note": each.state,
            "evaluations that violated it": plots.percent(each.violated_share),
        }
        for number, each in enumerate(summary.constraint_states())
    ]


def _worker_rows(timeline: Timeline) -> list[dict[str, str]]:
    return [
        {
            "worker": worker.name,
            "evaluations": f"{worker.evaluations:,}",
            "evaluating": plots.duration(worker.busy),
            "utilisation": plots.percent(worker.utilisation),
        }
        for worker in timeline.workers
    ]


def _pictures(summary: RunSummary, timeline: Timeline) -> dict[str, Any]:
    """As PNG files, whose size does not grow with the number of evaluations."""
    pictures: dict[str, Any] = {}
    pictures["workers"] = html.embedded(plots.plot_workers(summary.table, timeline), "png")
    if summary.succeeded.any():
        pictures["progress"] = html.embedded(plots.plot_progress(summary, timeline), "png")
        plotted = range(min(len(summary.parameters), MOST_PLOTTED))
        groups = [plotted[at : at + _PANELS_A_FIGURE] for at in plotted[::_PANELS_A_FIGURE]]
        pictures["parameters"] = [
            html.embedded(plots.plot_parameters(summary, group), "png") for group in groups
        ]
    return pictures


def _link(folder: Path, page_folder: Path) -> dict[str, str]:
    """Relative, so that it still leads there after the run's folder has been copied."""
    relative = Path(os.path.relpath(folder.resolve(), page_folder.resolve())).as_posix()
    href = urllib.parse.quote(os.fsencode(relative))
    return {"text": f"{folder.parent.name}/{folder.name}", "href": f"{href}/"}


def _failure_row(group: FailureGroup, links: dict[int, dict[str, str]]) -> dict[str, Any]:
    folders = [links[number] for number in group.ids if number in links]
    return {
        "count": f"{len(group.ids):,}",
        "status": group.status,
        "reason": group.reason,
        "folders": folders[:_MOST_LISTED],
        "ids": group.ids[:_MOST_LISTED],
        "has_more": len(folders or group.ids) > _MOST_LISTED,
    }


def _every_failure(summary: RunSummary) -> tables.Rows:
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
