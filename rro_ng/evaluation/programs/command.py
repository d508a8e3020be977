"""A program's command line: split once into words, which no shell ever sees."""

import difflib
import os
import re
import shlex
import shutil
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

from .placeholders import Placeholders
from .template import INPUT, Template, nearest_path

_SHELL_SYNTAX = re.compile(r"\|\|?|&&?|;|\d?>>?(&\d|[\w./-]*)|<[\w./-]*")
_OPTION = re.compile(r"(-[\w-]+=)?(.*)", re.DOTALL)
_WORD_IN_BRACES = re.compile(r"\{[^\W\d]\w*\}")
#: With difflib's usual ratio of 0.6, any word would resemble some program on the PATH.
_CLOSE_AMONG_THOUSANDS = 0.8
#: Linux reads this much of a script's #! line.
_LONGEST_FIRST_LINE = 256
#: A deck may have hundreds of names of its own that resemble a parameter's.
_MOST_WARNINGS = 3


class Command:
    """A checked command, whose paths work from an evaluation's folder.

    Args:
        written: A list of words, or text that is split as a shell would split it.
        base: The folder that its paths are relative to.
        stdin: The file of the evaluation's folder that is the program's standard input.

    Attributes:
        text: The command as written, in one standard spelling.
        mistakes: What is wrong with it, a sentence each.
        used: Its placeholders.
        sources: The files under `base` that it names, by the word that names them.
    """

    def __init__(
        self,
        written: str | Sequence[str],
        placeholders: Placeholders,
        base: Path,
        template: Template,
        stdin: str | None = None,
    ) -> None:
        self.stdin = stdin
        self.parameters = placeholders.parameters
        self.mistakes: list[str] = []
        self.sources: dict[str, Path] = {}
        self._placeholders = placeholders
        self._base = base
        self._template = template
        words = self._split(written) if isinstance(written, str) else list(written)
        self.text = " ".join(map(_quoted, words))
        self.used = placeholders.used_in(written if isinstance(written, str) else "\n".join(words))
        if stdin == INPUT:
            self.used.add("input")
        # Each word as a fixed part, in which a folder's own braces stay, and a part to fill.
        self._words: list[tuple[str, str]] = []
        if os.name != "posix":
            self.mistakes.append("commands need POSIX process groups: on Windows, use WSL")
        elif any("\0" in word for word in words):
            self.mistakes.append("the command has a NUL character")
        elif words and words[0]:
            self._words = [self._program(words[0]), *map(self._argument, words[1:])]
        elif not self.mistakes:
            self.mistakes.append("the command is empty")
        for word in words:
            self._check_braces(word)

    def filled(self, values: Mapping[str, str]) -> list[str]:
        return [fixed + self._placeholders.fill(rest, values) for fixed, rest in self._words]

    def why_unfilled(self, parameter: str) -> str:
        """What to do about a parameter that neither the command nor the template passes on."""
        found = self._placeholders.why_unfilled(parameter, self.text)
        if found is not None:
            return f"in the command, {found[1]}"
        spelt = self._placeholders.spelt(parameter)
        usual = f"write {spelt} in the command, or in a template's file that ends in .in"
        return self._template.why_unfilled(parameter) or usual

    def _split(self, text: str) -> list[str]:
        """A name may have spaces or quotes, so placeholders sit out the split as `NUL n NUL`."""
        if "\0" in text:
            return [text]
        names = self._placeholders.names
        masked = self._placeholders.pattern.sub(lambda found: f"\0{names.index(found[1])}\0", text)
        lexer = shlex.shlex(masked, posix=True)
        lexer.whitespace += "\N{NO-BREAK SPACE}"  # A command may be copied from a web page.
        lexer.whitespace_split = True
        lexer.commenters = ""
        try:
            words = list(lexer)
        except ValueError as error:
            self.mistakes.append(f"the command cannot be split into words: {str(error).lower()}")
            return []
        unquoted = re.sub(r"""\\.|'[^']*'|"(\\.|[^"\\])*\"""", "_", masked).split()
        for word in filter(_SHELL_SYNTAX.fullmatch, unquoted):
            remedy = "put that line in a script, and name the script here"
            if word.startswith("<"):
                remedy = 'name that file in the problem file, as stdin = "..."'
            self.mistakes.append(f"the command has {word}, but no shell runs it: {remedy}")
        spelt = [self._placeholders.spelt(name) for name in names]
        return [re.sub("\0(\\d+)\0", lambda n: spelt[int(n[1])], word) for word in words]

    def _check_braces(self, word: str) -> None:
        misspelt = [each.message for each in self._placeholders.misspelt(word)]
        self.mistakes += misspelt
        value = _option_and_value(word)[1]
        if _WORD_IN_BRACES.fullmatch(value) and not (misspelt or self._placeholders.used_in(value)):
            warnings.warn(
                f"{value} in the command is no parameter, so the program gets it as it stands",
                stacklevel=2,
            )

    def _program(self, word: str) -> tuple[str, str]:
        """Look beside the problem file, then in the template, then on the PATH."""
        if self._placeholders.used_in(word):
            return self._argument(word)
        beside = self._base / os.path.expanduser(word)
        on_path = None if "/" in word else shutil.which(word)
        if os.path.isfile(beside) and (os.access(beside, os.X_OK) or on_path is None):
            self._check_runs(beside)
            self.sources[word] = beside
            return str(beside), ""
        if self._template.holds(word) and on_path is None:
            assert self._template.folder is not None
            source = self._template.sources.get(os.path.normpath(word))
            self._check_runs(source or self._template.folder / word)
            return f"./{os.path.normpath(word)}", ""
        if on_path is None:
            self.mistakes.append(_missing(word, beside))
            return word, ""
        return os.path.abspath(on_path), ""

    def _argument(self, word: str) -> tuple[str, str]:
        """Make a path under `base` absolute. What a placeholder is filled with is never a path."""
        option, value = _option_and_value(word)
        placeholder = self._placeholders.pattern.search(value)
        path = value[: value.rfind("/", 0, placeholder.start()) + 1] if placeholder else value
        if os.path.normpath(path) in (".", "..") or self._template.holds(path):
            return "", word
        beside = os.path.join(self._base, os.path.expanduser(path))
        if os.path.isfile(beside):
            self.sources[path] = Path(beside)
        elif "/" not in path or not os.path.isdir(beside):
            return "", word
        return option + beside, value[len(path) :]

    def _check_runs(self, file: Path) -> None:
        if not (file.is_file() and os.access(file, os.X_OK)):
            self.mistakes.append(
                f"the program {file} is not executable: run chmod +x on it, or put its "
                f"interpreter first in the command"
            )
        elif os.access(file, os.R_OK):
            with file.open("rb") as stream:
                fault = _script_fault(stream.readline(_LONGEST_FIRST_LINE))
            if fault:
                self.mistakes.append(f"the program {file} cannot start: {fault}")


