"""A TOML file that remembers where each key stands, so that a mistake can be given its line."""

import contextlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rro_ng.errors import InputError

from .text import decode, errors_about, read_bytes

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_BYTES = 1024**2

_MOST_SHOWN = 20
_KEY = r"""(?:[\w-]+|"(?:\\.|[^"\\])*"|'[^']*')"""
_DOTTED = rf"{_KEY}(?:\s*\.\s*{_KEY})*"
_HEADER = re.compile(rf"\s*\[\[?\s*({_DOTTED})\s*\]\]?\s*(?:#.*)?$")
_ASSIGNMENT = re.compile(rf"\s*({_DOTTED})\s*=")
#: All of the text inside a code fence, as it is copied from a manual.
_FENCED = re.compile(r"\A(\s*)```\w*(\n.*\n)```\s*\Z", re.DOTALL)
#: Slips that the parser reports only as an invalid value or statement, and their remedies.
_SLIPS = {
    r"[\u201c-\u201e\u2018\u2019]": "write straight quotes",
    r"[\u2212\u2013]": "write a plain minus sign",
    r"[\u00a0\u200b\ufeff]": "the line has an invisible character: type it again",
    r"=\s*(True|False|TRUE|FALSE|yes|no)\b": "write true or false",
    r"[=,\[]\s*[+-]?(\.\d|\d+\.(?!\d))": "write a digit on both sides of the point, as in 0.5",
    r"=\s*[+-]?\d+,\d": "write a decimal point, and nothing between thousands",
    r"=\s*[+-]?[\d.]+[dD][+-]?\d": "write the exponent with an e",
    r'"[^"]*\\': "put text with backslashes in single quotes",
    r"^\s*[\w-]+\s*:|\{\s*\w+\s*:": "write key = value",
    r"\{[^}]*$": "write all of { ... } on one line",
    r"^\s*[^\s\"'=\[#]*([^\x00-\x7f]|\s+[^\s=])[^=]*=": "put this name in quotes",
    r"[=\[]\s*(?!true|false|inf|nan)([^\W\d]|[./~]|\d+[a-df-zA-DF-Z])": "put text in quotes",
}


class TomlFile:
    """The content of a TOML file, and the mistakes that have been found in it.

    Raises:
        InputError: If it cannot be read, or is not TOML.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._mistakes: list[tuple[int, str]] = []
        with errors_about(f"cannot read {path}"):
            text = decode(read_bytes(path, MAX_BYTES)).lstrip("\ufeff")
            if "\0" in text:
                raise InputError("it is not text. Save it as plain text")
        text = _FENCED.sub(r"\1\2", text)
        lines = text.split("\n")
        try:
            self.content: dict[str, Any] = tomllib.loads(_with_plain_blanks(text))
        except (ValueError, RecursionError) as error:
            raise InputError(_syntax_error(path, lines, str(error))) from None
        self._text_lines = lines
        self._lines = _key_lines(lines)

    def note(self, keys: tuple[str, ...], mistake: str, containing: str = "") -> None:
        """Record a mistake at a key, or at the nearest table around it that has a line.

        Args:
            containing: The text of the item that it is in, in a list of several lines.
        """
        while keys and keys not in self._lines:
            keys = keys[:-1]
        line = self._lines.get(keys, 0)
        if containing:
            below = enumerate(self._text_lines, 1)
            line = next((n for n, text in below if n >= line and containing in text), line)
        self._mistakes.append((line, mistake))

    @contextlib.contextmanager
    def at(self, *keys: str, prefix: str = "", containing: str = "") -> Iterator[None]:
        """Record an `InputError` in the block as a mistake at this key, and go on after it."""
        try:
            yield
        except InputError as error:
            self.note(keys, f"{prefix}{error}", containing)

    def raise_mistakes(self) -> None:
        """Report all mistakes at once, in the order of their lines."""
        shown = [
            f"{self.path}, line {line}: {mistake}" if line else f"{self.path}: {mistake}"
            for line, mistake in sorted(self._mistakes, key=lambda mistake: mistake[0])
        ]
        if len(shown) == 1:
            raise InputError(shown[0])
        if shown:
            more = [f"and {len(shown) - _MOST_SHOWN} more"] if len(shown) > _MOST_SHOWN else []
            raise InputError("\n".join([f"{len(shown)} mistakes", *shown[:_MOST_SHOWN], *more]))


def _with_plain_blanks(text: str) -> str:
    """Text that is copied from a web page has no-break spaces. Only those in quotes are meant."""
    quoted_or_blank = r"""("(?:\\.|[^"\\\n])*"|'[^'\n]*')|\u00a0"""
    return (
        re.sub(quoted_or_blank, lambda found: found[1] or " ", text) if "\u00a0" in text else text
    )


def _syntax_error(path: Path, lines: list[str], message: str) -> str:
    found = re.search(r" \(at line (\d+), column (\d+)\)$", message)
    if found is None:
        return f"{path} is not valid TOML: {message}"
    line = lines[int(found[1]) - 1][:200]
    cause = message[: found.start()]
    if re.match("Can ?not (overwrite|declare)|Duplicate", cause):
        remedy = "this name is given twice: keep one"
    else:
        remedy = next((fix for slip, fix in _SLIPS.items() if re.search(slip, line)), "")
    place = f"{path}, line {found[1]}, column {found[2]}"
    return f"{place}: {remedy or 'this is not valid TOML'} ({cause})\n    {line.strip()}"


def _key_lines(lines: list[str]) -> dict[tuple[str, ...], int]:
    """The first line of each table and key. The parser keeps no positions."""
    places: dict[tuple[str, ...], int] = {}
    table: tuple[str, ...] = ()
    for number, line in enumerate(lines, 1):
        header, assignment = _HEADER.match(line), _ASSIGNMENT.match(line)
        if header:
            keys = table = _split_key(header[1])
        elif assignment:
            keys = table + _split_key(assignment[1])
        else:
            continue
        for length in range(1, len(keys) + 1):
            places.setdefault(keys[:length], number)
    return places


def _split_key(dotted: str) -> tuple[str, ...]:
    return tuple(part.strip("\"'") for part in re.findall(_KEY, dotted))
