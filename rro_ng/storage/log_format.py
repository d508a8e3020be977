"""The columns and cells of the evaluation log (docs/guides/resuming.md).

Format 2 may have columns for objectives and named outputs between `value` and `start`, and has no
heading twice. Any other log is the same in both formats, so the file carries no number.
"""

import csv
import functools
import itertools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import BinaryIO, NamedTuple

from rro_ng.arrays import Floats
from rro_ng.errors import InputError

_OPENING = ("id", "status", "value")
_TIMING = ("start", "seconds", "worker")
#: The first headings of a log that has one objective and no named outputs.
LEADING = (*_OPENING, *_TIMING)
STATUSES = ("ok", "failed", "timeout", "crashed")

#: A spreadsheet takes a cell that opens with one of these for a formula. The last is the guard.
_FORMULA_MARKS = ("=", "+", "-", "@", "'")
_CONTROL = re.compile("[\x00-\x1f\x7f\x85\u2028\u2029]")
_NEEDS_QUOTES = re.compile('[,;"]')
_NEGATIVE_NUMBER = re.compile(r"-\d+\.?\d*([eE][-+]?\d+)?")
_FIRST_LOOK_BYTES = 100

#: These prefixes set a parameter or an output apart from another column of the same name.
_PARAMETER = "parameter."
_OUTPUT = "output."
_OWN_HEADING = re.compile("|".join([*LEADING, "reason", r"constraint_\d+", r"objective_\d+"]))
_NEEDS_PREFIX = re.compile(rf"(parameter\.)*({_OWN_HEADING.pattern}|output\..*)")


class LogRow(NamedTuple):
    """One evaluation. `point` has the values that the objective got, a choice as its index.

    `objectives` are those of a front. Series among the `outputs` are kept beside the log.
    """

    id: int
    status: str
    value: float
    start: float
    seconds: float
    worker: str
    constraints: Sequence[float]
    point: Sequence[float]
    reason: str
    objectives: Sequence[float] = ()
    outputs: Mapping[str, float | Floats] = {}


class Layout(NamedTuple):
    """Which columns of a log hold what. `outputs` and `parameters` go by their plain names."""

    objectives: range
    outputs: dict[str, int]
    start: int
    constraints: range
    parameters: dict[str, int]

    @classmethod
    def of(cls, header: Sequence[str]) -> "Layout | None":
        """From the headings of either format, or None if they are not a log's."""
        first = len(_OPENING)
        if tuple(header[:first]) != _OPENING or header[-1] != "reason" or "start" not in header:
            return None
        start = header.index("start")
        if tuple(header[start : start + len(_TIMING)]) != _TIMING:
            return None
        objectives = _numbered(header, first, "objective")
        constraints = _numbered(header, start + len(_TIMING), "constraint")
        outputs = {
            plain_text(header[column].removeprefix(_OUTPUT)): column
            for column in range(objectives.stop, start)
        }
        parameters = {
            _parameter_name(header[column]): column
            for column in range(constraints.stop, len(header) - 1)
        }
        return cls(objectives, outputs, start, constraints, parameters)


def _numbered(header: Sequence[str], first: int, word: str) -> range:
    """The columns from `first` on that are headed `word_0`, `word_1` and so on."""
    stop = next(n for n in itertools.count(first) if header[n] != f"{word}_{n - first}")
    return range(first, stop)


def _parameter_heading(name: str) -> str:
    return _PARAMETER + guarded(name) if _NEEDS_PREFIX.fullmatch(name) else guarded(name)


def _parameter_name(heading: str) -> str:
    has_prefix = _NEEDS_PREFIX.fullmatch(heading)
    return plain_text(heading.removeprefix(_PARAMETER) if has_prefix else heading)


