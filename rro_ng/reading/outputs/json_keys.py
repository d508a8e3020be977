"""A number, or a list of them, at a dotted path in JSON."""

import json
import math
import re
import reprlib
from typing import Any

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.errors import unknown

from ..printed_numbers import read_numbers
from .output import Missing, Output, OutputReader, Reading, line_at

#: JSON is parsed whole, which takes up to ten times its size.
MAX_JSON_CHARACTERS = 16 * 1024**2

#: An object at the beginning of a line, or a list at the beginning of the text.
_OPENING = re.compile(r'^[ \t]*(?=\{\s*")|\A\s*(?=\[)', re.MULTILINE)
#: Each failure to parse costs a pass over the text, so only so many are put up with.
_MOST_FAILURES = 100


class JsonReader(OutputReader):
    """Finds keys in the last JSON document that has them. Other lines may stand around it."""

    def __init__(self) -> None:
        self._blocks: list[str] = []
        self._length = 0
        self._documents: list[tuple[int, Any]] | None = None
        self._fault = "it has no JSON"

    def feed(self, text: str, first_line: int) -> None:
        self._length += len(text)
        if self._length <= MAX_JSON_CHARACTERS:
            self._blocks.append(text)

    def reading(self, output: Output) -> Reading:
        assert output.key is not None
        if self._length > MAX_JSON_CHARACTERS:
            raise Missing(f"JSON may have {MAX_JSON_CHARACTERS // 1024**2} MiB at most")
        text = "".join(self._blocks)
        if self._documents is None:
            self._documents = self._parse(text)
        path = re.sub(r"\[(-?\d+)\]", r".\1", output.key).removeprefix(".").split(".")
        faults = []
        for position, document in reversed(self._documents):
            try:
                entry = _entry_at(document, path)
            except Missing as fault:
                faults.append(str(fault))
                continue
            for part in path:
                position = max(position, text.find(f'"{part}"', position))
            line = text.count("\n", 0, position) + 1
            return Reading(_numbers(entry), line, line_at(text, position))
        raise Missing(faults[0] if faults else self._fault)

    def _parse(self, text: str) -> list[tuple[int, Any]]:
        """A document that is damaged outdates those before it, which may be of earlier steps."""
        position, failures = 0, 0
        documents: list[tuple[int, Any]] = []
        decoder = json.JSONDecoder(parse_int=float)
        while failures < _MOST_FAILURES and (opening := _OPENING.search(text, position)):
            try:
                document, position = decoder.raw_decode(text, opening.end())
                documents.append((opening.end(), document))
            except json.JSONDecodeError as error:
                self._fault = f"its JSON is damaged on line {error.lineno}: {error.msg}"
                position, failures = max(error.pos, opening.end() + 1), failures + 1
                documents.clear()
            except RecursionError:
                raise Missing("its JSON is nested too deep") from None
        return documents


def _entry_at(entry: Any, path: list[str]) -> Any:
    """A key may have dots of its own. The items of a list count from 0, as usual in JSON."""
    while path:
        if isinstance(entry, list) and re.fullmatch(r"-?[0-9]{1,9}", path[0]):
            if not -len(entry) <= int(path[0]) < len(entry):
                raise Missing(f"the list has no item {path[0]}: it has {len(entry)}, from 0")
            entry, path = entry[int(path[0])], path[1:]
            continue
        if not isinstance(entry, dict):
            raise Missing(f"{reprlib.repr(entry)} has no key {path[0]!r}")
        lengths = [n for n in range(1, len(path) + 1) if ".".join(path[:n]) in entry]
        if not lengths:
            raise Missing(str(unknown("key", path[0], entry)))
        entry, path = entry[".".join(path[: lengths[-1]])], path[lengths[-1] :]
    return entry


def _numbers(entry: Any) -> float | Floats:
    if isinstance(entry, list) and entry:
        return np.array([math.nan if item is None else _number(item) for item in entry])
    return _number(entry)


def _number(entry: Any) -> float:
    numbers = read_numbers(entry) if isinstance(entry, str) else None
    if numbers is not None and len(numbers) == 1:
        return numbers[0]
    if not isinstance(entry, int | float):
        raise Missing(
            f"the key holds {'null' if entry is None else reprlib.repr(entry)}, not a number"
        )
    return float(entry)