def unused_parameters(command: Command, template: Template) -> dict[str, str]:
    """What to say of each parameter that would never reach the program."""
    used = command.used | template.used
    if "input" in used or not template.is_whole:
        return {}
    return {
        name: f"nothing uses the parameter {name}: {command.why_unfilled(name)}"
        for name in command.parameters
        if name not in used
    }


def misspelt_in_decks(command: Command, template: Template) -> list[str]:
    """The template's misspelt placeholders.

    If the parameter is also spelt correctly somewhere, the word may well be the deck's own, as
    `{rc2}` beside `{rc}` in SPICE. That gets only a warning.
    """
    right = command.used | template.used | {"input"}
    mistakes: list[str] = []
    doubts: list[str] = []
    for file, near in template.near_misses:
        said = f"{file}, line {near.line}: {near.message}"
        (doubts if near.meant in right else mistakes).append(said)
    for doubt in doubts[:_MOST_WARNINGS]:
        warnings.warn(f"{doubt} If it is the deck's own, all is well", stacklevel=3)
    return mistakes


def _script_fault(first_line: bytes) -> str:
    """Why the system would refuse a file that opens so. Its own errors mislead."""
    if not first_line.startswith(b"#!"):
        is_text = b"\0" not in first_line and not first_line.startswith(b"\x7fELF")
        return "a script must open with a line such as #!/bin/sh" if is_text else ""
    if first_line.endswith(b"\r\n"):
        return "it has Windows line ends. Save it with LF"
    interpreter, *rest = os.fsdecode(first_line[2:]).split() or [""]
    if interpreter.endswith("/env") and rest and not rest[0].startswith("-"):
        interpreter = rest[0]
    return "" if shutil.which(interpreter) else f"its interpreter {interpreter} was not found"


def _missing(word: str, beside: Path) -> str:
    if os.path.isdir(beside):
        return f"the program {beside} is a folder"
    if re.match(r"\w+=", word):
        return f"the command opens with {word}, but no shell runs it: write env {word} ..."
    where = f"there is no {beside}" if "/" in word else f"it is not in {beside.parent} or on PATH"
    hint = nearest_path(beside)
    if not hint and "/" not in word:
        folders = filter(os.path.isdir, os.get_exec_path())
        programs = {file.name for folder in folders for file in Path(folder).glob("*")}
        near = difflib.get_close_matches(word, programs, n=1, cutoff=_CLOSE_AMONG_THOUSANDS)
        hint = f". Did you mean {near[0]}?" if near else ""
    return f"the program {word} was not found: {where}{hint}"


def _option_and_value(word: str) -> tuple[str, str]:
    """`--mesh=` and `fine.msh`, or else nothing and the word."""
    found = _OPTION.fullmatch(word)
    assert found is not None
    return found[1] or "", found[2]


def _quoted(word: str) -> str:
    return word if re.fullmatch(r"[\w@%+=:,./{}-]+", word) else shlex.quote(word)
