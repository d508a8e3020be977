"""A run as one self-contained HTML page."""

import os
import urllib.parse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from rro_ng.storage.folders import Folder

from .. import html, tables
from . import fit, plots, rows, sentences
from .front import MOST_PAIRED, ShownFront, plot_front, plot_hypervolume
from .summary import FailureGroup, RunSummary
from .timeline import Timeline

#: The page plots this many parameters, and as many limits. Its tables have them all.
MOST_PLOTTED = 60
#: The page lists this many kinds of failure. failures.csv has every failure.
MOST_GROUPS = 30
_MOST_LISTED = 12  # folders or ids of one kind of failure
_PANELS_A_FIGURE = 12


def write_run_report(
    summary: RunSummary, front: ShownFront | None, folder: str | os.PathLike[str]
) -> Path:
    """Write `report.html` and its tables into `folder`, and return the page's path.

    Raises:
        InputError: If that would replace a file that rro-ng did not write.
    """
    out = Folder(folder)
    files = {"failures.csv": tables.as_csv(rows.failure_rows(summary))}
    if front is not None:
        every_place = list(range(len(front.designs)))
        files["front-points.csv"] = tables.as_csv(rows.front_table(summary, front, every_place))
    for name in ("report.html", *files):
        out.check(name)
    timeline = Timeline(summary.table) if len(summary.table.ids) else None
    links = {number: _link(path, out.path) for number, path in summary.kept.items()}
    groups = summary.failures()
    best_id = summary.best.id if summary.best else None
    page = html.render(
        "run.html",
        summary=summary,
        description=summary.description,
        headline=sentences.headline(summary, front),
        findings=sentences.findings(summary),
        facts=sentences.facts(summary, timeline),
        notes=sentences.notes(summary),
        best_folder=None if best_id is None else links.get(best_id),
        parameters=rows.parameter_rows(summary),
        outputs=rows.output_rows(summary),
        constraints=rows.limit_rows(summary),
        correlations=rows.correlation_rows(summary),
        front=_front_section(summary, front) if front and front.designs else None,
        fit=_fit_pictures(summary),
        pictures={} if timeline is None else _pictures(summary, timeline, front),
        workers=[] if timeline is None else rows.worker_rows(timeline),
        failures=[_failure_row(group, links) for group in groups[:MOST_GROUPS]],
        other_failures=sum(len(group.ids) for group in groups[MOST_GROUPS:]),
        most_plotted=MOST_PLOTTED,
        most_paired=MOST_PAIRED,
        most_curves=fit.MOST_CURVES,
    )
    for name, content in files.items():
        out.write(name, content)
    return out.write("report.html", page)


def _picture(figure: Figure) -> str:
    """As a PNG file, whose size does not grow with the number of evaluations."""
    return html.embedded(figure, "png")


def _pictures(summary: RunSummary, timeline: Timeline, front: ShownFront | None) -> dict[str, Any]:
    pictures: dict[str, Any] = {"workers": _picture(plots.plot_workers(summary.table, timeline))}
    if not summary.succeeded.any():
        return pictures
    if front is not None and front.designs:
        pictures["hypervolume"] = _picture(plot_hypervolume(front, timeline))
    else:
        pictures["progress"] = _picture(plots.plot_progress(summary, timeline))
    plot = partial(plots.plot_parameters, summary, front=front.designs if front else ())
    pictures["parameters"] = _in_groups(plot, len(summary.parameters))
    if front is None:
        pictures["limits"] = _in_groups(partial(plots.plot_limits, summary), len(summary.limits))
    return pictures


def _in_groups(plot: Callable[[range], Figure], count: int) -> list[str]:
    plotted = range(min(count, MOST_PLOTTED))
    groups = [plotted[at : at + _PANELS_A_FIGURE] for at in plotted[::_PANELS_A_FIGURE]]
    return [_picture(plot(group)) for group in groups]


def _front_section(summary: RunSummary, front: ShownFront) -> dict[str, Any]:
    listed = front.listed()
    table = rows.front_cells(rows.front_table(summary, front, listed))
    tips = {}
    for place, row in zip(listed, table.rows, strict=True):
        cells = zip(table.header, row, strict=True)
        tips[place] = [f"{name}: {cell}" for name, cell in cells if cell]
    figure, spots = plot_front(summary, front)
    return {
        "picture": _picture(figure),
        "is_wide": len(front.names) > 2,
        "spots": spots,
        "tips": tips,
        "marked": rows.front_cells(rows.front_table(summary, front, front.marked())),
        "listed": table,
        "size": len(front.designs),
    }


def _fit_pictures(summary: RunSummary) -> list[str]:
    curves = fit.curves(summary)
    if not curves:
        residuals = fit.best_residuals(summary)
        return [] if residuals is None else [_picture(fit.plot_residuals(residuals))]
    keys = summary.description.fit or {}
    along = next(iter((keys.get("along") or {}).values()), "row of the data")
    return [
        _picture(fit.plot_curve(str(keys["compare"].get(name, name)), str(along), curve))
        for name, curve in list(curves.items())[: fit.MOST_CURVES]
    ]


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
