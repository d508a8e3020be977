"""An entry of `[outputs]`, and what all readers of an output have in common."""

import dataclasses
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from rro_ng.arrays import Floats

_LONGEST_QUOTE = 120
#: A line that opens with "Error:" or "*ERROR" and words, or that ends with "failed".
_ERROR_MESSAGE = re.compile(
    r"^\W*(?:(?:fatal\W+)?error\s*[:!]|\*error|fatal\b)\s*[^-+.\d\s]|\bfailed[.!]*\s*$",
    re.IGNORECASE,
)
_SPEAKS_OF_ERRORS = re.compile("error|fatal|fail", re.IGNORECASE)


@dataclass(frozen=True)
class Output:
    """Where a number or a series is. The attributes are the keys of the problem file."""

    name: str
    file: str | None = None
    after: str | None = None
    pattern: str | None = None
    key: str | None = None
    column: int | str | None = None
    row: int | None = None

    @property
    def source(self) -> str:
        return self.file or "standard output"

    def given_keys(self) -> dict[str, Any]:
        keys = dataclasses.asdict(self)
        return {key: value for key, value in keys.items() if value is not None and key != "name"}


class Reading(NamedTuple):
    """An output's value, the line where it begins, and the text of that line."""

    value: float | Floats
    line: int
    text: str


class Missing(Exception):
    """An output is not where it should be. The message says what is there instead."""


class OutputReader(ABC):
    """Reads outputs from text that comes in blocks of whole lines, and keeps little of it."""

    @abstractmethod
    def feed(self, text: str, first_line: int) -> None:
        """Take the next block, whose first line has this number."""

    @abstractmethod
    def reading(self, output: Output) -> Reading:
        """After the last block.

        Raises:
            Missing: If the text did not have it.
        """


def places_of(label: str, text: str) -> Iterator[re.Match[str]]:
    """Where a label stands, with any blanks between its words, and not as the end of a word."""
    opens_with_letter = re.match(r"\w", label)
    for found in re.finditer(r"[^\S\n]+".join(map(re.escape, label.split())), text):
        before = text[max(0, found.start() - 1) : found.start()]
        if not (opens_with_letter and (before.isalnum() or before == "_")):
            yield found


def line_at(text: str, position: int) -> str:
    """The line around a position. Of a very long one, the part near it."""
    reach = 10 * _LONGEST_QUOTE
    before = text[max(0, position - reach) : position].rpartition("\n")[2]
    return before + text[position : position + reach].partition("\n")[0]


def is_error_message(line: str, sought: str) -> bool:
    """Whether a line reports an error, unless the label or pattern asks for such a line."""
    return bool(_ERROR_MESSAGE.search(line)) and not _SPEAKS_OF_ERRORS.search(sought)


def quote(line: str) -> str:
    words = " ".join(line.split())
    return repr(words if len(words) <= _LONGEST_QUOTE else f"{words[:_LONGEST_QUOTE]}...")
