"""Reading an evaluation log as columns, without knowing its problem (docs/guides/resuming.md)."""

import contextlib
import io
import itertools
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from rro_ng.arrays import Floats, Ints
from rro_ng.errors import InputError
from rro_ng.reading.named_table import NamedTable
from rro_ng.reading.table_text import NUMBER

from .files import user_path
from .log_format import LEADING, Layout, plain_text, quoted, read_header, whole_rows

#: A log that a spreadsheet has saved is read whole. This is room for 100,000 rows of 40 parameters.
MAX_SAVED_BYTES = 128 * 1024**2

_BLOCK_ROWS = 4096  # how many rows are held as text at once


@dataclass(frozen=True)
class EvaluationTable:
    """The `n` rows of a log, in the order that the results arrived.

    Attributes:
        starts: Unix time.
        constraints: `(n, k)`.
        parameters: By name, `(n,)` numbers, or a list of text for a choice.
        outputs: By name, `(n,)` single outputs, NaN where an evaluation gave none. For series,
            see `read_series`.
        objectives: `(n, m)` for a front, whose `values` are the first column. Otherwise `m` is 0.
    """

    ids: Ints
    statuses: list[str]
    values: Floats
    starts: Floats
    seconds: Floats
    workers: list[str]
    constraints: Floats
    parameters: dict[str, Floats | list[str]]
    reasons: list[str]
    outputs: dict[str, Floats] = field(default_factory=dict)
    objectives: Floats = field(default_factory=lambda: np.empty((0, 0)))


def read_log(path: str | os.PathLike[str], text_columns: Collection[str] = ()) -> EvaluationTable:
    """Read a log, also while it is being written, or after a spreadsheet has saved it anew.

    A parameter is text if it is in `text_columns`, or if any of its cells is no number.

    Raises:
        InputError: If the file cannot be read, is not a log or is damaged.
    """
    try:
        with user_path(path).open("rb") as file:
            is_as_written = Layout.of(read_header(file)) is not None
            file.seek(0)
            return _read(file if is_as_written else _as_written(user_path(path)), text_columns)
    except OSError as error:
        raise InputError(f"cannot read the log {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"cannot read the log {path}: {error}") from None


def _as_written(path: Path) -> BinaryIO:
    """A log with another separator, decimal mark or encoding, as its run wrote it."""
    table = None
    with contextlib.suppress(InputError):
        table = NamedTable(path, LEADING, MAX_SAVED_BYTES)
    if table is None or Layout.of(table.headings) is None:
        raise InputError(
            f"its first line is not {','.join(LEADING)},...,reason: use a log with all the "
            f"columns that the run wrote"
        )
    written = io.BytesIO()

    def write(cells: list[str]) -> None:
        written.write(f"{','.join(map(quoted, cells))}\n".encode())

    write(table.headings)
    for row in table.rows():
        table.marks.see(list(filter(NUMBER.fullmatch, row.cells)), row.line)
        cells = [cell.replace(",", ".") if NUMBER.fullmatch(cell) else cell for cell in row.cells]
        lacks_only_reason = len(cells) == len(table.headings) - 1
        write([*cells, ""] if lacks_only_reason else cells)
    table.marks.check()
    written.seek(0)
    return written


def _read(file: BinaryIO, text_columns: Collection[str]) -> EvaluationTable:
    header = read_header(file)
    layout = Layout.of(header)
    assert layout is not None
    names = {column: name for name, column in layout.parameters.items()}
    texts = {header.index("status"), header.index("worker"), len(header) - 1}
    texts |= {column for column, name in names.items() if name in text_columns}
    body = file.tell()
    while True:
        file.seek(body)
        try:
            columns = _columns(file, len(header), texts)
            break
        except _NotNumbers as found:
            if not found.columns <= names.keys():
                name = header[min(found.columns)]
                raise InputError(f"its column {name} has a cell that is no number") from None
            texts |= found.columns
    ids, statuses, values = columns[: layout.objectives.start]
    starts, seconds, workers = columns[layout.start : layout.constraints.start]

    def side_by_side(places: range) -> Floats:
        return np.column_stack([np.empty((len(ids), 0)), *(columns[place] for place in places)])

    return EvaluationTable(
        ids=np.asarray(ids, dtype=np.int64),
        statuses=list(statuses),
        values=np.asarray(values),
        starts=np.asarray(starts),
        seconds=np.asarray(seconds),
        workers=list(workers),
        constraints=side_by_side(layout.constraints),
        parameters={name: columns[column] for column, name in names.items()},
        reasons=list(columns[-1]),
        outputs={name: np.asarray(columns[column]) for name, column in layout.outputs.items()},
        objectives=side_by_side(layout.objectives),
    )


class _NotNumbers(Exception):
    """These columns turned out to hold text."""

    def __init__(self, columns: set[int]) -> None:
        self.columns = columns


def _columns(file: BinaryIO, width: int, texts: set[int]) -> list[Floats | list[str]]:
    words: dict[int, list[str]] = {column: [] for column in texts}
    blocks = {column: [np.empty(0)] for column in range(width) if column not in texts}
    rows = (cells for cells, _ in whole_rows(file, width))
    while block := list(itertools.islice(rows, _BLOCK_ROWS)):
        not_numbers = set()
        for column, cells in enumerate(zip(*block, strict=True)):
            if column in texts:
                words[column] += _shared_text(cells)
                continue
            try:
                blocks[column].append(np.array([float(cell or "nan") for cell in cells]))
            except ValueError:
                not_numbers.add(column)
        if not_numbers:
            raise _NotNumbers(not_numbers)
    return [words[n] if n in texts else np.concatenate(blocks[n]) for n in range(width)]


def _shared_text(cells: Sequence[str]) -> list[str]:
    """With one string for equal cells, to save memory."""
    plain = {cell: plain_text(cell) for cell in set(cells)}
    return [plain[cell] for cell in cells]
