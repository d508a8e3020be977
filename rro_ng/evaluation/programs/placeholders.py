"""`{name}` in a command or a template's file."""

import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

#: Filled besides the parameters: the evaluation's id, and a file with the values on one line.
BUILT_IN = ("id", "input")
BRACES = ("{", "}")

#: difflib's ratio for one slip in four letters.
_ONE_SLIP = 0.75
#: Shorter names resemble too much to be judged.
_SHORTEST_JUDGED = 4


class NearMiss(NamedTuple):
    """A word in braces that is nearly the placeholder of the name `meant`."""

    line: int
    meant: str
    message: str


class Placeholders:
    """Finds and fills the parameters' names, `{id}` and `{input}`, and leaves all other braces.

    `${name}` is left too, for the shell or the solver.

    Args:
        delimiters: What stands before and after a name, in place of the braces.
    """

    def __init__(self, parameters: Sequence[str], delimiters: Sequence[str] = BRACES) -> None:
        self.parameters = tuple(parameters)
        self.names = (*parameters, *BUILT_IN)
        self._before, self._after = delimiters
        opening = (r"(?<!\$)" if self._before[0] == "{" else "") + re.escape(self._before)
        closing = re.escape(self._after)
        self.pattern = re.compile(f"{opening}({'|'.join(map(re.escape, self.names))}){closing}")
        self._any_word = re.compile(rf"{opening} *([^\W\d][\w .-]{{0,80}}?) *{closing}")

    def spelt(self, name: str) -> str:
        return f"{self._before}{name}{self._after}"

    def used_in(self, text: str) -> set[str]:
        return set(self.pattern.findall(text))

    def fill(self, text: str, values: Mapping[str, str]) -> str:
        """In one pass, so that braces in a value stay text."""
        return self.pattern.sub(lambda found: values[found[1]], text)

    def misspelt(self, text: str) -> Iterator[NearMiss]:
        seen = set()
        for found in self._any_word.finditer(text):
            if found[0] in seen or self.pattern.fullmatch(found[0]):
                continue
            seen.add(found[0])
            meant = self._meant_by(found[1])
            if meant is not None:
                line = text.count("\n", 0, found.start()) + 1
                message = f"unknown placeholder {found[0]}. Did you mean {self.spelt(meant)}?"
                yield NearMiss(line, meant, message)

    def why_unfilled(self, name: str, text: str) -> tuple[int, str] | None:
        """If `text` has this name in braces that are no placeholder: the line, and the remedy."""
        found = re.search(rf"\$?\{{{re.escape(name)}\}}", text)
        if found is None:
            return None
        line = text.count("\n", 0, found.start()) + 1
        return line, f"{found[0]} is left for the shell or the solver: write {self.spelt(name)}"

    def _meant_by(self, word: str) -> str | None:
        word = word.lower()
        by_lower = {name.lower(): name for name in self.parameters}
        if word in by_lower:
            return by_lower[word]
        if word[-1].isdigit():  # x3, where there are x1 and x2
            stem = word.rstrip("0123456789")
            family = [name for name in by_lower if name.rstrip("0123456789") == stem]
            if family:
                return by_lower[difflib.get_close_matches(word, family, cutoff=0)[0]]
        by_lower.setdefault("input", "input")
        judged = [name for name in by_lower if max(len(name), len(word)) >= _SHORTEST_JUDGED]
        near = difflib.get_close_matches(word, judged, cutoff=_ONE_SLIP)
        return by_lower[near[0]] if near else None