class Columns:
    """The columns of one run's log, and how a row is written in them.

    Args:
        names: Of the parameters.
        constraints: How many there are.
        choices: The options of each parameter that is a choice.
        integers: The names of those that are written with no decimals when they have none.
        objectives: How many a front has, and otherwise 0.

    Attributes:
        outputs: The names of the single outputs that have a column. More may be added at the end.
    """

    def __init__(
        self,
        names: Sequence[str],
        constraints: int,
        choices: Mapping[str, Sequence[str]],
        integers: Collection[str],
        objectives: int = 0,
    ) -> None:
        self.outputs: list[str] = []
        self._parameters = [_parameter_heading(name) for name in names]
        self._constraints = constraints
        self._objectives = objectives
        self._options = {
            column: [guarded(option) for option in choices[name]]
            for column, name in enumerate(names)
            if name in choices
        }
        self._integers = [column for column, name in enumerate(names) if name in integers]

    @property
    def header(self) -> list[str]:
        return [
            *_OPENING,
            *(f"objective_{number}" for number in range(self._objectives)),
            *map(self._output_heading, self.outputs),
            *_TIMING,
            *(f"constraint_{number}" for number in range(self._constraints)),
            *self._parameters,
            "reason",
        ]

    def _output_heading(self, name: str) -> str:
        heading = guarded(name)
        is_taken = _NEEDS_PREFIX.fullmatch(heading) or heading in self._parameters
        return _OUTPUT + heading if is_taken else heading

    def line(self, row: LogRow) -> str:
        point = list(map(repr, row.point))
        for column in self._integers:
            point[column] = point[column].removesuffix(".0")
        for column, options in self._options.items():
            point[column] = quoted(options[int(row.point[column])])
        numbers = ",".join([*map(repr, row.constraints), *point])
        worker, reason = _text_cell(row.worker), _text_cell(row.reason)
        results = repr(row.value)
        if row.objectives or self.outputs:
            singles = map(row.outputs.get, self.outputs)
            cells = [repr(each) if isinstance(each, float) else "" for each in singles]
            results = ",".join([results, *map(repr, row.objectives), *cells])
        return (
            f"{row.id},{row.status},{results},{row.start:.6f},{row.seconds:.6f},{worker},"
            f"{numbers},{reason}\n"
        )

    def row(self, cells: list[str]) -> LogRow:
        """Undo `line`. Raises `ValueError` for a cell that does not fit its column."""
        number, status, value, *rest = cells
        objectives, rest = rest[: self._objectives], rest[self._objectives :]
        outputs = dict(zip(self.outputs, rest, strict=False))
        start, seconds, worker, *rest, reason = rest[len(outputs) :]
        point = [
            self._options[column].index(cell) if column in self._options else cell
            for column, cell in enumerate(rest[self._constraints :])
        ]
        return LogRow(
            id=int(number),
            status=status,
            value=float(value),
            start=float(start),
            seconds=float(seconds),
            worker=plain_text(worker),
            constraints=[float(cell) for cell in rest[: self._constraints]],
            point=[float(cell) for cell in point],
            reason=plain_text(reason),
            objectives=[float(cell) for cell in objectives],
            outputs={name: float(cell) for name, cell in outputs.items() if cell},
        )


def reserved(name: str) -> bool:
    """Whether a parameter of this name would be taken for a constraint."""
    return bool(re.fullmatch(r"constraint_\d+", name))


@functools.lru_cache(maxsize=4096)  # the same workers and reasons come again and again
def _text_cell(text: str) -> str:
    return quoted(guarded(text))


def guarded(text: str) -> str:
    """On one line, and behind an apostrophe if a spreadsheet would take it for a formula."""
    text = _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)
    is_formula = text.lstrip().startswith(_FORMULA_MARKS) and not _NEGATIVE_NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else text


def plain_text(cell: str) -> str:
    """Take off the apostrophe of `guarded`."""
    is_guarded = cell.startswith("'") and cell[1:].lstrip().startswith(_FORMULA_MARKS)
    return cell[1:] if is_guarded else cell


def quoted(text: str) -> str:
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text


def cells_of(line: bytes) -> list[str]:
    """None at all, if the line is not UTF-8 or leaves a quotation open."""
    try:
        text = line.decode().rstrip("\r\n")
        return next(csv.reader([text], strict=True)) if '"' in text else text.split(",")
    except (UnicodeDecodeError, csv.Error):
        return []


def read_header(file: BinaryIO) -> list[str]:
    """The cells of the first line. Another kind of file is not read to its end."""
    line = file.readline(_FIRST_LOOK_BYTES).removeprefix(b"\xef\xbb\xbf")
    if line.lstrip(b'"').startswith(b"id") and not line.endswith(b"\n"):
        line += file.readline()
    return cells_of(line)


def whole_rows(file: BinaryIO, width: int) -> Iterator[tuple[list[str], int]]:
    """After the header: the cells of each row, and where in the file it ends.

    A torn last line is passed over.

    Raises:
        InputError: If an earlier line is no row.
    """
    end, torn = file.tell(), 0
    for number, line in enumerate(file, start=2):
        end += len(line)
        if not line.strip(b", \t\r\n"):
            continue
        if torn:
            raise InputError(
                f"line {torn} is not a row of {width} cells in UTF-8, with an id and a status"
            )
        cells = cells_of(line)
        if len(cells) == width and cells[0].isdecimal() and cells[1] in STATUSES:
            yield cells, end
        else:
            torn = number
        if not line.endswith(b"\n"):  # the rest of it may be on its way
            return
