"""`rro-ng report`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from rro_ng.errors import InputError
from rro_ng.storage.files import user_path

from ..mpi import runtime

if TYPE_CHECKING:
    from rro_ng.report import Comparison

_EXAMPLE = """\b
Examples:
  rro-ng report results
  rro-ng report their_logs.zip --budget 2000D --out comparison
  rro-ng report evaluations.csv
"""


@click.command("report", epilog=_EXAMPLE)
@click.argument("source", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--budget", help="Compare over this many evaluations, such as 10000 or 2000D.")
@click.option("--out", metavar="DIR", help="Where to write.  [default: DIR/report]")
def command(source: Path, budget: str | None, out: str | None) -> None:
    """Report on a run, or compare algorithms, in one HTML page.

    For a run, DIR is the folder of `rro-ng run`, also while it is going, or an evaluation log.
    For a comparison, it is a folder or an archive of IOHprofiler logs.
    """
    if not runtime.speaks():
        return
    from rro_ng.storage.run_folder import is_run_folder

    source = user_path(source)
    if is_run_folder(source) or (source.is_file() and _is_evaluation_log(source)):
        if budget is not None:
            raise InputError("--budget is for comparisons, and this is one run: leave it out")
        page = _report_run(source, out)
    else:
        page = _report_comparison(source, budget, out)
    click.echo(f"Report: {page.resolve()}")


def _is_evaluation_log(file: Path) -> bool:
    with file.open("rb") as stream:
        return file.suffix.lower() == ".csv" or stream.read(10) == b"id,status,"


def _report_run(source: Path, out: str | None) -> Path:
    from rro_ng.report.run import page, rows, sentences
    from rro_ng.report.run.front import ShownFront
    from rro_ng.report.run.summary import RunSummary
    from rro_ng.report.tables import as_text, printable

    summary = RunSummary(source)
    front = ShownFront(summary) if summary.is_front else None
    default = _beside(summary.folder.path if summary.folder else source)
    path = page.write_run_report(summary, front, default if out is None else out)
    for note in sentences.notes(summary):
        click.echo(f"Note: {note}", err=True)
    for sentence in [sentences.headline(summary, front), *sentences.findings(summary)]:
        click.echo(printable(sentence))
    if front is not None and front.designs:
        marked = rows.front_cells(rows.front_table(summary, front, front.marked()))
        click.echo(f"\n{as_text(marked)}\n")
    elif summary.best is not None:
        click.echo(f"\n{as_text(rows.parameter_rows(summary))}\n")
    return path


def _report_comparison(source: Path, budget: str | None, out: str | None) -> Path:
    from rro_ng.report import Comparison, read_logs, write_report

    comparison = Comparison(read_logs(source), budget)
    path = write_report(comparison, _beside(source) if out is None else out)
    show_ranking(comparison)
    return path


def _beside(source: Path) -> Path:
    """The report's folder. It is never inside a campaign's `data`, which holds logs alone."""
    from rro_ng.report.archives import without_archive_ending

    source = source.resolve()
    for folder in (source, *source.parents):
        if folder.name == "data" and (folder.parent / "campaign.journal").exists():
            return folder.parent / "report"
    if source.is_dir():
        return source / "report"
    stem = without_archive_ending(source.name).removesuffix(".csv")
    return source.with_name(f"{stem}-report")


def show_ranking(comparison: "Comparison") -> None:
    from rro_ng.report.tables import as_text, printable

    for note in comparison.notes:
        click.echo(f"Warning: {printable(note)}", err=True)
    click.echo(f"\nRanking by AOCC (1 is perfect)\n{as_text(comparison.ranking())}\n")
