"""Finding names in a table, though a person or a spreadsheet has changed how they are written."""

import re
import reprlib
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rro_ng.errors import InputError
from rro_ng.storage.description import Setting, as_text
from rro_ng.storage.log_format import plain_text

from .table_text import PLAIN_LETTERS, TextLine, as_number, cells_in, find_separator

_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")
_COMMENT_MARK = re.compile(r"^\s*#+ *(?=[^,;\t ])")  # numpy's savetxt comments the header out


class HeaderLine(NamedTuple):
    """A table's header: its place among the lines, its separator and its cells."""

    place: int
    separator: str
    cells: list[str]


def find_header(lines: Sequence[TextLine], names: Sequence[str]) -> HeaderLine:
    """Among the first lines of a file, the one that has the most of these names."""
    wanted = set(map(_folded, names))

    def candidates(separator: str) -> Iterator[tuple[tuple[int, bool], HeaderLine]]:
        """A title may have the names too, so it counts whether the next line is as wide."""
        for place, line in enumerate(lines):
            uncommented = line._replace(text=_COMMENT_MARK.sub("", line.text))
            cells = [plain_text(cell) for cell in cells_in(uncommented, separator)]
            found = wanted & {*map(_folded, cells), *map(_bare, cells)}
            if found:
                below = [len(cells_in(each, separator)) for each in lines[place + 1 : place + 2]]
                yield (len(found), below == [len(cells)]), HeaderLine(place, separator, cells)

    def count_names(separator: str) -> int:
        return max((count for (count, _), _ in candidates(separator)), default=0)

    headers = list(candidates(find_separator(lines, count_names)))
    if not headers:
        opening = f". It opens with {reprlib.repr(lines[0].text)}" if lines else ""
        raise InputError(
            f"no line has headings such as {', '.join(names[:5])}: add a header{opening}"
        )
    return max(headers, key=lambda header: header[0])[1]


def find_columns(headings: dict[int, str], names: Sequence[str]) -> dict[str, int]:
    """The column of each name that has one: as it is, or else but for case, or else for a unit.

    No column serves two names, so `t` does not stand in for a missing `T`.
    """
    columns: dict[str, int] = {}
    for of_name, of_heading in ((_plain, _plain), (_folded, _folded), (_folded, _bare)):
        free: dict[str, list[int]] = {}
        for column in sorted(set(headings) - set(columns.values())):
            free.setdefault(of_heading(headings[column]), []).append(column)
        for name in names:
            found = [] if name in columns else free.pop(of_name(name), [])
            if len(found) > 1:
                first, second = found[0] + 1, found[1] + 1
                raise InputError(f"columns {first} and {second} are both headed {name!r}")
            if found:
                columns[name] = found[0]
    return columns


class ChoiceFinder:
    """Finds a cell among some choices, also in another case or as an equal number."""

    def __init__(self, choices: Sequence[Setting]) -> None:
        self._texts = [as_text(choice) for choice in choices]
        self._exact = {_plain(text): index for index, text in enumerate(self._texts)}

    def find(self, cell: str) -> int | None:
        for text in (cell, plain_text(cell)):
            if _plain(text) in self._exact:
                return self._exact[_plain(text)]
        alike = [
            index
            for index, text in enumerate(self._texts)
            if _folded(text) == _folded(cell) or as_number(text) == as_number(cell)
        ]
        return alike[0] if len(alike) == 1 else None


def _plain(text: str) -> str:
    return unicodedata.normalize("NFC", text.translate(PLAIN_LETTERS)).strip()


def _folded(text: str) -> str:
    """Without the differences of case, and of blanks or underscores between words."""
    return re.sub(r"[\s_]+", " ", _plain(text).casefold())


def _bare(heading: str) -> str:
    """`Width (mm)` as `width`."""
    return _folded(_UNIT.sub("", heading))
