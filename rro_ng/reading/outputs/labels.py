"""A single number in running text: after a label, or in the group of a pattern."""

import re
from typing import Any

from rro_ng.errors import InputError

from ..printed_numbers import FIELD, field_value, read_numbers
from .output import (
    Missing,
    Output,
    OutputReader,
    Reading,
    is_error_message,
    line_at,
    places_of,
    quote,
)

#: How long a pattern may take for one block of text. A sound one takes a hundredth of this.
PATTERN_SECONDS = 2.0
#: A pattern may span lines, so this many characters of each block are searched again with the next.
_OVERLAP = 2**16

_BETWEEN = re.compile(r"(?:[^\S\n]|[=:])*")
#: After a number, these show that it is a part of a date, a version or a grouped number.
_GOES_ON = re.compile(r"\.\d|[-+:/]\d+(?![\d.])")
_COMMA_AND_DIGIT = re.compile(r",\d")
_LATER_NUMBER = re.compile(r".*\d")
#: Fewer stars than this are no field that has overflowed.
_FEWEST_STARS = 3


class LabelReader(OutputReader):
    """Finds the last number that follows a label, with only blanks, `=` or `:` between."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._found: Reading | None = None
        self._cause = f"{label!r} does not stand there"

    def feed(self, text: str, first_line: int) -> None:
        places = list(places_of(self._label, text))
        for place in reversed(places):
            field = self._field_after(place)
            if field is None:
                continue
            line, shown = first_line + text.count("\n", 0, place.end()), line_at(text, place.end())
            self._found = Reading(field_value(field), line, shown)
            if field[0].lstrip("+-").isdigit() and _COMMA_AND_DIGIT.match(text, field.end()):
                self._found = None
                self._cause = f"the comma on line {line} may mark decimals or thousands, or end "
                self._cause += f"the number: {quote(shown)}. Give a pattern"
            return
        position = places[-1].end() if places else text.lower().rfind(self._label.lower())
        if position >= 0:
            line, shown = first_line + text.count("\n", 0, position), line_at(text, position)
            self._cause = f"no result follows {self._label!r}. The nearest is line {line}, "
            self._cause += quote(shown)
            if (
                places
                and _LATER_NUMBER.match(text, position)
                and not is_error_message(shown, self._label)
            ):
                self._cause += ". Lengthen the label up to the number, or give a pattern"

    def reading(self, output: Output) -> Reading:
        if self._found is None:
            raise Missing(self._cause)
        return self._found

    def _field_after(self, label: re.Match[str]) -> re.Match[str] | None:
        text = label.string
        between = _BETWEEN.match(text, label.end())
        assert between is not None
        field = FIELD.match(text, between.end())
        if field is None:
            return None
        line = line_at(text, label.end())
        if not between[0] and label[0][-1].isalnum() and field[0][0] not in "+-*":
            return None  # The label is the beginning of another, as `gain` is of `gain2`.
        if field[0][0] == "*":
            is_number = len(field[0]) >= _FEWEST_STARS and not line.lstrip().startswith("*")
        elif field["plain"] or field["short"]:
            is_number = not _GOES_ON.match(text, field.end())
        else:  # These are letters, such as `inf`, with which a word may begin.
            is_number = not text[field.end() : field.end() + 1].isalnum()
        return field if is_number and not is_error_message(line, self._label) else None


def compiled(pattern: str) -> Any:
    """A regular expression whose searches can be given a time limit, unlike those of `re`."""
    import regex

    try:
        expression = regex.compile(pattern, regex.MULTILINE)
    except (regex.error, RecursionError, OverflowError) as error:
        raise InputError(f"the pattern is not a regular expression: {error}") from None
    if not expression.groups:
        raise InputError(r"the pattern needs brackets around the number, as in 'P = (\S+)'")
    return expression


class PatternReader(OutputReader):
    """Finds the first group of a regular expression's last match."""

    def __init__(self, pattern: str) -> None:
        self._expression = compiled(pattern)
        self._overlap = ""
        self._last: tuple[str, int, str] | None = None
        self._is_too_slow = False

    def feed(self, text: str, first_line: int) -> None:
        if self._is_too_slow:
            return
        seen = len(self._overlap)
        first_line -= self._overlap.count("\n")
        text = self._overlap + text
        try:
            matches = self._expression.finditer(text, timeout=PATTERN_SECONDS)
            groups = [
                (max(each.start(1), each.start()), each[1]) for each in matches if each.end() > seen
            ]
        except TimeoutError:
            self._is_too_slow = True
            return
        for start, group in reversed(groups):
            shown = line_at(text, start)
            if not is_error_message(shown, self._expression.pattern):
                self._last = group or "", first_line + text.count("\n", 0, start), shown
                break
        self._overlap = text[-_OVERLAP:].partition("\n")[2] if len(text) > _OVERLAP else text

    def reading(self, output: Output) -> Reading:
        if self._is_too_slow:
            raise Missing(f"its pattern took over {PATTERN_SECONDS:g} s: avoid nested repeats")
        if self._last is None:
            raise Missing("its pattern matches nothing, outside of error messages")
        group, line, shown = self._last
        numbers = read_numbers(group)
        if numbers is None or len(numbers) != 1:
            raise Missing(f"its pattern gives {quote(group)} on line {line}, not a number")
        return Reading(numbers[0], line, shown)
